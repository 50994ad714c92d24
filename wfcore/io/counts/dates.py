"""The date of each individual of a file of genotypes, from a dict, a pandas object or a table."""

import difflib
import os
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts.columns import GROUPS, replicate_names
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import CellParser, Column, title_of
from wfcore.io.tables.lookup import lookup_columns
from wfcore.io.tables.roles import IGNORE, Named, Roles, option
from wfcore.io.tables.table import frame_columns, is_row_numbers, whole_table
from wfcore.io.tables.times import Clock, is_time_title, scales, take_times
from wfcore.io.tables.workbook import open_file

_MAX_COMPARED = 2000  # names that are searched for a near miss, to bound an error's time


def dates_of(
    individuals: Sequence[str],
    dates: Any,
    has_replicates: bool,
    named: Named,
    clock: Clock,
    encoding: str | None,
    decimal: str | None,
    source: Source,
) -> tuple[Floats, bool, list[str] | None]:
    """Each individual's date, whether these are calendar dates, and each one's replicate."""
    wanted = set(individuals)
    name, columns, cells = _columns(dates, wanted, encoding, decimal, source)
    roles = Roles(name, [column.title for column in columns], named)
    names = _take_names(roles, columns, cells, individuals)
    rows = [row for row, own in enumerate(names) if own in wanted]
    columns = [column.at(rows) for column in columns]
    if has_replicates:
        roles.take("replicate", ("rep",))
    replicates = None
    if (k := roles.one("replicate")) is not None:
        groups: dict[str, str] = {}
        for row, group in enumerate(replicate_names(cells, columns[k])):
            if groups.setdefault(names[rows[row]], group) != group:
                columns[k].refuse(row, f"{names[rows[row]]!r} is in two replicates")
        replicates = [groups[own] for own in individuals]
    column = columns[take_times(roles, "date", whole_table(name, columns, cells).head, clock.ago)]
    found: dict[str, float] = {}
    for k, (row, date) in enumerate(zip(rows, cells.times(column).tolist(), strict=True)):
        if np.isnan(date):
            column.refuse(k, f"the sample {names[row]!r} has no date")
        if found.setdefault(names[row], date) != date:
            first = column.cells[rows.index(names.index(names[row]))]
            column.refuse(k, f"{names[row]!r} has two dates, {first} and {column.cells[k]}")
    result = np.array([found[own] for own in individuals])

    if mixed := [
        columns[k].title for k in roles.titled(GROUPS) if len(set(columns[k].given())) > 1
    ]:
        warnings.warn(
            f"{name}: the samples differ in {listed(mixed)}, but count as samples of one "
            "population. Read each group apart, "
            + (f"or as replicates with {option('replicate', mixed[0])}, " * has_replicates)
            + "or confirm it with "
            f"{option(IGNORE, '+'.join(mixed))}",
            stacklevel=2,
        )
    if not cells.calendar:
        clock.check_title(name, column.title, result, "date", "date" in named)
        for k in roles.spare():
            clock.check_scales(name, columns[k].title, scales(columns[k].cells), result)
    roles.record(source)
    source.samples = f"{len(individuals):,} individuals, dated by {name}"
    if others := len(names) - len(rows):
        source.note(f"rows of {name} that name no sample of the file: {others:,}")
    return result, cells.calendar, replicates


def _take_names(
    roles: Roles, columns: list[Column], cells: CellParser, individuals: Sequence[str]
) -> list[str]:
    """The column that names every individual. Several may, if they agree on the rows."""
    wanted, given = set(individuals), roles.one("sample")
    candidates = roles.spare() if given is None else [given]
    candidates.sort(key=lambda k: is_row_numbers(columns[k]))
    with warnings.catch_warnings(action="ignore"):  # the encoding of other columns is no matter
        texts = {k: CellParser().names(columns[k]) for k in candidates}
    whole = [k for k in candidates if wanted.issubset(texts[k])]
    if not whole:
        names = max(texts.values(), key=lambda own: len(wanted.intersection(own)), default=[])
        present = set(names)
        absent = [name for name in individuals if name not in present]
        spare = {name.casefold(): name for name in names if name not in wanted}
        close = [key] if (key := absent[0].casefold()) in spare else islice(spare, _MAX_COMPARED)
        near = difflib.get_close_matches(key, list(close), 1, 0.8)
        raise ValueError(
            f"{roles.name} has no date for the sample {absent[0]!r}"
            + (f", though it has {spare[near[0]]!r}" if near else "")
            + (f", nor for {len(absent) - 1} more" if absent[1:] else "")
        )
    whole = [k for k in whole if not is_row_numbers(columns[k])] or whole
    if len({tuple(name if name in wanted else "" for name in texts[k]) for k in whole}) > 1:
        raise ValueError(
            f"{roles.name} has the samples' names in {listed(roles.titles(whole))}, in different "
            f"rows: choose with {option('sample')}"
        )
    roles.taken["sample"] = whole[:1]
    return cells.names(columns[whole[0]])


def _columns(
    dates: Any, wanted: set[str], encoding: str | None, decimal: str | None, source: Source
) -> tuple[str, list[Column], CellParser]:
    if isinstance(dates, str | os.PathLike):
        file = open_file(dates, encoding, source)
        return file.name, *lookup_columns(file, wanted, is_time_title, decimal, source)
    if hasattr(dates, "columns"):
        return "dates", frame_columns(dates, "dates"), CellParser(decimal)
    if not hasattr(dates, "items"):
        raise TypeError(
            "dates must be a dict, a Series or a table with the name and the date of each "
            f"sample, got {check.shown(dates)}"
        )
    pairs = list(dates.items())
    names, values = ([pair[k] for pair in pairs] for k in (0, 1))

    def place(row: int) -> str:
        return f"dates[{names[row]!r}]"

    title = title_of(getattr(dates, "name", None) or "date")
    columns = [Column("name", names, place), Column(title, values, place)]
    return "dates", columns, CellParser(decimal)
