"""The law of x(t) for any history of epochs: its pdf and cdf, and expectations under it.

This module chooses the method:

- without noise, the flow of the drift;
- for the pdf and cdf of one neutral epoch, the Beta `mixture`;
- at t = ∞, Wright's law if neither boundary absorbs, and else the probabilities of absorption;
- otherwise, the transition matrices of `grid`. A density is the start's row of the matrix to the
  points of a `Density`. An expectation is a sum over the masses that reach a grid's nodes.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from wfcore import _limits as limits
from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion import hitting, lineages, mixture, wright
from wfcore.theory.diffusion.binomial import log_binomial
from wfcore.theory.diffusion.epochs import History, expit, log_expit, logit
from wfcore.theory.diffusion.grid.density import Density, panels
from wfcore.theory.diffusion.grid.merging import merge_periods
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator, UnresolvedError
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    each_transition,
    merged_epochs,
    transition_through,
)

# A function of the masses (starts, nodes), the nodes' log odds, and the integral of k3² since the
# last step, which was too small to take.
Statistic = Callable[[Floats, Floats, float], Floats]

_MAX_STARTS = 1024  # that are propagated together
_MAX_TIMES = 1024  # in one pass; closer times would need finer grids, and so cost more each
_LOG_UNDERFLOW = -746.0  # the exponential of less is 0
_MAX_TERMS = 2**20  # binomial probabilities in memory at once
_FINE = Accuracy(drift=0.01, noise=1e-3, spacing=0.85, truncation=22, floor=1e-110)
_COARSE = Accuracy(drift=0.015, noise=1e-3, spacing=1.0, truncation=11, floor=1e-30)
_MAX_FINE_STRENGTH = 3000  # the `Epoch.strength` from which `_FINE` costs too much
_STRENGTH_PER_STEP, _MAX_STEP = 5e5, 0.1  # `_COARSE.drift` grows as strength/this, up to that


def _propagator(history: History) -> Propagator:
    """A propagator with steps as short, and tails as long, as the drift's strength allows."""
    strength = max((epoch.strength for epoch in history.epochs if epoch.noise), default=0)
    drift = min(max(_COARSE.drift, strength / _STRENGTH_PER_STEP), _MAX_STEP)
    return Propagator(_FINE if strength < _MAX_FINE_STRENGTH else _COARSE._replace(drift=drift))


def cdf(x: Floats, history: History, x0: float, t: float) -> Floats:
    """P(x(t) ≤ x), from x(0) = x0."""
    history = history.until(t)
    if t == math.inf and not _is_ergodic(history):
        masses, _ = _limit_masses(history, np.array([x0]), 0)
        return np.select([x < 0, x >= 1], [0.0, 1.0], masses[0, 0])
    if history.integrated_noise(0, t) == 0:
        end = float(expit(history.drift_flow(logit(np.array([x0])), 0, t))[0]) if t else x0
        return (x >= end * (1 - 1e-15)).astype(float)
    if _has_mixture(history, t):
        return mixture.cdf(x, history.epochs[0], x0, t)
    return density(history, x0, t).cdf(x)


def pdf(x: Floats, history: History, x0: float, t: float) -> Floats:
    """The density of x(t) from x(0) = x0, without the atoms at exit boundaries."""
    history = history.until(t)
    if t == math.inf and not _is_ergodic(history):
        return np.zeros(x.shape)
    if history.integrated_noise(0, t) == 0:
        k3 = history.epochs[0].k3
        raise UnresolvedError(
            f"pdf needs k3 > 0 and t > 0, got k3={k3:g}, t={t:g}: x(t) is not random"
        )
    if _has_mixture(history, t):
        return mixture.pdf(x, history.epochs[0], x0, t)
    return density(history, x0, t).pdf(x)


def _has_mixture(history: History, t: float) -> bool:
    """Whether the Beta mixture gives the law at t."""
    epoch, *later = history.epochs
    neutral = not (later or epoch.has_selection)
    return neutral and lineages.MIN_COALESCENT_TIME <= epoch.noise * t < math.inf


def _is_ergodic(history: History) -> bool:
    """Whether the last epoch forgets the start, and so tends to Wright's law."""
    last = history.epochs[-1]
    if last.noise == 0:
        raise ValueError("t must be finite where k3 = 0; see steady_state")
    return last.a > 0 and last.b > 0


@lru_cache(maxsize=16)
def density(history: History, x0: float, t: float) -> Density:
    """The law on the grid, whether or not a closed form holds."""
    if t == math.inf:
        return wright.density(history.epochs[-1])
    if history.integrated_noise(0, t) < MIN_NOISE:
        raise UnresolvedError(
            f"t={t:g} is too short for the law, which needs k3² t ≥ {MIN_NOISE:g}"
        )
    propagator = _propagator(history)
    parts = merge_periods(merged_epochs(history, 0, t), propagator.accuracy, math.inf)
    epoch, length, _ = parts[-1]
    edges, z = panels(epoch, propagator.grid_after(epoch, length, 0))
    points = Nodes.at(np.concatenate([[-np.inf], z, [np.inf]]))
    start = Nodes.at(logit(np.array([x0])))
    values = transition_through(propagator, parts, start, points, math.inf).dense[0]
    with np.errstate(divide="ignore"):
        logs = np.log(values[1:-1]) + (log_expit(z) + log_expit(-z)) / 2  # from the angle to z
    atoms = values[0] * (epoch.a == 0), values[-1] * (epoch.b == 0)
    return Density(edges, logs, (epoch.a, epoch.b), atoms)


