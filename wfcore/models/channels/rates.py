"""Evaluate a user's rate function on an array of voltages, with its limit wherever it is 0/0.

Rates such as x/(1 − exp(−x)) have a removable singularity. The function gives NaN there, and
beside it a ratio of two rounding errors. Such values are found by comparison with their nearest
neighbours, and replaced by cubic interpolation from a little further off. A jump, a kink or a pole
is left as it is.

No distance has a unit. Around a voltage they are fractions of that voltage. Zero has no size of its
own, so there they are searched for, from the smallest upwards.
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
# The next three are fractions of the voltage.
_NEAR = 1e-9 * np.e * _STENCIL  # offsets too small for any rate to curve
_SPANS = 1.2345 * 10.0 ** np.arange(-9, 0)  # spacings to interpolate over; the smoothest is used
_JITTER = 1e-11 * np.outer(np.log([2, 3, 5, 7, 11, 13]), _STENCIL + 2)  # stencils to one side
_ZERO = np.array([0, 1e-200])  # a rate that is the same at both is not 0/0 at zero
_DECADES = 1.2345 * 10.0 ** np.arange(-30, 31)  # spacings to search around zero, for any unit
_NODES = np.array([-np.sqrt(5), -1, np.cbrt(2), np.e])  # of an interpolating cubic, in spacings
_CUBIC = np.linalg.inv(np.vander(_NODES)).T  # from values there to coefficients, highest first
_NOISE = 1e-10  # the relative departure from a straight line that makes a value suspect
_SMOOTH = 1e-5  # the largest relative quadratic and cubic terms to interpolate across


def evaluate(name: str, rate: Function, voltages: Floats) -> Floats:
    """Return the rate at each voltage, or raise if one is negative or not finite."""
    values = call(name, rate, voltages, "voltage")
    with np.errstate(all="ignore"):
        interpolated = _CURVATURE[::2] @ _probe(rate, (1 + _NEAR[::2, None]) * voltages)
        suspect = ~np.isfinite(values) | (np.abs(interpolated - values) > _NOISE * np.abs(values))
        at_zero, beside = _probe(rate, _ZERO).tolist()
        if (
            at_zero != beside
            and not abs(at_zero - beside) < _NOISE * values.max(initial=0) < np.inf
        ):
            suspect &= ~_mend_near_zero(rate, voltages, values, at_zero)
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
            answer: Any = function(points.copy())
            if type(answer) is not np.ndarray:  # it may be masked; the conversion is slow
                answer = np.ma.array(answer, float).filled(np.nan)
            values: Floats = np.array(answer, float)
        except Exception:  # a real failure recurs, and is reported, in the call on one point
            values = np.empty(0)
        if values.shape != points.shape:
            values = np.array([at_one(point) for point in points.tolist()])
    return np.asarray(values)


def _probe(rate: Function, points: Floats) -> Floats:
    """Return the rate at each point, or NaN where the function fails."""

    def at_one(point: float) -> float:
        try:
            return float(rate(point))
        except Exception:
            return np.nan

    return _on_array(rate, at_one, points.ravel()).reshape(points.shape)


def _probe_around(rate: Function, voltages: Floats, offsets: Floats) -> Floats:
    """Return the rate at each relative offset from each voltage, or NaN where it fails."""
    return _probe(rate, np.multiply.outer(voltages, 1 + offsets))


def _limits(rate: Function, voltages: Floats, values: Floats) -> Floats:
    """Return `values`, with the limit wherever cancellation spoils a rate that is smooth around."""
    around = _probe_around(rate, voltages, np.outer(_SPANS, _NODES))
    cubics = around @ _CUBIC
    size = np.abs(around).max(axis=-1) + np.finfo(float).tiny
    roughness = np.nan_to_num(np.abs(cubics[..., :2]).sum(axis=-1) / size, nan=np.inf)
    best = np.arange(len(voltages)), roughness.argmin(axis=1)
    limit = cubics[best][:, -1]
    cancelled = ~np.isfinite(values) | _erratic(rate, voltages, limit)
    return np.where((roughness[best] < _SMOOTH) & cancelled, limit, values)


def _erratic(rate: Function, voltages: Floats, size: Floats) -> Mask:
    """Test whether the rate is noisy at the finest scale, as a value set on purpose is not."""
    curvatures = np.abs(_probe_around(rate, voltages, np.vstack([-_JITTER, _JITTER])) @ _CURVATURE)
    # Noise shows in more than 4 of the 12 stencils; a single jump or kink does not.
    return np.asarray((curvatures > _NOISE / 10 * np.abs(size)[:, None]).sum(axis=1) > 4)


def _mend_near_zero(rate: Function, voltages: Floats, values: Floats, at_zero: float) -> Mask:
    """Overwrite the `values` that a 0/0 at zero spoils, and return which they are."""
    around = _probe(rate, np.outer(_DECADES, _NODES))
    size = np.fmax.reduce(np.abs(around), axis=1)
    cubics = around @ _CUBIC
    roughness = np.abs(cubics[:, :2]).sum(axis=1) / size
    smooth = roughness < _SMOOTH
    first = int(smooth.argmax())
    # A rate that saturates is smooth from afar too. So only noise may lie within the first spacing
    # that is smooth, and the spacings beyond the next rough one do not count.
    if smooth[first] and (
        _noisy(rate, _DECADES[first - 1], roughness[first - 1] * size[first - 1])
        if first
        else not np.isfinite(at_zero)
    ):
        best = first + int(roughness[first:][np.logical_and.accumulate(smooth[first:])].argmin())
        near = np.abs(voltages) < _DECADES[best]
        values[near] = np.polyval(cubics[best], voltages[near] / _DECADES[best])
        return np.asarray(near)
    # A rate that vanishes as a power, as 1/(1 + (K/c)⁴) does, is never smooth beside its own size.
    vanishes = (voltages == 0) & (0 < size[0] < size[1] / 2 < size[2] / 4)
    if np.fmax.reduce(size) == 0:  # a rate with a factor of 0, such as that of an absent drug
        vanishes = np.abs(voltages) < _DECADES[np.isfinite(around).all(axis=1).argmax()]
    mended = vanishes & np.isnan(values)
    values[mended] = 0
    return np.asarray(mended)


def _noisy(rate: Function, spacing: float, roughness: float) -> bool:
    """Test whether the roughness at a spacing from zero shows a thousand times finer as well."""
    points = spacing * np.outer(_NODES, 1 + 1e8 * _JITTER).reshape(-1, len(_STENCIL))
    return bool((np.abs(_probe(rate, points) @ _CURVATURE) > roughness / 100).sum() > 4)
