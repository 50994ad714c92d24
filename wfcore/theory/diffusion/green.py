"""The probability and the mean time of reaching a level within one epoch, by Green's function.

With the scale density s and the speed density m = 2/(k3² x (1 − x) s), let A and B be the
integrals of s from the lower level and to the upper one, or 1 on a side that stops no path. The
upper level comes first with probability A/W, and the mean time to either is

    T(x) = (B(x) ∫ˣ A m + A(x) ∫ₓ B m) / W,    W = A + B, or 1 if only one side stops.

These are the classical formulas for a diffusion on a line. For the time on the event that the upper
level comes first, m is weighted by A/W. The integrands span thousands of powers of ten, so all is
in logarithms. The integrals are cumulative sums on a mesh, with Richardson extrapolation.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit

_MESH_END = 750.0  # the coordinate beyond which every integrand is a pure power
_MIN_CELLS, _MAX_CELLS = 1500, 1e5  # in each half of the coarser mesh
_CELLS_PER_ROOT = 150  # more, per √(drift rate/k3²), as the integrands' peaks narrow at that rate


class Interval(NamedTuple):
    """The frequencies between two levels that stop a path. A level of None leaves that side open.

    The coordinate w of a frequency is the logit of its relative position in the interval, so both
    ends lie at infinity.
    """

    low: float | None
    high: float | None

    @property
    def ends(self) -> tuple[float, float]:
        """The levels, with the boundary in place of a None."""
        return self.low or 0.0, 1.0 if self.high is None else self.high

    def mirrored(self) -> "Interval":
        """The interval of 1 − x."""
        return Interval(*(None if level is None else 1 - level for level in self[::-1]))

    def coordinate(self, z: Floats) -> Floats:
        """The coordinate w of each of the log odds z."""
        low, high = self.ends
        with np.errstate(divide="ignore", invalid="ignore"):
            above = np.log(np.maximum(expit(z) - low, 0)) if low else log_expit(z)
            below = np.log(np.maximum(high - expit(z), 0)) if high < 1 else log_expit(-z)
        return np.asarray(above - below)

    def exponents(self, epoch: Epoch) -> tuple[float, float]:
        """The boundary exponents a and b. An end inside (0, 1) has 0, like an exit boundary."""
        low, high = self.ends
        return epoch.a * (low == 0), epoch.b * (high == 1)

    def absorbing(self, epoch: Epoch) -> tuple[bool, bool]:
        """Whether each end has a level that paths can reach."""
        a, b = self.exponents(epoch)
        return self.low is not None and a < 1, self.high is not None and b < 1

    def log_densities(self, epoch: Epoch, w: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the scale and speed densities in w."""
        low, high = self.ends
        log_length = math.log(high - low)
        from_low, to_high = log_length + log_expit(w), log_length + log_expit(-w)
        log_x = np.logaddexp(math.log(low), from_low) if low else from_low
        log_1mx = np.logaddexp(math.log1p(-high), to_high) if high < 1 else to_high
        log_dx = from_low + to_high - log_length
        potential = epoch.a * log_x + epoch.b * log_1mx + epoch.log_selection_factor(np.exp(log_x))
        return log_dx - potential, log_dx + potential - log_x - log_1mx + math.log(2 / epoch.noise)


def log_probability_and_time(epoch: Epoch, interval: Interval, w: Floats, upper: bool) -> Floats:
    """The logarithms of P(event) and of E[time; event] from each coordinate, as two rows.

    With `upper` the event is that the upper level comes first. Otherwise it is certain.
    """
    (a, b), (absorbs_low, absorbs_high) = interval.exponents(epoch), interval.absorbing(epoch)
    trapped = (interval.low is None and a == 0) or (interval.high is None and b == 0)
    if upper and not absorbs_high:
        return np.full((2, len(w)), -np.inf)
    if not upper and (trapped or not (absorbs_low or absorbs_high)):
        return np.array([np.zeros(len(w)), np.full(len(w), np.inf)])
    if trapped:  # an exit boundary ends a path as a level does
        interval, absorbs_low = interval._replace(low=0.0), True

    result = _spline(epoch, interval, upper)(np.arcsinh(w.clip(-_MESH_END, _MESH_END) / 2))
    result[0] = np.minimum(result[0], 0)
    result[:, (w == -np.inf) & upper & absorbs_low] = -np.inf
    return np.asarray(result)


@lru_cache(maxsize=8)
def _spline(epoch: Epoch, interval: Interval, upper: bool) -> Callable[[Floats], Floats]:
    """Both logarithms as a function of arcsinh(w/2), in which the mesh is uniform."""
    from scipy.interpolate import CubicSpline

    cells = math.ceil(min(_MIN_CELLS + _CELLS_PER_ROOT * math.sqrt(epoch.strength), _MAX_CELLS))
    mesh = np.linspace(-1, 1, 4 * cells + 1) * math.asinh(_MESH_END / 2)
    fine, coarse = (_solve(epoch, interval, 2 * np.sinh(at), upper) for at in (mesh, mesh[::2]))
    return CubicSpline(mesh[::2], richardson(fine[:, ::2], coarse), axis=1)


def _solve(epoch: Epoch, interval: Interval, w: Floats, upper: bool) -> Floats:
    """The module's formulas on one mesh. Every array is a logarithm."""
    scale, speed = interval.log_densities(epoch, w)
    (a, b), (absorbs_low, absorbs_high) = interval.exponents(epoch), interval.absorbing(epoch)
    one = np.zeros(len(w))
    A = _log_cumulative(w, scale, 1 - a) if absorbs_low else one
    B = _log_cumulative(-w[::-1], scale[::-1], 1 - b)[::-1] if absorbs_high else one
    W = np.logaddexp(A, B) if absorbs_low and absorbs_high else one
    P = A - W if upper and absorbs_low else one
    left = _log_cumulative(w, A + speed + P, 1.0 if absorbs_low else a)
    right = _log_cumulative(-w[::-1], (B + speed + P)[::-1], 1.0 if absorbs_high else b)[::-1]
    return np.array([P, np.logaddexp(B + left, A + right) - W])


def _log_cumulative(w: Floats, logs: Floats, slope: float) -> Floats:
    """log ∫ exp(logs) dw from −∞ to each w. Below the mesh, `logs` is a line of this slope."""
    return np.logaddexp.accumulate(np.append(logs[0] - math.log(slope), log_integrals(w, logs)))


def log_integrals(w: Floats, logs: Floats) -> Floats:
    """log ∫ exp(logs) dw over each cell: of order 2, and exact where `logs` is linear."""
    rise = np.maximum(np.abs(np.diff(logs)), 1e-300)
    peak = np.maximum(logs[1:], logs[:-1])
    return np.asarray(peak + np.log(np.diff(w) * -np.expm1(-rise) / rise))


def richardson(fine: Floats, coarse: Floats) -> Floats:
    """Richardson extrapolation of a method of order 2, from spacings h and 2h."""
    return (4 * fine - coarse) / 3
