"""The chain that conditioned paths follow: the transition to each time, and h there.

h is the backward function of a hidden Markov model whose emissions are the condition's. A rare
condition is met through the tails of the steps, so the steps are built again with longer tails
once the backward pass has shown how rare it is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.inference.conditioning.cells import Cells
from wfcore.inference.conditioning.conditions import Absorption, Condition, FinalFrequency
from wfcore.inference.conditioning.grids import Grids, build_grids
from wfcore.inference.conditioning.reversed_selection import ReversedSelection, is_opposed
from wfcore.inference.likelihoods.backward import (
    MIN_PROBABILITY,
    EmissionSite,
    Scaled,
    Stage,
    backward_pass,
)
from wfcore.inference.likelihoods.priors import Prior
from wfcore.theory.diffusion.epochs import History
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator

MAX_DRIFT = 0.04  # the length of a short step, times the drift's rate
_MAX_NOISE = 2e-3  # the length of a short step, times k3²
_USUAL_SURPRISAL = 30.0  # minus the log probability of a condition that the first try can follow


class ImpossibleError(Exception):
    """The condition has the probability 0, or one that a double cannot hold."""


class ConditionedStep(NamedTuple):
    """The step to one time from the time before."""

    t: float
    matrix: tuple[Floats, Ints] | None  # as from `BandedMatrix.padded`; None if the nodes stay
    h: Floats  # (series, nodes), each up to a factor
    z: Floats  # their logits
    cells: Cells


def h_transform(
    history: History, condition: Condition, x0: Prior | Floats, wanted: Floats, saves: Floats
) -> list[ConditionedStep]:
    """The steps from the time `wanted[0]` on. An array `x0` has the distinct starts, in order.

    For `Absorption`, the last step leads from its own nodes, to be repeated until all paths end.
    """
    times = condition.times(history, wanted)
    new_propagator: Callable[[Accuracy], Propagator]
    new_propagator = partial(Propagator, stopped=condition.absorbing)
    if isinstance(condition, Absorption) and is_opposed(history, x0, condition.sign):
        new_propagator = partial(ReversedSelection, epoch=history.epochs[0], sign=condition.sign)
        condition = replace(condition, certain=True)

    def attempt(surprisal: float, times: Floats) -> tuple[list[ConditionedStep], float]:
        truncation = condition.truncation(surprisal)
        floor = math.exp(-truncation * truncation / 2 - 5)
        # Merged periods would move the nodes, and with them the paths that a seed gives.
        accuracy = Accuracy(MAX_DRIFT, _MAX_NOISE, 1.0, truncation, floor, merge_periods=False)
        propagator = new_propagator(accuracy)
        grids = build_grids(propagator, history, condition, x0, times, saves)
        steps, surprisal = _conditioned_steps(history, condition, times, grids)
        if condition.absorbing:
            length, nodes = times[-1] - times[-2], grids.transitions[-1].nodes
            matrix = propagator.transition(history.epochs[-1], length, nodes, nodes).padded()
            steps.append(steps[-1]._replace(t=times[-1] + length, matrix=matrix))
        return steps, surprisal

    # The probability of a final frequency shows without the times in between.
    probe = times[[0, -1]] if isinstance(condition, FinalFrequency) else times
    assumed = _USUAL_SURPRISAL
    try:
        steps, surprisal = attempt(assumed, probe)
    except ImpossibleError:
        steps, surprisal = attempt(assumed := math.inf, probe)
    if condition.truncation(surprisal) > condition.truncation(assumed) or probe is not times:
        steps, _ = attempt(max(1.1 * surprisal, _USUAL_SURPRISAL), times)
    return steps


def _conditioned_steps(
    history: History, condition: Condition, times: Floats, grids: Grids
) -> tuple[list[ConditionedStep], float]:
    """The steps, and minus the log probability of the condition from the worst of the starts."""
    logits = [step.nodes.z if condition.absorbing else step.z for step in grids.transitions]
    stages = [
        Stage(step.matrix, EmissionSite(k, logits[k])) for k, step in enumerate(grids.transitions)
    ]

    def emissions(site: EmissionSite) -> Floats:
        last = site.time == len(times) - 1
        factor = condition.emission(history, times[site.time], last, site.logits)
        return np.ones((condition.series, len(site.logits))) * factor

    h: list[Floats] = []
    first, log_scale = backward_pass(stages, emissions, np.ones((1, 1)), Scaled(), 1, h)
    probability = first.min(axis=1)
    if grids.log_initial is not None:
        if condition.joined > 1:
            h[-1] = np.broadcast_to(first.prod(axis=0), first.shape).copy()
        initial = np.exp(grids.log_initial - grids.log_initial.max())
        probability = h[-1] @ initial / initial.sum()
    if not probability.min() > MIN_PROBABILITY:
        raise ImpossibleError

    matrices = {stage.transition for stage in stages}
    padded = {matrix: matrix.padded() if matrix else None for matrix in matrices}
    steps = [
        ConditionedStep(t, padded[stage.transition], values, z, cells)
        for t, stage, values, z, cells in zip(
            times, stages, h[::-1], logits, grids.cells, strict=True
        )
    ]
    if grids.log_initial is not None:  # a random start is a step from a single node
        steps[0] = steps[0]._replace(matrix=(initial[None], np.zeros(1, np.int64)))
    return steps, -float(np.min(log_scale + np.log(probability)))
