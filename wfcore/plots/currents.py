"""The picture of recorded currents beside their fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.plots.figure import as_typed, new_stack

_BAND = 1.96  # the standard deviations that hold 95% of a normal law
_DATA = {"color": "0.55", "lw": 0.4, "rasterized": True, "zorder": 1}


class FittedSweeps(NamedTuple):
    """The sweeps of one protocol, and the fitted mean and standard deviation of a sample."""

    t: Floats
    current: Floats  # (sweeps, samples)
    mean: Floats
    deviation: Floats
    residuals: Floats  # (sweeps, samples), standardized


def plot_currents(
    groups: Sequence[FittedSweeps], time_unit: str | None, current_unit: str | None, ax: Any
) -> Any:
    """Draw the sweeps with their fit and its band, and the residuals in a panel below."""
    if ax is None:
        ax, below = new_stack(2)
        ax.get_gridspec().set_height_ratios([5, 2])
    else:
        divider = check.optional("mpl_toolkits.axes_grid1", "plot").make_axes_locatable(ax)
        below = divider.append_axes("bottom", "40%", pad=0.1, sharex=ax)
        ax.tick_params(labelbottom=False)
    for k, (t, current, mean, deviation, residuals) in enumerate(groups):
        data, fit, band = ("data", "fit", "95% of samples") if k == 0 else (None, None, None)
        ax.plot(*_one_line(t, current), label=data, **_DATA)
        ax.plot(t, mean, color=f"C{k}", lw=1.2, zorder=3, label=fit)
        low, high = mean - _BAND * deviation, mean + _BAND * deviation
        ax.fill_between(
            t, low, high, color=f"C{k}", alpha=0.3, lw=0, zorder=2, rasterized=True, label=band
        )
        below.plot(*_one_line(t, residuals), **_DATA)
    for level in (-_BAND, _BAND):
        below.axhline(level, color="k", lw=0.8, ls="--")
    below.set_ylabel("residual / sd")
    as_typed(
        ax.set_ylabel(f"current ({current_unit})" if current_unit else "current"),
        below.set_xlabel(f"time ({time_unit})" if time_unit else "time"),
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0)
    return ax


def _one_line(t: Floats, sweeps: Floats) -> tuple[Floats, Floats]:
    """Join the sweeps with gaps between them, since a line for each is slow to draw."""
    gap = np.full((len(sweeps), 1), np.nan)
    return np.tile(np.append(t, np.nan), len(sweeps)), np.hstack([sweeps, gap]).ravel()
