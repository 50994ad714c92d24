"""A piecewise linear approximation of a function of time, with its jumps placed exactly.

The function is sampled on a slightly uneven grid. Intervals are bisected while their midpoint is
off the chord, which also locates jumps. The Douglas-Peucker algorithm then drops the points that
are not needed. Each of the two stages may use half of the tolerance.
"""

from collections.abc import Callable

import numpy as np

from wfcore._checks import Floats, Ints

Curve = Callable[[Floats], Floats]

_MAX_SAMPLES = 2**22  # bounds the time and the memory that a rough function can take


def trace(curve: Curve, duration: float, samples: int, tolerance: float) -> tuple[Floats, Floats]:
    """Return the corners of lines that stay within `tolerance` times the curve's range of it.

    The curve is first evaluated at `samples` times. A time that is returned twice is a jump.
    """
    times, values = _lines(curve, duration, samples, tolerance)
    # A pulse that was found by luck may have others like it, which fell between the samples.
    jumps = np.unique(times[1:][np.diff(times) == 0])
    enough = min(2 * duration / np.diff(jumps).min(initial=np.inf), _MAX_SAMPLES)
    return _lines(curve, duration, int(enough), tolerance) if enough > samples else (times, values)


def _lines(curve: Curve, duration: float, samples: int, tolerance: float) -> tuple[Floats, Floats]:
    """Sample, refine and simplify once."""
    positions = np.arange(samples + 1.0)
    positions[1:-1] += 0.3 * np.sin(positions[1:-1])  # uneven, so that no wave hides between them
    times = positions / samples * duration
    values = curve(times)
    allowed = tolerance * np.ptp(values) + 1e-13 * np.abs(values).max()  # the second term: rounding
    times, values = _refine(curve, times, values, allowed / 2)
    kept = _simplify(times, values, allowed / 2)
    times, values = times[kept], values[kept]
    # Times that differ only by rounding are the two sides of a jump, and become equal.
    last = np.flatnonzero(np.append(np.diff(times) > 1e-15 * duration, True))
    return times[last[np.searchsorted(last, np.arange(len(times)))]], values


def _refine(curve: Curve, times: Floats, values: Floats, allowed: float) -> tuple[Floats, Floats]:
    """Bisect each interval whose midpoint is off its chord; at a jump, down to adjacent floats."""
    found, count = [np.stack([times, values])], len(times)
    left, right = found[0][:, :-1], found[0][:, 1:]
    while left.size:
        half = (left[0] + right[0]) / 2
        middle = np.stack([half, curve(half)])
        off = np.abs(middle[1] - (left[1] + right[1]) / 2) > allowed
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
    order = np.argsort(points[0])
    return points[0, order], points[1, order]


def _simplify(times: Floats, values: Floats, allowed: float) -> Ints:
    """Return the indices of the points that Douglas-Peucker keeps, splitting all lines at once."""
    kept = np.array([0, len(times) - 1])
    while True:
        error = np.abs(values - np.interp(times, times[kept], values[kept]))[:-1]
        worst = np.maximum.reduceat(error, kept[:-1])
        if worst.max() <= allowed:
            return kept
        line = np.repeat(np.arange(len(worst)), np.diff(kept))
        peaks = np.flatnonzero((error == worst[line]) & (error > allowed))
        lines, first = np.unique(line[peaks], return_index=True)
        # A long wave would lose one period a round, so a lopsided line is also halved.
        begin, end, peak = kept[lines], kept[lines + 1], peaks[first]
        lopsided = np.abs(2 * peak - begin - end) > (end - begin) / 2
        kept = np.unique(np.concatenate([kept, peak, (begin + end)[lopsided] // 2]))
