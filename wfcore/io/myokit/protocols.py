"""The times and levels of Myokit's protocols."""

from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats

_MAX_EVENTS = 500_000  # Myokit lists them one by one, which then takes a few seconds


class VoltageSeries(NamedTuple):
    """The voltages of a protocol over time."""

    times: Floats
    voltages: Floats
    duration: float
    linear: bool  # whether the voltage goes in straight lines from level to level
    complete: bool  # whether the last level holds for ever


def read_protocol(protocol: Any, duration: float | None) -> VoltageSeries:
    """Read a Myokit protocol. As in Myokit, the voltage is 0 wherever no event is active."""
    myokit = check.optional("myokit", "myokit")
    length = None if duration is None else check.positive("duration", duration)
    if isinstance(protocol, myokit.TimeSeriesProtocol):
        times, voltages = np.array(protocol.times()), np.array(protocol.values())
        if times[0] != 0:
            later = times > 0
            times = np.append(0, times[later])
            voltages = np.append(protocol.pace(0), voltages[later])
        length = length or check.positive("duration", times[-1])
        return VoltageSeries(times, voltages, length, linear=True, complete=False)
    if not isinstance(protocol, myokit.Protocol):
        raise TypeError(
            "protocol must be a myokit.Protocol or a myokit.TimeSeriesProtocol, "
            f"got {check.shown(protocol)}"
        )
    if length is None:
        if protocol.head() is None or protocol.is_infinite():
            raise ValueError("duration must be given for a protocol that is empty or never ends")
        length = float(protocol.characteristic_time())
    if (count := sum(_occurrences(event, length) for event in protocol.events())) > _MAX_EVENTS:
        raise ValueError(
            f"the protocol has {count:,.0f} events within duration={length:g}, above the limit of "
            f"{_MAX_EVENTS:,}; give a shorter duration"
        )
    log = protocol.log_for_interval(0, length)
    complete = not protocol.is_infinite() and length >= protocol.characteristic_time()
    return VoltageSeries(np.array(log["time"]), np.array(log["pace"]), length, False, complete)


def _occurrences(event: Any, duration: float) -> float:
    """Count the times that one of Myokit's events starts before `duration`."""
    if event.start() >= duration:
        return 0
    if event.period() == 0:
        return 1
    repeats = np.ceil((duration - event.start()) / event.period())
    return float(min(repeats, event.multiplier() or np.inf))
