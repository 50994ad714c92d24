"""What `summarize` returns, and the tallies that it is gathered from."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore.models.base import Model
from wfcore.plots.runs import FAN, Fan, plot_fan
from wfcore.results.result import observed
from wfcore.schemes.base import BiasWarning


class Moments(NamedTuple):
    """The mean and the unbiased variance over the paths, at each save time."""

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Statistics over the paths, at each save time. On a graph, an axis of states follows time.

    Attributes
    ----------
    t : (times,) array
    mean, variance : (times,) or (times, states) array
        The variance is the unbiased one, and NaN for a single path.
    histogram : (times, bins) or (times, states, bins) array
        Counts of paths between consecutive `edges`, as `numpy.histogram` counts.
    edges : (bins + 1,) array
        Or (states, bins + 1), where each state has its own, as on a membrane.
    paths, clamped : int
        The number of paths, and of clamps on all of them.
    info : dict
        As in `Result`.
    """

    t: Floats
    mean: Floats
    variance: Floats
    edges: Floats
    paths: int
    clamped: int
    info: dict[str, Any]
    _cells: Ints  # the bins, with two more cells at each end: beyond the edges, and exactly on them
    _least: Floats
    _most: Floats
    _open_variance: Floats  # it needs the covariance of the open states, so has its own tally
    _events: Ints  # on all paths, up to each time

    def __repr__(self) -> str:
        return f"<Summary of {self.paths} paths of {self.info['model']!r} at {len(self.t)} times>"

    @property
    def states(self) -> tuple[Hashable, ...] | None:
        """The names along the axis of states; None for a scalar model."""
        states: tuple[Hashable, ...] | None = self.info["keep"] or self.info["model"].states
        return states

    @property
    def stderr(self) -> Floats:
        """The standard error of `mean`."""
        return np.sqrt(self.variance / self.paths)

    @property
    def open_fraction(self) -> Moments:
        """For a clamped channel, the mean and the variance of the share that conducts."""
        return Moments(self._observe("open_fraction"), self._open_variance)

    def current(self, conductance: float, reversal: float) -> Moments:
        """The mean and the variance of `Result.current`, as fluctuation analysis needs them."""
        mean, variance = self.open_fraction
        force = self._observe("voltage") - check.number("reversal", reversal)
        when_open = check.number("conductance", conductance, least=0) * force
        return Moments(when_open * mean, when_open**2 * variance)

    @property
    def spike_count(self) -> Floats:
        """For a membrane, the mean number of spikes up to each time."""
        if not self.info["model"].spikes:
            raise AttributeError("spike_count needs the run of a Membrane")
        return self._events / self.paths

    @property
    def histogram(self) -> Ints:
        counts = self._cells[..., 2:-2].copy()
        counts[..., 0] += self._cells[..., 1]
        counts[..., -1] += self._cells[..., -2]
        counts[np.isnan(self.mean)] = 0  # a deme that does not exist
        return counts

    def quantile(self, q: ArrayLike) -> Floats:
        """Quantiles, to within the width of a bin. Any axes of `q` come first.

        Paths that sit exactly on the first or the last edge, as absorbed ones do, count as there.
        A quantile beyond the edges is a guess, and warned of.
        """
        levels = check.within("q", q)
        below = np.cumsum(self._cells, axis=-1)
        first, last = self.edges[..., :1], self.edges[..., -1:]
        corners = np.concatenate([first - np.inf, first, self.edges, last, last + np.inf], axis=-1)
        corners = np.broadcast_to(corners, (*self.mean.shape, corners.shape[-1]))

        def one(level: float) -> Floats:
            rank = max(level * self.paths, 1e-9)
            cell = (below < rank).sum(axis=-1)
            count, upto, low, high = (
                np.take_along_axis(values, cell[..., None], axis=-1)[..., 0]
                for values in (self._cells, below, corners, corners[..., 1:])
            )
            beyond = np.isin(cell, (0, corners.shape[-1] - 2)) & ~np.isnan(self.mean)
            if 0 < level < 1 and beyond.any():
                warnings.warn(
                    f"the quantile {level:g} lies beyond the edges in bins, so it is biased; "
                    "widen them",
                    BiasWarning,
                    stacklevel=3,
                )
            low, high = np.maximum(low, self._least), np.minimum(high, self._most)
            return np.asarray(high - (high - low) * (upto - level * self.paths) / count)

        return np.reshape(list(map(one, levels.flat)), levels.shape + self.mean.shape)

    def plot(self, ax: Any = None) -> Any:
        """Draw a fan chart with Matplotlib, and return the axes."""
        fan = Fan(self.t, self.quantile(FAN), self.mean, self.states, self.paths)
        if self.info["model"].spikes and self.states and "voltage" in self.states:
            k = self.states.index("voltage")  # it would flatten the open fractions beside it
            fan = Fan(self.t, fan.quantiles[..., k], fan.mean[..., k], None, self.paths, "voltage")
        return plot_fan(fan, ax)

    def _observe(self, name: str) -> Floats:
        """Of the mean, which serves for all that is linear in the states."""
        return observed(name, self.info["model"], self.t, self.mean, self.states)


