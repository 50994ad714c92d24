"""The scalar diffusion as plain numbers: an epoch of constant parameters, and a history of epochs.

A frequency x has two other coordinates. The log odds z = logit x keep their digits at both
boundaries. In the angle u = 2 arcsin √x the noise is k3 dW everywhere.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import MAX_EXPONENT, ScalarParameters, odds_factor
from wfcore.theory.diffusion.parameters import expit as expit
from wfcore.theory.diffusion.parameters import log_expit as log_expit

_MAX_NOISE_CHANGE = 0.08  # the largest relative change of k3² among epochs that are merged
_ONE_STEP = 0.05  # drift rate times time, up to which one splitting step gives the drift's flow
_FIRST_STEP = 1e-3  # the same, of the step that leaves a boundary before the ODE solver takes over


def angle(z: Floats) -> Floats:
    """The angle u of the log odds z. `angle(-z)` is π − u, without cancellation."""
    return np.asarray(2 * np.arctan(np.exp(np.minimum(z, 2 * MAX_EXPONENT) / 2)))


def logit(x: Floats | float) -> Floats:
    """The log odds of x, which are infinite at 0 and 1."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(x) - np.log1p(-x))


def boundary_exponent(inflow: float, noise: float) -> float:
    """The exponent 2 inflow/k3² of a boundary: a at 0, and b at 1.

    From 1 on the boundary is never reached, so rounding must not leave the exponent just below.
    """
    value = 2 * inflow / noise
    return 1.0 if abs(value - 1) < 1e-12 else value


def _contracted(variance: float, contraction: float) -> float:
    """What is left of a variance that builds up evenly, while it decays by exp(−`contraction`)."""
    return variance * (-math.expm1(-contraction) / contraction if contraction else 1.0)


class _EpochFields(NamedTuple):
    inflow: float
    outflow: float
    noise: float
    s1: float = 0.0
    s2: float = 0.0


class Epoch(_EpochFields, ScalarParameters):
    """Constant parameters as plain numbers: inflow = k1, outflow = k2 − k1 and noise = k3².

    In this form the two boundaries are alike, and `mirrored` loses no digits.
    """

    __slots__ = ()

    @classmethod
    def from_scaled(cls, a: float, b: float, linear: float, square: float) -> "Epoch":
        """An epoch with the exponents a and b, and selection's factor exp(linear x + square x²)."""
        return cls(a, b, 2.0, linear, 2 * (square + linear))

    @property
    def k1(self) -> float:
        return self.inflow

    @property
    def k2(self) -> float:
        return self.inflow + self.outflow

    @property
    def k3(self) -> float:
        return math.sqrt(self.noise)

    @property
    def a(self) -> float:
        """The exponent of the boundary 0: an exit at 0, regular below 1, and else an entrance."""
        return boundary_exponent(self.inflow, self.noise) if self.noise else 0.0

    @property
    def b(self) -> float:
        """The exponent of the boundary 1."""
        return boundary_exponent(self.outflow, self.noise) if self.noise else 0.0

    @property
    def drift_parameters(self) -> tuple[float, float, float, float]:
        """All parameters but the noise, which a change of size leaves as they are."""
        return self.inflow, self.outflow, self.s1, self.s2

    @property
    def max_selection_rate(self) -> float:
        """The largest size of `selection_rate`, which is reached at a boundary."""
        return max(abs(self.s1), abs(self.s2 - self.s1))

    @property
    def drift_rate(self) -> float:
        """The largest rate at which the drift draws paths together or apart."""
        return self.max_selection_rate + self.inflow + self.outflow

    @property
    def strength(self) -> float:
        """The drift rate in units of k3², which must not be 0."""
        return self.drift_rate / self.noise

    def continues(self, before: "Epoch") -> bool:
        """Whether only the noise has changed since `before`, and by as little as under growth."""
        is_gradual = abs(self.noise - before.noise) <= 2 * _MAX_NOISE_CHANGE * before.noise
        return is_gradual and self.drift_parameters == before.drift_parameters

    def mirrored(self) -> "Epoch":
        """The epoch of 1 − x."""
        return Epoch(self.outflow, self.inflow, self.noise, self.s1 - self.s2, -self.s2)

    def log_selection_factor(self, x: Value) -> Floats:
        """The log of selection's factor in Wright's density, 2 `selection_potential`/k3²."""
        return 2 * self.selection_potential(x) / self.noise

    def min_variance(self, t: float) -> float:
        """A lower bound on the variance in the angle after a time t, as the drift contracts it."""
        return _contracted(self.noise * t, self._contraction * t)

    def propagate_inverse_variance(self, inverse_variance: float, t: float) -> float:
        """A bound on the inverse variance of E[f(x(t)) | x(0)], given that of f."""
        if not inverse_variance:
            return 0.0
        contraction = self._contraction * t
        variance = math.exp(-contraction) / inverse_variance
        variance += _contracted(self.noise * t, contraction)
        return 1 / max(variance, 1e-300)

    @property
    def _contraction(self) -> float:
        """The largest rate at which the drift shrinks a variance in the angle."""
        return self.max_selection_rate + 2 * (self.inflow + self.outflow)

    def mutation_flow(self, z: Floats, t: float) -> Floats:
        """The log odds after a time t of the linear drift alone, exactly."""
        rate = self.inflow + self.outflow
        if rate == 0:
            return z
        decay, gain = math.exp(-rate * t), -math.expm1(-rate * t) / rate
        x, y = expit(z) * decay + self.inflow * gain, expit(-z) * decay + self.outflow * gain
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(x) - np.log(y))

    def drift_flow(self, z: Floats, t: float) -> Floats:
        """The log odds after a time t of the whole drift, without noise."""
        exact = self.is_additive and (self.s1 == 0 or self.k2 == 0)
        h = t if exact or self.drift_rate * t < _ONE_STEP else _FIRST_STEP / self.drift_rate
        z = self.mutation_flow(self.selection_flow(self.mutation_flow(z, h / 2), h)[0], h / 2)
        moving = np.isfinite(z)  # that step has left a boundary, if the drift ever does
        if h == t or not moving.any():
            return z

        from scipy.integrate import odeint

        def slope(z: Floats, _: float) -> Floats:
            odds = odds_factor(z)
            mutation = self.inflow * (1 + 1 / odds) - self.outflow * (1 + odds)
            return np.asarray(mutation + self.selection_rate(expit(z)))

        z[moving] = odeint(slope, z[moving], [h, t], ml=0, mu=0, rtol=1e-10, mxstep=10**5)[-1]
        return z


