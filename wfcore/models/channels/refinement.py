"""The voltages and the ramps that a channel's rates need, whatever the unit of either.

Evenly spaced voltages, and ramps that follow a function to a fraction of its range, suit rates that
change evenly over that range. A rate that depends on a concentration may change wholly within a
millionth of it. So errors are measured in the rates: relative to each rate, and weighted by the
time that is spent at them. Where they could show in the occupancy, voltages are added by bisection,
and the function is traced again with distances in the logarithm of the rates.

Rates are (voltages, 2, edges) arrays here: forward, then backward.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.models.channels.protocol import Protocol

RatesAt = Callable[[Floats], tuple[Floats, Floats]]

EVEN_NODES = 8193  # equally spaced voltages at which the rates under ramps are first tabulated
NEGLIGIBLE = 1e-6  # the expected number of transitions of one channel that cannot show in a result
_ROUGH = 2e-4  # the relative error of an interpolated rate that calls for more voltages
TOLERANCE = 2e-5  # the relative error to which the table is then refined
_MAX_LOG_STEP = 0.1  # the most that a rate's logarithm changes between voltages, except at a jump
# The relative error of a rate, in multiples of a function's `tolerance`: that which calls for
# shorter ramps, and that to which they are then refined.
_ROUGH_RAMPS, _FINE_RAMPS = 30, 5
_MAX_TRACINGS = 4  # each may find that the function goes a little farther than the last did
_MAX_BISECTIONS = 100  # ends the search for a jump at zero, where floats are dense
_MAX_NODES = 2**18  # bounds the time and the memory that rough rates can take
_TOWARDS_ZERO = 2.0 ** -np.arange(7.5, 60)  # fractions of the range that even voltages step over
_CHUNK = 2**14  # voltages to evaluate at a time, which bounds the temporary arrays


class Nodes(NamedTuple):
    """Increasing voltages, and the rates at them."""

    voltages: Floats
    rates: Floats

    def log_steps(self, duration: float) -> Floats:
        """Return the largest change in the logarithm of a rate, from each voltage to the next."""
        logs = np.log(self.rates + rate_floor(self.rates, duration))
        return np.asarray(np.abs(np.diff(logs, axis=0)).max(axis=(1, 2)).clip(max=_MAX_LOG_STEP))


def tabulate(rates_at: RatesAt, voltages: Floats) -> Floats:
    """Return the rates at each voltage."""
    first = np.stack(rates_at(voltages[:_CHUNK]), axis=1)
    if len(voltages) <= _CHUNK:
        return first
    table = np.empty((len(voltages), *first.shape[1:]))
    table[:_CHUNK] = first
    for k in range(_CHUNK, len(voltages), _CHUNK):
        table[k : k + _CHUNK] = np.stack(rates_at(voltages[k : k + _CHUNK]), axis=1)
    return table


def towards_zero(low: float, high: float) -> Floats:
    """Return voltages between `low` and `high` that approach zero by halves, if it is near."""
    voltages = (high - low) * np.concatenate([-_TOWARDS_ZERO, _TOWARDS_ZERO[::-1]])
    return np.asarray(voltages[(low < voltages) & (voltages < high)])


def interpolation_errors(even: Nodes, between: Nodes, duration: float) -> Floats:
    """Return the largest error of a rate in each interval of `even`, or 0 if all are accurate.

    The errors come from second differences, and from the exact rates at the voltages `between`.
    """
    rates, result = even.rates, np.zeros(len(even.voltages) - 1)
    error = rates[2:] + rates[:-2]  # in place from here: every ramp pays for this check
    error -= rates[1:-1]
    error -= rates[1:-1]
    np.abs(error, out=error)
    error *= 1 / (8 * _ROUGH)
    if (error > rates[1:-1]).any():
        worst = _significant(error * _ROUGH, rates[1:-1], _ROUGH, duration)
        result = np.maximum(np.append(worst, 0), np.append(0, worst))
    position = np.interp(between.voltages, even.voltages, np.arange(len(rates)))
    below = np.minimum(position.astype(np.int64), len(result) - 1)
    line = rates[below] + (position - below)[:, None, None] * (rates[below + 1] - rates[below])
    missed = _significant(np.abs(line - between.rates), between.rates, _ROUGH, duration)
    np.maximum.at(result, below, missed)
    return result


def large_changes(even: Nodes, fraction: float, duration: float) -> Floats:
    """Return the largest change of a rate in each interval, or 0 if all are below a `fraction`."""
    return _significant(np.abs(np.diff(even.rates, axis=0)), even.rates[1:], fraction, duration)


def refined_nodes(rates_at: RatesAt, low: float, high: float, duration: float) -> Nodes:
    """Bisect from `low` to `high` until each rate is nearly straight and changes by small steps."""
    voltages = np.union1d(np.linspace(low, high, EVEN_NODES), towards_zero(low, high))
    rates = tabulate(rates_at, voltages)
    peak, found, count = rates.max(axis=0), [Nodes(voltages, rates)], len(voltages)
    left, right = Nodes(voltages[:-1], rates[:-1]), Nodes(voltages[1:], rates[1:])
    for _ in range(_MAX_BISECTIONS):
        half = (left.voltages + right.voltages) / 2
        exact = tabulate(rates_at, half)
        size = exact + rate_floor(exact, duration, peak)
        off = np.abs(exact - (left.rates + right.rates) / 2) > TOLERANCE * size
        off |= np.abs(right.rates - left.rates) > _MAX_LOG_STEP * size
        split = off.any(axis=(1, 2)) & (left.voltages < half) & (half < right.voltages)
        if not split.any():
            break
        if (count := count + int(split.sum())) > _MAX_NODES:
            raise ValueError(
                f"the rates are too rough near voltage {np.median(half[split]):g} to follow along "
                f"a ramp, with the limit of {_MAX_NODES:,} voltages; smooth the rates, or give "
                "the protocol as steps"
            )
        found.append(middle := Nodes(half[split], exact[split]))
        left = _joined([Nodes(left.voltages[split], left.rates[split]), middle])
        right = _joined([middle, Nodes(right.voltages[split], right.rates[split])])
    voltages, rates = _joined(found)
    order = np.argsort(voltages)
    return Nodes(voltages[order], rates[order])


def refined_protocol(rates_at: RatesAt, protocol: Protocol) -> Protocol:
    """Return `protocol`, with shorter ramps if it follows a function too loosely for the rates."""
    source, duration = protocol._source, protocol.horizon
    if source is None or source.errors.spans.size == 0:
        return protocol
    errors = source.errors
    exact, traced = np.split(tabulate(rates_at, np.append(errors.exact, errors.traced)), 2)
    wrong = _significant(np.abs(exact - traced), exact, _ROUGH_RAMPS * source.tolerance, duration)
    if wrong @ errors.spans <= NEGLIGIBLE:
        return protocol
    reached = np.append(protocol.voltages, errors.exact)
    for _ in range(_MAX_TRACINGS):
        low, high = reached.min(), reached.max()
        nodes = refined_nodes(rates_at, low, high, duration)
        protocol = protocol._retraced(source, _log_scale(nodes, duration))
        reached = np.append(protocol.voltages, [low, high])
        if low <= reached.min() and reached.max() <= high:
            break
    return protocol


def _log_scale(nodes: Nodes, duration: float) -> Callable[[Floats], Floats]:
    """Return a scale of voltage that is stretched where the logarithm of a rate changes."""
    stretch = (
        np.append(0, nodes.log_steps(duration).cumsum()) * np.ptp(nodes.voltages) / _FINE_RAMPS
    )
    return lambda voltages: voltages + np.interp(voltages, nodes.voltages, stretch)


def _joined(parts: list[Nodes]) -> Nodes:
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def _significant(errors: Floats, rates: Floats, tolerance: float, duration: float) -> Floats:
    """Return at each voltage the largest of the errors that exceed a relative tolerance, or 0."""
    large = errors > tolerance * (rates + rate_floor(rates, duration))
    return np.asarray((errors * large).max(axis=(1, 2)))


def rate_floor(rates: Floats, duration: float, peak: Floats | None = None) -> Floats:
    """Return the size below which a rate needs no relative accuracy.

    Such a rate is too slow to act within `duration`. Or it is tiny beside both its reverse rate and
    its own `peak`, so that it may be mostly rounding, as 1 − x is when x is near 1.
    """
    peak = rates.max(axis=0, initial=0) if peak is None else peak
    return np.asarray(NEGLIGIBLE / duration + np.minimum(1e-9 * peak, 1e-6 * rates[:, ::-1]))
