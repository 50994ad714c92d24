"""How fast selection is where the paths can be, which sets the default step.

Selection multiplies the odds at the rate g = s1 + (s2 − 2 s1) x. For a recessive allele that stays
rare, g is far below its largest value on [0, 1].
"""

from collections.abc import Iterable

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.reachable import reachable_interval

_WORTH_A_LOOK = 64  # time scales still to run; stepping through fewer costs less than the reach
_AT_ONCE = 512  # paths whose potentials fit in the cache


def largest_rates(epochs: Iterable[tuple[Floats, ...]], lengths: Floats, x0: Floats) -> Floats:
    """The fastest rate among the paths in each epoch, from its (k1, k2, k3, s1, s2)."""
    low, high, fastest = x0, x0, []
    for fields, length, left in zip(epochs, lengths, np.cumsum(lengths[::-1])[::-1], strict=True):
        rates = tuple(np.broadcast_arrays(*(field.ravel() for field in fields)))
        if len(rates[0]) == 1:
            low, high = low.min(keepdims=True), high.max(keepdims=True)
        rate = _rate(rates, 0.0, 1.0)
        curved = rates[4] != 2 * rates[3]
        look = curved & (rate > _WORTH_A_LOOK / left) & ((low > 0) | (high < 1))
        low, high = np.where(look, low, 0.0), np.where(look, high, 1.0)
        rows = np.flatnonzero(look)
        for begin in range(0, len(rows), _AT_ONCE):
            some = rows[begin : begin + _AT_ONCE]
            own = tuple(field[some] for field in rates)
            low[some], high[some] = reachable_interval(own, low[some], high[some], length)
        fastest.append(np.max(_rate(rates, low, high) if len(rows) else rate))
    return np.array(fastest)


def _rate(rates: tuple[Floats, ...], low: Value, high: Value) -> Floats:
    _, k2, k3, s1, s2 = rates
    slope, middle = s2 - 2 * s1, np.clip(0.5, low, high)
    bend = middle * (1 - middle) * np.abs(slope)
    selection = np.maximum(np.maximum(np.abs(s1 + slope * low), np.abs(s1 + slope * high)), bend)
    rate = np.maximum(np.maximum(k2, k3 * k3), selection)

    # Mutation and dominance leave the mean an error of order (rate · h)², whatever the noise,
    # while the sd shrinks with it. From a fixed ratio of the two on, the step shrinks too.
    error = (k2 + bend / 16) * (selection / np.maximum(rate, 1e-300)) ** 2
    return np.asarray(rate * np.sqrt(np.sqrt(np.clip(error / (200 * k3 * k3 + 1e-200), 1, 8**4))))
