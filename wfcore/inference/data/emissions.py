"""Emission probabilities: how likely one time's data are, given the allele's frequency."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.theory.diffusion.binomial import (
    log_binomial,
    log_coefficient,
    log_monomials,
    sum_over_counts,
)
from wfcore.theory.diffusion.epochs import logit
from wfcore.theory.diffusion.grid.banded import flushed_exp
from wfcore.theory.diffusion.parameters import expit

ScaledEmissions = Callable[[Floats, slice | Ints], Floats]

_FREQUENCIES = 65  # on the grid of `Emission.frequency`: a step is one sd of 400 copies


class Emission:
    """The base class of emission probabilities, for a kind of data of your own.

    A subclass writes `log_probability` and `copies`. Both take the observed arrays of
    `Observations`, in order, as further arguments. With `draw` as well, a fit can be calibrated by
    simulation. To run on an executor it must pickle.

    Attributes
    ----------
    discrete : bool
        Whether `log_probability` gives probabilities, which are at most 1, and not densities.

    Examples
    --------
    A frequency that was measured with a normal error of known standard deviation:

    >>> from scipy import special, stats
    >>> class Measured(Emission):
    ...     def log_probability(self, logits, frequency, sd):
    ...         return stats.norm.logpdf(frequency, special.expit(logits), sd)
    ...
    ...     def copies(self, frequency, sd):
    ...         return 1 / (4 * sd**2)
    """

    discrete: ClassVar[bool] = False

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        """The log probability of each of some observations, at each of some frequencies.

        Parameters
        ----------
        logits : (frequencies,) array
            The frequencies x as log(x/(1 − x)), which keeps its digits next to 1. It is infinite
            at 0 and 1. `scipy.special.expit` gives x.
        *observed : (observations, 1) arrays
            The observations, as a column for each array of the data.

        Returns
        -------
        (observations, frequencies) array
            Minus infinity where an observation cannot happen.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no log_probability")

    def copies(self, *observed: Any) -> Any:
        """The size of a binomial sample that would tell the frequency as precisely.

        This is the inverse variance in the angle 2 arcsin √x, and sets how fine a grid the
        likelihood takes. Too large a value costs only time.

        Parameters
        ----------
        *observed : arrays
            The arrays of the data, all of one shape.

        Returns
        -------
        array
            One value for each observation. It is 0 for one that is missing, whose
            probability must not depend on the frequency.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no copies")

    def draw(self, frequencies: Floats, rng: Generator, /, *observed: Any) -> Sequence[Any]:
        """Random observations at given frequencies, with the design of real ones.

        Only ``Fit.calibrated("simulation")`` needs this.

        Parameters
        ----------
        frequencies : array
            The frequency behind each observation.
        rng : numpy.random.Generator
            The source of all random numbers.
        *observed : arrays
            The real data, in the shape of `frequencies`.

        Returns
        -------
        list of arrays
            One for each of `observed`. Those that describe the design, such as a sample's size,
            are returned as they came. A missing observation stays missing.
        """
        raise NotImplementedError(
            f"calibration by simulation needs a draw method, which {type(self).__name__} lacks: "
            'write one, or use calibrated("genomic")'
        )

    def frequency(self, *observed: Any) -> Any:
        """A rough estimate of the frequency from each observation alone.

        Calibration by simulation averages these into a locus's first frequency. By default each
        is the maximum of `log_probability` on a grid. Override this only for speed.

        Parameters
        ----------
        *observed : arrays
            The arrays of the data, all of one shape.

        Returns
        -------
        array
            One finite value for each observation, also for one that is missing.
        """
        grid = np.sin(np.linspace(0, math.pi / 2, _FREQUENCIES)) ** 2
        logs = self.log_probability(logit(grid), *(np.reshape(v, (-1, 1)) for v in observed))
        return grid[logs.argmax(axis=1)].reshape(np.shape(observed[0]))

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledEmissions]:
        """The emissions of some observations as the backward pass takes them, at most about 1.

        By default each probability is divided by its maximum on a grid. Override this only for
        speed: what it prepares serves every model of a fit.

        Parameters
        ----------
        *observed : (observations, 1) arrays
            As in `log_probability`.

        Returns
        -------
        log_scale : (observations,) array
            The logarithm of what each probability is divided by.
        function : callable
            From logits and an index of the observations, to a new array of scaled probabilities.
        """
        points = 16 + math.ceil(math.sqrt(np.max(self.copies(*observed))))  # 3 sd apart at most
        grid = logit(np.sin(np.linspace(0, math.pi / 2, points)) ** 2)
        log_scale = np.nan_to_num(self.log_probability(grid, *observed).max(axis=1), neginf=0)

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            logs = self.log_probability(logits, *(values[rows] for values in observed))
            return flushed_exp(logs - log_scale[rows, None])

        return log_scale, function


class Binomial(Frozen, Emission):
    """The emission of `counts` among `sizes` copies, each misread with the probability `error`.

    It is Binomial(counts; sizes, error + (1 − 2 error) x).
    """

    _fields = ("error",)
    discrete = True
    error: float

    def __init__(self, error: float = 0.0) -> None:
        self._set(error=error)

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        counts, sizes = (np.asarray(values, float) for values in observed)
        return log_binomial(counts, sizes, self._as_read(logits))

    def copies(self, *observed: Any) -> Any:
        return observed[1]

    def draw(self, frequencies: Floats, rng: Generator, /, *observed: Any) -> Sequence[Any]:
        sizes = observed[1]
        counts = rng.binomial(sizes, self.error + (1 - 2 * self.error) * frequencies)
        return np.asarray(counts, sizes.dtype), sizes

    def frequency(self, *observed: Any) -> Any:
        """The unbiased estimate, which errors may put outside [0, 1]."""
        counts, sizes = observed
        return (counts / np.maximum(sizes, 1) - self.error) / (1 - 2 * self.error)

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledEmissions]:
        from scipy.special import xlogy

        k, n = (np.asarray(values, float) for values in observed)
        powers = np.hstack([k, n - k])
        peak = xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n)

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            logs = log_monomials(powers[rows], self._as_read(logits))
            logs -= peak[rows]
            return flushed_exp(logs)

        return (peak + log_coefficient(k, n))[:, 0], function

    def _as_read(self, logits: Floats) -> Floats:
        """The logits of the probability that a copy is read as the allele."""
        if not self.error:
            return logits
        allele, other = self.error + (1 - 2 * self.error) * expit(np.array([logits, -logits]))
        return np.asarray(np.log(allele / other))


class PooledReads(Frozen, Emission):
    """The emission of `counts` among `sizes` reads, from a pool of m = `pool_sizes` copies.

    The pool is a binomial sample of the population, and the reads one of the pool::

        Σⱼ Binomial(j; m, x) · Binomial(counts; sizes, error + (1 − 2 error) j/m)
    """

    _fields = ("reads",)
    discrete = True
    reads: Binomial

    def __init__(self, error: float = 0.0) -> None:
        self._set(reads=Binomial(error))

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        counts, sizes, pools = observed
        result = np.full((len(counts), len(logits)), -np.inf)
        for rows, in_pool, log_pools in _pools(pools, sizes, logits):
            log_reads = self.reads.log_probability(in_pool, counts[rows], sizes[rows])
            for of_reads, of_pool in zip(log_reads.T, log_pools, strict=True):
                result[rows] = np.logaddexp(result[rows], of_reads[:, None] + of_pool)
        return result

    def copies(self, *observed: Any) -> Any:
        """The mean number of distinct copies among the reads."""
        sizes, pools = observed[1], np.maximum(observed[2], 1)
        return -np.expm1(-np.divide(sizes, pools, dtype=np.float32)) * pools

    def draw(self, frequencies: Floats, rng: Generator, /, *observed: Any) -> Sequence[Any]:
        counts, sizes, pools = observed
        in_pool = rng.binomial(pools, frequencies) / np.maximum(pools, 1)
        return *self.reads.draw(in_pool, rng, counts, sizes), pools

    def frequency(self, *observed: Any) -> Any:
        return self.reads.frequency(*observed[:2])

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledEmissions]:
        counts, sizes, pools = observed
        log_scale, of_reads = self.reads.scaled(counts, sizes)

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            chosen = np.arange(len(counts))[rows]
            result = np.empty((len(chosen), len(logits)))
            for some, in_pool, log_pools in _pools(pools[chosen], sizes, logits):
                result[some] = of_reads(in_pool, chosen[some]) @ flushed_exp(log_pools)
            return result

        return log_scale, function


class GenotypeLikelihoods(Frozen, Emission):
    """The emission of one diploid's reads, from their likelihoods under 0, 1 and 2 alleles.

    Under Hardy-Weinberg proportions it is L₀ (1 − x)² + 2 L₁ x (1 − x) + L₂ x².
    """

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(np.array(observed, float))
        terms = logs + log_binomial(np.arange(3.0), 2, logits)[:, None]
        return np.asarray(np.logaddexp.reduce(terms))

    def copies(self, *observed: Any) -> Any:
        """1 for a single read, whose emission is linear in x, and up to 2 for a sure genotype."""
        none, one, two = observed
        bend = np.abs(none - 2 * one + two) / np.maximum(np.maximum(none, one), two)
        return np.where((none == one) & (one == two), 0, 1 + np.minimum(bend, 1))

    def draw(self, frequencies: Floats, rng: Generator, /, *observed: Any) -> Sequence[Any]:
        raise ValueError(
            "Genotypes cannot be calibrated by simulation: genotype likelihoods do not say what "
            'other reads an individual might have given. Use calibrated("genomic"), or fit one '
            "read of each individual as Samples"
        )

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledEmissions]:
        likelihoods = np.hstack(observed, dtype=float)
        largest = likelihoods.max(axis=1)
        likelihoods /= largest[:, None]

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            x, rest = expit(np.array([logits, -logits]))
            return np.asarray(likelihoods[rows] @ np.array([rest * rest, 2 * x * rest, x * x]))

        return np.log(largest), function


def _pools(pools: Any, sizes: Any, logits: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each size of pool: its rows, the logits of j/m, and log Binomial(j; m, x) as (j, x)."""
    pools = np.maximum(pools[:, 0], 1)  # a pool without reads may have any size
    for size in np.unique(pools).tolist():
        j, log_weights = sum_over_counts(size, float(sizes.max()))
        log_pools = log_binomial(j, size, logits) + log_weights[:, None]
        yield np.flatnonzero(pools == size), logit(j / size), log_pools
