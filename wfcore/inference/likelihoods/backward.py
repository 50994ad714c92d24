"""One stage of the backward pass, in plain chances and in logarithms.

Values are (loci, nodes): the chance of the later samples, relative to their best frequencies.
"""

import math

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.likelihoods.hmm import NEVER, Look, Stage
from wfcore.inference.likelihoods.patterns import Patterns
from wfcore.theory.diffusion.grid.banded import BandedMatrix, flushed_exp


class Logarithms:
    """They cannot underflow, and are some twenty times slower."""

    def __init__(self, tally: Patterns) -> None:
        self._kinds = tally.kinds

    def before(self, stage: Stage, loci: slice | Ints, values: Floats) -> Floats:
        """The values before the stage, from those after it."""
        if stage.end:
            values = self._times(values, stage.end, loci)
        if stage.step is None:
            return values
        if not stage.within:
            return self._step(stage.step, values)
        values = np.broadcast_to(values, (len(values), stage.step.shape[1]))
        total = self._plus(None, stage.shares[-1], self._step(stage.step, values))
        for (early, late), share in zip(stage.within[::-1], stage.shares[-2::-1], strict=True):
            values, total = self._times(values, late, loci), self._times(total, early, loci)
            total = self._plus(total, share, self._step(stage.step, values))
        return total

    def of(self, look: Look, which: slice | Ints) -> Floats:
        """The values of these kinds of sample."""
        kinds = self._kinds[look.sample]
        logs = kinds.counts[which] @ look.logs - kinds.peak[which, None]
        logs[logs < NEVER / 2] = -np.inf
        return logs

    def _times(self, values: Floats, look: Look, loci: slice | Ints) -> Floats:
        return values + self.of(look, self._kinds[look.sample].of[loci])

    def _step(self, step: BandedMatrix, values: Floats) -> Floats:
        return step.log_backward(np.array(values))

    def _plus(self, total: Floats | None, share: float, values: Floats) -> Floats:
        values += math.log(share) if share > 0 else -np.inf
        return values if total is None else np.logaddexp(total, values)


class Chances(Logarithms):
    """It keeps a table for each look that has no more than `tabled` kinds of sample."""

    def __init__(self, tally: Patterns, tabled: int) -> None:
        super().__init__(tally)
        self._tabled = tabled
        self._tables: dict[int, Floats] = {}

    def of(self, look: Look, which: slice | Ints) -> Floats:
        if (table := self._tables.get(id(look))) is None:
            if len(self._kinds[look.sample].peak) > self._tabled:
                return flushed_exp(super().of(look, which))
            table = self._tables[id(look)] = flushed_exp(super().of(look, slice(None)))
        return table.take(np.asarray(which), axis=0)

    def _times(self, values: Floats, look: Look, loci: slice | Ints) -> Floats:
        product = self.of(look, self._kinds[look.sample].of[loci])
        product *= values
        return product

    def _step(self, step: BandedMatrix, values: Floats) -> Floats:
        return step.backward(values)

    def _plus(self, total: Floats | None, share: float, values: Floats) -> Floats:
        values *= share
        return values if total is None else np.add(values, total, out=values)
