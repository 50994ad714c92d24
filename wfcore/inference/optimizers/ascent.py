"""The climb from one point of the unit cube to a local maximum of a log-likelihood.

SciPy's SLSQP, a quasi-Newton method, runs in coordinates in which the information is the identity.
Its first step is then Newton's, and the bounds are linear constraints. The information is measured
again and the run repeated until neither changes. Where a kink, a jump or an impossible region
defeats the derivatives, SciPy's Nelder-Mead takes over in the same coordinates.
"""

from contextlib import suppress

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.optimizers.differences import (
    Function,
    Point,
    derivatives,
    gradient,
    into_cube,
    newton_step,
    value_at,
    whitening,
)

TOLERANCE = 0.001  # a climb ends when it expects to gain less, which is the size of small jumps
_SMALL_GAIN, _AS_PREDICTED = 0.05, 0.15  # such a step, so near its prediction, leaves 0.001 to gain
_FIRST_ERROR = 0.02  # the standard error that is assumed before any is measured, of the cube
_ROUNDS = 60  # of measuring the information, after which a climb is given up
_ITERATIONS = 4  # of SLSQP in a round, for each parameter and for two more
_BACKTRACKS = 8  # evaluations in a row without a gain, which end a round
_SHORTEST = 0.02  # in standard errors: a shorter step that gains nothing ends a round as well
_SIMILAR = 3  # two estimates of the information agree if no curvature differs by this factor
_STALLS = 3  # rounds without a gain, in which the information may settle
_UNEXPLAINED = 0.01  # a gain that is expected and not found shows that derivatives mislead
_SIMPLEX = 0.5  # the edge of Nelder-Mead's first simplex, in standard errors
_RESTARTS = 4  # of Nelder-Mead, whose simplex may collapse along a kink
_WORST = 1e30  # stands for minus the log of 0, since SciPy needs finite values


class UnfinishedError(Exception):
    """The end of a climb that was still gaining after all its rounds."""

    def __init__(self, point: Point) -> None:
        self.point = point


class _EndOfRoundError(Exception):
    """The way out of SLSQP, whose own tests know nothing of the errors of the differences."""


def unmeasured(u: Floats, value: float) -> Point:
    """A starting point, with a guess at the information."""
    return Point(u, value, np.eye(len(u)) / _FIRST_ERROR**2)


def approach(function: Function, point: Point) -> tuple[Point, bool]:
    """A short climb that trusts the point's information, and whether it reached a maximum."""
    return _quasi_newton(function, point, gradient(function, point), len(point.u) + 2)


def climb(function: Function, point: Point, nearby: bool = False) -> Point:
    """The local maximum above a point.

    If the maximum is `nearby`, the point's information is trusted until it fails.
    """
    if not point.u.size or np.isinf(point.value):
        return point
    if nearby:
        point, arrived = approach(function, point)
        if arrived:
            return point
    stalls = 0
    for _ in range(_ROUNDS):
        slope, information = derivatives(function, point)
        axes = whitening(point.information)
        ratios = np.linalg.eigvalsh(axes.T @ information @ axes)
        settled = ratios[0] > 1 / _SIMILAR and ratios[-1] < _SIMILAR
        before = point._replace(information=information)
        expected = newton_step(point.u, slope, information)[1]
        point, _ = _quasi_newton(function, before, slope, _ITERATIONS * (len(slope) + 2))
        if point.value - before.value < TOLERANCE:
            stalls += 1
            if settled or stalls >= _STALLS:
                return simplex(function, point) if expected > _UNEXPLAINED else point
    raise UnfinishedError(point)


def _quasi_newton(
    function: Function, start: Point, slope: Floats, iterations: int
) -> tuple[Point, bool]:
    """The best point of a run of SLSQP, and whether the gradient there promises no more."""
    from scipy.optimize import LinearConstraint, minimize

    axes, best, failures, arrived = whitening(start.information), start, 0, False

    def visit(u: Floats) -> Point:
        nonlocal best, failures
        point = Point(u, value_at(function, u), start.information)
        best, failures = (point, 0) if point.value > best.value else (best, failures + 1)
        return point

    def loss(z: Floats) -> float:
        if not z.any():
            return 0.0
        if not np.isfinite(z).all():
            raise _EndOfRoundError
        point = visit(into_cube(start.u + axes @ z))
        gap = point.u - best.u
        if failures > _BACKTRACKS or (failures and gap @ start.information @ gap < _SHORTEST**2):
            raise _EndOfRoundError
        return min(start.value - point.value, _WORST)

    def loss_gradient(z: Floats) -> Floats:
        nonlocal arrived, best, failures
        if failures:
            raise _EndOfRoundError
        here = gradient(function, best) if z.any() else slope
        target, gain = newton_step(best.u, here, start.information)
        if arrived := gain < TOLERANCE:
            if gain > TOLERANCE / 10 or ((target % 1 == 0) & (target != best.u)).any():
                visit(target)
            raise _EndOfRoundError
        if gain < _SMALL_GAIN and not z.any():
            found = visit(target).value - start.value
            if arrived := abs(found - gain) < _AS_PREDICTED * gain:
                raise _EndOfRoundError
            best, failures = start, 0  # SLSQP takes the same step, and goes on from there
        return -axes.T @ here

    lengths = np.linalg.norm(axes, axis=1)
    with suppress(_EndOfRoundError):
        minimize(
            loss,
            np.zeros(len(slope)),
            jac=loss_gradient,
            method="SLSQP",
            constraints=LinearConstraint(
                axes / lengths[:, None], -start.u / lengths, (1 - start.u) / lengths
            ),
            options={"maxiter": iterations, "ftol": TOLERANCE / 1000},
        )
    return best, arrived


def simplex(function: Function, point: Point) -> Point:
    """The local maximum near a point by Nelder-Mead, which needs no derivatives."""
    from scipy.optimize import minimize

    axes, best = whitening(point.information), point

    def loss(z: Floats, origin: Floats) -> float:
        nonlocal best
        u = into_cube(wanted := origin + axes @ z)
        if (value := value_at(function, u)) > best.value:
            best = Point(u, value, point.information)
        # Without a slope outside the cube, the simplex would wander there.
        outside = float(np.sqrt((wanted - u) @ point.information @ (wanted - u)))
        return min(point.value - value + outside, _WORST)

    n = len(point.u)
    for turn in range(_RESTARTS):
        before, corners = best, (-1) ** turn * _SIMPLEX * np.eye(n + 1, n, -1)
        minimize(
            loss,
            corners[0],
            args=(best.u,),
            method="Nelder-Mead",
            options={"initial_simplex": corners, "xatol": np.inf, "fatol": TOLERANCE / 2},
        )
        if turn and best.value - before.value < TOLERANCE:
            break
    return best
