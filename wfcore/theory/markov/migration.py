"""Migration and admixture, as sparse weighted means of the demes' frequencies.

Every weight is a multiple of 2⁻⁵³, and those of a deme add up to exactly 1. So no rounding takes
a mean out of [0, 1], and an allele that is fixed everywhere stays at exactly 1. Continuous
migration is solved by uniformization, in `MigrationFlow`. `width` is the number of all demes,
whether or not they exist at the time.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.io.demes import Admixture
from wfcore.theory.markov.chains import transition_matrix

_UNITS = 2.0**53  # weights are whole multiples of the reciprocal, so that their sums are exact
_NEGLIGIBLE = 1e-10  # a weight is dropped below this fraction of the slowest migration's weight
_MAX_DENSE_DEMES = 48  # up to this many demes, dense matrices are faster than sparse ones


class MigrationGraph(NamedTuple):
    """The demes that exist at some time, and the migration among them."""

    demes: Ints  # in increasing order
    source: Ints
    dest: Ints
    rate: Floats

    def inflow(self, width: int) -> Floats:
        """The total rate of migration into each deme."""
        return np.bincount(self.dest, self.rate, minlength=width).astype(float)


class MigrationOperator(NamedTuple):
    """A linear map of the demes' frequencies x: a stochastic matrix P, or a polynomial in P.

    P is in compressed sparse row form: row i has the terms first[i] up to first[i + 1] of `source`
    and `weight`. A deme without terms keeps its frequency. The polynomial is evaluated by Horner's
    rule: from y = x, each c in `uniformization` sets y to c x + (1 − c) P y. A single 0 gives P x.
    """

    first: Ints
    source: Ints
    weight: Floats
    uniformization: Floats

    @classmethod
    def of(cls, width: int, dest: Ints, source: Ints, weight: Floats) -> "MigrationOperator":
        """The operator P x, from the entries of P. The weights of each `dest` sum to about 1."""
        order = np.lexsort((-weight, dest))
        dest, source = dest[order], source[order]
        units = np.rint(weight[order] * _UNITS).astype(np.int64)
        dest, source, units = dest[units > 0], source[units > 0], units[units > 0]
        first = np.searchsorted(dest, np.arange(width + 1))
        # Each row's first term is its largest, and takes up the rounding of the others.
        largest = first[:-1][np.diff(first) > 0]
        units[largest] += int(_UNITS) - np.add.reduceat(units, largest)
        return cls(first, source.astype(np.int64), units / _UNITS, np.zeros(1))

    def apply(self, x: Floats) -> Floats:
        """The mapped frequencies, with the demes on the last axis."""
        moved, y = np.flatnonzero(np.diff(self.first)), x.copy()
        for c in self.uniformization:
            mean = np.add.reduceat(y[..., self.source] * self.weight, self.first[moved], axis=-1)
            y[..., moved] = c * x[..., moved] + (1 - c) * mean if c else mean
        return y


def one_generation(graph: MigrationGraph, width: int, unit: float = 1.0) -> MigrationOperator:
    """One round of discrete migration, with the fraction rate/`unit` from each source."""
    stay = np.maximum(1 - graph.inflow(width)[graph.demes] / unit, 0)
    dest, source = (np.append(ends, graph.demes) for ends in (graph.dest, graph.source))
    return MigrationOperator.of(width, dest, source, np.append(graph.rate / unit, stay))


def admixture_operator(admixtures: Iterable[Admixture], width: int) -> MigrationOperator:
    """A sequence of one or more admixture pulses and foundings, as one operator."""
    rows: dict[int, dict[int, float]] = {}
    for mixing in admixtures:
        row: dict[int, float] = defaultdict(float)
        for source, proportion in zip(mixing.sources, mixing.proportions, strict=True):
            for origin, weight in rows.get(source, {source: 1.0}).items():
                row[origin] += proportion * weight
        rows[mixing.dest] = row
    terms = [(dest, *term) for dest, row in rows.items() for term in row.items()]
    return MigrationOperator.of(width, *map(np.array, zip(*terms, strict=True)))


class MigrationFlow:
    """The solution of dxᵢ/dt = Σⱼ mᵢⱼ (xⱼ − xᵢ) by uniformization, over any time.

    Let Λ, the attribute `rate`, be the largest inflow, and P one generation at the rates m/Λ. The
    flow over a time t is Σ Poisson(k; Λt) Pᵏ. For a chain of demes that sum is a narrow band, and
    is multiplied out. Around a hub it would be dense, and so it stays a polynomial in P.
    """

    def __init__(self, graph: MigrationGraph, width: int) -> None:
        self.graph, self.width = graph, width
        self.rate = float(graph.inflow(width).max())
        self._matrices: dict[float, Any] = {}

    def over(self, t: float) -> MigrationOperator:
        """The flow over a time t, as a matrix or as a polynomial, whichever is cheaper."""
        demes, source, dest, rate = self.graph
        if len(demes) <= _MAX_DENSE_DEMES:  # fast path, which also needs no SciPy
            Q = np.diag(-self.graph.inflow(self.width)[demes])
            np.add.at(Q, (demes.searchsorted(dest), demes.searchsorted(source)), rate)
            weights = transition_matrix(Q * t)
            rows, columns = np.nonzero(weights > self._negligible(t))
            kept = weights[rows, columns]
            return MigrationOperator.of(self.width, demes[rows], demes[columns], kept)

        jump = one_generation(self.graph, self.width, self.rate)
        # About the degree of the polynomial: the Poisson mean and 7 standard deviations.
        rounds = self.rate * t + 7 * math.sqrt(self.rate * t) + 4
        matrix = self._sparse_matrix(jump, t, rounds * (len(jump.source) + len(demes)))
        if matrix is None:
            return jump._replace(uniformization=self._horner_weights(t))
        terms = matrix.tocoo()
        return MigrationOperator.of(self.width, terms.row, terms.col, terms.data)

    def _negligible(self, t: float) -> float:
        """The weight below which a term of the flow over a time t is dropped."""
        return _NEGLIGIBLE * min(1.0, float(self.graph.rate.min()) * t)

    def _horner_weights(self, t: float) -> Floats:
        """The Poisson weights for Horner's rule, last first, each divided by its tail sum."""
        from scipy.special import gammaln, xlogy

        mean = self.rate * t
        # Start far out in the Poisson tail, and drop the terms whose sum is negligible.
        k = np.arange(math.ceil(mean + 12 * math.sqrt(mean) + 20))[::-1]
        poisson = np.exp(xlogy(k, mean) - mean - gammaln(k + 1))
        poisson = poisson[(np.cumsum(poisson) > self._negligible(t)) | (k < 2)]
        return np.asarray(np.rint(poisson[1:] / np.cumsum(poisson)[1:] * _UNITS) / _UNITS)

    def _sparse_matrix(self, jump: MigrationOperator, t: float, budget: float) -> Any:
        """The flow as a sparse matrix, by scaling and squaring; None if far over `budget` terms."""
        from scipy import sparse

        if (matrix := self._matrices.get(t)) is not None:
            return matrix
        if self.rate * t > 1:
            half = self._sparse_matrix(jump, t / 2, budget)
            if half is None or half.nnz > budget:
                return None
            if half.nnz > self.width**2 / 16:  # fast path: so full a matrix is best squared dense
                half = half.toarray()
            matrix = sparse.csr_array(half @ half)
        else:
            P = sparse.csr_array((jump.weight, jump.source, jump.first), (self.width,) * 2)
            ones, demes = np.ones(len(self.graph.demes)), self.graph.demes
            matrix = identity = sparse.csr_array((ones, (demes, demes)), P.shape)
            for c in self._horner_weights(t):
                max_terms = ((P > 0) @ np.diff(matrix.indptr)).clip(max=self.width).sum()
                if max_terms > 4 * budget:
                    return None
                matrix = c * identity + (1 - c) * (P @ matrix)
        matrix.data[matrix.data < self._negligible(t)] = 0
        matrix.eliminate_zeros()
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        if self.rate * t > 1:  # a run's steps differ by factors of 2, so they reuse the squarings
            self._matrices[t] = matrix
        return matrix
