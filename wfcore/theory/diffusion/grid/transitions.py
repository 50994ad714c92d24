"""The transition matrices between given times, through a history of epochs.

Each is a product of one matrix for each period on the way, once `merging` has made them few. The
grids are chosen backwards in time, as each must resolve all that follows it. An epoch with too
little noise for any grid is averaged with its neighbours.
"""

import math
from collections.abc import Iterator, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, History
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.merging import Period, merge_periods
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Propagator, TooLittleNoiseError

MIN_NOISE = 2e-9  # the least k3² t that the finest grid resolves
_MAX_AVERAGED_DRIFT = 0.25  # drift rate times length, of epochs that may be averaged


class Transition(NamedTuple):
    """The way to one time from the time before."""

    matrix: BandedMatrix | None  # None if the noise is too little for a step: the nodes then stay
    nodes: Nodes
    z: Floats  # the log odds to which the drift has taken the nodes since the last step


def inverse_variances(history: History, times: Floats, own: Floats) -> Floats:
    """At each time, a bound on the inverse variance of the probability of all that follows.

    `own` is what each time adds: n, for a sample of n copies.
    """
    result = np.array(own, dtype=float)
    for k in range(len(times) - 2, -1, -1):
        result[k] += history.propagate_inverse_variance(float(result[k + 1]), *times[k : k + 2])
    return result


def transition_sequence(
    propagator: Propagator,
    history: History,
    source: Nodes,
    times: Floats,
    inverse_variance: Floats,
    min_noise: float = MIN_NOISE,
) -> list[Transition]:
    """The transitions to each of `times[1:]`, for paths on `source` at `times[0]`.

    `inverse_variance` has a bound for each time. Noise that is too little for a step is put off
    until the next one, but the drift is not. `min_noise` is as in `merged_epochs`.
    """
    return list(each_transition(propagator, history, source, times, inverse_variance, min_noise))


def each_transition(
    propagator: Propagator,
    history: History,
    source: Nodes,
    times: Floats,
    inverse_variance: Floats,
    min_noise: float = MIN_NOISE,
) -> Iterator[Transition]:
    """The items of `transition_sequence` one by one, so that the matrices need not all be held."""
    nodes, z, last_step = source, source.z, times[0]
    for k in range(1, len(times)):
        if history.integrated_noise(last_step, times[k]) < MIN_NOISE:
            z = history.drift_flow(z, times[k - 1], times[k])
            yield Transition(None, nodes, z)
            continue
        periods = merged_epochs(history, last_step, times[k], min_noise)
        if propagator.accuracy.merge_periods:
            periods = merge_periods(periods, propagator.accuracy, float(inverse_variance[k]))
        target = propagator.grid_after(*periods[-1][:2], inverse_variance[k])
        step = transition_through(propagator, periods, nodes, target, inverse_variance[k])
        nodes, z, last_step = target, target.z, times[k]
        yield Transition(step, nodes, z)


def transition_through(
    propagator: Propagator,
    periods: Sequence[Period],
    source: Nodes,
    target: Nodes,
    inverse_variance: float,
) -> BandedMatrix:
    """The transition matrix through several periods in turn."""
    factors = []
    for k, (epoch, length, centre) in reversed(list(enumerate(periods))):
        earlier = epoch.propagate_inverse_variance(inverse_variance, length)
        origin = source
        if k:
            before = periods[k - 1]
            grid = propagator.grid_between if before.centre is None else propagator.grid_after
            origin = grid(before.epoch, before.length, earlier)
        factors.append((centre, (epoch, length, origin, target), inverse_variance))
        target, inverse_variance = origin, earlier
    result = None
    for centre, way, following in reversed(factors):
        if centre is not None:
            step = propagator.single_step(*way, centre)
            result = result.matmul(step, propagator.accuracy.floor) if result else step
        elif result:
            result = propagator.extend(result, *way, following)
        else:
            result = propagator.transition(*way, following)
    assert result is not None
    return result


def merged_epochs(
    history: History, start: float, end: float, min_noise: float = MIN_NOISE
) -> list[Period]:
    """The periods between two times. One with k3² t below `min_noise` is merged with neighbours."""
    periods = [Period(*period) for period in history.between(start, end)]
    quiet = [epoch.noise * length < min_noise for epoch, length, _ in periods]
    if not any(quiet) or len(periods) == 1:
        return periods

    slices: list[Period] = []  # a noisy epoch lends a quiet neighbour just over `min_noise`
    for k, (epoch, length, _) in enumerate(periods):
        loan = 1.01 * min_noise / epoch.noise if epoch.noise * length > 4 * min_noise else 0.0
        head, tail = loan * any(quiet[max(k - 1, 0) : k]), loan * any(quiet[k + 1 : k + 2])
        slices += [Period(epoch, t) for t in (head, length - head - tail, tail) if t]
    groups: list[list[Period]] = [[]]
    for period in slices:
        if _noise(groups[-1]) >= min_noise:
            groups.append([])
        groups[-1].append(period)
    if len(groups) > 1 and _noise(groups[-1]) < min_noise:
        groups[-2:] = [groups[-2] + groups[-1]]
    return [_average(group) for group in groups]


def _noise(group: list[Period]) -> float:
    """The integral of k3² over the periods."""
    return sum(epoch.noise * length for epoch, length, _ in group)


def _average(group: list[Period]) -> Period:
    """One period with the mean parameters, which holds while the drift is too slow to tell."""
    if len(group) == 1:
        return group[0]
    if sum(epoch.drift_rate * length for epoch, length, _ in group) > _MAX_AVERAGED_DRIFT:
        least = min(epoch.noise for epoch, *_ in group)
        raise TooLittleNoiseError(
            f"an epoch with k3² = {least:g} has too little noise for the grid, beside its drift"
        )
    epochs, lengths, _ = zip(*group, strict=True)
    total = math.fsum(lengths)
    rates = (  # one that does not change keeps its last bit, by which `merging` knows it
        values[0] if len(set(values)) == 1 else sum(map(mul, values, lengths)) / total
        for values in zip(*epochs, strict=True)
    )
    return Period(Epoch(*rates), total)
