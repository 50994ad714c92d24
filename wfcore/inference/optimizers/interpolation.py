"""Functions known at the nodes of one axis: their values in between, maxima and crossings.

Values between nodes come from local Lagrange polynomials, and their error from comparing degrees.
Maxima and crossings come from the parabola through three nodes.

The nodes come from halving cells of [0, 1], and run along the last axis of `values`. A value may
be −inf.
"""

from typing import Any

import numpy as np

from wfcore._checks import Floats, Ints, Mask

_STENCIL = 8  # the nodes of a polynomial: its degree is one less
_UNKNOWN_ERROR = (
    0.3  # taken as the error next to −inf: enough to have a cell near the argmax halved
)
_ABRUPT = 1.3  # a cell that is curved so many times as much as both its neighbours has a kink


def _stencils(nodes: Floats, width: int) -> Ints:
    """For each cell, the `width` nodes round it among those that are no finer than it is.

    A polynomial through a cluster of nodes would magnify their errors in a wide cell beside them.
    """
    used, lengths = np.empty((len(nodes) - 1, width), np.int64), np.diff(nodes)
    for length in np.unique(lengths):
        coarse, cells = np.flatnonzero(nodes % length == 0), np.flatnonzero(lengths == length)
        first = np.clip(np.searchsorted(coarse, cells) + 1 - width // 2, 0, len(coarse) - width)
        used[cells] = coarse[first[:, None] + np.arange(width)]
    return used


def _weights(nodes: Floats, points: Floats, width: int) -> Floats:
    """The (nodes, points) matrix of Lagrange interpolation, with `width` nodes to a polynomial."""
    used = _stencils(nodes, width)[np.searchsorted(nodes[1:-1], points, side="right")]
    x, itself = nodes[used], np.eye(width, dtype=bool)
    gaps = np.where(itself, 1, x[:, :, None] - x[:, None, :])
    factors = np.where(itself, 1, (points[:, None] - x)[:, None, :] / gaps)
    matrix = np.zeros((len(nodes), len(points)))
    matrix[used, np.arange(len(points))[:, None]] = factors.prod(axis=2)
    return matrix


def _apply(values: Floats, matrix: Floats) -> Floats:
    """The matrix product, with −inf wherever it takes in a −inf."""
    flat, shape = values.reshape(-1, len(matrix)), (*values.shape[:-1], -1)
    if not (infinite := np.isinf(flat)).any():
        return (flat @ matrix).reshape(shape)
    touched = infinite.astype(float) @ np.abs(matrix) > 0
    return np.where(touched, -np.inf, np.where(infinite, 0, flat) @ matrix).reshape(shape)


class Interpolator:
    """Interpolation at the points that cut each cell between two nodes into equal parts."""

    def __init__(self, nodes: Floats, parts: int) -> None:
        inner = nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) / parts
        self.points, self._parts = np.append(inner, nodes[-1]), parts
        self.middles = (nodes[:-1] + nodes[1:]) / 2
        width = min(_STENCIL, round(1 / np.diff(nodes).max()) + 1)
        self._curved, self._straight = (_weights(nodes, self.points, n) for n in (width, 2))
        self._middle = _weights(nodes, self.middles, width)
        self._differences = [
            self._middle - _weights(nodes, self.middles, width - k) for k in (1, 2)
        ]

    def error(self, values: Floats) -> Floats:
        """The error at each cell's middle, by two lower degrees: one may agree by accident."""
        error: Floats = np.maximum(
            *(np.abs(_apply(values, difference)) for difference in self._differences)
        )
        if (unknown := np.isinf(error)).any():
            error[unknown] = _UNKNOWN_ERROR
            error[np.isinf(values[..., :-1]) & np.isinf(values[..., 1:])] = 0
        return error

    def middle(self, values: Floats) -> Floats:
        """The value at each cell's middle."""
        curved = _apply(values, self._middle)
        return np.where(np.isinf(curved), (values[..., :-1] + values[..., 1:]) / 2, curved)

    def upper_bound(self, values: Floats) -> Floats:
        """For each node, about the highest value in the two cells beside it."""
        left, right, middle = values[..., :-1], values[..., 1:], self.middle(values)
        with np.errstate(all="ignore"):
            bulge, rise = middle - (left + right) / 2, right - left
            vertex = middle + rise**2 / (16 * bulge)
            cells = np.where(np.abs(rise) < 4 * bulge, vertex, np.maximum(left, right))
        padded = np.concatenate([cells[..., :1], cells, cells[..., -1:]], axis=-1)
        return np.asarray(np.maximum(padded[..., :-1], padded[..., 1:]))

    def values(self, values: Floats, rough: Any) -> Floats:
        """The values at the points. `rough` cells take a line, as a polynomial would ring."""
        fine = _apply(values, self._curved)
        straight = np.isinf(fine)
        if rough.any():
            straight[..., :-1] |= np.repeat(rough, self._parts, axis=-1)
        return np.where(straight, _apply(values, self._straight), fine) if straight.any() else fine


