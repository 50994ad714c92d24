"""The log-likelihoods of many rows, such as loci, over the unit cube, from few evaluations.

All rows share one tensor grid, and with it the set-up at each point, such as a model's transition
matrices. A cell is halved where some row is near its best and a local polynomial is in doubt. Only
the rows in doubt are evaluated at the new node; the others keep the polynomial's value, and a note
of its error.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask
from wfcore.inference.optimizers import far_nodes
from wfcore.inference.optimizers.estimates import FLAT, Estimates, joined, read_off
from wfcore.inference.optimizers.interpolation import Interpolator, kinks_beside

# Takes (points, parameters) and (rows, points), and gives the wanted values, point by point.
Evaluate = Callable[[Floats, Mask], Floats]

_NARROW = 2**-7  # a cell that is this fraction of an interval places a kink well enough,
_NARROWEST = 2**-16  # or at worst this fraction, if the kink is the maximum
_WIDE = 0.26  # one that is this fraction is too coarse to read a profile from
_MIN_WIDTH = 2**-24  # no narrower cell is halved, so that a jump ends the search
_CHUNK = 2**16  # the values that are worked on at a time, so that they stay in the cache


class Effort(NamedTuple):
    """The settings of the grid, for some number of parameters."""

    tolerance: float  # of a log-likelihood: 0.077 would move a 95% interval by 1% of its width
    first: int  # the nodes on an axis, to begin with
    most: int  # and at the most
    parts: int  # of a cell, when the estimates are read off
    rows: int  # that may share one grid, which bounds its memory
    evaluations: int  # that a row usually takes, for the progress bar


EFFORTS = {
    1: Effort(0.002, 9, 513, 16, 2**17, 15),
    2: Effort(0.004, 9, 257, 4, 2**11, 200),
    3: Effort(0.008, 5, 97, 4, 2**7, 1500),
}


class AdaptiveGrid:
    """Log-likelihoods that are precise down to `drop` below each row's best, and rougher below.

    Making one runs the search. `resolved` says whether it reached its tolerance.
    """

    def __init__(self, evaluate: Evaluate, rows: int, dimensions: int, drop: float) -> None:
        self.drop, self.resolved, self._effort = drop, True, EFFORTS[dimensions]
        self.axes = [np.linspace(0, 1, self._effort.first) for _ in range(dimensions)]
        self.values = np.zeros((rows, *map(len, self.axes)))
        self._errors = np.zeros(self.values.shape, np.float32)
        self._evaluate(evaluate, known := far_nodes.first_wanted(self.values.shape))
        if not known.all():
            predicted = far_nodes.predict(self.values, known, drop)
            self._errors[predicted] = self._effort.tolerance  # which marks them as filled in
            self._evaluate(evaluate, ~known & ~predicted)
        turns, idle = itertools.cycle(range(dimensions)), 0
        while idle < dimensions:
            wanted = self._halve(next(turns))
            idle = 0 if wanted.any() else idle + 1
            self._evaluate(evaluate, wanted)

    def _evaluate(self, evaluate: Evaluate, wanted: Mask) -> None:
        if (used := wanted.any(axis=0)).any():
            points = [nodes[k] for nodes, k in zip(self.axes, np.nonzero(used), strict=True)]
            found = evaluate(np.transpose(points), wanted[:, used])
            np.moveaxis(self.values, 0, -1)[np.moveaxis(wanted, 0, -1)] = found
            self._errors[wanted] = 0

    def _chunks(self, parts: int = 1) -> Iterator[slice]:
        size = max(1, _CHUNK // (self.values[0].size * parts ** len(self.axes)))
        return (slice(first, first + size) for first in range(0, len(self.values), size))

    def _shortfall(self, chunk: slice, interpolators: list[Interpolator]) -> Floats:
        """How far the surroundings of each node lie below the part that matters.

        The best is a value that was evaluated, or a polynomial's overshoot could hide the peak.
        """
        values, cube = self.values[chunk], tuple(range(1, self.values.ndim))
        best = values.max(cube, keepdims=True, where=self._errors[chunk] == 0, initial=-np.inf)
        for k, interpolator in enumerate(interpolators, 1):
            values = interpolator.upper_bound(values.swapaxes(k, -1)).swapaxes(k, -1)
        return np.asarray(np.clip(np.nan_to_num(best, neginf=0) - self.drop - values, 0, 1e12))

    def _relative_widths(self, shortfall: Floats, k: int) -> Floats:
        """Each cell's width along axis k, over that of the part that matters, by row."""
        nodes, near = self.axes[k], shortfall.swapaxes(k + 1, -1) == 0
        near = near.any(axis=tuple(range(1, near.ndim - 1)), keepdims=True)
        extent = nodes[::-1][near[..., ::-1].argmax(axis=-1)] - nodes[near.argmax(axis=-1)]
        widths = np.diff(nodes)
        return np.asarray(
            np.where(widths > _MIN_WIDTH, widths, 0) / (extent[..., None] + _MIN_WIDTH)
        )

    def _doubts(self, k: int, interpolators: list[Interpolator]) -> tuple[Mask, Mask]:
        """The filled-in values that must be evaluated after all, and the cells to be halved.

        Both have axis k last.
        """
        values, errors = self.values.swapaxes(k + 1, -1), self._errors.swapaxes(k + 1, -1)
        tolerance = self._effort.tolerance
        stale, doubtful = np.empty(values.shape, bool), np.empty(values[..., 1:].shape, bool)
        for chunk in self._chunks():
            shortfall = self._shortfall(chunk, interpolators)
            allowed = np.minimum(tolerance * (1 + shortfall) ** 2, tolerance + shortfall / 4)
            allowed = allowed.swapaxes(k + 1, -1)
            stale[chunk] = errors[chunk] > allowed
            allowed = np.maximum(allowed[..., :-1], allowed[..., 1:])
            widths = self._relative_widths(shortfall, k)
            doubtful[chunk] = (widths > _NARROW) & (interpolators[k].error(values[chunk]) > allowed)
            if len(self.axes) > 1:  # a profile bends where a bound is met, however smooth the rest
                doubtful[chunk] |= (widths > _WIDE) & (allowed == tolerance)
            if (kinked := _kinked(self.axes[k], values[chunk], tolerance)).any():
                doubtful[chunk] |= kinked & (widths > _NARROWEST) & (allowed == tolerance)
            # The doubt may come from a value that was filled in, so those nearby go first.
            filled = errors[chunk] > 0
            stale[chunk] |= filled & _widened(doubtful[chunk])
            doubtful[chunk] &= ~_widened(filled)[..., 1:-1]
        return stale, doubtful

    def _halve(self, k: int) -> Mask:
        """Halve the doubtful cells along axis k, and say which values must now be evaluated."""
        interpolators = [Interpolator(nodes, 1) for nodes in self.axes]
        values, errors = self.values.swapaxes(k + 1, -1), self._errors.swapaxes(k + 1, -1)
        stale, doubtful = self._doubts(k, interpolators)
        cells = np.flatnonzero(doubtful.any(axis=tuple(range(len(self.axes)))))
        if len(self.axes[k]) + len(cells) > self._effort.most:
            self.resolved, cells = False, cells[:0]
        if not cells.size:
            return stale.swapaxes(k + 1, -1)

        def with_middles(old: Any, new: Any) -> Any:
            return np.insert(old, cells + 1, new, axis=-1).swapaxes(k + 1, -1).copy()

        middle, error = (
            np.concatenate([find(values[chunk])[..., cells] for chunk in self._chunks()])
            for find in (interpolators[k].middle, interpolators[k].error)
        )
        error = np.maximum(error, (errors[..., cells] + errors[..., cells + 1]) / 2)
        self.axes[k] = np.insert(self.axes[k], cells + 1, interpolators[k].middles[cells])
        self.values, self._errors = with_middles(values, middle), with_middles(errors, error)
        return np.asarray(with_middles(stale, doubtful[..., cells]))

    def evaluated_at(self, point: Floats) -> Floats | None:
        """The value of every row at a point, if it is a node at which all were evaluated."""
        index: list[Any] = [np.flatnonzero(n == u) for n, u in zip(self.axes, point, strict=True)]
        if not all(map(len, index)) or self._errors[:, *index].any():
            return None
        return self.values[:, *index].ravel()

    def finely(self) -> Iterator[tuple[list[Floats], Floats]]:
        """The axes of a finer grid and the values on it, for some rows at a time."""
        parts = self._effort.parts
        interpolators = [Interpolator(nodes, parts) for nodes in self.axes]
        for chunk in self._chunks(parts):
            values = self.values[chunk]
            shortfall = self._shortfall(chunk, interpolators)
            for k, interpolator in enumerate(interpolators):
                along = values.swapaxes(k + 1, -1)
                rough = (self._relative_widths(shortfall, k) <= _NARROW) & (
                    interpolator.error(along) > FLAT
                )
                values = interpolator.values(along, rough).swapaxes(k + 1, -1)
            yield [interpolator.points for interpolator in interpolators], values

    def estimates(self) -> Estimates:
        """The estimates, with intervals that hold what is within `drop` of the maximum."""
        return joined(
            [read_off(*grid, self.drop, self._effort.tolerance) for grid in self.finely()]
        )


def _kinked(nodes: Floats, values: Floats, tolerance: float) -> Mask:
    """The cells of the last axis in which a kink may hide a row's maximum, to be broadcast."""
    rows = np.arange(len(values))
    line, best = np.divmod(values.reshape(len(rows), -1).argmax(axis=1), len(nodes))
    lines = values.reshape(len(rows), -1, len(nodes))[rows, line]
    return kinks_beside(nodes, lines, best, tolerance).reshape(
        len(rows), *[1] * (values.ndim - 2), -1
    )


def _widened(mask: Mask) -> Mask:
    """From cells to their nodes, or from nodes to their cells and one beyond each end."""
    wider = np.zeros((*mask.shape[:-1], mask.shape[-1] + 1), dtype=bool)
    wider[..., 1:] = mask
    wider[..., :-1] |= mask
    return wider
