"""The largest rate of the scalar diffusion where its paths can be, which sets the default step.

For a recessive allele that stays rare, `selection_rate` is far below its largest value on [0, 1].
So under dominance the rate is taken over the reachable interval alone.
"""

from collections.abc import Iterable

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.diffusion.reachable import reachable_interval

_MIN_TIME_SCALES = 64  # still to run; stepping through fewer costs less than finding the interval
_CHUNK = 512  # paths whose potentials fit in the processor's cache
_MAX_ERROR_RATIO = 200  # of the mean's error rate to k3², beyond which the step shrinks
_MAX_SHRINKAGE = 8  # the most that the step shrinks by for that reason


def largest_rates(epochs: Iterable[tuple[Floats, ...]], lengths: Floats, x0: Floats) -> Floats:
    """The largest rate among the paths in each epoch, from its (k1, k2, k3, s1, s2)."""
    low, high, largest = x0, x0, []
    for fields, length, left in zip(epochs, lengths, np.cumsum(lengths[::-1])[::-1], strict=True):
        rates = Rates(*np.broadcast_arrays(*(field.ravel() for field in fields)))
        if len(rates.k1) == 1:
            low, high = low.min(keepdims=True), high.max(keepdims=True)
        rate = _rate(rates, 0.0, 1.0)
        nonadditive = rates.selection_slope != 0
        restrict = nonadditive & (rate > _MIN_TIME_SCALES / left) & ((low > 0) | (high < 1))
        low, high = np.where(restrict, low, 0.0), np.where(restrict, high, 1.0)
        rows = np.flatnonzero(restrict)
        for begin in range(0, len(rows), _CHUNK):
            chunk = rows[begin : begin + _CHUNK]
            own = tuple(field[chunk] for field in rates[:5])
            low[chunk], high[chunk] = reachable_interval(own, low[chunk], high[chunk], length)
        largest.append(np.max(_rate(rates, low, high) if len(rows) else rate))
    return np.array(largest)


def _rate(rates: Rates, low: Value, high: Value) -> Floats:
    """Each path's largest rate between two frequencies."""
    k2, k3, middle = rates.k2, rates.k3, np.clip(0.5, low, high)
    slope = rates.selection_slope  # once, as the arrays may be as long as the paths
    dominance = middle * (1 - middle) * np.abs(slope)
    at_ends = np.maximum(np.abs(rates.s1 + slope * low), np.abs(rates.s1 + slope * high))
    selection = np.maximum(at_ends, dominance)
    rate = np.maximum(np.maximum(k2, k3 * k3), selection)

    # Mutation and dominance leave the mean an error of order (rate · h)², whatever the noise,
    # while the sd shrinks with it. From a fixed ratio of the two on, the step shrinks too.
    error = (k2 + dominance / 16) * (selection / np.maximum(rate, 1e-300)) ** 2
    excess = np.clip(error / (_MAX_ERROR_RATIO * k3 * k3 + 1e-200), 1, _MAX_SHRINKAGE**4)
    return np.asarray(rate * np.sqrt(np.sqrt(excess)))
