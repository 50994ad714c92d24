"""The current that is injected into a membrane."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _kernels, _times
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.models.channels.limits import MAX_CURRENTS, MAX_TIMES, count_values, require_at_most


class Injection(Frozen):
    """An injected current: a step function of time, the same for all paths or one for each.

    Attributes
    ----------
    breaks : array
        The times after 0 at which the current changes.
    levels : (1 or paths, breaks + 1) array
        The current before the first break, and after each.
    end : float
        The last time that was given.
    """

    _fields = ("breaks", "levels", "paths", "end")
    breaks: Floats
    levels: Floats
    paths: int | None
    end: float
    precision: float

    def __init__(self, current: ArrayLike, times: ArrayLike | None = None) -> None:
        if callable(current):
            raise TypeError("current must be numbers, not a function; use inject(f(times), times)")
        remedy = "keep fewer samples, or run the current in parts"
        require_at_most("the number of times", count_values(times), MAX_TIMES, remedy)
        require_at_most(
            "the number of values in current", count_values(current), MAX_CURRENTS, remedy
        )
        values = check.array("current", current)
        if times is None:
            _refuse_trace(current)
            if values.ndim > 1 or values.size == 0:
                raise ValueError(
                    f"current must be a number or one per path, got shape {values.shape}; "
                    "a current that changes needs times"
                )
            starts, values = np.zeros(1), values[..., None]
        else:
            starts, values = check.times("times", times, strictly=True), np.atleast_1d(values)
            if values.ndim > 2 or values.shape[-1] != len(starts) or values.size == 0:
                raise ValueError(
                    f"current must have a value for each of the times, in shape ({len(starts)},) "
                    f"or (paths, {len(starts)}), got {values.shape}"
                )
        levels = np.atleast_2d(values)
        if starts[0] > 0:
            starts, levels = np.append(0, starts), np.pad(levels, [(0, 0), (1, 0)])
        # A sample that repeats the last one need not end a step.
        changes = np.append(True, (levels[:, 1:] != levels[:, :-1]).any(axis=0))
        end, starts, levels = float(starts[-1]), starts[changes], levels.compress(changes, axis=1)
        starts.flags.writeable = levels.flags.writeable = False
        self._set(
            breaks=starts[1:],
            levels=levels,
            paths=len(values) if values.ndim == 2 else None,
            end=end,
            precision=_times.precision(times),
        )

    def __repr__(self) -> str:
        low, high = self.levels.min(), self.levels.max()
        return f"{low:g}" if low == high else f"{low:g} to {high:g}"

    def at(self, times: Floats | float) -> Floats:
        """Return the current at each time, with a last axis of length 1 or paths."""
        return np.asarray(self.levels.T[_times.count_reached(self.breaks, times, self.precision)])

    def for_paths(self, rows: slice | Ints) -> "Injection":
        """Return the current of some of the paths."""
        part, levels = copy.copy(self), self.levels[rows]
        part._set(levels=levels, paths=len(levels))
        return part

    def voltage_range(
        self, low: float, high: float, leak: tuple[float, float], capacitance: float, t_end: float
    ) -> tuple[float, float]:
        """Bound the voltage of a run whose start and reversals all lie between `low` and `high`.

        Above `high` any open channel pulls the voltage down, so it rises no faster than with all
        channels closed. Likewise below `low`.
        """
        spans = np.diff(np.concatenate([[0], self.breaks[self.breaks < t_end], [t_end]]))

        def farthest(side: int, bound: float) -> float:
            return _kernels.loop.farthest_voltage(
                spans, self.levels, side, bound, *leak, capacitance
            )

        return farthest(-1, low), farthest(1, high)


def _refuse_trace(current: object) -> None:
    """Refuse a recording that is labelled by time, which would pass for one current per path."""
    index = getattr(getattr(current, "index", None), "dtype", None)
    if getattr(index, "kind", "") in ("f", "m", "M") or "time" in getattr(current, "dims", ()):
        raise ValueError(
            "current is labelled by time, so it needs times=; for one constant current per path, "
            "give current.to_numpy()"
        )
