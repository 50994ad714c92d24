"""Voltage-clamp protocols: the voltage as a function of time."""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.io.myokit.protocols import read_protocol
from wfcore.models.channels.limits import MAX_TIMES, count_values, require_at_most
from wfcore.models.channels.rates import Function, call
from wfcore.models.channels.tracing import Errors, Scale, trace


class _Source(NamedTuple):
    """The function that a protocol's ramps follow, and how closely they do."""

    function: Function
    samples: int
    tolerance: float
    margin: float  # a bound on the distance between the function and the ramps
    errors: Errors


class Epochs(NamedTuple):
    """The start and the length of each step or ramp, and its first and its last voltage."""

    starts: Floats
    spans: Floats
    first: Floats
    last: Floats

    def integrals(self, voltages: Floats, heights: Floats) -> Floats:
        """Integrate over the time of each ramp a function that is constant between `voltages`."""
        area = np.append(0, np.cumsum(heights * np.diff(voltages)))
        swept = np.interp(self.last, voltages, area) - np.interp(self.first, voltages, area)
        rise = self.last - self.first
        return np.asarray(self.spans * swept / np.where(rise == 0, np.inf, rise))

    def at(self, epoch: Ints, times: Floats) -> Floats:
        """Return the voltage at each time, on the step or the ramp that `epoch` numbers."""
        first = self.first[epoch]
        fraction = ((times - self.starts[epoch]) / self.spans[epoch]).clip(0, 1)
        return np.asarray(first + fraction * (self.last[epoch] - first))


