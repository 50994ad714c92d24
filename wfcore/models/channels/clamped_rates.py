"""A channel's rates over the time of a protocol: from its functions, or from their table.

A model keeps the rates that its functions gave when it was made, even if they read a variable that
changes later, as a lambda in a loop does. So the table is made at once. Only under a long protocol,
where a fit would spend most of its time on a table that it never reads, is it put off; the
functions are then checked against a sample of their first values.
"""

from functools import cached_property

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.models.channels.protocol import Protocol
from wfcore.models.channels.refinement import RatesAt
from wfcore.models.channels.schedule import Schedule
from wfcore.theory.markov import chains

_MANY_EPOCHS = 1000  # the steps and ramps above which the table is made only when it is needed
_SAMPLED = 64  # the voltages at which a change in the rate functions is looked for


class ClampedRates:
    """The rates under one protocol. The functions are left out of a pickle, and the table stays."""

    def __init__(self, ends: Ints, rates_at: RatesAt, protocol: Protocol) -> None:
        self.ends, self.protocol = ends, protocol
        self._rates_at: RatesAt | None = rates_at
        first = protocol._epochs.first
        spread = np.linspace(0, len(first) - 1, min(len(first), _SAMPLED)).astype(np.int64)
        self._sampled = np.append(protocol.holding, first[spread])
        self._sample = forward, backward = rates_at(self._sampled)
        self.at_holding = chains.generator(ends, forward[0], backward[0])
        if len(first) <= _MANY_EPOCHS:
            self.schedule = Schedule(ends, rates_at, protocol)

    @cached_property
    def schedule(self) -> Schedule:
        """The table of the rates."""
        if (rates_at := self._unchanged_functions()) is None:
            raise ValueError(
                "the channel's rate functions have changed since clamp was called; bind the "
                "variables that they read, as in lambda v, k=k: k * v, or call clamp again"
            )
        return Schedule(self.ends, rates_at, self.protocol)

    def over(self, times: Floats, epochs: Ints) -> tuple[Floats, Floats]:
        """Return the forward and the backward rates at times in given epochs: (times, edges)."""
        voltages = self.protocol._epochs.at(epochs, times)
        if (rates_at := self._unchanged_functions()) is not None:
            return rates_at(voltages)
        rates = self.schedule._rates_at(voltages)
        return rates[:, 0], rates[:, 1]

    def _unchanged_functions(self) -> RatesAt | None:
        """Return the rate functions, if they are at hand and still give their first values."""
        rates_at = self._rates_at
        same = rates_at is not None and np.array_equal(rates_at(self._sampled), self._sample)
        return rates_at if same else None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"schedule": self.schedule, "_rates_at": None}
