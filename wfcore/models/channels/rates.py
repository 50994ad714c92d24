"""Evaluate a user's rate function on an array of voltages, with its limit wherever it is 0/0.

Rates such as x/(1 − exp(−x)) have a removable singularity. The function gives NaN there, and
beside it a ratio of two rounding errors. Such values are found by comparison with their nearest
neighbours, and replaced by cubic interpolation from a little further off. A jump, a kink or a pole
is left as it is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfcore._checks import Floats, Mask

Function = Callable[[Any], Any]

# Three points, unevenly spaced: rounding errors are a sawtooth, and often line up on even ones.
# The irrational and odd factors below serve the same end.
_STENCIL = np.array([-1, 0, np.sqrt(2)])
_CURVATURE = np.array([2 - np.sqrt(2), -1, np.sqrt(2) - 1])  # its weights: 0 on a straight line
_NEAR = 1e-9 * np.e * _STENCIL  # offsets too small for any rate to curve, whether in V or in mV
_SPANS = 1.2345 * 10.0 ** np.arange(-7, -1)  # spacings to interpolate over; the smoothest is used
_JITTER = 1e-12 * np.outer(np.log([2, 3, 5, 7, 11, 13]), _STENCIL + 2)  # stencils to one side
_NOISE = 1e-10  # the relative departure from a straight line that makes a value suspect
_SMOOTH = 1e-5  # the largest relative second and third differences to interpolate across


def evaluate(name: str, rate: Function, voltages: Floats) -> Floats:
    """Return the rate at each voltage, or raise if one is negative or not finite."""
    values = call(name, rate, voltages, "voltage")
    with np.errstate(all="ignore"):
        interpolated = _probe(rate, voltages, _NEAR[::2]) @ _CURVATURE[::2]
        suspect = ~np.isfinite(values) | (np.abs(interpolated - values) > _NOISE * np.abs(values))
        if suspect.any():
            values[suspect] = _limits(rate, voltages[suspect], values[suspect])
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        raise ValueError(
            f"{name} must be finite and at least 0, got {values[bad[0]]:g} "
            f"at voltage {voltages[bad[0]]:g}"
        )
    return values


def call(name: str, function: Function, points: Floats, variable: str) -> Floats:
    """Evaluate a user's function at each point. An error names the function and the point."""

    def at_one(point: float) -> float:
        try:
            return float(function(point))
        except ZeroDivisionError:
            return np.nan
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise ValueError(f"{name} fails at {variable} {point:g}: {error}") from error

    return _on_array(function, at_one, points)


def _on_array(function: Function, at_one: Callable[[float], float], points: Floats) -> Floats:
    """Call `function` on the whole array, or `at_one` on each point if that does not work."""
    with np.errstate(all="ignore"):
        try:
            answer: Any = np.ma.array(function(points.copy()), float, copy=True)
            values: Floats = answer.filled(np.nan)
        except Exception:  # a real failure recurs, and is reported, in the call on one point
            values = np.empty(0)
        if values.shape != points.shape:
            values = np.array([at_one(point) for point in points.tolist()])
    return np.asarray(values)


def _probe(rate: Function, voltages: Floats, offsets: Floats) -> Floats:
    """Return the rate at each offset from each voltage, or NaN where the function fails."""

    def at_one(point: float) -> float:
        try:
            return float(rate(point))
        except Exception:
            return np.nan

    points = np.add.outer(voltages, offsets)
    return _on_array(rate, at_one, points.ravel()).reshape(points.shape)


def _limits(rate: Function, voltages: Floats, values: Floats) -> Floats:
    """Return `values`, with the limit wherever cancellation spoils a rate that is smooth around."""
    around = _probe(rate, voltages, np.outer(_SPANS, [-2, -1, 1, 2]))
    far_left, left, right, far_right = np.moveaxis(around, -1, 0)
    second = far_left + far_right - left - right
    third = far_right - far_left - 2 * (right - left)
    size = np.abs(around).max(axis=-1) + np.finfo(float).tiny
    roughness = np.nan_to_num((np.abs(second) + np.abs(third)) / size, nan=np.inf)
    best = np.arange(len(voltages)), roughness.argmin(axis=1)
    limit = ((left + right) / 2 - second / 6)[best]  # the cubic through the four points
    cancelled = ~np.isfinite(values) | _erratic(rate, voltages, limit)
    return np.where((roughness[best] < _SMOOTH) & cancelled, limit, values)


def _erratic(rate: Function, voltages: Floats, size: Floats) -> Mask:
    """Test whether the rate is noisy at the finest scale, as a value set on purpose is not."""
    curvatures = np.abs(_probe(rate, voltages, np.vstack([-_JITTER, _JITTER])) @ _CURVATURE)
    # Noise shows in more than 4 of the 12 stencils; a single jump or kink does not.
    return np.asarray((curvatures > _NOISE / 10 * np.abs(size)[:, None]).sum(axis=1) > 4)