class Protocol(Frozen):
    """A voltage-clamp protocol: steps, ramps or a sampled trace.

    Parameters
    ----------
    times : array
        The increasing times at which the voltage is given, at most 10⁷ of them.
    voltages : array
        The voltage from each time to the next. The last holds from then on.
    holding : float, optional
        The voltage before the first time, at which the channels start in their steady state.
        By default the first voltage.
    duration : float, optional
        The end of a run that is given no `t_end`.
    ramps : bool
        Whether to interpolate linearly between the voltages. A time given twice is then a jump.

    Attributes
    ----------
    horizon : float
        The last time at which the voltage is known. It is finite only for a function, or for one
        of Myokit's protocols that was cut off at `duration`.
    precision : float
        The relative rounding error of the times. Times that differ by less count as equal.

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
    horizon: float
    precision: float
    _source: _Source | None = None

    def __init__(
        self,
        times: ArrayLike,
        voltages: ArrayLike,
        *,
        holding: float | None = None,
        duration: float | None = None,
        ramps: bool = False,
    ) -> None:
        for name, given in ("times", times), ("voltages", voltages):
            remedy = "keep fewer samples, or run the protocol in parts"
            require_at_most(f"the number of {name}", count_values(given), MAX_TIMES, remedy)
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
        """Approximate a function of time by ramps.

        Parameters
        ----------
        function : callable
            The voltage at a time. It may jump.
        duration : float
            The end of the protocol, which no run may pass.
        holding : float, optional
            The voltage before time 0. By default that at time 0.
        tolerance : float
            The largest error of the ramps, as a fraction of the voltage's range. `Channel.clamp`
            shortens the ramps if that leaves a rate off by a fraction over 30 times as large. A
            protocol that was pickled has lost its function, and keeps its ramps.
        samples : int
            The number of times at which the function is first evaluated, at most 10⁷. A pulse
            shorter than 2·duration/samples can be missed.

        Returns
        -------
        Protocol
            The ramps.
        """
        check.function("function", function, "t")
        length = check.positive("duration", duration)
        tolerance, samples = check.positive("tolerance", tolerance), check.whole("samples", samples)
        require_at_most("samples", samples, MAX_TIMES, "give fewer, or run the protocol in parts")
        lines = trace(partial(_sample, function), length, samples, tolerance)
        protocol = cls(lines.times, lines.values, holding=holding, duration=duration, ramps=True)
        margin = 2 * tolerance * np.ptp(lines.values)
        source = _Source(function, samples, tolerance, margin, lines.errors)
        protocol._set(_source=source, horizon=length)
        return protocol

    def _retraced(self, source: _Source, scale: Scale) -> "Protocol":
        """Return ramps that follow the same function, with their errors measured on `scale`."""
        curve = partial(_sample, source.function)
        times, voltages, errors = trace(
            curve, self.horizon, source.samples, source.tolerance, scale
        )
        result = Protocol(times, voltages, holding=self.holding, duration=self.duration, ramps=True)
        result._set(
            _source=source._replace(errors=errors),
            horizon=self.horizon,
            precision=max(self.precision, result.precision),
        )
        return result

    @classmethod
    def from_myokit(
        cls, protocol: Any, *, holding: float | None = None, duration: float | None = None
    ) -> "Protocol":
        """Convert one of Myokit's protocols.

        After the last event the voltage is 0, as in Myokit, so a run may go past the end of a
        protocol that does not repeat.

        Parameters
        ----------
        protocol : myokit.Protocol or myokit.TimeSeriesProtocol
            The protocol, whose levels are voltages.
        holding : float, optional
            The voltage before time 0. By default the first voltage.
        duration : float, optional
            The end of a run that is given no `t_end`. A protocol that repeats for ever needs it.

        Returns
        -------
        Protocol
            The same steps or ramps.
        """
        times, voltages, length, ramps, complete = read_protocol(protocol, duration)
        result = cls(times, voltages, holding=holding, duration=length, ramps=ramps)
        precision = max(result.precision, _times.precision(duration))
        result._set(horizon=math.inf if complete else length, precision=precision)
        return result

    def voltage(self, t: ArrayLike) -> Floats:
        """Evaluate the voltage.

        Parameters
        ----------
        t : float or array
            The times.

        Returns
        -------
        array
            The voltage at each time. At a jump it is the new one, except at `duration`.
        """
        precision = max(self.precision, _times.precision(t))
        times = self.covered("t", check.array("t", t, infinite=True), precision)
        times = _times.snap(times, self.times, precision)
        passed = np.searchsorted(self.times, times, side="right")
        if self.duration is not None:
            before = np.searchsorted(self.times, self.duration * (1 - precision))
            passed = np.where(_times.same(times, self.duration, precision), before, passed)
        voltages = self.along(passed, times)
        if self._source is not None:
            function, margin = self._source.function, self._source.margin
            exact = _sample(function, np.clip(times, 0, self.horizon).ravel()).reshape(times.shape)
            return np.where(np.abs(exact - voltages) <= margin, exact, voltages)
        return voltages

    def along(self, passed: Ints, times: Floats) -> Floats:
        """Evaluate the voltage on given steps or ramps, which decides the side of a jump.

        Parameters
        ----------
        passed : int array
            For each time, the number of the protocol's `times` that precede its step or ramp.
        times : array
            The times.

        Returns
        -------
        array
            The voltage at each time.
        """
        levels = np.concatenate([[self.holding], self.voltages, self.voltages[-1:]])
        if not self.ramps:
            return np.asarray(levels[passed])
        corners = np.concatenate([[np.nan], self.times, [np.nan]])
        begin, end = corners[passed], corners[passed + 1]
        with np.errstate(invalid="ignore", divide="ignore"):
            fraction = np.nan_to_num((times - begin) / (end - begin)).clip(0, 1)
        return np.asarray(levels[passed] + fraction * (levels[passed + 1] - levels[passed]))

    def covered(self, name: str, times: Floats, precision: float) -> Floats:
        """Check that times do not lie past the `horizon`.

        Parameters
        ----------
        name : str
            The argument to name in the error.
        times : array
            The times.
        precision : float
            Their relative rounding error.

        Returns
        -------
        array
            The same times.
        """
        good = (times <= self.horizon) | _times.same(times, self.horizon, precision)
        check.require(name, times, good, f"at most the protocol's duration={self.horizon:g}")
        return times

    @cached_property
    def _epochs(self) -> Epochs:
        """The steps and the ramps, which all the models of a fit have in common."""
        corners = np.union1d(0, self.times)
        starts = corners[corners < self.horizon * (1 - self.precision)]
        beyond = 2 * corners[-1] or 1  # any later time: the last voltage holds
        stops = np.append(corners[1:], beyond)[: len(starts)].clip(max=self.horizon)
        passed = np.searchsorted(self.times, starts, side="right")
        return Epochs(starts, stops - starts, self.along(passed, starts), self.along(passed, stops))

    def _key(self) -> list[object]:
        return [*super()._key(), self.horizon]

    def __getstate__(self) -> dict[str, object]:
        """Return the state without the function, which may not pickle. The ramps replace it."""
        return super().__getstate__() | {"_source": None}


def as_protocol(given: Any, holding: float | None, duration: float | None) -> Protocol:
    """Return a `Protocol` from itself, a voltage, a function of time or one of Myokit's."""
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
    """Evaluate a user's function of time, and require finite voltages."""
    voltages = call("function", function, times, "time")
    if (bad := np.flatnonzero(~np.isfinite(voltages))).size:
        raise ValueError(
            f"function must give a finite voltage, got {voltages[bad[0]]} at time {times[bad[0]]:g}"
        )
    return voltages
