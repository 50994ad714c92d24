"""Evaluate a user's rate function on an array of voltages, with its limit wherever it is 0/0.

Rates such as x/(1 − exp(−x)) have a removable singularity. The function gives NaN there, and
beside it a ratio of two rounding errors. Such values are found by comparison with their nearest
neighbours, and replaced by cubic interpolation from a little further off. A jump, a kink or a pole
is left as it is.

No distance has a unit. Around a voltage they are fractions of that voltage. Zero has no size of its
own, so there they are searched for, from the smallest upwards.

A rate of several inputs is treated in the same way along each of them, with the others held.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
_OUTWARDS = np.array([1e3, 2e3])  # multiples of a value, to look at a rate beyond its rounding
_FLAT = 1e-2  # a rate that changes by less between those is close to its limit at zero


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
    return _checked_values(name, values, {"voltage": voltages})


def evaluate_jointly(name: str, rate: Callable[..., Any], inputs: Mapping[str, Floats]) -> Floats:
    """Return a rate of several inputs, which are arrays of one length, as `evaluate` does."""

    def at_one(*point: float) -> float:
        try:
            return float(rate(*point))
        except ZeroDivisionError:
            return np.nan
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            where = _point(dict(zip(inputs, point, strict=True)))
            raise ValueError(f"{name} fails at {where}: {error}") from error

    columns = list(inputs.values())
    values = _on_array(rate, at_one, *columns)
    with np.errstate(all="ignore"):
        for index in range(len(columns) if values.size else 0):
            _mend_along(rate, columns, index, values)
    return _checked_values(name, values, inputs)


def _mend_along(
    rate: Callable[..., Any], columns: list[Floats], index: int, values: Floats
) -> None:
    """Overwrite the `values` that a 0/0 in one of the inputs spoils."""

    def along(rows: Mask | slice) -> Function:
        return partial(_probe_one_input, rate, [column[rows] for column in columns], index)

    points, everywhere = columns[index], along(slice(None))
    interpolated = _probe_around(everywhere, points, _NEAR[::2]) @ _CURVATURE[::2]
    suspect = ~np.isfinite(values) | (np.abs(interpolated - values) > _NOISE * np.abs(values))
    at_zero = everywhere(np.zeros_like(points))
    if not np.isfinite(at_zero).all():
        near, far = _probe_around(everywhere, points, _OUTWARDS - 1).T
        close = (points == 0) | (values == 0) | suspect | (np.abs(far - near) <= _FLAT * near)
        # The search around zero takes one set of the other inputs at a time.
        sets: dict[tuple[float, ...], list[int]] = defaultdict(list)
        rows = np.flatnonzero(close & ~np.isfinite(at_zero))
        others = np.delete([column[rows] for column in columns], index, axis=0).T
        for row, held in zip(rows.tolist(), others.tolist(), strict=True):
            sets[tuple(held)].append(row)
        for some in sets.values():
            own = values[some]
            function = along(slice(some[0], some[0] + 1))
            suspect[some] &= ~_mend_near_zero(function, points[some], own, np.nan)
            values[some] = own
    if suspect.any():
        values[suspect] = _limits(along(suspect), points[suspect], values[suspect])


def _probe_one_input(
    rate: Callable[..., Any], columns: Sequence[Floats], index: int, points: Floats
) -> Floats:
    """Return the rate with one input at `points`, as many in turn for each row of the others."""
    repeated = [column.repeat(len(points) // len(column)) for column in columns]
    return _probe(rate, *repeated[:index], points, *repeated[index + 1 :])


def _checked_values(name: str, values: Floats, inputs: Mapping[str, Floats]) -> Floats:
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if bad.size:
        where = _point({label: column[bad[0]] for label, column in inputs.items()})
        raise ValueError(f"{name} must be finite and at least 0, got {values[bad[0]]:g} at {where}")
    return values


def _point(values: Mapping[str, float]) -> str:
    return " and ".join(f"{name} {value:g}" for name, value in values.items())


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


def _on_array(
    function: Callable[..., Any], at_one: Callable[..., float], *columns: Floats
) -> Floats:
    """Call `function` on whole arrays, or `at_one` on each point if that does not work."""
    with np.errstate(all="ignore"):
        try:
            answer: Any = function(*(column.copy() for column in columns))
            if type(answer) is not np.ndarray:  # it may be masked; the conversion is slow
                answer = np.ma.array(answer, float).filled(np.nan)
            values: Floats = np.array(answer, float)
        except Exception:  # a real failure recurs, and is reported, in the call on one point
            values = np.empty(0)
        if values.shape != columns[0].shape:
            values = np.array(list(map(at_one, *(column.tolist() for column in columns))))
    return np.asarray(values)


def _probe(rate: Callable[..., Any], *columns: Floats) -> Floats:
    """Return the rate at each point, or NaN where the function fails."""

    def at_one(*point: float) -> float:
        try:
            return float(rate(*point))
        except Exception:
            return np.nan

    return _on_array(rate, at_one, *map(np.ravel, columns)).reshape(columns[0].shape)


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
