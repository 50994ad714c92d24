"""The times at which the hidden Markov model keeps its state.

The plain choice is each sampling time. But a step of noise τ = k3² h needs nodes that are about √τ
apart, so samples that are close together, as lone ancient genomes are, would need a very fine
grid. Such samples are held within short steps instead, as `backward` describes.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.likelihoods.priors import Prior
from wfcore.theory.diffusion.epochs import History
from wfcore.theory.diffusion.grid.transitions import MIN_NOISE, inverse_variances

# These five bound the error of a step that holds samples. Together they keep a log-likelihood
# within 0.003 of that from a step for each sample, as the tests check.
MAX_DRIFT = 0.08  # its length, times the drift's rate
_MAX_ADDITIVE_DRIFT = 0.13  # the same without dominance, whose effect the mixture's weights follow
_MAX_NOISE = 1e-3  # its noise τ
_MAX_RELATIVE_NOISE = 0.1  # τ over x (1 − x) at a known start: a rare allele changes quickly
_MAX_HELD = 0.04  # τ √(n · the inverse variance of β), where it holds n copies

# Holding pays for a gap below this fraction of a short step. With few times or few loci, each gap
# can afford a fine grid unless it is very short.
_CLOSE, _CLOSE_IF_FEW, _FEW_TIMES = 1 / 2, 1 / 32, 16

# Each distinct gap costs a transition matrix. With more than so many gaps, it is cheaper to hold
# every sample in short steps, whose matrices recur.
_MANY_GAPS = 48

_MAX_EQUAL_STEPS = 4  # for each step that they replace

_MAX_DECAY = 400  # the powers of e that one step may take from β; a double has 708
_MAX_CUTS = 2000  # the steps that one gap may be cut into for that, which bounds the work


def step_ends(
    history: History, start: float, times: Floats, copies: Floats, x0: Prior, few_loci: bool
) -> Floats:
    """The start, and the end of each step, such that close samples are held within steps."""
    gaps = len(np.unique(np.diff(times).astype(np.float32)))
    hold_all = gaps > _MANY_GAPS
    inverse_variance = inverse_variances(history, times, copies).max(initial=1)
    heterozygosity = x0 * (1 - x0) if isinstance(x0, float) else 1.0
    # Under growth each gap has its own noise, so equal gaps do not share a matrix.
    epochs = len(list(history.between(start, times.max(initial=start))))
    is_cheap = len(times) <= _FEW_TIMES or (few_loci and not hold_all and epochs <= _FEW_TIMES)
    close = _CLOSE_IF_FEW if is_cheap else _CLOSE
    # From a boundary every copy is a new mutation, whose timing a longer step would blur.
    short_step = partial(_short_step, history, heterozygosity > 0)
    ends = [start]
    while (k := int(np.searchsorted(times, now := ends[-1], side="right"))) < len(times):
        spread = heterozygosity + history.integrated_noise(start, now)
        limit, end = min(_MAX_NOISE, _MAX_RELATIVE_NOISE * spread), now
        # While a rare allele sets the length of the steps, no two are alike.
        recurs = hold_all and limit > 0 and short_step(now, limit) == short_step(now)
        while limit > 16 * MIN_NOISE:
            end = short_step(now, limit)
            held = copies[k : np.searchsorted(times, end)].sum()
            if limit * math.sqrt(held * inverse_variance) <= _MAX_HELD:
                break
            limit, end = limit / 2, now
        noise = history.integrated_noise(now, end) if end < math.inf else 0.0
        is_close = history.integrated_noise(now, min(times[k], end)) < close * noise
        if noise <= 4 * MIN_NOISE or not (is_close or recurs):
            end = float(times[k])
        elif end < times[k]:  # as many whole short steps as fit before the next sample
            end = min(now + (times[k] - now) // (end - now) * (end - now), float(times[k]))
        ends.append(end)
    return _equal_steps(np.array(ends)) if few_loci and len(ends) > _FEW_TIMES else np.array(ends)


def _equal_steps(ends: Floats) -> Floats:
    """The ends, with each step cut into the shortest if that fits, as for samples by generation.

    For speed only: an epoch then needs one transition matrix, and no products of them.
    """
    shortest = np.diff(ends).min()
    multiples = (ends - ends[0]) / shortest
    whole = np.rint(multiples)
    if whole[-1] > _MAX_EQUAL_STEPS * len(ends) or np.abs(multiples - whole).max() > 1e-9:
        return ends
    return np.interp(np.arange(whole[-1] + 1), whole, ends)


def cut_against_underflow(history: History, ends: Floats) -> Floats:
    """The ends, with more in each step in which the probability of polymorphism would underflow."""
    cuts = [ends]
    for gap in pairwise(ends):
        absorbing = ((epoch, t) for epoch, t in history.between(*gap) if not epoch.a * epoch.b)
        decay = sum((epoch.drift_rate + epoch.noise) * t for epoch, t in absorbing)
        if decay > _MAX_DECAY:
            cuts.append(np.linspace(*gap, min(math.ceil(decay / _MAX_DECAY), _MAX_CUTS) + 1))
    return np.unique(np.concatenate(cuts))


def _short_step(
    history: History, span_growth: bool, now: float, limit: float = _MAX_NOISE
) -> float:
    """The time at which noise and mutation have reached `limit`, or the drift its own.

    A step that is a quarter done when an epoch ends stops there, so that its matrix is simple.
    With `span_growth` it goes on through the epochs of a growing size, as those are merged.
    """
    left = 1.0
    before = history.at(now)
    for epoch, length in history.between(now, math.inf):
        if left < 0.75 and not (span_growth and epoch.continues(before)):
            break
        random_rate = epoch.noise + epoch.inflow + epoch.outflow
        max_drift = MAX_DRIFT if epoch.selection_slope else _MAX_ADDITIVE_DRIFT
        rate = max(random_rate / limit, epoch.drift_rate / max_drift)
        if rate * length >= left:
            return now + left / rate
        now, left, before = now + length, left - rate * length, epoch
    return now
