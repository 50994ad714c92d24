"""The bounds of the free parameters, which the optimizers see as the unit cube."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats

_WIDE = 20  # positive bounds that differ by this factor are searched by their logarithms
_HAIR = 1e-8  # how far `Range.interior` lies inside, as a fraction of the range


class Range(NamedTuple):
    """The bounds of one parameter."""

    low: float
    high: float
    logarithmic: bool

    def at(self, u: Any) -> Floats:
        """The value at a coordinate in [0, 1], with the bounds exactly at its ends."""
        if self.logarithmic:
            inside = self.low * (self.high / self.low) ** u
        else:
            inside = self.low * (1 - u) + self.high * u
        return np.asarray(np.where(u == 1, self.high, np.clip(inside, self.low, self.high)))

    @property
    def interior(self) -> tuple[float, float]:
        """The bounds, each moved inwards by a hair."""
        return float(self.at(_HAIR)), float(self.at(1 - _HAIR))


Ranges = dict[str, Range]


def point_at(ranges: Ranges, coordinates: Iterable[float]) -> dict[str, float]:
    """The parameters at a point of the unit cube."""
    pairs = zip(ranges.items(), coordinates, strict=True)
    return {name: float(bounds.at(u)) for (name, bounds), u in pairs}


def checked_bounds(bounds: Any) -> Ranges:
    """The argument `bounds` of `fit`."""
    if not isinstance(bounds, Mapping) or not all(isinstance(name, str) for name in bounds):
        raise TypeError(f"bounds must be a dict of (low, high) by name, got {check.shown(bounds)}")
    if not 1 <= len(bounds) <= 3:
        raise ValueError(f"bounds must name one to three parameters, got {list(bounds)}")
    ranges = {}
    for name, given in bounds.items():
        ends = check.array(f"bounds[{name!r}]", given)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(
                f"bounds[{name!r}] must be (low, high) with low < high, got {check.shown(given)}"
            )
        low, high = ends.tolist()
        # The origin of time is arbitrary, so the logarithm of `start` would mean nothing.
        ranges[name] = Range(low, high, 0 < _WIDE * low <= high and name != "start")
    return ranges


def checked_null(null: Any, ranges: Ranges) -> dict[str, float]:
    """The argument `null` of `fit`; empty for None."""
    if null is not None and not isinstance(null, Mapping):
        raise TypeError(f"null must be a dict of values by name, got {check.shown(null)}")
    values = {}
    for name, given in (null or {}).items():
        low, high, _ = ranges[check.choice("each name in null", name, tuple(ranges))]
        values[name] = value = check.number(f"null[{name!r}]", given)
        check.require(f"null[{name!r}]", value, low <= value <= high, f"in [{low:g}, {high:g}]")
    return values
