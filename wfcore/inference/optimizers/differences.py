"""The gradient and the curvature of a log-likelihood on the unit cube, by finite differences.

The steps follow the axes of a quadratic model, and are a fixed fraction of a standard error long.
So they are as good for any scale and correlation of the parameters, and long enough that a jump of
0.001 in the log-likelihood hardly matters. The model is the `information`: minus the Hessian, made
positive definite. No step leaves the cube, and all those of one derivative are evaluated together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask

Function = Callable[[Floats], Floats]  # from (points, parameters) to log-likelihoods

_GRADIENT_STEP = 0.1  # in standard errors: a jump of 0.001 then moves a maximum by 0.01 of one
_HESSIAN_STEP = 0.2  # likewise: the same jump changes a curvature by up to 5%
_LEAST_INFORMATION = 4.0  # so that no standard error exceeds half of the cube
_LEAST_RATIO = 0.01  # of a curvature to its last estimate, so that steps grow tenfold at most
_ROUNDING = 1e-12  # of the diagonal, added to keep a matrix positive definite
_ON_BOUND = 1e-10  # a coordinate that is this near a bound has missed it by rounding
_KINK = 1.4  # halving the step doubles the curvature at a kink, and keeps that of a parabola


class Point(NamedTuple):
    """A point of the unit cube, its log-likelihood, and the information near it."""

    u: Floats
    value: float
    information: Floats


def value_at(function: Function, u: Floats) -> float:
    """The log-likelihood at one point."""
    return float(function(u[None])[0])


def into_cube(u: Floats) -> Floats:
    """The nearest point of the cube, exactly on any bound that is within rounding."""
    return np.where(u < _ON_BOUND, 0.0, np.where(u > 1 - _ON_BOUND, 1.0, u))


def whitening(information: Floats) -> Floats:
    """Uncorrelated directions, as columns that are each one standard error long."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(information)).T, dtype=float)


def regularized(matrix: Floats) -> Floats:
    """A positive definite matrix, with enough on its diagonal to stay so despite rounding."""
    return matrix + _ROUNDING * np.diag(np.diag(matrix))


def newton_step(u: Floats, slope: Floats, information: Floats) -> tuple[Floats, float]:
    """The maximum of the quadratic model within the cube, and its gain over `u`."""
    from scipy.optimize import lsq_linear

    step = np.linalg.solve(information, slope)
    if ((u + step < 0) | (u + step > 1)).any():
        root, scale = np.linalg.cholesky(information), np.sqrt(np.diag(information))
        bounds = -u * scale, (1 - u) * scale
        step = lsq_linear(root.T / scale, np.linalg.solve(root, slope), bounds, "bvls").x / scale
    return into_cube(u + step), float(slope @ step - step @ information @ step / 2)


def _steps(point: Point, length: float) -> tuple[Floats, Mask]:
    """Steps as rows, which can each be taken twice, and which of them cannot be taken backwards.

    A parameter near a bound steps inwards, and the others follow it along the ridge.
    """
    u, _, information = point
    room, near = np.minimum(u, 1 - u), np.zeros(len(u), dtype=bool)
    while True:
        free = np.flatnonzero(~near)
        axes = whitening(information[np.ix_(free, free)])
        slack = room[free] / np.linalg.norm(axes, axis=1)
        if slack.min(initial=np.inf) >= 2 * length:
            break
        near[free[slack.argmin()]] = True
    steps = np.zeros_like(information)
    steps[np.ix_(free, free)] = length * axes.T
    for k in np.flatnonzero(near):
        step = steps[k]
        step[k], step[free] = 1, -axes @ (axes.T @ information[free, k])
        step *= np.copysign(length, 0.5 - u[k]) / np.sqrt(step @ information @ step)
        moved = step != 0
        step *= min(1, (np.where(step > 0, 1 - u, u)[moved] / np.abs(2 * step[moved])).min())
    return steps, near


def gradient(function: Function, point: Point) -> Floats:
    """The gradient by forward differences, less the bias that the information predicts."""
    steps, one_sided = _steps(point, _GRADIENT_STEP)
    rises = function(into_cube(point.u + steps)) - point.value
    if (back := np.isinf(rises) & ~one_sided).any():
        steps[back] *= -1
        rises[back] = function(into_cube(point.u + steps[back])) - point.value
    rises += np.einsum("ij,jk,ik->i", steps, point.information, steps) / 2
    return np.asarray(np.linalg.solve(steps, np.where(np.isinf(rises), 0, rises)), dtype=float)


def _pairs(point: Point, steps: Floats, one_sided: Mask) -> Floats:
    """The two further points of a second difference along each step."""
    return np.asarray(point.u + np.vstack([steps, np.where(one_sided[:, None], 2, -1) * steps]))


def _curvatures(rises: Floats, one_sided: Mask) -> Floats:
    """Minus the second differences, from the rises at `_pairs`."""
    first, second = rises.reshape(2, -1)
    with np.errstate(invalid="ignore"):
        return np.where(one_sided, 2 * first - second, -first - second)


def derivatives(function: Function, point: Point) -> tuple[Floats, Floats]:
    """The gradient and a new estimate of the information, from n(n + 3)/2 evaluations."""
    steps, one_sided = _steps(point, _HESSIAN_STEP)
    n, (i, j) = len(steps), np.triu_indices(len(steps), 1)
    points = np.concatenate([_pairs(point, steps, one_sided), point.u + steps[i] + steps[j]])
    rises = function(into_cube(points)) - point.value
    measured = np.diag(_curvatures(rises[: 2 * n], one_sided))
    with np.errstate(invalid="ignore"):
        measured[i, j] = measured[j, i] = rises[i] + rises[j] - rises[2 * n :]
        slopes = rises[:n] + np.diag(measured) / 2
    expected = steps @ point.information @ steps.T
    measured = np.where(np.isfinite(measured), measured, expected)
    # Far from a peak the function may curve upwards, and only the size of that gives a scale.
    root = np.linalg.cholesky(regularized(expected))
    ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, measured).T))
    factor = np.linalg.solve(steps, root @ axes) * np.sqrt(np.maximum(np.abs(ratios), _LEAST_RATIO))
    information = regularized(factor @ factor.T) + _LEAST_INFORMATION * np.eye(n)
    if not np.isfinite(slopes).all():
        return gradient(function, point), information
    return np.asarray(np.linalg.solve(steps, slopes), dtype=float), information


def is_smooth(function: Function, point: Point) -> bool:
    """Test that no kink, jump or impossible region is within a step of the point."""
    steps, one_sided = _steps(point, _HESSIAN_STEP)
    points = np.concatenate([_pairs(point, part * steps, one_sided) for part in (1, 0.5)])
    rises = function(into_cube(points)) - point.value
    if np.isinf(rises).any():
        return False
    whole, half = (np.abs(_curvatures(part, one_sided)) for part in rises.reshape(2, -1))
    return bool((4 * half < _KINK * np.maximum(whole, _HESSIAN_STEP**2 / 2)).all())
