"""The log-likelihoods of many loci over a cube of parameters, from few evaluations.

The loci share one grid, and with it each model's set-up. A cell is halved where some locus is near
its best and a local polynomial is in doubt. Only the loci in doubt are evaluated at the new node;
the others keep the polynomial's value, and a note of its error.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask
from wfcore.inference.optimizers.axis import Between
from wfcore.inference.optimizers.estimates import LEVEL, Estimates, joined, read_off

# Takes (points, parameters) and (loci, points), and gives the wanted values, point by point.
Evaluate = Callable[[Floats, Mask], Floats]

_NARROW = 2**-7  # a cell that is this share of an interval places a kink well enough
_WIDE = 0.26  # and one that is this share is too coarse to read a profile from
_LEAST = 2**-24  # the narrowest cell of all
_CHUNK = 2**16  # values worked on at a time


class _Effort(NamedTuple):
    tolerance: float  # an error of 0.077 would move a 95% interval by 1% of its width
    first: int  # nodes on an axis
    most: int
    parts: int  # of a cell, when the peaks are read off


_EFFORTS = {
    1: _Effort(0.002, 9, 513, 16),
    2: _Effort(0.004, 9, 257, 4),
    3: _Effort(0.008, 5, 97, 4),
}


class Surface:
    """Precise down to `depth` below each locus's best, and rougher further down."""

    def __init__(self, evaluate: Evaluate, loci: int, dimensions: int, depth: float) -> None:
        self.depth, self.resolved, self._effort = depth, True, _EFFORTS[dimensions]
        self.axes = [np.linspace(0, 1, self._effort.first) for _ in range(dimensions)]
        self.values = np.zeros((loci, *map(len, self.axes)))
        self._errors = np.zeros(self.values.shape, np.float32)
        self._evaluate(evaluate, np.ones(self.values.shape, dtype=bool))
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

    def _shortfall(self, rows: slice, betweens: list[Between]) -> Floats:
        """How far the surroundings of each node lie below the part that matters.

        The best is a value that was evaluated, or a polynomial's overshoot could hide the peak.
        """
        values, cube = self.values[rows], tuple(range(1, self.values.ndim))
        best = values.max(cube, keepdims=True, where=self._errors[rows] == 0, initial=-np.inf)
        for k, between in enumerate(betweens, 1):
            values = between.ceiling(values.swapaxes(k, -1)).swapaxes(k, -1)
        return np.asarray(np.clip(np.nan_to_num(best, neginf=0) - self.depth - values, 0, 1e12))

    def _shares(self, shortfall: Floats, k: int) -> Floats:
        """Each cell's width along axis k, over that of the part that matters, by locus."""
        nodes, near = self.axes[k], shortfall.swapaxes(k + 1, -1) == 0
        near = near.any(axis=tuple(range(1, near.ndim - 1)), keepdims=True)
        extent = nodes[::-1][near[..., ::-1].argmax(axis=-1)] - nodes[near.argmax(axis=-1)]
        widths = np.diff(nodes)
        return np.asarray(np.where(widths > _LEAST, widths, 0) / (extent[..., None] + _LEAST))

    def _doubts(self, k: int, betweens: list[Between]) -> tuple[Mask, Mask]:
        """The filled-in values that must be evaluated after all, and the cells to be halved.

        Both have axis k last.
        """
        values, errors = self.values.swapaxes(k + 1, -1), self._errors.swapaxes(k + 1, -1)
        least = self._effort.tolerance
        stale, doubtful = np.empty(values.shape, bool), np.empty(values[..., 1:].shape, bool)
        for rows in self._chunks():
            shortfall = self._shortfall(rows, betweens)
            allowed = np.minimum(least * (1 + shortfall) ** 2, least + shortfall / 4)
            allowed = allowed.swapaxes(k + 1, -1)
            stale[rows] = errors[rows] > allowed
            allowed = np.maximum(allowed[..., :-1], allowed[..., 1:])
            shares = self._shares(shortfall, k)
            doubtful[rows] = (shares > _NARROW) & (betweens[k].error(values[rows]) > allowed)
            if len(self.axes) > 1:  # a profile bends where a bound is met, however smooth the rest
                doubtful[rows] |= (shares > _WIDE) & (allowed == least)
            # The doubt may come from a value that was filled in, so those nearby go first.
            filled = errors[rows] > 0
            stale[rows] |= filled & _widened(doubtful[rows])
            doubtful[rows] &= ~_widened(filled)[..., 1:-1]
        return stale, doubtful

    def _halve(self, k: int) -> Mask:
        """Halve the doubtful cells along axis k, and say which values must now be evaluated."""
        betweens = [Between(nodes, 1) for nodes in self.axes]
        values, errors = self.values.swapaxes(k + 1, -1), self._errors.swapaxes(k + 1, -1)
        stale, doubtful = self._doubts(k, betweens)
        cells = np.flatnonzero(doubtful.any(axis=tuple(range(len(self.axes)))))
        if len(self.axes[k]) + len(cells) > self._effort.most:
            self.resolved, cells = False, cells[:0]
        if not cells.size:
            return stale.swapaxes(k + 1, -1)

        def with_middles(old: Any, new: Any) -> Any:
            return np.insert(old, cells + 1, new, axis=-1).swapaxes(k + 1, -1).copy()

        middle, error = (
            np.concatenate([find(values[rows])[..., cells] for rows in self._chunks()])
            for find in (betweens[k].middle, betweens[k].error)
        )
        error = np.maximum(error, (errors[..., cells] + errors[..., cells + 1]) / 2)
        self.axes[k] = np.insert(self.axes[k], cells + 1, betweens[k].middles[cells])
        self.values, self._errors = with_middles(values, middle), with_middles(errors, error)
        return np.asarray(with_middles(stale, doubtful[..., cells]))

    def finely(self) -> Iterator[tuple[list[Floats], Floats]]:
        """The axes of a finer grid and the values on it, for some loci at a time."""
        parts = self._effort.parts
        betweens = [Between(nodes, parts) for nodes in self.axes]
        for rows in self._chunks(parts):
            values = self.values[rows]
            shortfall = self._shortfall(rows, betweens)
            for k, between in enumerate(betweens):
                along = values.swapaxes(k + 1, -1)
                rough = (self._shares(shortfall, k) <= _NARROW) & (between.error(along) > LEVEL)
                values = between.values(along, rough).swapaxes(k + 1, -1)
            yield [between.points for between in betweens], values

    def estimates(self) -> Estimates:
        """The intervals hold what is within `depth` of the top."""
        ripple = self._effort.tolerance
        return joined([read_off(*grid, self.depth, ripple) for grid in self.finely()])


def _widened(mask: Mask) -> Mask:
    """From cells to their nodes, or from nodes to their cells and one beyond each end."""
    wider = np.zeros((*mask.shape[:-1], mask.shape[-1] + 1), dtype=bool)
    wider[..., 1:] = mask
    wider[..., :-1] |= mask
    return wider
