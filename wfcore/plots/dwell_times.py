"""The histogram of dwell times with logarithmic bins and a square-root ordinate."""

import typing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore._checks import Floats
from wfcore.plots.figure import new_axes

_CURVE_POINTS = 400  # the times at which a law is drawn


class PlottedLaw(typing.Protocol):
    """The methods of a distribution of dwell times that a figure calls."""

    def pdf(self, t: ArrayLike) -> Floats: ...
    def sf(self, t: ArrayLike) -> Floats: ...


def plot_log_histogram(
    lengths: Floats, label: str, dead_time: float, law: PlottedLaw | None, per_decade: int, ax: Any
) -> Any:
    """Draw the counts of the `lengths`, of which none is below `dead_time`, and those of a law."""
    positive = lengths[lengths > 0]
    # A bin that straddled the dead time would be only partly filled.
    low, width = dead_time or positive.min(), np.log(10) / per_decade
    bins = int(np.log(positive.max() / low) / width + 1e-9) + 1
    edges = low * np.exp(width * np.arange(bins + 1))

    ax = new_axes() if ax is None else ax
    ax.stairs(np.histogram(positive, edges)[0], edges, fill=True, alpha=0.5, label="simulated")
    if law is not None:
        t = np.geomspace(edges[0], edges[-1], _CURVE_POINTS)
        expected = len(lengths) * width * t * law.pdf(t) / law.sf(dead_time)
        ax.plot(t, expected, color="k", label="law without missed events" if dead_time else "law")
        ax.legend()
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(_signed_root, _signed_square))
    ax.set_ylim(bottom=0)
    zeros = len(lengths) - len(positive)
    omitted = f", of which {zeros:,} round to 0 and are not shown" if zeros else ""
    ax.set(xlabel=label, ylabel="count (square-root scale)")
    ax.set_title(f"{len(lengths):,} periods{omitted}")
    return ax


def _signed_root(y: Floats) -> Floats:
    return np.asarray(np.sign(y) * np.sqrt(np.abs(y)))


def _signed_square(y: Floats) -> Floats:
    return y * np.abs(y)
