"""The frequency as a hidden Markov chain: its nodes at the sampling times, and its steps.

A step from each sample to the next would need a fine grid where samples are close, as lone
ancient genomes are. So one short step may hold several samples. Its noise and mutation then come
all at once, at a uniformly random moment: a mixture that stays positive, and is right to second
order in the step.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.inference.likelihoods.priors import Prior, masses
from wfcore.theory.diffusion.epochs import History, log_expit
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    Transition,
    inverse_variances,
    transition_sequence,
)

PRECISION = Accuracy(drift=0.08, noise=4e-3, spacing=1.25, truncation=7)
NEVER = -1e200  # the logarithm of 0, such that 0 times it is 0
_SHORT = 1e-3  # the most noise in a step that holds samples
_HOLDING = 0.04  # the most for τ √(n · inverse_variance), in a step of noise τ that holds n copies
_FEW_LOCI, _MANY_GAPS = 1000, 48
_DECAY, _MOST_CUTS = 400, 2000  # the powers of e that a step may lose, and the steps in one gap


class Look(NamedTuple):
    """The sample with this number, at nodes."""

    sample: int
    logs: Floats  # of x and 1 − x: (2, nodes)


class Stage(NamedTuple):
    """A step, the samples within it, and the sample at its end. Any of them may be missing."""

    step: BandedMatrix | None
    end: Look | None
    within: tuple[tuple[Look, Look], ...] = ()  # each at the nodes before the step, and after it
    shares: Floats = np.ones(1)  # the chance that the step comes before each of those, or last


def chain(
    history: History,
    times: Floats,
    depth: Floats,
    x0: Prior,
    start: float,
    shared: MatrixCache | None,
    loci: int,
) -> tuple[Floats, list[Stage]]:
    """The log masses at the start, and the stages. `depth` is the largest sample at each time."""
    absent = times < start - check.ROUNDING * abs(start)
    samples = np.flatnonzero(~absent & (depth > 0))
    when, deep = times[samples].clip(start), depth[samples]
    history = history.until(max([start, *when[-1:]]) + check.ROUNDING * abs(start))
    history = history.coarsened(np.append(start, when), PRECISION.drift)
    anchors = _without_underflow(history, _anchors(history, start, when, deep, x0, loci))
    stage_of = np.searchsorted(anchors, when)

    # A sample within a step sharpens the functions at both its ends.
    sharp = inverse_variances(
        history, anchors, np.bincount(stage_of, deep, len(anchors)).astype(float)
    )
    sharp += np.bincount(stage_of, deep * (when < anchors[stage_of]), len(anchors) + 1)[1:]
    steps = [
        history.propagate_inverse_variance(math.inf, *anchors[k : k + 2])
        for k in range(len(anchors) - 1)
    ]
    own = np.array(steps[:1] + steps or [0.0])
    sharp[sharp + own > sharp.max() / 8] = sharp.max()  # equal gaps then share their matrix

    # From next to a boundary, n copies pull a step √(2n) standard deviations out.
    reach = max(PRECISION.truncation, 4 + math.sqrt(2 * np.bincount(stage_of, deep, 1).max()))
    propagator = Propagator(PRECISION._replace(truncation=reach, pull=deep.sum()), shared=shared)
    first = sharp[0] + min(own[0], 8 * sharp[0])
    source, log_prior = masses(x0, history.at(start), propagator, first)
    strength = max(epoch.drift_rate / max(epoch.noise, 1e-300) for epoch in history.epochs)
    least = max(MIN_NOISE, 0.01 / (1000 + strength + sharp.max()))
    stops = [Transition(None, source, source.z)]
    stops += transition_sequence(propagator, history, source, anchors, sharp, least)

    nothing = _logs(np.full(len(source), -np.inf))
    stages = [Stage(None, Look(k, nothing)) for k in np.flatnonzero(absent).tolist()]
    for k, stop in enumerate(stops):
        mine, at = samples[stage_of == k].tolist(), when[stage_of == k]
        ends = [Look(sample, _logs(stop.z)) for sample in mine[np.searchsorted(at, anchors[k]) :]]
        stage = Stage(stop.step, ends[0] if ends else None)
        if (inside := at[at < anchors[k]]).size:
            sides = [
                _logs(history.selection_flow(stops[j].z, anchors[j], inside)) for j in (k - 1, k)
            ]
            within = ((Look(s, a), Look(s, b)) for s, a, b in zip(mine, *sides, strict=False))
            noise = [
                history.integrated_noise(*gap)
                for gap in pairwise([anchors[k - 1], *inside, anchors[k]])
            ]
            stage = stage._replace(within=tuple(within), shares=np.divide(noise, sum(noise)))
        if stage.step or stage.end:
            stages += [stage, *(Stage(None, look) for look in ends[1:])]
    return log_prior, stages


def _logs(z: Floats) -> Floats:
    return np.maximum(log_expit(np.stack([z, -z], axis=-2)), NEVER)


def _anchors(
    history: History, start: float, times: Floats, depth: Floats, x0: Prior, loci: int
) -> Floats:
    """The ends of the steps, from the start on.

    Each distinct gap costs a set-up. For few loci it is cheaper to go by whole short steps, whose
    matrices recur, although a sample within a step takes more products.
    """
    whole = loci <= _FEW_LOCI and len(np.unique(np.diff(times).astype(np.float32))) > _MANY_GAPS
    sharp = inverse_variances(history, times, depth).max(initial=1)
    rarity = x0 * (1 - x0) if isinstance(x0, float) else 1.0  # a rare allele changes quickly
    close = 1 / 2 if len(times) > 16 else 1 / 32  # few times can afford short steps of their own
    anchors = [start]
    while (k := int(np.searchsorted(times, now := anchors[-1], side="right"))) < len(times):
        limit, end = min(_SHORT, 0.1 * (rarity + history.integrated_noise(start, now))), now
        # While a rare allele sets the length of the steps, no two are alike.
        recurs = whole and _short_step(history, now, limit) == _short_step(history, now, _SHORT)
        while limit > 16 * MIN_NOISE:
            end = _short_step(history, now, limit)
            held = depth[k : np.searchsorted(times, end)].sum()
            if limit * math.sqrt(held * sharp) <= _HOLDING:
                break
            limit, end = limit / 2, now
        noise = history.integrated_noise(now, end) if end < math.inf else 0.0
        pays = history.integrated_noise(now, min(times[k], end)) < close * noise
        if noise <= 4 * MIN_NOISE or not (pays or recurs):
            end = float(times[k])
        elif end < times[k]:
            end = min(now + (times[k] - now) // (end - now) * (end - now), float(times[k]))
        anchors.append(end)
    return np.array(anchors)


def _without_underflow(history: History, anchors: Floats) -> Floats:
    """With long gaps cut, so that the chance of being neither fixed nor lost stays a double."""
    cuts = [anchors]
    for gap in pairwise(anchors):
        absorbing = (part for part in history.between(*gap) if not part[0].a * part[0].b)
        decay = sum((epoch.drift_rate + epoch.noise) * length for epoch, length in absorbing)
        if decay > _DECAY:
            cuts.append(np.linspace(*gap, min(math.ceil(decay / _DECAY), _MOST_CUTS) + 1))
    return np.unique(np.concatenate(cuts))


def _short_step(history: History, now: float, limit: float) -> float:
    """When noise, mutation or drift has done enough for a step. It ends with an epoch if it can."""
    left = 1.0
    for epoch, length in history.between(now, math.inf):
        rate = max(
            (epoch.noise + epoch.inflow + epoch.outflow) / limit, epoch.drift_rate / PRECISION.drift
        )
        if rate * length >= left:
            return now + left / rate
        now, left = now + length, left - rate * length
        if left < 0.75:
            break
    return now
