"""The parameters of the scalar Wright-Fisher diffusion, and the formulas that follow from them.

    dx = (k1 − k2 x + x (1 − x) g(x)) dt + k3 √(x (1 − x)) dW,    g(x) = s1 + (s2 − 2 s1) x

s1 and s2 are the selection coefficients of the heterozygote and of the homozygote.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wfcore._checks import Floats, Value

MAX_EXPONENT = 700.0  # exp of this, and its reciprocal, are still normal doubles


class ScalarParameters:
    """The base class of whatever has the attributes k1, k2, k3, s1 and s2.

    Each is a number or an array, and they broadcast with each other and with x. A model lists
    this class before `Model` among its bases, so that this `drift` is the one it inherits.
    """

    __slots__ = ()

    if TYPE_CHECKING:  # read-only, so that an attribute, a tuple's field or a property will do

        @property
        def k1(self) -> Value: ...
        @property
        def k2(self) -> Value: ...
        @property
        def k3(self) -> Value: ...
        @property
        def s1(self) -> Value: ...
        @property
        def s2(self) -> Value: ...

    @property
    def selection_slope(self) -> Value:
        """The slope of `selection_rate` in x, s2 − 2 s1. It is 0 without dominance."""
        return self.s2 - 2 * self.s1

    @property
    def has_selection(self) -> bool:
        """Whether any selection coefficient is not 0."""
        return bool(np.count_nonzero(self.s1) or np.count_nonzero(self.s2))

    @property
    def is_additive(self) -> bool:
        """Whether selection is free of dominance everywhere, as it is when there is none."""
        return not np.count_nonzero(self.selection_slope)

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The coefficient of dt.

        Parameters
        ----------
        x : array
            The frequencies.
        t : float
            The time, which constant parameters ignore.

        Returns
        -------
        array
            ``k1 − k2 x + x (1 − x) selection_rate(x)``.
        """
        return self.k1 - self.k2 * x + x * (1 - x) * self.selection_rate(x)

    def selection_rate(self, x: Value) -> Floats:
        """The rate at which selection raises the log odds of the allele.

        Parameters
        ----------
        x : float or array
            The frequencies.

        Returns
        -------
        array
            ``s1 + selection_slope · x``.
        """
        return self.s1 + self.selection_slope * x  # type: ignore[return-value]

    def selection_potential(self, x: Value) -> Floats:
        """Selection's term in `drift_potential`.

        Parameters
        ----------
        x : float or array
            The frequencies.

        Returns
        -------
        array
            The integral of `selection_rate` from 0 to x.
        """
        return (self.s1 + self.selection_slope / 2 * x) * x  # type: ignore[return-value]

    def drift_potential(self, x: Floats) -> Floats:
        """The potential U that the drift climbs: the drift is x (1 − x) U'(x).

        The scale density is proportional to exp(−2 U/k3²), and Wright's stationary density to
        exp(2 U/k3²)/(x (1 − x)).

        Parameters
        ----------
        x : array
            The frequencies, strictly between 0 and 1.

        Returns
        -------
        array
            ``k1 log x + (k2 − k1) log(1 − x) + selection_potential(x)``.
        """
        mutation = self.k1 * np.log(x) + (self.k2 - self.k1) * np.log1p(-x)
        return np.asarray(mutation + self.selection_potential(x))

    def selection_step(self, x: Floats, t: Value) -> Floats:
        """The flow of selection alone over a short time, by the midpoint rule in the log odds.

        The rule is exact without dominance, and otherwise of order 2. The compiled kernels take
        the same step.

        Parameters
        ----------
        x : array
            The frequencies at the start.
        t : float or array
            The length of the step.

        Returns
        -------
        array
            The frequencies at the end.
        """

        def moved(rate_at: Floats, time: Value) -> Floats:
            factor = odds_factor(time * self.selection_rate(rate_at))
            return x * factor / (x * factor + (1 - x))

        return moved(moved(x, t / 2), t)

    def selection_flow(self, z: Floats, t: Value) -> tuple[Floats, Value]:
        """The flow of selection alone over a short time, by the classical Runge-Kutta method.

        The method is exact without dominance, and otherwise of order 4.

        Parameters
        ----------
        z : array
            The log odds at the start.
        t : float or array
            The length of the step, which may be negative.

        Returns
        -------
        z : array
            The log odds at the end.
        log_jacobian : float or array
            The logarithm of their derivative by those at the start.
        """
        if self.is_additive:
            return z + self.s1 * t, 0.0
        shift, slope = self.s1 * t, self.selection_slope * t
        x = [expit(z)]
        for fraction in (0.5, 0.5, 1.0):
            x.append(expit(z + fraction * (shift + slope * x[-1])))
        mean = (x[0] + 2 * (x[1] + x[2]) + x[3]) / 6
        square = (x[0] ** 2 + 2 * (x[1] ** 2 + x[2] ** 2) + x[3] ** 2) / 6
        return z + shift + slope * mean, slope * (mean - square)


class _RateFields(NamedTuple):
    k1: Floats
    k2: Floats
    k3: Floats
    s1: Floats = np.zeros((1, 1, 1))
    s2: Floats = np.zeros((1, 1, 1))
    ploidy: Floats = np.zeros((1, 1, 1))  # of the population of 1/k3² copies; 0 if there is none


class Rates(_RateFields, ScalarParameters):
    """The scalar model along each edge, as a named tuple of arrays.

    `Proportions.edge_rates` returns one. Its arrays broadcast to (times, edges, paths).

    Parameters
    ----------
    k1, k2 : array
        The linear drift, k1 − k2 x.
    k3 : array
        The noise.
    s1, s2 : array, optional
        Selection, which adds the drift x (1 − x) (s1 + (s2 − 2 s1) x).
    ploidy : array, optional
        That of the population of 1/k3² copies which the diffusion stands for; 0 if there is none.
    """

    __slots__ = ()


def odds_factor(log_factor: Floats) -> Floats:
    """The exponential of a change in the log odds, kept finite and positive."""
    return np.exp(np.clip(log_factor, -MAX_EXPONENT, MAX_EXPONENT))


def expit(z: Floats) -> Floats:
    """The frequency x with the log odds z. `expit(-z)` is 1 − x, without cancellation."""
    return np.asarray(np.exp(log_expit(z)))


def log_expit(z: Floats) -> Floats:
    """The logarithm of `expit(z)`, without underflow."""
    return np.asarray(np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z))))
