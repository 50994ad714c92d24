"""The date of each individual of a VCF file, from a dict, a pandas object or a table."""

import difflib
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts import text
from wfcore.io.counts.cells import CellParser, Column, is_missing, is_number
from wfcore.io.counts.tables import frame_columns

_AGO = re.compile(r"bp\b|before|\b(ago|bce?|ka|kya)\b")
_DATE = re.compile(rf"date|time|year|generation|\b(age|gen|days?)\b|{_AGO.pattern}")
_OTHER = re.compile(r"\b(sd|se|std|stdev)\b|deviation|error|range|death|publi|sequenc|excavat")
_REMARK = re.compile(r"[(\[].{20,}")  # a sentence in brackets, unlike a unit, may mention anything


def dates_of(
    individuals: Sequence[str], dates: Any, ago: bool, encoding: str | None, decimal: str | None
) -> Floats:
    """The date of each individual, in order. Dates of anybody else are ignored."""
    wanted = set(individuals)
    source, columns, cells = _columns(dates, wanted, encoding, decimal)
    named = [cells.names(column) for column in columns]
    which = max(range(len(named)), key=lambda k: len(wanted.intersection(named[k])), default=0)
    names = named[which] if named else []
    if absent := sorted(wanted.difference(names), key=individuals.index):
        others = set(names) - wanted - {columns[which].title if columns else ""}
        spare = {name.casefold(): name for name in sorted(others)}
        near = difflib.get_close_matches(absent[0].casefold(), spare, 1, 0.8)
        raise ValueError(
            f"{source} has no date for the sample {absent[0]!r}"
            + (f", though it has {spare[near[0]]!r}" if near else "")
            + (f", nor for {len(absent) - 1} more" if absent[1:] else "")
        )

    rows = [row for row, name in enumerate(names) if name in wanted]
    column = _date_column(source, [c.at(rows) for k, c in enumerate(columns) if k != which])
    if not ago:
        warn_if_counted_back(source, column.title)
    found: dict[str, float] = {}
    for k, (row, date) in enumerate(zip(rows, cells.numbers(column)[0].tolist(), strict=True)):
        if np.isnan(date):
            column.refuse(k, f"the sample {names[row]!r} has no date")
        if found.setdefault(names[row], date) != date:
            column.refuse(k, f"{names[row]!r} has two dates, {found[names[row]]:g} and {date:g}")
    return np.array([found[name] for name in individuals])


def warn_if_counted_back(source: str, title: str, dates: ArrayLike = ()) -> None:
    """Warn if dates that are taken to run forward fall, or have a title such as BP."""
    dates = np.asarray(dates)
    falling = len(dates) > 2 and np.all(np.diff(dates) < 0) and dates[-1] >= 0
    if falling or _AGO.search(_words(title)):
        warnings.warn(
            f"{source}: {title} seems to count back from the present, but without ago=True (--ago) "
            "time runs towards the larger dates, which reverses the sign of selection",
            stacklevel=2,
        )


def _words(title: str) -> str:
    return title.casefold().replace("_", " ")


def _columns(
    dates: Any, wanted: set[str], encoding: str | None, decimal: str | None
) -> tuple[str, list[Column], CellParser]:
    if isinstance(dates, str | os.PathLike):
        return _from_file(text.TextFile(dates, encoding), wanted, decimal)
    if hasattr(dates, "columns"):
        return "dates", frame_columns(dates), CellParser(decimal)
    if not hasattr(dates, "items"):
        raise TypeError(
            "dates must be a dict, a Series or a table with the name and the date of each "
            f"sample, got {check.shown(dates)}"
        )
    pairs = list(dates.items())
    names, values = ([pair[k] for pair in pairs] for k in (0, 1))

    def place(row: int) -> str:
        return f"dates[{names[row]!r}]"

    title = str(getattr(dates, "name", None) or "date")
    columns = [Column("name", names, place), Column(title, values, place)]
    return "dates", columns, CellParser(decimal)


def _from_file(
    file: text.TextFile, wanted: set[str], decimal: str | None
) -> tuple[str, list[Column], CellParser]:
    """Read a table of dates. The samples' names show its separator and where its rows start."""
    lines = list(file.lines())

    def names_found(separator: str) -> int:
        rows = (text.split(line, separator) for line in lines if not text.is_comment(line))
        return len(wanted.intersection(cell for row in rows if len(row) > 1 for cell in row))

    separator = max(text.SEPARATORS, key=names_found)
    split = [(k, text.split(line, separator)) for k, line in enumerate(lines, 1)]
    rows = [(k, row) for k, row in split if row and not text.is_comment(lines[k - 1])]
    ours = [(k, row) for k, row in rows if not wanted.isdisjoint(row)]
    width = max(Counter(len(row) for _, row in ours).most_common(1), default=(0, 0))[0]
    above = [row for _, row in split[: ours[0][0] - 1]] if ours else []
    header = _header(above, width)
    for line, row in ours:
        if len(row) > len(header):
            raise ValueError(
                f"{file.name}, line {line}: the table has {len(header)} columns, "
                f"but this row has {len(row)}"
            )

    def place(row: int) -> str:
        return f"{file.name}, line {rows[row][0]}"

    columns = [
        Column(title, [row[k] if k < len(row) else "" for _, row in rows], place)
        for k, title in enumerate(header)
    ]
    return file.name, columns, CellParser(decimal, separator)


def _header(above: list[list[str]], width: int) -> list[str]:
    """The last row of words, but not that of another sample whose date is unknown."""
    rows = [row for row in above if len(row) >= width and not any(map(is_number, row))]
    rows = [row for row in rows if not text.is_comment(row[0])] or rows
    if not rows:
        return [f"column {k + 1}" for k in range(width)]
    dated = [r for r in rows if len(r) == len(rows[-1]) and _DATE.search(_words(" ".join(r)))]
    return (dated or rows)[-1]


def _date_column(source: str, columns: list[Column]) -> Column:
    """The only other column, the only one titled like a date, or the only one of numbers."""

    def has_numbers(column: Column) -> bool:
        given = [cell for cell in map(str, column.cells) if not is_missing(cell)]
        return 2 * sum(map(is_number, given)) > len(given)

    def is_titled(column: Column) -> bool:
        title = _words(column.title)
        return bool(_DATE.search(title)) and not _OTHER.search(_REMARK.sub("", title))

    if len(columns) == 1:
        return columns[0]
    titled = list(filter(is_titled, columns))
    choice = titled if len(titled) == 1 else list(filter(has_numbers, titled or columns))
    if len(choice) != 1:
        raise ValueError(
            f"{source} must have one column of dates beside the names, "
            f"got {[column.title for column in choice or columns]}: keep only the one to use"
        )
    if not titled:
        warnings.warn(
            f"{source}: no column is titled like a date, so {choice[0].title!r} is taken for it",
            stacklevel=2,
        )
    return choice[0]
