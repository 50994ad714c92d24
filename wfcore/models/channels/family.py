"""Channels under one protocol for each path, as in a family of voltage steps.

A family holds an ordinary clamped channel for each distinct protocol, and leaves all work to those.
The engine runs the paths of each as a group (`wfcore.engine.groups`).
"""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Mask, Value
from wfcore._limits import require_memory
from wfcore.models.base import Model, Rates, Start, States
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.channels.clamped_rates import ClampedRates
from wfcore.models.graph import MultiState
from wfcore.models.topology import on_simplex

_TAKE_A_MEMBER = "the model has a protocol for each path; take one of its members"


class ClampedFamily(ClampedChannel):
    """A population of channels under one protocol for each path, as `Channel.clamp` returns it.

    Its `steady_state`, `occupancy` and `open_probability` have a first axis of paths. What belongs
    to one protocol, such as `rates_over`, is found on its `members`.

    Parameters
    ----------
    distinct : sequence of ClampedChannel
        The same channels under each distinct protocol.
    index : (paths,) int array
        The index of each path's protocol.
    """

    _fields = ("_distinct", "_index")
    _distinct: tuple[ClampedChannel, ...]
    _index: Ints

    def __init__(self, distinct: Sequence[ClampedChannel], index: Ints) -> None:
        shared = ("states", "count", "conducting", "conductances", "edge_ends")
        precision = max(member.precision for member in distinct)
        breaks = np.unique(np.concatenate([member.breaks for member in distinct]))
        repeated = _times.same(breaks, np.append(-1, breaks[:-1]), precision)
        self._set(
            **{name: getattr(distinct[0], name) for name in shared},
            paths=len(index),
            duration=max((m.duration for m in distinct if m.duration), default=None),
            precision=precision,
            breaks=breaks[~repeated],
            _distinct=tuple(distinct),
            _index=index,
        )

    def __repr__(self) -> str:
        return f"<{self.count} channels with states {self.states} under {self.paths} protocols>"

    @cached_property
    def members(self) -> tuple[ClampedChannel, ...]:
        """The model of each path. Paths with equal protocols have the same object."""
        return tuple(self._distinct[k] for k in self._index)

    def _groups(self) -> Iterator[tuple[ClampedChannel, Ints]]:
        order = np.argsort(self._index, kind="stable")
        rows = np.split(order, np.bincount(self._index).cumsum()[:-1])
        return zip(self._distinct, rows, strict=True)

    @property
    def _rates(self) -> ClampedRates:
        raise ValueError(_TAKE_A_MEMBER)

    @property
    def constant_epochs(self) -> Mask:
        """Whether the rates of all paths are constant in each epoch."""
        starts = np.append(0, self.breaks)
        return np.asarray(
            np.all([m.constant_epochs[m.epoch_at(starts)] for m in self._distinct], axis=0)
        )

    def steady_state(self) -> Floats:
        return np.array([member.steady_state() for member in self._distinct])[self._index]

    def occupancy(self, t: ArrayLike, x0: Start | None = None) -> Floats:
        return self._by_path(ClampedChannel.occupancy, t, x0, self.states)

    def open_probability(self, t: ArrayLike, x0: Start | None = None) -> Floats:
        return self._by_path(ClampedChannel.open_probability, t, x0)

    def _by_path(
        self, method: Callable[..., Floats], t: ArrayLike, x0: Start | None, *states: States
    ) -> Floats:
        """Call a method of the members, whose result has the axes of `t` and of any `states`."""
        start = None if x0 is None else self._checked_x0(x0)
        shape = (len(self._index), *check.array("t", t).shape, *map(len, states))
        what = f"the result for {self.paths:,} paths"
        require_memory(8 * math.prod(shape), what, "give fewer times, or take one of the members")
        result = np.empty(shape)
        for member, rows in self._groups():
            result[rows] = method(member, t, start if start is None else _rows_of(start, rows))
        return result

    def _checked_x0(self, x0: Start) -> Floats:
        start = on_simplex(x0, self.states)
        check.common_length({"x0": len(start) if start.ndim > 1 else None, "clamp": self.paths})
        return start

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        if x0 is None:
            return ClampedFamily(self._independent_members(), self._index), None
        start = self._checked_x0(x0)
        started = [member._started_at(_rows_of(start, rows)) for member, rows in self._groups()]
        return ClampedFamily(started, self._index), start

    def _independent_members(self) -> list[ClampedChannel]:
        """Return the members, each with a stream of random starts for its own distribution.

        Neighbouring paths draw their starts in turn from one generator. Members that start alike
        take their turns alike, but any others could reuse each other's random numbers.
        """
        streams: dict[bytes, int] = {}
        members = [copy.copy(member) for member in self._distinct]
        for member in members:
            member._set(_stream=streams.setdefault(member.steady_state().tobytes(), len(streams)))
        return members

    def until(self, t_end: float, start: Floats | None) -> Model:
        for member in self._distinct:
            member.until(t_end, start)
        return self

    def for_paths(self, rows: slice | Ints) -> Any:
        used, index = np.unique(self._index[rows], return_inverse=True)
        members = [self._distinct[k] for k in used]
        return members[0] if len(members) == 1 else ClampedFamily(members, index)

    def largest_rate(self, times: Floats) -> Value:
        rates = (member.largest_rate(times) for member in self._distinct)
        return np.asarray(reduce(np.maximum, rates))

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        if x.ndim < 3:
            raise ValueError(
                "the paths have different protocols, so their mean has no one voltage; summarize "
                "each of the model's members"
            )
        known = self._distinct[0].observables(t, x, states)
        each = [member._input_values(t) for member in self._distinct]
        return known | {n: np.array([own[n] for own in each])[self._index] for n in each[0]}

    def at(self, t: float) -> MultiState:
        raise ValueError(_TAKE_A_MEMBER)

    def edge_rates(self, times: Floats) -> Rates:
        each = zip(*(member.edge_rates(times)[:3] for member in self._distinct), strict=True)
        return Rates(*(np.concatenate(rates, axis=-1)[..., self._index] for rates in each))

    def starts_differ(self, start: Floats) -> bool:
        return any(m.starts_differ(_rows_of(start, rows)) for m, rows in self._groups())


def _rows_of(start: Floats, rows: Ints) -> Floats:
    """Return the starts of some paths, or the one start of all."""
    return start if start.ndim == 1 else start[rows]
