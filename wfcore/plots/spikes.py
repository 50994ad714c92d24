"""Figures of paths that have events, such as a membrane's spikes."""

from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.plots.figure import as_typed, new_axes, new_stack
from wfcore.plots.runs import PlottedPaths, plot_paths

_TRACES = 3  # the most paths to draw above a raster; more would hide each other


def plot_with_events(
    run: PlottedPaths, name: str, events: list[Floats], t_end: float, ax: Any, kind: str | None,
    max_paths: int,
) -> Any:  # fmt: skip
    """Draw the paths, a raster of each path's `events` of the kind `name`, or by default both."""
    if kind is not None:
        check.choice("kind", kind, ("paths", "raster", "histogram"))
    elif len(run.t) > 1 and ax is None:
        ax, below = new_stack(2)
        plot_paths(run, ax, "paths", min(max_paths, _TRACES)).set_xlabel("")
        _raster(name, events, t_end, below, max_paths)
        return ax
    if kind == "raster" or (kind is None and len(run.t) == 1):
        return _raster(name, events, t_end, new_axes() if ax is None else ax, max_paths)
    return plot_paths(run, ax, kind, max_paths)


def _raster(name: str, events: list[Floats], t_end: float, ax: Any, max_paths: int) -> Any:
    """Draw a row for each path, with a tick at each of its events."""
    shown = events[:max_paths]
    rows = np.repeat(np.arange(len(shown)), [len(times) for times in shown])
    ax.vlines(np.concatenate(shown), rows - 0.4, rows + 0.4, color="k", lw=0.8)
    ax.set(xlim=(0, t_end), ylim=(-0.5, len(shown) - 0.5), xlabel="time", ylabel="path")
    kind = name[:1].upper() + name[1:]
    as_typed(ax.set_title(f"{kind}s of {len(shown):,} of {len(events):,} paths"))
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return ax
