"""Profile log-likelihoods near a peak, and the ends of their intervals.

The path of a profile is predicted by the information at first, and by its own last points after
that. A short climb corrects each prediction. The square root of the profile's depth is nearly
linear in the parameter, so the secant method finds the end of an interval in one to three points.
"""

import math
from collections.abc import Sequence

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.optimizers.ascent import TOLERANCE, UnfinishedError, climb
from wfcore.inference.optimizers.differences import (
    Function,
    Point,
    into_cube,
    newton_step,
    regularized,
    value_at,
    whitening,
)

_CLOSE = 0.04  # in standard errors: from so near the end, the secant needs no check
_GROWTH = 4  # the most that one step multiplies the distance from the start by
_BRACKET = 0.002  # of that distance: a jump across the level is placed so precisely
_MAX_POINTS = 40  # on the way to one end of an interval


class Section:
    """A log-likelihood with some parameters held, as a function of the others."""

    def __init__(self, function: Function, u: Floats, held: Sequence[int]) -> None:
        self._function, self._u = function, u
        self.free = np.delete(np.arange(len(u)), held)

    def __call__(self, points: Floats) -> Floats:
        whole = np.tile(self._u, (len(points), 1))
        whole[:, self.free] = points
        return self._function(whole)


class Profiler:
    """Maxima over the parameters that are not held. `resolved` says whether all were reached."""

    def __init__(self, function: Function) -> None:
        self._function, self.resolved = function, True

    def beside(
        self, known: Point, held: Sequence[int], values: Floats, hint: Floats | None = None
    ) -> Point:
        """The profile's point at these values, from a known one and perhaps a predicted one."""
        held, plain = list(held), known.u.copy()
        plain[held] = values
        section = Section(self._function, plain, held)
        free, u = section.free, plain.copy()
        information = known.information[np.ix_(free, free)]
        if hint is not None and ((hint[free] >= 0) & (hint[free] <= 1)).all():
            u[free] = into_cube(hint[free])
        elif free.size:
            # A parameter on a bound is pressed against it, and is likely to stay.
            loose = free[(u[free] > 0) & (u[free] < 1)]
            slope = known.information[loose] @ (known.u - plain)
            u[loose] = newton_step(u[loose], slope, known.information[np.ix_(loose, loose)])[0]
        if np.isinf(value := value_at(self._function, u)):
            u, value = plain.copy(), value_at(self._function, plain)
        top = self._climb(section, Point(u[free], value, information))
        # A parameter that is pressed against one bound may by now do better at the other.
        if (pressed := np.flatnonzero(top.u % 1 == 0)).size:
            opposite = np.where(np.eye(free.size, dtype=bool)[pressed], 1 - top.u, top.u)
            if (heights := section(opposite)).max() > top.value + TOLERANCE:
                start = Point(opposite[heights.argmax()], heights.max(), top.information)
                top = self._climb(section, start)
        u[free] = top.u
        return Point(u, top.value, _with_block(known.information, held, free, top.information))

    def _climb(self, section: Section, start: Point) -> Point:
        try:
            return climb(section, start, nearby=True)
        except UnfinishedError as error:
            self.resolved = False
            return error.point

    def end(self, start: Point, k: int, bound: int, top: float, drop: float) -> tuple[float, Point]:
        """The end of parameter k's interval towards a bound, and the last point within it.

        The interval holds `start`, and what is within `drop` of `top`.
        """

        def excess(point: Point) -> float:
            return math.sqrt(2 * max(top - point.value, 0)) - math.sqrt(2 * drop)

        def distance(point: Point) -> float:
            return float(abs(point.u[k] - start.u[k]))

        sign, room = 2 * bound - 1, float(abs(bound - start.u[k]))
        inner = last = start
        outer: Point | None = None
        error = float(np.linalg.norm(whitening(start.information)[k]))
        reach, hint = max(-excess(start), _CLOSE) * error, None
        for turn in range(_MAX_POINTS):
            if inner.u[k] == bound:
                return bound, inner
            position = bound if reach >= room else start.u[k] + sign * reach
            point = self.beside(inner, [k], np.array([position]), hint)
            inner, outer = (point, outer) if excess(point) <= 0 else (inner, point)
            rise = excess(point) - excess(last)
            run = distance(point) - distance(last)
            rising = math.isfinite(rise) and rise * run > 0
            reach = distance(point) - excess(point) * run / rise if rising else math.inf
            near, far = distance(inner), room if outer is None else distance(outer)
            if abs(excess(point)) < _CLOSE and near <= reach <= far:
                return float(start.u[k] + sign * reach), inner
            if outer is None:
                reach = min(reach, _GROWTH * near)
            elif far - near < _BRACKET * far or far < np.finfo(float).eps ** 0.5:
                return float(inner.u[k]), inner
            elif not near < reach < far or turn % 3 == 2:  # the secant is slow beside a jump
                reach = (near + far) / 2
            if math.isfinite(point.value) and run:
                hint = point.u + (point.u - last.u) * (min(reach, room) - distance(point)) / run
                last = point
            else:
                hint = None
        self.resolved = False
        return float(inner.u[k]), inner

    def on_grid(self, peak: Point, held: Sequence[int], axes: Sequence[Floats]) -> Floats:
        """The profile at each node of a grid, found from the peak outwards."""
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values, held = np.empty(nodes.shape[:-1]), list(held)
        flat = nodes.reshape(-1, len(held))
        metric = np.linalg.inv(
            whitening(peak.information)[held] @ whitening(peak.information)[held].T
        )

        def distances(points: Floats, origin: Floats) -> Floats:
            return np.asarray(np.einsum("ij,jk,ik->i", points - origin, metric, points - origin))

        known = [peak]
        for index in np.argsort(distances(flat, peak.u[held]), kind="stable"):
            nearest = distances(np.array([point.u[held] for point in known]), flat[index]).argmin()
            point = self.beside(known[nearest], held, flat[index])
            values.flat[index] = point.value
            if math.isfinite(point.value):
                known.append(point)
        return values


def _with_block(information: Floats, held: list[int], free: Ints, block: Floats) -> Floats:
    """The information with a new block for the free parameters, and the same ridge as before."""
    change = block - information[np.ix_(free, free)]
    if not change.any():
        return information
    off_ridge = np.eye(len(information))[free]
    off_ridge[:, held] = np.linalg.solve(information[free][:, free], information[free][:, held])
    return regularized(information + off_ridge.T @ change @ off_ridge)
