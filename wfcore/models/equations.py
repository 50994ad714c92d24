"""Scalar equations other than the Wright-Fisher diffusion, for the semi-discrete method."""

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.models.base import Model, checked_steady_state

Coefficient = Callable[[Floats, float], ArrayLike]


class Equation(Frozen, Model):
    """A scalar stochastic differential equation, given by its two coefficients.

    The equation is::

        dx = drift(x, t) dt + diffusion(x, t) dW

    Parameters
    ----------
    drift, diffusion : callable
        Functions of (x, t), where x is an array over the paths and t is a float.
    domain : (float, float), optional
        The interval that x stays in. A step that leaves it is clamped to it, counted and warned
        of. By default, the whole line.

    Examples
    --------
    >>> model = Equation(lambda x, t: 1 - x, lambda x, t: 0.2 * x, domain=(0, np.inf))
    >>> model.drift(np.array([0.5, 2.0]))
    array([ 0.5, -1. ])
    """

    _fields = ("a", "b", "domain")
    a: Coefficient
    b: Coefficient

    def __init__(
        self,
        drift: Coefficient,
        diffusion: Coefficient,
        *,
        domain: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        check.function("drift", drift, "x", "t")
        check.function("diffusion", diffusion, "x", "t")
        bounds = check.array("domain", domain, infinite=True)
        if bounds.shape != (2,) or bounds[0] >= bounds[1]:
            raise ValueError(f"domain must be (low, high), got {check.shown(domain)}")
        self._set(a=drift, b=diffusion, domain=tuple(bounds.tolist()))

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The drift, which is the coefficient of dt.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time.

        Returns
        -------
        ndarray
            The drift at each state.
        """
        return np.asarray(self.a(x, t))

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time.

        Returns
        -------
        ndarray
            The diffusion coefficient at each state.
        """
        return np.asarray(self.b(x, t))


class _MeanReverting(Frozen, Model):
    """A positive process that reverts to k1/k2. Parameters may have one value per path."""

    _fields: ClassVar[tuple[str, ...]] = ("k1", "k2", "k3")
    domain = (0.0, math.inf)
    k1: Value
    k2: Value
    k3: Value

    def __init__(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> None:
        self._set_parameters(k1=k1, k2=k2, k3=k3)

    def _set_parameters(self, **given: ArrayLike) -> None:
        values = {name: check.parameter(name, value, least=0) for name, value in given.items()}
        self._set(**values, paths=check.path_count(**values))

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The drift, which is the coefficient of dt: ``k1 − k2 x``.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The drift at each state.
        """
        return self.k1 - self.k2 * x

    def steady_state(self) -> Value:
        """The positive state at which the drift vanishes.

        Returns
        -------
        float or ndarray
            The ratio k1/k2, for each path if the parameters are arrays.

        Raises
        ------
        ValueError
            If k2 is 0.
        """
        check.require("k2", self.k2, self.k2 > 0, "positive for a steady state, or give x0")
        return checked_steady_state(self, self.k1 / self.k2)

    def largest_rate(self, times: Floats) -> Value:
        """The largest rate, which sets the default step: k2.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        float
            The largest rate of any path, which is the same at all times.
        """
        return float(np.max(self.k2))

    def for_paths(self, rows: slice | Ints) -> Self:
        """The model of a subset of the paths.

        Parameters
        ----------
        rows : slice or ndarray of int
            The indices of the paths.

        Returns
        -------
        Model
            The model with each array parameter restricted to those paths.
        """
        values = (getattr(self, name) for name in self._fields)
        return type(self)(*(value[rows] if np.ndim(value) else value for value in values))


class CIR(_MeanReverting):
    """The Cox-Ingersoll-Ross model.

    On x ≥ 0, the equation is::

        dx = (k1 − k2 x) dt + k3 √x dW

    Any parameter may be an array with one value per path.

    Parameters
    ----------
    k1, k2 : float or array_like
        The coefficients of the drift, at least 0. The process reverts to k1/k2.
    k3 : float or array_like
        The noise intensity, at least 0.

    Examples
    --------
    >>> CIR(k1=1, k2=2, k3=0.5).steady_state()
    0.5
    """

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW: ``k3 √x``.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The diffusion coefficient at each state.
        """
        return self.k3 * np.sqrt(x)


class CEV(_MeanReverting):
    """The mean-reverting model with constant elasticity of variance.

    On x ≥ 0, the equation is::

        dx = (k1 − k2 x) dt + k3 x^q dW

    Any parameter may be an array with one value per path.

    Parameters
    ----------
    k1, k2 : float or array_like
        The coefficients of the drift, at least 0. The process reverts to k1/k2.
    k3 : float or array_like
        The noise intensity, at least 0.
    q : float or array_like
        The exponent of the noise, strictly between 0.5 and 1.

    Examples
    --------
    >>> CEV(k1=1, k2=2, k3=0.5, q=0.75).diffusion(np.array([16.0]))
    array([4.])
    """

    _fields = ("k1", "k2", "k3", "q")
    q: Value

    def __init__(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, q: ArrayLike) -> None:
        self._set_parameters(k1=k1, k2=k2, k3=k3, q=q)
        check.require("q", self.q, (self.q > 0.5) & (self.q < 1), "between 0.5 and 1")

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW: ``k3 x^q``.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The diffusion coefficient at each state.
        """
        return self.k3 * x**self.q


class ThreeHalves(_MeanReverting):
    """The 3/2 model of stochastic volatility.

    On x ≥ 0, the equation is::

        dx = (k1 x − k2 x²) dt + k3 x^(3/2) dW

    Any parameter may be an array with one value per path.

    Parameters
    ----------
    k1, k2 : float or array_like
        The coefficients of the drift, at least 0. The process reverts to k1/k2.
    k3 : float or array_like
        The noise intensity, at least 0.

    Examples
    --------
    >>> ThreeHalves(k1=1, k2=4, k3=0.5).steady_state()
    0.25
    """

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The drift, which is the coefficient of dt: ``k1 x − k2 x²``.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The drift at each state.
        """
        return (self.k1 - self.k2 * x) * x

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW: ``k3 x^(3/2)``.

        Parameters
        ----------
        x : ndarray
            The states.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The diffusion coefficient at each state.
        """
        return self.k3 * x**1.5

    def largest_rate(self, times: Floats) -> Value:
        """The largest rate, which sets the default step: k1.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        float
            The largest rate of any path, which is the same at all times.
        """
        return float(np.max(self.k1))
