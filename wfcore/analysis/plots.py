"""Pictures of results, summaries and studies. Matplotlib is an extra."""

from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.analysis.study import Study
from wfcore.engine.result import Result
from wfcore.engine.summary import Summary
from wfcore.models.lineages import SHORTEST
from wfcore.models.scalar import WrightFisher

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
_MARKERS = "osD^vPX"


def _new_axes(panels: int = 1) -> Any:
    pyplot = check.optional("matplotlib.pyplot", "plot")
    size = (6 + 4 * (panels - 1), 4)
    return pyplot.subplots(1, panels, figsize=size, layout="constrained")[1]


def plot_result(run: Result, ax: Any, kind: str | None, max_paths: int) -> Any:
    three = len(run.states or ()) == 3
    if kind is not None:
        check.choice("kind", kind, ("paths", "histogram", "triangle")[: 2 + three])
    else:
        kind = "paths" if len(run.t) > 1 else "histogram"
        if three and ax is None:
            ax, beside = _new_axes(2)
            _triangle(run, beside, max_paths)
    ax = _new_axes() if ax is None else ax
    {"paths": _paths, "histogram": _histogram, "triangle": _triangle}[kind](run, ax, max_paths)
    return ax


def _by_state(states: Any, values: Floats) -> list[tuple[str, str | None, Floats]]:
    """A colour, a label and the values of each state."""
    if not states:
        return [("C0", None, values)]
    return [(f"C{k % 10}", str(name), values[..., k]) for k, name in enumerate(states)]


def _paths(run: Result, ax: Any, max_paths: int) -> None:
    shown = run.x[:max_paths]
    for colour, label, x in _by_state(run.states, shown):
        lines = ax.plot(run.t, x.T, color=colour, lw=0.8, alpha=max(0.35, len(shown) ** -0.5))
        lines[0].set_label(label)
    ax.set(xlabel="time", ylabel="x", title=f"{len(shown)} of {len(run.x):,} paths")
    if run.states:
        ax.legend(title="state")


def _histogram(run: Result, ax: Any, max_paths: int) -> None:
    for colour, label, x in _by_state(run.states, run.x[:, -1]):
        bins = int(np.clip(np.sqrt(len(x)), 10, 80))
        span = (x.min(), x.max()) if np.ptp(x) > 1e-9 else (x[0] - 0.005, x[0] + 0.005)
        heights, edges, _ = ax.hist(
            x, bins, range=span, density=True, color=colour, alpha=0.55, label=label or "simulated"
        )
    if heights.max() > 30 * np.median(heights[heights > 0]):  # a peak on the boundary
        ax.set_yscale("log")
    if _has_density(run):
        model, x0 = run.info["model"], run.info["x0"]
        points = np.linspace(
            edges[0] + np.diff(edges)[0] / 8, edges[-1] - np.diff(edges)[0] / 8, 300
        )
        limits = ax.get_ylim()
        density = model.pdf(points, model.steady_state() if x0 is None else x0, run.t[-1])
        ax.plot(points, density, color="k", lw=1.2, label="exact density")
        ax.set_ylim(limits)
    ax.set(xlabel=f"x at t = {run.t[-1]:g}", ylabel="density")
    ax.legend()


def _has_density(run: Result) -> bool:
    model = run.info["model"]
    return (
        isinstance(model, WrightFisher)
        and model.paths is None
        and model.selection == 0
        and np.ndim(run.info["x0"]) == 0
        and run.info["stop_at"] is None
        and model.k3**2 * run.t[-1] >= SHORTEST
    )


def _triangle(run: Result, ax: Any, max_paths: int) -> None:
    ax.fill(*_CORNERS.T, facecolor="none", edgecolor="0.4")
    for corner, name, side in zip(
        _CORNERS, run.states or (), ("top", "top", "bottom"), strict=True
    ):
        ax.text(
            corner[0], corner[1] + (0.02 if side == "bottom" else -0.02), name, ha="center", va=side
        )
    if len(run.t) > 1:
        for path in run.x[:max_paths] @ _CORNERS:
            ax.plot(*path.T, lw=0.6, alpha=0.6)
    else:
        ax.plot(*(run.x[:5000, 0] @ _CORNERS).T, ".", markersize=2, alpha=0.4)
    ax.set_aspect("equal")
    ax.set_axis_off()


def plot_summary(summary: Summary, ax: Any) -> Any:
    ax = _new_axes() if ax is None else ax
    t, states = summary.t, summary.states
    quantiles = summary.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
    for colour, label, q in _by_state(states, quantiles):
        for low, high, alpha, band in ((q[0], q[4], 0.18, "5–95%"), (q[1], q[3], 0.35, "25–75%")):
            style = {"color": colour, "alpha": alpha, "label": None if states else band}
            if len(t) > 1:
                ax.fill_between(t, low, high, lw=0, **style)
            else:
                ax.vlines(t, low, high, lw=12, **style)
        ax.plot(t, q[2], "-" if len(t) > 1 else "o", color=colour, label=label or "median")
    ax.plot(t, summary.mean, "k--" if len(t) > 1 else "k_", lw=1)[0].set_label("mean")
    ax.set(xlabel="time", ylabel="x", title=f"{summary.paths:,} paths")
    ax.legend()
    return ax


def plot_study(study: Study, ax: Any, against: str) -> Any:
    by_step = check.choice("against", against, ("dt", "seconds")) == "dt"
    ax = _new_axes() if ax is None else ax
    for k, (name, errors) in enumerate(study.errors.items()):
        ax.errorbar(
            study.dts if by_step else study.seconds[name],
            np.where(errors > 1e-14, errors, np.nan),
            np.abs(study.intervals[name].T - errors),
            marker=_MARKERS[k % len(_MARKERS)],
            markersize=4,
            capsize=2,
            label=f"{name} (order {study.orders[name]:.2f})" if by_step else name,
        )
    if by_step:
        coarsest = np.argmax(study.dts)
        anchor = 1.5 * max(errors[coarsest] for errors in study.errors.values())
        for order, dashes, label in ((0.5, ":", "slope ½"), (1, "--", "slope 1")):
            guide = anchor * (study.dts / study.dts[coarsest]) ** order
            ax.plot(study.dts, guide, dashes, color="0.5", lw=1, label=label)
    ax.set_xscale("log", base=2 if by_step else 10)
    ax.set_yscale("log", base=2 if by_step else 10)
    ax.set(xlabel="step" if by_step else "seconds", ylabel="L² error")
    ax.legend()
    return ax


def new_figure(**options: Any) -> Any:
    """A figure for a file. It needs no screen, and pyplot does not keep it."""
    return check.optional("matplotlib.figure", "plot").Figure(**options)
