"""The transition matrix of one short step, by Strang splitting of selection from the rest.

Half a step of selection's flow comes before and after a neutral step of τ = k3² h. In the angle
u = 2 arcsin √x (the Lamperti transform) the noise is additive, and the neutral step has the density

    N(v − u; τ) · B_a(u v/τ) · B_b((π − u)(π − v)/τ) · ψ(v)/ψ(u) · exp(−τ (W(u) + W(v))/2)

with ψ = sin^(a−½)(u/2) cos^(b−½)(u/2). By Girsanov's theorem the exact density is N ψ(v)/ψ(u) times
the mean of exp(−∫ ψ''/2ψ) over Brownian bridges. The poles of ψ''/2ψ at the boundaries give the
factors B of `bessel`, each exact for its boundary alone. W is the smooth remainder, integrated by
the trapezoidal rule. The density is positive, holds in the tails, and has order 2 in h.
"""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.epochs import Epoch, angle
from wfcore.theory.diffusion.grid.banded import BLOCK_ROWS, BandedMatrix, flushed_exp
from wfcore.theory.diffusion.grid.bessel import log_bessel_factor_by_block
from wfcore.theory.diffusion.grid.nodes import Nodes

_MAX_LOGIT = 720.0  # stands for a boundary; a product of two such angles is still not 0
_SMALL_ANGLE = 0.01  # below this the remainder W cancels, and comes from its series
_MAX_DISTANCE = 670  # of u²/2τ, so that its gamma tail does not underflow for 1 − a ≥ 1e-12


class _PointTerms(NamedTuple):
    """The terms of the log density that depend on one end of the step alone."""

    u: Floats
    pi_minus_u: Floats
    log_psi: Floats
    half_w: Floats  # τ W/2


def step(
    epoch: Epoch,
    h: float,
    starts: Floats,
    target: Nodes,
    truncation: float,
    stopped: bool,
    centre: float = 0.5,
) -> BandedMatrix:
    """The matrix from the log odds `starts` to `target`, out to `truncation` standard deviations.

    With `stopped`, a path stays at the first boundary that it touches. `centre` is the fraction of
    selection's flow that comes before the neutral step.
    """
    # The neutral step goes from the starts' images under the flow to the targets' preimages.
    tau, after = epoch.noise * h, (1 - centre) * h
    images = epoch.selection_flow(starts, centre * h)[0]
    preimages, log_jacobian = epoch.selection_flow(target.z, -after)
    terms = _point_terms(np.concatenate([images, preimages]), epoch.a, epoch.b, tau)
    old, new = _PointTerms(*terms[:, : len(starts)]), _PointTerms(*terms[:, len(starts) :])
    centres = angle(epoch.mutation_flow(images, h))
    rows, columns = _band(centres, new.u, truncation * math.sqrt(tau))

    log_jacobian = log_jacobian + _log_sine(preimages) - _log_sine(target.z)  # now in the angle
    log_weight = np.log(target.width) + log_jacobian - math.log(2 * math.pi * tau) / 2
    log_weight += new.log_psi - new.half_w
    logs = old.u[rows] - new.u[columns]
    logs *= logs
    logs *= -0.5 / tau
    logs += log_weight[columns]
    logs -= (old.log_psi + old.half_w)[rows]
    boundaries = (  # the index and log odds, the exponent, selection's rate towards it, the angles
        (0, -np.inf, epoch.a, -epoch.s1, old.u, new.u),
        (-1, np.inf, epoch.b, epoch.s2 - epoch.s1, old.pi_minus_u, new.pi_minus_u),
    )
    for end, z, exponent, rate, u, v in boundaries:
        order = 2 - exponent if stopped and exponent < 1 else exponent  # killed, not reflected
        factor = log_bessel_factor_by_block(order, (u / tau)[rows], v[columns])
        if target.z[end] == z:
            # At the boundary's node, swap the terms that are singular there for their integral.
            touching = columns[:, 0, end] == end % len(target)
            width = target.width[end] * math.exp(rate * after / 2)
            singular = math.log(target.width[end]) + log_jacobian[end]
            singular += (exponent - 0.5) * math.log(v[end])
            mass = _log_boundary_mass(exponent, u[rows[touching, :, 0]], tau, width, stopped)
            factor[touching, :, end] = mass - singular
        logs += factor

    values = flushed_exp(logs.reshape(-1, logs.shape[-1])[: len(starts)])
    for end, z, exponent, *_ in boundaries:
        if stopped or exponent == 0:
            absorbed = starts == z
            values[absorbed] = 0
            values[absorbed, end] = target.z[end] == z
    blocks = [values[k : k + BLOCK_ROWS] for k in range(0, len(starts), BLOCK_ROWS)]
    return BandedMatrix(blocks, columns[:, 0, 0].tolist(), (len(starts), len(target)))


