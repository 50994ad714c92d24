"""The samples of an input on the axes of replicates and times, and the pools that they are."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.tables import limits


class SamplingDesign:
    """The place of each sample among replicates and times. One replicate gets no axis.

    A time occurs as often as any replicate has samples at it, since two pools are never added up.
    """

    def __init__(self, name: str, times: Floats, replicates: Sequence[str] | None) -> None:
        rows = {own: row for row, own in enumerate(dict.fromkeys(replicates or ()))}
        self.times, self.replicates, self.cells = times, None, len(times)
        if replicates is None or len(rows) == 1:
            return
        seen: Counter[tuple[float, str]] = Counter()
        keys = []
        for key in zip(times.tolist(), replicates, strict=True):
            keys.append((key[0], seen[key]))
            seen[key] += 1
        columns = {key: column for column, key in enumerate(sorted(set(keys)))}
        self.times, self.replicates = np.array([time for time, _ in columns]), list(rows)
        self.cells = len(rows) * len(columns)
        limits.require(name, self.cells, limits.MAX_SPARSE_SAMPLES, "replicates × times")
        self._rows, self._columns = [rows[own] for own in replicates], [columns[k] for k in keys]

    def arranged(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values whose last axis is the samples, by replicate and time. 0 is no sample."""
        if self.replicates is None:
            return values
        result = np.zeros((*values.shape[:-1], len(self.replicates), len(self.times)), values.dtype)
        result[..., self._rows, self._columns] = values
        return result


def for_each(option: str, value: Any, count: int, names: Sequence[str] | None) -> list[Any]:
    """An argument with a value for each of `count` samples: in order, or by their `names`."""
    said = f"{option}= (--{option.replace('_', '-')})"
    if names is not None and hasattr(value, "items"):
        by_name = dict(value.items())
        if absent := [name for name in names if name not in by_name]:
            raise ValueError(f"{said} has no value for the samples {check.shown(absent)}")
        return [by_name[name] for name in names]
    if np.ndim(value) != 1 or len(value) != count:
        raise ValueError(
            f"{said} must have one value for each of {count} samples, got {check.shown(value)}"
        )
    return list(value)