def at(values: Floats, index: Any) -> Floats:
    """The value at one index of the last axis, for each entry of the others."""
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def _parabola(nodes: Floats, values: Floats, k: Any) -> tuple[Floats, Floats]:
    """The slope at node k and the coefficient of the square, from the three nearest nodes."""
    first = np.clip(k - 1, 0, len(nodes) - 3)
    a, b, c = (nodes[first + j] for j in range(3))
    u, v, w = (at(values, first + j) for j in range(3))
    square = ((w - v) / (c - b) - (v - u) / (b - a)) / (c - a)
    return (v - u) / (b - a) + square * (2 * nodes[k] - a - b), square


def peak(nodes: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The argmax of the function, and its maximum."""
    k = values.argmax(axis=-1)
    with np.errstate(all="ignore"):
        slope, square = _parabola(nodes, values, k)
        position = np.clip(nodes[k] - slope / (2 * square), nodes[0], nodes[-1])
        step = position - nodes[k]
        gain = step * (slope + square * step)
    curved = (square < 0) & np.isfinite(gain)
    return np.where(curved, position, nodes[k]), at(values, k) + np.where(curved, gain, 0)


def kinks_beside(nodes: Floats, values: Floats, best: Ints, tolerance: float) -> Mask:
    """The cells beside each row's `best` node in which a kink may cost `tolerance`.

    Polynomials of all degrees round a kink off alike, so their differences do not show its height.
    """
    rows, around = np.arange(len(values)), best + np.arange(-3, 4)[:, None]
    around = around.clip(0, len(nodes) - 1)
    widths = np.diff(nodes[around], axis=0)
    with np.errstate(all="ignore"):  # NaN beyond the ends and beside −inf, which fmax passes over
        bends = -np.diff(np.diff(values[rows, around], axis=0) / widths, axis=0)
        curvatures = np.abs(bends) / (widths[:-1] + widths[1:])
        inside = np.fmax(curvatures[1:3], curvatures[2:4])
        abrupt = inside > _ABRUPT * np.fmax(curvatures[:2], curvatures[3:])
        bend = np.fmax(bends[1:3] + bends[2:4], np.fmin(bends[1:3], bends[2:4]))
        # Both cells count, or the parabola of `peak` would overshoot in the wider one.
        found = np.where(abrupt, bend, 0).max(axis=0) * widths[2:4] / 4 > tolerance
    kinked = np.zeros((len(values), len(nodes) - 1), dtype=bool)
    kinked[np.nonzero(found)[1], around[2:4][found]] = True
    return kinked


def first_crossing(nodes: Floats, values: Floats, level: Floats, argmax: Floats) -> Floats:
    """The first point at which the function reaches `level`, which it exceeds at `argmax`."""
    reached = (values >= level[..., None]) | (nodes >= argmax[..., None])
    k = np.maximum(reached.argmax(axis=-1) - 1, 0)
    with np.errstate(all="ignore"):
        slope, square = _parabola(nodes, values, k)
        gap = level - at(values, k)
        step = 2 * gap / (slope + np.sqrt(slope**2 + 4 * square * gap))
    inner = np.minimum(nodes[k + 1], argmax)
    position = np.where(step > 0, np.minimum(nodes[k] + step, inner), inner)
    return np.asarray(np.where(reached[..., 0], nodes[0], position))
