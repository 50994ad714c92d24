"""The picture of a scan along the genome."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Mask
from wfcore.plots.figure import as_typed, new_axes


class Scan(NamedTuple):
    """A value for each locus, and where the loci lie."""

    values: Floats
    parameter: str | None  # whose estimates the values are; None for p-values
    uninformative: Mask
    loci: Sequence[str] | None
    chromosomes: Sequence[str] | None
    positions: Ints | None


def plot_scan(scan: Scan, ax: Any) -> Any:
    """Draw a Manhattan plot of p-values, or the like of estimates."""
    ax = new_axes() if ax is None else ax
    tested = scan.parameter is None
    y = -np.log10(np.maximum(scan.values, 1e-300)) if tested else scan.values
    x, chromosome = _lay_out(scan, ax)
    dots = {"ms": 8 if len(y) < 50 else 3, "rasterized": len(y) > 10_000}
    for k, colour in enumerate(("C0", "0.35")):
        rows = (chromosome % 2 == k) & ~scan.uninformative
        ax.plot(x[rows], y[rows], ".", color=colour, **dots)
    if (rows := scan.uninformative & ~np.isnan(y)).any():
        ax.plot(x[rows], y[rows], ".", color="0.8", zorder=1, label="uninformative", **dots)
    as_typed(ax.set_ylabel("−log₁₀ p" if tested else scan.parameter))

    if tested and not np.isnan(y).all():
        tests = np.count_nonzero(~np.isnan(y))
        ax.axhline(np.log10(tests / 0.05), color="C3", ls="--", lw=0.8, label="5%, Bonferroni")
        ax.set_ylim(bottom=0)
        if scan.loci and not scan.uninformative.all():
            k = int(np.where(scan.uninformative, -1, y).argmax())
            offset = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
            as_typed(ax.annotate(scan.loci[k], (x[k], y[k]), **offset))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def _lay_out(scan: Scan, ax: Any) -> tuple[Floats, Ints]:
    """Label the x axis, and give each locus's position on it and the number of its chromosome."""
    loci = len(scan.values)
    x: Floats = np.arange(loci, dtype=float) if scan.positions is None else scan.positions / 1e6
    numbers: dict[str, int] = {}
    on = np.array([numbers.setdefault(c, len(numbers)) for c in scan.chromosomes or [""] * loci])
    if len(numbers) > 1:
        order = np.argsort(on, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(on))[:-1])
        if scan.positions is not None:
            end, gap = 0.0, 0.01 * np.ptp(x)
            for rows in members:
                x[rows] += end - x[rows].min()
                end = x[rows].max() + gap
        named = len(numbers) <= 40
        ax.set_xticks([np.median(x[rows]) for rows in members] if named else [])
        as_typed(*ax.set_xticklabels(numbers if named else [], fontsize="small"))
        ax.tick_params("x", labelrotation=90 if sum(map(len, numbers)) > 40 else 0)
        ax.set_xlabel("chromosome")
    elif scan.positions is not None:
        where = f" on chromosome {scan.chromosomes[0]}" if scan.chromosomes else ""
        as_typed(ax.set_xlabel(f"position{where}, Mb"))
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        ax.set_xlabel("locus")
        if scan.loci and loci <= 12:
            ax.set_xticks(x)
            as_typed(*ax.set_xticklabels(scan.loci))
            ax.set_xlim(-0.5, loci - 0.5)
    return x, on
