"""The time grid, as segments of equal steps. Its size does not grow with the number of steps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Value
from wfcore._limits import require_memory
from wfcore._times import Segments

ENDLESS = 2**56  # the steps of a run without an end time
_BYTES_PER_SAVE = 200  # while a grid is made; measured from 130 if even to 220 if not

SaveAt = str | Floats


@dataclass(frozen=True)
class Grid:
    """The steps of a run, and the steps after which it saves."""

    segments: Segments
    steps: int
    t_end: float
    save_at: SaveAt
    save_steps: Ints | None  # the steps done at each save time; None if every step is saved

    @property
    def saves(self) -> int:
        return self.steps + 1 if self.save_steps is None else len(self.save_steps)

    @property
    def saves_only_end(self) -> bool:
        return isinstance(self.save_at, str) and self.save_at == "end"

    @cached_property
    def step_range(self) -> tuple[float, float]:
        return float(self.segments.h.min()), float(self.segments.h.max())

    def times(self) -> Floats:
        """The save times."""
        if self.save_steps is None:
            return np.append(self.segments.single_steps(0, self.steps).start, self.t_end)
        return np.array([self.t_end] if isinstance(self.save_at, str) else self.save_at)

    def marks(self, begin: int, end: int) -> Ints:
        """The steps done at saves `begin` up to `end`."""
        return np.arange(begin, end) if self.save_steps is None else self.save_steps[begin:end]


def checked_saves(save_at: object) -> SaveAt:
    """The argument `save_at` as "end", "steps" or sorted times."""
    if not isinstance(save_at, str):
        count = (times := check.array("save_at", save_at)).size
        what = f"planning the {count:,} times in save_at"
        require_memory(_BYTES_PER_SAVE * count, what, "give fewer")
        return check.times("save_at", times, strictly=False)
    if save_at not in ("end", "steps"):
        raise ValueError(f"save_at must be 'end', 'steps' or times, got {save_at!r}")
    return save_at


def cut_points(t_end: float, save_at: SaveAt, breaks: Floats, precision: float) -> Floats:
    """The times that the run lands on exactly. A save that is the same as a break joins it."""
    inner = breaks[(breaks < t_end) & ~_times.same(breaks, t_end, precision)]
    anchors = np.concatenate([[0], inner, [t_end]])
    if isinstance(save_at, str):
        if save_at == "steps" and t_end == math.inf:
            raise ValueError("save_at='steps' needs a finite t_end; give times, or 'end'")
        return anchors
    saves = _times.snap(save_at, anchors, precision)
    check.require("save_at", save_at, saves <= t_end, f"at most t_end={t_end:g}")
    return np.union1d(anchors, saves)


def count_steps(cuts: Floats, largest: Value, precision: float) -> Floats:
    """The fewest equal steps of at most `largest` in each interval. Rounding adds none."""
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = np.diff(cuts) / largest
        whole = np.round(ratio)
        fits = _times.same(cuts[:-1] + whole * largest, cuts[1:], precision)
    counts = np.maximum(np.where(fits, whole, np.ceil(ratio)), 1)
    counts[np.isnan(ratio)] = math.inf
    return np.where(_times.same(cuts[:-1], cuts[1:]), 0, counts)


def count_uniform_steps(cuts: Floats, steps: int, owner: str, precision: float) -> Floats:
    """The steps in each interval, on the uniform grid that the argument `owner` sets."""
    place = cuts / cuts[-1] * steps
    off = np.flatnonzero(np.abs(place - np.round(place)) > 1e-9 + precision * place)
    if off.size:
        raise ValueError(
            f"{owner} sets a uniform grid of step {cuts[-1] / steps:g}, but the time "
            f"{cuts[off[0]]:g}, from save_at or the start of an epoch, is not on it"
        )
    return np.asarray(np.diff(np.round(place)))


def make_grid(
    cuts: Floats, steps: Floats, last_step: float, save_at: SaveAt, breaks: Floats
) -> Grid:
    """The grid with the fewest segments. `last_step` is the step of an endless last interval."""
    counts = np.minimum(steps, ENDLESS).astype(np.int64)
    done = np.append(0, np.cumsum(counts))
    kept = np.flatnonzero(counts)
    start, end, count = cuts[kept], cuts[kept + 1], counts[kept]
    h = np.where(np.isfinite(end), (end - start) / count, last_step)

    same_epoch = np.searchsorted(breaks, start[:-1], "right") == np.searchsorted(breaks, end[1:])
    same_step = np.abs(np.diff(h)) * count[1:] <= 1e-14 * start[1:]
    heads = np.flatnonzero(np.append(True, ~(same_epoch & same_step & np.isfinite(end[1:]))))
    first = np.append(done[kept[heads]], done[-1])
    lengths = np.diff(np.append(start[heads], end[-1]))
    h = np.where(np.isfinite(lengths), lengths / np.diff(first), last_step)

    if isinstance(save_at, str):
        save_steps = done[-1:] if save_at == "end" else None
    else:
        save_steps = done[_times.closest(cuts, save_at)]
    segments = Segments(first, start[heads], h)
    return Grid(segments, int(done[-1]), float(cuts[-1]), save_at, save_steps)
