"""Validation of a graph's states and edges, and of points on its simplex."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore._checks import Floats, Ints
from wfcore.models.base import States
from wfcore.models.labels import by_state

# The most by which proportions may miss a sum of 1. It admits those rounded to float32.
_SUM_TOLERANCE = 2e-7


def index_edges(
    name: str, pairs: Sequence[tuple[Hashable, Hashable]], states: Iterable[Hashable] | None
) -> tuple[States, Ints]:
    """The states in order, and each edge's two ends as indices into them."""
    if not pairs:
        raise ValueError(f"{name} is empty; give at least one")
    mentioned = dict.fromkeys(state for pair in pairs for state in pair)
    ordered = tuple(mentioned if states is None else bounded_states(states))
    index = {state: k for k, state in enumerate(ordered)}
    if len(index) < len(ordered):
        raise ValueError(f"states must not name a state twice, got {check.shown(ordered)}")
    for state in ordered:
        if state not in mentioned:
            raise ValueError(f"states has {state!r}, which none of the {name} touches")

    seen = set()
    for source, target in pairs:
        edge = f"{name}: {source!r} -> {target!r}"
        for state in (source, target):
            if state not in index:
                require_state(edge, state, ordered)
        if source == target:
            raise ValueError(f"{edge} is a self-loop; an edge joins two different states")
        if frozenset((source, target)) in seen:
            raise ValueError(f"{edge} is given twice; one edge carries both directions")
        seen.add(frozenset((source, target)))
    return ordered, np.array([(index[a], index[b]) for a, b in pairs], dtype=np.int64)


def bounded_states(states: Iterable[Hashable]) -> States:
    """The argument `states` as a tuple, of no more than the largest graph has."""
    return tuple(limits.bounded("states", states, 2 * limits.MAX_EDGES, "names"))


def require_state(name: str, state: Hashable, states: States) -> None:
    """Raise a ValueError that names the argument unless `state` is among `states`."""
    if state not in states:
        raise ValueError(f"{name} names the unknown state {state!r}; the states are {states}")


def on_simplex(x0: object, states: States, name: str = "x0") -> Floats:
    """Validated proportions that sum to 1, as (states,) or (paths, states).

    Where `x0` has labels, a state that is left out has the proportion 0.
    """
    values = check.within(name, by_state(name, x0, states))
    if values.ndim not in (1, 2) or values.shape[-1] != len(states) or values.size == 0:
        raise ValueError(
            f"{name} must have shape ({len(states)},) or (paths, {len(states)}), one proportion "
            f"for each state, got {values.shape}"
        )
    values = np.ascontiguousarray(values)
    total = values.sum(axis=-1)
    check.require(
        name, total, np.abs(total - 1) < _SUM_TOLERANCE, "on the simplex, with a sum of 1"
    )
    return np.asarray(values / total[..., None])
