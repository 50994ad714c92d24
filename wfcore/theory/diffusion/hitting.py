"""The probability of fixation, and the mean time to reach a level, for any history of epochs.

In the last epoch, which lasts for ever, both follow from the scale function and Green's function.
They are carried back through the earlier epochs by Kolmogorov's backward equations

    p' = L p,    v' = L v + p,    for p = P(event) and v = E[time; event].

The generator L is discretised as the birth-death chain with the diffusion's scale and speed
measure, and time by a two-stage L-stable implicit Runge-Kutta method. The mesh and the steps are
refined until two solutions agree, and Richardson extrapolation joins those.
"""

import math
from itertools import count
from typing import Any, cast

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion import green, scale
from wfcore.theory.diffusion.epochs import Epoch, History, expit, logit
from wfcore.theory.diffusion.green import Interval
from wfcore.theory.diffusion.grid.propagator import UnresolvedError
from wfcore.theory.diffusion.parameters import MAX_EXPONENT, ScalarParameters

_NOISELESS = 1e-11  # k3²/drift rate below which Green's logarithms keep no digits
_MIN_NOISE = 1e-7  # the least k3²/drift rate that the birth-death chain is tried on
_COARSENING = 0.03  # the tolerance of `History.coarsened`
_MIN_END, _MAX_END = 28.0, 600.0  # of the mesh in w; between them it ends at the furthest start
_MIN_CELLS, _MAX_CELLS = 150, 2000  # in each half of the first coarse mesh
_AGREEMENT = 0.03  # the largest gap between two meshes' logarithms that is extrapolated
_MAX_WORK = 4e7  # mesh points times steps, beyond which refinement gives up
_LOG_ZERO, _LOG_UNSAFE = -680, -650  # a log probability that is 0, and one too near that to trust
_STEPS_PER_E_FOLD = 100  # coarse time steps over which their length grows by the factor e
_FIRST_STEP, _NOISE_WEIGHT = 0.1, 30  # the first of them, times (drift rate + weight · k3²)
_DIAGONAL = 1 - math.sqrt(0.5)  # the coefficient that makes the Runge-Kutta method L-stable


def fixation_probability(parameters: ScalarParameters | History, x0: Floats) -> Floats:
    """The probability of reaching 1 before 0, where k3 > 0 and a boundary can be reached.

    Constant parameters may be arrays that broadcast with x0. The probability is then the
    normalised scale function, which is Kimura's formula without mutation or dominance. A history
    takes a flat x0.
    """
    if isinstance(parameters, History):
        return np.exp(log_fixation(parameters, logit(x0)))
    p = parameters
    rates = np.broadcast_arrays(p.k1, p.k2 - p.k1, p.k3**2, p.s1, p.s2)
    if p.is_additive and not np.count_nonzero(p.k2):
        return scale.kimura(x0, 2 * rates[3] / rates[2])
    each = np.vectorize(lambda x, *epoch: scale.fraction_below(x, Epoch(*epoch)), otypes=[float])
    with np.errstate(all="ignore"):
        return np.asarray(each(x0, *rates))


def log_fixation(history: History, z: Floats) -> Floats:
    """The logarithm of the probability of fixation from each of the log odds z.

    Within one epoch it cannot underflow, and one mesh serves any number of starts.
    """
    logs = _log_probability_and_time(history, Interval(0.0, 1.0), z, True)[0]
    return np.select([z == -np.inf, z == np.inf], [-np.inf, 0.0], logs)


