"""A piecewise linear approximation of a function of time, with its jumps placed exactly.

The function is sampled on a slightly uneven grid. Intervals are bisected while their midpoint is
off the chord, which also locates jumps. The Douglas-Peucker algorithm then drops the points that
are not needed. Each of the two stages may use half of the tolerance.

Errors are distances between values. A `Scale` stretches them where they matter more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints

Curve = Callable[[Floats], Floats]

Scale = Callable[[Floats], Floats]  # an increasing function of the curve's values

_MAX_SAMPLES = 2**22  # bounds the time and the memory that a rough function can take
_STRETCHES = 256  # the number of stretches of time whose worst errors are reported


class Errors(NamedTuple):
    """The samples at which lines are farthest from their curve."""

    exact: Floats  # the value of the curve
    traced: Floats  # the value of the line
    spans: Floats  # the length of the stretch of time in which this sample is the worst


class Lines(NamedTuple):
    """The corners of straight lines that follow a curve. A time that occurs twice is a jump."""

    times: Floats
    values: Floats
    errors: Errors


def trace(
    curve: Curve, duration: float, samples: int, tolerance: float, scale: Scale = np.asarray
) -> Lines:
    """Return lines whose distance from the curve, on `scale`, is within `tolerance` of its range.

    The curve is first evaluated at `samples` times.
    """
    lines = _lines(curve, duration, samples, tolerance, scale)
    # A pulse that was found by luck may have others like it, which fell between the samples.
    jumps = np.unique(lines.times[1:][np.diff(lines.times) == 0])
    enough = min(2 * duration / np.diff(jumps).min(initial=np.inf), _MAX_SAMPLES)
    return _lines(curve, duration, int(enough), tolerance, scale) if enough > samples else lines


def _lines(curve: Curve, duration: float, samples: int, tolerance: float, scale: Scale) -> Lines:
    """Sample, refine and simplify once."""
    positions = np.arange(samples + 1.0)
    positions[1:-1] += 0.3 * np.sin(positions[1:-1])  # uneven, so that no wave hides between them
    times = positions / samples * duration
    values = curve(times)
    allowed = tolerance * np.ptp(values) + 1e-13 * np.abs(values).max()  # the second term: rounding
    times, values = _refine(curve, times, values, allowed / 2, scale)
    kept, traced = _simplify(times, values, allowed / 2, scale)
    errors = _worst_errors(times, values, traced)
    times, values = times[kept], values[kept]
    # Times that differ only by rounding are the two sides of a jump, and become equal.
    last = np.flatnonzero(np.append(np.diff(times) > 1e-15 * duration, True))
    return Lines(times[last[np.searchsorted(last, np.arange(len(times)))]], values, errors)


def _refine(
    curve: Curve, times: Floats, values: Floats, allowed: float, scale: Scale
) -> tuple[Floats, Floats]:
    """Bisect each interval whose midpoint is off its chord; at a jump, down to adjacent floats."""
    found, count = [np.stack([times, values])], len(times)
    left, right = found[0][:, :-1], found[0][:, 1:]
    while left.size:
        half = (left[0] + right[0]) / 2
        middle = np.stack([half, curve(half)])
        off = np.abs(scale(middle[1]) - scale((left[1] + right[1]) / 2)) > allowed
        # Floats are dense near 0, so there a jump needs a limit of its own.
        off &= (left[0] < half) & (half < right[0]) & (half > 1e-18 * times[-1])
        found.append(middle[:, off])
        left, right = np.hstack([left[:, off], found[-1]]), np.hstack([found[-1], right[:, off]])
        count += int(off.sum())
        if count > _MAX_SAMPLES + len(times):
            raise ValueError(
                f"function is too rough to follow in {_MAX_SAMPLES:,} lines; give a larger "
                "tolerance, or pass samples of it to Protocol"
            )
    points = np.hstack(found)
    order = np.argsort(points[0], kind="stable")  # the quickest on runs that are in order
    return points[0, order], points[1, order]


def _simplify(times: Floats, values: Floats, allowed: float, scale: Scale) -> tuple[Ints, Floats]:
    """Return the indices of the points that Douglas-Peucker keeps, and the lines at all `times`."""
    kept, scaled = np.array([0, len(times) - 1]), scale(values)
    while True:  # each round splits all lines at once
        traced = np.interp(times, times[kept], values[kept])
        error = np.abs(scaled - scale(traced))[:-1]
        worst = np.maximum.reduceat(error, kept[:-1])
        if worst.max() <= allowed:
            return kept, traced
        line = np.repeat(np.arange(len(worst)), np.diff(kept))
        peaks = np.flatnonzero((error == worst[line]) & (error > allowed))
        lines, first = np.unique(line[peaks], return_index=True)
        # A long wave would lose one period a round, so a lopsided line is also halved.
        begin, end, peak = kept[lines], kept[lines + 1], peaks[first]
        lopsided = np.abs(2 * peak - begin - end) > (end - begin) / 2
        kept = np.unique(np.concatenate([kept, peak, (begin + end)[lopsided] // 2]))


def _worst_errors(times: Floats, values: Floats, traced: Floats) -> Errors:
    """Return the largest absolute and the largest relative error in each stretch of the samples."""
    length = -(-len(times) // _STRETCHES)
    begin = np.arange(0, len(times), length)
    errors = np.zeros((2, len(begin) * length))
    absolute, relative = errors[:, : len(times)]
    np.abs(values - traced, out=absolute)
    np.divide(absolute, np.abs(values) + np.abs(traced), out=relative, where=absolute > 0)
    worst = (begin + errors.reshape(2, -1, length).argmax(axis=-1)).ravel()
    spans = np.tile(np.diff(times[begin], append=times[-1]), 2)
    real = relative[worst] > 1e-13  # not rounding
    return Errors(values[worst[real]], traced[worst[real]], spans[real])
