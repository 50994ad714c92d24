"""Markov channels under a voltage protocol, and the diffusion that approximates them."""

import copy
import typing
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Mask, Value
from wfcore._frozen import Frozen
from wfcore.models.base import Model, Proportions, Rates, Start, States
from wfcore.models.channels.clamped_rates import ClampedRates
from wfcore.models.channels.inputs import refined_inputs
from wfcore.models.channels.propagation import in_any_order
from wfcore.models.channels.protocol import Protocol
from wfcore.models.channels.schedule import Schedule
from wfcore.models.graph import Edge, MultiState
from wfcore.models.topology import on_simplex
from wfcore.theory.markov import chains

MAX_CHANNELS = 10**15  # the largest count that doubles carry exactly, also as a fraction


class Kinetics(typing.Protocol):
    """The members of a `Channel` that models read."""

    states: States
    count: int
    conducting: States
    conductances: Floats
    initial: Floats | None
    inputs: tuple[str, ...]
    edge_ends: Ints

    def rates_at(
        self, voltages: Floats, inputs: Mapping[str, ArrayLike] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the forward and the backward rates, each (voltages, edges)."""


class ClampedChannel(Frozen, Proportions):
    """A population of channels under a voltage protocol, as `Channel.clamp` returns it.

    The rates are kept as tables, so the model pickles even if the rate functions do not.

    Parameters
    ----------
    channel : Channel
        The channels.
    protocol : Protocol
        The voltage over time.
    start : (states,) array, optional
        The occupancy at time 0. By default the steady state at the holding voltage.
    inputs : sequence of Protocol
        The channel's other inputs over time, in order.

    Attributes
    ----------
    states : tuple
        The names of the channel's states.
    count : int
        The number of channels, N.
    conducting : tuple
        The open states.
    conductances : (states,) array
        The relative conductance of each state.
    paths : int or None
        The number of paths, if each has its own protocol. `steady_state`, `occupancy` and
        `open_probability` then have a first axis of paths.

    Notes
    -----
    The scheme "chain" moves whole channels. The others step a diffusion. Let m(t) be the mean
    occupancy; an edge from state i to state j, with rates f and r, then gets the noise::

        c²(t) = (f mᵢ + r mⱼ) / ((N − 1) mᵢ mⱼ)

    From a multinomial start, the mean and the covariance are those of N Markov channels.
    """

    _fields: ClassVar[tuple[str, ...]] = (
        "states",
        "count",
        "conductances",
        "_protocols",
        "edge_ends",
        "_table",
        "_start",
    )
    states: States
    count: int
    conducting: States
    conductances: Floats
    _names: tuple[str, ...]
    _clamped_rates: ClampedRates
    _stream = 0  # numbers the random starts, where those of other paths are drawn otherwise
    _start: Floats | None
    varies = True

    def __init__(
        self,
        channel: Kinetics,
        protocol: Protocol,
        start: Floats | None = None,
        inputs: Sequence[Protocol] = (),
    ) -> None:
        rates_at = partial(_rates_in_order, channel)
        joint = refined_inputs(rates_at, [protocol, *inputs])
        rates = ClampedRates(channel.edge_ends, rates_at, joint)
        if start is None:
            start = chains.stationary_distribution(rates.at_holding, channel.initial)
        self._set(
            states=channel.states,
            count=channel.count,
            conducting=channel.conducting,
            conductances=channel.conductances,
            edge_ends=channel.edge_ends,
            duration=joint.duration,
            precision=joint.precision,
            breaks=joint.starts[1:],
            _names=channel.inputs,
            _clamped_rates=rates,
            _start=start,
        )

    def __repr__(self) -> str:
        others = "".join(f", {name} {protocol!r}" for name, protocol in self.inputs.items())
        return f"<{self.count} channels with states {self.states} under {self.protocol!r}{others}>"

    @property
    def _rates(self) -> ClampedRates:
        return self._clamped_rates

    @property
    def _protocols(self) -> tuple[Protocol, ...]:
        return self._rates.inputs.protocols

    @property
    def protocol(self) -> Protocol:
        """The voltage over time."""
        return self._protocols[0]

    @property
    def inputs(self) -> dict[str, Protocol]:
        """The channel's other inputs over time, by name."""
        return dict(zip(self._names, self._protocols[1:], strict=True))

    @property
    def members(self) -> tuple["ClampedChannel", ...]:
        """The model of each path, if each has its own protocol; otherwise only this model."""
        return (self,)

    def _groups(self) -> Iterator[tuple["ClampedChannel", Ints]]:
        """Yield each distinct member, and the indices at which it stands in `members`."""
        yield self, np.zeros(1, np.int64)

    @property
    def schedule(self) -> Schedule:
        """The table of the rates, from which the schemes take their transition matrices."""
        return self._rates.schedule

    @property
    def _table(self) -> Floats:
        return self.schedule.table

    @property
    def constant_epochs(self) -> Mask:
        """Whether the rates are constant in each epoch: before the first break, and after each."""
        return ~self._rates.inputs.sloped

    def rates_over(self, times: Floats, epochs: Ints | None = None) -> tuple[Floats, Floats]:
        """Evaluate the rates of all transitions over time.

        Parameters
        ----------
        times : (times,) array
            The times.
        epochs : (times,) int array, optional
            The epoch of each time, which decides the side of a jump. By default the later side.

        Returns
        -------
        forward : (times, transitions) array
            The rate from each transition's source to its target.
        backward : (times, transitions) array
            The rate in the other direction.
        """
        if epochs is None:
            times = np.atleast_1d(check.within("times", times, 0, np.inf))
            epochs = self.epoch_at(self._rates.inputs.covered("times", times, self.precision))
        return self._rates.over(times, epochs)

    def steady_state(self) -> Floats:
        """Return the occupancy at time 0.

        Returns
        -------
        (states,) array
            The steady state at the holding voltage, unless `Channel.clamp` was given a start.

        Raises
        ------
        ValueError
            If there are several steady states, and no start was given.
        """
        if self._start is None:
            raise ValueError(
                "the channel has no unique steady state at the holding voltage "
                f"{self.protocol.holding:g}; give the occupancy as clamp(protocol, start=...), "
                "or give x0"
            )
        return self._start.copy()

    def occupancy(self, t: ArrayLike, x0: Start | None = None) -> Floats:
        """Compute the exact mean fraction of the channels that is in each state.

        Parameters
        ----------
        t : float or array
            The times.
        x0 : array or dict, optional
            The occupancy at time 0, or one for each path. By default that of `steady_state`.

        Returns
        -------
        array
            The occupancies, with an axis of paths if `x0` has one, the axes of `t`, and an axis of
            states.
        """
        if x0 is not None:
            start = on_simplex(x0, self.states)
            if start.ndim == 1:
                return self._started_at(start).occupancy(t)
            from_each = [self._started_at(state).occupancy(t) for state in np.eye(self.width)]
            return np.tensordot(start, from_each, axes=1).clip(0, 1)
        precision, schedule = max(self.precision, _times.precision(t)), self.schedule
        times = self._rates.inputs.covered("t", check.within("t", t, 0, np.inf), precision)
        result = np.empty((times.size, len(self.states)))
        for places, occupancy in in_any_order(schedule, self.steady_state(), times, precision):
            result[places] = occupancy
        # Rounding adds up over the pieces, and may carry a full state just past 1.
        return result.clip(0, 1, out=result).reshape(*times.shape, len(self.states))

    def open_probability(self, t: ArrayLike, x0: Start | None = None) -> Floats:
        """Compute the exact probability p that a channel is open.

        It is the mean of the open fraction, whose variance without `x0` is p (1 − p)/count. With
        conductance levels, every open state counts in full here, and the mean of the open fraction
        is ``occupancy(t) @ conductances``.

        Parameters
        ----------
        t : float or array
            The times.
        x0 : array or dict, optional
            The occupancy at time 0, or one for each path. By default that of `steady_state`.

        Returns
        -------
        array
            The probabilities, with an axis of paths if `x0` has one, and the axes of `t`.
        """
        occupancy = self.occupancy(t, x0)
        total = np.asarray(sum(occupancy[..., self.states.index(name)] for name in self.conducting))
        np.minimum(total, 1, out=total)  # a sum of open states may round past 1
        return total

    def until(self, t_end: float, start: Floats | None) -> Model:
        self._rates.inputs.covered("t_end", np.array(t_end), self.precision)
        return self

    def at(self, t: float) -> MultiState:
        f, k2, c = (values.ravel() for values in self.edge_rates(np.array([t]))[:3])
        ends = [(self.states[i], self.states[j]) for i, j in self.edge_ends]
        edges = (Edge(*pair, *rates) for pair, *rates in zip(ends, f, k2 - f, c, strict=True))
        return MultiState(edges, states=self.states)

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        known = self._input_values(t)
        if states and set(self.conducting) <= set(states):
            known["open_fraction"] = self._open_fraction(x, states)
        return known

    def _input_values(self, t: Floats) -> dict[str, Floats]:
        protocols = {"voltage": self.protocol} | self.inputs
        return {name: protocol.voltage(t) for name, protocol in protocols.items()}

    def edge_rates(self, times: Floats) -> Rates:
        if self.count < 2:
            raise ValueError(
                "count must be at least 2 for a diffusion; one channel takes scheme='chain'"
            )
        f, r = self.schedule.rates(times)
        # An empty state needs infinite noise; any that saturates the edge's variance will do.
        m = np.maximum(self._occupancy_by_piece(times), 1e-100)
        source, target = self.edge_ends.T
        squared = (f / m[:, target] + r / m[:, source]) / (self.count - 1)
        return Rates(f[..., None], (f + r)[..., None], np.sqrt(squared)[..., None])

    def largest_rate(self, times: Floats) -> Value:
        # From the rates alone: a rare state's noise is huge, but needs no small step.
        return self.schedule.largest_rates[self.epoch_at(times)]

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        if x0 is None:
            self.steady_state()
            return self, None
        start = on_simplex(x0, self.states)
        return self._started_at(start), start

    def starts_differ(self, start: Floats) -> bool:
        """Test whether starts differ too much to be draws from one multinomial distribution.

        Parameters
        ----------
        start : (states,) or (paths, states) array
            The starts.

        Returns
        -------
        bool
            True if the diffusion, whose noise follows from their mean, would be biased.
        """
        rows = np.atleast_2d(start)
        mean = rows.mean(axis=0)
        # Multinomial draws have a total variance of Σ m (1 − m)/count. Allow five times that,
        # 1% of the largest possible variance, and rounding.
        return bool(rows.var(axis=0).sum() > (0.01 + 5 / self.count) * (mean @ (1 - mean)) + 1e-24)

    def draw_start(self, rng: "np.random.Generator", paths: int) -> Floats:
        if self._stream:
            rng = np.random.default_rng([self._stream, *rng.integers(2**63, size=2)])
        return rng.multinomial(self.count, self.steady_state(), size=paths) / self.count

    def _started_at(self, start: Floats) -> Self:
        """Return a copy whose occupancy at time 0 is the mean of `start` over the paths."""
        model = copy.copy(self)
        model.__dict__.pop("_occupancy_at_starts", None)
        model._set(_start=np.atleast_2d(start).mean(axis=0))
        return model

    def _open_fraction(self, x: Floats, states: States) -> Floats:
        levels = dict(zip(self.states, self.conductances, strict=True))
        return np.asarray(sum(levels[s] * x[..., states.index(s)] for s in self.conducting))

    def _occupancy_by_piece(self, times: Floats) -> Floats:
        """Return the occupancy at each time, from that at the start of its piece.

        Unlike in `occupancy`, no bit depends on the other times, so seeded paths do not either.
        """
        schedule = self.schedule
        times = self._rates.inputs.covered("t", check.within("t", times, 0, np.inf), self.precision)
        times = _times.snap(times, schedule.epochs, self.precision)
        result = np.empty((times.size, len(self.states)))
        for part in schedule.chunks(times.size):
            # On a ramp, start one piece earlier, to leave room for the substeps before the time.
            piece = (schedule.piece_at(times[part]) - schedule.has_ramps).clip(0)
            transition = schedule.transition_matrices(schedule.starts[piece], times[part])
            result[part] = (self._occupancy_at_starts[piece, None] @ transition)[:, 0]
        return result.clip(0, 1, out=result)

    @cached_property
    def _occupancy_at_starts(self) -> Floats:
        return self.schedule.occupancy_at_starts(self.steady_state())


def _rates_in_order(channel: Kinetics, voltages: Floats, *others: Floats) -> tuple[Floats, Floats]:
    return channel.rates_at(voltages, dict(zip(channel.inputs, others, strict=True)))
