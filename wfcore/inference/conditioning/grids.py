"""The nodes of a conditioned chain at each time, their cells, and the transitions between them."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask
from wfcore._limits import require_memory
from wfcore.inference.conditioning.cells import Cells, cells_around, point_cells
from wfcore.inference.conditioning.conditions import Condition, FinalFrequency
from wfcore.inference.likelihoods.priors import Prior, discretize_prior
from wfcore.theory.diffusion.epochs import History, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Propagator, UnresolvedError
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    Transition,
    inverse_variances,
    merged_epochs,
    transition_sequence,
    transition_through,
)

_MAX_ENTRIES = 1e7  # of all distinct transition matrices, beyond which the cells get coarser
_MAX_INVERSE_VARIANCE = 3e8  # that a grid is asked to resolve: about 55,000 nodes
_MIN_INVERSE_VARIANCE = 2e4  # at a save time: about 440 nodes


class Grids(NamedTuple):
    """The transition to each time and the cells there, and the start's log probabilities."""

    transitions: list[Transition]
    cells: list[Cells]
    log_initial: Floats | None  # None if each path has a known start


def build_grids(
    propagator: Propagator,
    history: History,
    condition: Condition,
    x0: Prior | Floats,
    times: Floats,
    saves: Floats,
) -> Grids:
    """The grids at `times`. An array `x0` has the distinct starts, in order."""
    of_h = inverse_variances(history, times, condition.copies(times))
    of_h[0] *= condition.joined
    saved, known_start = np.isin(times, saves), isinstance(x0, np.ndarray)
    needed = _resolution(history, times, of_h, saved, known_start, propagator.accuracy.truncation)
    if isinstance(x0, np.ndarray):
        source, log_initial, cells = Nodes.at(logit(x0)), None, [point_cells(x0)]
    else:
        epoch = history.at(times[0])
        source, log_initial = discretize_prior(x0, epoch, propagator, needed[0])
        cells = [cells_around(source, *((epoch.a, epoch.b) if x0 == "stationary" else (0, 0)))]

    count = len(times)
    if isinstance(condition, FinalFrequency):  # times too close to the end for a step are the end
        count = sum(history.integrated_noise(t, times[-1]) >= MIN_NOISE for t in times)
        if count == 0:
            raise UnresolvedError(
                f"conditioned needs more noise: k3² (t_end − start) ≥ {MIN_NOISE:g}"
            )
    transitions = [Transition(None, source, source.z)]
    transitions += transition_sequence(propagator, history, source, times[:count], needed[:count])
    last_step = times[0]
    known: dict[tuple[Nodes, float, float], Cells] = {}
    for before, t, transition in zip(times, times[1:], transitions[1:], strict=False):
        if transition.matrix is None:
            cells.append(cells[-1].after_drift(history, before, t))
            continue
        epoch, last_step = merged_epochs(history, last_step, t)[-1][0], t
        key = (transition.nodes, *((0.0, 0.0) if condition.absorbing else (epoch.a, epoch.b)))
        if key not in known:
            known[key] = cells_around(*key)
        cells.append(known[key])

    if isinstance(condition, FinalFrequency):
        epochs = merged_epochs(history, last_step, times[-1])
        epoch, length, _ = epochs[-1]
        eighth_of_sd = min(64 / epoch.min_variance(length), _MAX_INVERSE_VARIANCE)
        target, final = condition.target(epoch, propagator.grid(epoch, eighth_of_sd))
        step = transition_through(propagator, epochs, transitions[-1].nodes, target, math.inf)
        for k in range(len(times) - count):
            transitions.append(Transition(None if k else step, target, target.z))
            cells.append(final)
    return Grids(transitions, cells, log_initial)


def _resolution(
    history: History, times: Floats, of_h: Floats, saved: Mask, known_start: bool, truncation: float
) -> Floats:
    """The inverse variance that the grid resolves at each time, so that its cells do not show.

    At a save, cells are a quarter of a step's standard deviation, and a tenth of that of the paths
    and of h. Elsewhere they are half of a step's. All are widened until the matrices fit.
    """
    gaps = list(pairwise(times))
    of_step = np.array([history.propagate_inverse_variance(math.inf, *gap) for gap in gaps])
    of_step = of_step.clip(max=_MAX_INVERSE_VARIANCE)
    of_paths = [math.inf if known_start else 1.0]
    for gap in gaps:
        of_paths.append(history.propagate_inverse_variance(of_paths[-1], *gap))
    typical = np.append(0, np.minimum(of_step, 4 * np.median(of_step)) if gaps else [])
    at_save = 16 * typical + _MIN_INVERSE_VARIANCE + 100 * np.maximum(of_paths, of_h)
    wanted = np.where(saved, at_save, 4 * typical)

    noise = np.array([float(f"{history.integrated_noise(*gap):.9e}") for gap in gaps])
    for factor in 4.0 ** -np.arange(6):
        needed = np.maximum(wanted * factor, of_h).clip(1, _MAX_INVERSE_VARIANCE)
        needed = 2 ** np.ceil(np.log2(needed))  # so that matrices recur
        nodes = math.pi * np.sqrt(needed + np.append(0, of_step))
        steps = np.array([nodes[:-1], nodes[1:], noise])[:, int(known_start) :]
        rows, columns, variance = np.unique(steps[:, steps[2] >= MIN_NOISE], axis=1)
        band = 32 + 2 * truncation * np.sqrt(variance) * columns / math.pi
        entries = rows @ np.minimum(columns, band) + nodes.sum()
        if entries < _MAX_ENTRIES:
            break
    require_memory(
        int(16 * entries), "the steps between the times", "keep fewer times with save_at"
    )
    return np.asarray(needed)
