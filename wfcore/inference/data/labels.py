"""Checks of the names, whole numbers and pandas labels that come with data."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Ints


def checked_names(name: str, values: Iterable[Any] | None, count: int) -> tuple[str, ...] | None:
    """One name for each of `count` loci, as text."""
    if values is None:
        return None
    if not isinstance(values, Iterable) or isinstance(values, set | frozenset):
        raise TypeError(f"{name} must be a list of names, got {check.shown(values)}")
    names = (values,) if isinstance(values, str) else tuple(map(str, values))
    if len(names) != count:
        raise ValueError(f"{name} must be one name for each of {count} loci, got {len(names)}")
    return names


def whole_numbers(name: str, value: object) -> Ints:
    """A copy of an array, as integers of at least 0."""
    if type(value) is np.ndarray and value.dtype.kind == "i":
        values: Any = value  # a genome's counts need no detour through floats
    else:
        values = check.array(name, value)
        check.require(name, values, (values == np.rint(values)) & (values < 2**53), "whole numbers")
    check.require(name, values, values >= 0, "at least 0")
    return np.array(values, dtype=np.int64)


def require_one_order(counts: object, sizes: object, times: object, **by_locus: object) -> None:
    """Refuse pandas objects whose labels disagree, since values are paired by position."""
    axes = getattr(counts, "axes", [])
    for name, value in {"sizes": sizes, "times": times, **by_locus}.items():
        common = axes[:-1] if name in by_locus else axes
        for own, wanted in zip(getattr(value, "axes", [])[::-1], common[::-1], strict=False):
            refuse_shuffled(name, own, "counts", wanted)


def refuse_shuffled(name: str, labels: Iterable[Any], other: str, wanted: Iterable[Any]) -> None:
    """Refuse labels that are the `wanted` ones in another order."""
    labels, wanted = list(labels), list(wanted)
    if labels != wanted and len(labels) == len(wanted) and set(labels) == set(wanted):
        raise ValueError(
            f"{name} has the labels of {other} in another order, {check.shown(labels)}: reindex "
            "it, or give its .to_numpy() to go by position"
        )
