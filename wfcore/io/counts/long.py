"""The long layout, with a row for each sample: locus, time, count and size."""

import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfcore._checks import Ints
from wfcore.io.counts.block import Counts
from wfcore.io.counts.cells import Column
from wfcore.io.counts.columns import label_columns, labels, samples
from wfcore.io.counts.tables import Table

_LOCUS = ("locus", "loci", "snp", "rsid")  # here an ID is more often the individual's
_POPULATION = ("replicate", "rep", "population", "pop", "deme", "line", "treatment")
_SAMPLES = 1_000_000  # loci × dates in a block


def long_counts(table: Table, numeric: list[int]) -> Iterator[Counts]:
    """Read a long table. A locus's rows may lie anywhere, so all are kept, at 16 bytes each."""
    if len(numeric) > 3:
        titles = ", ".join(table.header[k] for k in numeric)
        raise ValueError(f"{table.name} must have each column once, got {titles}")
    labelled = label_columns(table.header, _LOCUS)
    if not labelled.keys() & {"locus", "position"}:
        labelled = {}
    groups = [k for k, title in enumerate(table.header) if title in _POPULATION]

    rows = _Rows(table)
    populations: set[tuple[str, ...]] = set()
    for time, count, size, *others in table.blocks([*numeric, *labelled.values(), *groups]):
        rows.add(time, count, size, dict(zip(labelled, others, strict=False)))
        populations.update(zip(*map(table.cells.names, others[len(labelled) :]), strict=True))
    if not rows.loci:
        return
    names, chromosomes, positions = map(list, zip(*rows.loci, strict=True))
    rows.loci.clear()

    _warn_of_near_names(table.name, names)
    spare = [title for k, title in enumerate(table.header) if k not in numeric and title]
    if len(populations) > 1:
        warnings.warn(
            f"{table.name}: the rows differ in {', '.join(table.header[k] for k in groups)}, but "
            "count as samples of one population. To fit each apart, make that part of the "
            "locus's name",
            stacklevel=2,
        )
    elif spare and not labelled and sum(part.shape[1] for part in rows.parts) > len(rows.dates):
        warnings.warn(
            f"{table.name} has no column named locus, so its rows count as one locus and equal "
            f"times are pooled. If one of {spare} names the loci, rename it",
            stacklevel=2,
        )
    for some, counts, sizes in _added_up(rows.parts, len(names), len(rows.dates)):
        yield Counts(
            np.array(list(rows.dates)),
            counts,
            sizes,
            names[some] if labelled else None,
            chromosomes[some] if "chromosome" in labelled else None,
            np.array(positions[some]) if "position" in labelled else None,
        )


class _Rows:
    """The rows so far, in `parts` of (locus, date, count, size) that index `loci` and `dates`."""

    def __init__(self, table: Table) -> None:
        self._cells = table.cells
        self.loci: dict[tuple[Any, ...], int] = {}  # by name, chromosome and position
        self.dates: dict[float, int] = {}
        self.parts: list[np.ndarray] = []

    def add(self, time: Column, count: Column, size: Column, named: dict[str, Column]) -> None:
        when, found, drawn = self._cells.numbers(time, count, size)
        counts, sizes = samples(count, size, found, drawn)
        time.require(~np.isnan(when) | (sizes == 0), "given for each sample")
        dated = np.flatnonzero(~np.isnan(when))
        if len(dated) < len(when):
            named = {key: column.at(dated.tolist()) for key, column in named.items()}
        names, chromosomes, positions = labels(self._cells, named)
        blank = [""] * len(dated)
        places = blank if positions is None else positions.tolist()
        keys = zip(names or blank, map(sys.intern, chromosomes or blank), places, strict=True)
        locus = [self.loci.setdefault(key, len(self.loci)) for key in keys]
        date = [self.dates.setdefault(value, len(self.dates)) for value in when[dated].tolist()]
        self.parts.append(np.array([locus, date, counts[dated], sizes[dated]], np.int32))


def _added_up(parts: list[np.ndarray], loci: int, dates: int) -> Iterator[tuple[slice, Ints, Ints]]:
    """The counts and sizes by locus and date, for some loci at a time."""
    spans = [(part[0].min(), part[0].max(), part) for part in parts if part.size]
    for first in range(0, loci, step := _SAMPLES // dates + 1):
        last = min(first + step, loci)
        totals = np.zeros((2, last - first, dates), np.int64)
        for low, high, part in spans:
            if low < last and high >= first:
                locus, date, *sample = part[:, (part[0] >= first) & (part[0] < last)]
                for total, values in zip(totals, sample, strict=True):
                    np.add.at(total, (locus - first, date), values.astype(np.int64))
        yield slice(first, last), totals[0], totals[1]


def _warn_of_near_names(table: str, names: list[str]) -> None:
    """Warn of names that differ only as by a typo. They stay apart: b and B can be two genes."""
    folded = (unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names)
    keys = np.fromiter(map(hash, folded), np.int64, len(names))
    order = np.argsort(keys, kind="stable")
    for k in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
        one, other = names[order[k]], names[order[k + 1]]
        both = f"the two places of {one!r}" if one == other else f"{one!r} and {other!r}"
        warnings.warn(f"{table}: {both} count as two loci", stacklevel=2)