def expect(statistic: Statistic, degree: int, history: History, x0: Floats, t: Floats) -> Floats:
    """A statistic of the law, for each pair of x0 and t.

    The grids resolve polynomials of this `degree`, and the statistic must need no more.
    """
    limits.at_most("t", len(np.unique(t)), limits.MAX_GRID_CASES, "distinct times")
    propagator, result = _propagator(history), np.empty(0)
    starts, start_of = np.unique(x0, return_inverse=True)
    for group, asked in zip(*rows_by_value(start_of // _MAX_STARTS), strict=True):
        first, (times, at_time) = group * _MAX_STARTS, rows_by_value(t[asked])
        own, passes = starts[first : first + _MAX_STARTS], math.ceil(len(times) / _MAX_TIMES)
        for k in range(passes):
            laws = _masses(propagator, history, own, times[k::passes], degree)
            for some, (masses, z, pending_noise) in zip(at_time[k::passes], laws, strict=True):
                values = statistic(masses[start_of[asked[some]] - first], z, pending_noise)
                if not len(result):
                    result = np.empty((len(x0), *values.shape[1:]))
                result[asked[some]] = values
    return result


def rows_by_value(values: Floats | Ints) -> tuple[Any, list[Ints]]:
    """The distinct values of a flat array in order, and the indices at which each stands."""
    order = np.argsort(values, kind="stable")
    distinct, firsts = np.unique(values[order], return_index=True)
    return distinct, np.split(order, firsts)[1:]


def _masses(
    propagator: Propagator, history: History, x0: Floats, times: Floats, degree: float
) -> Iterator[tuple[Floats, Floats, float]]:
    """The arguments of a `Statistic` at each of the sorted times."""
    when = np.append(0, times[times < math.inf])
    inverse_variance = np.full(len(when), float(degree))
    for k in range(len(when) - 2, 0, -1):  # in powers of 4, so that grids recur
        later = history.propagate_inverse_variance(
            float(inverse_variance[k + 1]), when[k], when[k + 1]
        )
        inverse_variance[k] = max(degree, 4.0 ** math.ceil(math.log(1 + later, 4)))
    masses, last_step = np.eye(len(x0)), 0.0
    transitions = each_transition(propagator, history, Nodes.at(logit(x0)), when, inverse_variance)
    for time, (step, _, z) in zip(when[1:], transitions, strict=True):
        if step is not None:
            masses, last_step = step.forward(masses), time
        yield masses, z, history.integrated_noise(last_step, time)
    if times[-1] == math.inf:
        yield *_limit_masses(history, x0, degree), 0.0


def _limit_masses(history: History, x0: Floats, degree: float) -> tuple[Floats, Floats]:
    """The masses after an infinite time, and the log odds of their nodes."""
    last = history.epochs[-1]
    if _is_ergodic(history):
        grid, logs = wright.log_masses(last, degree)
        return np.broadcast_to(np.exp(logs), (len(x0), len(grid))), grid.z
    ends = np.array([-np.inf, np.inf])
    if last.a or last.b:
        return np.tile([float(last.a == 0), float(last.b == 0)], (len(x0), 1)), ends
    last_break = np.array(history.breaks[-1:] or [0.0])
    ((masses, z, _),) = _masses(_propagator(history), history, x0, last_break, 4 * last.strength)
    final = History((last,))
    loss, fixation = hitting.log_fixation(final.mirrored(), -z), hitting.log_fixation(final, z)
    return masses @ np.exp([loss, fixation]).T, ends


def variance(masses: Floats, z: Floats, pending_noise: float) -> Floats:
    """The variance as a `Statistic`, with the pending noise added to first order."""
    x, complement = expit(z), expit(-z)
    near = np.where((masses @ x < 0.5)[:, None], x, complement)  # the side that keeps its digits
    squares = (near - (masses * near).sum(axis=1, keepdims=True)) ** 2
    return np.asarray((masses * (squares + pending_noise * x * complement)).sum(axis=1))


def spectrum(n: int, masses: Floats, z: Floats, _: float) -> Floats:
    """The probabilities of 0 … n copies in a sample of n: for a fixed n, a `Statistic`."""
    mode, parts = n * expit(z), []
    for counts in np.array_split(np.arange(n + 1.0), min(1 + n * len(z) // _MAX_TERMS, n + 1)):
        # A binomial probability falls on both sides of its mode, so the ends tell where all are 0.
        near = log_binomial(counts[[0, -1]], n, z).max(axis=0) > _LOG_UNDERFLOW
        near |= (counts[0] <= mode) & (mode <= counts[-1])
        parts.append(masses[:, near] @ np.exp(log_binomial(counts, n, z[near])).T)
    return np.hstack(parts)
