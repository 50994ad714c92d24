"""The quantile-quantile (QQ) plot of a scan's p-values."""

from typing import Any

import numpy as np

from wfcore._checks import Floats
from wfcore.plots.figure import new_axes

# Every one of the smallest p-values is drawn, and so many of the rest, which lie on a line.
_SMALLEST, _OTHERS = 2000, 2000


def plot_qq(p_values: Floats, inflation: float, ax: Any) -> Any:
    """Draw the p-values that are not NaN against the quantiles of the uniform distribution.

    The k-th smallest of n independent uniform values is Beta(k, n + 1 − k), which gives the band.
    """
    from scipy.special import betaincinv

    ordered = np.sort(p_values[~np.isnan(p_values)])
    if (n := len(ordered)) == 0:
        raise ValueError("a QQ plot needs p-values, but no locus has one")
    ranks = np.arange(1, min(n, _SMALLEST) + 1)
    ranks = np.union1d(ranks, np.geomspace(ranks[-1], n, _OTHERS).round().astype(int))
    low, expected, high = -np.log10(betaincinv(ranks, n + 1 - ranks, [[0.975], [0.5], [0.025]]))
    observed = -np.log10(np.maximum(ordered[ranks - 1], 1e-300))

    ax = new_axes() if ax is None else ax
    label = f"{n:,} {'locus' if n == 1 else 'loci'}, inflation {inflation:.2f}"
    ax.plot(expected, observed, ".", color="C0", ms=8 if n < 50 else 4, zorder=3, label=label)
    ax.plot([0, expected[0]], [0, expected[0]], color="0.35", lw=0.8)
    ax.fill_between(
        expected, low, high, color="0.85", lw=0, label="95% under the null, if unlinked"
    )
    ax.set(xlabel="expected −log₁₀ p", ylabel="observed −log₁₀ p", xlim=(0, None), ylim=(0, None))
    ax.legend(loc="upper left")
    return ax
