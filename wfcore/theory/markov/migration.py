"""Migration as weighted means of frequencies, held sparsely.

Every weight is a multiple of 2⁻⁵³, and those of a deme add up to exactly 1. So no rounding takes
a mean out of [0, 1], and an allele that is fixed everywhere stays at exactly 1.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.io.demes import Mixing
from wfcore.theory.markov.chains import transition_matrix

_GRAIN = 2.0**53
_NEGLIGIBLE = 1e-10  # a weight, relative to that of the slowest route
_FEW = 48  # demes, up to which dense matrices are quicker to work out


class MigrationGraph(NamedTuple):
    """The demes that exist at some time, and the migration among them."""

    demes: Ints  # in order
    source: Ints
    dest: Ints
    rate: Floats

    def inflow(self, width: int) -> Floats:
        return np.bincount(self.dest, self.rate, minlength=width).astype(float)


class MigrationOperator(NamedTuple):
    """A map of the frequencies x. A deme that has no terms keeps its own.

    The matrix P has the terms first[i] up to first[i + 1] in row i. From y = x, each c of `keeps`
    is a round y ← c x + (1 − c) P y. A single 0 gives P x, and more give a polynomial in P.
    """

    first: Ints
    source: Ints
    weight: Floats
    uniformization: Floats

    @classmethod
    def of(cls, width: int, dest: Ints, source: Ints, weight: Floats) -> "MigrationOperator":
        """P x, where the weights of each dest add up to about 1."""
        order = np.lexsort((-weight, dest))
        dest, source = dest[order], source[order]
        grains = np.rint(weight[order] * _GRAIN).astype(np.int64)
        dest, source, grains = dest[grains > 0], source[grains > 0], grains[grains > 0]
        first = np.searchsorted(dest, np.arange(width + 1))
        largest = first[:-1][np.diff(first) > 0]
        grains[largest] += int(_GRAIN) - np.add.reduceat(grains, largest)
        return cls(first, source.astype(np.int64), grains / _GRAIN, np.zeros(1))

    def apply(self, x: Floats) -> Floats:
        """The demes are on the last axis."""
        moved, y = np.flatnonzero(np.diff(self.first)), x.copy()
        for keep in self.uniformization:
            mean = np.add.reduceat(y[..., self.source] * self.weight, self.first[moved], axis=-1)
            y[..., moved] = keep * x[..., moved] + (1 - keep) * mean if keep else mean
        return y


def one_generation(routes: MigrationGraph, width: int, pace: float = 1.0) -> MigrationOperator:
    """Each deme takes the share rate/`pace` of its parents from each source."""
    stay = np.maximum(1 - routes.inflow(width)[routes.demes] / pace, 0)
    dest, source = (np.append(ends, routes.demes) for ends in (routes.dest, routes.source))
    return MigrationOperator.of(width, dest, source, np.append(routes.rate / pace, stay))


def composed_mixings(mixings: Iterable[Mixing], width: int) -> MigrationOperator:
    """One or more pulses and foundings, as one map."""
    rows: dict[int, dict[int, float]] = {}
    for mixing in mixings:
        row: dict[int, float] = defaultdict(float)
        for source, share in zip(mixing.sources, mixing.shares, strict=True):
            for origin, weight in rows.get(source, {source: 1.0}).items():
                row[origin] += share * weight
        rows[mixing.dest] = row
    terms = [(dest, *term) for dest, row in rows.items() for term in row.items()]
    return MigrationOperator.of(width, *map(np.array, zip(*terms, strict=True)))


class MigrationFlow:
    """The solution of dxᵢ/dt = Σⱼ mᵢⱼ (xⱼ − xᵢ), at any rates and over any time.

    Let Λ be the largest inflow, and P a generation at the rates m/Λ. The flow over a time t is
    Σ Poisson(k; Λt) Pᵏ. Written out as one matrix it is a narrow band on a chain of demes. Round
    a hub it would be dense, and so it stays a polynomial.
    """

    def __init__(self, routes: MigrationGraph, width: int) -> None:
        self.routes, self.width = routes, width
        self.pace = float(routes.inflow(width).max())
        self._matrices: dict[float, Any] = {}

    def over(self, t: float) -> MigrationOperator:
        demes, source, dest, rate = self.routes
        if len(demes) <= _FEW:
            Q = np.diag(-self.routes.inflow(self.width)[demes])
            np.add.at(Q, (demes.searchsorted(dest), demes.searchsorted(source)), rate)
            weights = transition_matrix(Q * t)
            rows, columns = np.nonzero(weights > self._negligible(t))
            return MigrationOperator.of(
                self.width, demes[rows], demes[columns], weights[rows, columns]
            )

        jump = one_generation(self.routes, self.width, self.pace)
        rounds = self.pace * t + 7 * math.sqrt(self.pace * t) + 4
        matrix = self._matrix(jump, t, rounds * (len(jump.source) + len(demes)))
        if matrix is None:
            return jump._replace(uniformization=self._keeps(t))
        terms = matrix.tocoo()
        return MigrationOperator.of(self.width, terms.row, terms.col, terms.data)

    def _negligible(self, t: float) -> float:
        return _NEGLIGIBLE * min(1.0, float(self.routes.rate.min()) * t)

    def _keeps(self, t: float) -> Floats:
        """Horner's rule for the Poisson weights: each is divided by the sum from it onwards."""
        from scipy.special import gammaln, xlogy

        mean = self.pace * t
        k = np.arange(math.ceil(mean + 12 * math.sqrt(mean) + 20))[::-1]
        chances = np.exp(xlogy(k, mean) - mean - gammaln(k + 1))
        chances = chances[(np.cumsum(chances) > self._negligible(t)) | (k < 2)]
        return np.asarray(np.rint(chances[1:] / np.cumsum(chances)[1:] * _GRAIN) / _GRAIN)

    def _matrix(self, jump: MigrationOperator, t: float, budget: float) -> Any:
        """The flow as a sparse matrix, or None if it has far more terms than `budget`."""
        from scipy import sparse

        if (matrix := self._matrices.get(t)) is not None:
            return matrix
        if self.pace * t > 1:
            half = self._matrix(jump, t / 2, budget)
            if half is None or half.nnz > budget:
                return None
            dense = half.nnz > self.width**2 / 16
            matrix = (
                sparse.csr_array(np.linalg.matrix_power(half.toarray(), 2))
                if dense
                else half @ half
            )
        else:
            P = sparse.csr_array((jump.weight, jump.source, jump.first), (self.width,) * 2)
            ones, demes = np.ones(len(self.routes.demes)), self.routes.demes
            matrix = identity = sparse.csr_array((ones, (demes, demes)), P.shape)
            for keep in self._keeps(t):
                most = ((P > 0) @ np.diff(matrix.indptr)).clip(max=self.width).sum()
                if most > 4 * budget:
                    return None
                matrix = keep * identity + (1 - keep) * (P @ matrix)
        matrix.data[matrix.data < self._negligible(t)] = 0
        matrix.eliminate_zeros()
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        if self.pace * t > 1:  # a run's steps differ by factors of 2, so they share the squarings
            self._matrices[t] = matrix
        return matrix
