"""Checks of the names, whole numbers and pandas labels that come with data."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore import _checks as check


def checked_names(name: str, values: Iterable[Any] | None, count: int) -> tuple[str, ...] | None:
    """One name for each of `count` loci, as text."""
    names = None if values is None else as_names(name, values)
    if names is not None and len(names) != count:
        raise ValueError(f"{name} must be one name for each of {count} loci, got {len(names)}")
    return names


def checked_replicates(replicates: Iterable[Any] | None) -> tuple[str, ...] | None:
    """The distinct names of the replicates, as text."""
    names = None if replicates is None else as_names("replicates", replicates)
    if names is not None and not 0 < len(names) == len(set(names)):
        raise ValueError(f"replicates must name each population once, got {check.shown(names)}")
    return names


def as_names(name: str, values: Iterable[Any]) -> tuple[str, ...]:
    """Names in order, as text."""
    if not isinstance(values, Iterable) or isinstance(values, set | frozenset):
        raise TypeError(f"{name} must be a list of names, got {check.shown(values)}")
    return (values,) if isinstance(values, str) else tuple(map(str, values))


def whole_numbers(name: str, value: object) -> NDArray[Any]:
    """A copy of an array of whole numbers from 0 on, in the narrowest signed type."""
    if type(value) is np.ndarray and value.dtype.kind in "iu" and value.dtype != np.uint64:
        values: Any = value  # a genome's counts need no detour through floats
    else:
        values = check.array(name, value)
        check.require(name, values, values == np.rint(values), "whole numbers")
        check.require(name, values, values < 2**53, "below 2⁵³, the limit of whole numbers")
    if values.min(initial=0) < 0:
        check.require(name, values, values >= 0, "at least 0")
    return np.array(values, np.min_scalar_type(-1 - int(values.max(initial=0))), order="C")


def require_one_order(
    counts: object, by_time: Mapping[str, object], by_locus: Mapping[str, object]
) -> None:
    """Refuse pandas objects whose labels disagree, since values are paired by position."""
    axes = getattr(counts, "axes", [])
    for name, value in {**by_time, **by_locus}.items():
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
