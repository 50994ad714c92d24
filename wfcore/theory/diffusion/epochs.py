"""The scalar model as plain numbers: one epoch's rates, and a history of epochs.

Frequencies are held as z = logit x, which keeps its digits at both boundaries.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import ScalarParameters
from wfcore.theory.diffusion.parameters import expit as expit
from wfcore.theory.diffusion.parameters import log_expit as log_expit


def angle(z: Floats) -> Floats:
    """u = 2 arcsin √x, in which the noise is k3 dW everywhere. π − u is `angle(-z)`."""
    return np.asarray(2 * np.arctan(np.exp(np.minimum(z, 1400) / 2)))


def logit(x: Floats | float) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(x) - np.log1p(-x))


def boundary_exponent(inflow: float, noise: float) -> float:
    """a or b. From 1 on its boundary is never reached, so rounding must not leave it just below."""
    value = 2 * inflow / noise
    return 1.0 if abs(value - 1) < 1e-12 else value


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
        """An epoch with the exponents a and b, and the `potential` linear · x + square · x²."""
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
        return boundary_exponent(self.inflow, self.noise) if self.noise else 0.0

    @property
    def b(self) -> float:
        return boundary_exponent(self.outflow, self.noise) if self.noise else 0.0

    @property
    def selection(self) -> float:
        """The steepest slope of selection's drift, which it has at a boundary."""
        return max(abs(self.s1), abs(self.s2 - self.s1))

    @property
    def drift_rate(self) -> float:
        """The fastest rate at which the drift draws paths together or apart."""
        return self.selection + self.inflow + self.outflow

    @property
    def strength(self) -> float:
        """The drift rate in units of k3², which must not be 0."""
        return self.drift_rate / self.noise

    def mirrored(self) -> "Epoch":
        """The epoch of 1 − x."""
        return Epoch(self.outflow, self.inflow, self.noise, self.s1 - self.s2, -self.s2)

    def potential(self, x: Value) -> Floats:
        """The logarithm of selection's factor in Wright's law."""
        return 2 * self.selection_potential(x) / self.noise

    def least_variance(self, t: float) -> float:
        """The least variance in angle that the noise of a time t leaves, against the drift."""
        rate = self._squeeze * t
        return self.noise * t * (-math.expm1(-rate) / rate if rate else 1.0)

    def propagate_inverse_variance(self, inverse_variance: float, t: float) -> float:
        """The most that 1/variance can be for a function with this one, seen a time t earlier."""
        variance = (
            math.exp(-self._squeeze * t) / inverse_variance + self.least_variance(t)
            if inverse_variance
            else math.inf
        )
        return 1 / max(variance, 1e-300)

    @property
    def _squeeze(self) -> float:
        return self.selection + 2 * (self.inflow + self.outflow)

    def mutation_flow(self, z: Floats, t: float) -> Floats:
        """Where the linear drift alone takes z in a time t."""
        rate = self.inflow + self.outflow
        if rate == 0:
            return z
        memory, gain = math.exp(-rate * t), -math.expm1(-rate * t) / rate
        x, rest = expit(z) * memory + self.inflow * gain, expit(-z) * memory + self.outflow * gain
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(x) - np.log(rest))

    def drift_flow(self, z: Floats, t: float) -> Floats:
        """Where the whole drift takes z in a time t, with no noise."""
        exact = self.is_additive and (self.s1 == 0 or self.inflow + self.outflow == 0)
        h = t if exact or self.drift_rate * t < 0.05 else 1e-3 / self.drift_rate
        z = self.mutation_flow(self.selection_flow(self.mutation_flow(z, h / 2), h)[0], h / 2)
        moving = np.isfinite(z)  # that step has left a boundary, if the drift ever does
        if h == t or not moving.any():
            return z

        from scipy.integrate import odeint

        def slope(z: Floats, _: float) -> Floats:
            odds = np.exp(z.clip(-700, 700))
            mutation = self.inflow * (1 + 1 / odds) - self.outflow * (1 + odds)
            return np.asarray(mutation + self.selection_rate(expit(z)))

        z[moving] = odeint(slope, z[moving], [h, t], ml=0, mu=0, rtol=1e-10, mxstep=10**5)[-1]
        return z


class History(NamedTuple):
    """Epochs, and the times at which one gives way to the next. The first has always held."""

    epochs: tuple[Epoch, ...]
    breaks: tuple[float, ...] = ()

    def at(self, t: float) -> Epoch:
        return self.epochs[bisect_right(self.breaks, t)]

    def between(self, start: float, end: float) -> Iterator[tuple[Epoch, float]]:
        """Each epoch that holds between two times, and for how long."""
        for k in range(bisect_right(self.breaks, start), len(self.epochs)):
            stop = min(end, self.breaks[k]) if k < len(self.breaks) else end
            if stop <= start:
                return
            yield self.epochs[k], stop - start
            start = stop

    def mirrored(self) -> "History":
        return self._replace(epochs=tuple(epoch.mirrored() for epoch in self.epochs))

    def until(self, t: float) -> "History":
        """Without the epochs that begin at t or later."""
        count = bisect_left(self.breaks, t)
        return History(self.epochs[: count + 1], self.breaks[:count])

    def coarsened(self, times: Floats, drift: float) -> "History":
        """With the many short epochs of a growing size joined into fewer, of the same total noise.

        A joined epoch spans none of the sorted `times`. Its k3² ranges over a share δ ≤ 8% and
        δ · pace · length ≤ `drift`², so it errs no more than a step of `drift`/pace.
        """
        epochs, breaks, k = [self.epochs[0]], [], 1
        while k < len(self.epochs):
            first, begun, stop = self.epochs[k], self.breaks[k - 1], k + 1
            limit = np.append(times, math.inf)[bisect_right(times, begun)]
            while stop < len(self.breaks) and self.breaks[stop] <= limit and first.noise:
                change = max(abs(e.noise / first.noise - 1) for e in self.epochs[k : stop + 1])
                error = change * first.drift_rate * (self.breaks[stop] - begun)
                alike = self.epochs[stop]._replace(noise=first.noise) == first
                if not alike or change > 0.08 or error > drift**2:
                    break
                stop += 1
            if stop > k + 1:
                end = self.breaks[stop - 1]
                first = first._replace(noise=self.integrated_noise(begun, end) / (end - begun))
            epochs.append(first)
            breaks.append(begun)
            k = stop
        return History(tuple(epochs), tuple(breaks))

    def integrated_noise(self, start: float, end: float) -> float:
        """The integral of k3²."""
        return sum(epoch.noise * length for epoch, length in self.between(start, end))

    def propagate_inverse_variance(
        self, inverse_variance: float, start: float, end: float
    ) -> float:
        """The inverse_variance at `start` of a function that has this one at `end`."""
        for epoch, length in list(self.between(start, end))[::-1]:
            inverse_variance = epoch.propagate_inverse_variance(inverse_variance, length)
        return inverse_variance

    def selection_flow(self, z: Floats, start: float, times: Floats) -> Floats:
        """Where selection alone takes z by each of some near times, all on one side of `start`."""
        sign, away = 1 if times[-1] > start else -1, np.abs(times - start)[:, None]
        parts = list(self.between(min(start, times[0]), max(start, times[-1])))[::sign]
        z = np.broadcast_to(z, (len(times), len(z)))
        for epoch, length in parts:
            z, away = epoch.selection_flow(z, sign * away.clip(0, length))[0], away - length
        return z

    def drift_flow(self, z: Floats, start: float, end: float) -> Floats:
        for epoch, length in self.between(start, end):
            z = epoch.drift_flow(z, length)
        return z
