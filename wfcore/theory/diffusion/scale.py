"""The scale function of the scalar model, and the chance of fixation that follows from it.

The scale density is x^(−a) (1 − x)^(−b) exp(−g1 x − g2 x²), where selection gives
g1 = 2 s1/k3² and g2 = (s2 − 2 s1)/k3².
"""

import math
from itertools import pairwise

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.moments import average_decay


def _potential(x: float, g1: float, g2: float) -> float:
    return -(g1 + g2 * x) * x


def _turning(g1: float, g2: float) -> list[float]:
    return [-g1 / (2 * g2)] if g2 and 0 < -g1 / (2 * g2) < 1 else []


def _integral(
    low: float, high: float, a: float, b: float, g1: float, g2: float, offset: float
) -> float:
    """The integral of the scale density, less `offset` in the exponent."""
    from scipy.integrate import quad
    from scipy.special import expit, log_expit, logit

    if low == high:
        return 0.0
    if (low == 0 and a >= 1) or (high == 1 and b >= 1):
        return math.inf

    # In u = logit x the singularities at both ends become exponential tails.
    def density(u: float) -> float:
        exponent = (1 - a) * log_expit(u) + (1 - b) * log_expit(-u)
        return float(np.exp(exponent + _potential(expit(u), g1, g2) - offset))

    first, last = float(logit(low)), float(logit(high))
    turning = logit(_turning(g1, g2)).tolist()
    cuts = sorted([first, last, *(u for u in (-40, -8, 0, 8, 40, *turning) if first < u < last)])
    with np.errstate(over="ignore"):
        pieces = (
            quad(density, u, v, epsabs=0, epsrel=1e-12, limit=200, full_output=True)[0]
            for u, v in pairwise(cuts)
        )
        return float(sum(pieces))


def scale(x: float, a: float, b: float, g1: float, g2: float) -> float:
    """The integral from ½ to x, of a density whose selection factor is 1 at ½."""
    size = _integral(min(x, 0.5), max(x, 0.5), a, b, g1, g2, _potential(0.5, g1, g2))
    return math.copysign(size, x - 0.5)


def fixation(x0: float, a: float, b: float, g1: float, g2: float) -> float:
    """The chance of reaching 1 before 0."""
    if x0 in (0, 1):
        return x0
    if a >= 1 or b >= 1:
        return float(a >= 1)
    peak = max(_potential(x, g1, g2) for x in (0, *_turning(g1, g2), 1))
    below = _integral(0, x0, a, b, g1, g2, peak)
    return below / (below + _integral(x0, 1, a, b, g1, g2, peak))


def kimura(x0: Value, gamma: Value) -> Floats:
    """(1 − exp(−γ x0))/(1 − exp(−γ)), for any γ without overflow or 0/0."""
    size = np.abs(gamma)
    favoured = x0 * average_decay(size * x0) / average_decay(size)
    return np.asarray(favoured * np.exp(np.minimum(gamma, 0) * (1 - x0)))
