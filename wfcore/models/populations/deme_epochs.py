"""The epochs of all demes in one table, so that no lookup loops over the demes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore._limits import require_memory
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion import growth
from wfcore.theory.diffusion.parameters import Rates

FOREVER = 2**31  # an epoch number beyond all others, for what never ends
_TINY = 1e-300  # stands for the length of an epoch that has none, to avoid 0/0


class DemeEpoch(NamedTuple):
    """An epoch of one deme. The size is the model's at the start, and may then grow or shrink."""

    start: float
    end: float
    model: WrightFisher
    growth: float = 0.0  # log(end size / start size)
    linear: bool = False  # otherwise the growth is exponential


class DemeEpochs:
    """A table with a row for each `DemeEpoch`, deme after deme.

    The whole model has epochs too, numbered by `epoch_at`, and a new one begins whenever anything
    changes in any deme. A row spans those from `first_epoch` up to `end_epoch`. An argument `rows`
    holds indices into the table, as (times, demes), with −1 for a deme that does not exist.
    """

    def __init__(
        self, demes: Sequence[Sequence[DemeEpoch]], epoch_at: Callable[[Value], Ints]
    ) -> None:
        start, end, self.models, rise, linear = zip(*chain(*demes), strict=True)
        self.start, self.end, self.growth, self.linear = map(np.array, (start, end, rise, linear))
        self.width = len(demes)
        self.deme = np.repeat(np.arange(self.width), [len(epochs) for epochs in demes])
        self.first_epoch = epoch_at(self.start)
        self.end_epoch = np.where(self.end < np.inf, epoch_at(self.end), FOREVER)

    def phases(self, epochs: Ints) -> Ints:
        """The row of each deme in these epochs of the whole model, as (epochs, demes)."""
        what = f"the table of {self.width:,} demes at {len(epochs):,} times"
        require_memory(48 * self.width * len(epochs), what, "give fewer epochs or times in save_at")
        demes, epochs = np.arange(self.width), epochs[:, None]
        # The rows are sorted by (deme, first epoch), so one binary search serves all demes.
        keys = (self.deme << 32) + self.first_epoch
        rows = keys.searchsorted((demes << 32) + epochs, "right") - 1
        return np.where((self.deme[rows] == demes) & (epochs < self.end_epoch[rows]), rows, -1)

    @property
    def max_coexisting(self) -> int:
        """The largest number of demes that exist at one time, and at least 1."""
        begun = np.sort(self.first_epoch).searchsorted(self.first_epoch, "right")
        ended = np.sort(self.end_epoch).searchsorted(self.first_epoch, "right")
        return max(int((begun - ended).max()), 1)

    def tabulate(self, value: Callable[[WrightFisher], Value]) -> Floats:
        """A function's value for the model of each row, as (rows, 1 or paths)."""
        values = [value(model) for model in self.models]
        if not any(isinstance(entry, np.ndarray) and entry.ndim for entry in values):  # fast path
            return np.array(values, dtype=float)[:, None]
        paths = max(map(np.size, values))
        what = f"the parameters of {self.width:,} demes on {paths:,} paths"
        require_memory(16 * len(values) * paths, what, "give fewer paths at a time")
        table = np.empty((len(values), paths))
        for row, entry in zip(table, values, strict=True):
            row[:] = entry
        return table

    @cached_property
    def initial_rates(self) -> Rates:
        """The parameters at the start of each row's epoch, as (rows, 1 or paths)."""
        return Rates(*(self.tabulate(attrgetter(name)) for name in Rates._fields))

    def _elapsed(self, rows: Ints, times: Floats) -> Floats:
        """The fraction of each deme's epoch that has elapsed at each time."""
        start = self.start[rows]
        length = np.maximum(self.end[rows] - start, _TINY)
        return np.asarray((times[:, None] - start).clip(0, length) / length)

    def size(self, rows: Ints, times: Floats) -> Floats:
        """Each deme's size at each time, relative to that at the start of its epoch."""
        return growth.size(self.growth[rows], self.linear[rows], self._elapsed(rows, times))

    def speed(self, rows: Ints, times: Floats) -> Floats:
        """The absolute rate of change of the log of each deme's size, at each time."""
        speed = growth.speed(self.growth[rows], self.linear[rows], self._elapsed(rows, times))
        return np.asarray(speed / np.maximum(self.end - self.start, _TINY)[rows])

    def extreme_rates(self, t_end: float) -> Rates:
        """The first and last parameters of each row that a run reaches: (rows, 2, 1 or paths)."""
        reached = np.flatnonzero((self.start < t_end) & (self.start < self.end))
        last = self.size(reached[None], np.array([t_end]))[0]
        rates = Rates(*(values[reached, None] for values in self.initial_rates))
        return rates._replace(k3=rates.k3 / np.sqrt(np.c_[np.ones_like(last), last])[..., None])

    def rates(self, rows: Ints, begin: Floats, end: Floats) -> Rates:
        """The constant parameters that stand for each interval, as (times, demes, 1 or paths).

        A changing size is replaced by its harmonic mean, which gives the same genetic drift.
        """
        rates = Rates(*(values[rows] for values in self.initial_rates))
        if not self.growth.any():  # fast path: every relative size is 1
            return rates
        fractions = self._elapsed(rows, begin), self._elapsed(rows, end)
        size = growth.harmonic_mean(self.growth[rows], self.linear[rows], *fractions)
        return rates._replace(k3=rates.k3 / np.sqrt(size)[..., None])
