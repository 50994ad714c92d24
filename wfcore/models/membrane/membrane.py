"""The membrane that a user describes."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.models.base import Model, Start, States
from wfcore.models.channels.channel import Channel
from wfcore.models.labels import labelled_columns
from wfcore.models.membrane.circuit import Circuit, Gating, SpikingModel, settled
from wfcore.models.membrane.injection import Injection
from wfcore.models.membrane.table import tabulate
from wfcore.theory.markov import chains

_MOST_CHANNELS = 10**15  # counts are kept as doubles, and rounded by adding 1.5 · 2⁵²
_SCAN = 129  # voltages to try at a time, in a search


class Current(NamedTuple):
    name: str
    channel: Channel
    conductance: float
    reversal: float

    @property
    def opens(self) -> Ints:
        return np.array([self.channel.states.index(s) for s in self.channel.conducting])

    def steady_open(self, voltages: Floats) -> Floats:
        Q = chains.generator(self.channel.edge_ends, *self.channel.rates_at(voltages))
        return np.asarray(settled(Q, self.channel.initial)[:, self.opens].sum(axis=-1))


class Membrane(Frozen, SpikingModel):
    """One compartment, whose channels open and shut at random and move its voltage.

        C dV/dt = I − g_leak (V − E_leak) − Σ g · (open fraction) · (V − E)

    Any consistent units will do. The defaults suit mV, ms, mS/cm², µF/cm² and µA/cm².

    Parameters
    ----------
    currents : dict
        By name: (channel, conductance with all of them open, reversal).
    leak : (conductance, reversal), optional
    capacitance : float
    threshold, rearm : float
        A spike is an upward crossing of `threshold`, after the voltage was below `rearm`.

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
    _known: dict[str, float]  # shared with the membranes that `inject` makes

    def __init__(
        self,
        currents: Mapping[str, tuple[Channel, float, float]],
        *,
        leak: tuple[float, float] | None = None,
        capacitance: float = 1.0,
        threshold: float = -10.0,
        rearm: float = -50.0,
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
            _known={},
        )
        check.require("rearm", rearm, rearm <= threshold, f"at most threshold={threshold:g}")

    def __repr__(self) -> str:
        parts = [f"{current.channel.count} {current.name!r} channels" for current in self._currents]
        return f"<Membrane with {', '.join([*parts, f'a current of {self._injection!r}'])}>"

    @property
    def currents(self) -> dict[str, tuple[Channel, float, float]]:
        """By name: the channel, its conductance and its reversal."""
        return {current.name: current[1:] for current in self._currents}

    def inject(self, current: ArrayLike, times: ArrayLike | None = None) -> Self:
        """This membrane, with `current` in place of whatever was injected.

        Parameters
        ----------
        current : float or array
            A number, or one per path. With `times`: (times,) or (paths, times).
        times : array, optional
            Each current holds from its time to the next, and the last for ever. Before the first
            there is none. A run with no `t_end` and no save times goes on to the last of them.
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
        if "rest" not in self._known:
            self._known["rest"] = self._find_rest()
        return self._known["rest"]

    def steady_state(self) -> float:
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
        hull = float(ends.min()), float(ends.max())
        reach = self._injection.reach(*hull, self.leak, self.capacitance, t_end)
        try:
            table = tabulate([c.channel for c in self._currents], self._reversals, *reach)
        except ValueError as error:
            raise ValueError(
                f"the reversals, x0 and the injected current let the voltage go from {reach[0]:g} "
                f"to {reach[1]:g}, but {error}"
            ) from error

        gatings, row, edge = [], len(self.states) + 1, 0
        for current in self._currents:
            rows = slice(row, row := row + len(current.channel.states))
            edges = slice(edge, edge := edge + len(current.channel.edge_ends))
            ends, initial = current.channel.edge_ends, current.channel.initial
            gatings.append(Gating(current.name, rows, edges, ends, current.opens, initial))
        return Circuit(
            states=self.states,
            gatings=gatings,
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
            reach=reach,
            usual=(self._held(hull[0], reach[0]), self._held(hull[1], reach[1])),
        )

    @property
    def _reversals(self) -> Floats:
        return np.array([self.leak[1], *(current.reversal for current in self._currents)])

    def _steady_current(self, voltages: Floats) -> Floats:
        """The current that would hold each voltage."""
        total = self.leak[0] * (voltages - self.leak[1])
        for current in self._currents:
            share = current.steady_open(voltages)
            total += current.conductance * share * (voltages - current.reversal)
        return total

    def _find_rest(self) -> float:
        """The steady current is inward at the lowest reversal, and outward at the highest."""
        low, high = self._reversals.min(), self._reversals.max()
        for _ in range(3):
            voltages = np.linspace(low, high, _SCAN)
            held = self._steady_current(voltages)
            k = max(int(np.argmax(held >= 0)), 1)
            low, high = voltages[k - 1 : k + 1]
        return float(np.interp(0, held[k - 1 : k + 1], [low, high]))

    def _time_scale(self, span: float, t_end: float) -> float:
        # The voltage is exact while the channels hold still, and they are seldom all open.
        most = self.leak[0] + sum(current.conductance for current in self._currents)
        driven = max(self._injection.levels.max(), -self._injection.levels.min()) / span
        rate = max(most / 2, 32 * self.leak[0], 16 * driven) / self.capacitance
        return float(1 / max(rate, 1 / t_end))

    def _held(self, start: float, end: float) -> float:
        """How far from `start` towards `end` the injected currents could hold the voltage."""
        if start == end:
            return start
        voltages = start + (end - start) * np.linspace(0, 1, _SCAN) ** 2
        side, levels = np.sign(end - start), self._injection.levels
        strongest = levels.max() if side > 0 else levels.min()
        outweighed = np.append(side * (self._steady_current(voltages) - strongest) > 0, True)
        return float(voltages[max(int(np.argmax(outweighed)) - 1, 0)])


def _are_fractions(values: Floats) -> bool:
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
    count = channel.count
    check.require(f"the count of {where}", count, count <= _MOST_CHANNELS, "at most 1e15")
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
