"""The summary of a scan, which `wfcore fit` prints and plots."""

import warnings
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from wfcore.io.csv import Columns
from wfcore.io.text_table import aligned
from wfcore.plots.scans import Scan, plot_scan

_TOP_LOCI = 10  # the number of rows that are printed
_PLOTTED_COLUMNS = ("p_value", "uninformative", "locus", "chromosome", "position")


class ScanSummary:
    """The totals and top rows of the blocks added so far, and the columns that a plot needs."""

    def __init__(self, plotted: bool, skipped: Mapping[str, int]) -> None:
        self.header: list[str] = []
        self._skipped = skipped
        self.loci = self._at_bound = self._uninformative = self.impossible = 0
        self._plotted = plotted
        self._top: list[tuple[float, tuple[Any, ...]]] = []  # (sort key, row)
        self._kept: dict[str, list[Any]] = {}

    def add(self, table: Mapping[str, Any]) -> Columns:
        """Count the rows of one block, and return its columns."""
        self.header, columns = list(table), list(table.values())
        self.loci += len(table["statistic"])
        self._at_bound += table["at_bound"].sum()
        self._uninformative += table["uninformative"].sum()
        self.impossible += np.isinf(table["loglikelihood"]).sum()
        keys = np.where(table["uninformative"], 1, -table["statistic"])
        for row in np.argsort(keys, kind="stable")[:_TOP_LOCI]:
            self._top.append((keys[row], tuple(column[row] for column in columns)))
        self._top = sorted(self._top, key=lambda pair: pair[0])[:_TOP_LOCI]
        if self._plotted:
            for name in table.keys() & _PLOTTED_COLUMNS:
                self._kept.setdefault(name, []).append(table[name])
        return columns

    def warn(self) -> None:
        """Warn of the loci whose likelihood is 0 throughout the bounds."""
        if self.impossible:
            warnings.warn(
                f"for {self.impossible:,} of the loci the counts cannot happen anywhere within "
                "the bounds, so the estimate is NaN. Is the allele seen before --start, or absent "
                "at --x0 with no --mutation?",
                stacklevel=1,
            )

    def plot(self) -> Any:
        """Draw the scan, and return the axes."""
        p_values, faint, loci, chromosomes, positions = map(self._column, _PLOTTED_COLUMNS)
        return plot_scan(Scan(p_values, None, faint, loci, chromosomes, positions), None)

    def _column(self, name: str) -> Any:
        if (parts := self._kept.get(name)) is None:
            return None
        return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else list(chain(*parts))

    def describe(self, tests: str) -> str:
        """The totals, a line on the tests, and the table of the top loci, as text."""
        lines = [
            f"loci fitted: {self.loci:,}; at a bound: {self._at_bound:,}; "
            f"uninformative: {self._uninformative:,}",
            tests,
        ]
        if skipped := self._skipped:
            lines.append("skipped " + ", ".join(f"{why}: {n:,}" for why, n in skipped.items()))
        if self.loci > _TOP_LOCI:
            lines.append(f"the {_TOP_LOCI} with the largest statistic:")
        columns = list(zip(*(row for _, row in self._top), strict=True))
        return "\n".join([*lines, aligned(self.header, columns)])
