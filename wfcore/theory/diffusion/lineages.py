"""The law of M, the number of lineages that survive a time τ of the coalescent with mutation.

Lineages fall from k to k − 1 at rate λ_k = k (k + θ − 1)/2, so P(M ≤ j) = P(T_j ≤ τ), where T_j
sums the waiting times of all k > j. Griffiths's alternating series for this (see Jenkins and Spanò,
arXiv:1506.06998) cancels for small τ. Here the Laplace transform of T_j, a ratio of gamma
functions, is inverted by the midpoint rule on the Bromwich integral.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Ints

Complex = NDArray[np.complex128]

MIN_COALESCENT_TIME = 1e-6  # the least τ; the work grows as 1/√τ and the tables as 1/τ
_MAX_COALESCENT_TIME = 100  # beyond this τ, two lineages survive with probability below 1e-40
_LEFT_SDS, _RIGHT_SDS = 9, 10  # from the mean of T_j, beyond which its tails are rounding
_RIGHT_WAITS = 40  # the right tail's further length, in units of the longest mean wait
_PERIOD, _DAMPING = 6, 30  # of the midpoint rule; see `_invert`
_MIN_STIRLING = 200  # the argument from which three terms of Stirling's series reach rounding


@lru_cache(maxsize=512)
def lineage_law(theta: float, tau: float) -> tuple[Ints, Floats]:
    """The consecutive values that M can take, and its distribution function at them."""
    if tau > _MAX_COALESCENT_TIME:
        return np.array([0, 1]), np.array([1 - (1 + theta) * np.exp(-theta * tau / 2), 1.0])

    j, mean, sd, slowest = _waiting_times(theta, tau)
    # T_j has a sub-Gaussian left tail, and a right tail that its slowest wait rules.
    certain = tau > mean + _RIGHT_SDS * sd + _RIGHT_WAITS / slowest
    unsure = np.flatnonzero(~certain & (tau > mean - _LEFT_SDS * sd))
    cdf = certain.astype(float)
    if unsure.size:
        earliest = np.maximum(mean - (_LEFT_SDS + 1) * sd, 0)[unsure]
        cdf[unsure] = _invert(j[unsure].astype(float), theta, tau, tau - earliest)
    cdf = np.maximum.accumulate(np.clip(cdf, 0, 1))
    support = slice(int(np.argmax(cdf > 1e-15)), int(np.argmax(certain)) + 1)
    return j[support], cdf[support]


def _waiting_times(theta: float, tau: float) -> tuple[Ints, Floats, Floats, Floats]:
    """For each j: the mean of T_j, an upper bound on its sd, and the rate of its slowest wait."""
    top = int(4 / tau) + 100  # twice the most that M is on average, and a margin
    j = np.arange(0 if theta > 1e-30 else 1, top)
    rate = (j + 1) * (j + theta) / 2
    excess = (theta - 1) / (top + 0.5)
    beyond = 2 / (top + 0.5) * (np.log1p(excess) / excess if excess else 1.0)
    mean = np.cumsum(1 / rate[::-1])[::-1] + beyond
    variance = np.cumsum(rate[::-1] ** -2.0)[::-1] + beyond / rate[-1]
    return j, mean, np.sqrt(variance), rate


def _invert(j: Floats, theta: float, tau: float, window: Floats) -> Floats:
    """P(T_j ≤ τ), given that T_j is not below τ − window.

    The rule has period 6 window. Damping by e⁻³⁰ a period hides the right tail, however long, and
    magnifies rounding by only e⁵.
    """
    period = _PERIOD * window
    total = np.zeros(len(j))
    active = np.arange(len(j))
    done = 0
    while active.size:
        nodes = done + 0.5 + np.arange(max(16, done // 4))
        s = (_DAMPING + 2j * np.pi * nodes) / period[active, None]
        terms = np.exp(s * tau + _log_transform(j[active, None], theta, s)) / s
        terms *= 2 / period[active, None]
        total[active] += terms.real.sum(axis=1)
        active = active[np.abs(terms[:, -1]) > 1e-16]
        done += len(nodes)
    return total


def _log_transform(j: Floats, theta: float, s: Complex) -> Complex:
    """log E exp(−s T_j) = log Γ(j + 1 − δ) Γ(j + θ + δ) / (Γ(j + 1) Γ(j + θ))."""
    rho = np.sqrt((theta - 1) ** 2 - 8 * s)
    delta = -4 * s / (rho + theta - 1) if theta > 1 else (rho + 1 - theta) / 2
    return _log_gamma_ratio(j + 1, -delta) + _log_gamma_ratio(j + theta, delta)


def _log_gamma_ratio(z: Floats, shift: Complex) -> Complex:
    """log Γ(z + shift)/Γ(z). For large z, Stirling's series avoids a difference of large logs."""
    from scipy.special import log1p, loggamma

    def correction(w: Floats | Complex) -> Complex:
        r = 1 / w
        return np.asarray(r * (1 / 12 - r * r * (1 / 360 - r * r / 1260)))

    z = np.broadcast_to(z, shift.shape)
    large = (z > _MIN_STIRLING) & (np.abs(shift) < z / 2)
    result = np.empty_like(shift)
    result[~large] = loggamma(z[~large] + shift[~large]) - loggamma(z[~large])
    z, shift = z[large], shift[large]
    result[large] = (
        (z + shift - 0.5) * log1p(shift / z)
        + shift * (np.log(z) - 1)
        + (correction(z + shift) - correction(z))
    )
    return result