def checked_edges(bins: ArrayLike, model: Model, columns: Ints) -> Floats:
    """(bins + 1,) for all the saved states, or a row for each."""
    ranges = model.ranges if model.ranges.ndim == 1 else model.ranges[columns]
    if np.ndim(bins) == 0:
        if not np.isfinite(ranges).all():
            raise ValueError(
                f"bins must be an array of edges, as the domain {model.domain} is unbounded"
            )
        low, high = ranges.T
        return np.linspace(low, high + (low == high), check.whole("bins", bins) + 1, axis=-1)
    edges = check.array("bins", bins)
    fits = edges.shape[:-1] in ((), ranges.shape[:-1]) and edges.shape[-1] >= 2
    if not fits or np.any(np.diff(edges) <= 0):
        raise ValueError(f"bins must be a count or increasing edges, got {check.shown(bins)}")
    return edges.copy()


class Spread:
    """The mean of each of some columns over the paths, and the sum of squares around it."""

    def __init__(self, columns: int, paths: int) -> None:
        self.paths, self.mean, self.squares = paths, np.zeros(columns), np.zeros(columns)

    @property
    def variance(self) -> Floats:
        return self.squares / (self.paths - 1 or np.nan)

    def fill(self, first: int, values: Floats) -> None:
        """Take (columns, paths) values, for the columns from `first` on."""
        part = slice(first, first + len(values))
        self.mean[part] = values.mean(axis=1)
        self.squares[part] = np.square(values - self.mean[part, None]).sum(axis=1)

    def add(self, other: "Spread") -> None:
        """The pairwise update of Chan, Golub and LeVeque, which subtracts no large sums."""
        total = self.paths + other.paths
        shift = other.mean - self.mean
        self.mean += shift * (other.paths / total)
        self.squares += other.squares + shift**2 * (self.paths * other.paths / total)
        self.paths = total


class Accumulator:
    """Statistics of some paths, with a column for each of `width` states at each time."""

    def __init__(self, times: int, width: int, edges: Floats, paths: int = 0) -> None:
        self.edges, columns = edges, times * width
        self.clamps = self.clamped_paths = 0
        self.spread, self.open = Spread(columns, paths), Spread(times, paths)
        self.least, self.most = np.full(columns, np.inf), np.full(columns, -np.inf)
        self.cells = np.zeros((columns, edges.shape[-1] + 3), dtype=np.int64)
        self.events: Ints = np.zeros(times, dtype=np.int64)  # up to each time

    def fill(self, first: int, values: Floats) -> None:
        """Take (columns, paths) values, for the columns from `first` on."""
        part = slice(first, first + len(values))
        self.spread.fill(first, values)
        self.least[part], self.most[part] = values.min(axis=1), values.max(axis=1)

        if self.edges.ndim == 1:
            cell = _cell_of(values, self.edges)
        else:
            cell, states = np.empty(values.shape, np.int64), len(self.edges)
            for k, edges in enumerate(self.edges):
                cell[k::states] = _cell_of(values[k::states], edges)
        cell += np.arange(len(values))[:, None] * self.cells.shape[1]
        counts = np.bincount(cell.ravel(), minlength=self.cells[part].size)
        self.cells[part] = counts.reshape(len(values), -1)

    def add(self, other: "Accumulator") -> None:
        self.spread.add(other.spread)
        self.open.add(other.open)
        self.least = np.minimum(self.least, other.least)
        self.most = np.maximum(self.most, other.most)
        self.cells += other.cells
        self.events += other.events
        self.clamps += other.clamps
        self.clamped_paths += other.clamped_paths

    def summary(self, t: Floats, info: dict[str, Any]) -> Summary:
        shape = (len(t), -1) if info["model"].states else (len(t),)
        mean, variance, least, most = (
            values.reshape(shape)
            for values in (self.spread.mean, self.spread.variance, self.least, self.most)
        )
        hidden = self.cells.reshape(*mean.shape, -1), least, most, self.open.variance, self.events
        return Summary(t, mean, variance, self.edges, self.spread.paths, self.clamps, info, *hidden)


def _cell_of(values: Floats, edges: Floats) -> Ints:
    bins = len(edges) - 1
    # Equal bins of [0, 1] need no search, and a power of two makes the product exact.
    on_unit = values.min() >= 0 and values.max() <= 1 and bins.bit_count() == 1
    if on_unit and np.array_equal(edges, np.arange(bins + 1) / bins):
        return np.asarray((values * bins).astype(np.int64) + 1 + (values > 0))
    cell = np.searchsorted(edges, values, side="right")
    return np.asarray(cell + (values > edges[0]) + (values > edges[-1]))
