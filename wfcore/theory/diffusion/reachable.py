"""The range of frequencies that paths of the scalar model can be in.

The drift is the slope of V = a log x + b log(1 − x) + (2 s1 x + (s2 − 2 s1) x²)/k3², and a path
descends V by D with a chance of about exp(−D) each time that it tries.
"""

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import Rates

_DESCENT = 10.0  # beside the logarithm of the tries; it leaves out one path in 20,000
_X = 1 / (1 + np.exp(-np.linspace(-12, 12, 81)))[:, None]


def potential(rates: tuple[Floats, ...], x: Floats) -> Floats:
    """V k3²/2, which a model without noise has too."""
    return Rates(*rates).drift_potential(x)


def reachable_interval(
    rates: tuple[Floats, ...], low: Value, high: Value, time: float
) -> tuple[Floats, Floats]:
    """Where paths from [low, high] stay for `time`. All of (k1, k2, k3, s1, s2) are (paths,)."""
    _, k2, k3, s1, s2 = rates
    V = potential(rates, _X)
    tries = np.maximum(k3 * k3, np.abs(s1) + np.abs(s2) + k2) * min(time, 1e20)
    depth = (_DESCENT + np.log1p(tries)) * k3 * k3 / 2
    return 1 - _farthest(V[::-1], 1 - low, depth), _farthest(V, high, depth)


def _farthest(V: Floats, start: Value, depth: Floats) -> Floats:
    """The first node above `start` that lies `depth` below a node on the way to it."""
    on_the_way = np.where(start <= _X, V, -np.inf)
    barred = (np.maximum.accumulate(on_the_way, axis=0) - V > depth) & (start <= _X)
    return np.where(barred.any(axis=0), _X[barred.argmax(axis=0), 0], 1.0)
