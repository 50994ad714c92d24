"""Voltage-clamp protocols: the voltage as a function of time."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.io.myokit.protocols import read_protocol
from wfcore.models.channels.limits import (
    MAX_PROTOCOLS,
    MAX_TIMES,
    MAX_VOLTAGES,
    count_values,
    require_at_most,
)
from wfcore.models.channels.rates import Function, call
from wfcore.models.channels.tracing import Errors, Scale, trace

_FEWER = "give fewer paths"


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

    A protocol also serves for any other input of a channel, such as a concentration, whose values
    then stand for the voltages.

    Parameters
    ----------
    times : array
        The increasing times at which the voltage is given, at most 10⁷ of them.
    voltages : array
        The voltage from each time to the next. The last holds from then on. For one protocol for
        each path, give an array of shape (paths, times), or a list in which some voltages are
        numbers and the others have a value for each path.
    holding : float or (paths,) array, optional
        The voltage before the first time, at which the channels start in their steady state.
        By default the first voltage.
    duration : float, optional
        The end of a run that is given no `t_end`.
    ramps : bool
        Whether to interpolate linearly between the voltages. A time given twice is then a jump.

    Attributes
    ----------
    paths : int or None
        The number of paths, if each has its own voltages or holding voltage.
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
    >>> Protocol([0, 5], [[-40, 0, 40], -60], holding=-80).voltage(1)
    array([-40.,   0.,  40.])
    """

    _fields = ("times", "voltages", "holding", "duration", "ramps")
    times: Floats
    voltages: Floats
    holding: Any  # a number, or one for each path
    paths: int | None
    duration: float | None
    ramps: bool
    horizon: float
    precision: float
    _source: _Source | None = None

    def __init__(
        self,
        times: ArrayLike,
        voltages: ArrayLike | Sequence[ArrayLike],
        *,
        holding: ArrayLike | None = None,
        duration: float | None = None,
        ramps: bool = False,
    ) -> None:
        remedy = "keep fewer samples, or run the protocol in parts"
        require_at_most("the number of times", count_values(times), MAX_TIMES, remedy)
        require_at_most("the number of voltages", count_values(voltages), MAX_VOLTAGES, remedy)
        starts = check.times("times", times, strictly=not ramps)
        levels = _checked_voltages(voltages, len(starts))
        held: Any = levels[..., 0] if holding is None else holding
        held = check.array("holding", held) if np.ndim(held) else check.number("holding", held)
        if np.ndim(held) > 1 or np.size(held) == 0:
            raise ValueError(f"holding must be a number or one per path, got shape {held.shape}")
        rows = len(levels) if levels.ndim > 1 else None
        paths = check.common_length({"voltages": rows, "holding": check.path_count(holding=held)})
        if paths:
            require_at_most("the number of voltages", paths * len(starts), MAX_VOLTAGES, remedy)
            levels = np.broadcast_to(levels, (paths, len(starts)))
            held = check.read_only(np.broadcast_to(held, paths))
        length = None if duration is None else check.positive("duration", duration)
        self._set(
            times=starts,
            voltages=check.read_only(levels),
            holding=held,
            paths=paths,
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
            The voltage at each time. At a jump it is the new one, except at `duration`. With
            one protocol for each path, the first axis is that of the paths.
        """
        if self.paths:
            members, index = self._members
            return np.array([member.voltage(t) for member in members])[index]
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
        if self.paths:
            members, index = self._members
            return np.array([member.along(passed, times) for member in members])[index]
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
    def _members(self) -> tuple[list["Protocol"], Ints]:
        """The distinct protocols of the paths, and the index of each path's."""
        rows, index = distinct_rows(np.column_stack([self.holding, self.voltages]))
        require_at_most("the number of distinct protocols", len(rows), MAX_PROTOCOLS, _FEWER)
        members = [
            Protocol(self.times, row[1:], holding=row[0], duration=self.duration, ramps=self.ramps)
            for row in rows
        ]
        for member in members:
            member._set(precision=self.precision)
        return members, index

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


def as_protocols(
    name: str, given: Any, holding: Any, duration: float | None, longest: float | None
) -> tuple[list[Protocol], Ints | None]:
    """Return the distinct protocols that an argument of `clamp` gives, and any index by path.

    `longest` is the duration of the other arguments, for a protocol that needs one and has none.
    """
    listed = isinstance(given, list | tuple)
    if listed and any(map(_is_protocol, given)):
        entries = {id(entry): entry for entry in given}  # a repeated function is traced once
        require_at_most(f"the number of protocols in {name}", len(entries), MAX_PROTOCOLS, _FEWER)
        made = {k: _as_protocol(name, v, holding, duration, longest) for k, v in entries.items()}
        if any(protocol.paths for protocol in made.values()):
            raise ValueError(f"{name} lists one protocol for each path, so none may have several")
        numbers = {protocol: k for k, protocol in enumerate(dict.fromkeys(made.values()))}
        return list(numbers), np.array([numbers[made[id(entry)]] for entry in given])
    protocol = _as_protocol(name, given, holding, duration, longest)
    return protocol._members if protocol.paths else ([protocol], None)


def _is_protocol(given: object) -> bool:
    """Test whether a value is a `Protocol`, one of Myokit's or a function, and no number."""
    from_myokit = type(given).__module__.startswith("myokit")
    return isinstance(given, Protocol) or from_myokit or callable(given)


def _as_protocol(
    name: str, given: Any, holding: Any, duration: float | None, longest: float | None
) -> Protocol:
    """Return a `Protocol` from itself, values, a function of time or one of Myokit's."""
    if isinstance(given, Protocol):
        if holding is not None:
            raise ValueError("a Protocol has its own holding and duration; give them to it")
        return given
    if _is_protocol(given):
        holding = None if holding is None else check.number("holding", holding)
        length = longest if duration is None else duration
        if not callable(given):
            return Protocol.from_myokit(given, holding=holding, duration=length)
        if length is None:
            raise ValueError("duration must be given with a function of time")
        return Protocol.from_function(given, length, holding=holding)
    require_at_most(f"the number of values in {name}", count_values(given), MAX_VOLTAGES, _FEWER)
    try:
        values = check.array(name, given) if np.ndim(given) else np.array(check.number(name, given))
    except TypeError:
        raise TypeError(
            f"{name} must be a wfcore Protocol, one of Myokit's, a voltage or a function of "
            f"time, or a list with one for each path, got {check.shown(given)}"
        ) from None
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be a number or one for each path, got shape {values.shape}")
    return Protocol([0], values[..., None], holding=holding, duration=duration)


def distinct_rows(table: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """Return the distinct rows of a table in order of appearance, and the index of each row."""
    whole = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}")[:, 0]
    _, first, index = np.unique(whole, return_index=True, return_inverse=True)
    return table[np.sort(first)], np.argsort(np.argsort(first))[index]


def _checked_voltages(voltages: Any, times: int) -> Floats:
    """Return the voltages as (times,) or (paths, times). A list may mix numbers and columns."""
    if isinstance(voltages, list | tuple) and len(voltages) == times:
        columns = [v for v in voltages if type(v) not in (float, int) and np.ndim(v)]
        if 0 < len(columns) < times:
            paths = len(columns[0])
            require_at_most("the number of voltages", paths * times, MAX_VOLTAGES, _FEWER)
            if any(np.shape(column) != (paths,) for column in columns):
                raise ValueError("voltages must have the same number of paths at each time")
            entries = [check.array("voltages", entry) for entry in voltages]
            voltages = np.column_stack(np.broadcast_arrays(*entries))
    levels = np.atleast_1d(check.array("voltages", voltages))
    if levels.shape[-1] != times or levels.ndim > 2 or levels.size == 0:
        raise ValueError(
            f"voltages must have one value for each of the {times} times, or a row of them for "
            f"each path, got shape {levels.shape}"
        )
    return levels


def _sample(function: Function, times: Floats) -> Floats:
    """Evaluate a user's function of time, and require finite voltages."""
    voltages = call("function", function, times, "time")
    if (bad := np.flatnonzero(~np.isfinite(voltages))).size:
        raise ValueError(
            f"function must give a finite voltage, got {voltages[bad[0]]} at time {times[bad[0]]:g}"
        )
    return voltages
