"""The Bessel factor log(√(2π z) e^(−z) I_(a−1)(z)) of a boundary with the exponent a.

Near a boundary the angle is a Bessel process, whose transition density is a Gaussian times this
factor (and a power of the angle). Its logarithm tends to 0 far from the boundary. It is computed
in log space, where no order overflows, from the standard expansions of I: the power series for
small z, Hankel's expansion for large z, and Debye's uniform expansion for large orders.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from wfcore._checks import Floats

_MAX_SERIES = 25.0  # below this z the power series is short, and above it the expansions reach 1e-7
_MAX_HANKEL = 3  # the largest a for Hankel's expansion, which saves up to a third of a law's time
_FAR = 200.0  # from z = this · a^1.2 on, Hankel's next term, of about a⁶/z⁵, is lost for any a
_DEBYE = [  # the polynomials u_k(p)/p^k of Debye's expansion, in p²
    np.array([3, -5]) / 24,
    np.array([81, -462, 385]) / 1152,
    np.array([30375, -369603, 765765, -425425]) / 414720,
    np.array([4465125, -94121676, 349922430, -446185740, 185910725]) / 39813120,
]


def log_bessel_factor(a: float, z: Floats) -> Floats:
    """The module's logarithm, for a ≥ 0 and z > 0."""
    result = _hankel(a, np.maximum(z, _MAX_SERIES)) if a < _MAX_HANKEL else _debye(a - 1, z)
    if a < _MAX_SERIES:
        near = z < _MAX_SERIES
        result[near] = _series(a, z[near])
    return result


def log_bessel_factor_by_block(a: float, u: Floats, v: Floats) -> Floats:
    """The factor at z = u v, for u of shape (blocks, height, 1) and v of (blocks, 1, width).

    For speed only: far from the boundary, Hankel's expansion is a sum of four products of a power
    of u and one of v, which BLAS adds up.
    """
    least = _MAX_SERIES if a < _MAX_HANKEL else _FAR * a**1.2
    near = u.min(axis=(1, 2)) * v.min(axis=(1, 2)) < least
    if near.all():
        return log_bessel_factor(a, u * v)
    rows, columns = (1 / np.where(near[:, None, None], 1.0, w) for w in (u, v))
    rows, columns = (
        rows.repeat(4, axis=2).cumprod(axis=2),
        columns.repeat(4, axis=1).cumprod(axis=1),
    )
    result = (rows * _hankel_terms(a)[::-1]) @ columns
    if near.any():
        result[near] = log_bessel_factor(a, u[near] * v[near])
    return np.asarray(result)


def _hankel_terms(a: float) -> tuple[float, ...]:
    """The coefficients of 1/z⁴ to 1/z in Hankel's expansion of the logarithm."""
    c = (a - 0.5) * (a - 1.5)
    return c * (c - 3) / 8, c * (c - 6) / 24, -c / 4, -c / 2


def _hankel(a: float, z: Floats) -> Floats:
    """Hankel's expansion of the logarithm, to 1/z⁴. The array z is overwritten."""
    result, inverse = np.zeros(z.shape), np.reciprocal(z, out=z)
    for term in _hankel_terms(a):
        result += term
        result *= inverse
    return result


def _debye(order: float, z: Floats) -> Floats:
    """Debye's expansion, to four terms."""
    r = np.sqrt(order * order + z * z)
    p2, terms = (order / r) ** 2, np.zeros(z.shape)
    for coefficients in _DEBYE[::-1]:
        terms = (terms + polyval(p2, coefficients)) / r
    leading = order * order / (r + z) + order * np.log(z / (order + r))
    return np.asarray(leading + np.log((1 + terms) * np.sqrt(z / r)))


def _series(a: float, z: Floats) -> Floats:
    """The power series in z²/4.

    The first term stands apart, as it vanishes at a = 0 and z² may underflow. For speed only, the
    others are summed six at a time by a matrix product, which saves about a tenth of a law's time.
    """
    log_half, square = np.log(z / 2), z * z / 4
    powers = np.ones((7, len(z)))
    for k in range(6):
        np.multiply(powers[k], square, out=powers[k + 1])
    tail = np.zeros(len(z))
    for six_terms in (_series_coefficients(a) @ powers[:6])[::-1]:
        tail = tail * powers[6] + six_terms
    tail = 2 * log_half + np.log(tail)
    total = np.logaddexp(math.log(a), tail) if a else tail
    constant = math.log(4 * math.pi) / 2 - math.lgamma(a + 1)
    return np.asarray(total + (a - 0.5) * log_half - z + constant)


@lru_cache(maxsize=64)
def _series_coefficients(a: float) -> Floats:
    """The coefficients of the 36 terms after the first, in rows of six."""
    m = np.arange(1, 36)
    return np.cumprod(np.append(1, 1 / ((m + 1) * (a + m)))).reshape(6, 6)
