"""The scale function of one epoch, by adaptive quadrature of the scale density.

The scale density is x^(−a) (1 − x)^(−b) exp(−`Epoch.log_selection_factor`). It is integrated over
the log odds z, in which the singularities at both boundaries become exponential tails.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.epochs import Epoch, logit
from wfcore.theory.diffusion.moments import average_decay

_LOG_MAX = math.log(np.finfo(float).max)
_TOLERANCE = 1e-12  # the relative error of each integral
_BREAKPOINTS = (-40, -8, 0, 8, 40)  # in z; they part the bulk from the tails, so neither is missed


def scale(x: float, a: float, b: float, linear: float, square: float) -> float:
    """The scale function, from ½ and with a selection factor of 1 there.

    The parameters are those of `Epoch.from_scaled`.
    """
    epoch = Epoch.from_scaled(a, b, linear, square)
    return math.copysign(_integral(epoch, min(x, 0.5), max(x, 0.5), 0.5), x - 0.5)


def fraction_below(x: float, epoch: Epoch) -> float:
    """(S(x) − S(0))/(S(1) − S(0)) for the scale function S, or its limit if one end is infinite."""
    if x in (0, 1):
        return x
    if epoch.a >= 1 or epoch.b >= 1:
        return float(epoch.a >= 1)
    peak = min(
        (0.0, *_turning_points(epoch), 1.0), key=lambda y: float(epoch.log_selection_factor(y))
    )
    below = _integral(epoch, 0, x, peak)
    return below / (below + _integral(epoch, x, 1, peak))


def _turning_points(epoch: Epoch) -> list[float]:
    """The frequency inside (0, 1) at which selection changes sign, if there is one."""
    x = float(-epoch.s1 / (epoch.selection_slope or math.inf))
    return [x] if 0 < x < 1 else []


def _integral(epoch: Epoch, low: float, high: float, reference: float) -> float:
    """The integral of the scale density whose selection factor is 1 at `reference`."""
    from scipy.integrate import quad

    a, b, noise, offset = epoch.a, epoch.b, epoch.noise, epoch.selection_potential(reference)
    if low == high:
        return 0.0
    if (low == 0 and a >= 1) or (high == 1 and b >= 1):
        return math.inf

    def density(z: float) -> float:
        common = math.log1p(math.exp(-abs(z)))
        log_x, log_1mx = min(z, 0) - common, min(-z, 0) - common
        selection = 2 * float(offset - epoch.selection_potential(math.exp(log_x))) / noise
        exponent = (1 - a) * log_x + (1 - b) * log_1mx + selection
        return math.exp(exponent) if exponent < _LOG_MAX else math.inf

    first, last, *turning = logit(np.array([low, high, *_turning_points(epoch)])).tolist()
    cuts = sorted([first, last, *(z for z in (*_BREAKPOINTS, *turning) if first < z < last)])
    rule = partial(quad, density, epsabs=0, epsrel=_TOLERANCE, limit=200, full_output=True)
    return float(sum(rule(*ends)[0] for ends in pairwise(cuts)))


def kimura(x0: Value, gamma: Value) -> Floats:
    """Kimura's formula (1 − exp(−γ x0))/(1 − exp(−γ)), for any γ without overflow or 0/0."""
    size = np.abs(gamma)
    favoured = x0 * average_decay(size * x0) / average_decay(size)
    return np.asarray(favoured * np.exp(np.minimum(gamma, 0) * (1 - x0)))
