"""How far edge-by-edge steps take the mean and the covariance of N channels from the true ones.

A step maps the mean by a matrix A. From the true moments it ends a little off them, by g in the
mean and G in the covariance, and the later steps carry that along:

    d' = d A + g,      E' = Aᵀ E A + G.

A, g and G are held fixed over a stretch of n steps, which then takes log n products.
"""

from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.moments import StepMoments

Visits = list[tuple[int, int, StepMoments]]  # each edge's ends and its law, in the step's order


class Stretches(NamedTuple):
    """Consecutive runs of equal steps."""

    steps: Ints
    before: Floats  # (stretches, states): the true mean at the start of the first step
    after: Floats  # and at its end
    visits: Visits


def mean_map(visits: Visits) -> Floats:
    """The matrix A of each stretch."""
    states = 1 + max(max(i, j) for i, j, _ in visits)
    A = np.tile(np.eye(states), (len(visits[0][2].memory), 1, 1))
    for i, j, law in visits:
        _mix(A, i, j, law)
    return A


def moment_errors(stretches: Stretches, count: int) -> tuple[Floats, Floats]:
    """The errors of the mean and of the covariance at the end of each stretch."""
    steps, before, after, visits = stretches
    states, A = before.shape[1], mean_map(visits)
    g = before[:, None] @ A - after[:, None]
    power, gained = _repeated(A, g, steps, both_sides=False)
    mean = np.zeros((len(steps) + 1, 1, states))
    for k in range(len(steps)):
        mean[k + 1] = mean[k] @ power[k] + gained[k]

    swept = _swept(before[:, None] + mean[:-1], _multinomial(before) / count, visits)
    _, gained = _repeated(A, swept - _multinomial(after) / count, steps, both_sides=True)
    covariance = np.zeros((len(steps) + 1, states, states))
    for k in range(len(steps)):
        covariance[k + 1] = power[k].T @ covariance[k] @ power[k] + gained[k]
    return mean[1:, 0], covariance[1:]


def _multinomial(m: Floats) -> Floats:
    return np.asarray(m[..., None] * (np.eye(m.shape[-1]) - m[:, None]))


def _mix(x: Floats, i: int, j: int, law: StepMoments) -> None:
    """Move the mean along an edge, on the last axis of (stretches, rows, states), in place."""
    stays, arrives = np.asarray(law.mean(1.0))[:, None], np.asarray(law.mean(0.0))[:, None]
    total, target = x[..., i] + x[..., j], x[..., i] * arrives + x[..., j] * stays
    x[..., i], x[..., j] = total - target, target


def _swept(mean: Floats, C: Floats, visits: Visits) -> Floats:
    """The covariance after one step."""
    for i, j, law in visits:
        ii, ij, jj = (
            C[:, a, b] + mean[:, 0, a] * mean[:, 0, b] for a, b in ((i, i), (i, j), (j, j))
        )
        at_0, at_half, at_1 = map(law.variance, (0.0, 0.5, 1.0))
        noise = at_0 * ii + (4 * at_half - at_0 - at_1) * ij + at_1 * jj
        for moments in (mean, C, C.swapaxes(1, 2)):
            _mix(moments, i, j, law)
        C[:, [i, j, i, j], [i, j, j, i]] += noise[:, None] * [1, 1, -1, -1]
    return C


def _repeated(A: Floats, gain: Floats, steps: Ints, both_sides: bool) -> tuple[Floats, Floats]:
    """Aⁿ, and the sum of n gains that are each carried on by A, by doubling."""

    def carried(value: Floats, by: Floats) -> Floats:
        return by.swapaxes(1, 2) @ value @ by if both_sides else value @ by

    power, total = np.broadcast_to(np.eye(A.shape[1]), A.shape), np.zeros_like(gain)
    for bit in range(int(steps.max()).bit_length()):
        taken = (steps >> bit & 1).astype(bool)[:, None, None]
        power, total = (
            np.where(taken, power @ A, power),
            np.where(taken, carried(total, A) + gain, total),
        )
        A, gain = A @ A, carried(gain, A) + gain
    return power, total
