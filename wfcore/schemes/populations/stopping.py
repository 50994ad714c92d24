"""Whether, and when, a path reached a stop level during a step.

In the angle 2 arcsin √x the noise is constant, so a path that starts and ends a step at angles
d₀ and d₁ from a level touched it with probability exp(−2 d₀ d₁/(k3² h)), as a Brownian bridge
does. That fails for a level on a regular boundary or close to one, so the paths near such a level
take the steps of `wfcore.schemes.populations.boundary` instead.
"""

from typing import NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Mask, Value
from wfcore._times import Segments
from wfcore.models.base import Proportions, Rates
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import (
    Coefficients,
    Kernel,
    Step,
    Stepped,
    StepRequest,
    reciprocal,
)
from wfcore.schemes.populations import boundary
from wfcore.schemes.populations.levels import Levels, Until


class Stopped(Until):
    def steps(self, model: Proportions, request: StepRequest) -> tuple[Floats, Value]:
        if request.dt is not None or request.start is None:
            return super().steps(model, request)
        cuts, soonest = request.cuts, first_passage_time(model, self.levels, request.start)
        usual = reciprocal(self.resolution * self.rate(model, request)[0])
        doublings = soonest * 2.0 ** np.arange(64)
        doublings = doublings[doublings < 128 * usual]
        cuts = np.union1d(cuts, doublings[doublings < cuts[-1]])
        largest = self.default_step(model, cuts, self.rate(model, request._replace(cuts=cuts)))
        if doublings.size:
            early = np.where(cuts[:-1] < doublings[-1], np.maximum(cuts[:-1], soonest), np.inf)
            largest = np.minimum(largest, early / 64)
        return cuts, largest

    def rate(self, model: Proportions, request: StepRequest) -> Floats:
        """A hitting time needs smaller steps than a moment."""
        width = float(_angle(min(self.levels.high, 1), max(self.levels.low, 0)))
        noise = (model.edge_rates(request.cuts[:-1]).k3 ** 2).max(axis=(1, 2))
        crossing = noise * (np.pi / max(width, 1e-3)) ** 2
        return np.asarray(np.maximum(4 * self.inner.rate(model, request), 16 * crossing))

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        kernel, free = self.inner.program(model, window)
        rates, h = model.edge_rates(window.middle), window.h[:, None, None]
        own: Coefficients = {"variance": rates.k3**2 * h, "selection_slope": _slope(rates)}
        for name, side in zip(("low", "high"), _sides(self.levels, rates, h), strict=True):
            own |= {f"{name}_{field}": row for field, row in side._asdict().items()}
        return _kernels.loop.Stopped(kernel, len(free), *self.levels), free | own

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        moved, clamped = self.inner.step(model, x, step)
        fields = model.edge_rates(np.zeros(1))
        rates = Rates(*(np.broadcast_to(field.ravel(), x.shape) for field in fields))
        sides, variance = _sides(self.levels, rates, step.h), rates.k3**2 * step.h
        moment = np.full(len(x), np.nan)
        # From each boundary, x is origin + sign · distance.
        views = (0, 1, self.levels.low), (1, -1, self.levels.high)

        with np.errstate(all="ignore"):
            for (origin, sign, level), side, other in zip(views, sides, sides[::-1], strict=True):
                near = origin + sign * x < side.zone
                if near.any():
                    z, draws = sign * step.dW / np.sqrt(step.h), step.draws
                    seen = origin + sign * x, z, variance, side.inflow, other.inflow, side.growth
                    paths = boundary.Near(*(values[near] for values in (*seen, _slope(rates))))
                    draws = draws._replace(paths=draws.paths[near])
                    distance, moment[near] = boundary.step(paths, draws, origin + sign * level)
                    moved[near] = np.where(np.isnan(moment[near]), origin + sign * distance, level)
                    clamped = clamped * ~near

            u, v = step.draws.uniforms(boundary.BRIDGE_DRAW)
            for (origin, sign, level), side in zip(views, sides, strict=True):
                before, after, gap = (origin + sign * value for value in (x, moved, level))
                bridge = variance * side.bridged * (before >= side.zone)
                chance = np.exp(-2 * _angle(before, gap) * _angle(after, gap) / bridge)
                hit = np.isnan(moment) & ((after <= gap) | (origin + sign * u < chance))
                when = _moment(before, after, gap, variance * np.log(v), side.bridged > 0)
                moved, moment = np.where(hit, level, moved), np.where(hit, when, moment)
        step.events.append(moment)
        return moved, clamped


def first_passage_time(model: Proportions, levels: Levels, x0: Floats) -> float:
    """How soon noise takes a typical start to a level. The default steps grow from that scale."""
    inside = x0[(x0 > levels.low) & (x0 < levels.high)]
    if inside.size == 0:
        return np.inf
    gap = np.min([_angle(inside, level) for level in levels if 0 <= level <= 1], axis=0)
    noise = model.edge_rates(np.zeros(1)).k3.max() ** 2
    return float(max(np.median(gap) ** 2, 1e-12) * reciprocal(2 * noise))


class _Side(NamedTuple):
    """One level, as seen from its boundary."""

    bridged: Floats  # 1 if a bridge can touch it, else 0
    zone: Floats  # a path that is closer to the boundary takes a step of `boundary`
    inflow: Floats  # a at 0, and b at 1
    growth: Floats  # of the odds under selection, in units of k3²


def _sides(levels: Levels, rates: Rates, h: Value) -> tuple[_Side, _Side]:
    noise = _noise(rates)
    variance = rates.k3**2 * h

    def side(gap: float, inflow: Floats, growth: Floats) -> _Side:
        a = 2 * inflow / noise
        close = (gap > 0) & (gap < np.minimum(8 * variance, 1 / 32))
        special = (a > 0) & (close | ((gap == 0) & (a < 1 - 1e-15)))
        # From further out, a step touches the level less than once in 10⁵ times.
        zone = np.minimum((np.sqrt(abs(gap)) + np.sqrt(6 * variance)) ** 2, 0.5)
        # Nor can it tell an exit boundary, where it has an atom, from a level right beside it.
        bridged = (gap > 0) & ((a > 0) | (64 * gap > variance))
        return _Side(np.where(bridged, 1.0, 0.0), np.where(special, zone, -1.0), a, growth / noise)

    low = side(levels.low, rates.k1, rates.s1)
    return low, side(1 - levels.high, rates.k2 - rates.k1, rates.s1 - rates.s2)


def _noise(rates: Rates) -> Floats:
    return np.maximum(rates.k3 * rates.k3, 1e-200)


def _slope(rates: Rates) -> Floats:
    return (rates.s2 - 2 * rates.s1) / _noise(rates)


def _angle(x: Value, level: Value) -> Floats:
    return np.asarray(2 * np.abs(np.arcsin(np.sqrt(x)) - np.arcsin(np.sqrt(level))))


def _moment(before: Value, after: Value, level: Value, delay: Floats, bridged: Mask) -> Floats:
    """The fraction of the step that had passed at the touch. `delay` is k3² h log U.

    At an exit boundary this is a draw from Feller's law, P(T ≤ t) = exp(−2y/(k3² t)), given T ≤ h.
    """
    first = _angle(before, level)
    return np.where(
        bridged,
        first / np.maximum(first + _angle(after, level), 1e-300),
        2 * before / np.maximum(2 * before - delay, 1e-300),
    )
