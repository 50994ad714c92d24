"""The maximum and the intervals of one row's log-likelihood, for any number of parameters.

The best points of a Latin hypercube are climbed in turn, until two climbs agree on the highest
peak. The intervals follow the profiles out from there, and from any other point that was seen to
be high enough. If a profile leads above the peak, the search goes on from that point.
"""

import math
from collections.abc import Sequence

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.optimizers.ascent import (
    TOLERANCE,
    UnfinishedError,
    approach,
    climb,
    simplex,
    unmeasured,
)
from wfcore.inference.optimizers.differences import Function, Point, is_smooth, value_at
from wfcore.inference.optimizers.estimates import FLAT, Estimates
from wfcore.inference.optimizers.profiles import Profiler

_CANDIDATES = 4  # the starting points that are drawn, for each parameter
_MORE_CANDIDATES = 16  # times as many are drawn if the data are impossible at all of those
_MIN_CLIMBS, _MAX_CLIMBS = 3, 8  # from different starts, unless the guess is complete
_SAME_HEIGHT = 0.05  # peaks that differ by less agree
_BASIN = 2.0  # a climb has joined a known peak within this many standard errors of it,
_BASIN_MISFIT = 0.3  # if its log-likelihood is also this near to the peak's quadratic model
_HIGHER = 0.01  # a profile that is so far above the peak starts the search again,
_RESTARTS = 5  # at most so many times
_PLOTTED = 2.3  # times an interval's reach, where a parabola is 10 below its top at 95%
_PLOT_NODES = {1: 41, 2: 15}  # on each axis of a profile and of a surface
_PLOT_PARTS = 8  # of a cell of a surface, so that a thin ridge is drawn whole


class _JoinedError(Exception):
    """The end of a climb that has reached the slopes of a known peak."""

    def __init__(self, peak: Point) -> None:
        self.peak = peak


