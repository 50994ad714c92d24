"""The chain that conditioned paths follow.

From x a path steps to y with a chance ∝ p(x, y) f(y), where f is the chance of the condition
from y: Doob's h-transform. One backward pass gives f at all times, so a rare condition costs no
more than a common one.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Mask
from wfcore.engine.memory import require_room
from wfcore.inference.conditioning import cells
from wfcore.inference.conditioning.cells import Cells
from wfcore.inference.conditioning.conditions import Arrival, Condition, Ending
from wfcore.inference.conditioning.turned import Turned, is_opposed
from wfcore.inference.likelihoods.priors import Prior, masses
from wfcore.theory.diffusion.epochs import History, logit
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator, UnresolvedError
from wfcore.theory.diffusion.grid.transitions import (
    MIN_NOISE,
    Transition,
    inverse_variances,
    merged_epochs,
    transition_sequence,
    transition_through,
)

DRIFT = 0.04  # as in `Accuracy`
_USUAL = 30.0  # minus the log chance of a condition that needs no special care
_BUDGET = 1e7  # the entries of all distinct steps, beyond which the cells get coarser
_FINEST = 3e8  # a inverse_variance
_LEAST = 1e-280  # a chance


class Impossible(Exception):
    """The condition has no chance, or none that a double can hold."""


class Leg(NamedTuple):
    """The way to one time from the time before."""

    t: float
    step: (
        tuple[Floats, Ints] | None
    )  # as from `BandedMatrix.padded`; None if the nodes stay the same
    weights: Floats  # f
    z: Floats
    cells: Cells


def lay_out(
    history: History, condition: Condition, x0: Prior | Floats, wanted: Floats, saves: Floats
) -> list[Leg]:
    """The legs from `wanted[0]`. An array x0 has the distinct starts, in order.

    If paths are stopped, the last leg leads from its own nodes, to be taken until all have ended.
    """
    times = condition.times(history, wanted)
    build: Callable[[Accuracy], Propagator] = partial(Propagator, stopped=condition.stopped)
    if isinstance(condition, Arrival) and is_opposed(history, x0, condition.sign):
        build = partial(Turned, epoch=history.epochs[0], sign=condition.sign)
        condition = replace(condition, certain=True)

    def attempt(reach: float, times: Floats) -> tuple[list[Leg], float, Propagator, Nodes]:
        accuracy = Accuracy(DRIFT, 2e-3, 1.0, reach, floor=math.exp(-reach * reach / 2 - 5))
        propagator = build(accuracy)
        stops, places, prior = _stops(propagator, history, condition, x0, times, saves)
        legs, cost = _weighted(history, condition, times, stops, places, prior)
        return legs, cost, propagator, stops[-1].nodes

    # A rarer condition needs the tails of each step. An ending shows how rare without the saves.
    probe = times[[0, -1]] if isinstance(condition, Ending) else times
    reach = condition.reach(_USUAL)
    try:
        legs, cost, propagator, nodes = attempt(reach, probe)
    except Impossible:
        reach = condition.reach(math.inf)
        legs, cost, propagator, nodes = attempt(reach, probe)
    if condition.reach(cost) > reach or probe is not times:
        legs, _, propagator, nodes = attempt(condition.reach(max(1.1 * cost, _USUAL)), times)
    if condition.stopped:
        h = times[-1] - times[-2]
        again = propagator.transition(history.epochs[-1], h, nodes, nodes)
        legs.append(legs[-1]._replace(t=times[-1] + h, step=again.padded()))
    return legs


def _stops(
    propagator: Propagator,
    history: History,
    condition: Condition,
    x0: Prior | Floats,
    times: Floats,
    saves: Floats,
) -> tuple[list[Transition], list[Cells], Floats | None]:
    """At each time the stop and its cells, and the log masses at the start if that is random."""
    sharp = inverse_variances(history, times, condition.depth(times))
    saved, fixed = np.isin(times, saves), isinstance(x0, np.ndarray)
    fine = _fineness(history, times, sharp, saved, fixed, propagator.accuracy.truncation)
    if isinstance(x0, np.ndarray):
        source, prior, first = Nodes.at(logit(x0)), None, cells.exactly(x0)
    else:
        epoch = history.at(times[0])
        source, prior = masses(x0, epoch, propagator, fine[0])
        first = cells.around(source, *((epoch.a, epoch.b) if x0 == "stationary" else (0, 0)))

    count = len(times)
    if isinstance(condition, Ending):  # the times too close to the end for a step are the end
        count = sum(history.integrated_noise(t, times[-1]) >= MIN_NOISE for t in times)
        if count == 0:
            raise UnresolvedError(
                f"conditioned needs more noise: k3² (t_end − start) ≥ {MIN_NOISE:g}"
            )
    stops = [Transition(None, source, source.z)]
    stops += transition_sequence(propagator, history, source, times[:count], fine[:count])
    places, anchor = [first], times[0]
    known: dict[tuple[Nodes, float, float], Cells] = {}
    for before, t, stop in zip(times, times[1:], stops[1:], strict=False):
        if stop.step is None:
            places.append(cells.drifted(places[-1], history, before, t))
            continue
        epoch, anchor = merged_epochs(history, anchor, t)[-1][0], t
        key = (stop.nodes, *((0.0, 0.0) if condition.stopped else (epoch.a, epoch.b)))
        if key not in known:
            known[key] = cells.around(*key)
        places.append(known[key])
    if isinstance(condition, Ending):
        parts = merged_epochs(history, anchor, times[-1])
        epoch, length = parts[-1]
        grid = propagator.grid(epoch, min(64 / epoch.least_variance(length), _FINEST))
        target, last = condition.target(epoch, grid)
        step = transition_through(propagator, parts, stops[-1].nodes, target, math.inf)
        stops += [
            Transition(None if k else step, target, target.z) for k in range(len(times) - count)
        ]
        places += [last] * (len(times) - count)
    return stops, places, prior


def _fineness(
    history: History, times: Floats, sharp: Floats, saved: Mask, fixed: bool, reach: float
) -> Floats:
    """The inverse_variance for the grid at each time, so that its cells do not show in the values.

    They are a quarter of a step's standard deviation, and a tenth of that of the law itself.
    """
    gaps = list(pairwise(times))
    own = np.array(
        [history.propagate_inverse_variance(math.inf, *gap) for gap in gaps] or [0.0]
    ).clip(max=_FINEST)
    spread = [math.inf if fixed else 1.0]
    for gap in gaps:
        spread.append(history.propagate_inverse_variance(spread[-1], *gap))
    step = np.append(0, np.minimum(own, 4 * np.median(own)))[: len(times)]
    wish = np.where(saved, 16 * step + 2e4 + 100 * np.maximum(spread, sharp), 4 * step)

    noise = np.array([float(f"{history.integrated_noise(*gap):.9e}") for gap in gaps])
    for share in 4.0 ** -np.arange(6):
        fine = np.maximum(wish * share, sharp).clip(1, _FINEST)
        fine = 2 ** np.ceil(np.log2(fine))  # so that steps recur
        nodes = math.pi * np.sqrt(fine + np.append(0, own)[: len(times)])
        steps = np.array([nodes[:-1], nodes[1:], noise])[:, int(fixed) :]
        rows, columns, variance = np.unique(steps[:, steps[2] >= MIN_NOISE], axis=1)
        entries = rows @ np.minimum(columns, 32 + 2 * reach * np.sqrt(variance) * columns / math.pi)
        if entries + nodes.sum() < _BUDGET:
            break
    size = int(16 * (entries + nodes.sum()))
    require_room(size, "the steps between the times", "keep fewer times with save_at")
    return np.asarray(fine)


def _weighted(
    history: History,
    condition: Condition,
    times: Floats,
    stops: list[Transition],
    places: list[Cells],
    prior: Floats | None,
) -> tuple[list[Leg], float]:
    """The backward pass. It also gives minus the log chance, from the worst of the starts."""
    legs, values, cost = [], np.ones(1), 0.0
    padded: dict[BandedMatrix | None, tuple[Floats, Ints] | None] = {None: None}
    for t, stop, place in zip(times[::-1], stops[::-1], places[::-1], strict=True):
        z = stop.nodes.z if condition.stopped else stop.z
        logs = np.zeros(len(z)) + condition.log_weights(history, t, t == times[-1], z)
        values = values * np.exp(logs)
        if not (top := values.max()) > _LEAST:
            raise Impossible
        values, cost = values / top, cost - math.log(top)
        if stop.step is not None and stop.step not in padded:
            padded[stop.step] = stop.step.padded()
        legs.append(Leg(t, padded[stop.step], values, z, place))
        if stop.step is not None:
            values = stop.step.backward(values)
    chance = values.min()
    if prior is not None:
        start = np.exp(prior - prior.max())[None]
        legs[-1] = legs[-1]._replace(step=(start, np.zeros(1, np.int64)))
        chance = float(start[0] @ values / start.sum())
    if not chance > _LEAST:
        raise Impossible
    return legs[::-1], cost - math.log(chance)
