"""Banded transition matrices, stored as dense blocks of rows so that BLAS does the products."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.parameters import MAX_EXPONENT

BLOCK_ROWS = 32  # taller blocks need fewer calls of BLAS, and store more zeros
_LAYER = 680.0  # the range of logarithms that one product takes without overflow
_NEGLIGIBLE = 40  # a term whose logarithm is this far below a sum's is lost in its rounding
_MAX_DENSE = 2**18  # the entries of a right factor that is quicker to multiply as a dense matrix
_MIN_DENSE_FILL = 0.7  # the stored fraction from which a dense product with vectors is quicker
_FLUSH = 1e-305  # smaller entries become 0, as subnormal numbers are slow on many processors


@dataclass(frozen=True, eq=False)
class BandedMatrix:
    """A matrix whose block k has the rows from k · BLOCK_ROWS and the columns from `firsts[k]`."""

    blocks: list[Floats]
    first_columns: list[int]
    shape: tuple[int, int]

    def __iter__(self) -> Iterator[tuple[slice, slice, Floats]]:
        """The rows, the columns and the values of each block."""
        return iter(self._parts)

    @cached_property
    def _parts(self) -> list[tuple[slice, slice, Floats]]:
        rows = range(0, self.shape[0], BLOCK_ROWS)
        return [
            (slice(row, row + len(block)), slice(first, first + block.shape[1]), block)
            for row, first, block in zip(rows, self.first_columns, self.blocks, strict=True)
        ]

    @cached_property
    def size(self) -> int:
        """The number of stored entries."""
        return sum(block.size for block in self.blocks)

    @cached_property
    def dense(self) -> Floats:
        """The matrix as an ordinary array."""
        result = np.zeros(self.shape)
        for rows, columns, block in self:
            result[rows, columns] = block
        return result

    @cached_property
    def _is_nearly_dense(self) -> bool:
        """Whether to apply `dense` in one product: for speed only, up to 9% of a likelihood."""
        return self.size > _MIN_DENSE_FILL * self.shape[0] * self.shape[1]

    def padded(self) -> tuple[Floats, Ints]:
        """The rows, all as wide as the widest, and the first column of each."""
        width = max(block.shape[1] for block in self.blocks)
        values, firsts = np.zeros((self.shape[0], width)), np.empty(self.shape[0], np.int64)
        for rows, columns, block in self:
            firsts[rows] = first = min(columns.start, self.shape[1] - width)
            values[rows, columns.start - first : columns.stop - first] = block
        return values, firsts

    def forward(self, masses: Floats) -> Floats:
        """`masses @ matrix`: the laws after the transition, from laws of shape (..., rows)."""
        if self._is_nearly_dense:
            return masses @ self.dense
        result = np.zeros((*masses.shape[:-1], self.shape[1]))
        for rows, columns, block in self:
            result[..., columns] += masses[..., rows] @ block
        return result

    def backward(self, values: Floats) -> Floats:
        """`values @ matrix.T`: the expectations from each row, of functions (..., columns)."""
        if self._is_nearly_dense:
            return values @ self.dense.T
        result = np.empty((*values.shape[:-1], self.shape[0]))
        for rows, columns, block in self:
            np.matmul(values[..., columns], block.T, out=result[..., rows])
        return result

    def log_backward(self, logs: Floats) -> Floats:
        """`backward` in log space, for functions of any range.

        The values are taken in layers, largest first, each of a range that doubles can hold.
        """
        result = np.full((len(logs), self.shape[0]), -np.inf)
        active, left = np.arange(len(logs)), logs
        while True:
            top = left.max(axis=1, keepdims=True)
            matters = top[:, 0] > result[active].min(axis=1) - _NEGLIGIBLE
            if not matters.any():
                return result
            active, left, shift = active[matters], left[matters], top[matters] - _LAYER
            layer = left >= shift
            values = self.backward(np.exp(left - shift, where=layer, out=np.zeros(left.shape)))
            with np.errstate(divide="ignore"):
                result[active] = np.logaddexp(result[active], np.log(values) + shift)
            left[layer] = -np.inf

    def normalized(self, by: "BandedMatrix | None" = None) -> "BandedMatrix":
        """The matrix with each row divided by its sum, or by the sum of that row of `by`."""
        pairs = zip(self.blocks, (by or self).blocks, strict=True)
        blocks = [block / other.sum(axis=1, keepdims=True) for block, other in pairs]
        return BandedMatrix(blocks, self.first_columns, self.shape)

    def matmul(self, other: "BandedMatrix", floor: float) -> "BandedMatrix":
        """The matrix product, without the outer columns in which a block stays below `floor`."""
        blocks, firsts = [], []
        for _, columns, block in self:
            first, product = other._left_multiply(block, columns)
            product[product < _FLUSH] = 0
            above = np.flatnonzero(product.max(axis=0) > floor)
            low, high = (above[0], above[-1] + 1) if above.size else (0, 1)
            blocks.append(np.ascontiguousarray(product[:, low:high]))
            firsts.append(first + int(low))
        return BandedMatrix(blocks, firsts, (self.shape[0], other.shape[1]))

    def _left_multiply(self, left: Floats, inner: slice) -> tuple[int, Floats]:
        """`left @ matrix[inner]` within the band: its first column, and its values."""
        parts = self._parts[inner.start // BLOCK_ROWS : (inner.stop - 1) // BLOCK_ROWS + 1]
        first = min(columns.start for _, columns, _ in parts)
        end = max(columns.stop for _, columns, _ in parts)
        if self.shape[0] * self.shape[1] < _MAX_DENSE:  # for speed only: up to a fifth of a law
            return first, left @ self.dense[inner, first:end]
        product = np.zeros((len(left), end - first))
        for rows, columns, block in parts:
            low, high = max(rows.start, inner.start), min(rows.stop, inner.stop)
            product[:, columns.start - first : columns.stop - first] += (
                left[:, low - inner.start : high - inner.start]
                @ block[low - rows.start : high - rows.start]
            )
        return first, product


def flushed_exp(logs: Floats) -> Floats:
    """The exponential, with 0 in place of results that are subnormal or nearly so."""
    return np.asarray(np.exp(logs, where=logs > -MAX_EXPONENT, out=np.zeros(logs.shape)))
