"""A special case for speed: loci that begin or end with the same observations share that work.

With few times and small samples, a large block has few distinct endings. The backward pass over
the last times then runs once for each ending, and a forward pass over the first times once for
each beginning. Only the stages in between run for every locus.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.likelihoods.backward import EmissionSite, Stage
from wfcore.inference.likelihoods.hmm import HMM
from wfcore.inference.likelihoods.patterns import EmissionTables, Patterns, distinct_rows
from wfcore.theory.diffusion.grid.banded import flushed_exp

_MAX_DISTINCT = 0.6  # sharing pays while at most this fraction of the loci differ
_MAX_TIMES = 32  # from either end: the shared passes do not rescale


class Sequences(NamedTuple):
    """The distinct sequences of observations from one end of the series to some time."""

    row: Ints  # the sequence of each series
    examples: Ints  # a series with each sequence


class SharedValues(NamedTuple):
    """Forward or backward values at the nodes, with a row for each distinct sequence."""

    values: Floats
    row: Ints

    def of_series(self, series: slice | Ints) -> Floats:
        """A new (series, nodes) array."""
        return self.values.take(self.row[series], axis=0)


class SharedEnds:
    """The beginnings and the endings of a block of loci, by their length."""

    def __init__(self, patterns: Patterns, shared_start: bool) -> None:
        """With `shared_start`, replicates are joined at the start, so nothing can run forwards."""
        self._forwards = not shared_start
        self._series, self._times = patterns.series, len(patterns.index)
        self.beginnings = _sequences(patterns, range(self._times // 2 * self._forwards))
        self.endings = _sequences(patterns, range(self._times - 1, self._times // 2, -1))

    def run(
        self, hmm: HMM, tables: EmissionTables, max_rows: int, chunk: int
    ) -> tuple[SharedValues, list[Stage], SharedValues]:
        """The forward values after the beginnings, the stages that are left, and β after those."""

        def is_shared(sequences: Sequences, stage: Stage, time: int) -> bool:
            plain = not stage.within and stage.end is not None and stage.end.time == time
            return plain and len(stages) > 1 and len(sequences.examples) <= max_rows

        def extended(
            shorter: SharedValues,
            sequences: Sequences,
            site: EmissionSite | None,
            step: Callable[[Floats], Floats] | None,
        ) -> SharedValues:
            assert site is not None
            parts = []
            for first in range(0, len(sequences.examples), chunk):
                series = sequences.examples[first : first + chunk]
                values = tables.of_series(series, site)
                values *= shorter.of_series(series)
                parts.append(step(values) if step else values)
            return SharedValues(np.concatenate(parts), sequences.row)

        stages, same = list(hmm.stages), np.zeros(self._series, dtype=np.int64)
        alpha = SharedValues(flushed_exp(hmm.log_initial[None]), same)
        beta = SharedValues(np.ones((1, 1)), same)
        for length, endings in enumerate(self.endings, 1):
            if not (stages and is_shared(endings, stages[-1], self._times - length)):
                break
            transition, site, *_ = stages.pop()
            beta = extended(beta, endings, site, transition.backward if transition else None)
        if self._forwards and stages and stages[0].transition and not stages[0].within:
            alpha = SharedValues(stages[0].transition.forward(alpha.values), same)
            stages[0] = stages[0]._replace(transition=None)
        for time, beginnings in enumerate(self.beginnings):
            if not (stages and is_shared(beginnings, stages[0], time)) or stages[1].within:
                break
            site, transition = stages.pop(0).end, stages[0].transition
            alpha = extended(alpha, beginnings, site, transition.forward if transition else None)
            stages[0] = stages[0]._replace(transition=None)
        return alpha, stages, beta


def _sequences(patterns: Patterns, times: Iterable[int]) -> list[Sequences]:
    found: list[Sequences] = []
    index = np.zeros(patterns.series, dtype=np.int64)
    for time in times:
        index, examples = distinct_rows(index, patterns.index[time])
        if len(examples) > _MAX_DISTINCT * patterns.series or len(found) == _MAX_TIMES:
            break
        found.append(Sequences(index, examples))
    return found
