"""The law of x(t) for any history: its density, and expectations under it."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion import hitting, lineages, mixture, wright
from wfcore.theory.diffusion.epochs import History, expit, log_expit, logit
from wfcore.theory.diffusion.grid.density import Density, panels
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator, UnresolvedError
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    merged_epochs,
    transition_sequence,
    transition_through,
)

# Of masses (starts, nodes), the nodes' logits, and the noise that the masses have yet to feel.
Statistic = Callable[[Floats, Floats, float], Floats]

_STARTS = 1024  # taken together


def propagator_for(history: History) -> Propagator:
    """Steps are as short, and tails as long, as the strength of the drift leaves affordable."""
    strength = max((e.drift_rate / e.noise for e in history.epochs if e.noise), default=0)
    if strength < 3000:
        return Propagator(
            Accuracy(drift=0.01, noise=1e-3, spacing=0.85, truncation=22, floor=1e-110)
        )
    drift = min(max(0.015, strength / 5e5), 0.1)
    return Propagator(Accuracy(drift=drift, noise=1e-3, spacing=1.0, truncation=11, floor=1e-30))


def cdf(x: Floats, history: History, x0: float, t: float) -> Floats:
    history = history.until(t)
    if t == math.inf and not _is_mixing(history):
        masses, _ = _limit(history, np.array([x0]), 0)
        return np.select([x < 0, x >= 1], [0.0, 1.0], masses[0, 0])
    if history.integrated_noise(0, t) == 0:
        end = float(expit(history.drift_flow(logit(np.array([x0])), 0, t))[0]) if t else x0
        return (x >= end * (1 - 1e-15)).astype(float)
    if _has_mixture(history, t):
        return mixture.cdf(x, history.epochs[0], x0, t)
    return density(history, x0, t).cdf(x)


def pdf(x: Floats, history: History, x0: float, t: float) -> Floats:
    history = history.until(t)
    if t == math.inf and not _is_mixing(history):
        return np.zeros(x.shape)
    if history.integrated_noise(0, t) == 0:
        k3 = math.sqrt(history.epochs[0].noise)
        raise UnresolvedError(
            f"pdf needs k3 > 0 and t > 0, got k3={k3:g}, t={t:g}: x(t) is not random"
        )
    if _has_mixture(history, t):
        return mixture.pdf(x, history.epochs[0], x0, t)
    return density(history, x0, t).pdf(x)


def _has_mixture(history: History, t: float) -> bool:
    epoch, *later = history.epochs
    return (
        not (later or epoch.selection)
        and lineages.MIN_COALESCENT_TIME <= epoch.noise * t < math.inf
    )


def _is_mixing(history: History) -> bool:
    """Whether the last epoch forgets the start, and has Wright's law."""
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
    propagator, parts = propagator_for(history), merged_epochs(history, 0, t)
    epoch, length = parts[-1]
    edges, z = panels(epoch, propagator.grid(epoch, 1 / epoch.least_variance(length)))
    points = Nodes.at(np.concatenate([[-np.inf], z, [np.inf]]))
    values = transition_through(
        propagator, parts, Nodes.at(logit(np.array([x0]))), points, math.inf
    ).dense[0]
    with np.errstate(divide="ignore"):
        logs = np.log(values[1:-1]) + (log_expit(z) + log_expit(-z)) / 2
    atoms = values[0] * (epoch.a == 0), values[-1] * (epoch.b == 0)
    return Density(edges, logs, (epoch.a, epoch.b), atoms)


def expect(statistic: Statistic, degree: int, history: History, x0: Floats, t: Floats) -> Floats:
    """For each pair of x0 and t, a statistic that is no sharper than a polynomial of `degree`."""
    propagator = propagator_for(history)
    found: dict[int, Floats] = {}
    starts, start_of = np.unique(x0, return_inverse=True)
    for first in range(0, len(starts), _STARTS):
        asked = np.flatnonzero(start_of // _STARTS == first // _STARTS)
        times = np.unique(t[asked])
        laws = _laws(propagator, history, starts[first : first + _STARTS], times, degree)
        for time, (masses, z, pending) in zip(times, laws, strict=True):
            rows = asked[t[asked] == time]
            values = statistic(masses[start_of[rows] - first], z, pending)
            found.update(zip(rows.tolist(), values, strict=True))
    return np.array([found[row] for row in range(len(x0))])


def _laws(
    propagator: Propagator, history: History, x0: Floats, times: Floats, degree: float
) -> Iterator[tuple[Floats, Floats, float]]:
    when = np.append(0, times[times < math.inf])
    sharp = np.full(len(when), float(degree))
    for k in range(len(when) - 2, 0, -1):  # in powers of 4, so that grids recur
        later = history.propagate_inverse_variance(float(sharp[k + 1]), when[k], when[k + 1])
        sharp[k] = max(degree, 4.0 ** math.ceil(math.log(1 + later, 4)))
    masses, anchor = np.eye(len(x0)), 0.0
    stops = transition_sequence(propagator, history, Nodes.at(logit(x0)), when, sharp)
    for time, stop in zip(when[1:], stops, strict=True):
        if stop.step is not None:
            masses, anchor = stop.step.forward(masses), time
        yield masses, stop.z, history.integrated_noise(anchor, time)
    if times[-1] == math.inf:
        yield *_limit(history, x0, degree), 0.0


def _limit(history: History, x0: Floats, degree: float) -> tuple[Floats, Floats]:
    """The law after an infinite time."""
    last = history.epochs[-1]
    if _is_mixing(history):
        grid, logs = wright.log_masses(last, degree)
        return np.broadcast_to(np.exp(logs), (len(x0), len(grid))), grid.z
    ends = np.array([-np.inf, np.inf])
    if last.a or last.b:
        return np.tile([float(last.a == 0), float(last.b == 0)], (len(x0), 1)), ends
    begun, sharp = np.array(history.breaks[-1:] or [0.0]), 4 * last.drift_rate / last.noise
    ((masses, z, _),) = _laws(propagator_for(history), history, x0, begun, sharp)
    rest = History((last,))
    fates = hitting.log_fixation(rest.mirrored(), -z), hitting.log_fixation(rest, z)
    return masses @ np.exp(fates).T, ends


def variance(masses: Floats, z: Floats, pending: float) -> Floats:
    x, rest = expit(z), expit(-z)
    near = np.where((masses @ x < 0.5)[:, None], x, rest)  # the side that keeps its digits
    spread = (near - (masses * near).sum(axis=1, keepdims=True)) ** 2
    return np.asarray((masses * (spread + pending * x * rest)).sum(axis=1))


def spectrum(n: int, masses: Floats, z: Floats, _: float) -> Floats:
    """The chance of 0 … n copies in a sample of n."""
    from scipy.special import betaln

    logs = np.maximum(log_expit(np.array([z, -z])), -1e200)
    parts = []
    for k in np.array_split(np.arange(n + 1.0), 1 + n * len(z) // 2**20):
        ways = -math.log(n + 1) - betaln(k + 1, n - k + 1)
        parts.append(masses @ np.exp(np.stack([k, n - k], axis=1) @ logs + ways[:, None]).T)
    return np.concatenate(parts, axis=1)
