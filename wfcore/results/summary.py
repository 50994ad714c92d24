"""The statistics that `summarize` returns. `wfcore.results.accumulators` computes them."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore.models.base import States
from wfcore.plots.runs import FAN_LEVELS, PlottedPaths, plot_fan
from wfcore.results.result import find_in_model
from wfcore.schemes.base import BiasWarning


class Moments(NamedTuple):
    """The mean and the variance of a quantity over the paths.

    Attributes
    ----------
    mean : (times,) array
        The mean at each save time.
    variance : (times,) array
        The unbiased variance at each save time.
    """

    mean: Floats
    variance: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Statistics over the paths of a run at each save time, as `summarize` returns them.

    If the model has named states, an axis of states follows that of time.

    Attributes
    ----------
    t : (times,) array
        The save times.
    mean : (times,) or (times, states) array
        The mean over the paths.
    variance : (times,) or (times, states) array
        The unbiased variance over the paths; NaN for a single path.
    edges : (bins + 1,) or (states, bins + 1) array
        The edges of the histogram's bins. Each state of a membrane has its own.
    paths : int
        The number of paths.
    clamped : int
        The number of clamps, summed over the paths.
    info : dict
        The arguments and the steps of the run, as in `Result`.
    """

    t: Floats
    mean: Floats
    variance: Floats
    edges: Floats
    paths: int
    clamped: int
    info: dict[str, Any]
    _counts: Ints  # the histogram, with two more counts at each end: beyond the edge, and on it
    _minimum: Floats  # over the paths, shaped as `mean`
    _maximum: Floats
    _observables: dict[str, Moments]  # of those that differ between paths
    _event_counts: dict[str, Ints]  # of each kind, on all paths and up to each time

    def __repr__(self) -> str:
        return f"<Summary of {self.paths} paths of {self.info['model']!r} at {len(self.t)} times>"

    @property
    def states(self) -> States | None:
        """The names along the axis of states; None for a scalar model."""
        states: States | None = self.info["keep"] or self.info["model"].states
        return states

    @property
    def stderr(self) -> Floats:
        """The standard error of `mean`."""
        return np.sqrt(self.variance / self.paths)

    @property
    def open_fraction(self) -> Moments:
        """The `mean` and `variance` of a clamped channel's open fraction, each (times,)."""
        return find_in_model(
            self._observables, "open_fraction", "a Channel.clamp(protocol)", self.info
        )

    def current(self, conductance: float, reversal: float) -> Moments:
        """Compute the mean and the variance of `Result.current`, for fluctuation analysis.

        Parameters
        ----------
        conductance : float
            The conductance with all channels open: their count times that of a single one.
        reversal : float
            The reversal potential.

        Returns
        -------
        Moments
            A named pair of `mean` and `variance`, each (times,).
        """
        mean, variance = self.open_fraction
        voltage = self.info["model"].observables(self.t, self.mean, self.states)["voltage"]
        driving_force = voltage - check.number("reversal", reversal)
        when_open = check.number("conductance", conductance, least=0) * driving_force
        return Moments(when_open * mean, when_open**2 * variance)

    @property
    def spike_count(self) -> Floats:
        """The mean number of a membrane's spikes up to each save time: (times,)."""
        return (
            find_in_model(self._event_counts, "spike", "a Membrane", asked="spike_count")
            / self.paths
        )

    @property
    def histogram(self) -> Ints:
        """The number of paths in each bin: (times, bins) or (times, states, bins).

        The bins lie between consecutive `edges`, and are counted as `numpy.histogram` does.
        """
        counts = self._counts[..., 2:-2].copy()
        counts[..., 0] += self._counts[..., 1]
        counts[..., -1] += self._counts[..., -2]
        counts[np.isnan(self.mean)] = 0  # a deme that does not exist
        return counts

    def quantile(self, q: ArrayLike) -> Floats:
        """Estimate quantiles from the histogram, to within the width of a bin.

        Paths that lie exactly on the first or the last edge, as absorbed ones do, are not spread
        over a bin.

        Parameters
        ----------
        q : float or array
            The probabilities, in [0, 1].

        Returns
        -------
        array
            The quantiles, with the axes of `q` followed by those of `mean`.

        Warns
        -----
        BiasWarning
            If a quantile lies beyond the edges, where the histogram cannot resolve it.
        """
        levels = check.within("q", q)
        below = np.cumsum(self._counts, axis=-1)
        first, last = self.edges[..., :1], self.edges[..., -1:]
        bounds = np.concatenate([first - np.inf, first, self.edges, last, last + np.inf], axis=-1)
        bounds = np.broadcast_to(bounds, (*self.mean.shape, bounds.shape[-1]))

        def at_level(level: float) -> Floats:
            rank = max(level * self.paths, 1e-9)  # above 0, to pass over leading empty bins
            index = (below < rank).sum(axis=-1)
            count, cumulative, low, high = (
                np.take_along_axis(values, index[..., None], axis=-1)[..., 0]
                for values in (self._counts, below, bounds, bounds[..., 1:])
            )
            beyond = np.isin(index, (0, bounds.shape[-1] - 2)) & ~np.isnan(self.mean)
            if 0 < level < 1 and beyond.any():
                warnings.warn(
                    f"the quantile {level:g} lies beyond the edges in bins, so it is biased; "
                    "widen them",
                    BiasWarning,
                    stacklevel=3,
                )
            low, high = np.maximum(low, self._minimum), np.minimum(high, self._maximum)
            return np.asarray(high - (high - low) * (cumulative - level * self.paths) / count)

        return np.reshape(list(map(at_level, levels.flat)), levels.shape + self.mean.shape)

    def plot(self, ax: Any = None) -> Any:
        """Draw a fan chart of the quantiles and the mean with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        curves = PlottedPaths(self.t, np.r_[self.quantile(FAN_LEVELS), [self.mean]], self.states)
        return plot_fan(curves.only(self.info["model"].plotted_state), self.paths, ax)
