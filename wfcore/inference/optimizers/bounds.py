"""The bounds of the free parameters, which the optimizers see as the unit cube."""

import math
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

    def coordinate(self, value: float) -> float:
        """The coordinate in [0, 1] of a value within the bounds."""
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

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
    if not bounds:
        raise ValueError("bounds must name at least one parameter")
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


def checked_values(argument: str, given: Any, ranges: Ranges) -> dict[str, float]:
    """The argument `null` or `guess` of `fit`; empty for None."""
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict of values by name, got {check.shown(given)}")
    values = {}
    for name, number in (given or {}).items():
        low, high, _ = ranges[check.choice(f"each name in {argument}", name, tuple(ranges))]
        label = f"{argument}[{name!r}]"
        values[name] = value = check.number(label, number)
        check.require(label, value, low <= value <= high, f"in [{low:g}, {high:g}]")
    return values
