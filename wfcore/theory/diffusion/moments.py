"""The moments of the neutral diffusion, in forms that lose no digits.

Without selection the drift is linear, so the equations of the moments close:

    d E[xⁿ]/dt = n (k1 + (n − 1) k3²/2) E[xⁿ⁻¹] − n (k2 + (n − 1) k3²/2) E[xⁿ]

The mean and the variance have closed forms, and higher moments come from a matrix exponential.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Value
from wfcore._limits import require_memory

# The 6-point Gauss-Legendre rule on [0, 1].
_NODES = 0.5 + 0.5 * np.array([0.2386191860831969, 0.6612093864662645, 0.932469514203152])
_NODES = np.concatenate([1 - _NODES, _NODES])
_WEIGHTS = 0.5 * np.tile([0.46791393457269104, 0.3607615730481386, 0.17132449237917036], 2)


def average_decay(x: Value) -> Floats:
    """The mean of e⁻ˢ over s from 0 to x: (1 − e⁻ˣ)/x, which is 1 at 0."""
    x = np.where(x == 0, 1e-300, x)
    return np.asarray(-np.expm1(-x) / x)


class StepMoments(NamedTuple):
    """The mean m and the variance v, a time h after y, as sums of non-negative terms."""

    memory: Floats  # exp(−k2 h), the weight of y in m
    inflow: Floats  # m from y = 0
    outflow: Floats  # 1 − m from y = 1
    spread: Floats  # the coefficient of y (1 − y) in v
    variance_from_one: Floats  # v from y = 1
    variance_from_zero: Floats  # v from y = 0

    def mean(self, y: Value) -> Floats:
        """The mean m."""
        return self.memory * y + self.inflow

    def one_minus_mean(self, y: Value) -> Floats:
        """1 − m, without cancellation."""
        return self.memory * (1 - y) + self.outflow

    def variance(self, y: Value) -> Floats:
        """The variance v."""
        return (self.spread * (1 - y) + self.variance_from_one) * y + self.variance_from_zero * (
            1 - y
        )


def step_moments(k1: Value, k2: Value, k3: Value, h: Value) -> StepMoments:
    """The moments after a time h, from dv/dt = k3² m (1 − m) − (2 k2 + k3²) v.

    With time in units of h, E = exp(−κ s) and F = (1 − E)/κ, the mean is y E + A F and its
    complement (1 − y) E + B F. So v needs the integrals of E², E F and F² against the decay.
    """
    A, B, kappa, tau = np.broadcast_arrays(k1 * h, (k2 - k1) * h, k2 * h, k3 * k3 * h)
    decay = 2 * kappa + tau
    memory, F = np.exp(-kappa), average_decay(kappa)

    # The closed forms cancel when the decay is slow, which is where quadrature is exact. The
    # lower bounds of 0.5 only keep the unused branch finite.
    inner = (F - memory * average_decay(tau)) / np.maximum(kappa + tau, 0.5)
    closed_EF = memory * inner
    closed_FF = (F * F - 2 * closed_EF) / np.maximum(decay, 0.5)
    s = _NODES.reshape(-1, *[1] * kappa.ndim)
    F_s = s * average_decay(kappa * s)
    weighted = _WEIGHTS.reshape(s.shape) * np.exp(-decay * (1 - s)) * F_s
    EF = tau * np.where(decay < 1, (weighted * (1 - kappa * F_s)).sum(axis=0), closed_EF)
    FF = tau * np.where(decay < 1, (weighted * F_s).sum(axis=0), closed_FF)

    EE = memory * memory * -np.expm1(-tau)
    return StepMoments(memory, A * F, B * F, EE, B * (EF + A * FF), A * (EF + B * FF))


Stage = tuple[Value, Value, Value, Value]  # k1, k2, k3, and how long they hold


def mean_and_variance(stages: Iterable[Stage], x0: Value) -> tuple[Floats, Floats]:
    """The mean and the variance after all the stages, by the law of total variance."""
    mean, variance = np.asarray(x0), np.zeros(())
    for k1, k2, k3, t in stages:
        law = step_moments(k1, k2, k3, t)
        variance = law.variance(mean) + variance * np.exp(-(2 * k2 + k3 * k3) * t)
        mean = law.mean(mean)
    return mean, variance


def moment(n: int, stages: Iterable[Stage], x0: Value) -> Floats:
    """E xⁿ after all the stages, from the equations of the moments up to n."""
    from scipy.linalg import expm

    order = np.arange(n + 1)
    what, remedy = f"moment with n={n:,}", "give fewer values of x0 and t at a time"
    require_memory(16 * np.size(x0) * n, what, remedy)
    powers = np.asarray(x0)[..., None] ** order
    for stage in stages:
        k1, k2, k3, t = (value[..., None] for value in np.broadcast_arrays(*stage))
        cases = np.broadcast(powers[..., :1], t).size
        require_memory(16 * n * (t.size * n + cases), what, remedy)
        coalescence = (order - 1) * k3 * k3 / 2
        generator = np.zeros((*t.shape[:-1], n + 1, n + 1))
        generator[..., order, order] = -order * (k2 + coalescence) * t
        generator[..., order[1:], order[:-1]] = (order * (k1 + coalescence) * t)[..., 1:]
        powers = (np.asarray(expm(generator)) @ powers[..., None])[..., 0]
    return np.asarray(powers[..., n])
