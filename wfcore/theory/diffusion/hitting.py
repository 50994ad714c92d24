"""The mean time to reach a level, and the chance of reaching one first."""

import math
from itertools import count
from typing import Any, cast

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, History, expit, logit
from wfcore.theory.diffusion.green import Span, chance_and_time, log_cells
from wfcore.theory.diffusion.grid.propagator import UnresolvedError

_EDGE = 28.0  # the chain through the epochs reaches this place, and the furthest start
_AGREED = 0.03  # the gap in the logarithms of two meshes that extrapolation closes
_WORK = 4e7  # the most places times steps
_STAGE = 1 - math.sqrt(0.5)  # of the two-stage implicit Runge-Kutta method that is L-stable


def mean_time(
    rates: Epoch | History,
    x0: Floats,
    low: float | None,
    high: float | None,
    given: str | None = None,
) -> Floats:
    """From each x0, to `low` or `high`. It is inf if a path may never arrive, or beyond 1e308.

    With `given`, "low" or "high", it is the mean among the paths that reach that level first,
    and NaN if none does.
    """
    below = np.zeros(x0.shape, bool) if low is None else x0 <= low
    above = np.zeros(x0.shape, bool) if high is None else x0 >= high
    result = np.where(above if given == "low" else below & (given == "high"), np.nan, 0.0)
    inside = ~(below | above)
    if not inside.any():
        return result
    history = History((rates,)) if isinstance(rates, Epoch) else rates
    span, z, upper = Span(low, high), logit(x0[inside]), given is not None
    if given == "low":
        history, span, z = history.mirrored(), span.mirrored(), -z
    last = history.epochs[-1]
    if (
        last.noise <= 1e-11 * last.drift_rate and not history.breaks
    ):  # the logs would keep no digits
        result[inside] = [_without_noise(last, span, x, upper) for x in expit(z)]
        return result
    chance, time = _through(history, span, span.place(z), upper)
    with np.errstate(over="ignore", invalid="ignore"):
        result[inside] = np.exp(time - chance)
    return result


def log_fixation(history: History, z: Floats) -> Floats:
    """The log chance of reaching 1 before 0, from each logit."""
    chance = _through(history, Span(0.0, 1.0), z, True)[0]
    return np.select([z == -np.inf, z == np.inf], [-np.inf, 0.0], chance)


def _through(history: History, span: Span, w: Floats, upper: bool) -> Floats:
    """`chance_and_time` in the last epoch, carried back through the others.

    A rare end is steep in place and time, so both are refined until two meshes agree.
    """
    from scipy.interpolate import CubicSpline

    *earlier, last = history.epochs
    if not earlier:
        return chance_and_time(last, span, w, upper)
    if any(epoch.noise <= 1e-7 * epoch.drift_rate for epoch in history.epochs):
        raise UnresolvedError("a hitting time through epochs needs more noise, k3, in each of them")
    parts = list(history.coarsened(np.empty(0), 0.03).between(0, history.breaks[-1]))[::-1]
    strength = max(epoch.drift_rate / epoch.noise for epoch in history.epochs)
    inner = np.isfinite(w)
    edge = min(np.abs(w[inner]).max(initial=_EDGE), 600)
    places = np.arcsinh(w.clip(-edge, edge))
    for level in count():
        half = 2 ** (level + 1) * math.ceil(min(150 + 2 * strength, 2000))
        mesh = np.linspace(-1, 1, 2 * half + 1) * math.asinh(edge)
        steps = [_steps(epoch, length, 2 * 4**level) for epoch, length in parts]
        if level and len(mesh) * sum(map(len, steps)) > _WORK:
            break
        final = chance_and_time(last, span, np.sinh(mesh), upper)
        if endless := final[1].max() > 700:  # the chance is still wanted
            final[1] = final[0]

        solutions = []
        for stride in (1, 2):
            values, at = np.exp(final[:, ::stride]), mesh[::stride]
            for (epoch, _), times in zip(parts, steps, strict=True):
                values = _back(epoch, np.diff(times[::stride]), span, np.sinh(at), values, upper)
            logs = np.log(np.maximum(values, 1e-300))
            solutions.append(CubicSpline(at, logs, axis=1)(places))
        fine, coarse = solutions
        if np.all(logs[0] < -680):
            return np.full((2, len(w)), -np.inf)
        if np.any(fine[0, inner] < -650):
            if level:
                break
        elif np.all(np.abs(fine - coarse)[:, inner] < _AGREED):
            chance, time = (4 * fine - coarse) / 3  # Richardson's
            return np.array([np.minimum(chance, 0), time + (np.inf if endless else 0)])
    raise UnresolvedError(
        "the chance of that end is too small to follow through these epochs; "
        "`conditioned` may still draw its paths"
    )


def _steps(epoch: Epoch, length: float, parts: int) -> Floats:
    """Their ends. They grow with the time gone, as what is quick has by then died out."""
    first = 100 * min(length / 4, 0.1 / (epoch.drift_rate + 30 * epoch.noise))
    return np.geomspace(
        first, first + length, parts * math.ceil(100 * math.log1p(length / first)) + 1
    )


def _back(
    epoch: Epoch, steps: Floats, span: Span, w: Floats, values: Floats, upper: bool
) -> Floats:
    """Solve p' = L p and v' = L v + p, with L the birth-death chain that has the exact scale."""
    from scipy.linalg.lapack import dgttrf, dgttrs

    scale, speed = span.densities(epoch, w)
    powers, stops = span.powers(epoch), span.stops(epoch)
    gaps = np.concatenate([[np.inf], log_cells(w, scale), [np.inf]])
    masses = speed + np.log(np.gradient(w))
    for end, power, stopping in zip((0, -1), powers, stops, strict=True):
        if stopping:
            gaps[end] = scale[end] - math.log(1 - power)
        else:
            tail = speed[end] - math.log(power or 1e-300)
            masses[end] = np.logaddexp(masses[end] - math.log(2), tail)
    down, up = np.exp(-masses - gaps[:-1]), np.exp(-masses - gaps[1:])
    arrivals = np.zeros(len(w))
    arrivals[0], arrivals[-1] = down[0] * (not upper), up[-1]

    for h in steps * _STAGE:
        factors = dgttrf(-h * down[1:], 1 + h * (down + up), -h * up[:-1])[:5]
        right = values
        for _ in range(2):
            chance = dgttrs(*factors, right[0] + h * arrivals)[0]
            stage = np.array([chance, dgttrs(*factors, right[1] + h * chance)[0]])
            right = values + (stage - values) * (1 / _STAGE - 1)
        values = stage
    return values


def _without_noise(epoch: Epoch, span: Span, x0: float, upper: bool) -> float:
    from numpy.polynomial import Polynomial
    from scipy.integrate import quad

    drift: Any = epoch.drift(cast(Floats, Polynomial([0, 1])))
    level = span.high if drift(x0) > 0 else None if upper else span.low
    if level is not None:
        turns = drift.deriv().roots().real.clip(min(x0, level), max(x0, level))
        if np.all(drift(np.append(turns, level)) * np.sign(drift(x0)) > 1e-15 * epoch.drift_rate):
            return float(quad(lambda y: 1 / drift(y), x0, level, limit=200)[0])
    return math.nan if upper else math.inf
