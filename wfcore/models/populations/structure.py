"""Which demes exist when, and what passes between them."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Mask, Value
from wfcore._frozen import Frozen
from wfcore.io.demes import Migration, Mixing
from wfcore.models.base import Model, Start, States
from wfcore.models.populations import by_deme, descent
from wfcore.models.populations.deme_epochs import FOREVER, DemeEpochs, Phase
from wfcore.theory.markov import migration


class Structure(Frozen, Model):
    """What a scheme asks of a `Metapopulation`. An epoch lasts from one break to the next."""

    domain = (0.0, 1.0)
    states: States
    phases: tuple[tuple[Phase, ...], ...]  # of each deme
    migrations: tuple[Migration, ...]
    mixings: tuple[Mixing, ...]
    deme_epochs: DemeEpochs

    def _take(self, phases: tuple[tuple[Phase, ...], ...]) -> None:
        spans: list[Migration | Phase] = [*self.migrations, *(p for life in phases for p in life)]
        times = np.unique([(s.start, s.end) for s in spans] + [(m.time, 0) for m in self.mixings])
        times = times[np.append(False, ~_times.same(times[1:], times[:-1], self.precision))]
        counts = {
            f"deme {name!r}" + (f" from time {phase.start:g}" if k else ""): phase.model.paths
            for name, life in zip(self.states, phases, strict=True)
            for k, phase in enumerate(life)
        }
        self._set(phases=phases, breaks=times[times < math.inf], paths=check.common_length(counts))
        lives = DemeEpochs(phases, self.epoch_at)
        self._set(deme_epochs=lives, varies=bool(lives.growth.any()))

    @property
    def brownian_motions(self) -> int:
        return len(self.states)

    def exists(self, t: ArrayLike) -> Mask:
        """Whether each deme exists at `t`, with the demes on the last axis.

        It does from the instant at which it is founded to that at which it ends, both included.
        """
        precision = max(self.precision, _times.precision(t))
        time = _times.snap(check.within("t", t, 0, np.inf), self.breaks, precision)[..., None]
        born, ends = _times.snap(self._lifetimes, self.breaks, self.precision).T
        return np.asarray((born <= time) & (time <= ends))

    def routes(self, epoch: int) -> migration.MigrationGraph:
        ends, rate, span = self._migration_table
        now = (span[:, 0] <= epoch) & (epoch < span[:, 1])
        demes = np.flatnonzero(self.deme_epochs.phases(np.array([epoch]))[0] >= 0)
        return migration.MigrationGraph(demes, ends[now, 0], ends[now, 1], rate[now])

    def mixings_between(self, before: int, after: int) -> Sequence[Mixing]:
        """Those on the way from one epoch to a later one. Time 0 comes after epoch −1."""
        first, last = self._mixing_epochs.searchsorted([before, after], "right")
        return self.mixings[first:last]

    def founded(self, start: Floats) -> Floats:
        """A checked start, after the pulses and foundings at time 0. A given value stands."""
        for mixing in self.mixings_between(-1, 0):
            mixed = migration.composed_mixings([mixing], self.width).apply(start)
            start = np.where(np.isnan(start), mixed, start) if mixing.founds else mixed
        return start

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats]:
        """It is NaN for a deme that is yet to be founded, if only at time 0."""
        founded = [mixing.dest for mixing in self.mixings_between(-1, 0) if mixing.founds]
        return self, by_deme.checked_start(x0, self.states, self.exists(0), founded)

    def default_end(self, last_save: float) -> float:
        return descent.default_end(self, last_save)

    def until(self, t_end: float, start: Floats | None) -> Model:
        self._require_known("t_end", t_end)
        return self

    def _require_known(self, name: str, times: Value) -> None:
        """A Demes history ends at the present, and says nothing of what follows."""
        if self.duration is not None and self.deme_epochs.end.max() < math.inf:
            known = (times <= self.duration) | _times.same(times, self.duration)
            check.require(name, times, known, f"at most the duration, {self.duration:.15g}")

    def largest_rates_by_path(self, t_end: float) -> Value:
        return np.asarray(
            self.deme_epochs.column(lambda model: model.largest_rates_by_path(t_end)).max(axis=0)
        )

    def for_paths(self, rows: slice | Ints) -> Self:
        if self.paths is None:
            return self
        part = copy.copy(self)
        part._take(
            tuple(
                tuple(phase._replace(model=phase.model.for_paths(rows)) for phase in life)
                for life in self.phases
            )
        )
        return part

    @cached_property
    def _lifetimes(self) -> Floats:
        never = (math.inf, -math.inf)
        return np.array([(life[0].start, life[-1].end) if life else never for life in self.phases])

    @cached_property
    def _mixing_epochs(self) -> Ints:
        return self.epoch_at(np.array([mixing.time for mixing in self.mixings]))

    @cached_property
    def _migration_table(self) -> tuple[Ints, Floats, Ints]:
        table = np.reshape(self.migrations, (-1, len(Migration._fields)))
        span = np.where(table[:, 3:] < np.inf, self.epoch_at(table[:, 3:]), FOREVER)
        return table[:, :2].astype(np.int64), table[:, 2], span
