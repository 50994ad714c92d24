"""Green's function of one epoch between two levels.

With the scale density s and the speed density m = 2/(k3² x (1 − x) s), let A and B be the
integrals of s from the lower level and to the upper one, or 1 on a side that stops no path. Then

    T(x) = (B(x) ∫ˣ A m + A(x) ∫ₓ B m) / W,    W = A + B, or 1 if only one side stops.

The integrands span thousands of powers of ten, so all is in logarithms.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit

_EDGE = 750.0  # the place beyond which an integrand is a pure power


class Span(NamedTuple):
    """From one level to the other, or to the boundary where one is None.

    A place w in it is the logit of the share of the way, so both ends lie at infinity.
    """

    low: float | None
    high: float | None

    @property
    def ends(self) -> tuple[float, float]:
        return self.low or 0.0, 1.0 if self.high is None else self.high

    def mirrored(self) -> "Span":
        return Span(*(None if level is None else 1 - level for level in self[::-1]))

    def place(self, z: Floats) -> Floats:
        low, high = self.ends
        with np.errstate(divide="ignore", invalid="ignore"):
            above = np.log(np.maximum(expit(z) - low, 0)) if low else log_expit(z)
            below = np.log(np.maximum(high - expit(z), 0)) if high < 1 else log_expit(-z)
        return np.asarray(above - below)

    def powers(self, epoch: Epoch) -> tuple[float, float]:
        """a and b at an end that is a boundary. Any other is like an exit boundary."""
        low, high = self.ends
        return epoch.a * (low == 0), epoch.b * (high == 1)

    def stops(self, epoch: Epoch) -> tuple[bool, bool]:
        """Whether each level is there and can be reached."""
        a, b = self.powers(epoch)
        return self.low is not None and a < 1, self.high is not None and b < 1

    def densities(self, epoch: Epoch, w: Floats) -> tuple[Floats, Floats]:
        """The logarithms of the scale and speed densities in w."""
        low, high = self.ends
        log_length = math.log(high - low)
        rise, fall = log_length + log_expit(w), log_length + log_expit(-w)
        log_x = np.logaddexp(math.log(low), rise) if low else rise
        log_rest = np.logaddexp(math.log1p(-high), fall) if high < 1 else fall
        log_dx = rise + fall - log_length
        potential = epoch.a * log_x + epoch.b * log_rest + epoch.potential(np.exp(log_x))
        return log_dx - potential, log_dx + potential - log_x - log_rest + math.log(2 / epoch.noise)


def chance_and_time(epoch: Epoch, span: Span, w: Floats, upper: bool) -> Floats:
    """From each place: the logarithms of P(event) and of E[time; event].

    The event is reaching the upper level first if `upper`, and else anything.
    """
    (a, b), (stops_low, stops_high) = span.powers(epoch), span.stops(epoch)
    trapped = (span.low is None and a == 0) or (span.high is None and b == 0)
    if upper and not stops_high:
        return np.full((2, len(w)), -np.inf)
    if not upper and (trapped or not (stops_low or stops_high)):
        return np.array([np.zeros(len(w)), np.full(len(w), np.inf)])
    if trapped:  # such a boundary ends a path as a level does
        span, stops_low = span._replace(low=0.0), True

    result = _solution(epoch, span, upper)(np.arcsinh(w.clip(-_EDGE, _EDGE) / 2))
    result[0] = np.minimum(result[0], 0)
    result[:, (w == -np.inf) & upper & stops_low] = -np.inf
    return np.asarray(result)


@lru_cache(maxsize=8)
def _solution(epoch: Epoch, span: Span, upper: bool) -> Callable[[Floats], Floats]:
    """As a function of arcsinh(w/2)."""
    from scipy.interpolate import CubicSpline

    half = 2 * math.ceil(min(1500 + 150 * math.sqrt(epoch.drift_rate / epoch.noise), 1e5))
    mesh = np.linspace(-1, 1, 2 * half + 1) * math.asinh(_EDGE / 2)
    fine, coarse = (_solve(epoch, span, 2 * np.sinh(at), upper) for at in (mesh, mesh[::2]))
    best = (4 * fine[:, ::2] - coarse) / 3  # Richardson's, as the rule is of second order
    return CubicSpline(mesh[::2], best, axis=1)


def _solve(epoch: Epoch, span: Span, w: Floats, upper: bool) -> Floats:
    scale, speed = span.densities(epoch, w)
    (a, b), (stops_low, stops_high) = span.powers(epoch), span.stops(epoch)
    flat = np.zeros(len(w))
    A = _running(w, scale, 1 - a) if stops_low else flat
    B = _running(-w[::-1], scale[::-1], 1 - b)[::-1] if stops_high else flat
    W = np.logaddexp(A, B) if stops_low and stops_high else flat
    chance = A - W if upper and stops_low else flat
    left = _running(w, A + speed + chance, 1.0 if stops_low else a)
    right = _running(-w[::-1], (B + speed + chance)[::-1], 1.0 if stops_high else b)[::-1]
    return np.array([chance, np.logaddexp(B + left, A + right) - W])


def _running(w: Floats, logs: Floats, power: float) -> Floats:
    """log ∫ exp(logs) dw from −∞, where `logs` has the slope `power`."""
    return np.logaddexp.accumulate(np.append(logs[0] - math.log(power), log_cells(w, logs)))


def log_cells(w: Floats, logs: Floats) -> Floats:
    """log ∫ exp(logs) dw over each cell. It is exact where `logs` is linear, however steep."""
    rise = np.maximum(np.abs(np.diff(logs)), 1e-300)
    return np.asarray(
        np.maximum(logs[1:], logs[:-1]) + np.log(np.diff(w) * -np.expm1(-rise) / rise)
    )