class _Remembered:
    """A function that is evaluated once at each point."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._values: dict[tuple[float, ...], float] = {}

    def __call__(self, points: Floats) -> Floats:
        keys = list(map(tuple, points.tolist()))
        if new := [key for key in dict.fromkeys(keys) if key not in self._values]:
            values = self._function(np.array(new))
            self._values.update(zip(new, np.fmax(values, -np.inf).tolist(), strict=True))
        return np.array([self._values[key] for key in keys])

    def above(self, level: float) -> tuple[Floats, Floats]:
        """The points so far whose values are above a level, and those values."""
        points, values = np.array(list(self._values)), np.array(list(self._values.values()))
        return points[values > level], values[values > level]


class LocalSearch:
    """The search of one function on the unit cube. Making one finds its `peak`.

    `guess` has NaN for each parameter whose start is left to the seeded points. `agreed` says
    whether the starts agree on the peak, and `resolved` whether all reached their tolerance.
    """

    def __init__(self, function: Function, guess: Floats, seed: int) -> None:
        self._function = _Remembered(function)
        self._profiler, self._finished = Profiler(self._function), True
        starts, peaks = self._starts(guess, seed), list[Point]()
        self.peak, self.agreed = unmeasured(np.full(len(guess), np.nan), -np.inf), True
        for start in starts[:_MAX_CLIMBS]:
            peaks.append(self._climb(start, peaks))
            self.peak = max(peaks, key=lambda peak: peak.value)
            level = self.peak.value - _SAME_HEIGHT
            self.agreed = sum(peak.value > level for peak in peaks) >= min(2, len(starts))
            if self.agreed and len(peaks) >= _MIN_CLIMBS:
                break

    @property
    def resolved(self) -> bool:
        return self._finished and self._profiler.resolved

    def _starts(self, guess: Floats, seed: int) -> list[Point]:
        """The starting points at which the data are possible, the best first."""
        rng, n = np.random.default_rng(seed), len(guess)

        def hypercube(size: int) -> Floats:
            strata = rng.permuted(np.tile(np.arange(size), (n, 1)), axis=1).T
            return np.asarray((strata + rng.random((size, n))) / size)

        first = np.where(np.isnan(guess), hypercube(_CANDIDATES * n), guess)
        more = hypercube(_MORE_CANDIDATES * _CANDIDATES * n)
        # The data may be possible on a bound alone.
        more = np.concatenate([more, more[: len(more) // 4].round()])
        for candidates in (first, more):
            points = np.unique(candidates, axis=0)
            if np.isfinite(values := self._function(points)).any():
                break
        order = np.argsort(-values, kind="stable")
        return [unmeasured(points[k], values[k]) for k in order if np.isfinite(values[k])]

    def _climb(self, start: Point, known: Sequence[Point] = ()) -> Point:
        def watched(points: Floats) -> Floats:
            values = self._function(points)
            for peak in known:
                gap, depth = points[0] - peak.u, peak.value - values[0]
                square = gap @ peak.information @ gap
                if square < _BASIN**2 and depth >= 0 and abs(depth - square / 2) < _BASIN_MISFIT:
                    raise _JoinedError(peak)
            return values

        try:
            if known:  # the best peak's information often leads there, and costs nothing
                information = self.peak.information
                start = approach(watched, start._replace(information=information))[0]
                start = unmeasured(start.u, start.value)
            peak = climb(watched, start)
        except _JoinedError as joined:
            return joined.peak
        except UnfinishedError as error:
            if all(error.point.value > other.value for other in known):
                self._finished = False
            return error.point
        if all(peak.value > other.value for other in known):
            self._finished = True
        return peak if is_smooth(self._function, peak) else simplex(self._function, peak)

    def consider(self, u: Floats) -> None:
        """Climb from another point, if that is higher than the peak."""
        if np.isfinite(u).all() and (value := value_at(self._function, u)) > self.peak.value:
            self.peak = self._climb(unmeasured(u, value))

    def estimates(self, drop: float) -> Estimates:
        """The estimates, with intervals that hold what is within `drop` of the maximum."""
        n = len(self.peak.u)
        if np.isinf(self.peak.value):
            return Estimates(
                np.array([-np.inf]), self.peak.u[None], np.zeros((1, n)), np.ones((1, n))
            )
        for _ in range(_RESTARTS):
            peak = self.peak
            ends = {
                (k, bound): self._profiler.end(peak, k, bound, peak.value, drop)
                for k in range(n)
                for bound in (0, 1)
            }
            self._widen(ends, drop)
            points, values = self._function.above(peak.value + _HIGHER)
            if not values.size:
                break
            self.consider(points[values.argmax()])
        else:
            self._finished = False
        low, high = (np.array([ends[k, bound][0] for k in range(n)], float) for bound in (0, 1))
        at_bounds = {key: point for key, (_, point) in ends.items() if point.u[key[0]] == key[1]}
        argmax = np.clip(self._argmax(at_bounds, high - low), low, high)
        return Estimates(np.array([self.peak.value]), argmax[None], low[None], high[None])

    def _widen(self, ends: dict[tuple[int, int], tuple[float, Point]], drop: float) -> None:
        """Move the ends past any high point outside them, such as one on a second peak."""
        top, information = self.peak.value, self.peak.information
        for (k, bound), (end, _) in ends.items():
            points, values = self._function.above(top - drop + _SAME_HEIGHT)
            beyond = (points[:, k] - end) * (2 * bound - 1)
            if beyond.max(initial=0) > 0:
                start = Point(points[beyond.argmax()], values[beyond.argmax()], information)
                start = self._profiler.beside(start, [k], start.u[[k]])
                ends[k, bound] = self._profiler.end(start, k, bound, top, drop)

    def _argmax(self, at_bounds: dict[tuple[int, int], Point], widths: Floats) -> Floats:
        """The peak, or a point on a bound that is as high. NaN where the profile is flat."""
        n, best = len(widths), self.peak.u
        depths = np.full((n, 2), np.inf)
        for key, point in at_bounds.items():
            depths[key] = self.peak.value - point.value
        flat = depths.max(axis=1) < FLAT
        for (k, bound), point in at_bounds.items():
            # On a plateau the highest point is only error.
            far = abs(best[k] - bound) > widths[k] / 20
            tied = depths[k, bound] < (2 * TOLERANCE if far else TOLERANCE / 10)
            bounded = ((best == 0) | (best == 1)) & ~flat
            if tied and not flat[k] and (point.u == best)[bounded].all():
                best = point.u
        return np.where(flat, np.nan, best)


def plotted_profile(
    function: Function, estimates: Estimates, kept: list[int], seed: int
) -> tuple[list[Floats], Floats]:
    """Coordinates round the intervals of the parameters `kept`, and the profile on their grid."""
    from scipy.interpolate import RectBivariateSpline

    argmax, low, high = (values[0] for values in estimates[1:])
    peak = LocalSearch(function, argmax, seed).peak
    centre, nodes = np.clip(peak.u, low, high), _PLOT_NODES[len(kept)]
    margin = np.maximum((_PLOTTED - 1) * np.array([centre - low, high - centre]), (high - low) / 10)
    first, last = np.maximum(low - margin[0], 0), np.minimum(high + margin[1], 1)
    axes = [np.linspace(first[k], last[k], nodes) for k in kept]
    values = Profiler(function).on_grid(peak, kept, axes)
    if len(kept) == 1 or not math.isfinite(values.min()):
        return axes, values
    fine = [np.linspace(first[k], last[k], _PLOT_PARTS * (nodes - 1) + 1) for k in kept]
    spline = RectBivariateSpline(axes[0], axes[1], values)
    return fine, np.minimum(spline(fine[0], fine[1]), peak.value)
