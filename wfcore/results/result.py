"""What `simulate` and `conditioned` return."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

import wfcore
from wfcore import _checks as check
from wfcore import _random
from wfcore._checks import Floats, Ints
from wfcore._random import Seed
from wfcore.io.xarray import Labelled, dataset
from wfcore.models.base import Model, Start, States
from wfcore.models.labels import by_state, labelled_columns
from wfcore.plots.runs import PlottedPaths, plot_paths
from wfcore.plots.spikes import plot_membrane


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The paths of one run.

    Attributes
    ----------
    t : (times,) array
        The save times.
    x : (paths, times) or (paths, times, states) array
        The state at each.
    final : (paths,) or (paths, states) array
        The state at `t_end`, whether or not that is a save time.
    clamped : (paths,) array
        How often each path was clamped.
    info : dict
        The arguments that repeat the run, and its `dt_given`, `steps`, `step_range` (the smallest
        and the largest step taken), `isa` and `version`. A conditioned run has only the last two.
    """

    t: Floats
    x: Floats
    final: Floats
    clamped: Ints
    info: dict[str, Any]
    _again: Callable[..., "Result"] | None = None  # repeats it, with the changes that it is given
    _hit_time: Floats | None = None
    _events: Floats | None = None  # the path and the time of each that did not end its path

    def __repr__(self) -> str:
        how = f"scheme {self.info['scheme'].name!r}" if "scheme" in self.info else "conditioned"
        return (
            f"<Result of {self.info['model']!r}: {how}, "
            f"x of shape {self.x.shape}, {self.clamped.sum()} clamps>"
        )

    @cached_property
    def hit_time(self) -> Floats:
        """When each path reached a level of `stop_at`; NaN if it never did."""
        return np.full(len(self.x), np.nan) if self._hit_time is None else self._hit_time

    @property
    def states(self) -> tuple[Hashable, ...] | None:
        """The names along the last axis of `x`; None for a scalar model."""
        kept: States | None = self.info.get("keep")
        return kept or self._model.states

    @property
    def open_fraction(self) -> Floats:
        """For a clamped channel, the share that conducts: (paths, times)."""
        return self._observe("open_fraction")

    @property
    def voltage(self) -> Floats:
        """For a membrane, (paths, times); for a clamped channel, (times,)."""
        return self._observe("voltage")

    @cached_property
    def spikes(self) -> list[Floats]:
        """For a membrane, the times of each path's spikes, whatever was saved."""
        if not self._model.spikes:
            raise AttributeError("spikes needs the run of a Membrane")
        paths, times = (np.empty((0, 2)) if self._events is None else self._events).T
        ends = np.bincount(paths.astype(np.int64), minlength=len(self.x)).cumsum()
        return np.split(times[np.argsort(paths, kind="stable")], ends[:-1])

    def current(self, conductance: float, reversal: float) -> Floats:
        """conductance · open fraction · (V − reversal): (paths, times).

        `conductance` is that of all the channels when open: count times a single one's.
        """
        force = self.voltage - check.number("reversal", reversal)
        return check.number("conductance", conductance, least=0) * self.open_fraction * force

    def repeat(self, **changes: Any) -> "Result":
        """Run again with the same arguments and seed, but for `changes`.

        What was left to its default, such as the step, is chosen again to suit the changes.
        """
        if self._again is not None:
            return self._again(**changes)
        # A result that was put together by hand has only `info` to go by.
        run: Callable[..., Result] = wfcore.conditioned if "given" in self.info else wfcore.simulate
        arguments = {k: v for k, v in self.info.items() if k in signature(run).parameters}
        if not self.info.get("dt_given"):
            arguments.pop("dt", None)
        if "scheme" in changes:
            arguments.pop("backend", None)
        return run(**arguments | changes)

    def sample(self, sizes: Start, rng: Seed | None = None) -> NDArray[Any]:
        """Binomial counts in samples of `sizes` copies, shaped as `x`.

        `sizes` is a number, one for each time, values by state, or any array that broadcasts to
        `x`. The states of a graph share one multinomial sample. Where `x` is NaN, so is the count.
        """
        whole = self._checked_sizes(sizes)
        source, absent = _random.generator(_random.resolve(rng)[0], 2), np.isnan(self.x)
        counts = self._model.sample(np.where(absent, 0, self.x), whole, source)
        return np.where(absent, np.nan, counts) if absent.any() else counts

    def plot(self, ax: Any = None, *, kind: str | None = None, max_paths: int = 30) -> Any:
        """Draw the run with Matplotlib, and return the axes.

        `kind` is "paths", "histogram" (of the last save, with the exact density if there is one)
        or "triangle" (three states), and for a membrane also "raster". By default it follows from
        what was saved.
        """
        paths = PlottedPaths(self.t, self.x, self.states, self._density)
        most = check.whole("max_paths", max_paths)
        if self._model.spikes:
            return plot_membrane(paths, self.spikes, self.info["t_end"], ax, kind, most)
        return plot_paths(paths, ax, kind, most)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the dimensions path, time and, on a graph, state."""
        state = ("state",) if self.states else ()
        arrays: Labelled = {
            "time": (("time",), self.t),
            "x": (("path", "time", *state), self.x),
            "final": (("path", *state), self.final),
            "clamped": (("path",), self.clamped),
            "hit_time": (("path",), self.hit_time),
        }
        for name, values in self._model.observables(self.t, self.x, self.states).items():
            arrays[name] = ("path", "time")[-values.ndim :], values
        if self._model.spikes:
            counts = np.array([len(times) for times in self.spikes])
            arrays["spike_count"] = ("path",), counts
            arrays["spike_path"] = ("spike",), np.repeat(np.arange(len(counts)), counts)
            arrays["spike_time"] = ("spike",), np.concatenate(self.spikes)
        scheme = self.info.get("scheme")
        settings = {"scheme": scheme.name, "scheme_settings": scheme} if scheme else {}
        return dataset(arrays, self.states, self.info | settings)

    @property
    def _model(self) -> Model:
        model: Model = self.info["model"]
        return model

    def _checked_sizes(self, sizes: Start) -> Ints:
        states = self.states
        n = by_state("sizes", sizes, states) if states else check.array("sizes", sizes)
        good = (n >= 0) & (n <= 1e18) & (n % 1 == 0)
        check.require("sizes", n, good, "whole numbers from 0 to 1e18")
        if states and n.shape == self.t.shape and labelled_columns(sizes, states) is None:
            if len(n) == len(states) and np.ptp(n):
                raise ValueError(
                    f"sizes could be by time or by state, as there are {len(n)} of each; give a "
                    f"column of shape ({len(n)}, 1) for the times, or a dict by state"
                )
            n = n[:, None]
        try:
            return np.broadcast_to(n.astype(np.int64), self.x.shape)
        except ValueError:
            raise ValueError(
                f"sizes must broadcast to the shape {self.x.shape} of x, got {n.shape}"
            ) from None

    def _observe(self, name: str) -> Floats:
        return observed(name, self._model, self.t, self.x, self.states)

    def _density(self, points: Floats) -> Floats | None:
        if "given" in self.info or self.info["stop_at"] is not None:
            return None
        return self._model.known_density(points, self.info["x0"], self.t[-1])


def observed(name: str, model: Model, t: Floats, x: Floats, states: States | None) -> Floats:
    """One of the model's observables, from the states that were kept."""
    known = model.observables(t, x, states)
    if name not in known:
        lost = "" if states == model.states else f", and keep={states} must have all that it reads"
        other = "a Membrane or " if name == "voltage" else ""
        raise AttributeError(f"{name} needs the run of {other}a Channel.clamp(protocol){lost}")
    return known[name]
