"""Voltage over time."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.io.myokit.protocols import read_protocol
from wfcore.models.channels.rates import Function, call
from wfcore.models.channels.tracing import trace


class Protocol(Frozen):
    """A voltage clamp: steps, ramps or a sampled trace.

    Parameters
    ----------
    times, voltages : array
        Each voltage holds from its time to the next, and the last from then on.
    holding : float, optional
        The voltage before the first time, at which the channels start in their steady state.
        By default the first voltage.
    duration : float, optional
        Where a run ends if it is given no `t_end`.
    ramps : bool
        Go from each voltage to the next in a straight line. A time given twice is then a jump.

    Examples
    --------
    >>> Protocol([0, 5], [40, -60], holding=-80).voltage([0, 4.9, 5])
    array([ 40.,  40., -60.])
    >>> Protocol([0, 10, 10], [-80, 20, -80], ramps=True).voltage([5, 9, 10])
    array([-30.,  10., -80.])
    """

    _fields = ("times", "voltages", "holding", "duration", "ramps")
    times: Floats
    voltages: Floats
    holding: float
    duration: float | None
    ramps: bool
    horizon: float  # the last time at which the voltage is known
    precision: float
    _exact: tuple[Function, float] | None = None  # what the ramps follow, and how closely

    def __init__(
        self,
        times: ArrayLike,
        voltages: ArrayLike,
        *,
        holding: float | None = None,
        duration: float | None = None,
        ramps: bool = False,
    ) -> None:
        starts = check.times("times", times, strictly=not ramps)
        levels = np.atleast_1d(check.array("voltages", voltages))
        if levels.shape != starts.shape:
            raise ValueError(
                f"voltages must have one value for each of the {len(starts)} times, "
                f"got shape {levels.shape}"
            )
        length = None if duration is None else check.positive("duration", duration)
        self._set(
            times=starts,
            voltages=check.read_only(levels),
            holding=check.number("holding", levels[0] if holding is None else holding),
            duration=length,
            ramps=bool(ramps),
            horizon=math.inf,
            # Times that were added up one by one, as Myokit does, were each rounded once more.
            precision=max(_times.precision(times, duration), len(starts) * 2.0**-53),
        )

    @classmethod
    def from_function(
        cls,
        function: Function,
        duration: float,
        *,
        holding: float | None = None,
        tolerance: float = 1e-5,
        samples: int = 2**16,
    ) -> "Protocol":
        """The voltage function(t), which may jump, from 0 to `duration`.

        The channels feel ramps that follow it to within `tolerance` times its range. It is first
        looked at in `samples` places, so a pulse shorter than 2·duration/samples can be missed.
        """
        check.function("function", function, "t")
        length, share = check.positive("duration", duration), check.positive("tolerance", tolerance)
        times, voltages = trace(
            partial(_sample, function), length, check.whole("samples", samples), share
        )
        protocol = cls(times, voltages, holding=holding, duration=duration, ramps=True)
        protocol._set(_exact=(function, 2 * share * np.ptp(voltages)), horizon=length)
        return protocol

    @classmethod
    def from_myokit(
        cls, protocol: Any, *, holding: float | None = None, duration: float | None = None
    ) -> "Protocol":
        """The levels of a `myokit.Protocol` or a `myokit.TimeSeriesProtocol`.

        One that repeats for ever needs `duration`. After the last event the voltage is 0, as in
        Myokit, so a run may go past the end of one that does not repeat.
        """
        times, voltages, length, ramps, complete = read_protocol(protocol, duration)
        result = cls(times, voltages, holding=holding, duration=length, ramps=ramps)
        precision = max(result.precision, _times.precision(duration))
        result._set(horizon=math.inf if complete else length, precision=precision)
        return result

    def voltage(self, t: ArrayLike) -> Floats:
        """The voltage at each time: at a jump the new one, but at `duration` the one before."""
        precision = max(self.precision, _times.precision(t))
        times = self.covered("t", check.array("t", t, infinite=True), precision)
        times = _times.snap(times, self.times, precision)
        reached = np.searchsorted(self.times, times, side="right")
        if self.duration is not None:
            before = np.searchsorted(self.times, self.duration * (1 - precision))
            reached = np.where(_times.same(times, self.duration, precision), before, reached)
        voltages = self.along(reached, times)
        if self._exact is not None:
            function, margin = self._exact
            exact = _sample(function, np.clip(times, 0, self.horizon).ravel()).reshape(times.shape)
            return np.where(np.abs(exact - voltages) <= margin, exact, voltages)
        return voltages

    def along(self, reached: Ints, times: Floats) -> Floats:
        """The voltage on the step or the ramp that follows so many of the protocol's times."""
        levels = np.concatenate([[self.holding], self.voltages, self.voltages[-1:]])
        if not self.ramps:
            return np.asarray(levels[reached])
        corners = np.concatenate([[np.nan], self.times, [np.nan]])
        begin, end = corners[reached], corners[reached + 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.nan_to_num((times - begin) / (end - begin)).clip(0, 1)
        return np.asarray(levels[reached] + share * (levels[reached + 1] - levels[reached]))

    def covered(self, name: str, times: Floats, precision: float) -> Floats:
        """The times, unless one lies past the end."""
        good = (times <= self.horizon) | _times.same(times, self.horizon, precision)
        check.require(name, times, good, f"at most the protocol's duration={self.horizon:g}")
        return times

    def _key(self) -> list[object]:
        return [*super()._key(), self.horizon]

    def __getstate__(self) -> dict[str, object]:
        """Without the function, which may not pickle. The ramps stand for it."""
        return super().__getstate__() | {"_exact": None}


def as_protocol(given: Any, holding: float | None, duration: float | None) -> Protocol:
    """A protocol from itself, a voltage, a function of time or one of Myokit's."""
    if isinstance(given, Protocol):
        if holding is not None or duration is not None:
            raise ValueError("a Protocol has its own holding and duration; give them to it")
        return given
    if type(given).__module__.startswith("myokit"):
        return Protocol.from_myokit(given, holding=holding, duration=duration)
    if callable(given):
        if duration is None:
            raise ValueError("duration must be given with a function of time")
        return Protocol.from_function(given, duration, holding=holding)
    try:
        voltage = check.number("protocol", given)
    except TypeError:
        raise TypeError(
            "protocol must be a wfcore Protocol, one of Myokit's, a voltage or a function of "
            f"time, got {check.shown(given)}"
        ) from None
    return Protocol([0], [voltage], holding=holding, duration=duration)


def _sample(function: Function, times: Floats) -> Floats:
    voltages = call("function", function, times, "time")
    if (bad := np.flatnonzero(~np.isfinite(voltages))).size:
        raise ValueError(
            f"function must give a finite voltage, got {voltages[bad[0]]} at time {times[bad[0]]:g}"
        )
    return voltages
