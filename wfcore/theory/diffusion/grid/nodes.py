"""The nodes on which a law is held: a Gauss-Lobatto rule for x^(a−1) (1 − x)^(b−1).

Every transition density is that weight times a smooth function, so the rule integrates it to
spectral accuracy. The two end nodes carry the atom of an exit boundary, or the peak of a regular
one. The others are almost equally spaced in the angle, like the noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import angle, expit


@dataclass(frozen=True, eq=False)
class Nodes:
    """Points in increasing order, and the length in angle that each stands for.

    A boundary of width w stands for ∫ u^(2a−1) du = Γ(a) Γ(a + 1) w^(2a)/2.
    """

    z: Floats
    width: Floats
    whole: bool = False  # whether they are a rule for all of [0, 1]

    @classmethod
    def at(cls, z: Floats) -> "Nodes":
        """Lone points, at which a transition gives its density in the angle."""
        return cls(z, np.ones(len(z)))

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def u(self) -> Floats:
        return angle(self.z)

    @cached_property
    def x(self) -> Floats:
        return expit(self.z)


@lru_cache(maxsize=64)
def lobatto(count: int, a: float, b: float) -> Nodes:
    """The rule with `count` inner nodes, for 0 ≤ a, b < 1."""
    rho = count + (a + b + 1) / 2
    left, left_width = _half(count // 2, rho, a, b)
    right, right_width = _half(count - count // 2, rho, b, a)
    return Nodes(np.append(left, -right[::-1]), np.append(left_width, right_width[::-1]), True)


def _half(count: int, rho: float, a: float, b: float) -> tuple[Floats, Floats]:
    """The boundary and the nodes next to it.

    Near it the Jacobi polynomial is the Bessel function J_a of a smooth map of the angle, to
    O(ρ⁻⁴) (Gatteschi's formula), so the work is linear in the count.
    """
    zeros, gaps = _bessel_rule(count, a)
    t = zeros / rho
    near, far = (a * a - 0.25) / (2 * rho**2), (b * b - a * a) / (4 * rho**2)
    u = t + near * (1 / t - 1 / np.tan(t)) + far * np.tan(t / 2)
    slope = 1 + near * (np.sin(t) ** -2 - t**-2) + far / (1 + np.cos(t))
    z = np.append(-np.inf, 2 * np.log(np.tan(u / 2)))
    return z, np.append(2 * (1 + near / 3 + far / 2), gaps * slope) / rho


def _bessel_rule(count: int, order: float) -> tuple[Floats, Floats]:
    """The first zeros of J, and the length that each stands for. Far out, by McMahon's series."""
    mu = 4 * order * order
    beta = (np.arange(1, count + 1) + order / 2 - 0.25) * math.pi
    first, third = (mu - 1) / 8, (mu - 1) * (7 * mu - 31) / 384
    zeros = beta - first / beta - third / beta**3
    gaps = math.pi * (1 + first / beta**2 + 3 * third / beta**4)

    from scipy.special import jv

    near = zeros[:16]
    for _ in range(2):
        value = jv(order, near)
        near -= value / (order / near * value - jv(order + 1, near))
    gaps[:16] = 2 / (near * jv(order + 1, near) ** 2)
    return zeros, gaps
