"""Figures of paths, and of their statistics."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import numpy as np

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore._checks import Floats
from wfcore.plots.figure import add_legend, as_typed, legend_label, new_axes

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])  # of the triangle of three states
_MAX_LEGEND_ENTRIES = 24  # the most states that a legend has room for
FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)  # the quantiles of a fan chart


class PlottedPaths(NamedTuple):
    """The arrays that a figure shows: the paths of a `Result`, or the curves of a `Summary`."""

    t: Floats
    x: Floats  # (paths, times) or (paths, times, states)
    states: tuple[Hashable, ...] | None
    density: Callable[[Floats], Floats | None] = lambda points: None  # exact, at the last time
    quantity: str = "x"  # the label of the axis

    def only(self, state: Hashable | None) -> Self:
        """Return the paths of `state` alone if it was saved, and else those of all states."""
        if state is None or not self.states or state not in self.states:
            return self
        x = self.x[..., self.states.index(state)]
        return self._replace(x=x, states=None, quantity=str(state))


def plot_paths(run: PlottedPaths, ax: Any, kind: str | None, max_paths: int) -> Any:
    """Draw a run as `Result.plot` describes, and return the axes."""
    if len(run.t) > 1 and kind != "histogram":
        lines = len(run.x[:max_paths]) * (len(run.states) if run.states else 1)
        limits.at_most("the figure", lines, limits.MAX_PLOTTED_LINES, "lines", "lower max_paths")
    on_triangle = len(run.states or ()) == 3 and np.allclose(run.x[:100].sum(axis=-1), 1)
    if kind is not None:
        check.choice("kind", kind, ("paths", "histogram", "triangle")[: 2 + on_triangle])
    else:
        kind = "paths" if len(run.t) > 1 else "histogram"
        if on_triangle and ax is None:
            ax, beside = new_axes(2)
            _triangle(run, beside, max_paths)
    ax = new_axes() if ax is None else ax
    {"paths": _paths, "histogram": _histogram, "triangle": _triangle}[kind](run, ax, max_paths)
    return ax


def _by_state(states: Any, values: Floats) -> list[tuple[str, str | None, Floats]]:
    """Return the colour, label and values of each state, except demes that are all NaN."""
    if not states:
        return [("C0", None, values)]
    limits.at_most("the run", len(states), limits.MAX_PLOTTED_STATES, "states to plot", "use keep")
    present = [(k, name) for k, name in enumerate(states) if not np.isnan(values[..., k]).all()]
    if not present:
        raise ValueError(f"there is nothing to plot, as none of {check.shown(states)} exists then")
    return [(f"C{k % 10}", legend_label(name), values[..., k]) for k, name in present]


def _legend(ax: Any, **options: Any) -> None:
    if len(ax.get_legend_handles_labels()[0]) <= _MAX_LEGEND_ENTRIES:
        for line in add_legend(ax, **options).get_lines():
            line.set(alpha=1, lw=1.5)  # a path is too faint to tell its colour


def _paths(run: PlottedPaths, ax: Any, max_paths: int) -> None:
    shown = run.x[:max_paths]
    for colour, label, x in _by_state(run.states, shown):
        lines = ax.plot(run.t, x.T, color=colour, lw=0.8, alpha=max(0.35, len(shown) ** -0.5))
        lines[0].set_label(label)
    as_typed(ax.set_ylabel(run.quantity))
    ax.set(xlabel="time", title=f"{len(shown)} of {len(run.x):,} paths")
    if run.states:
        _legend(ax, title="state")


def _histogram(run: PlottedPaths, ax: Any, max_paths: int) -> None:
    for colour, label, x in _by_state(run.states, run.x[:, -1]):
        spacing = _spacing(x)
        style = {"color": colour, "alpha": 0.55, "label": label or "simulated"}
        heights, edges, _ = ax.hist(x, _edges(x, spacing), density=True, **style)
    if heights.max() > 30 * np.median(heights[heights > 0]):  # a peak that would flatten the rest
        ax.set_yscale("log")
    margin = np.diff(edges)[0] / 8
    low, high = (x.min(), x.max()) if spacing else edges[[0, -1]]
    points = np.linspace(low + margin, high - margin, 300)
    if (density := run.density(points)) is not None:
        limits, label = ax.get_ylim(), "diffusion" if spacing else "exact density"
        ax.plot(points, density, color="k", lw=1.2, label=label)
        ax.set_ylim(limits)
    as_typed(ax.set_xlabel(f"{run.quantity} at t = {run.t[-1]:g}"))
    ax.set_ylabel("density")
    _legend(ax)


def _spacing(x: Floats) -> float:
    """Return the spacing of a discrete chain's values, or 0 if the values look continuous.

    Values count as discrete if they lie on a lattice of at most 10,000 intervals.
    """
    values = np.unique(x)
    if len(values) < 3 or np.ptp(values) > 1e4 * (spacing := float(np.diff(values).min())):
        return 0.0
    places = (values - values[0]) / spacing
    return spacing if np.abs(places - np.rint(places)).max() < 1e-6 else 0.0


def _edges(x: Floats, spacing: float) -> Floats:
    """Return bin edges. For a chain, all bins span equally many of its possible values."""
    bins = int(np.clip(np.sqrt(len(x)), 10, 80))
    if np.ptp(x) <= 1e-9 * (scale := max(1, abs(x[0]))):
        return np.linspace(x[0] - 0.005 * scale, x[0] + 0.005 * scale, bins + 1)
    if not spacing:
        return np.linspace(x.min(), x.max(), bins + 1)
    values = round(np.ptp(x) / spacing) + 1
    per_bin = math.ceil(values / bins)
    return np.asarray(x.min() + spacing * (np.arange(0, values + per_bin, per_bin) - 0.5))


def _triangle(run: PlottedPaths, ax: Any, max_paths: int) -> None:
    """Draw three proportions in barycentric coordinates: as paths, or as points for one time."""
    ax.fill(*_CORNERS.T, facecolor="none", edgecolor="0.4")
    for (x, y), name in zip(_CORNERS, run.states or (), strict=True):
        offset, side = (0.02, "bottom") if y else (-0.02, "top")
        as_typed(ax.text(x, y + offset, str(name), ha="center", va=side))
    if len(run.t) > 1:
        for path in run.x[:max_paths] @ _CORNERS:
            ax.plot(*path.T, lw=0.6, alpha=0.6)
    else:
        ax.plot(*(run.x[:5000, 0] @ _CORNERS).T, ".", markersize=2, alpha=0.4)
    ax.set_aspect("equal")
    ax.set_axis_off()


def plot_fan(curves: PlottedPaths, paths: int, ax: Any) -> Any:
    """Draw a fan chart of so many `paths`. The curves are their `FAN_LEVELS`, then their mean."""
    ax = new_axes() if ax is None else ax
    t, quantiles, mean, states = curves.t, curves.x[:-1], curves.x[-1], curves.states
    for colour, label, q in _by_state(states, quantiles):
        for low, high, alpha, band in ((q[0], q[4], 0.18, "5–95%"), (q[1], q[3], 0.35, "25–75%")):
            style = {"color": colour, "alpha": alpha, "label": None if states else band}
            if len(t) > 1:
                ax.fill_between(t, low, high, lw=0, **style)
            else:
                ax.vlines(t, low, high, lw=12, **style)
        ax.plot(t, q[2], "-" if len(t) > 1 else "o", color=colour, label=label or "median")
    ax.plot(t, mean, "k--" if len(t) > 1 else "k_", lw=1)[0].set_label("mean")
    as_typed(ax.set_ylabel(curves.quantity))
    ax.set(xlabel="time", title=f"{paths:,} paths")
    _legend(ax)
    return ax
