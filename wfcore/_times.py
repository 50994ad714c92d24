"""Comparison of times up to rounding, and segments of equal steps.

Two times are equal if their relative difference is at most their `precision`: the rounding of the
floating-point type that the user gave them in. Steps, save times, protocols and epochs all use
this one rule, so that a save time of 0.1 + 0.2 falls on an epoch that starts at 0.3.
"""

from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import ROUNDING, Floats, Ints, Value


def precision(*given: Any) -> float:
    """The relative precision of the coarsest floating-point type among the given times."""
    coarsest = ROUNDING
    for value in given:
        if value is None or type(value) in (float, int, str):
            continue
        listed = value if isinstance(value, list | tuple) else [np.asarray(value)]
        for kind in {getattr(item, "dtype", None) for item in listed}:
            if kind is not None and kind.kind == "f":
                # A time that was itself computed has been rounded a few times.
                coarsest = max(coarsest, 2 * float(np.finfo(kind).eps))
    return coarsest


def same(first: Value, second: Value, precision: float = ROUNDING) -> Any:
    """Whether two times are equal to within a relative `precision`, element by element."""
    with np.errstate(invalid="ignore"):
        gap = np.abs(np.subtract(first, second))
    return (first == second) | (gap <= precision * np.minimum(np.abs(first), np.abs(second)))


def closest(anchors: Floats, times: Value) -> Ints:
    """For each time, the index of the nearest of the sorted `anchors`."""
    above = np.minimum(np.searchsorted(anchors, times), len(anchors) - 1)
    below = np.maximum(above - 1, 0)
    with np.errstate(invalid="ignore"):
        return np.where(times - anchors[below] < anchors[above] - times, below, above)


def snap(times: Value, anchors: Floats, precision: float = ROUNDING) -> Floats:
    """The times, each moved onto the nearest of the sorted `anchors` if equal up to rounding."""
    if anchors.size == 0:
        return np.asarray(times)
    nearest = anchors[closest(anchors, times)]
    return np.where(same(times, nearest, precision), nearest, times)


def count_reached(starts: Floats, times: Value, precision: float = ROUNDING) -> Ints:
    """The number of the sorted `starts` that each time has reached, up to rounding."""
    return np.asarray(np.searchsorted(starts, snap(times, starts, precision), side="right"))


class Segments(NamedTuple):
    """A time grid, as runs of equal steps.

    Segment s takes the steps first[s] up to first[s + 1], of length h[s], from the time start[s].
    """

    first: Ints
    start: Floats
    h: Floats

    @property
    def middle(self) -> Floats:
        """The middle of each segment's first step: a time that rounding leaves in its epoch."""
        return self.start + self.h / 2

    def part(self, begin: int, end: int) -> "Segments":
        """The segments `begin` up to `end`."""
        return Segments(self.first[begin : end + 1], self.start[begin:end], self.h[begin:end])

    def single_steps(self, begin: int, end: int) -> "Segments":
        """The steps `begin` up to `end`, each as a segment of its own."""
        steps = np.arange(begin, end + 1)
        s = np.searchsorted(self.first, steps[:-1], side="right") - 1
        return Segments(steps, self.start[s] + (steps[:-1] - self.first[s]) * self.h[s], self.h[s])
