"""The structure of a metapopulation: which demes exist when, and the gene flow between them."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Mask, Value
from wfcore._frozen import Frozen
from wfcore.io.demes import Admixture, Migration
from wfcore.models.base import Model, Start, States
from wfcore.models.populations import deme_arguments, demography
from wfcore.models.populations.deme_epochs import FOREVER, DemeEpoch, DemeEpochs
from wfcore.theory.markov import migration


class Structure(Frozen, Model):
    """The part of a `Metapopulation` that the schemes use.

    An epoch of the whole model lasts from one of its `breaks` to the next, from number 0 on.
    Within one, the same demes exist and the migration rates are constant.
    """

    domain = (0.0, 1.0)
    states: States
    _epochs: tuple[tuple[DemeEpoch, ...], ...]  # of each deme
    migrations: tuple[Migration, ...]
    admixtures: tuple[Admixture, ...]
    deme_epochs: DemeEpochs

    def _set_epochs(self, demes: tuple[tuple[DemeEpoch, ...], ...]) -> None:
        """Store the epochs of each deme, and derive the breaks and the number of paths."""
        spans: list[Migration | DemeEpoch] = [*self.migrations, *chain(*demes)]
        times = np.unique(
            [(s.start, s.end) for s in spans] + [(m.time, 0) for m in self.admixtures]
        )
        # Drop the first time, which is 0, and each that equals the one before up to rounding.
        times = times[np.append(False, ~_times.same(times[1:], times[:-1], self.precision))]
        counts = {
            f"deme {name!r}" + (f" from time {epoch.start:g}" if k else ""): epoch.model.paths
            for name, epochs in zip(self.states, demes, strict=True)
            for k, epoch in enumerate(epochs)
        }
        self._set(_epochs=demes, breaks=times[times < math.inf], paths=check.common_length(counts))
        table = DemeEpochs(demes, self.epoch_at)
        self._set(deme_epochs=table, varies=bool(table.growth.any()))

    @property
    def brownian_motions(self) -> int:
        """The number of independent Brownian motions.

        Returns
        -------
        int
            One for each deme.
        """
        return len(self.states)

    def exists(self, t: ArrayLike) -> Mask:
        """Whether each deme exists at a time.

        A deme exists from the instant of its founding to that of its end, both included.

        Parameters
        ----------
        t : float or array_like
            The time, at least 0.

        Returns
        -------
        ndarray of bool
            The shape of `t`, with the demes on a new last axis.
        """
        precision = max(self.precision, _times.precision(t))
        time = _times.snap(check.within("t", t, 0, np.inf), self.breaks, precision)[..., None]
        starts, ends = _times.snap(self._time_spans, self.breaks, self.precision).T
        return np.asarray((starts <= time) & (time <= ends))

    def migration_graph(self, epoch: int) -> migration.MigrationGraph:
        """The demes that exist in an epoch, and the migration among them.

        Parameters
        ----------
        epoch : int
            The number of the epoch, as `epoch_at` gives it.

        Returns
        -------
        MigrationGraph
            The indices of the demes, and each migration's source, destination and rate.
        """
        ends, rate, span = self._migration_table
        now = (span[:, 0] <= epoch) & (epoch < span[:, 1])
        demes = np.flatnonzero(self.deme_epochs.phases(np.array([epoch]))[0] >= 0)
        return migration.MigrationGraph(demes, ends[now, 0], ends[now, 1], rate[now])

    def admixtures_between(self, before: int, after: int) -> Sequence[Admixture]:
        """The admixture pulses and foundings on the way from one epoch to a later one.

        Parameters
        ----------
        before, after : int
            The numbers of the two epochs. Time 0 lies between epochs −1 and 0.

        Returns
        -------
        sequence of Admixture
            The events, in the order in which they act.
        """
        first, last = self._mixing_epochs.searchsorted([before, after], "right")
        return self.admixtures[first:last]

    def after_initial_admixture(self, start: Floats) -> Floats:
        """The initial frequencies after the pulses and foundings at time 0.

        Parameters
        ----------
        start : ndarray
            The frequencies from `checked_start`. A deme that is founded at time 0 inherits from its
            ancestors only where its frequency is NaN.

        Returns
        -------
        ndarray
            The frequencies, with the demes on the last axis.
        """
        for mixing in self.admixtures_between(-1, 0):
            mixed = migration.admixture_operator([mixing], self.width).apply(start)
            start = np.where(np.isnan(start), mixed, start) if mixing.is_founding else mixed
        return start

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats]:
        """Validate the initial state of a run.

        Parameters
        ----------
        x0 : float, array_like or dict
            The initial frequencies: one for all demes, an array with the demes on its last axis, or
            a dict by deme.

        Returns
        -------
        model : Metapopulation
            This model.
        start : ndarray
            The frequencies, as (demes,) or (paths, demes). A deme that does not exist at time 0, or
            that inherits its frequency then, has NaN.

        Raises
        ------
        ValueError
            If `x0` has the wrong shape, an unknown name or a value out of range.
        """
        founded = [mixing.dest for mixing in self.admixtures_between(-1, 0) if mixing.is_founding]
        return self, deme_arguments.checked_start(x0, self.states, self.exists(0), founded)

    def default_end(self, last_save: float) -> float:
        """The end of a run that is given no `t_end`.

        Parameters
        ----------
        last_save : float
            The last save time, or 0 if there is none.

        Returns
        -------
        float
            The `duration` if there is one, and otherwise the larger of 1 and `last_save`.

        Raises
        ------
        ValueError
            If the model comes from a Demes history in which nothing changes, and there is no save
            time.
        """
        return demography.default_end(self, last_save)

    def until(self, t_end: float, start: Floats | None) -> Model:
        """Check that the history reaches the end of a run.

        Parameters
        ----------
        t_end : float
            The end of the run.
        start : ndarray or None
            The initial state, which is not used.

        Returns
        -------
        Metapopulation
            This model.

        Raises
        ------
        ValueError
            If `t_end` lies after the present of a Demes history.
        """
        self._require_in_history("t_end", t_end)
        return self

    def _require_in_history(self, name: str, times: Value) -> None:
        """Refuse times after the present, of which a Demes history says nothing."""
        if self.duration is not None and self.deme_epochs.end.max() < math.inf:
            inside = (times <= self.duration) | _times.same(times, self.duration)
            check.require(name, times, inside, f"at most the duration, {self.duration:.15g}")

    def largest_rates_by_path(self, t_end: float) -> Value:
        """The largest rate of each path in any deme and epoch, migration apart.

        Parameters
        ----------
        t_end : float
            The end of the run.

        Returns
        -------
        ndarray
            One rate for each path, or a single one if the paths have the same parameters.
        """
        rates = self.deme_epochs.tabulate(lambda model: model.largest_rates_by_path(t_end))
        return np.asarray(rates.max(axis=0))

    def for_paths(self, rows: slice | Ints) -> Self:
        """The model of a subset of the paths.

        Parameters
        ----------
        rows : slice or ndarray of int
            The indices of the paths.

        Returns
        -------
        Metapopulation
            The model with each array parameter restricted to those paths.
        """
        if self.paths is None:
            return self
        part = copy.copy(self)
        demes = ([e._replace(model=e.model.for_paths(rows)) for e in own] for own in self._epochs)
        part._set_epochs(tuple(map(tuple, demes)))
        return part

    @cached_property
    def _time_spans(self) -> Floats:
        """The start and the end of each deme, as (demes, 2)."""
        never = (math.inf, -math.inf)
        return np.array([(own[0].start, own[-1].end) if own else never for own in self._epochs])

    @cached_property
    def _mixing_epochs(self) -> Ints:
        """The number of the epoch that begins with each pulse or founding."""
        return self.epoch_at(np.array([mixing.time for mixing in self.admixtures]))

    @cached_property
    def _migration_table(self) -> tuple[Ints, Floats, Ints]:
        """Each migration's (source, dest), its rate, and its (first epoch, end epoch)."""
        table = np.reshape(self.migrations, (-1, len(Migration._fields)))
        span = np.where(table[:, 3:] < np.inf, self.epoch_at(table[:, 3:]), FOREVER)
        return table[:, :2].astype(np.int64), table[:, 2], span
