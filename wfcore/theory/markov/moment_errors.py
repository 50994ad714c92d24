"""The global error of edge-by-edge splitting in the mean and the covariance of N channels.

A step maps the mean by a matrix A. From the true moments, one step makes a local error g in the
mean and G in the covariance. Later steps propagate those, so the global errors d and E obey

    d' = d A + g,      E' = Aᵀ E A + G.

A, g and G are held fixed over an interval of n steps, which binary powering crosses in about
log n matrix products. The true covariance is that of a multinomial sample of N channels.
"""

from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.moments import StepMoments

EdgeMoments = list[tuple[int, int, StepMoments]]  # each edge's ends and moments, in a step's order


class StepRuns(NamedTuple):
    """Consecutive intervals, each of equal steps."""

    steps: Ints  # the number of steps in each interval
    before: Floats  # (intervals, states): the true mean at the start of the first step
    after: Floats  # the true mean at the end of that step
    visits: EdgeMoments


def mean_map(visits: EdgeMoments) -> Floats:
    """The matrix A by which one step maps the mean, for each interval."""
    states = 1 + max(max(i, j) for i, j, _ in visits)
    A = np.tile(np.eye(states), (len(visits[0][2].memory), 1, 1))
    for i, j, edge in visits:
        _move_mean(A, i, j, edge)
    return A


def moment_errors(intervals: StepRuns, count: int) -> tuple[Floats, Floats]:
    """The errors of the mean and of the covariance of `count` channels after each interval."""
    steps, before, after, visits = intervals
    states, A = before.shape[1], mean_map(visits)
    g = before[:, None] @ A - after[:, None]
    power, total = _accumulated(A, g, steps, both_sides=False)
    mean = np.zeros((len(steps) + 1, 1, states))
    for k in range(len(steps)):
        mean[k + 1] = mean[k] @ power[k] + total[k]

    stepped = _covariance_after_step(
        before[:, None] + mean[:-1], _multinomial_covariance(before) / count, visits
    )
    _, total = _accumulated(
        A, stepped - _multinomial_covariance(after) / count, steps, both_sides=True
    )
    covariance = np.zeros((len(steps) + 1, states, states))
    for k in range(len(steps)):
        covariance[k + 1] = power[k].T @ covariance[k] @ power[k] + total[k]
    return mean[1:, 0], covariance[1:]


def _multinomial_covariance(m: Floats) -> Floats:
    """The covariance of one draw with the probabilities m: diag(m) − m mᵀ."""
    return np.asarray(m[..., None] * (np.eye(m.shape[-1]) - m[:, None]))


def _move_mean(x: Floats, i: int, j: int, edge: StepMoments) -> None:
    """Apply one edge's mean map to the last axis of (intervals, rows, states), in place."""
    stays, arrives = np.asarray(edge.mean(1.0))[:, None], np.asarray(edge.mean(0.0))[:, None]
    total, target = x[..., i] + x[..., j], x[..., i] * arrives + x[..., j] * stays
    x[..., i], x[..., j] = total - target, target


def _covariance_after_step(mean: Floats, C: Floats, visits: EdgeMoments) -> Floats:
    """The covariance after one step over all edges. Overwrites `mean` and `C`."""
    for i, j, edge in visits:
        ii, ij, jj = (
            C[:, a, b] + mean[:, 0, a] * mean[:, 0, b] for a, b in ((i, i), (i, j), (j, j))
        )
        # An edge's variance is quadratic in its start, so three values determine it.
        at_0, at_half, at_1 = map(edge.variance, (0.0, 0.5, 1.0))
        noise = at_0 * ii + (4 * at_half - at_0 - at_1) * ij + at_1 * jj
        for moments in (mean, C, C.swapaxes(1, 2)):
            _move_mean(moments, i, j, edge)
        C[:, [i, j, i, j], [i, j, j, i]] += noise[:, None] * [1, 1, -1, -1]
    return C


def _accumulated(A: Floats, error: Floats, steps: Ints, both_sides: bool) -> tuple[Floats, Floats]:
    """Aⁿ, and the sum of n local errors that A propagates, by binary powering."""

    def carried(value: Floats, by: Floats) -> Floats:
        return by.swapaxes(1, 2) @ value @ by if both_sides else value @ by

    power, total = np.broadcast_to(np.eye(A.shape[1]), A.shape), np.zeros_like(error)
    for bit in range(int(steps.max()).bit_length()):
        taken = (steps >> bit & 1).astype(bool)[:, None, None]
        power, total = (
            np.where(taken, power @ A, power),
            np.where(taken, carried(total, A) + error, total),
        )
        A, error = A @ A, carried(error, A) + error
    return power, total
