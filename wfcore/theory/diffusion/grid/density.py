"""A law on [0, 1], from its density at the Gauss points of panels in z = logit x.

The logarithm of the density in z is smooth, and becomes a straight line towards each boundary,
however high the peak in x. So a polynomial on each panel holds it to many digits, tails included.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes

_POINTS, _WEIGHTS = leggauss(8)
_FIT = np.linalg.inv(np.vander(_POINTS))
_NOTHING = -1e4  # the log density on a panel where it has underflowed


def panels(epoch: Epoch, grid: Nodes) -> tuple[Floats, Floats]:
    """Edges that resolve what `grid` does and reach the straight lines, and the points in them."""

    def beyond(inflow: float) -> Floats:
        return np.arange(1.5, 36 - math.log(min(inflow or 1, 1)), 1.5)

    z = grid.z[1:-1]
    edges = np.concatenate([z[0] - beyond(epoch.a)[::-1], z, z[-1] + beyond(epoch.b)])
    edges = edges[np.abs(edges) < 700]
    return edges, (edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2).ravel()


class Density:
    """`logs` is the log density in z at the points of `panels`, and `atoms` the masses at 0 and 1.

    They need be right only up to a common factor. `powers` are a and b.
    """

    def __init__(
        self,
        edges: Floats,
        logs: Floats,
        powers: tuple[float, float],
        atoms: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        logs = logs.reshape(-1, len(_POINTS))
        logs = np.where(np.isfinite(logs).all(axis=1, keepdims=True), logs, _NOTHING)
        self._given = edges, logs, powers, atoms
        self._edges, self._half = edges, np.diff(edges) / 2
        self._slopes = [power or 1.0 for power in powers]  # beside an atom, x has a flat density
        self._fit = _FIT @ logs.T
        self._ends = self._inside(np.array([0, len(logs) - 1]), edges[[0, -1]])
        tails = np.exp(self._ends) / self._slopes + atoms
        masses = np.concatenate([tails[:1], np.exp(logs) @ _WEIGHTS * self._half, tails[1:]])
        self._below, self._atom = np.cumsum(masses), atoms[0]
        self._total = self._below[-1]

    def logpdf(self, x: Floats) -> Floats:
        """Without the atoms. At a boundary it is the limit."""
        z = logit(x.clip(0, 1))
        near = z.clip(-750, 750)
        log = self._log(near) - log_expit(near) - log_expit(-near) - math.log(self._total)
        for end, slope in zip((-np.inf, np.inf), self._slopes, strict=True):
            if not math.isclose(slope, 1):
                log[z == end] = math.copysign(np.inf, 1 - slope)
        return np.where((x < 0) | (x > 1), -np.inf, log)

    def pdf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def cdf(self, x: Floats) -> Floats:
        return np.select([x < 0, x >= 1], [0.0, 1.0], self._share_below(logit(x.clip(0, 1))))

    def sf(self, x: Floats) -> Floats:
        return self._mirrored._share_below(-logit(x.clip(0, 1)))

    def ppf(self, q: Floats) -> Floats:
        return expit(np.where(q < 0.5, self._quantile(q), -self._mirrored._quantile(1 - q)))

    def isf(self, q: Floats) -> Floats:
        return expit(np.where(q < 0.5, -self._mirrored._quantile(q), self._quantile(1 - q)))

    @cached_property
    def _mirrored(self) -> "Density":
        edges, logs, powers, atoms = self._given
        return Density(-edges[::-1], logs[::-1, ::-1], powers[::-1], atoms[::-1])

    def _panel(self, z: Floats) -> Ints:
        return np.asarray(np.searchsorted(self._edges, z).clip(1, len(self._half)) - 1)

    def _inside(self, panel: Ints, z: Floats) -> Floats:
        place, result = (z - self._edges[panel]) / self._half[panel] - 1, np.zeros(z.shape)
        for coefficients in self._fit:
            result = result * place + coefficients[panel]
        return result

    def _log(self, z: Floats) -> Floats:
        near = z.clip(self._edges[0], self._edges[-1])
        fall = np.where(z < near, self._slopes[0], self._slopes[1]) * np.abs(z - near)
        return np.asarray(self._inside(self._panel(near), near) - fall)

    def _partial(self, panel: Ints, z: Floats) -> Floats:
        """The mass from the panel's lower edge to z."""
        low = self._edges[panel]
        half = (z - low) / 2
        rule = zip(_POINTS, _WEIGHTS, strict=True)
        terms = (w * np.exp(self._inside(panel, low + half * (p + 1))) for p, w in rule)
        return np.asarray(half * sum(terms))

    def _share_below(self, z: Floats) -> Floats:
        near = z.clip(self._edges[0], self._edges[-1])
        panel, (low, high) = self._panel(near), np.exp(self._ends) / self._slopes
        mass = self._below[panel] + self._partial(panel, near)
        mass -= high * np.expm1(-self._slopes[1] * np.maximum(z - near, 0))
        tail = self._atom + low * np.exp(self._slopes[0] * np.minimum(z - near, 0))
        return np.asarray(np.minimum(np.where(z < near, tail, mass) / self._total, 1))

    def _quantile(self, q: Floats) -> Floats:
        """As a logit, for a law without atoms."""
        mass = q * self._total
        panel = np.searchsorted(self._below, mass).clip(1, len(self._half)) - 1
        low, high, base = self._edges[panel], self._edges[panel + 1], self._below[panel]
        z = high
        with np.errstate(all="ignore"):
            for _ in range(6):  # Newton's method on the logarithm, which is all but straight
                reached = base + self._partial(panel, z)
                change = np.log(mass / reached) * reached / np.exp(self._inside(panel, z))
                z = (z + np.nan_to_num(change)).clip(low, high)
            first = np.log(mass / self._below[0]) / self._slopes[0]
            last = -np.log((self._total - mass) * self._slopes[1]) + self._ends[1]
            beyond = self._edges[0] + first, self._edges[-1] + last / self._slopes[1]
        outside = [mass < self._below[0], mass > self._below[-2]]
        return np.asarray(np.select(outside, beyond, z))
