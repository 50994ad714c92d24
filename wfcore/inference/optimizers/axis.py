"""Functions known at the nodes of one axis: their values in between, peaks and crossings.

The nodes come from halving cells of [0, 1], and run along the last axis of `values`. A value may
be −inf.
"""

from typing import Any

import numpy as np

from wfcore._checks import Floats, Ints

_STENCIL = 8  # nodes to a polynomial
_BLIND = 0.3  # stands for the error where −inf is among them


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
    """Lagrange's (nodes, points) matrix."""
    used = _stencils(nodes, width)[np.searchsorted(nodes[1:-1], points, side="right")]
    x, itself = nodes[used], np.eye(width, dtype=bool)
    gaps = np.where(itself, 1, x[:, :, None] - x[:, None, :])
    factors = np.where(itself, 1, (points[:, None] - x)[:, None, :] / gaps)
    matrix = np.zeros((len(nodes), len(points)))
    matrix[used, np.arange(len(points))[:, None]] = factors.prod(axis=2)
    return matrix


def _times(values: Floats, matrix: Floats) -> Floats:
    """The product, with −inf wherever it takes in a −inf."""
    flat, shape = values.reshape(-1, len(matrix)), (*values.shape[:-1], -1)
    if not (dead := np.isinf(flat)).any():
        return (flat @ matrix).reshape(shape)
    touched = dead.astype(float) @ np.abs(matrix) > 0
    return np.where(touched, -np.inf, np.where(dead, 0, flat) @ matrix).reshape(shape)


class Between:
    """Cuts each cell between two nodes into equal parts."""

    def __init__(self, nodes: Floats, parts: int) -> None:
        inner = nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) / parts
        self.points, self._parts = np.append(inner, nodes[-1]), parts
        self.middles = (nodes[:-1] + nodes[1:]) / 2
        width = min(_STENCIL, round(1 / np.diff(nodes).max()) + 1)
        self._curved, self._straight = (_weights(nodes, self.points, n) for n in (width, 2))
        self._middle = _weights(nodes, self.middles, width)
        self._doubts = [self._middle - _weights(nodes, self.middles, width - k) for k in (1, 2)]

    def error(self, values: Floats) -> Floats:
        """That of each cell's middle, by two lower degrees, since one may agree by accident."""
        error: Floats = np.maximum(*(np.abs(_times(values, doubt)) for doubt in self._doubts))
        if (blind := np.isinf(error)).any():
            error[blind] = _BLIND
            error[np.isinf(values[..., :-1]) & np.isinf(values[..., 1:])] = 0
        return error

    def middle(self, values: Floats) -> Floats:
        curved = _times(values, self._middle)
        return np.where(np.isinf(curved), (values[..., :-1] + values[..., 1:]) / 2, curved)

    def ceiling(self, values: Floats) -> Floats:
        """For each node, about the highest value in the two cells beside it."""
        left, right, middle = values[..., :-1], values[..., 1:], self.middle(values)
        with np.errstate(all="ignore"):
            bulge, rise = middle - (left + right) / 2, right - left
            top = middle + rise**2 / (16 * bulge)
            cells = np.where(np.abs(rise) < 4 * bulge, top, np.maximum(left, right))
        padded = np.concatenate([cells[..., :1], cells, cells[..., -1:]], axis=-1)
        return np.asarray(np.maximum(padded[..., :-1], padded[..., 1:]))

    def values(self, values: Floats, rough: Any) -> Floats:
        """At the points. In the cells that are `rough` a polynomial would ring, so take a line."""
        fine = _times(values, self._curved)
        straight = np.isinf(fine)
        if rough.any():
            straight[..., :-1] |= np.repeat(rough, self._parts, axis=-1)
        return np.where(straight, _times(values, self._straight), fine) if straight.any() else fine


def at(values: Floats, index: Any) -> Floats:
    return np.take_along_axis(values, index[..., None], axis=-1)[..., 0]


def _parabola(nodes: Floats, values: Floats, k: Any) -> tuple[Floats, Floats]:
    """The slope at node k and the coefficient of the square, from the three nearest nodes."""
    first = np.clip(k - 1, 0, len(nodes) - 3)
    a, b, c = (nodes[first + j] for j in range(3))
    u, v, w = (at(values, first + j) for j in range(3))
    square = ((w - v) / (c - b) - (v - u) / (b - a)) / (c - a)
    return (v - u) / (b - a) + square * (2 * nodes[k] - a - b), square


def peak(nodes: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Where the function is highest, and its value there."""
    k = values.argmax(axis=-1)
    with np.errstate(all="ignore"):
        slope, square = _parabola(nodes, values, k)
        place = np.clip(nodes[k] - slope / (2 * square), nodes[0], nodes[-1])
        step = place - nodes[k]
        gain = step * (slope + square * step)
    curved = (square < 0) & np.isfinite(gain)
    return np.where(curved, place, nodes[k]), at(values, k) + np.where(curved, gain, 0)


def first_crossing(nodes: Floats, values: Floats, level: Floats, top: Floats) -> Floats:
    """Where the function first reaches `level`. It is above it at `top`, which is not a node."""
    reached = (values >= level[..., None]) | (nodes >= top[..., None])
    k = np.maximum(reached.argmax(axis=-1) - 1, 0)
    with np.errstate(all="ignore"):
        slope, square = _parabola(nodes, values, k)
        gap = level - at(values, k)
        step = 2 * gap / (slope + np.sqrt(slope**2 + 4 * square * gap))
    inner = np.minimum(nodes[k + 1], top)
    place = np.where(step > 0, np.minimum(nodes[k] + step, inner), inner)
    return np.asarray(np.where(reached[..., 0], nodes[0], place))
