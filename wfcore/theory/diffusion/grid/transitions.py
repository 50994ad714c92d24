"""A history of epochs, cut into transitions between the times at which a question looks at it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, History
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Propagator, TooLittleNoiseError

MIN_NOISE = 2e-9  # the least k3² t that the finest grid resolves

Piece = tuple[Epoch, float]  # rates, and how long they hold


class Transition(NamedTuple):
    """One of the times. If it is too close to the last for a step, it shares that one's nodes."""

    step: BandedMatrix | None  # from the nodes of the stop before
    nodes: Nodes
    z: Floats  # where the drift has taken the nodes since the step


def inverse_variances(history: History, times: Floats, depth: Floats) -> Floats:
    """At each time, the most that 1/variance in angle can be for the chance of what follows.

    A sample of n copies adds n.
    """
    result = np.array(depth, dtype=float)
    for k in range(len(times) - 2, -1, -1):
        result[k] += history.propagate_inverse_variance(
            float(result[k + 1]), times[k], times[k + 1]
        )
    return result


def transition_sequence(
    propagator: Propagator,
    history: History,
    source: Nodes,
    times: Floats,
    sharp: Floats,
    least: float = MIN_NOISE,
) -> list[Transition]:
    """The stops at `times[1:]`, for paths on `source` at `times[0]`.

    `sharp` is the inverse variance at each time. Noise that is too little for a step is put off
    until the next one. The drift is not. `least` is as in `merged_epochs`.
    """
    stops, anchor = [Transition(None, source, source.z)], times[0]
    for k in range(1, len(times)):
        before = stops[-1]
        if history.integrated_noise(anchor, times[k]) < MIN_NOISE:
            stops.append(
                Transition(None, before.nodes, history.drift_flow(before.z, *times[k - 1 : k + 1]))
            )
            continue
        parts = merged_epochs(history, anchor, times[k], least)
        epoch, length = parts[-1]
        target = propagator.grid(epoch, 1 / epoch.least_variance(length) + sharp[k])
        step = transition_through(propagator, parts, before.nodes, target, sharp[k])
        stops.append(Transition(step, target, target.z))
        anchor = times[k]
    return stops[1:]


def transition_through(
    propagator: Propagator, parts: Sequence[Piece], source: Nodes, target: Nodes, sharp: float
) -> BandedMatrix:
    """The transition through several pieces in turn."""
    legs = []
    for k in range(len(parts) - 1, -1, -1):
        epoch, length = parts[k]
        earlier, origin = epoch.propagate_inverse_variance(sharp, length), source
        if k:
            previous, span = parts[k - 1]
            origin = propagator.grid(previous, 1 / previous.least_variance(span) + earlier)
        legs.append((epoch, length, origin, target, sharp))
        target, sharp = origin, earlier
    result = propagator.transition(*legs.pop())
    while legs:
        result = propagator.continued(result, *legs.pop())
    return result


def merged_epochs(
    history: History, start: float, end: float, least: float = MIN_NOISE
) -> list[Piece]:
    """The epochs between two times. One with less noise than `least` joins its neighbours."""
    parts = list(history.between(start, end))
    short = [epoch.noise * length < least for epoch, length in parts]
    if not any(short) or len(parts) == 1:
        return parts

    slices: list[Piece] = []  # a long epoch lends a short neighbour no more than it needs
    for k, (epoch, length) in enumerate(parts):
        loan = 1.01 * least / epoch.noise if epoch.noise * length > 4 * least else 0.0
        head, tail = loan * any(short[max(k - 1, 0) : k]), loan * any(short[k + 1 : k + 2])
        slices += [(epoch, span) for span in (head, length - head - tail, tail) if span]
    groups: list[list[Piece]] = [[]]
    for piece in slices:
        if _noise(groups[-1]) >= least:
            groups.append([])
        groups[-1].append(piece)
    if len(groups) > 1 and _noise(groups[-1]) < least:
        groups[-2:] = [groups[-2] + groups[-1]]
    return [_blend(group) for group in groups]


def _noise(group: list[Piece]) -> float:
    return sum(epoch.noise * length for epoch, length in group)


def _blend(group: list[Piece]) -> Piece:
    """The mean rates, which are right while the drift has no time to show their order."""
    if len(group) == 1:
        return group[0]
    if sum(epoch.drift_rate * length for epoch, length in group) > 0.25:
        quiet = min(epoch.noise for epoch, _ in group)
        raise TooLittleNoiseError(
            f"an epoch with k3² = {quiet:g} has too little noise for the grid, beside its drift"
        )
    epochs, lengths = zip(*group, strict=True)
    rates = np.average(epochs, axis=0, weights=lengths)
    return Epoch(*rates.tolist()), math.fsum(lengths)
