"""A law on [0, 1], interpolated from its density at Gauss-Legendre points in z = logit x.

The logarithm of the density in z is smooth, and becomes a straight line towards each boundary,
however high the peak in x. So a polynomial on each panel of z holds it to many digits, and lines
continue it beyond the panels. The cdf is Gauss quadrature of that, inverted by Newton's method.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.parameters import MAX_EXPONENT

_POINTS, _WEIGHTS = leggauss(8)
_FIT = np.linalg.inv(np.vander(_POINTS))  # from values at the points to coefficients
_UNDERFLOWED = -1e4  # the log density on a panel where it has underflowed
_TAIL_WIDTH, _TAIL_LENGTH = 1.5, 36  # in z, of the panels beyond the grid; e⁻³⁶ is rounding
_BOUNDARY = 750  # a z beyond that of any positive double
_NEWTON_STEPS = 6  # for a quantile; the log of the cdf is all but straight on a panel


def panels(epoch: Epoch, grid: Nodes) -> tuple[Floats, Floats]:
    """The edges of the panels in z, and their Gauss points.

    The panels are the cells of `grid`, continued to where the log density is a straight line.
    """

    def beyond(exponent: float) -> Floats:
        return np.arange(_TAIL_WIDTH, _TAIL_LENGTH - math.log(min(exponent or 1, 1)), _TAIL_WIDTH)

    z = grid.z[1:-1]
    edges = np.concatenate([z[0] - beyond(epoch.a)[::-1], z, z[-1] + beyond(epoch.b)])
    edges = edges[np.abs(edges) < MAX_EXPONENT]
    return edges, (edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 1) / 2).ravel()


class Density:
    """A law with the methods of a SciPy distribution.

    `logs` is the log density in z at the points of `panels`, and `atoms` are the masses at 0 and 1,
    both up to a common factor. `exponents` are a and b.
    """

    def __init__(
        self,
        edges: Floats,
        logs: Floats,
        exponents: tuple[float, float],
        atoms: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        logs = logs.reshape(-1, len(_POINTS))
        logs = np.where(np.isfinite(logs).all(axis=1, keepdims=True), logs, _UNDERFLOWED)
        self._arguments = edges, logs, exponents, atoms
        self._edges, self._half = edges, np.diff(edges) / 2
        self._slopes = [
            exponent or 1.0 for exponent in exponents
        ]  # beside an atom, x has a flat density
        self._coefficients = _FIT @ logs.T
        self._ends = self._polynomial(np.array([0, len(logs) - 1]), edges[[0, -1]])
        tails = np.exp(self._ends) / self._slopes + atoms
        masses = np.concatenate([tails[:1], np.exp(logs) @ _WEIGHTS * self._half, tails[1:]])
        self._cumulative, self._atom = np.cumsum(masses), atoms[0]
        self._total = self._cumulative[-1]

    def logpdf(self, x: Floats) -> Floats:
        """The log density in x, without the atoms. At a boundary it is the limit."""
        z = logit(x.clip(0, 1))
        clipped = z.clip(-_BOUNDARY, _BOUNDARY)
        log = (
            self._log_density(clipped)
            - log_expit(clipped)
            - log_expit(-clipped)
            - math.log(self._total)
        )
        for end, slope in zip((-np.inf, np.inf), self._slopes, strict=True):
            if not math.isclose(slope, 1):
                log[z == end] = math.copysign(np.inf, 1 - slope)
        return np.where((x < 0) | (x > 1), -np.inf, log)

    def pdf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.logpdf(x))

    def cdf(self, x: Floats) -> Floats:
        return np.select([x < 0, x >= 1], [0.0, 1.0], self._cdf(logit(x.clip(0, 1))))

    def sf(self, x: Floats) -> Floats:
        return self._mirrored._cdf(-logit(x.clip(0, 1)))

    def ppf(self, q: Floats) -> Floats:
        return expit(np.where(q < 0.5, self._quantile(q), -self._mirrored._quantile(1 - q)))

    def isf(self, q: Floats) -> Floats:
        return expit(np.where(q < 0.5, -self._mirrored._quantile(q), self._quantile(1 - q)))

    @cached_property
    def _mirrored(self) -> "Density":
        """The law of 1 − x, whose lower tail keeps the digits of this law's upper tail."""
        edges, logs, exponents, atoms = self._arguments
        return Density(-edges[::-1], logs[::-1, ::-1], exponents[::-1], atoms[::-1])

    def _panel(self, z: Floats) -> Ints:
        """The index of the panel that holds each z, or of the nearest."""
        return np.asarray(np.searchsorted(self._edges, z).clip(1, len(self._half)) - 1)

    def _polynomial(self, panel: Ints, z: Floats) -> Floats:
        """The interpolated log density at z, which lies in `panel`."""
        position, result = (z - self._edges[panel]) / self._half[panel] - 1, np.zeros(z.shape)
        for coefficients in self._coefficients:
            result = result * position + coefficients[panel]
        return result

    def _log_density(self, z: Floats) -> Floats:
        """The log density at any z, not normalised."""
        clipped = z.clip(self._edges[0], self._edges[-1])
        fall = np.where(z < clipped, self._slopes[0], self._slopes[1]) * np.abs(z - clipped)
        return np.asarray(self._polynomial(self._panel(clipped), clipped) - fall)

    def _mass_in_panel(self, panel: Ints, z: Floats) -> Floats:
        """The mass from the panel's lower edge to z."""
        low = self._edges[panel]
        half = (z - low) / 2
        rule = zip(_POINTS, _WEIGHTS, strict=True)
        terms = (w * np.exp(self._polynomial(panel, low + half * (p + 1))) for p, w in rule)
        return np.asarray(half * sum(terms))

    def _cdf(self, z: Floats) -> Floats:
        """The distribution function at the log odds z."""
        clipped = z.clip(self._edges[0], self._edges[-1])
        panel, (low, high) = self._panel(clipped), np.exp(self._ends) / self._slopes
        mass = self._cumulative[panel] + self._mass_in_panel(panel, clipped)
        mass -= high * np.expm1(-self._slopes[1] * np.maximum(z - clipped, 0))
        tail = self._atom + low * np.exp(self._slopes[0] * np.minimum(z - clipped, 0))
        return np.asarray(np.minimum(np.where(z < clipped, tail, mass) / self._total, 1))

    def _quantile(self, q: Floats) -> Floats:
        """The log odds of each quantile, for a law without atoms."""
        mass = q * self._total
        panel = np.searchsorted(self._cumulative, mass).clip(1, len(self._half)) - 1
        low, high, base = self._edges[panel], self._edges[panel + 1], self._cumulative[panel]
        z = high
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                reached = base + self._mass_in_panel(panel, z)
                change = np.log(mass / reached) * reached / np.exp(self._polynomial(panel, z))
                z = (z + np.nan_to_num(change)).clip(low, high)
            first = np.log(mass / self._cumulative[0]) / self._slopes[0]
            last = -np.log((self._total - mass) * self._slopes[1]) + self._ends[1]
            beyond = self._edges[0] + first, self._edges[-1] + last / self._slopes[1]
        outside = [mass < self._cumulative[0], mass > self._cumulative[-2]]
        return np.asarray(np.select(outside, beyond, z))
