"""The interval of frequencies that paths of the scalar diffusion can reach in a given time.

The drift climbs the potential U of `ScalarParameters.drift_potential`. By Kramers's estimate, a
path descends U by D with a probability of about exp(−2 D/k3²) at each attempt, and makes attempts
at the model's largest rate. The interval ends where the descent is too deep for all of them.
"""

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import Rates

_LOG_RARITY = 10.0  # the interval leaves out about e⁻¹⁰ of the paths, one in 20,000
_MAX_TIME = 1e20  # stands for an infinite time
_X = 1 / (1 + np.exp(-np.linspace(-12, 12, 81)))[:, None]  # the frequencies at which it may end


def reachable_interval(
    rates: tuple[Floats, ...], low: Value, high: Value, time: float
) -> tuple[Floats, Floats]:
    """The interval that paths from [low, high] stay in for `time`. Each rate is (paths,)."""
    _, k2, k3, s1, s2 = rates[:5]
    U = Rates(*rates).drift_potential(_X)
    attempts = np.maximum(k3 * k3, np.abs(s1) + np.abs(s2) + k2) * min(time, _MAX_TIME)
    depth = (_LOG_RARITY + np.log1p(attempts)) * k3 * k3 / 2
    return 1 - _farthest(U[::-1], 1 - low, depth), _farthest(U, high, depth)


def _farthest(U: Floats, start: Value, depth: Floats) -> Floats:
    """The first node above `start` that lies `depth` below a node on the way to it."""
    on_the_way = np.where(start <= _X, U, -np.inf)
    barred = (np.maximum.accumulate(on_the_way, axis=0) - U > depth) & (start <= _X)
    return np.where(barred.any(axis=0), _X[barred.argmax(axis=0), 0], 1.0)
