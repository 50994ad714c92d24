"""The log-likelihoods of a block of loci under one hidden Markov model.

Long series of calls or genotype likelihoods take the compiled backward pass. All other data take
the scaled pass in NumPy, as matrix products over chunks of loci that fit in the cache. Any locus
that its pass could not follow without underflow is done again in log space.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.data.emissions import Emission
from wfcore.inference.data.observations import Arrays, Observations
from wfcore.inference.likelihoods.backward import (
    LogSpace,
    Scaled,
    backward_pass,
    nan_if_underflowed,
)
from wfcore.inference.likelihoods.compiled import CompiledSeries, is_compiled
from wfcore.inference.likelihoods.hmm import HMM, Design
from wfcore.inference.likelihoods.patterns import EmissionTables, Patterns
from wfcore.inference.likelihoods.shared_ends import SharedEnds

_CACHED = 2**15  # the values in a chunk of loci, so that it stays in the L2 cache
_MIN_CHUNK = 256  # loci, unless memory forbids it: fewer make the matrix products slow
_MAX_VALUES = 2**22  # in the tables of emissions, and in those of shared ends
# These bound the memory of a block: its loci, and its observations or, for the kernel, their bytes.
_MAX_LOCI, _MAX_OBSERVATIONS, _MAX_BYTES = 2**17, 2**22, 2**27


def block_size(data: Observations) -> int:
    """The most loci to prepare at a time."""
    if not is_compiled(data.emission, Design.of(data, True)):
        return _tabled_loci(data.by_locus)
    return max(1, min(_MAX_LOCI, _MAX_BYTES // sum(v[0].nbytes for v in data.by_locus)))


def _tabled_loci(observed: Arrays) -> int:
    return max(1, min(_MAX_LOCI, _MAX_OBSERVATIONS // observed[0][0].size))


class LocusBlock:
    """Some loci, prepared to be evaluated under any number of models. Threads may share it.

    `observed` is as from `Observations.by_locus`. If a locus's replicates start at one frequency,
    its likelihood is ∫ Π β dπ; otherwise it is Π ∫ β dπ.
    """

    def __init__(self, emission: Emission, observed: Arrays, design: Design) -> None:
        self._emission, self._observed, self._design = emission, observed, design

    @classmethod
    def of(cls, data: Observations, rows: slice, design: Design) -> "LocusBlock":
        """The block of some of the data's loci."""
        return cls(data.emission, tuple(values[rows] for values in data.by_locus), design)

    @cached_property
    def _compiled(self) -> CompiledSeries:
        return CompiledSeries(self._emission, self._observed)

    @cached_property
    def _tabled(self) -> "TabledSeries":
        return TabledSeries(self._emission, self._observed, self._design.joined)

    def loglikelihood(
        self, hmm: HMM, rows: Ints | None = None, poll: Callable[[], object] = lambda: None
    ) -> Floats:
        """The log-likelihood of each locus, or of those with these sorted numbers.

        `poll` is called now and then, and may raise to cancel the work.
        """
        loci, replicates, _ = self._observed[0].shape
        rows = np.arange(loci) if rows is None else rows
        joined, size = self._design.joined, _tabled_loci(self._observed)
        result = np.full(len(rows), np.nan)
        if compiled := is_compiled(self._emission, self._design):
            series = (rows[:, None] * replicates + range(replicates)).ravel()
            result = _sums(self._compiled.loglikelihood(hmm, series, poll), len(rows))
        elif len(rows) == loci <= size:
            return self._tabled.loglikelihood(hmm)
        left = np.flatnonzero(np.isnan(result))
        for first in range(0, len(left), size):
            poll()
            some = left[first : first + size]
            observed = tuple(values[rows[some]] for values in self._observed)
            tabled = TabledSeries(self._emission, observed, joined)
            result[some] = tabled.loglikelihood(hmm, underflows=compiled)
        return result


class TabledSeries:
    """The NumPy pass over some loci, for any emission. `joined` series share each start."""

    def __init__(self, emission: Emission, observed: Arrays, joined: int = 1) -> None:
        self._loci, self._joined = len(observed[0]), joined
        self.patterns = Patterns(emission, observed)
        self.shared_ends = SharedEnds(self.patterns, joined > 1)

    def loglikelihood(self, hmm: HMM, underflows: bool = False) -> Floats:
        """The log-likelihood of each locus. With `underflows`, it is all done in log space."""
        widths = [stage.transition.shape[1] for stage in hmm.stages if stage.transition]
        nodes, joined = max([len(hmm.log_initial), *widths]), self._joined
        chunk = min(max(16, _MAX_VALUES // 16 // nodes), max(_MIN_CHUNK, _CACHED // nodes))
        integrals = max(1, chunk // joined)
        if underflows:
            result = np.full(self.patterns.series // joined, np.nan)
        else:
            result = self._scaled(hmm, _MAX_VALUES // nodes, integrals * joined)
        underflowed = np.flatnonzero(np.isnan(result))
        for first in range(0, len(underflowed), integrals):
            redo = underflowed[first : first + integrals]
            result[redo] = self._in_log_space(hmm, (redo[:, None] * joined + range(joined)).ravel())
        return _sums(result, self._loci) + _sums(self.patterns.log_scale, self._loci)

    def _scaled(self, hmm: HMM, max_rows: int, chunk: int) -> Floats:
        tables = EmissionTables(self.patterns, max_rows // len(self.patterns.index))
        alpha, stages, last = self.shared_ends.run(hmm, tables, max_rows, chunk)
        parts = []
        for first in range(0, self.patterns.series, chunk):
            series = slice(first, first + chunk)
            emissions = partial(tables.of_series, series)
            beta, log_scale = backward_pass(stages, emissions, last.of_series(series), Scaled())
            if self._joined == 1:
                total = np.einsum("ij,ij->i", beta, alpha.of_series(series))
                parts.append(log_scale + np.log(nan_if_underflowed(total)))
            else:
                parts.append(self._from_shared_start(beta, log_scale, alpha.values[0]))
        return np.concatenate(parts)

    def _from_shared_start(self, beta: Floats, log_scale: Floats, initial: Floats) -> Floats:
        """The log of ∫ Π β dπ. Each factor is rescaled, or their product would underflow."""
        largest = nan_if_underflowed(beta.max(axis=1))
        beta /= largest[:, None]
        total = (beta.reshape(-1, self._joined, beta.shape[1]).prod(axis=1) * initial).sum(axis=1)
        # Rescaling has magnified whatever underflow had taken from each factor.
        least = largest.reshape(-1, self._joined).min(axis=1)
        total = nan_if_underflowed(total * least) / least
        return np.asarray(np.log(total) + _sums(log_scale + np.log(largest), len(total)))

    def _in_log_space(self, hmm: HMM, series: Ints) -> Floats:
        from scipy.special import logsumexp

        emissions = partial(self.patterns.log_emissions, series)
        beta, _ = backward_pass(hmm.stages, emissions, np.zeros((len(series), 1)), LogSpace())
        beta = beta.reshape(-1, self._joined, beta.shape[1]).sum(axis=1)
        with np.errstate(divide="ignore"):
            return np.asarray(logsumexp(beta + hmm.log_initial, axis=1))


def _sums(values: Floats, groups: int) -> Floats:
    """The sums of so many equal groups of consecutive values."""
    return np.asarray(values.reshape(groups, -1).sum(axis=1))
