"""A channel's rates over the time of its inputs: from its functions, or from their table.

A model keeps the rates that its functions gave when it was made, even if they read a variable that
changes later, as a lambda in a loop does. So the table is made at once, and the functions serve
only while they still give a sample of their first values.
"""

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.models.channels.inputs import Inputs, JointRates, along_one
from wfcore.models.channels.joint_schedule import JointSchedule
from wfcore.models.channels.schedule import Schedule
from wfcore.theory.markov import chains

_SAMPLED = 64  # the epochs in which a change in the rate functions is looked for


class ClampedRates:
    """The rates under some inputs. The functions are left out of a pickle, and the table stays."""

    def __init__(self, ends: Ints, rates_at: JointRates, inputs: Inputs) -> None:
        self.ends, self.inputs = ends, inputs
        self._rates_at: JointRates | None = rates_at
        count = len(inputs.starts)
        spread = np.linspace(0, count - 1, min(count, _SAMPLED)).astype(np.int64)
        self._sampled = [
            np.concatenate([[protocol.holding], own.first[spread], own.last[spread]])
            for protocol, own in zip(inputs.protocols, inputs.epochs, strict=True)
        ]
        self._sample = forward, backward = rates_at(*self._sampled)
        self.at_holding = chains.generator(ends, forward[0], backward[0])
        self.schedule = self._tabulate(rates_at)

    @property
    def size(self) -> int:
        """The bytes of the table."""
        arrays = (v for v in vars(self.schedule).values() if isinstance(v, np.ndarray))
        return sum(array.nbytes for array in arrays)

    def _tabulate(self, rates_at: JointRates) -> Schedule:
        """Tabulate the rates by the one input that changes, or by time if several do."""
        inputs, index = self.inputs, self.inputs.only_moving
        if index is None:
            return JointSchedule(self.ends, rates_at, inputs)
        held = [float(own.first[0]) for own in inputs.epochs]
        return Schedule(self.ends, along_one(rates_at, index, held), inputs.protocols[index])

    def over(self, times: Floats, epochs: Ints) -> tuple[Floats, Floats]:
        """Return the forward and the backward rates at times in given epochs: (times, edges)."""
        if (rates_at := self._unchanged_functions()) is not None:
            return rates_at(*self.inputs.at(epochs, times))
        return self.schedule.rates(times, epochs)

    def _unchanged_functions(self) -> JointRates | None:
        """Return the rate functions, if they are at hand and still give their first values."""
        rates_at = self._rates_at
        same = rates_at is not None and np.array_equal(rates_at(*self._sampled), self._sample)
        return rates_at if same else None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_rates_at": None}