def _band(centres: Floats, targets: Floats, radius: float) -> tuple[Ints, Ints]:
    """The indices of the band: rows (blocks, height, 1) and columns (blocks, 1, width).

    A block's columns cover the targets within `radius` of its rows' centres. The last block is
    padded with copies of the last row.
    """
    height = min(BLOCK_ROWS, len(centres))
    rows = np.minimum(np.arange(-(-len(centres) // height) * height), len(centres) - 1)
    centres = centres[rows].reshape(-1, height)
    firsts = np.searchsorted(targets, centres.min(axis=1) - radius)
    width = max(1, int((np.searchsorted(targets, centres.max(axis=1) + radius) - firsts).max()))
    firsts = np.minimum(firsts, len(targets) - width)
    return rows.reshape(-1, height, 1), firsts[:, None, None] + np.arange(width)


def _point_terms(z: Floats, a: float, b: float, tau: float) -> Floats:
    """The fields of `_PointTerms` at the log odds z, as rows."""
    tangent = np.exp(np.clip(z, -_MAX_LOGIT, _MAX_LOGIT) / 2)  # of u/2
    tangents = np.array([tangent, 1 / tangent])
    angles, sines = 2 * np.arctan(tangents), np.sqrt(tangents) / np.sqrt(tangents.sum(axis=0))
    powers = np.array([a, b]) - 0.5
    # 1/(4 sin²(u/2)) − 1/u². The lower bounds only keep the unused branch finite.
    direct = 0.25 / np.maximum(sines, 0.001) ** 2 - 1 / np.maximum(angles, 0.002) ** 2
    remainder = np.where(angles < _SMALL_ANGLE, 1 / 12 + angles * angles / 240, direct)
    twice_w = (powers * (powers - 1)) @ remainder - (a + b - 1) ** 2 / 4
    return np.array([*angles, powers @ np.log(2 * sines), tau / 4 * twice_w])


def _log_sine(z: Floats) -> Floats:
    """log √(x (1 − x)), the slope of the angle against the log odds."""
    size = np.minimum(np.abs(z), _MAX_LOGIT)
    return np.asarray(-size / 2 - np.log1p(np.exp(-size)))


def _log_boundary_mass(a: float, u: Floats, tau: float, width: float, stopped: bool) -> Floats:
    """The log of a boundary node's mass from the angle u, over N(u; τ) u^(½−a).

    The mass is that of the Bessel process: its atom or peak, or if `stopped` all that has arrived.
    """
    if a >= 1:
        return np.full(u.shape, -np.inf)
    common = (a - 0.5) * np.log(u) + math.log(2 * math.pi * tau) / 2
    if not stopped or a == 0:
        return common + a * math.log(width * width / (2 * tau)) + math.lgamma(a + 1)

    from scipy.special import gammaincc

    distance = np.minimum(u * u / (2 * tau), _MAX_DISTANCE)
    return np.asarray(common + np.log(gammaincc(1 - a, distance)) + distance)
