"""Banded matrices of chances, held as dense blocks of rows so that BLAS does the work."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfcore._checks import Floats, Ints

ROWS = 32  # in a block
_LAYER = 680.0  # the range of logarithms that one product can take
_SMALL = 2**18  # entries
_TINY = 1e-305  # subnormal numbers are slow


@dataclass(frozen=True, eq=False)
class BandedMatrix:
    """Block k has the rows from k · ROWS, and the columns from `firsts[k]`."""

    blocks: list[Floats]
    firsts: list[int]
    shape: tuple[int, int]

    def __iter__(self) -> Iterator[tuple[slice, slice, Floats]]:
        """The rows, the columns and the values of each block."""
        return iter(self._parts)

    @cached_property
    def _parts(self) -> list[tuple[slice, slice, Floats]]:
        return [
            (slice(k * ROWS, k * ROWS + len(block)), slice(first, first + block.shape[1]), block)
            for k, (block, first) in enumerate(zip(self.blocks, self.firsts, strict=True))
        ]

    @cached_property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def backward(self, values: Floats) -> Floats:
        """The expectation, from each row, of functions on the columns: (..., columns)."""
        if self._whole is not None:
            return values @ self._whole.T
        result = np.empty((*values.shape[:-1], self.shape[0]))
        for rows, columns, block in self:
            np.matmul(values[..., columns], block.T, out=result[..., rows])
        return result

    def log_backward(self, logs: Floats) -> Floats:
        """`backward` for the logarithms of functions of any range, taken in layers of size."""
        result = np.full((len(logs), self.shape[0]), -np.inf)
        active, left = np.arange(len(logs)), logs
        while True:
            top = left.max(axis=1, keepdims=True)
            # What lies so far below every result so far can change none.
            going = top[:, 0] > result[active].min(axis=1) - 40
            if not going.any():
                return result
            active, left, shift = active[going], left[going], top[going] - _LAYER
            layer = left >= shift
            values = self.backward(np.exp(left - shift, where=layer, out=np.zeros(left.shape)))
            with np.errstate(divide="ignore"):
                result[active] = np.logaddexp(result[active], np.log(values) + shift)
            left[layer] = -np.inf

    def forward(self, masses: Floats) -> Floats:
        """What becomes of masses on the rows: (..., rows)."""
        if self._whole is not None:
            return masses @ self._whole
        result = np.zeros((*masses.shape[:-1], self.shape[1]))
        for rows, columns, block in self:
            result[..., columns] += masses[..., rows] @ block
        return result

    @cached_property
    def dense(self) -> Floats:
        result = np.zeros(self.shape)
        for rows, columns, block in self:
            result[rows, columns] = block
        return result

    def padded(self) -> tuple[Floats, Ints]:
        """The rows, all as wide as the widest, and the first column of each."""
        width = max(block.shape[1] for block in self.blocks)
        values, firsts = np.zeros((self.shape[0], width)), np.empty(self.shape[0], np.int64)
        for rows, columns, block in self:
            firsts[rows] = first = min(columns.start, self.shape[1] - width)
            values[rows, columns.start - first : columns.stop - first] = block
        return values, firsts

    @cached_property
    def _whole(self) -> Floats | None:
        """The matrix in one piece, if its band leaves too little out to pay."""
        return self.dense if self.size > 0.7 * self.shape[0] * self.shape[1] else None

    def row_sums(self) -> Floats:
        return np.concatenate([block.sum(axis=1) for block in self.blocks])

    def normalized(self, totals: Floats) -> "BandedMatrix":
        """With each row divided by its total."""
        return BandedMatrix(
            [b / totals[rows, None] for rows, _, b in self], self.firsts, self.shape
        )

    def _under(self, masses: Floats, middle: slice) -> tuple[int, Floats]:
        """`forward` for masses on the rows `middle` only: the first column, and the values."""
        parts = self._parts[middle.start // ROWS : (middle.stop - 1) // ROWS + 1]
        first = min(columns.start for _, columns, _ in parts)
        stop = max(columns.stop for _, columns, _ in parts)
        if self.shape[0] * self.shape[1] < _SMALL:  # one product is quicker than a few
            return first, masses @ self.dense[middle, first:stop]
        product = np.zeros((len(masses), stop - first))
        for rows, columns, part in parts:
            low, high = max(rows.start, middle.start), min(rows.stop, middle.stop)
            product[:, columns.start - first : columns.stop - first] += (
                masses[:, low - middle.start : high - middle.start]
                @ part[low - rows.start : high - rows.start]
            )
        return first, product

    def then(self, other: "BandedMatrix", floor: float = 0.0) -> "BandedMatrix":
        """The product, without the outer columns in which a block stays below `floor`."""
        blocks, firsts = [], []
        for _, middle, block in self:
            first, product = other._under(block, middle)
            product[product < _TINY] = 0
            kept = np.flatnonzero(product.max(axis=0) > floor)
            low, high = (kept[0], kept[-1] + 1) if kept.size else (0, 1)
            blocks.append(np.ascontiguousarray(product[:, low:high]))
            firsts.append(first + int(low))
        return BandedMatrix(blocks, firsts, (self.shape[0], other.shape[1]))


def flushed_exp(logs: Floats) -> Floats:
    """Without subnormal numbers, which are slow."""
    return np.asarray(np.exp(logs, where=logs > -700, out=np.zeros(logs.shape)))
