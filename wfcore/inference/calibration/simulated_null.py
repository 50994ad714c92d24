"""p-values from loci that are simulated under the null hypothesis: a parametric bootstrap.

Each simulated locus copies the design of a real one, and is fitted as that was. Loci are then put
in strata by their covariates, such as the first frequency that their samples show, and a real locus
is ranked among the simulated loci of its stratum. Simulated loci go by their own covariates, not by
those of the locus that they copy, so both kinds are conditioned alike.

Beyond the largest few draws of a stratum, the p-value keeps the ratio to χ²'s that it has there.
No slope is fitted: under the null a likelihood ratio exceeds c with a probability of order 1/c, so
the tail falls as exp(−statistic/2), as that of χ² does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore._random import generator
from wfcore.engine.parallel import Workers
from wfcore.engine.progress import Report
from wfcore.inference.calibration.chi_squared import ChiSquared, likelihood_ratio
from wfcore.inference.objectives.base import Objective
from wfcore.inference.optimizers.search import Search

# The default number of draws. The most gives the fraction below p = 0.001 a standard error of 7%.
_DRAWS_PER_LOCUS, _MOST_DRAWS = 10_000, 200_000
MIN_DRAWS = 1000  # that may be asked for
_CHUNK = 2**15  # the loci that are simulated at a time, which bounds the memory
# The fewest draws that a split may leave in a stratum, and the draws beyond which its tail is
# extrapolated. So ranks alone reach about p = 0.001, and the tail has a relative error of 1/√10.
_STRATUM, _TAIL = 8000, 10
_TIE = 0.01  # statistics as close as this are tied: the likelihood's own error is about as large


def default_draws(loci: int) -> int:
    """The number of loci to simulate for a scan of so many."""
    return min(_DRAWS_PER_LOCUS * max(loci, 1), _MOST_DRAWS)


class SimulatedNull(NamedTuple):
    """The statistics of loci that were simulated under the null, with their covariates."""

    statistics: Floats  # (draws,)
    covariates: Floats  # (draws, covariates)

    @classmethod
    def joined(cls, parts: Sequence["SimulatedNull"]) -> "SimulatedNull":
        """The draws of several blocks, as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def p_values(self, statistics: Floats, covariates: Floats, tail: ChiSquared) -> Floats:
        """The p-values of real loci. Each depends on the draws, and on no other real locus."""
        result, tested = np.full(len(statistics), np.nan), np.flatnonzero(~np.isnan(statistics))
        if tested.size == 0:
            return result
        if len(self.statistics) < 10 * _TAIL:
            raise ValueError(
                f"only {len(self.statistics)} of the simulated loci have a test, as the others "
                "show one allele only: give more draws"
            )
        for draws, rows in self._strata(np.arange(len(self.statistics)), covariates, tested):
            result[rows] = _tail_probability(
                np.sort(self.statistics[draws]), statistics[rows], tail
            )
        return result

    def _strata(self, draws: Ints, covariates: Floats, rows: Ints) -> Iterator[tuple[Ints, Ints]]:
        """The draws and the real rows in each leaf of a k-d tree, which is split at medians."""
        simulated = self.covariates[draws]
        for k in np.argsort(-simulated.std(axis=0), kind="stable"):
            # Many draws may lie on the median, and they must stay together.
            median = np.median(simulated[:, k])
            for compare in (np.less, np.less_equal):
                below = compare(simulated[:, k], median)
                if _STRATUM <= below.sum() <= len(draws) - _STRATUM:
                    real = compare(covariates[rows, k], median)
                    yield from self._strata(draws[below], covariates, rows[real])
                    yield from self._strata(draws[~below], covariates, rows[~real])
                    return
        yield draws, rows


def _tail_probability(ordered: Floats, statistics: Floats, tail: ChiSquared) -> Floats:
    """The fraction of sorted draws above each statistic, with ties as halves: the mid-p-value."""
    threshold = ordered[-_TAIL]
    ranked = np.minimum(statistics, threshold)
    below = np.searchsorted(ordered, [ranked - _TIE, ranked + _TIE]).mean(axis=0)
    p_values = (len(ordered) - below + 0.5) / (len(ordered) + 1)
    beyond = statistics > threshold
    p_values[beyond] *= tail.p_values(statistics[beyond]) / np.maximum(
        tail.p_values(threshold), 1e-300
    )
    return np.where(statistics == 0, 1.0, p_values)


def simulate_null(
    objective: Objective,
    search: Search,
    rows: Ints,
    draws: int,
    stream: tuple[int, ...],
    workers: Workers,
    report: Report,
) -> SimulatedNull:
    """Simulate and fit `draws` loci like those in `rows`, and keep those that have a test.

    `stream` is a key from `_random.resolve`, and then any numbers that tell blocks apart.
    """
    one = objective.subset([0])[1]  # so that data which cannot be simulated are refused at once
    parts = [SimulatedNull(np.empty(0), one.covariates(search.null)[:0])]
    one.simulated(search.null, np.arange(1), generator(*stream, 2))
    copied = np.resize(generator(*stream, 0).permutation(rows), draws if len(rows) else 0)
    size = min(_CHUNK, objective.max_rows())
    for first in range(0, len(copied), size):
        some = copied[first : first + size]
        simulated = objective.simulated(search.null, some, generator(*stream, 1, first))
        tested = ~simulated.driven_by_assumption()
        report(len(some) - tested.sum())
        if tested.any():
            simulated = simulated.subset(tested)[1]
            statistics = likelihood_ratio(search.run(simulated, workers, report))
            finite = np.isfinite(statistics)
            covariates = simulated.covariates(search.null)
            parts.append(SimulatedNull(statistics[finite], covariates[finite]))
    return SimulatedNull.joined(parts)
