"""Arrays over paths, times and states as an xarray Dataset."""

import zlib
from collections.abc import Hashable
from dataclasses import fields, is_dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore import _checks as check

Labelled = dict[str, tuple[tuple[str, ...], NDArray[Any]]]  # by name: the dimensions, the values


def dataset(arrays: Labelled, states: tuple[Hashable, ...] | None, info: dict[str, Any]) -> Any:
    """Build the Dataset of a run. An array that is the same for all paths becomes a coordinate."""
    variables = {name: entry for name, entry in arrays.items() if "path" in entry[0]}
    coords: dict[str, Any] = {"path": np.arange(len(arrays["x"][1]))}
    coords |= {name: entry for name, entry in arrays.items() if name not in variables}
    if states:
        uniform = {type(name) for name in states} in ({int}, {str})
        coords["state"] = list(states if uniform else map(str, states))
    return check.optional("xarray", "xarray").Dataset(variables, coords, _attributes(info))


def _attributes(info: dict[str, Any]) -> dict[str, str]:
    """Return `info` as text, since netCDF can store neither objects nor a 128-bit seed.

    Text that leaves something out ends in a checksum, so that different runs never look the same.
    """

    def text(value: Any) -> str:
        with np.printoptions(threshold=16, floatmode="unique"):
            shown = str(value)
        if "..." in shown or shown.startswith("<"):
            shown += f" (checksum {_checksum(value):08x})"
        return shown

    return {name: text(value) for name, value in info.items()}


def _checksum(value: Any, total: int = 0) -> int:
    """Return the CRC-32 of a value and of all its parts, continued from `total`."""
    if isinstance(value, np.ndarray):
        return zlib.crc32(value.tobytes(), total)
    parts = value if isinstance(value, list | tuple) else None
    if parts is None and hasattr(value, "_fields"):
        parts = [getattr(value, name) for name in value._fields]
    if parts is None and is_dataclass(value):
        parts = [getattr(value, field.name) for field in fields(value)]
    if parts is None:
        return zlib.crc32(repr(value).encode(), total)
    return reduce(lambda so_far, part: _checksum(part, so_far), parts, total)
