"""Values that are given state by state, in any container.

A dict, a named tuple, a structured array, or a pandas, polars or xarray object is matched to the
states by its labels. Only a container without labels is read by position.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Value

States = tuple[Hashable, ...]
_BOOLEANS = (bool, np.bool_)  # equal to 0 and 1 as keys, so they need telling apart


def by_state(name: str, value: Any, states: States, missing: float = 0.0) -> Floats:
    """`value` as an array with the states on the last axis. A state left out is `missing`."""
    columns = labelled_columns(value, states)
    if columns is None:
        first = value[0] if isinstance(value, list | tuple) and value else None
        rows = labelled_columns(first, states) is not None
        return check.array(
            name, [by_state(name, r, states, missing) for r in value] if rows else value
        )
    values: list[Value] = [missing] * len(states)
    indices = indices_of(name, [label for label, _ in columns], states)
    for index, (label, column) in zip(indices, columns, strict=True):
        values[index] = check.parameter(f"{name}[{label!r}]", column)
    check.path_count(**{f"{name}[{s!r}]": part for s, part in zip(states, values, strict=True)})
    return np.stack(np.broadcast_arrays(*values), axis=-1)


def labelled_matrix(name: str, value: Any, states: States | None) -> tuple[Floats, States | None]:
    """A matrix over pairs of states with both axes in one order, and the states if known."""
    matrix = check.array(name, value)
    rows, columns = (_axis_labels(value) or [None, None])[:2] if matrix.ndim == 2 else (None, None)
    labels = rows or columns
    if labels is None or matrix.shape[0] != matrix.shape[1]:
        return matrix, states
    states = states or tuple(labels)
    if len(states) != len(labels):
        raise ValueError(f"states must name the {len(labels)} labels of {name}, got {states}")
    order = (np.argsort(indices_of(name, axis or labels, states)) for axis in (rows, columns))
    return matrix[np.ix_(*order)], states


def indices_of(name: str, labels: Sequence[Hashable], states: States) -> list[int]:
    """The index of each label among the states.

    A label may also be a state's name as text, which is how it comes back from a file.
    """
    known = {str(state): k for k, state in enumerate(states)} | {s: k for k, s in enumerate(states)}
    # Unless a state is a boolean, refuse booleans: a mask would otherwise name states 0 and 1.
    booleans = any(isinstance(state, _BOOLEANS) for state in states)
    for label in labels:
        valid = type(label).__hash__ is not None and (booleans or not isinstance(label, _BOOLEANS))
        if not valid or label not in known:
            raise ValueError(
                f"{name} names the unknown state {label!r}; the states are {check.shown(states)}"
            )
    indices = [known[label] for label in labels]
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} must not name a state twice, got {check.shown(list(labels))}")
    return indices


def labelled_columns(value: Any, states: States) -> list[tuple[Hashable, Any]] | None:
    """The (label, values) pairs of a container, or None if it is to be read by position."""
    if isinstance(value, Mapping):
        return list(value.items())
    if fields := getattr(getattr(value, "dtype", None), "names", None):
        return [(field, value[field]) for field in fields]
    if hasattr(value, "_asdict"):
        return list(value._asdict().items())
    axes = _axis_labels(value)
    if axes and axes[-1] is None and set(states) == set(range(np.shape(value)[-1])):
        axes[-1] = list(range(len(states)))  # the default index names these states
    known = {*states, *map(str, states)}
    state_axes = [k for k, labels in enumerate(axes) if labels and known.issuperset(labels)]
    # Labels that are not the states' are an error on the last axis, and on another name the paths.
    if not axes or (
        axes[-1] is None and not (state_axes and len(axes[state_axes[-1]] or ()) == len(states))
    ):
        return None
    axis = state_axes[-1] if state_axes else -1
    return list(zip(axes[axis] or (), np.moveaxis(np.asarray(value), axis, 0), strict=True))


def _axis_labels(value: Any) -> list[list[Hashable] | None]:
    """The labels along each axis of a pandas, polars or xarray object; None for 0, 1, 2, …"""
    axes: list[list[Hashable]]
    if hasattr(value, "dims") and hasattr(value, "coords"):
        axes = [value.coords[d].values.tolist() if d in value.coords else [] for d in value.dims]
    elif hasattr(value, "axes"):
        axes = [axis.tolist() for axis in value.axes]
    else:
        axes = [[], list(value.columns)] if hasattr(value, "columns") else []
    return [None if axis == list(range(len(axis))) else axis for axis in axes]
