"""The epochs of all demes in one table, so that no lookup loops over the demes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion import growth
from wfcore.theory.diffusion.parameters import Rates

FOREVER = 2**31  # the epoch at which a phase without an end ends


class Phase(NamedTuple):
    """A stretch of one deme's life. Its size is the model's at first, and then grows."""

    start: float
    end: float
    model: WrightFisher
    growth: float = 0.0  # as in `wfcore.theory.diffusion.growth`
    linear: bool = False


class DemeEpochs:
    """Phases are known by their row in the table, and −1 stands for a deme that does not exist."""

    def __init__(self, demes: Sequence[Sequence[Phase]], epoch_at: Callable[[Value], Ints]) -> None:
        start, end, self.models, rise, linear = zip(
            *(p for life in demes for p in life), strict=True
        )
        self.start, self.end, self.growth, self.linear = map(np.array, (start, end, rise, linear))
        self.width = len(demes)
        self.deme = np.repeat(np.arange(self.width), [len(life) for life in demes])
        self.first_epoch = epoch_at(self.start)
        self.end_epoch = np.where(self.end < np.inf, epoch_at(self.end), FOREVER)

    def phases(self, epochs: Ints) -> Ints:
        """(epochs, demes): the phase of each deme in these epochs of the whole model."""
        demes, epochs = np.arange(self.width), epochs[:, None]
        keys = (self.deme << 32) + self.first_epoch
        rows = keys.searchsorted((demes << 32) + epochs, "right") - 1
        return np.where((self.deme[rows] == demes) & (epochs < self.end_epoch[rows]), rows, -1)

    @property
    def most_at_once(self) -> int:
        begun = np.sort(self.first_epoch).searchsorted(self.first_epoch, "right")
        ended = np.sort(self.end_epoch).searchsorted(self.first_epoch, "right")
        return max(int((begun - ended).max()), 1)

    def column(self, value: Callable[[WrightFisher], Value]) -> Floats:
        """(phases, 1 or paths): something that each model has."""
        values = [value(model) for model in self.models]
        table = np.empty((len(values), max(map(np.size, values))))
        for row, entry in zip(table, values, strict=True):
            row[:] = entry
        return table

    @cached_property
    def first_rates(self) -> Rates:
        return Rates(*(self.column(attrgetter(name)) for name in Rates._fields))

    def place(self, phases: Ints, times: Floats) -> Floats:
        """How far through its phase each deme is at the times, which are on the first axis."""
        start = self.start[phases]
        length = np.maximum(self.end[phases] - start, 1e-300)
        return np.asarray((times[:, None] - start).clip(0, length) / length)

    def size(self, phases: Ints, times: Floats) -> Floats:
        """Relative to the size at the start of the phase."""
        return growth.size(self.growth[phases], self.linear[phases], self.place(phases, times))

    def speed(self, phases: Ints, times: Floats) -> Floats:
        """How fast the log of the size changes."""
        speed = growth.speed(self.growth[phases], self.linear[phases], self.place(phases, times))
        return np.asarray(speed / np.maximum(self.end - self.start, 1e-300)[phases])

    def extremes(self, t_end: float) -> Rates:
        """(phases, 2, 1 or paths): the first and the last rates of those that a run meets."""
        met = np.flatnonzero((self.start < t_end) & (self.start < self.end))
        last = self.size(met[None], np.array([t_end]))[0]
        rates = Rates(*(values[met, None] for values in self.first_rates))
        return rates._replace(k3=rates.k3 / np.sqrt(np.c_[np.ones_like(last), last])[..., None])

    def rates(self, phases: Ints, begin: Floats, end: Floats) -> Rates:
        """(times, demes, 1 or paths): the constant rates that stand for those between two times."""
        rates = Rates(*(values[phases] for values in self.first_rates))
        if not self.growth.any():
            return rates
        places = self.place(phases, begin), self.place(phases, end)
        size = growth.harmonic_mean(self.growth[phases], self.linear[phases], *places)
        return rates._replace(k3=rates.k3 / np.sqrt(size)[..., None])
