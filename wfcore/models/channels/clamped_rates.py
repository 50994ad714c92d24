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

_SAMPLED = 64  # the epochs or voltages at which a change in the rate functions is looked for


def _spread(count: int) -> Ints:
    return np.arange(0, count, -(-count // _SAMPLED))


class ClampedRates:
    """The rates under some inputs. The functions are left out of a pickle, and the table stays."""

    def __init__(self, ends: Ints, rates_at: JointRates, inputs: Inputs) -> None:
        self.ends, self.inputs = ends, inputs
        self._rates_at: JointRates | None = rates_at
        self.schedule = self._tabulate(rates_at)
        self._sampled, self._sample = self._first_values(rates_at)
        self.at_holding = chains.generator(ends, self._sample[0][0], self._sample[1][0])

    def _first_values(self, rates_at: JointRates) -> tuple[list[Floats], tuple[Floats, Floats]]:
        """Return some values of the inputs, the first of them at holding, and the rates there."""
        inputs = self.inputs
        if len(inputs.protocols) == 1:  # the table has them
            nodes, holding = self.schedule._voltages, inputs.protocols[0].holding
            rows = np.append(np.searchsorted(nodes, holding), _spread(len(nodes)))
            return [nodes[rows]], (self.schedule.table[rows, 0], self.schedule.table[rows, 1])
        epochs = _spread(len(inputs.starts))
        sampled = [
            np.concatenate([[protocol.holding], own.first[epochs], own.last[epochs]])
            for protocol, own in zip(inputs.protocols, inputs.epochs, strict=True)
        ]
        return sampled, rates_at(*sampled)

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
        same = rates_at is not None and np.allclose(
            rates_at(*self._sampled), self._sample, 1e-12, 0
        )
        return rates_at if same else None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_rates_at": None}
