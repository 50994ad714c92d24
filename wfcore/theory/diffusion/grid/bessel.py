"""log(√(2π z) e^(−z) I_(a−1)(z)): how a boundary bends a Gaussian kernel. It is 0 far away."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from wfcore._checks import Floats

_SERIES = 25.0  # below this z the power series is short, and above it the expansions reach 1e-7
_DEBYE = [
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
]


def log_bend(a: float, z: Floats) -> Floats:
    """For a ≥ 0 and z > 0, with no overflow, however large a is."""
    result = _hankel(a, np.maximum(z, _SERIES)) if a < 3 else _debye(a - 1, z)
    if a < _SERIES:
        near = z < _SERIES
        result[near] = _series(a, z[near])
    return result


def _hankel(a: float, z: Floats) -> Floats:
    c, result = (a - 0.5) * (a - 1.5), np.zeros(z.shape)
    inverse = np.reciprocal(z, out=z)
    for term in (c * (c - 3) / 8, c * (c - 6) / 24, -c / 4, -c / 2):
        result += term
        result *= inverse
    return result


def _debye(order: float, z: Floats) -> Floats:
    r = np.sqrt(order * order + z * z)
    p2, terms = (order / r) ** 2, np.zeros(z.shape)
    for coefficients in _DEBYE[::-1]:
        terms = (terms + polyval(p2, coefficients)) / r
    leading = order * order / (r + z) + order * np.log(z / (order + r))
    return np.asarray(leading + np.log((1 + terms) * np.sqrt(z / r)))


def _series(a: float, z: Floats) -> Floats:
    """The first term stands apart, as it vanishes at a = 0 and z² may underflow."""
    log_half, square = np.log(z / 2), z * z / 4
    powers = np.ones((7, len(z)))
    for k in range(6):
        np.multiply(powers[k], square, out=powers[k + 1])
    rest = np.zeros(len(z))
    for six_terms in (_weights(a) @ powers[:6])[::-1]:
        rest = rest * powers[6] + six_terms
    rest = 2 * log_half + np.log(rest)
    total = np.logaddexp(math.log(a), rest) if a else rest
    constant = math.log(4 * math.pi) / 2 - math.lgamma(a + 1)
    return np.asarray(total + (a - 0.5) * log_half - z + constant)


@lru_cache(maxsize=64)
def _weights(a: float) -> Floats:
    m = np.arange(1, 36)
    return np.cumprod(np.append(1, 1 / ((m + 1) * (a + m)))).reshape(6, 6)
