"""The peak and the profile intervals of each locus, from its values on a fine grid."""

from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.optimizers.axis import at, first_crossing, peak

LEVEL = 0.004  # a log-likelihood that changes less than this is level


class Estimates(NamedTuple):
    """In the cube's coordinates. A parameter that makes no difference has NaN as its `place`."""

    top: Floats  # (loci,)
    place: Floats  # (loci, parameters)
    low: Floats
    high: Floats


def joined(parts: list[Estimates]) -> Estimates:
    return Estimates(*map(np.concatenate, zip(*parts, strict=True)))


def profile(axes: list[Floats], values: Floats, *kept: int) -> Floats:
    """The highest value over all parameters but those `kept`."""
    for k in reversed(range(len(axes))):
        if k not in kept:
            values = peak(axes[k], np.moveaxis(values, k + 1, -1))[1]
    return values


def read_off(axes: list[Floats], values: Floats, depth: float, ripple: float) -> Estimates:
    """The intervals hold what is within `depth` of the top. The values may be `ripple` off."""
    profiles = [profile(axes, values, k) for k in range(len(axes))]
    places: list[Floats] = []
    tops, lows, highs, level = [], [], [], []
    for k, (nodes, curve) in enumerate(zip(axes, profiles, strict=True)):
        place, top = peak(nodes, curve)
        low = first_crossing(nodes, curve, top - depth, place)
        high = -first_crossing(-nodes[::-1], curve[:, ::-1], top - depth, -place)
        tops.append(top)
        lows.append(low)
        highs.append(high)
        level.append(curve.min(axis=1) >= top - LEVEL)
        # On a level ridge the profiles' peaks need not belong together, so fix one at a time.
        if k:
            values = _section(axes[k - 1], values, places[-1])
            curve = profile(axes[k:], values, 0)
        places.append(np.clip(_best_place(nodes, curve, high - low, ripple), low, high))
    by_locus = np.transpose([np.where(level, np.nan, places), lows, highs], (0, 2, 1))
    return Estimates(tops[0], *by_locus)


def _best_place(nodes: Floats, curve: Floats, width: Floats, ripple: float) -> Floats:
    """The peak, or a bound that is as high: on a plateau the highest point is only a ripple."""
    place, top = peak(nodes, curve)
    end = np.where(curve[:, 0] >= curve[:, -1], 0, len(nodes) - 1)
    far = np.abs(place - nodes[end]) > width / 20
    tied = at(curve, end) >= top - np.where(far, ripple, 1e-4)
    return np.where(tied, nodes[end], place)


def _section(nodes: Floats, values: Floats, place: Floats) -> Floats:
    """The values with the first parameter at each locus's `place`."""
    k, rows = np.searchsorted(nodes, place).clip(1, len(nodes) - 1), np.arange(len(values))
    share = ((place - nodes[k - 1]) / np.diff(nodes)[k - 1]).reshape(-1, *[1] * (values.ndim - 2))
    left = np.where(share < 1, values[rows, k - 1], 0)  # 0 times −inf would be NaN
    right = np.where(share > 0, values[rows, k], 0)
    return np.asarray((1 - share) * left + share * right)
