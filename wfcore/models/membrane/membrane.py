"""The membrane that a user describes. For each run it is turned into a `Circuit`."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.models.base import Model, Start, States
from wfcore.models.channels.channel import Channel
from wfcore.models.channels.clamped import MAX_CHANNELS
from wfcore.models.labels import labelled_columns
from wfcore.models.membrane.circuit import ChannelLayout, Circuit, SpikingModel, any_steady_state
from wfcore.models.membrane.injection import Injection
from wfcore.models.membrane.table import tabulate
from wfcore.theory.markov import chains

_SCAN = 129  # voltages to try at a time, in a search for a zero of the steady current
_THRESHOLD, _REARM = -10.0, -50.0  # the default levels of a spike, in mV


class Current(NamedTuple):
    """One ionic current of a membrane."""

    name: str
    channel: Channel
    conductance: float
    reversal: float

    @property
    def open_states(self) -> Ints:
        """The indices of the channel's open states."""
        return np.array([self.channel.states.index(s) for s in self.channel.conducting])

    def steady_open_probability(self, voltages: Floats) -> Floats:
        """Return the probability that a channel is open after a long time at each voltage."""
        Q = chains.generator(self.channel.edge_ends, *self.channel.rates_at(voltages))
        return np.asarray(
            any_steady_state(Q, self.channel.initial)[:, self.open_states].sum(axis=-1)
        )


