"""The long layout, with a row for each sample: locus, time, count and size."""

import sys
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfcore._checks import Ints
from wfcore.io.counts.block import Block, paired
from wfcore.io.counts.columns import (
    GROUPS,
    label_columns,
    labels,
    replicate_names,
    samples,
    take_places,
)
from wfcore.io.counts.pooling import warn_of_merged_rows
from wfcore.io.source import Source
from wfcore.io.tables import limits
from wfcore.io.tables.cells import Column
from wfcore.io.tables.roles import Roles
from wfcore.io.tables.table import Table, is_row_numbers
from wfcore.io.tables.times import Clock, scales, take_times

_LOCUS = ("loci", "snp", "rsid")  # here an ID is more often the individual's
_SAMPLES = 1_000_000  # loci × dates in a block


def long_counts(
    table: Table, roles: Roles, clock: Clock, source: Source, are_pools: bool
) -> Iterator[Block]:
    """Read a long table. A locus's rows may lie anywhere, so all are kept, at 4 bytes a cell."""
    for role in ("count", "size", "time"):
        roles.take(role, ())
    roles.take("locus", _LOCUS)
    if roles.taken.keys() & {"locus", "position"} or roles.titled(("position", "positions", "pos")):
        take_places(roles)
    roles.take("replicate", ("rep",))
    title = table.header[take_times(roles, "time", table.head, clock.ago)]
    groups = roles.titled(GROUPS)
    roles.record(source)

    rows = _Rows(table, roles)
    for block in table.blocks():
        rows.add(block)
    if not rows.loci:
        return
    names, chromosomes, positions = map(list, zip(*rows.loci, strict=True))
    rows.loci.clear()
    dates = np.array([date for date, _ in rows.dates])
    replicates = [name for _, name in rows.dates]
    source.samples = f"{rows.count:,} rows of {len(names):,} {'loci' if names[1:] else 'locus'}"
    if rows.undated:
        source.note(f"rows with no time and no sample: {rows.undated:,}")
    if rows.count < limits.MIN_FILLED * len(names) * len(dates):
        limits.require(
            f"{table.name}, with {len(names):,} loci and {len(dates):,} distinct times,",
            len(names) * len(dates),
            limits.MAX_SPARSE_SAMPLES,
            "loci × times for a table whose loci have their own times",
            ": round the times so that the loci have them in common, or split the file",
        )

    named = bool(roles.taken.keys() & {"locus", "position"})
    _warn_of_near_names(table.name, names)
    if not table.cells.calendar:
        clock.check_title(table.name, title, dates, "time", "time" in roles.named)
        for k, found in rows.scales.items():
            clock.check_scales(table.name, table.header[k], found, dates)
    pooled = warn_of_merged_rows(
        table, rows.parts, rows.unused, [*rows.dates], named, groups, source
    )
    if pooled and are_pools:
        warnings.warn(
            f"{table.name}: rows of one locus, replicate and time are added up as reads of one "
            f"pool: {pooled:,}. For separate pools, use a row for each locus",
            stacklevel=2,
        )
    for some, counts, sizes in _added_up([part[:4] for part in rows.parts], len(names), len(dates)):
        yield Block(
            dates,
            paired(counts, sizes),
            names[some] if named else None,
            chromosomes[some] if "chromosome" in roles.taken else None,
            np.array(positions[some]) if "position" in roles.taken else None,
            replicates=replicates,
        )


class _Rows:
    """The rows so far, in `parts` of (locus, date, count, size, a hash of each unused cell).

    The first two index `loci` and `dates`.
    """

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        self.unused = [k for k in roles.spare() if not is_row_numbers(table.head[k])]
        self.scales = {k: found for k in self.unused if (found := scales(table.head[k].cells))}
        self.loci: dict[tuple[Any, ...], int] = {}  # by name, chromosome and position
        self.dates: dict[tuple[float, str], int] = {}  # by date and replicate
        self.parts: list[np.ndarray] = []
        self.count = self.undated = 0

    def add(self, block: list[Column]) -> None:
        cells = self._table.cells
        time, count, size = (block[self._roles.one(r) or 0] for r in ("time", "count", "size"))
        if not self.parts:
            cells.learn_mark(time, count, size)
        when = cells.times(time)
        counts, sizes = samples(count, size, *cells.numbers(count, size))
        time.require(~np.isnan(when) | (sizes == 0), "given for each sample")
        dated = np.flatnonzero(~np.isnan(when))
        if len(dated) < len(when):
            block = [column.at(dated.tolist()) for column in block]
        names, chromosomes, positions = labels(cells, label_columns(self._roles, cells, block))
        blank = [""] * len(dated)
        places = blank if positions is None else positions.tolist()
        keys = zip(names or blank, map(sys.intern, chromosomes or blank), places, strict=True)
        locus = [self.loci.setdefault(key, len(self.loci)) for key in keys]
        by = self._roles.one("replicate")
        replicates = blank if by is None else replicate_names(cells, block[by])
        pairs = zip(when[dated].tolist(), replicates, strict=True)
        date = [self.dates.setdefault(pair, len(self.dates)) for pair in pairs]
        hashes = [
            np.fromiter(map(hash, map(str.strip, map(str, block[k].cells))), np.int64, len(dated))
            for k in self.unused
        ]
        part = np.array([locus, date, counts[dated], sizes[dated], *hashes]).astype(np.int32)
        self.parts.append(part)
        for k, found in self.scales.items():
            found |= scales(block[k].cells)
        self.count += len(dated)
        self.undated += len(when) - len(dated)
        remedy = ": split it by locus, or use a row for each locus"
        limits.require(self._table.name, self.count * len(part), limits.MAX_CELLS, "cells", remedy)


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
