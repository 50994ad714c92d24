"""The summary of a scan, which `wfcore fit` prints and plots."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

import wfcore as wf
from wfcore.io.csv import Columns
from wfcore.io.text_table import aligned
from wfcore.plots.scans import Scan, plot_scan

_TOP_LOCI = 10  # the number of rows that are printed
_PLOTTED_COLUMNS = ("p_value", "uninformative", "locus", "chromosome", "position")


class ScanSummary:
    """The totals and top rows of the blocks fitted so far, and the columns that a plot needs."""

    def __init__(self, plotted: bool) -> None:
        self.header: list[str] = []
        self.skipped: Mapping[str, int] = {}
        self.loci = self._at_bound = self._uninformative = self._impossible = 0
        self._plotted = plotted
        self._top: list[tuple[float, tuple[Any, ...]]] = []  # (sort key, row)
        self._kept: dict[str, list[Any]] = {}

    def add(self, fit: wf.Fit) -> Columns:
        """Count the fit of one block, and return its columns."""
        self._last = fit
        self.header, columns = fit.columns()
        table = dict(zip(self.header, columns, strict=True))
        self.loci += len(fit.data)
        self._at_bound += table["at_bound"].sum()
        self._uninformative += table["uninformative"].sum()
        self._impossible += np.isinf(table["loglikelihood"]).sum()
        keys = np.where(table["uninformative"], 1, -table["statistic"])
        for row in np.argsort(keys, kind="stable")[:_TOP_LOCI]:
            self._top.append((keys[row], tuple(column[row] for column in columns)))
        self._top = sorted(self._top, key=lambda pair: pair[0])[:_TOP_LOCI]
        if self._plotted:
            for name in table.keys() & _PLOTTED_COLUMNS:
                self._kept.setdefault(name, []).extend(table[name])
        return columns

    def warn(self) -> None:
        """Warn of the loci whose likelihood is 0 throughout the bounds."""
        if self._impossible:
            warnings.warn(
                f"for {self._impossible:,} of the loci the counts cannot happen anywhere within "
                "the bounds, so the estimate is NaN. Is the allele seen before --start, or absent "
                "at --x0 with no --mutation?",
                stacklevel=1,
            )

    def plot(self) -> Any:
        """Draw the scan, or the profile likelihood of a single locus, and return the axes."""
        if self.loci == 1 and not self._impossible:
            return self._last.plot()
        p_values, faint, loci, chromosomes, positions = map(self._kept.get, _PLOTTED_COLUMNS)
        places = None if positions is None else np.array(positions)
        scan = Scan(np.array(p_values), None, np.array(faint), loci, chromosomes, places)
        return plot_scan(scan, None)

    def describe(self) -> str:
        """The totals and the table of the top loci, as text."""
        lines = [
            f"loci fitted: {self.loci:,}; at a bound: {self._at_bound:,}; "
            f"uninformative: {self._uninformative:,}"
        ]
        if skipped := self.skipped:
            lines.append("skipped " + ", ".join(f"{why}: {n:,}" for why, n in skipped.items()))
        if self.loci > _TOP_LOCI:
            lines.append(f"the {_TOP_LOCI} with the largest statistic:")
        columns = list(zip(*(row for _, row in self._top), strict=True))
        return "\n".join([*lines, aligned(self.header, columns)])