def mean_time(
    rates: Epoch | History,
    x0: Floats,
    low: float | None,
    high: float | None,
    given: str | None = None,
) -> Floats:
    """The mean time from each x0 to `low` or `high`: inf if a path may never arrive, or past 1e308.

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
    interval, z, upper = Interval(low, high), logit(x0[inside]), given is not None
    if given == "low":
        history, interval, z = history.mirrored(), interval.mirrored(), -z
    last = history.epochs[-1]
    if last.noise <= _NOISELESS * last.drift_rate and not history.breaks:
        result[inside] = [_time_without_noise(last, interval, x, upper) for x in expit(z)]
        return result
    log_p, log_v = _log_probability_and_time(history, interval, interval.coordinate(z), upper)
    with np.errstate(over="ignore", invalid="ignore"):
        result[inside] = np.exp(log_v - log_p)
    return result


def _log_probability_and_time(
    history: History, interval: Interval, w: Floats, upper: bool
) -> Floats:
    """`green.log_probability_and_time` in the last epoch, carried back through the others."""
    from scipy.interpolate import CubicSpline

    *earlier, last = history.epochs
    if not earlier:
        return green.log_probability_and_time(last, interval, w, upper)
    if any(epoch.noise <= _MIN_NOISE * epoch.drift_rate for epoch in history.epochs):
        raise UnresolvedError("a hitting time through epochs needs more noise, k3, in each of them")
    parts = list(history.coarsened(np.empty(0), _COARSENING).between(0, history.breaks[-1]))[::-1]
    cells = math.ceil(min(_MIN_CELLS + 2 * max(e.strength for e in history.epochs), _MAX_CELLS))
    inner = np.isfinite(w)
    end = min(np.abs(w[inner]).max(initial=_MIN_END), _MAX_END)
    starts = np.arcsinh(w.clip(-end, end))  # the mesh is uniform in arcsinh w
    for level in count():
        mesh = np.linspace(-1, 1, 2 ** (level + 2) * cells + 1) * math.asinh(end)
        clocks = [_step_times(epoch, length, 2 * 4**level) for epoch, length in parts]
        if level and len(mesh) * sum(map(len, clocks)) > _MAX_WORK:
            break
        final = green.log_probability_and_time(last, interval, np.sinh(mesh), upper)
        if endless := final[1].max() > MAX_EXPONENT:  # the probability is still wanted
            final[1] = final[0]

        solutions = []
        for stride in (1, 2):
            values, at = np.exp(final[:, ::stride]), mesh[::stride]
            for (epoch, _), times in zip(parts, clocks, strict=True):
                rates = _birth_death_rates(epoch, interval, np.sinh(at))
                values = _solve_backward(*rates, np.diff(times[::stride]), values, upper)
            logs = np.log(np.maximum(values, 1e-300))
            solutions.append(CubicSpline(at, logs, axis=1)(starts))
        fine, coarse = solutions
        if np.all(logs[0] < _LOG_ZERO):
            return np.full((2, len(w)), -np.inf)
        if np.any(fine[0, inner] < _LOG_UNSAFE):
            if level:
                break
        elif np.all(np.abs(fine - coarse)[:, inner] < _AGREEMENT):
            log_p, log_v = green.richardson(fine, coarse)
            return np.array([np.minimum(log_p, 0), log_v + (np.inf if endless else 0)])
    raise UnresolvedError(
        "the probability of reaching that level is too small to follow through these epochs; "
        "`conditioned` may still draw its paths"
    )


def _step_times(epoch: Epoch, length: float, refinement: int) -> Floats:
    """The ends of the time steps, up to a shift. Steps grow, as the fast modes die out."""
    rate = epoch.drift_rate + _NOISE_WEIGHT * epoch.noise
    first = _STEPS_PER_E_FOLD * min(length / 4, _FIRST_STEP / rate)
    steps = refinement * math.ceil(_STEPS_PER_E_FOLD * math.log1p(length / first))
    return np.geomspace(first, first + length, steps + 1)


def _birth_death_rates(epoch: Epoch, interval: Interval, w: Floats) -> tuple[Floats, Floats]:
    """The rates down and up from each point: 1/(its speed measure · the gap in scale).

    Beyond an end of the mesh lies either absorption, or a tail whose mass the last point takes.
    """
    log_scale, log_speed = interval.log_densities(epoch, w)
    gaps = np.concatenate([[np.inf], green.log_integrals(w, log_scale), [np.inf]])
    masses = log_speed + np.log(np.gradient(w))
    ends = zip((0, -1), interval.exponents(epoch), interval.absorbing(epoch), strict=True)
    for end, exponent, absorbing in ends:
        if absorbing:
            gaps[end] = log_scale[end] - math.log(1 - exponent)
        else:
            tail = log_speed[end] - math.log(exponent or 1e-300)
            masses[end] = np.logaddexp(masses[end] - math.log(2), tail)
    return np.exp(-masses - gaps[:-1]), np.exp(-masses - gaps[1:])


def _solve_backward(down: Floats, up: Floats, steps: Floats, values: Floats, upper: bool) -> Floats:
    """The rows p and v of `values`, these time steps earlier."""
    from scipy.linalg.lapack import dgttrf, dgttrs

    arrivals = np.zeros(len(up))
    arrivals[0], arrivals[-1] = down[0] * (not upper), up[-1]
    for h in steps * _DIAGONAL:
        factors = dgttrf(-h * down[1:], 1 + h * (down + up), -h * up[:-1])[:5]
        right = values
        for _ in range(2):
            p = dgttrs(*factors, right[0] + h * arrivals)[0]
            stage = np.array([p, dgttrs(*factors, right[1] + h * p)[0]])
            right = values + (stage - values) * (1 / _DIAGONAL - 1)
        values = stage
    return values


def _time_without_noise(epoch: Epoch, interval: Interval, x0: float, upper: bool) -> float:
    """The integral of 1/drift to the level ahead, if the drift has no zero on the way."""
    from scipy.integrate import quad

    drift: Any = epoch.drift(cast(Floats, np.polynomial.Polynomial([0, 1])))
    level = interval.high if drift(x0) > 0 else None if upper else interval.low
    if level is not None:
        turns = drift.deriv().roots().real.clip(min(x0, level), max(x0, level))
        if np.all(drift(np.append(turns, level)) * np.sign(drift(x0)) > 1e-15 * epoch.drift_rate):
            return float(quad(lambda y: 1 / drift(y), x0, level, limit=200)[0])
    return math.nan if upper else math.inf
