"""The figure of a convergence study."""

from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.plots.figure import add_legend, legend_label, new_axes

_MARKERS = "osD^vPX"


class Curve(NamedTuple):
    """One scheme's error, confidence interval and run time at each step, and its fitted order."""

    errors: Floats
    intervals: Floats
    seconds: Floats
    order: float


def plot_errors(dts: Floats, curves: dict[str, Curve], ax: Any, against: str) -> Any:
    """Draw each scheme's error against the step or the run time, on logarithmic axes."""
    by_step = check.choice("against", against, ("dt", "seconds")) == "dt"
    ax = new_axes() if ax is None else ax
    for k, (name, (errors, intervals, seconds, order)) in enumerate(curves.items()):
        ax.errorbar(
            dts if by_step else seconds,
            np.where(errors > 1e-14, errors, np.nan),  # mere rounding would stretch the axis
            np.abs(intervals.T - errors),
            marker=_MARKERS[k % len(_MARKERS)],
            markersize=4,
            capsize=2,
            label=legend_label(f"{name} (order {order:.2f})" if by_step else name),
        )
    if by_step:
        coarsest = np.argmax(dts)
        anchor = 1.5 * max(curve.errors[coarsest] for curve in curves.values())
        for order, dashes, label in ((0.5, ":", "slope ½"), (1, "--", "slope 1")):
            guide = anchor * (dts / dts[coarsest]) ** order
            ax.plot(dts, guide, dashes, color="0.5", lw=1, label=label)
    ax.set_xscale("log", base=2 if by_step else 10)
    ax.set_yscale("log", base=2 if by_step else 10)
    ax.set(xlabel="step" if by_step else "seconds", ylabel="L² error")
    add_legend(ax)
    return ax
