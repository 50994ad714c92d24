"""Stopping at the levels of `stop_at`: whether, and when, a path reached one during a step.

In the angle 2 arcsin √x the noise is constant, so between the ends of a step a path is close to a
Brownian bridge. One that starts and ends at angles d₀ and d₁ from a level touched it with
probability exp(−2 d₀ d₁/(k3² h)). That fails for a level on a regular boundary or close to one, so
the paths near such a level take the steps of `wfcore.schemes.populations.boundary` instead.
"""

from typing import NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Mask, Value
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.populations import boundary
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.schemes.stepping.stop_levels import StopLevels, angle_between, with_stop_levels
from wfcore.theory.diffusion.parameters import Rates

# A level is close to a boundary within this many variances k3² h, and at most at this frequency.
_CLOSE_VARIANCES, _CLOSE_FREQUENCY = 8, 1 / 32
_ZONE_VARIANCES = 6  # from beyond (√level + √(6 k3² h))², under one step in 10⁵ touches the level
_EXIT_RESOLUTION = 64  # a level below k3² h/64 cannot be told from an exit boundary's atom


class StoppedMethod(Method):
    """The base of the methods that take the steps of `free` until a path reaches a level."""

    stops: StopLevels

    def __init__(self, free: Method, levels: StopLevels) -> None:
        self.free, self.stops = free, levels
        self.compiled, self.brownian, self.discrete = free.compiled, free.brownian, free.discrete

    def policy(self, model: Proportions) -> StepPolicy:
        return with_stop_levels(self.free.policy(model), self.stops, self.discrete)

    def cost(self, model: Proportions) -> int:
        return self.free.cost(model)


class StoppedChain(StoppedMethod):
    """A chain has no path between its steps, so it stays at its first value on or past a level."""

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        kernel, coefficients = self.free.program(model, window)
        return _kernels.loop.StoppedChainKernel(kernel, *self.stops), coefficients

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        moved, clamped = self.free.step(model, x, step)
        step.events.append(np.where(self.stops.reached(moved), 1.0, np.nan))
        return moved, clamped


class StoppedDiffusion(StoppedMethod):
    """A diffusion's step, followed by the Brownian bridge's test for a touch of each level."""

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        kernel, free = self.free.program(model, window)
        rates, h = model.edge_rates(window.middle), window.h[:, None, None]
        own: Coefficients = {"variance": rates.k3**2 * h, "selection_slope": _slope(rates)}
        for name, side in zip(("low", "high"), _sides(self.stops, rates, h), strict=True):
            own |= {f"{name}_{field}": row for field, row in side._asdict().items()}
        return _kernels.loop.StoppedDiffusionKernel(kernel, len(free), *self.stops), free | own

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        moved, clamped = self.free.step(model, x, step)
        fields = model.edge_rates(np.zeros(1))
        rates = Rates(*(np.broadcast_to(field.ravel(), x.shape) for field in fields))
        sides, variance = _sides(self.stops, rates, step.h), rates.k3**2 * step.h
        hit_at = np.full(len(x), np.nan)
        # From each boundary, x is origin + sign · distance.
        views = (0, 1, self.stops.low), (1, -1, self.stops.high)

        with np.errstate(all="ignore"):
            for (origin, sign, level), side, other in zip(views, sides, sides[::-1], strict=True):
                near = origin + sign * x < side.zone
                if near.any():
                    z, draws = sign * step.dW / np.sqrt(step.h), step.draws
                    seen = origin + sign * x, z, variance, side.inflow, other.inflow, side.growth
                    paths = boundary.NearbyPaths(
                        *(values[near] for values in (*seen, _slope(rates)))
                    )
                    draws = draws._replace(paths=draws.paths[near])
                    distance, hit_at[near] = boundary.step(paths, draws, origin + sign * level)
                    moved[near] = np.where(np.isnan(hit_at[near]), origin + sign * distance, level)
                    clamped = clamped * ~near

            u, v = step.draws.uniforms(boundary.BRIDGE_DRAW)
            for (origin, sign, level), side in zip(views, sides, strict=True):
                before, after, offset = (origin + sign * value for value in (x, moved, level))
                bridge = variance * side.bridged * (before >= side.zone)
                angles = angle_between(before, offset) * angle_between(after, offset)
                hit = np.isnan(hit_at) & (
                    (after <= offset) | (origin + sign * u < np.exp(-2 * angles / bridge))
                )
                when = _hit_fraction(before, after, offset, variance * np.log(v), side.bridged > 0)
                moved, hit_at = np.where(hit, level, moved), np.where(hit, when, hit_at)
        step.events.append(hit_at)
        return moved, clamped


class _LevelRows(NamedTuple):
    """The coefficients of one level, with distances measured from its boundary."""

    bridged: Floats  # 1 if a bridge can touch it, else 0
    zone: Floats  # a path that is closer to the boundary takes a step of `boundary`; −1 for none
    inflow: Floats  # the scaled mutation away from the boundary: a at 0, and b at 1
    growth: Floats  # of the odds under selection, in units of k3²


def _sides(levels: StopLevels, rates: Rates, h: Value) -> tuple[_LevelRows, _LevelRows]:
    noise, variance = _noise(rates), rates.k3**2 * h

    def side(offset: float, inflow: Floats, growth: Floats) -> _LevelRows:
        a = 2 * inflow / noise
        close = (offset > 0) & (offset < np.minimum(_CLOSE_VARIANCES * variance, _CLOSE_FREQUENCY))
        special = (a > 0) & (close | ((offset == 0) & (a < 1 - 1e-15)))
        zone = np.minimum((np.sqrt(abs(offset)) + np.sqrt(_ZONE_VARIANCES * variance)) ** 2, 0.5)
        bridged = (offset > 0) & ((a > 0) | (_EXIT_RESOLUTION * offset > variance))
        return _LevelRows(
            np.where(bridged, 1.0, 0.0), np.where(special, zone, -1.0), a, growth / noise
        )

    low = side(levels.low, rates.k1, rates.s1)
    return low, side(1 - levels.high, rates.k2 - rates.k1, -rates.selection_rate(1.0))


def _noise(rates: Rates) -> Floats:
    return np.maximum(rates.k3 * rates.k3, 1e-200)


def _slope(rates: Rates) -> Floats:
    return rates.selection_slope / _noise(rates)


def _hit_fraction(
    before: Value, after: Value, level: Value, delay: Floats, bridged: Mask
) -> Floats:
    """The fraction of the step that had passed at the touch. `delay` is k3² h log U.

    At an exit boundary this is a draw from Feller's law, P(T ≤ t) = exp(−2y/(k3² t)), given T ≤ h.
    """
    first = angle_between(before, level)
    return np.where(
        bridged,
        first / np.maximum(first + angle_between(after, level), 1e-300),
        2 * before / np.maximum(2 * before - delay, 1e-300),
    )
