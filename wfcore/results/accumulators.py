"""Statistics over paths, computed for each block of paths and then merged.

Means and variances are merged by the pairwise update of Chan, Golub and LeVeque, which subtracts
no large sums. Histograms and counts of events add. Blocks are merged in their order, so the number
of threads changes no bit.
"""

from collections import Counter, defaultdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore._limits import require_memory
from wfcore.models.base import Model
from wfcore.results.summary import Moments, Summary


class RunningMoments:
    """For each column, the mean over the paths and the sum of squared deviations from the mean."""

    def __init__(self, columns: int, paths: int) -> None:
        self.paths, self.mean, self.squares = paths, np.zeros(columns), np.zeros(columns)

    def moments(self) -> Moments:
        """Return the mean and the unbiased variance, which is NaN for a single path."""
        return Moments(self.mean, self.squares / (self.paths - 1 or np.nan))

    def fill(self, first: int, values: Floats) -> None:
        """Set the columns from `first` on, from values of shape (columns, paths)."""
        part = slice(first, first + len(values))
        self.mean[part] = values.mean(axis=1)
        deviations = values - self.mean[part, None]
        self.squares[part] = np.square(deviations, out=deviations).sum(axis=1)

    def merge(self, other: "RunningMoments") -> None:
        """Include the paths of `other`."""
        total = self.paths + other.paths
        shift = other.mean - self.mean
        self.mean += shift * (other.paths / total)
        self.squares += other.squares + shift**2 * (self.paths * other.paths / total)
        self.paths = total


class Accumulator:
    """The statistics of some paths, with a column for each of `width` states at each save time.

    Attributes
    ----------
    states : RunningMoments
        The moments of the saved states.
    observables : dict of RunningMoments
        The moments of each observable that differs between paths, with a column for each time.
    counts : (columns, bins + 4) array
        Paths below the first edge, on it, in each bin, on the last edge, and above it.
    event_counts : dict of (times,) array
        For each kind of event, the number on all paths up to each time.
    method_counts : Counter
        The sum of `Method.count_events` over the blocks.
    """

    def __init__(self, times: int, width: int, edges: Floats, paths: int = 0) -> None:
        self.edges, columns = edges, times * width
        self.clamps = self.clamped_paths = 0
        self.states = RunningMoments(columns, paths)
        self.observables = defaultdict[str, RunningMoments](partial(RunningMoments, times, paths))
        self.minimum, self.maximum = np.full(columns, np.inf), np.full(columns, -np.inf)
        self.counts = np.zeros((columns, edges.shape[-1] + 3), dtype=np.int64)
        self.event_counts: dict[str, Ints] = {}
        self.method_counts = Counter[str]()

    def fill(self, first: int, values: Floats) -> None:
        """Set the states' columns from `first` on, from values of shape (columns, paths)."""
        part = slice(first, first + len(values))
        self.states.fill(first, values)
        self.minimum[part], self.maximum[part] = values.min(axis=1), values.max(axis=1)

        if self.edges.ndim == 1:
            index = _bin_index(values, self.edges)
        else:
            index, width = np.empty(values.shape, np.int64), len(self.edges)
            for k, edges in enumerate(self.edges):
                index[k::width] = _bin_index(values[k::width], edges)
        index += np.arange(len(values))[:, None] * self.counts.shape[1]
        counts = np.bincount(index.ravel(), minlength=self.counts[part].size)
        self.counts[part] = counts.reshape(len(values), -1)

    def merge(self, other: "Accumulator") -> None:
        """Include the paths of `other`."""
        self.states.merge(other.states)
        for name, moments in other.observables.items():
            self.observables[name].merge(moments)
        for name, counts in other.event_counts.items():
            self.event_counts[name] = self.event_counts.get(name, 0) + counts
        self.minimum = np.minimum(self.minimum, other.minimum)
        self.maximum = np.maximum(self.maximum, other.maximum)
        self.counts += other.counts
        self.method_counts += other.method_counts
        self.clamps += other.clamps
        self.clamped_paths += other.clamped_paths

    def summary(self, t: Floats, info: dict[str, Any]) -> Summary:
        """Return the statistics as a `Summary`, with the columns split into times and states."""
        shape = (len(t), -1) if info["model"].states else (len(t),)
        mean, variance, minimum, maximum = (
            values.reshape(shape) for values in (*self.states.moments(), self.minimum, self.maximum)
        )
        observed = {name: running.moments() for name, running in self.observables.items()}
        rest = self.counts.reshape(*mean.shape, -1), minimum, maximum, observed, self.event_counts
        return Summary(t, mean, variance, self.edges, self.states.paths, self.clamps, info, *rest)


def _bin_index(values: Floats, edges: Floats) -> Ints:
    """Return each value's index along the last axis of `Accumulator.counts`."""
    bins = len(edges) - 1
    # A fast path for the default edges: 2ⁿ equal bins of [0, 1] need no search, as the product
    # with a power of two is exact.
    in_unit_interval = values.min() >= 0 and values.max() <= 1 and bins.bit_count() == 1
    if in_unit_interval and np.array_equal(edges, np.arange(bins + 1) / bins):
        return np.asarray((values * bins).astype(np.int64) + 1 + (values > 0))
    index = np.searchsorted(edges, values, side="right")
    return np.asarray(index + (values > edges[0]) + (values > edges[-1]))


def checked_edges(bins: ArrayLike, model: Model, columns: Ints) -> Floats:
    """Return the edges for `bins`: (bins + 1,) for all the saved states, or a row for each."""
    ranges = model.ranges if model.ranges.ndim == 1 else model.ranges[columns]
    if np.ndim(bins) == 0:
        if not np.isfinite(ranges).all():
            raise ValueError(
                f"bins must be an array of edges, as the domain {model.domain} is unbounded"
            )
        low, high = ranges.T
        count = check.whole("bins", bins)
        require_memory(32.0 * count * low.size, f"bins={count:,}", "give fewer")
        return np.linspace(low, high + (low == high), count + 1, axis=-1)
    edges = check.array("bins", bins)
    fits = edges.shape[:-1] in ((), ranges.shape[:-1]) and edges.shape[-1] >= 2
    if not fits or np.any(np.diff(edges) <= 0):
        raise ValueError(f"bins must be a count or increasing edges, got {check.shown(bins)}")
    return edges.copy()
