"""A membrane as plain arrays: what a run holds, and sends to its workers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.models.base import Model, States
from wfcore.models.membrane.injection import Injection
from wfcore.models.membrane.table import RateTable
from wfcore.theory.markov import chains
from wfcore.theory.markov.splitting import SplittingBias


def settled(Q: Floats, initial: Floats | None) -> Floats:
    """A steady state for each matrix. Where any will do: that of `initial`, or of equal shares."""
    equal = np.full(Q.shape[-1], 1 / Q.shape[-1])
    with np.errstate(all="ignore"):  # at thousands of mV the odds of two states may overflow
        return np.nan_to_num(chains.equilibria(Q, equal if initial is None else initial))


class Gating(NamedTuple):
    """The channels of one current."""

    name: str
    rows: slice  # of their counts, among the numbers that a path carries
    edges: slice  # among the edges of all currents
    ends: Ints  # (edges, 2), numbered within the channel
    opens: Ints  # its conducting states, likewise
    initial: Floats | None  # the shares that choose among several steady states


class SpikingModel(Model):
    """A model with a state called "voltage", each of whose recorded events is a spike."""

    plotted_state = "voltage"

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        if not states or "voltage" not in states:
            return {}
        return {"voltage": x[..., states.index("voltage")]}

    def read_events(self, records: Floats) -> dict[str, Floats]:
        return {"spike": records}


@dataclass(eq=False)
class Circuit(SpikingModel):
    """A path carries the voltage, each open fraction, a flag, and the count in each state.

    The flag, in row `armed`, is 1 while a crossing of the threshold would be a spike.
    """

    states: States = field()
    gatings: list[Gating]
    count: Floats  # these three have one for each current
    conductance: Floats
    reversal: Floats
    leak: tuple[float, float]
    capacitance: float
    threshold: float
    rearm: float
    injection: Injection
    table: RateTable
    t_end: float
    time_scale: float  # the largest step that follows the voltage, however slow the channels are
    reach: tuple[float, float]  # the voltage cannot leave it
    usual: tuple[float, float]  # nor would it stay outside this, with many channels

    def __post_init__(self) -> None:
        self.paths, self.breaks = self.injection.paths, self.injection.breaks
        self.precision = self.injection.precision

    @property
    def armed(self) -> int:
        return len(self.states)

    @property
    def width(self) -> int:
        return self.gatings[-1].rows.stop if self.gatings else self.armed + 1

    @property
    def ranges(self) -> Floats:
        return np.array([self.reach] + [(0.0, 1.0)] * len(self.gatings))

    @cached_property
    def edges(self) -> Ints:
        """For each edge: the rows of its source and its target, and its pair in the table."""
        ends = [np.empty((0, 2), np.int64)] + [g.ends + g.rows.start for g in self.gatings]
        return np.column_stack([np.concatenate(ends), self.table.pair])

    @cached_property
    def conducting(self) -> Ints:
        """For each open state: its row, and the number of its current."""
        found = [(g.rows.start + s, k) for k, g in enumerate(self.gatings) for s in g.opens]
        return np.array(found, np.int64).reshape(-1, 2)

    def steady_shares(self, gating: Gating, voltages: Floats) -> Floats:
        """(voltages, states), for a start."""
        Q = chains.generator(gating.ends, *self._rates(gating, voltages))
        shares = chains.equilibria(Q, gating.initial)
        if (unsettled := np.isnan(shares[:, 0])).any():
            raise ValueError(
                f"the channel of {gating.name!r} has no unique steady state to start from at "
                f"voltage {voltages[unsettled][0]:g}; give it initial shares, or another x0"
            )
        return shares

    @cached_property
    def splittings(self) -> dict[str, SplittingBias]:
        """For each current, by name: its channel at the usual voltages."""
        found = {}
        for gating in self.gatings:
            rates = self._rates(gating, np.linspace(*self.usual, 17))
            steady = settled(chains.generator(gating.ends, *rates), gating.initial)
            found[gating.name] = SplittingBias(
                gating.ends, *rates, gating.opens, steady, self.time_scale
            )
        return found

    def _rates(self, gating: Gating, voltages: Floats) -> tuple[Floats, Floats]:
        forward, backward = self.table.at(voltages)
        return forward[:, gating.edges], backward[:, gating.edges]

    def for_paths(self, rows: slice | Ints) -> Self:
        return replace(self, injection=self.injection.for_paths(rows)) if self.paths else self
