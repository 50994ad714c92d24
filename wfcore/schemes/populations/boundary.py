"""Steps next to a stop level that is on a boundary, or close to one.

There the drift is singular on the scale of a step, so no bridge between the step's ends tells
whether the level was touched. All is seen from that boundary, with time in units of 1/k3².
"""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore._random import Draws
from wfcore.theory.diffusion.moments import average_decay

BRIDGE_DRAW, _GAMMA_DRAW, _NORMAL_DRAW, _CROSSING_DRAW = range(4)


class Near(NamedTuple):
    """The paths near one boundary."""

    x: Floats
    z: Floats  # the step's own normal
    span: Floats  # k3² h
    a: Floats
    b: Floats
    growth: Floats  # selection multiplies the odds at the rate growth + slope · x
    slope: Floats


def step(p: Near, draws: Draws, level: float) -> tuple[Floats, Floats]:
    """The new x, and the fraction of the step at which it reached the level, or NaN."""
    return logit_steps(p, draws, level) if level else killed_step(p, draws)


def killed_step(p: Near, draws: Draws) -> tuple[Floats, Floats]:
    """For a level on a regular boundary.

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
    moment = np.fmin(np.log1p(pull * (2 * y / (gamma * p.span))) / pull, 1)
    return np.sin(np.minimum(np.sqrt(moved), np.pi / 2)) ** 2, np.where(rest > 0, np.nan, moment)


def logit_steps(p: Near, draws: Draws, level: float) -> tuple[Floats, Floats]:
    """For a level close to the boundary.

    On a clock ds = dt/(x (1 − x)), the logit of x is a Brownian motion whose drift is nearly
    constant, so its bridge is right. Each path takes Heun steps in s until their expected times
    fill the step. They are longer far below x = k3² h, where hardly any time passes.
    """
    x, z, place, floor = p.x, p.z, np.log(p.x / (1 - p.x)), np.log(level / (1 - level))
    left, moment, attempt = p.span, np.full(len(x), np.nan), 0
    while np.any(left > 0):
        spread, drift = x * (1 - x), _logit_drift(p, x)
        rate = (1 - 2 * x) * drift + 0.5 - 3 * spread  # at which the mean of `spread` grows
        rate = np.where(np.abs(rate) > 1e-9, rate, 1e-9)
        depth = np.maximum(np.log(p.span) - place, 0)
        most = np.minimum(
            np.maximum(depth**2 / 25, 0.5), np.maximum(depth / 4, 0.5) / np.abs(drift)
        )
        spent = spread * np.expm1(np.minimum(rate * most, 700)) / rate
        filled = np.log1p(np.maximum(rate * left / spread, -0.999999)) / rate
        length, spent = np.where(spent < left, most, filled), np.minimum(spent, left)

        kick = place + np.sqrt(length) * z
        moved = kick + (drift + _logit_drift(p, _from_logit(kick + drift * length))) / 2 * length
        limit = -np.log(draws.uniforms(_CROSSING_DRAW, attempt)[0]) * length
        crossing = (left > 0) & (2 * (place - floor) * (moved - floor) <= limit)
        moment = np.where(crossing, 1 - (left - spent / 2) / p.span, moment)
        place = np.where(left > 0, moved, place)
        x, left, attempt = _from_logit(place), np.where(crossing, 0, left - spent), attempt + 1
        z = _normals(draws, attempt)
    return x, moment


def _logit_drift(p: Near, x: Floats) -> Floats:
    return ((p.a - 1) * (1 - x) - (p.b - 1) * x) / 2 + x * (1 - x) * (p.growth + p.slope * x)


def _from_logit(place: Floats) -> Floats:
    return np.asarray(1 / (1 + np.exp(np.clip(-place, -700, 700))))


def _normals(draws: Draws, attempt: int) -> Floats:
    u, v = draws.uniforms(_NORMAL_DRAW, attempt)
    return np.asarray(np.sqrt(-2 * np.log(u)) * np.sin(np.pi * (v - 0.5)))


def _small_gammas(shape: Floats, draws: Draws) -> Floats:
    """By the rejection of Ahrens and Dieter (1974): a power below 1, and an exponential above."""
    result, mass, attempt = np.full(len(shape), np.nan), 1 + shape / math.e, 0
    while np.isnan(result).any():
        u, v = draws.uniforms(_GAMMA_DRAW, attempt)
        small = mass * u <= 1
        power = np.exp(np.clip(np.log(mass * u) / shape, -700, 0))
        drawn = np.where(small, power, -np.log(mass * (1 - u) / shape))
        accepted = v <= np.where(small, np.exp(-drawn), drawn ** (shape - 1))
        result, attempt = np.where(np.isnan(result) & accepted, drawn, result), attempt + 1
    return result
