"""The transition over one short step, in a closed form that is positive and holds in the tails.

Half a step of selection's flow comes before and after a neutral step of τ = k3² h. In the angle
u = 2 arcsin √x that step has the density

    N(v − u; τ) · bend_a(u v/τ) · bend_b((π − u)(π − v)/τ) · ψ(v)/ψ(u) · exp(−τ (W(u) + W(v))/2)

with ψ = sin^(a−½)(u/2) cos^(b−½)(u/2). Each bend is exact for its boundary's square-root process,
and W is the smooth part of ψ''/2ψ that they leave over. The error is of second order in h.
"""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, angle
from wfcore.theory.diffusion.grid.banded import ROWS, BandedMatrix, flushed_exp
from wfcore.theory.diffusion.grid.bessel import log_bend
from wfcore.theory.diffusion.grid.nodes import Nodes

_NEAREST = 720.0  # the logit that stands for a boundary; a product of two such angles is not 0


class _Side(NamedTuple):
    """Points, by their angles from 0 and from 1, and their own terms of the log density."""

    u: Floats
    rest: Floats
    log_psi: Floats
    half_w: Floats


def step(
    epoch: Epoch, h: float, starts: Floats, target: Nodes, reach: float, stopped: bool
) -> BandedMatrix:
    """The chances from the logits `starts` to `target`, out to `reach` standard deviations.

    With `stopped`, a path stays at the first boundary that it touches.
    """
    tau, a, b = epoch.noise * h, epoch.a, epoch.b
    begun = epoch.selection_flow(starts, h / 2)[0]
    ended, log_slope = epoch.selection_flow(target.z, -h / 2)
    both = _side(np.concatenate([begun, ended]), a, b, tau)
    source, sink = (_Side(*part) for part in np.split(both, [len(begun)], axis=1))

    # The rows of each block, the last padded, and a window of columns that covers them all.
    height = min(ROWS, len(starts))
    rows = np.minimum(np.arange(-(-len(starts) // height) * height), len(starts) - 1)
    rows = rows.reshape(-1, height, 1)
    centres, spread = _centres(epoch, h, begun, source)[rows[..., 0]], reach * math.sqrt(tau)
    firsts = np.searchsorted(sink.u, centres.min(axis=1) - spread)
    width = max(1, int((np.searchsorted(sink.u, centres.max(axis=1) + spread) - firsts).max()))
    firsts = np.minimum(firsts, len(target) - width)
    columns = firsts[:, None, None] + np.arange(width)

    stretch = log_slope + _log_sine(ended) - _log_sine(target.z)
    weight = np.log(target.width) + stretch - math.log(2 * math.pi * tau) / 2
    weight += sink.log_psi - sink.half_w
    log = source.u[rows] - sink.u[columns]
    log *= log
    log *= -0.5 / tau
    log += weight[columns]
    log -= (source.log_psi + source.half_w)[rows]
    ends = (
        (a, source.u, sink.u, 0, -np.inf, -epoch.s1),
        (b, source.rest, sink.rest, -1, np.inf, epoch.s2 - epoch.s1),
    )
    for inflow, near, far, index, boundary, slope in ends:
        order = 2 - inflow if stopped and inflow < 1 else inflow
        bend = log_bend(order, (near / tau)[rows] * far[columns])
        if target.z[index] == boundary:
            # The boundary's node: swap the terms that are singular there for their integral.
            touch = columns[:, 0, index] == index % len(target)
            span = target.width[index] * math.exp(slope * h / 4)
            singular = math.log(target.width[index]) + stretch[index]
            singular += (inflow - 0.5) * math.log(far[index])
            mass = _log_end(inflow, near[rows[touch, :, 0]], tau, span, stopped)
            bend[touch, :, index] = mass - singular
        log += bend

    chances = flushed_exp(log.reshape(-1, width)[: len(starts)])
    for inflow, _, _, index, boundary, _ in ends:
        if stopped or inflow == 0:
            held = starts == boundary
            chances[held] = 0
            chances[held, index] = target.z[index] == boundary
    blocks = [chances[k : k + ROWS] for k in range(0, len(starts), ROWS)]
    return BandedMatrix(blocks, firsts.tolist(), (len(starts), len(target)))


def _centres(epoch: Epoch, h: float, begun: Floats, source: _Side) -> Floats:
    """The angles about which a neutral step lands."""
    return source.u if epoch.a + epoch.b < 0.1 else angle(epoch.mutation_flow(begun, h))


def _side(z: Floats, a: float, b: float, tau: float) -> Floats:
    """The fields of `_Side`, as rows."""
    half = np.exp(np.clip(z, -_NEAREST, _NEAREST) / 2)  # tan(u/2)
    tangents = np.array([half, 1 / half])
    angles, sines = 2 * np.arctan(tangents), np.sqrt(tangents) / np.sqrt(tangents.sum(axis=0))
    powers = np.array([a, b]) - 0.5
    # 1/(4 sin²(u/2)) − 1/u², by its series where that cancels.
    direct = 0.25 / np.maximum(sines, 0.001) ** 2 - 1 / np.maximum(angles, 0.002) ** 2
    excess = np.where(angles < 0.01, 1 / 12 + angles * angles / 240, direct)
    w = (powers * (powers - 1)) @ excess - (a + b - 1) ** 2 / 4
    return np.array([*angles, powers @ np.log(2 * sines), tau / 4 * w])


def _log_sine(z: Floats) -> Floats:
    """log √(x (1 − x)), the slope of the angle against the logit."""
    size = np.minimum(np.abs(z), _NEAREST)
    return np.asarray(-size / 2 - np.log1p(np.exp(-size)))


def _log_end(a: float, u: Floats, tau: float, width: float, stopped: bool) -> Floats:
    """The log of a boundary node's mass, over N(u; τ) u^(½−a), for the square-root process."""
    if a >= 1:
        return np.full(u.shape, -np.inf)
    common = (a - 0.5) * np.log(u) + math.log(2 * math.pi * tau) / 2
    if not stopped or a == 0:
        return common + a * math.log(width * width / (2 * tau)) + math.lgamma(a + 1)

    from scipy.special import gammaincc

    distance = np.minimum(u * u / (2 * tau), 670)  # no underflow, with 1 − a down to 1e-12
    return np.asarray(common + np.log(gammaincc(1 - a, distance)) + distance)
