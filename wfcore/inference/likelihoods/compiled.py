"""The compiled backward pass, for long series of calls or of genotype likelihoods.

The emission of one copy is linear in x and that of a genotype quadratic, so the kernel needs no
tables of emissions: only the frequencies at which to evaluate them. `_kernels/backward.pyx` has
the pass, and this module hands it the data.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore.inference.data.emissions import Binomial, Emission, GenotypeLikelihoods
from wfcore.inference.data.observations import Arrays
from wfcore.inference.likelihoods.compiled_hmm import compile_hmm
from wfcore.inference.likelihoods.hmm import HMM, Design
from wfcore.theory.diffusion.binomial import log_coefficient

PRUNING = 1e-5  # the fraction of the posterior that one column of a panel may carry and be left out
# With fewer times or more copies at one, matrix products over many loci are quicker.
_MIN_TIMES, _MAX_COPIES = 17, 127
_MAX_MEAN_COPIES = 16
_LOCI_PER_CALL = 1024  # some hundredths of a second, so that Ctrl-C works


def is_compiled(emission: Emission, design: Design) -> bool:
    """Whether such data take the compiled pass."""
    known = type(emission) in (Binomial, GenotypeLikelihoods) and design.joined == 1
    small = design.copies.max() <= _MAX_COPIES and design.copies.mean() <= _MAX_MEAN_COPIES
    return known and len(design.times) >= _MIN_TIMES and bool(small) and not design.few_loci


class CompiledSeries:
    """Some series of observations, each with a start of its own, as the kernel takes them."""

    def __init__(self, emission: Emission, observed: Arrays) -> None:
        self._emission = emission
        self._arrays = [values.reshape(-1, values.shape[-1]) for values in observed]
        self._max_factors = observed[0].shape[-1]
        if isinstance(emission, Binomial):
            self._arrays = [values.astype(np.int8, copy=False) for values in self._arrays]
            self._max_factors = int(self._arrays[1].max(axis=0).sum())
        series = len(self._arrays[0])
        chunks = (slice(k, k + _LOCI_PER_CALL) for k in range(0, series, _LOCI_PER_CALL))
        self._log_scale, self._frequency = np.hstack([self._summary(rows) for rows in chunks])

    def _summary(self, rows: slice) -> Floats:
        """What the kernel leaves out of each log-likelihood, and about each series' frequency."""
        if isinstance(self._emission, Binomial):
            counts, sizes = (values[rows] for values in self._arrays)
            series, time = np.nonzero((counts > 0) & (counts < sizes))
            logs = log_coefficient(counts[series, time] * 1.0, sizes[series, time] * 1.0)
            frequency = counts.sum(axis=1) / np.maximum(sizes.sum(axis=1), 1)
            return np.array([np.bincount(series, logs, len(counts)), frequency])
        none, one, two = (values[rows] for values in self._arrays)
        largest = np.maximum(np.maximum(none, one), two)
        return np.array(
            [np.log(largest, dtype=float).sum(axis=1), np.sign(two - none).mean(axis=1)]
        )

    def loglikelihood(
        self, hmm: HMM, series: Ints, poll: Callable[[], object], pruning: float = PRUNING
    ) -> Floats:
        """The log-likelihoods of some series. It is NaN for one that may have underflowed.

        `poll` is called now and then, and may raise to cancel the work.
        """
        if not hmm.stages:
            return np.full(len(series), np.nan)
        kernel = _kernels.loop.BackwardPass(compile_hmm(hmm), self._max_factors, pruning)
        run: Callable[[Ints], Floats]
        if isinstance(self._emission, Binomial):
            counts, sizes = self._arrays
            run = partial(kernel.of_calls, counts, sizes, self._emission.error)
        else:
            run = partial(kernel.of_genotypes, *self._arrays)
        # Series of like frequency read the same parts of the tables, which then stay in the cache.
        order = np.argsort(self._frequency[series], kind="stable")
        result: Floats = self._log_scale[series]
        for first in range(0, len(series), _LOCI_PER_CALL):
            poll()
            some = order[first : first + _LOCI_PER_CALL]
            result[some] += run(series[some])
        return result
