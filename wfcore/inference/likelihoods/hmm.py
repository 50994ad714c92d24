"""The hidden Markov model of one population history and one set of sampling times.

`time_steps` chooses the times at which the frequency is kept. At each of them the nodes must
resolve both the step that leads there and the backward function β. A sample of n copies makes β
sharper, by adding n to its inverse variance in the angle 2 arcsin √x, and noise blurs it again.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.inference.data.observations import Observations
from wfcore.inference.likelihoods.backward import EmissionSite, Stage
from wfcore.inference.likelihoods.priors import Prior, discretize_prior
from wfcore.inference.likelihoods.time_steps import MAX_DRIFT, cut_against_underflow, step_ends
from wfcore.theory.diffusion.epochs import History
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    Transition,
    inverse_variances,
    transition_sequence,
)

# This gives log-likelihoods within 0.003 of the reference values in the tests.
_ACCURACY = Accuracy(drift=MAX_DRIFT, noise=4e-3, spacing=1.25, truncation=7)
MAX_COPIES = 10**7  # in one sample: the grid takes about 2.5 √copies nodes
# A held sample counts in full at both ends of its step, so with many the bound on β's sharpness is
# loose, and nodes may be further apart. The error shows from a spacing of 1.55 on.
_MANY_HELD, _SPACING_IF_HELD = 100, 1.48
_FEW_SERIES = 32  # the NumPy pass over so many takes as long as preparing the compiled one
_FAR = 40.0  # a logit that stands for a boundary
_SAME_GRID = 8  # grids within this factor of the finest inverse variance take the finest
# An epoch is merged with its neighbours if its noise, times the largest inverse variance or scaled
# drift, is below the first of these. The second is the least that this factor counts as.
_NEGLIGIBLE_EPOCH, _MIN_FACTOR = 0.01, 1000


class Design(NamedTuple):
    """What the HMM needs to know of the data."""

    times: Floats  # sorted
    copies: Floats  # the largest `Emission.copies` at each
    joined: int = 1  # the replicates that start at one frequency
    few_loci: bool = False  # so that setting up the model takes longer than the backward pass

    @classmethod
    def of(cls, data: Observations, shared_start: object) -> "Design":
        """The design of some data, after the checks of `shared_start` and of their size."""
        if not isinstance(shared_start, bool | np.bool_):
            raise TypeError(f"shared_start must be True or False, got {check.shown(shared_start)}")
        largest = data.copies.max()
        check.require("sizes", largest, largest <= MAX_COPIES, f"at most {MAX_COPIES:,} copies")
        replicates = len(data.replicates or "1")
        few_loci = len(data) * replicates <= _FEW_SERIES
        return cls(data.times, data.copies, replicates if shared_start else 1, few_loci)


class HMM(NamedTuple):
    """The log probabilities of the first frequency at its nodes, and the stages from there."""

    log_initial: Floats
    stages: list[Stage]


def build_hmm(
    history: History,
    design: Design,
    x0: Prior,
    start: float,
    cache: MatrixCache | None = None,
    hold_samples: bool = True,
) -> HMM:
    """The HMM of a frequency that is `x0` at `start`, and 0 before.

    `cache` passes transition matrices between models. Without `hold_samples`, every sample ends a
    step, which is slower and serves to check the error of holding.
    """
    rounding = check.ROUNDING * abs(start)
    before_start = design.times < start - rounding
    observed = np.flatnonzero(~before_start & (design.copies > 0))
    times, copies = design.times[observed].clip(start), design.copies[observed]
    history = history.until(max([start, *times[-1:]]) + rounding)
    history = history.coarsened(np.append(start, times), MAX_DRIFT)
    ends = np.union1d(start, times)
    if hold_samples:
        ends = step_ends(history, start, times, copies, x0, design.few_loci)
    ends = cut_against_underflow(history, ends)
    log_initial, steps = _transitions(history, ends, times, copies, x0, design.joined, cache)

    absent = np.full(len(log_initial), -np.inf)
    stages = [Stage(None, EmissionSite(k, absent)) for k in np.flatnonzero(before_start).tolist()]
    step_of = np.searchsorted(ends, times)
    for k, step in enumerate(steps):
        indices, when = observed[step_of == k].tolist(), times[step_of == k]
        held = when[when < ends[k]]
        at_end = [EmissionSite(index, step.z) for index in indices[len(held) :]]
        stage = Stage(step.matrix, at_end[0] if at_end else None)
        if held.size:
            # Apart from the noise, a frequency follows selection from either end of the step.
            sides = (history.selection_flow(steps[j].z, ends[j], held) for j in (k - 1, k))
            within = tuple(
                (EmissionSite(index, before), EmissionSite(index, after))
                for index, before, after in zip(indices, *sides, strict=False)
            )
            weights = _mixture_weights(history, steps[k - 1].z, np.r_[ends[k - 1], held, ends[k]])
            stage = stage._replace(within=within, weights=weights)
        if stage.transition or stage.end:
            stages += [stage, *(Stage(None, site) for site in at_end[1:])]
    return HMM(log_initial, stages)


def _mixture_weights(history: History, logits: Floats, times: Floats) -> Floats:
    """The fraction of a step's noise between each two of its times, from each node.

    In the logit, which additive selection only shifts, noise comes at the rate k3²/(x (1 − x)). So
    it counts for more in that part of the step in which selection has x nearer to a boundary.
    """
    start = logits.clip(-_FAR, _FAR)
    rates = 1 + np.cosh(np.vstack([start, history.selection_flow(start, times[0], times[1:])]))
    noise = np.array([history.integrated_noise(*gap) for gap in pairwise(times)])
    weights = noise[:, None] * (rates[1:] + rates[:-1])
    return np.asarray(weights / weights.sum(axis=0))


def _transitions(
    history: History,
    ends: Floats,
    times: Floats,
    copies: Floats,
    x0: Prior,
    joined: int,
    cache: MatrixCache | None,
) -> tuple[Floats, list[Transition]]:
    """The log probabilities at the start, and the nodes at each end with the step to them."""
    step_of = np.searchsorted(ends, times)
    by_step = np.bincount(step_of, copies, len(ends)).astype(float)
    of_beta = inverse_variances(history, ends, by_step)
    # A sample within a step sharpens β at both its ends.
    of_beta += np.bincount(step_of, copies * (times < ends[step_of]), len(ends) + 1)[1:]
    steps = [history.propagate_inverse_variance(math.inf, *gap) for gap in pairwise(ends)]
    of_step = np.array(steps[:1] + steps or [0.0])
    finest = of_beta.max()
    of_beta[of_beta + of_step > finest / _SAME_GRID] = finest  # equal gaps then share a matrix

    # From next to a boundary, n copies pull a step √(2n) standard deviations out.
    truncation = max(_ACCURACY.truncation, 4 + math.sqrt(2 * by_step.max()))
    accuracy = _ACCURACY._replace(truncation=truncation, max_log_slope=copies.sum())
    if np.count_nonzero(times < ends[step_of]) > _MANY_HELD:
        accuracy = accuracy._replace(spacing=_SPACING_IF_HELD)
    propagator = Propagator(accuracy, shared=cache)
    at_start = joined * of_beta[0] + min(of_step[0], _SAME_GRID * of_beta[0])
    nodes, log_initial = discretize_prior(x0, history.at(ends[0]), propagator, at_start)
    scaled_drift = max(epoch.drift_rate / max(epoch.noise, 1e-300) for epoch in history.epochs)
    least = max(MIN_NOISE, _NEGLIGIBLE_EPOCH / (_MIN_FACTOR + scaled_drift + finest))
    later = transition_sequence(propagator, history, nodes, ends, of_beta, least)
    return log_initial, [Transition(None, nodes, nodes.z), *later]
