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

_BIAS_VOLTAGES = 17  # the number of voltages at which the error of a step is estimated
# A fall this fraction of the way from `threshold` to `rearm` is more than jitter about the
# threshold: 10 mV with the default levels.
_DIP = 0.25


def any_steady_state(Q: Floats, initial: Floats | None) -> Floats:
    """Return a steady state of each generator matrix, even where there are several.

    It is the one reached from `initial`, or else from equal occupancies.
    """
    equal = np.full(Q.shape[-1], 1 / Q.shape[-1])
    with np.errstate(all="ignore"):  # at thousands of mV the odds of two states may overflow
        return np.nan_to_num(
            chains.stationary_distributions(Q, equal if initial is None else initial)
        )


class ChannelLayout(NamedTuple):
    """The place of one current's channels in the arrays of a `Circuit`."""

    name: str
    rows: slice  # of their counts, among the numbers that a path carries
    edges: slice  # among the edges of all currents
    ends: Ints  # (edges, 2), numbered within the channel
    open_states: Ints  # the conducting states, numbered within the channel
    initial: Floats | None  # the occupancy that selects among several steady states


class SpikingModel(Model):
    """A model with a state called "voltage", whose recorded events are spikes.

    A missed spike, which is a crossing of the threshold after a dip that did not reach `rearm`, is
    recorded with an infinite time.
    """

    plotted_state = "voltage"

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        if not states or "voltage" not in states:
            return {}
        return {"voltage": x[..., states.index("voltage")]}

    def read_events(self, records: Floats) -> dict[str, Floats]:
        return {"spike": records[np.isfinite(records[:, 1])]}


@dataclass(eq=False)
class Circuit(SpikingModel):
    """A `Membrane` prepared for one run. The kernel reads its attributes by name.

    A path carries the voltage, each current's open fraction, a flag, and the number of channels in
    each state. The flag, in row `armed`, is 1 while a crossing of the threshold would be a spike,
    0.5 while it would be a missed spike, and else 0.
    """

    states: States = field()
    layouts: list[ChannelLayout]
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
    voltage_range: tuple[float, float]  # bounds that the voltage cannot leave
    typical_range: tuple[float, float]  # where the currents could hold it, with many channels

    def __post_init__(self) -> None:
        self.paths, self.breaks = self.injection.paths, self.injection.breaks
        self.precision = self.injection.precision

    @property
    def armed(self) -> int:
        """The row of the flag that says whether the path can spike."""
        return len(self.states)

    @property
    def dip(self) -> float:
        """The voltage to fall below before a crossing that is no spike counts as a missed one."""
        return self.threshold - _DIP * (self.threshold - self.rearm)

    @property
    def width(self) -> int:
        return self.layouts[-1].rows.stop if self.layouts else self.armed + 1

    @property
    def ranges(self) -> Floats:
        return np.array([self.voltage_range] + [(0.0, 1.0)] * len(self.layouts))

    @cached_property
    def edges(self) -> Ints:
        """The rows of each edge's source and target, and its pair in the table: (edges, 3)."""
        ends = [np.empty((0, 2), np.int64)] + [g.ends + g.rows.start for g in self.layouts]
        return np.column_stack([np.concatenate(ends), self.table.pair])

    @cached_property
    def conducting(self) -> Ints:
        """The row of each open state, and the index of its current: (open states, 2)."""
        found = [(g.rows.start + s, k) for k, g in enumerate(self.layouts) for s in g.open_states]
        return np.array(found, np.int64).reshape(-1, 2)

    def steady_occupancy(self, gating: ChannelLayout, voltages: Floats) -> Floats:
        """Return the steady occupancy to start from, (voltages, states), which must be unique."""
        Q = chains.generator(gating.ends, *self._rates(gating, voltages))
        occupancy = chains.stationary_distributions(Q, gating.initial)
        if (ambiguous := np.isnan(occupancy[:, 0])).any():
            raise ValueError(
                f"the channel of {gating.name!r} has no unique steady state to start from at "
                f"voltage {voltages[ambiguous][0]:g}; give the Channel initial=, or another x0"
            )
        return occupancy

    @cached_property
    def splitting_biases(self) -> dict[str, SplittingBias]:
        """The error of stepping edge by edge at typical voltages, for each current by name."""
        return {gating.name: self._splitting(gating) for gating in self.layouts}

    def _splitting(self, gating: ChannelLayout) -> SplittingBias:
        rates = self._rates(gating, np.linspace(*self.typical_range, _BIAS_VOLTAGES))
        steady = any_steady_state(chains.generator(gating.ends, *rates), gating.initial)
        return SplittingBias(gating.ends, *rates, gating.open_states, steady, self.time_scale)

    def _rates(self, gating: ChannelLayout, voltages: Floats) -> tuple[Floats, Floats]:
        forward, backward = self.table.at(voltages)
        return forward[:, gating.edges], backward[:, gating.edges]

    def for_paths(self, rows: slice | Ints) -> Self:
        return replace(self, injection=self.injection.for_paths(rows)) if self.paths else self
