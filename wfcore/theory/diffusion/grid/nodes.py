"""The grid: a Gauss-Lobatto quadrature rule for the weight x^(a−1) (1 − x)^(b−1).

Every transition density is that weight times a smooth function, so the rule integrates it to
spectral accuracy. The two end nodes carry the atom of an exit boundary, or the peak of a regular
one. The inner nodes are the zeros of a Jacobi polynomial. They are almost equally spaced in the
angle, in which the noise is uniform, and come from asymptotic formulas in linear time.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import angle, expit

_REFINED_ZEROS = 16  # the first zeros of J, for which McMahon's series needs Newton's method too


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points in increasing order, with their quadrature weights as widths in the angle u.

    A boundary node of width w stands for ∫ u^(2a−1) du = Γ(a) Γ(a + 1) w^(2a)/2.
    """

    z: Floats  # the log odds
    width: Floats
    is_quadrature: bool = False  # whether the points are a quadrature rule for all of [0, 1]

    @classmethod
    def at(cls, z: Floats) -> "Nodes":
        """Lone points, at which a transition matrix holds the density in the angle."""
        return cls(z, np.ones(len(z)))

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def u(self) -> Floats:
        """The angles."""
        return angle(self.z)

    @cached_property
    def x(self) -> Floats:
        """The frequencies."""
        return expit(self.z)


@lru_cache(maxsize=64)
def lobatto(count: int, a: float, b: float) -> Nodes:
    """The Gauss-Lobatto rule with `count` inner nodes, for 0 ≤ a, b < 1."""
    rho = count + (a + b + 1) / 2
    left, left_width = _half_rule(count // 2, rho, a, b)
    right, right_width = _half_rule(count - count // 2, rho, b, a)
    return Nodes(np.append(left, -right[::-1]), np.append(left_width, right_width[::-1]), True)


def _half_rule(count: int, rho: float, a: float, b: float) -> tuple[Floats, Floats]:
    """The log odds and widths of the boundary 0 and of the `count` nodes next to it.

    There the Jacobi polynomial is the Bessel function J_a of a smooth map of the angle, to O(ρ⁻⁴)
    (Gatteschi's formula).
    """
    zeros, widths = _bessel_rule(count, a)
    t = zeros / rho
    near, far = (a * a - 0.25) / (2 * rho**2), (b * b - a * a) / (4 * rho**2)
    u = t + near * (1 / t - 1 / np.tan(t)) + far * np.tan(t / 2)
    slope = 1 + near * (np.sin(t) ** -2 - t**-2) + far / (1 + np.cos(t))
    z = np.append(-np.inf, 2 * np.log(np.tan(u / 2)))
    return z, np.append(2 * (1 + near / 3 + far / 2), widths * slope) / rho


def _bessel_rule(count: int, order: float) -> tuple[Floats, Floats]:
    """The first zeros of the Bessel function J, by McMahon's series, and their widths."""
    mu = 4 * order * order
    beta = (np.arange(1, count + 1) + order / 2 - 0.25) * math.pi
    first, third = (mu - 1) / 8, (mu - 1) * (7 * mu - 31) / 384
    zeros = beta - first / beta - third / beta**3
    widths = math.pi * (1 + first / beta**2 + 3 * third / beta**4)

    from scipy.special import jv

    near = zeros[:_REFINED_ZEROS]
    for _ in range(2):
        value = jv(order, near)
        near -= value / (order / near * value - jv(order + 1, near))
    widths[:_REFINED_ZEROS] = 2 / (near * jv(order + 1, near) ** 2)
    return zeros, widths
