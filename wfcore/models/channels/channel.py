"""Ion channels as Markov schemes whose rates depend on voltage."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.io.myokit.channels import gating, look_up
from wfcore.models.base import States
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.channels.protocol import Protocol, as_protocol
from wfcore.models.channels.rates import evaluate
from wfcore.models.topology import index_edges, on_simplex, require_state
from wfcore.theory.markov import chains

Rate = float | Callable[[Any], Any]
Shares = ArrayLike | Mapping[Any, float]
Transition = tuple[Hashable, Hashable, Rate, Rate]


class Channel(Frozen):
    """`count` independent channels of one kind.

    Parameters
    ----------
    transitions : iterable of (source, target, forward, backward)
        Each rate is a number or a function of voltage. Where it is 0/0, it takes its limit.
    count : int
        With 1, each path is a single-channel record.
    conducting : state or iterable of states
        The open states.
    states : iterable, optional
        The order of the states. By default, that of their first mention.
    initial : array or dict, optional
        The share of each state before any voltage is held. It matters only where some states
        cannot be reached: the steady state is then the one that these shares settle into.

    Examples
    --------
    >>> gate = Channel([("C", "O", lambda v: np.exp(v / 20), 1.0)], count=500, conducting="O")
    >>> gate.steady_state(0)
    array([0.5, 0.5])
    """

    _fields = ("transitions", "count", "conducting", "states", "initial")
    transitions: tuple[Transition, ...]
    count: int
    conducting: States
    states: States
    initial: Floats | None
    edge_ends: Ints

    def __init__(
        self,
        transitions: Iterable[Transition],
        *,
        count: int,
        conducting: Hashable | Iterable[Hashable],
        states: Iterable[Hashable] | None = None,
        initial: Shares | None = None,
    ) -> None:
        try:
            given = [(source, target, f, r) for source, target, f, r in transitions]
        except (TypeError, ValueError):
            raise TypeError(
                "transitions must each be (source, target, forward, backward), "
                f"got {check.shown(transitions)}"
            ) from None
        names, ends = index_edges("transitions", [entry[:2] for entry in given], states)
        self._set(
            transitions=tuple((a, b, _rate(a, b, f), _rate(b, a, r)) for a, b, f, r in given),
            count=check.whole("count", count),
            conducting=_open_states(conducting, names),
            states=names,
            initial=_shares("initial", initial, names),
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
    ) -> "Channel":
        """The channel of a `myokit.lib.markov.LinearModel`, with its states in the same order.

        A `myokit.lib.hh.HHModel` will do too, and so will a component or a variable of a model.
        The keywords are those of `from_mmt`.
        """
        _refuse_weights(conducting)
        transitions, open_, states, initial = gating(linear_model, conducting, voltage, values)
        shares = initial if sum(initial) else None
        return cls(transitions, count=count, conducting=open_, states=states, initial=shares)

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
    ) -> "Channel":
        """One channel of a whole-cell model, with all else held at its initial value.

        Parameters
        ----------
        source : path or myokit.Model
            Times and voltages keep its units.
        name : str
            A component ("ikr"), a current ("ito.Itof"), a state that is then the open one
            ("ina.m"), or a product of gates ("ina.m^3 * ina.hf").
        count : int
        conducting : str or iterable of str, optional
            The open states. By default, those that the current depends on.
        voltage : str, optional
            The variable that a protocol sets. By default, the membrane potential.
        values : dict, optional
            Variables to hold at other values, such as {"ikr.D": 100}.
        """
        part = look_up(source, name)
        return cls.from_myokit(part, count, conducting=conducting, voltage=voltage, values=values)

    def steady_state(self, voltage: ArrayLike) -> Floats:
        """The share of each state, on the last axis, after a long time at a voltage."""
        voltages = check.array("voltage", voltage)
        generators = chains.generator(self.edge_ends, *self.rates_at(voltages.ravel()))
        shares = chains.equilibria(generators, self.initial)
        if (unsettled := np.flatnonzero(np.isnan(shares[:, 0]))).size:
            raise ValueError(
                f"the channel has no unique steady state at voltage {voltages.flat[unsettled[0]]:g}"
                "; give it initial shares"
            )
        return shares.reshape(*voltages.shape, len(self.states))

    def clamp(
        self,
        protocol: Protocol | float | Callable[[Any], Any] | Any,
        *,
        holding: float | None = None,
        duration: float | None = None,
        start: Shares | None = None,
    ) -> ClampedChannel:
        """The model of these channels under a voltage protocol.

        Parameters
        ----------
        protocol : Protocol, Myokit protocol, voltage or function of time
        holding, duration : float, optional
            As in `Protocol`, for the other three. A function needs `duration`.
        start : array or dict, optional
            The chance that a channel is in each state at time 0, for runs and for
            `open_probability` alike. By default the steady state at the holding voltage.
        """
        shares = _shares("start", start, self.states)
        return ClampedChannel(self, as_protocol(protocol, holding, duration), shares)

    def rates_at(self, voltages: Floats) -> tuple[Floats, Floats]:
        """The forward and the backward rates, each (voltages, edges)."""
        result = np.empty((2, len(voltages), len(self.transitions)))
        known: dict[int, Value] = {}  # many edges share a function
        for edge, (a, b, forward, backward) in enumerate(self.transitions):
            for way, (rate, ends) in enumerate([(forward, (a, b)), (backward, (b, a))]):
                if id(rate) not in known:
                    name = _rate_name(*ends)
                    known[id(rate)] = evaluate(name, rate, voltages) if callable(rate) else rate
                result[way, :, edge] = known[id(rate)]
        return result[0], result[1]


def _rate_name(source: Hashable, target: Hashable) -> str:
    return f"the rate of the transition {source!r} -> {target!r}"


def _rate(source: Hashable, target: Hashable, rate: Rate) -> Rate:
    return rate if callable(rate) else check.number(_rate_name(source, target), rate, least=0)


def _open_states(conducting: Any, states: States) -> States:
    one = isinstance(conducting, str) or not isinstance(conducting, Iterable)
    one = one or (isinstance(conducting, tuple) and conducting in states)
    names = [conducting] if one else list(conducting)
    _refuse_weights(conducting)
    flags = any(isinstance(name, bool | np.bool_) for name in names)
    mask = len(names) == len(states) > 2 and set(names) <= {0, 1}
    if mask or (flags and not any(isinstance(state, bool) for state in states)):
        raise ValueError(f"conducting must list the open states, and is no mask; got {names}")
    if not names:
        raise ValueError(f"conducting must name at least one of the states {states}")
    for name in names:
        require_state("conducting", name, states)
    return tuple(dict.fromkeys(names))


def _refuse_weights(conducting: Any) -> None:
    """A dict would pass for the list of its keys."""
    if isinstance(conducting, Mapping) and any(weight != 1 for weight in conducting.values()):
        raise ValueError(
            f"conducting must list the open states, which all conduct alike, got {conducting}"
        )


def _shares(name: str, given: Shares | None, states: States) -> Floats | None:
    if given is None:
        return None
    shares = on_simplex(given, states, name)
    if shares.ndim != 1:
        raise ValueError(f"{name} must be one share for each state, got shape {shares.shape}")
    return check.read_only(shares)
