"""The log-likelihoods of a block of loci under one hidden Markov model.

The scaled backward pass runs first, on chunks of loci that fit in the cache. Any locus that it
could not follow without underflow is done again in log space.
"""

from functools import partial

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.data.emissions import Emission
from wfcore.inference.data.observations import Arrays
from wfcore.inference.likelihoods.backward import (
    EmissionSite,
    LogSpace,
    Scaled,
    backward_pass,
    nan_if_underflowed,
)
from wfcore.inference.likelihoods.hmm import HMM
from wfcore.inference.likelihoods.patterns import EmissionTables, Patterns
from wfcore.inference.likelihoods.shared_ends import SharedEnds

_CACHED = 2**15  # the values in a chunk of loci, so that it stays in the L2 cache
_MIN_CHUNK = 256  # loci, unless memory forbids it: fewer make the matrix products slow
_MAX_VALUES = 2**22  # in the tables of emissions, and in those of shared ends


class LocusBlock:
    """Some loci, prepared to be evaluated under any number of models. Threads may share it."""

    def __init__(self, emission: Emission, observed: Arrays) -> None:
        self.patterns = Patterns(emission, observed)
        self.shared_ends = SharedEnds(self.patterns)

    def loglikelihood(self, hmm: HMM) -> Floats:
        """The log-likelihood of each locus."""
        widths = [stage.transition.shape[1] for stage in hmm.stages if stage.transition]
        nodes = max([len(hmm.log_initial), *widths])
        chunk = min(max(16, _MAX_VALUES // 16 // nodes), max(_MIN_CHUNK, _CACHED // nodes))
        result = self._scaled(hmm, _MAX_VALUES // nodes, chunk)
        underflowed = np.flatnonzero(np.isnan(result))
        for first in range(0, len(underflowed), chunk):
            loci = underflowed[first : first + chunk]
            result[loci] = self._in_log_space(hmm, loci)
        return result + self.patterns.log_scale

    def _scaled(self, hmm: HMM, max_rows: int, chunk: int) -> Floats:
        tables = EmissionTables(self.patterns, max_rows // len(self.patterns.index))
        alpha, stages, last = self.shared_ends.run(hmm, tables, max_rows, chunk)
        result = np.empty(self.patterns.loci)
        for first in range(0, len(result), chunk):
            loci = slice(first, first + chunk)
            emissions = partial(tables.of_loci, loci)
            beta, log_scale = backward_pass(stages, emissions, last.of_loci(loci), Scaled())
            total = np.einsum("ij,ij->i", beta, alpha.of_loci(loci))
            result[loci] = log_scale + np.log(nan_if_underflowed(total))
        return result

    def _in_log_space(self, hmm: HMM, loci: Ints) -> Floats:
        from scipy.special import logsumexp

        def emissions(site: EmissionSite) -> Floats:
            return self.patterns.log_emissions(site, self.patterns.index[site.time][loci])

        beta, _ = backward_pass(hmm.stages, emissions, np.zeros((len(loci), 1)), LogSpace())
        with np.errstate(divide="ignore"):
            return np.asarray(logsumexp(beta + hmm.log_initial, axis=1))
