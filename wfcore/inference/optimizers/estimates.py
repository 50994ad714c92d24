"""The maximum and the profile-likelihood intervals of each row, from its values on a fine grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.optimizers.interpolation import at, first_crossing, peak

FLAT = 0.004  # a log-likelihood that changes less than this is flat: its own error is as large


class Estimates(NamedTuple):
    """Estimates in the unit cube. A parameter that makes no difference has NaN as its `argmax`."""

    maximum: Floats  # (rows,)
    argmax: Floats  # (rows, parameters)
    low: Floats
    high: Floats


def joined(parts: Sequence[Estimates]) -> Estimates:
    """The estimates of several blocks of rows, as one."""
    return Estimates(*map(np.concatenate, zip(*parts, strict=True)))


def profile(axes: list[Floats], values: Floats, *kept: int) -> Floats:
    """The profile log-likelihood: the maximum over all parameters but those `kept`."""
    for k in reversed(range(len(axes))):
        if k not in kept:
            values = peak(axes[k], np.moveaxis(values, k + 1, -1))[1]
    return values


def read_off(axes: list[Floats], values: Floats, drop: float, tolerance: float) -> Estimates:
    """Estimates, and intervals down to `drop` below the maximum. Values err by `tolerance`."""
    profiles = [profile(axes, values, k) for k in range(len(axes))]
    positions: list[Floats] = []
    maxima, lows, highs, flat = [], [], [], []
    for k, (nodes, curve) in enumerate(zip(axes, profiles, strict=True)):
        argmax, maximum = peak(nodes, curve)
        low = first_crossing(nodes, curve, maximum - drop, argmax)
        high = -first_crossing(-nodes[::-1], curve[:, ::-1], maximum - drop, -argmax)
        maxima.append(maximum)
        lows.append(low)
        highs.append(high)
        flat.append(curve.min(axis=1) >= maximum - FLAT)
        # On a flat ridge the profiles' peaks need not belong together, so fix one at a time.
        if k:
            values = _section(axes[k - 1], values, positions[-1])
            curve = profile(axes[k:], values, 0)
        positions.append(np.clip(_best_position(nodes, curve, high - low, tolerance), low, high))
    by_row = np.transpose([np.where(flat, np.nan, positions), lows, highs], (0, 2, 1))
    return Estimates(maxima[0], *by_row)


def _best_position(nodes: Floats, curve: Floats, width: Floats, tolerance: float) -> Floats:
    """The argmax, or a bound that is as high: on a plateau the highest point is only error."""
    argmax, maximum = peak(nodes, curve)
    end = np.where(curve[:, 0] >= curve[:, -1], 0, len(nodes) - 1)
    far = np.abs(argmax - nodes[end]) > width / 20
    tied = at(curve, end) >= maximum - np.where(far, tolerance, 1e-4)
    return np.where(tied, nodes[end], argmax)


def _section(nodes: Floats, values: Floats, argmax: Floats) -> Floats:
    """The values with the first parameter at each row's `argmax`."""
    k, rows = np.searchsorted(nodes, argmax).clip(1, len(nodes) - 1), np.arange(len(values))
    fraction = ((argmax - nodes[k - 1]) / np.diff(nodes)[k - 1]).reshape(
        -1, *[1] * (values.ndim - 2)
    )
    left = np.where(fraction < 1, values[rows, k - 1], 0)  # 0 times −inf would be NaN
    right = np.where(fraction > 0, values[rows, k], 0)
    return np.asarray((1 - fraction) * left + fraction * right)
