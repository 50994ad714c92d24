"""The paths that `simulate` and `conditioned` return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import wfcore
from wfcore import _checks as check
from wfcore import _random
from wfcore._checks import Floats, Ints
from wfcore._random import Seed
from wfcore.io.xarray import Labelled, dataset
from wfcore.models.base import NO_EVENTS, Model, Proportions, Start, States
from wfcore.models.labels import by_state, labelled_columns
from wfcore.plots.runs import PlottedPaths, plot_paths
from wfcore.plots.spikes import plot_with_events
from wfcore.theory.diffusion.binomial import checked_error

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The paths of one run, as `simulate` and `conditioned` return them.

    Attributes
    ----------
    t : (times,) array
        The save times.
    x : (paths, times) or (paths, times, states) array
        The state at each save time.
    final : (paths,) or (paths, states) array
        The state at `t_end`, whether or not that is a save time.
    clamped : (paths,) array
        The number of times that each path left the domain and was put back.
    info : dict
        The arguments that repeat the run, and its `dt_given`, `steps`, `step_range` (the smallest
        and the largest step taken), `isa` and `version`. A conditioned run has only the last two.
    """

    t: Floats
    x: Floats
    final: Floats
    clamped: Ints
    info: dict[str, Any]
    _repeat: Callable[..., "Result"] | None = None  # reruns with the given arguments changed
    _hit_time: Floats | None = None
    _records: Floats | None = None  # the recorded events, as `Model.read_events` takes them

    def __repr__(self) -> str:
        how = f"scheme {self.info['scheme'].name!r}" if "scheme" in self.info else "conditioned"
        return (
            f"<Result of {self.info['model']!r}: {how}, "
            f"x of shape {self.x.shape}, {self.clamped.sum()} clamps>"
        )

    @cached_property
    def hit_time(self) -> Floats:
        """The time at which each path reached a level of `stop_at`, or NaN: (paths,)."""
        return np.full(len(self.x), np.nan) if self._hit_time is None else self._hit_time

    @property
    def states(self) -> States | None:
        """The names along the last axis of `x`; None for a scalar model."""
        kept: States | None = self.info.get("keep")
        return kept or self._model.states

    @property
    def open_fraction(self) -> Floats:
        """The fraction of a clamped channel's population that is open: (paths, times)."""
        return find_in_model(
            self._observables(), "open_fraction", "a Channel.clamp(protocol)", self.info
        )

    @property
    def voltage(self) -> Floats:
        """The voltage: (paths, times) for a membrane, and (times,) for a clamped channel."""
        needs = "a Membrane or a Channel.clamp(protocol)"
        return find_in_model(self._observables(), "voltage", needs, self.info)

    @cached_property
    def spikes(self) -> list[Floats]:
        """The times of a membrane's spikes, an array for each path, whatever `save_at` was."""
        return find_in_model(self._event_times, "spike", "a Membrane", asked="spikes")

    def current(self, conductance: float, reversal: float) -> Floats:
        """Compute a clamped channel's current: conductance · open fraction · (V − reversal).

        Parameters
        ----------
        conductance : float
            The conductance with all channels open: their count times that of a single one.
        reversal : float
            The reversal potential.

        Returns
        -------
        (paths, times) array
            The current at each save time.
        """
        driving_force = self.voltage - check.number("reversal", reversal)
        return (
            check.number("conductance", conductance, least=0) * self.open_fraction * driving_force
        )

    def repeat(self, **changes: Any) -> "Result":
        """Run again with the same arguments and seed, except for `changes`.

        What was left to its default, such as the step, is chosen again to suit the changes.

        Parameters
        ----------
        **changes : dict
            Arguments of `simulate`, or of `conditioned` for a conditioned run.

        Returns
        -------
        Result
            The new run.
        """
        if self._repeat is not None:
            return self._repeat(**changes)
        # A result that was put together by hand has only `info` to go by.
        run: Callable[..., Result] = wfcore.conditioned if "given" in self.info else wfcore.simulate
        arguments = {k: v for k, v in self.info.items() if k in signature(run).parameters}
        if not self.info.get("dt_given"):
            arguments.pop("dt", None)
        if "scheme" in changes:
            arguments.pop("backend", None)
        return run(**arguments | changes)

    def sample(
        self,
        sizes: Start,
        rng: Seed | None = None,
        *,
        pool_sizes: Start | None = None,
        error: float = 0,
    ) -> NDArray[Any]:
        """Draw the counts that samples from the simulated populations would show.

        The counts are binomial. The states of a graph are counted in one multinomial sample,
        unless their sizes differ. With `pool_sizes`, a pool is drawn from the population in that
        way, and then the reads from the pool, with replacement.

        Parameters
        ----------
        sizes : int, array or dict
            The copies in each sample, or the reads of each pool: a number, one for each time,
            values by state, or any array that broadcasts to `x`. A list of unequal sizes is
            refused if it could be by time or by state. Give a column of shape (times, 1) or a dict.
        rng : int or numpy.random.Generator, optional
            Anything that `numpy.random.default_rng` takes.
        pool_sizes : int, array or dict, optional
            The copies in each pool that is sequenced, so two for a diploid, in any form that
            `sizes` takes. The states of a graph are in one pool, so they have one size.
        error : float
            The probability that a copy or a read shows the other allele. It is below 0.5, and
            is refused for a graph of more than two states.

        Returns
        -------
        array
            The counts, shaped as `x`. Where `x` is NaN, so is the count. To fit them, give them to
            `Samples` with the same `sizes`, `pool_sizes` and `error`.

        Examples
        --------
        >>> import wfcore as wf
        >>> model = wf.WrightFisher.from_population(300)
        >>> run = wf.simulate(model, x0=0.3, save_at=[0, 10, 20], paths=50, rng=1)
        >>> design = {"sizes": 80, "pool_sizes": 100, "error": 0.002}
        >>> data = wf.Samples(run.t, run.sample(rng=1, **design), **design)
        >>> data.counts.shape, data.error
        ((50, 3), 0.002)
        """
        checked, misread = self._checked_sizes("sizes", sizes), self._checked_error(error)
        pools = None if pool_sizes is None else self._checked_pools(pool_sizes, checked)
        # Stream 2 is not used by a run, so its seed may be used again here.
        generator, absent = _random.generator(_random.resolve(rng)[0], 2), np.isnan(self.x)
        frequency = np.where(absent, 0, self.x)
        if pools is not None:
            frequency = self._model.sample(frequency, pools, generator) / np.maximum(pools, 1)
        if misread:
            frequency = misread + (1 - 2 * misread) * frequency
        counts = self._model.sample(frequency, checked, generator)
        return np.where(absent, np.nan, counts) if absent.any() else counts

    def plot(self, ax: Any = None, *, kind: str | None = None, max_paths: int = 30) -> Any:
        """Draw the run with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure.
        kind : {"paths", "histogram", "triangle", "raster"}, optional
            "histogram" shows the last save, with the exact density if one is known. "triangle"
            needs three states, and "raster" a membrane. By default it follows from what was saved.
        max_paths : int
            The largest number of paths to draw as lines or as rows of a raster.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on; the first, if the figure has two.
        """
        paths = PlottedPaths(self.t, self.x, self.states, self._density)
        paths, max_paths = (
            paths.only(self._model.plotted_state),
            check.whole("max_paths", max_paths),
        )
        if first := next(iter(self._event_times.items()), None):
            return plot_with_events(paths, *first, self.info["t_end"], ax, kind, max_paths)
        return plot_paths(paths, ax, kind, max_paths)

    def to_xarray(self) -> Any:
        """Convert the run to an xarray Dataset.

        Returns
        -------
        xarray.Dataset
            The arrays and the model's observables, over the dimensions path, time and, on a graph,
            state. Spikes are in ``spike_count``, ``spike_path`` and ``spike_time``, and other
            events likewise. The attributes hold `info` as text.
        """
        state = ("state",) if self.states else ()
        arrays: Labelled = {
            "time": (("time",), self.t),
            "x": (("path", "time", *state), self.x),
            "final": (("path", *state), self.final),
            "clamped": (("path",), self.clamped),
            "hit_time": (("path",), self.hit_time),
        }
        for name, values in self._observables().items():
            arrays[name] = ("path", "time")[-values.ndim :], values
        for name, by_path in self._event_times.items():
            counts = np.array([len(times) for times in by_path])
            arrays[f"{name}_count"] = ("path",), counts
            arrays[f"{name}_path"] = (name,), np.repeat(np.arange(len(counts)), counts)
            arrays[f"{name}_time"] = (name,), np.concatenate(by_path)
        scheme = self.info.get("scheme")
        settings = {"scheme": scheme.name, "scheme_settings": scheme} if scheme else {}
        return dataset(arrays, self.states, self.info | settings)

    @property
    def _model(self) -> Model:
        model: Model = self.info["model"]
        return model

    @property
    def _graph_states(self) -> States:
        """The states of a graph, whose proportions add up to 1; empty for any other model."""
        return (self._model.states or ()) if isinstance(self._model, Proportions) else ()

    def _checked_sizes(self, name: str, sizes: Start) -> Ints:
        states = self.states
        n = by_state(name, sizes, states) if states else check.array(name, sizes)
        good = (n >= 0) & (n <= 1e18) & (n % 1 == 0)
        check.require(name, n, good, "whole numbers from 0 to 1e18")
        if states and n.shape == self.t.shape and labelled_columns(sizes, states) is None:
            if len(n) == len(states) and np.ptp(n):
                raise ValueError(
                    f"{name} could be by time or by state, as there are {len(n)} of each; give a "
                    f"column of shape ({len(n)}, 1) for the times, or a dict by state"
                )
            n = n[:, None]
        try:
            return np.broadcast_to(n.astype(np.int64), self.x.shape)
        except ValueError:
            raise ValueError(
                f"{name} must broadcast to the shape {self.x.shape} of x, got {n.shape}"
            ) from None

    def _checked_pools(self, pool_sizes: Start, reads: Ints) -> Ints:
        pools = self._checked_sizes("pool_sizes", pool_sizes)
        if np.any((pools == 0) & (reads > 0)):
            raise ValueError("pool_sizes must be at least 1 wherever there are reads, got 0")
        if self._graph_states and np.any(pools != pools[..., :1]):
            raise ValueError("pool_sizes must be the same for all the states of a graph")
        return pools

    def _checked_error(self, error: float) -> float:
        misread = checked_error(error)
        if misread and (count := len(self._graph_states)) > 2:
            raise ValueError(
                f"error needs two alleles, and the model has {count} states, so it does not say "
                "which state a misread copy shows"
            )
        return misread

    def _observables(self) -> dict[str, Floats]:
        return self._model.observables(self.t, self.x, self.states)

    @cached_property
    def _event_times(self) -> dict[str, list[Floats]]:
        """For each kind of event that the model names, the times on each path."""
        named = self._model.read_events(NO_EVENTS if self._records is None else self._records)
        return {name: _times_by_path(events, len(self.x)) for name, events in named.items()}

    def _density(self, points: Floats) -> Floats | None:
        """Return the exact density at the last save time, if the run is one that theory covers."""
        if "given" in self.info or self.info["stop_at"] is not None:
            return None
        return self._model.known_density(points, self.info["x0"], self.t[-1])


def find_in_model(
    known: Mapping[str, T], name: str, needs: str, info: Mapping[str, Any] = {}, asked: str = ""
) -> T:
    """Return the observable or the events called `name`, or raise an AttributeError.

    The message says that the attribute `asked`, by default `name`, needs the run of `needs`.
    With a run's `info`, it adds that `keep` may have left out a state.
    """
    if name in known:
        return known[name]
    if (keep := info.get("keep")) and keep != info["model"].states:
        needs += f", and keep={keep} must include every state that it depends on"
    raise AttributeError(f"{asked or name} needs the run of {needs}")


def _times_by_path(events: Floats, paths: int) -> list[Floats]:
    ends = np.bincount(events[:, 0].astype(np.int64), minlength=paths).cumsum()
    return np.split(events[np.argsort(events[:, 0], kind="stable"), 1], ends[:-1])