class Membrane(Frozen, SpikingModel):
    """One compartment of membrane, whose channels open and close at random and move its voltage.

    The voltage follows::

        C dV/dt = I − g_leak (V − E_leak) − Σ g · (open fraction) · (V − E)

    Any consistent units will do. The defaults suit mV, ms, mS/cm², µF/cm² and µA/cm². The states
    are "voltage" and, under each current's name, its open fraction.

    Parameters
    ----------
    currents : dict of str to (Channel, float, float)
        Each current by name: its channels, its conductance with all of them open, and its reversal
        potential.
    leak : (float, float), optional
        The conductance and the reversal potential of the leak. By default there is none.
    capacitance : float
        The capacitance C.
    threshold : float
        The voltage whose upward crossing is a spike.
    rearm : float
        The voltage to fall below before a crossing of `threshold` counts as a spike. A run warns if
        it misses spikes because the voltage does not fall so far.

    Raises
    ------
    ValueError
        If an imported channel has `Channel.lost_gates`.

    Warns
    -----
    UserWarning
        If `rearm` is left at a default that the reversal potentials do not reach, as in volts.

    Examples
    --------
    >>> from wfcore.presets import hh_potassium, hh_sodium
    >>> currents = {"na": (hh_sodium(600), 120, 50), "k": (hh_potassium(180), 36, -77)}
    >>> cell = Membrane(currents, leak=(0.3, -54.4))
    >>> cell.states, round(cell.resting_voltage, 2)
    (('voltage', 'na', 'k'), -65.0)
    """

    _fields = ("_currents", "leak", "capacitance", "threshold", "rearm", "_injection")
    states: States
    leak: tuple[float, float]
    capacitance: float
    threshold: float
    rearm: float
    _currents: tuple[Current, ...]
    _injection: Injection
    _cache: dict[str, float]  # shared with the membranes that `inject` makes

    def __init__(
        self,
        currents: Mapping[str, tuple[Channel, float, float]],
        *,
        leak: tuple[float, float] | None = None,
        capacitance: float = 1.0,
        threshold: float = _THRESHOLD,
        rearm: float = _REARM,
    ) -> None:
        if not isinstance(currents, Mapping):
            raise TypeError(
                "currents must be a dict of name: (channel, conductance, reversal), "
                f"got {check.shown(currents)}"
            )
        if not currents and leak is None:
            raise ValueError("currents is empty; give at least one, or a leak")
        checked = tuple(_checked_current(*entry) for entry in currents.items())
        self._set(
            states=("voltage", *currents),
            leak=(0.0, checked[0].reversal) if leak is None else _checked_leak(leak),
            capacitance=check.positive("capacitance", capacitance),
            threshold=check.number("threshold", threshold),
            rearm=check.number("rearm", rearm),
            _currents=checked,
            _injection=Injection(0.0),
            _cache={},
        )
        check.require("rearm", rearm, rearm <= threshold, f"at most threshold={threshold:g}")
        low, high = self._reversals.min(), self._reversals.max()
        in_volts = 0 < max(-low, high) < 1
        if self.rearm == _REARM and (in_volts or (low < high and self.rearm <= low)):
            warnings.warn(
                f"threshold={threshold:g} and rearm={rearm:g} suit a cell in mV that rests below "
                f"rearm, but the reversal potentials run from {low:g} to {high:g}, so spikes will "
                "be missed; give both levels"
                + (", in volts such as threshold=-0.01, rearm=-0.05" if in_volts else ""),
                stacklevel=2,
            )

    def __repr__(self) -> str:
        parts = [f"{current.channel.count} {current.name!r} channels" for current in self._currents]
        return f"<Membrane with {', '.join([*parts, f'a current of {self._injection!r}'])}>"

    @property
    def currents(self) -> dict[str, tuple[Channel, float, float]]:
        """The channel, the conductance and the reversal potential of each current, by name."""
        return {current.name: current[1:] for current in self._currents}

    def inject(self, current: ArrayLike, times: ArrayLike | None = None) -> Self:
        """Set the injected current, in place of any that was set before.

        Parameters
        ----------
        current : float or array
            A number, or one per path. With `times`: (times,) or (paths, times).
        times : array, optional
            Each current holds from its time to the next, and the last for ever. Before the first
            there is none. A run with no `t_end` and no save times goes on to the last of them.

        Returns
        -------
        Membrane
            A copy of this membrane with that current.
        """
        model, injection = copy.copy(self), Injection(current, times)
        model._set(
            _injection=injection,
            paths=injection.paths,
            breaks=injection.breaks,
            precision=injection.precision,
        )
        return model

    @property
    def resting_voltage(self) -> float:
        """The lowest voltage at which the steady currents cancel, with none injected."""
        if "rest" not in self._cache:
            self._cache["rest"] = self._find_rest()
        return self._cache["rest"]

    def steady_state(self) -> float:
        """Return the voltage from which a run starts if it is given no `x0`.

        Returns
        -------
        float
            The `resting_voltage`.
        """
        return self.resting_voltage

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats]:
        named = dict(labelled_columns(x0, self.states) or ())
        # Other labels, as of a Series by cell, name the paths.
        if isinstance(x0, Mapping) or any(state in named for state in self.states):
            if set(named) != {"voltage"}:
                raise ValueError(f"x0 must be a voltage, got values for {check.shown(list(named))}")
            x0 = named["voltage"]
        start = check.array("x0", self.resting_voltage if x0 is None else x0)
        if start.size == 0 or start.shape[1:] not in ((), (1,)):
            raise ValueError(f"x0 must be a voltage or one per path, got shape {start.shape}")
        if start.shape == (len(self.states),) and _are_fractions(start[1:]):
            raise ValueError(
                f"x0 must be a voltage, but {start.tolist()} looks like a state with its open "
                "fractions; give its first entry, or a column of voltages with shape (paths, 1)"
            )
        return self, start.reshape(1 if start.size == 1 else (-1, 1)).copy()

    def default_end(self, last_save: float) -> float:
        return max(1.0, last_save or self._injection.end)

    def until(self, t_end: float, start: Floats | None) -> Circuit:
        check.require("t_end", t_end, t_end < np.inf, "finite for a membrane")
        ends = np.append(self._reversals, self.resting_voltage if start is None else start)
        extent = float(ends.min()), float(ends.max())
        bounds = self._injection.voltage_range(*extent, self.leak, self.capacitance, t_end)
        try:
            table = tabulate([c.channel for c in self._currents], self._reversals, *bounds)
        except ValueError as error:
            raise ValueError(
                f"the reversals, x0 and the injected current let the voltage go from {bounds[0]:g} "
                f"to {bounds[1]:g}, but {error}"
            ) from error

        layouts, row, edge = [], len(self.states) + 1, 0
        for current in self._currents:
            rows = slice(row, row := row + len(current.channel.states))
            edges = slice(edge, edge := edge + len(current.channel.edge_ends))
            ends, initial = current.channel.edge_ends, current.channel.initial
            layouts.append(
                ChannelLayout(current.name, rows, edges, ends, current.open_states, initial)
            )
        lowest, highest = map(self._farthest_held, extent, bounds)
        return Circuit(
            states=self.states,
            layouts=layouts,
            count=np.array([current.channel.count for current in self._currents], float),
            conductance=np.array([current.conductance for current in self._currents]),
            reversal=np.array([current.reversal for current in self._currents]),
            leak=self.leak,
            capacitance=self.capacitance,
            threshold=self.threshold,
            rearm=self.rearm,
            injection=self._injection,
            table=table,
            t_end=t_end,
            time_scale=self._time_scale(table.axis.span, t_end),
            voltage_range=bounds,
            typical_range=(lowest, highest),
        )

    @property
    def _reversals(self) -> Floats:
        return np.array([self.leak[1], *(current.reversal for current in self._currents)])

    def _steady_current(self, voltages: Floats) -> Floats:
        """Return the injected current that would hold each voltage."""
        total = self.leak[0] * (voltages - self.leak[1])
        for current in self._currents:
            probability = current.steady_open_probability(voltages)
            total += current.conductance * probability * (voltages - current.reversal)
        return total

    def _find_rest(self) -> float:
        """Find the lowest zero of the steady current, which lies between the extreme reversals."""
        low, high = self._reversals.min(), self._reversals.max()
        for _ in range(3):  # each scan narrows the bracket 128 times
            voltages = np.linspace(low, high, _SCAN)
            held = self._steady_current(voltages)
            k = max(int(np.argmax(held >= 0)), 1)
            low, high = voltages[k - 1 : k + 1]
        return float(np.interp(0, held[k - 1 : k + 1], [low, high]))

    def _time_scale(self, span: float, t_end: float) -> float:
        """Return the largest step that follows the voltage, however slow the channels are.

        It is at most twice the time constant with all channels open, which they seldom are; 1/32 of
        that of the leak; and the time in which the injected current charges 1/16 of `span`.
        """
        conductance = self.leak[0] + sum(current.conductance for current in self._currents)
        driven = max(self._injection.levels.max(), -self._injection.levels.min()) / span
        rate = max(conductance / 2, 32 * self.leak[0], 16 * driven) / self.capacitance
        return float(1 / max(rate, 1 / t_end))

    def _farthest_held(self, start: float, end: float) -> float:
        """Return the farthest voltage from `start` towards `end` that the injection could hold."""
        if start == end:
            return start
        voltages = start + (end - start) * np.linspace(0, 1, _SCAN) ** 2
        side, levels = np.sign(end - start), self._injection.levels
        strongest = levels.max() if side > 0 else levels.min()
        outweighed = np.append(side * (self._steady_current(voltages) - strongest) > 0, True)
        return float(voltages[max(int(np.argmax(outweighed)) - 1, 0)])


