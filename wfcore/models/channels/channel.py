"""Ion channels as Markov models whose rates depend on voltage, and on any other inputs."""

import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _limits
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.io.myokit.channels import Values, find_in_model, gating
from wfcore.io.myokit.comparison import Difference
from wfcore.models.base import States, listed_states
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.channels.family import ClampedFamily
from wfcore.models.channels.inputs import (
    checked_names,
    in_order,
    read_protocols,
    require_parameters,
)
from wfcore.models.channels.limits import MAX_OCCUPANCIES, count_values, require_at_most
from wfcore.models.channels.protocol import Protocol
from wfcore.models.channels.rates import evaluate, evaluate_jointly
from wfcore.models.topology import index_edges, on_simplex, require_state
from wfcore.theory.markov import chains
from wfcore.theory.markov.dwell_times import DwellTimeLaw

Rate = float | Callable[..., Any]
Occupancy = ArrayLike | Mapping[Any, float]
Transition = tuple[Hashable, Hashable, Rate, Rate]  # source, target, forward, backward

_MAX_ENTRIES = 2**20  # of the generator matrices to solve at a time: 8 MB


class Channel(Frozen):
    """A population of independent ion channels of one kind, each a Markov chain.

    Simulate it under a voltage protocol with `clamp`, or as part of a `Membrane`.

    Parameters
    ----------
    transitions : iterable of (source, target, forward, backward)
        Two states, and the rates between them. Each rate is a number or a function of the
        voltage and then of any `inputs`. Where a function is 0/0, its limit is taken.
    count : int
        The number of channels. With 1, each path is a single-channel record.
    conducting : state, iterable of states or dict
        The open states. A dict gives each a conductance from 0 to 1, relative to a fully open
        channel.
    states : iterable, optional
        The order of the states. By default, that of their first mention.
    initial : array or dict, optional
        The occupancy of each state before any voltage is held. It matters only where there are
        several steady states, and selects the one that it relaxes to.
    inputs : list of str, optional
        The names of what the rates depend on beside the voltage, such as a concentration.

    Attributes
    ----------
    conducting : tuple
        The open states: those whose conductance is above 0.
    conductances : (states,) array
        The relative conductance of each state.

    Examples
    --------
    >>> gate = Channel([("C", "O", lambda v: np.exp(v / 20), 1.0)], count=500, conducting="O")
    >>> gate.steady_state(0)
    array([0.5, 0.5])
    >>> binding = [("R", "AR", lambda v, agonist: 1e8 * agonist, 300)]
    >>> receptor = Channel(binding, count=100, conducting="AR", inputs=["agonist"])
    >>> receptor.steady_state(-100, inputs={"agonist": 1e-6})
    array([0.75, 0.25])
    """

    _fields = ("transitions", "count", "conducting", "states", "initial", "conductances", "inputs")
    transitions: tuple[Transition, ...]
    count: int
    conducting: States
    conductances: Floats
    states: States
    initial: Floats | None
    inputs: tuple[str, ...]
    edge_ends: Ints
    _held: tuple[tuple[str, float], ...] = ()
    _differences: tuple[Difference, ...] = ()

    def __init__(
        self,
        transitions: Iterable[Transition],
        *,
        count: int,
        conducting: Hashable | Iterable[Hashable] | Mapping[Any, float],
        states: Iterable[Hashable] | None = None,
        initial: Occupancy | None = None,
        inputs: Iterable[str] = (),
    ) -> None:
        if isinstance(transitions, Iterable):
            transitions = _limits.bounded("transitions", transitions, _limits.MAX_EDGES, "entries")
        try:
            given = [(source, target, f, r) for source, target, f, r in transitions]
        except (TypeError, ValueError):
            raise TypeError(
                "transitions must each be (source, target, forward, backward), "
                f"got {check.shown(transitions)}"
            ) from None
        names, ends = index_edges("transitions", [entry[:2] for entry in given], states)
        _limits.at_most("the channel", len(names), _limits.MAX_DENSE_STATES, "states")
        inputs = checked_names(inputs)
        checked = (
            (a, b, _checked_rate(a, b, f, inputs), _checked_rate(b, a, r, inputs))
            for a, b, f, r in given
        )
        levels = _checked_levels(conducting, names)
        self._set(
            transitions=tuple(checked),
            count=check.whole("count", count),
            conducting=tuple(levels),
            conductances=check.read_only(np.array([levels.get(name, 0.0) for name in names])),
            states=names,
            initial=_checked_occupancy("initial", initial, names),
            inputs=inputs,
            edge_ends=ends,
        )

    @classmethod
    def from_myokit(
        cls,
        linear_model: Any,
        count: int,
        *,
        conducting: Any = None,
        voltage: str | None = None,
        values: Mapping[Any, float] | None = None,
        inputs: Iterable[str] = (),
    ) -> "Channel":
        """Convert one of Myokit's channel models.

        Parameters
        ----------
        linear_model : myokit.lib.markov.LinearModel
            The model. A ``myokit.lib.hh.HHModel``, or a component or a variable of a
            ``myokit.Model``, is also accepted.
        count : int
            The number of channels.
        conducting : str or iterable of str, optional
            The open states. By default, those that the current depends on.
        voltage : str, optional
            The variable that a protocol sets. By default, the membrane potential.
        values : dict, optional
            Variables to hold at other values, such as ``{"ikr.D": 100}``.
        inputs : list of str, optional
            Variables to leave free, such as ``["ikr.D"]``, which `clamp` then takes by these names.

        Returns
        -------
        Channel
            The channel, with a linear model's states in the same order.

        Warns
        -----
        UserWarning
            If the channel differs from the model's own current or derivatives. The warning names
            each variable, and `differences` records them.
        """
        return cls._imported(linear_model, count, conducting, voltage, values, inputs)

    @classmethod
    def from_mmt(
        cls,
        source: str | os.PathLike[str] | Any,
        name: str,
        count: int,
        *,
        conducting: Any = None,
        voltage: str | None = None,
        values: Mapping[Any, float] | None = None,
        inputs: Iterable[str] = (),
    ) -> "Channel":
        """Read one channel of a whole-cell model, with all else held at its initial value.

        Parameters
        ----------
        source : path or myokit.Model
            The model. Times and voltages keep its units.
        name : str
            A component (``"ikr"``), a current (``"ito.Itof"``), a state that is then the open one
            (``"ina.m"``), or a product of gates (``"ina.m^3 * ina.hf"``).
        count : int
            The number of channels.
        conducting : str or iterable of str, optional
            The open states. By default, those that the current depends on.
        voltage : str, optional
            The variable that a protocol sets. By default, the membrane potential.
        values : dict, optional
            Variables to hold at other values, such as ``{"ikr.D": 100}``.
        inputs : list of str, optional
            Variables to leave free, such as ``["ikr.D"]``, which `clamp` then takes by these names.

        Returns
        -------
        Channel
            The channel.

        Warns
        -----
        UserWarning
            If the channel differs from the model's own current or derivatives. The warning names
            each variable, and `differences` records them.
        """
        return cls._imported(
            find_in_model(source, name), count, conducting, voltage, values, inputs
        )

    @classmethod
    def _imported(
        cls,
        part: Any,
        count: int,
        conducting: Any,
        voltage: Any,
        values: Values,
        inputs: Iterable[str],
    ) -> "Channel":
        """Read a part of a Myokit model, and warn of its differences at the user's line."""
        _refuse_weights(conducting)
        inputs = checked_names(inputs)
        (transitions, open_, states, initial), comparison = gating(
            part, conducting, voltage, values, inputs
        )
        start = initial if sum(initial) else None
        channel = cls(
            transitions, count=count, conducting=open_, states=states, initial=start, inputs=inputs
        )
        differences = tuple(comparison.differences())
        channel._set(_held=tuple(comparison.held().items()), _differences=differences)
        if differences:
            listed = "".join(f"\n- {difference.message}" for difference in differences)
            warnings.warn(f"the channel differs from its model:{listed}", stacklevel=3)
        return channel

    @property
    def held(self) -> dict[str, float]:
        """The states of its Myokit model that an imported channel holds still, with their values.

        These are the states that the current or the rates depend on, whether or not they matter.
        """
        return dict(self._held)

    @property
    def differences(self) -> dict[str, str]:
        """The ways in which an imported channel differs from its Myokit model, by variable.

        Each is a held state that matters, a factor of the current that is left out, or initial
        values that do not add up to 1, and says what settles it. Other channels have none.
        """
        return {difference.variable: difference.message for difference in self._differences}

    @property
    def lost_gates(self) -> tuple[str, ...]:
        """The variables in `differences` that gate the current. A `Membrane` accepts none."""
        return tuple(d.variable for d in self._differences if d.is_lost_gate)

    def steady_state(
        self, voltage: ArrayLike, inputs: Mapping[str, ArrayLike] | None = None
    ) -> Floats:
        """Compute the occupancy of each state after a long time at a voltage.

        Parameters
        ----------
        voltage : float or array
            The voltages.
        inputs : dict, optional
            The value of each of the channel's other inputs, or an array that broadcasts with
            `voltage`.

        Returns
        -------
        array
            The occupancies, with the axes of `voltage` and `inputs` followed by one of states.

        Raises
        ------
        ValueError
            If there are several steady states, and no `initial` to select one.
        """
        given = {"voltage": voltage} | in_order(inputs, self.inputs)
        width, what = len(self.states), "the number of steady states times the channel's states"
        for value in given.values():
            require_at_most(what, count_values(value) * width, MAX_OCCUPANCIES, "give fewer")
        columns = _broadcast(given)
        require_at_most(what, columns[0].size * width, MAX_OCCUPANCIES, "give fewer")
        result = np.empty((columns[0].size, width))
        size = max(_MAX_ENTRIES // width**2, 1)
        for begin in range(0, len(result), size):
            some = [column.flat[begin : begin + size] for column in columns]
            generators = chains.generator(self.edge_ends, *self._rates_at(some))
            result[begin : begin + size] = chains.stationary_distributions(generators, self.initial)
        if (ambiguous := np.flatnonzero(np.isnan(result[:, 0]))).size:
            values = zip(("voltage", *self.inputs), columns, strict=True)
            where = " and ".join(f"{name} {x.flat[ambiguous[0]]:g}" for name, x in values)
            raise ValueError(
                f"the channel has no unique steady state at {where}; give the Channel an initial "
                "occupancy with initial="
            )
        return result.reshape(*columns[0].shape, width)

    def dwell_time_law(
        self, kind: str, voltage: float, inputs: Mapping[str, float] | None = None
    ) -> DwellTimeLaw:
        """Compute the exact distribution of one channel's open or shut times at equilibrium.

        Parameters
        ----------
        kind : {"open", "shut"}
            The periods meant. Each lasts while the channel moves among states of that kind.
        voltage : float
            The constant voltage.
        inputs : dict, optional
            The constant value of each of the channel's other inputs.

        Returns
        -------
        DwellTimeLaw
            The distribution, with the methods `pdf`, `cdf`, `sf` and `mean`, and its
            `time_constants`. No event is taken to be missed.

        Raises
        ------
        ValueError
            If there is no unique steady state, or the channel never opens or never shuts in it.

        Examples
        --------
        >>> gate = Channel([("C", "O", 1, 4)], count=1, conducting="O")
        >>> gate.dwell_time_law("open", 0).mean()
        0.25
        """
        given = {"voltage": voltage} | in_order(inputs, self.inputs)
        columns = [np.array([check.number(name, value)]) for name, value in given.items()]
        Q = chains.generator(self.edge_ends, *self._rates_at(columns))[0]
        return DwellTimeLaw(kind, Q, self.steady_state(voltage, inputs), self.conductances > 0)

    def clamp(
        self,
        protocol: Protocol | float | Callable[[Any], Any] | Any,
        *,
        holding: ArrayLike | None = None,
        duration: float | None = None,
        start: Occupancy | None = None,
        inputs: Mapping[str, Any] | None = None,
    ) -> ClampedChannel:
        """Put the channels under a voltage protocol.

        Parameters
        ----------
        protocol : Protocol, Myokit protocol, float, callable or list
            The voltage: a protocol, a constant, or a function of time. A list of these gives one
            to each path.
        holding : float or (paths,) array, optional
            The voltage before time 0. A `Protocol` has its own.
        duration : float, optional
            The end of a run that is given no `t_end`. A `Protocol` has its own, and a function
            needs one.
        start : array or dict, optional
            The probability that a channel is in each state at time 0, for runs and for
            `open_probability` alike. By default the steady state at the holding voltage.
        inputs : dict, optional
            Each of the channel's other inputs by name, as anything that `protocol` takes. Before
            time 0 an input has its first value, or the `holding` of its `Protocol`.

        Returns
        -------
        ClampedChannel
            The model to pass to `simulate` or `summarize`.
        """
        occupancy = _checked_occupancy("start", start, self.states)
        given = {"protocol": protocol} | in_order(inputs, self.inputs)
        distinct, index = read_protocols(given, holding, duration)
        models = (ClampedChannel(self, voltage, occupancy, others) for voltage, *others in distinct)
        return (
            next(models) if index is None else ClampedFamily(_fitting(models, len(distinct)), index)
        )

    def rates_at(
        self, voltages: Floats, inputs: Mapping[str, ArrayLike] | None = None
    ) -> tuple[Floats, Floats]:
        """Evaluate the rates of all transitions.

        Parameters
        ----------
        voltages : (voltages,) array
            The voltages.
        inputs : dict, optional
            The value of each of the channel's other inputs, or one for each voltage.

        Returns
        -------
        forward : (voltages, transitions) array
            The rate from each transition's source to its target.
        backward : (voltages, transitions) array
            The rate in the other direction.
        """
        if inputs or self.inputs:
            columns = _broadcast({"voltages": voltages} | in_order(inputs, self.inputs))
            return self._rates_at([column.ravel() for column in columns])
        return self._rates_at([voltages])

    def _rates_at(self, columns: list[Floats]) -> tuple[Floats, Floats]:
        """Evaluate the rates at an array of voltages, and one of each other input."""
        named = dict(zip(("voltage", *self.inputs), columns, strict=True))

        def values(name: str, rate: Rate) -> Value:
            if not callable(rate):
                return rate
            if self.inputs:
                return evaluate_jointly(name, rate, named)
            return evaluate(name, rate, columns[0])

        result = np.empty((2, len(columns[0]), len(self.transitions)))
        known: dict[int, Value] = {}  # by id: many edges have the same function
        for edge, (a, b, forward, backward) in enumerate(self.transitions):
            for direction, (rate, ends) in enumerate([(forward, (a, b)), (backward, (b, a))]):
                if id(rate) not in known:
                    known[id(rate)] = values(_rate_name(*ends), rate)
                result[direction, :, edge] = known[id(rate)]
        return result[0], result[1]


def _fitting(models: Iterator[ClampedChannel], count: int) -> list[ClampedChannel]:
    """Return the models, unless the first shows that their tables would not fit in memory."""
    first = next(models)
    what = f"the tables of the rates under {count:,} protocols"
    _limits.require_memory(count * first._rates.size, what, "clamp fewer at a time")
    return [first, *models]


def _rate_name(source: Hashable, target: Hashable) -> str:
    return f"the rate of the transition {source!r} -> {target!r}"


def _checked_rate(source: Hashable, target: Hashable, rate: Rate, inputs: tuple[str, ...]) -> Rate:
    if not callable(rate):
        return check.number(_rate_name(source, target), rate, least=0)
    if inputs:
        require_parameters(_rate_name(source, target), rate, inputs)
    return rate


def _broadcast(given: Mapping[str, Any]) -> tuple[Floats, ...]:
    """Return named values as arrays of one shape."""
    arrays = {name: check.array(name, value) for name, value in given.items()}
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{array.shape} from {name}" for name, array in arrays.items())
        raise ValueError(f"the shapes must broadcast together, got {shapes}") from None


def _checked_levels(conducting: Any, states: States) -> dict[Hashable, float]:
    """Return the relative conductance of each open state."""
    if not isinstance(conducting, Mapping):
        return dict.fromkeys(_checked_conducting(conducting, states), 1.0)
    levels = {}
    for state, given in conducting.items():
        require_state("conducting", state, states)
        name = f"conducting[{state!r}]"
        level = 1.0 if given is True else check.number(name, given, least=0)
        check.require(name, level, level <= 1, "at most 1, the conductance of a fully open channel")
        if level > 0:
            levels[state] = level
    if not levels:
        raise ValueError(f"conducting must give one of the states {states} a conductance above 0")
    return levels


def _checked_conducting(conducting: Any, states: States) -> States:
    """Return the open states as a tuple. A mask is refused: it could pass for numbered states."""
    names = listed_states(conducting, states)
    flags = any(isinstance(name, bool | np.bool_) for name in names)
    mask = len(names) == len(states) > 2 and set(names) <= {0, 1}
    if mask or (flags and not any(isinstance(state, bool) for state in states)):
        raise ValueError(f"conducting must list the open states, not be a mask; got {names}")
    if not names:
        raise ValueError(f"conducting must name at least one of the states {states}")
    for name in names:
        require_state("conducting", name, states)
    return tuple(dict.fromkeys(names))


def _refuse_weights(conducting: Any) -> None:
    """Refuse a dict of relative conductances, which would pass for the list of its keys."""
    if isinstance(conducting, Mapping) and any(weight != 1 for weight in conducting.values()):
        raise ValueError(
            "conducting must list the open states of an imported channel, which all conduct "
            f"alike, got {conducting}"
        )


def _checked_occupancy(name: str, given: Occupancy | None, states: States) -> Floats | None:
    if given is None:
        return None
    start = on_simplex(given, states, name)
    if start.ndim != 1:
        raise ValueError(f"{name} must be one probability for each state, got shape {start.shape}")
    return check.read_only(start)