class History(NamedTuple):
    """Epochs, and the times at which one gives way to the next. The first has always held."""

    epochs: tuple[Epoch, ...]
    breaks: tuple[float, ...] = ()

    def at(self, t: float) -> Epoch:
        """The epoch that holds at time t."""
        return self.epochs[bisect_right(self.breaks, t)]

    def between(self, start: float, end: float) -> Iterator[tuple[Epoch, float]]:
        """Each epoch that holds between two times, and for how long."""
        for k in range(bisect_right(self.breaks, start), len(self.epochs)):
            until = min(end, self.breaks[k]) if k < len(self.breaks) else end
            if until <= start:
                return
            yield self.epochs[k], until - start
            start = until

    def mirrored(self) -> "History":
        """The history of 1 − x."""
        return self._replace(epochs=tuple(epoch.mirrored() for epoch in self.epochs))

    def until(self, t: float) -> "History":
        """The history without the epochs that begin at t or later."""
        count = bisect_left(self.breaks, t)
        return History(self.epochs[: count + 1], self.breaks[:count])

    def coarsened(self, times: Floats, tolerance: float) -> "History":
        """The history with the many short epochs of a growing size merged, at equal total noise.

        A merged epoch spans none of the sorted `times`. Its k3² ranges over a fraction δ with
        δ · drift rate · length ≤ `tolerance`², so it errs no more than a step of
        `tolerance`/drift rate does.
        """
        epochs, breaks, k = [self.epochs[0]], [], 1
        limits = [*times.tolist(), math.inf]
        while k < len(self.epochs):
            first, begin, after = self.epochs[k], self.breaks[k - 1], k + 1
            limit = limits[bisect_right(limits, begin)]
            change, drift, rate = 0.0, first.drift_parameters, first.drift_rate
            while after < len(self.breaks) and self.breaks[after] <= limit and first.noise:
                change = max(change, abs(self.epochs[after].noise / first.noise - 1))
                error = change * rate * (self.breaks[after] - begin)
                alike = self.epochs[after].drift_parameters == drift
                if not alike or change > _MAX_NOISE_CHANGE or error > tolerance**2:
                    break
                after += 1
            if after > k + 1:
                end = self.breaks[after - 1]
                first = first._replace(noise=self.integrated_noise(begin, end) / (end - begin))
            epochs.append(first)
            breaks.append(begin)
            k = after
        return History(tuple(epochs), tuple(breaks))

    def integrated_noise(self, start: float, end: float) -> float:
        """The integral of k3² between two times."""
        return sum(epoch.noise * length for epoch, length in self.between(start, end))

    def propagate_inverse_variance(
        self, inverse_variance: float, start: float, end: float
    ) -> float:
        """A bound on the inverse variance of E[f(x(end)) | x(start)], given that of f."""
        for epoch, length in list(self.between(start, end))[::-1]:
            inverse_variance = epoch.propagate_inverse_variance(inverse_variance, length)
        return inverse_variance

    def selection_flow(self, z: Floats, start: float, times: Floats) -> Floats:
        """The flow of selection alone to each of some near times, all on one side of `start`."""
        sign, remaining = 1 if times[-1] > start else -1, np.abs(times - start)[:, None]
        periods = list(self.between(min(start, times[0]), max(start, times[-1])))[::sign]
        z = np.broadcast_to(z, (len(times), len(z)))
        for _, alike in groupby(periods, lambda period: period[0].drift_parameters):
            epochs, lengths = zip(*alike, strict=True)
            epoch, length = epochs[0], sum(lengths)
            z = epoch.selection_flow(z, sign * remaining.clip(0, length))[0]
            remaining = remaining - length
        return z

    def drift_flow(self, z: Floats, start: float, end: float) -> Floats:
        """The log odds at `end` under the whole drift, without noise."""
        for epoch, length in self.between(start, end):
            z = epoch.drift_flow(z, length)
        return z
