"""Pictures of likelihoods and of counts over time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.plots.figure import add_legend, as_typed, legend_label, new_axes

BAND = (0.025, 0.25, 0.5, 0.75, 0.975)  # the quantiles of a posterior band
_DEEP = 8  # how far below its top a log-likelihood is drawn
_COLOURS = 10  # in Matplotlib's cycle: a legend could not tell more replicates apart


class ParameterAxis(NamedTuple):
    """A parameter's name, the values at which the likelihood is drawn, and its estimate."""

    name: str
    values: Floats
    estimate: float


def _frame(ax: Any, letter: str, axis: ParameterAxis, heights: Floats) -> None:
    """Label one axis, and set its limits and scale so that the peak is not squeezed to a line."""
    near = np.flatnonzero(heights >= min(-_DEEP, np.nanmax(heights)))
    low, high = axis.values[[max(near[0] - 1, 0), min(near[-1] + 1, len(heights) - 1)]]
    as_typed(getattr(ax, f"set_{letter}label")(axis.name))
    ax.set(**{f"{letter}lim": (low, high)})
    if 0 < 20 * low < high and not high / 4 < axis.estimate < high:
        ax.set(**{f"{letter}scale": "log"})
    elif letter == "x":  # long labels would run into each other
        ax.locator_params(letter, nbins=6)


def plot_profile(
    axis: ParameterAxis, heights: Floats, ends: Floats, confidence: float, ax: Any
) -> Any:
    """Draw a profile log-likelihood, with its interval."""
    ax = new_axes() if ax is None else ax
    ax.plot(axis.values, heights, color="C0")
    span = f"{100 * confidence:g}%: {ends[0]:.4g} to {ends[1]:.4g}"
    ax.axvspan(*ends, color="C0", alpha=0.15, lw=0, label=span)
    ax.plot(axis.estimate, 0, "o", color="C3", clip_on=False, label=f"best: {axis.estimate:.4g}")
    lowest = min(max(heights.min(), -_DEEP), -2)
    _frame(ax, "x", axis, heights)
    ax.set(ylim=(lowest, -lowest / 20), ylabel="log-likelihood − best")
    ax.legend(loc="lower center")
    return ax


def plot_surface(axes: list[ParameterAxis], heights: Floats, confidence: float, ax: Any) -> Any:
    """Draw the log-likelihood of two parameters, with their confidence region."""
    ax = new_axes() if ax is None else ax
    x, y = axes
    grid = x.values, y.values, np.clip(heights.T, -2 * _DEEP, 0)
    filled = ax.contourf(*grid, np.arange(-_DEEP, 1), cmap="Blues", extend="min")
    ax.figure.colorbar(filled, ax=ax, label="log-likelihood − best")
    if heights.min() < (edge := math.log(1 - confidence)):  # half of χ² with two degrees
        ax.contour(*grid, [edge], colors="k", linestyles="solid", linewidths=1)
        ax.plot([], [], "k", lw=1, label=f"{100 * confidence:g}% region")
    ax.plot(x.estimate, y.estimate, "o", color="C3", clip_on=False, label="best")
    _frame(ax, "x", x, heights.max(axis=1))
    _frame(ax, "y", y, heights.max(axis=0))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


class SampleFrequencies(NamedTuple):
    """The frequency that each sample of one population shows, with its 95% interval."""

    t: Floats
    estimate: Floats
    low: Floats
    high: Floats
    pooled: bool  # whether each stands for a window of time


def plot_frequencies(
    samples: list[SampleFrequencies],
    bands: list[tuple[Floats, Floats]],
    replicates: Sequence[str] | None,
    ax: Any,
) -> Any:
    """Draw each replicate's samples over its band, if any: times, and the quantiles at `BAND`."""
    ax = new_axes() if ax is None else ax
    for k, (t, q) in enumerate(bands):
        if replicates:
            ax.fill_between(t, q[0], q[4], color=f"C{k}", alpha=0.12, lw=0)
            ax.plot(t, q[2], color=f"C{k}", lw=1)
        else:
            ax.fill_between(t, q[0], q[4], color="C0", alpha=0.18, lw=0, label="posterior, 95%")
            ax.fill_between(t, q[1], q[3], color="C0", alpha=0.35, lw=0, label="50%")
            ax.plot(t, q[2], color="C0", label="median")
    for k, (t, estimate, low, high, pooled) in enumerate(samples):
        bars = np.maximum([estimate - low, high - estimate], 0)
        label = "pooled samples, 95%" if pooled else "samples, 95%"
        label = legend_label(replicates[k]) if replicates else label
        style = (
            {"color": f"C{k}", "fmt": "o" if bands else "o:"}
            if replicates
            else {"color": "k", "fmt": "o"}
        )
        ax.errorbar(t, estimate, bars, ms=4, lw=0.8, label=label, **style)
    ax.set(xlabel="time", ylabel="frequency")
    if not replicates:
        ax.legend()
    elif len(replicates) <= _COLOURS:
        add_legend(ax, title="replicate", fontsize="small", ncols=2)
    return ax
