"""Steps next to a stop level that is on a boundary, or close to one.

There the drift is singular on the scale of a step, so no Brownian bridge between the step's ends
tells whether the level was touched. A level on a regular boundary takes the exact killed step of a
square-root process (Makarov and Glew, 2010). A level close to a boundary takes small steps of the
logit, on a random clock. x is the distance from that boundary, and time is in units of 1/k3².
"""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore._random import Draws
from wfcore.theory.diffusion.moments import average_decay

# The numbers of the independent random streams of one step, as in the kernel.
BRIDGE_DRAW, _GAMMA_DRAW, _NORMAL_DRAW, _CROSSING_DRAW = range(4)


class NearbyPaths(NamedTuple):
    """The paths near one boundary, with their parameters as seen from it."""

    x: Floats
    z: Floats  # the step's own normal
    span: Floats  # k3² h
    a: Floats  # twice the mutation away from this boundary, over k3²
    b: Floats  # the same for the other boundary
    growth: Floats  # selection multiplies the odds at the rate growth + slope · x
    slope: Floats


def step(p: NearbyPaths, draws: Draws, level: float) -> tuple[Floats, Floats]:
    """The new x, and the fraction of the step at which it reached the level, or NaN."""
    return logit_steps(p, draws, level) if level else killed_step(p, draws)


def killed_step(p: NearbyPaths, draws: Draws) -> tuple[Floats, Floats]:
    """The step for a level on a regular boundary.

    y = arcsin² √x is close to the square-root process dy = (a/2 − κ y) dt + √y dW, whose killed
    step is known (Makarov and Glew, 2010). With G ~ Gamma(1 − a), c = (1 − exp(−κ h))/(2κ) and
    λ = y exp(−κ h)/c, it is absorbed once λ has fallen to G. Otherwise
    y' = c · Gamma(1 + Poisson(λ − G)), which is c ((Z + √(2 (λ − G)))² + Z'²)/2.
    """
    y, gamma = np.arcsin(np.sqrt(p.x)) ** 2, _small_gammas(1 - p.a, draws)
    selection = (p.growth + p.slope * p.x) * (1 - p.x * 2 / 3)
    pull = p.span * ((p.a - 0.5) / 6 + (p.b - 0.5) / 2 - selection)
    pull = np.where(np.abs(pull) > 1e-30, pull, 1e-30).clip(min=-700)
    scale = p.span / 2 * average_decay(pull)
    rest = y * np.exp(-pull) / scale - gamma
    moved = scale / 2 * ((p.z + np.sqrt(2 * np.abs(rest))) ** 2 + _normals(draws, 0) ** 2)
    hit_at = np.fmin(np.log1p(pull * (2 * y / (gamma * p.span))) / pull, 1)
    return np.sin(np.minimum(np.sqrt(moved), np.pi / 2)) ** 2, np.where(rest > 0, np.nan, hit_at)


def logit_steps(p: NearbyPaths, draws: Draws, level: float) -> tuple[Floats, Floats]:
    """The step for a level close to the boundary.

    On a clock ds = dt/(x (1 − x)), the logit of x is a Brownian motion whose drift is nearly
    constant, so its bridge is right. Each path takes Heun steps in s until their expected times
    fill the step. The steps are longer far below x = k3² h, where hardly any time passes.
    """
    x, z, logit, floor = p.x, p.z, np.log(p.x / (1 - p.x)), np.log(level / (1 - level))
    left, hit_at, attempt = p.span, np.full(len(x), np.nan), 0
    while np.any(left > 0):
        spread, drift = x * (1 - x), _logit_drift(p, x)
        rate = (1 - 2 * x) * drift + 0.5 - 3 * spread  # at which the mean of `spread` grows
        rate = np.where(np.abs(rate) > 1e-9, rate, 1e-9)
        depth = np.maximum(np.log(p.span) - logit, 0)
        by_noise, by_drift = np.maximum(depth**2 / 25, 0.5), np.maximum(depth / 4, 0.5)
        most = np.minimum(by_noise, by_drift / np.abs(drift))
        spent = spread * np.expm1(np.minimum(rate * most, 700)) / rate
        filled = np.log1p(np.maximum(rate * left / spread, -0.999999)) / rate
        length, spent = np.where(spent < left, most, filled), np.minimum(spent, left)

        diffused = logit + np.sqrt(length) * z
        moved = (
            diffused
            + (drift + _logit_drift(p, _from_logit(diffused + drift * length))) / 2 * length
        )
        limit = -np.log(draws.uniforms(_CROSSING_DRAW, attempt)[0]) * length
        crossing = (left > 0) & (2 * (logit - floor) * (moved - floor) <= limit)
        hit_at = np.where(crossing, 1 - (left - spent / 2) / p.span, hit_at)
        logit = np.where(left > 0, moved, logit)
        x, left, attempt = _from_logit(logit), np.where(crossing, 0, left - spent), attempt + 1
        z = _normals(draws, attempt)
    return x, hit_at


def _logit_drift(p: NearbyPaths, x: Floats) -> Floats:
    return ((p.a - 1) * (1 - x) - (p.b - 1) * x) / 2 + x * (1 - x) * (p.growth + p.slope * x)


def _from_logit(logit: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.clip(-logit, -700, 700))))


def _normals(draws: Draws, attempt: int) -> Floats:
    u, v = draws.uniforms(_NORMAL_DRAW, attempt)
    return np.asarray(np.sqrt(-2 * np.log(u)) * np.sin(np.pi * (v - 0.5)))


def _small_gammas(shape: Floats, draws: Draws) -> Floats:
    """Gamma variates of a shape below 1, by the rejection method of Ahrens and Dieter (1974)."""
    result, mass, attempt = np.full(len(shape), np.nan), 1 + shape / math.e, 0
    while np.isnan(result).any():
        u, v = draws.uniforms(_GAMMA_DRAW, attempt)
        small = mass * u <= 1
        power = np.exp(np.clip(np.log(mass * u) / shape, -700, 0))
        drawn = np.where(small, power, -np.log(mass * (1 - u) / shape))
        accepted = v <= np.where(small, np.exp(-drawn), drawn ** (shape - 1))
        result, attempt = np.where(np.isnan(result) & accepted, drawn, result), attempt + 1
    return result
