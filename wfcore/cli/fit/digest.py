"""What `wfcore fit` keeps of each block once its rows are written, to print and to plot."""

from collections import Counter
from typing import Any

import numpy as np

from wfcore.inference.fitted import Fit, aligned
from wfcore.io.csv import Columns
from wfcore.plots.scans import Scan, plot_scan

_BEST = 10  # loci that are printed
_PLOTTED = ("p_value", "uninformative", "locus", "chromosome", "position")


class Digest:
    def __init__(self, plotted: bool) -> None:
        self.header: list[str] = []
        self._plotted = plotted
        self._counts: Counter[str] = Counter()
        self._best: list[tuple[float, tuple[Any, ...]]] = []  # each row after its rank
        self._kept: dict[str, list[Any]] = {}

    def add(self, found: Fit) -> Columns:
        self._last = found
        self.header, columns = found.columns()
        table = dict(zip(self.header, columns, strict=True))
        self._counts["loci"] += len(found.data)
        self._counts.update({flag: table[flag].sum() for flag in ("at_bound", "uninformative")})
        ranks = np.where(table["uninformative"], 1, -table["statistic"])
        for row in np.argsort(ranks, kind="stable")[:_BEST]:
            self._best.append((ranks[row], tuple(column[row] for column in columns)))
        self._best = sorted(self._best, key=lambda pair: pair[0])[:_BEST]
        if self._plotted:
            for name in table.keys() & _PLOTTED:
                self._kept.setdefault(name, []).extend(table[name])
        return columns

    def plot(self) -> Any:
        if self._counts["loci"] == 1 and np.isfinite(self._last.loglikelihood).all():
            return self._last.plot()
        p_values, faint, loci, chromosomes, positions = map(self._kept.get, _PLOTTED)
        places = None if positions is None else np.array(positions)
        scan = Scan(np.array(p_values), None, np.array(faint), loci, chromosomes, places)
        return plot_scan(scan, None)

    def describe(self, skipped: str) -> str:
        loci, bound, blank = (self._counts[k] for k in ("loci", "at_bound", "uninformative"))
        lines = [f"loci fitted: {loci:,}; at a bound: {bound:,}; uninformative: {blank:,}"]
        lines += [f"skipped {skipped}"] if skipped else []
        lines += [f"the {_BEST} with the largest statistic:"] if loci > _BEST else []
        columns = list(zip(*(row for _, row in self._best), strict=True))
        return "\n".join([*lines, aligned(self.header, columns)])
