"""Scalar equations other than Wright-Fisher's, for the general semi-discrete method."""

import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.models.base import Model

Coefficient = Callable[[Floats, float], ArrayLike]


class Equation(Frozen, Model):
    """dx = drift(x, t) dt + diffusion(x, t) dW, where x is an array over the paths.

    A step that leaves `domain` is clamped to it, counted and warned of.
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
        return np.asarray(self.a(x, t))

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return np.asarray(self.b(x, t))


class _Reverting(Frozen, Model):
    """A positive model that reverts to k1/k2. Parameters may have one value per path."""

    _fields: ClassVar[tuple[str, ...]] = ("k1", "k2", "k3")
    domain = (0.0, math.inf)
    k1: Value
    k2: Value
    k3: Value

    def __init__(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike) -> None:
        self._take(k1=k1, k2=k2, k3=k3)

    def _take(self, **given: ArrayLike) -> None:
        values = {name: check.parameter(name, value, least=0) for name, value in given.items()}
        self._set(**values, paths=check.path_count(**values))

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        return self.k1 - self.k2 * x

    def steady_state(self) -> Value:
        check.require("k2", self.k2, self.k2 > 0, "positive for a steady state, or give x0")
        return self.k1 / self.k2

    def largest_rate(self, times: Floats) -> Value:
        return float(np.max(self.k2))

    def for_paths(self, rows: slice | Ints) -> Self:
        values = (getattr(self, name) for name in self._fields)
        return type(self)(*(value[rows] if np.ndim(value) else value for value in values))


class CIR(_Reverting):
    """The Cox-Ingersoll-Ross model, dx = (k1 − k2 x) dt + k3 √x dW."""

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.k3 * np.sqrt(x)


class CEV(_Reverting):
    """Constant elasticity of variance, dx = (k1 − k2 x) dt + k3 x^q dW, with ½ < q < 1."""

    _fields = ("k1", "k2", "k3", "q")
    q: Value

    def __init__(self, k1: ArrayLike, k2: ArrayLike, k3: ArrayLike, q: ArrayLike) -> None:
        self._take(k1=k1, k2=k2, k3=k3, q=q)
        check.require("q", self.q, (self.q > 0.5) & (self.q < 1), "between 0.5 and 1")

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.k3 * x**self.q


class ThreeHalves(_Reverting):
    """The 3/2 model, dx = (k1 x − k2 x²) dt + k3 x^(3/2) dW."""

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        return (self.k1 - self.k2 * x) * x

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.k3 * x**1.5

    def largest_rate(self, times: Floats) -> Value:
        return float(np.max(self.k1))