def _are_fractions(values: Floats) -> bool:
    """Test whether the values look like open fractions: in [0, 1], and not all whole."""
    return bool(np.all((values >= 0) & (values <= 1)) and np.any(values % 1))


def _checked_current(name: str, entry: Any) -> Current:
    where = f"currents[{name!r}]"
    if name == "voltage":
        raise ValueError("currents may not name a current 'voltage', which is the first state")
    if not (isinstance(entry, tuple | list) and len(entry) == 3 and isinstance(entry[0], Channel)):
        raise TypeError(
            f"{where} must be (Channel, conductance, reversal), got {check.shown(entry)}"
        )
    channel, conductance, reversal = entry
    if channel.lost_gates:
        listed = "".join(f"\n- {channel.differences[gate]}" for gate in channel.lost_gates)
        raise ValueError(f"the channel of {where} has lost a gate of its Myokit model:{listed}")
    if channel.inputs:
        raise ValueError(
            f"the channel of {where} has the inputs {channel.inputs}, but a Membrane sets only the "
            "voltage; write their values into the rates, or hold them with from_mmt's values="
        )
    if not np.isin(channel.conductances, (0, 1)).all():
        raise ValueError(
            f"the channel of {where} has conductance levels, but a Membrane takes only channels "
            "whose open states all conduct fully; list the open states in conducting"
        )
    count = channel.count
    check.require(f"the count of {where}", count, count <= MAX_CHANNELS, "at most 1e15")
    return Current(
        name,
        channel,
        check.number(f"the conductance of {where}", conductance, least=0),
        check.number(f"the reversal of {where}", reversal),
    )


def _checked_leak(leak: Any) -> tuple[float, float]:
    try:
        conductance, reversal = leak
    except (TypeError, ValueError):
        raise TypeError(f"leak must be (conductance, reversal), got {check.shown(leak)}") from None
    return (
        check.number("the conductance of leak", conductance, least=0),
        check.number("the reversal of leak", reversal),
    )
