"""Argument validation, and the array types that the package is annotated with.

Each check takes the argument's name first and returns the converted value. Each error names the
argument, its value and what is required. The lines marked "fast path" skip NumPy for a valid
Python number, which matters in short runs.
"""

import math
import reprlib
import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from inspect import signature
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore._limits import require_memory

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Value = float | Floats

_LARGEST = sys.float_info.max  # the largest number that an argument may be
ROUNDING = 1e-12  # the largest difference that is put down to floating-point rounding


def shown(value: object) -> str:
    """A short form of a value, for a message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.generic) else value)


def require(name: str, values: Value, good: Any, wanted: str) -> None:
    """Raise a ValueError for the first of `values` at which `good` is false."""
    if good is True or np.all(good):
        return
    index = np.unravel_index(np.argmin(good), np.shape(good))
    where = f" at index {', '.join(map(str, index))}" if index else ""
    value = np.broadcast_to(values, np.shape(good))[index]
    raise ValueError(f"{name} must be {wanted}, got {shown(value)}{where}")


def unmasked(name: str, value: object) -> None:
    """Refuse masked values, since NumPy's conversions drop the mask and keep the data under it."""
    masks = sys.modules.get("numpy.ma")  # nothing is masked before that is imported
    if masks is None:
        return
    if isinstance(value, list | tuple):
        if any(issubclass(kind, np.ndarray | list | tuple) for kind in set(map(type, value))):
            for item in value:
                unmasked(name, item)
    elif isinstance(value, masks.MaskedArray) and masks.is_masked(value):
        raise ValueError(
            f"{name} must have no masked values, got {masks.count_masked(value)}; fill them in "
            "or leave them out"
        )


def array(name: str, value: object, *, infinite: bool = False) -> Floats:
    """`value` as a float64 array without NaN, which may share memory with `value`."""
    unmasked(name, value)
    if isinstance(value, range):  # NumPy makes a Python integer of each item first
        items = (value.stop - value.start) // value.step
        require_memory(48 * items, f"{name}={value}", "give fewer values")
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "fiuO" or value is None:
            raise TypeError
        values = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a number or an array of them, got {shown(value)}"
        ) from None
    except OverflowError:
        raise ValueError(f"{name} must be at most {_LARGEST:.3g} in size") from None
    if infinite:
        require(name, values, ~np.isnan(values), "a number")
    elif values.size and not (math.isfinite(values.min()) and math.isfinite(values.max())):
        require(name, values, np.isfinite(values), "finite")
    return values


def number(name: str, value: object, *, least: float = -math.inf, infinite: bool = False) -> float:
    """One real number of at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        unmasked(name, value)
        value = value.item()
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise TypeError(f"{name} must be a number, got {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError(f"{name} must be at most {_LARGEST:.3g} in size") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, got {result}")
    if result < least:
        raise ValueError(f"{name} must be at least {least:g}, got {shown(value)}")
    return result


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """One real number greater than 0."""
    if type(value) is float and 0 < value < math.inf:  # fast path
        return value
    result = number(name, value, infinite=infinite)
    require(name, result, result > 0, "positive")
    return result


def whole(name: str, value: object, *, least: int = 1, most: float = _LARGEST) -> int:
    """An integer from `least` to `most`. A whole float such as 1e5 is accepted."""
    if type(value) is int and least <= value <= most:  # fast path
        return value
    result = number(name, value, least=least)
    require(name, result, result.is_integer(), "a whole number")
    if result > most:
        raise ValueError(f"{name} must be at most the limit of {most:,}, got {shown(value)}")
    return int(result)


def parameter(name: str, value: object, *, least: float = -math.inf) -> Value:
    """A model parameter: one number, or a read-only array with one for each path."""
    if isinstance(value, Real):
        return number(name, value, least=least)
    values = array(name, value)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} must be a number or one per path, got shape {values.shape}")
    require(name, values, values >= least, f"at least {least:g}")
    return float(values) if values.ndim == 0 else read_only(values)


def read_only(values: Floats) -> Floats:
    """A copy of an array that cannot be written to."""
    copy = values.copy()
    copy.flags.writeable = False
    return copy


def within(name: str, value: object, low: float = 0.0, high: float = 1.0) -> Floats:
    """An array of values in [low, high]. An excess of at most `ROUNDING` is clipped."""
    if type(value) is float and low < value < high:  # fast path
        return np.array(value)
    values = array(name, value)
    if values.size and (values.min() < low or values.max() > high):
        good = (values >= low - ROUNDING) & (values <= high + ROUNDING)
        require(name, values, good, f"in [{low:g}, {high:g}]")
        return np.asarray(np.clip(values, low, high))
    return values


def times(name: str, value: object, *, strictly: bool) -> Floats:
    """A read-only array of non-negative times in increasing order."""
    values = np.atleast_1d(array(name, value))
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"{name} must be a list of one or more times, got shape {values.shape}")
    require(name, values, values >= 0, "at least 0")
    backwards = np.flatnonzero(np.diff(values) <= 0 if strictly else np.diff(values) < 0)
    if backwards.size:
        k = backwards[0]
        raise ValueError(
            f"{name} must be sorted in increasing order, but time {shown(values[k + 1])} "
            f"(index {k + 1}) follows {shown(values[k])}"
        )
    return read_only(values)


def common_length(lengths: Mapping[str, int | None]) -> int | None:
    """The number of paths that all the named arguments agree on, if any of them sets one."""
    given = set(lengths.values()) - {None}
    if len(given) > 1:
        listed = ", ".join(f"{length} from {name}" for name, length in lengths.items() if length)
        raise ValueError(f"the numbers of paths must agree, got {listed}")
    return given.pop() if given else None


def path_count(**parameters: Value) -> int | None:
    """The number of paths that the array parameters set."""
    return common_length({k: len(v) for k, v in parameters.items() if isinstance(v, np.ndarray)})


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    """One of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {shown(value)}")
    return value


def function(name: str, value: Any, *parameters: str) -> None:
    """Raise a TypeError unless `value` can be called with these positional parameters."""
    try:
        with suppress(ValueError):  # a built-in may have no signature
            signature(value).bind(*parameters)
    except TypeError:
        raise TypeError(
            f"{name} must be a function of ({', '.join(parameters)}), got {shown(value)}"
        ) from None


def optional(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that says how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"this needs {package}: run `pip install {package}`, or install wfcore's "
            f"{extra!r} extra"
        ) from error
