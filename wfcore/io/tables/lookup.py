"""A table that is looked up by name, such as the dates of samples. It need have no header."""

import re
from collections import Counter
from collections.abc import Callable

from wfcore.io.source import Source
from wfcore.io.tables import limits, text
from wfcore.io.tables.cells import CellParser, Column, is_value
from wfcore.io.tables.table import (
    HEADER_COMMENT,
    columns_of,
    titles,
    warn_of_short_row,
    with_row_names,
)

_ENOUGH_NAMES = 200  # found with one separator, to end the search for it
_MAX_ABOVE = 20_000  # rows above the first wanted name that may be the header


def lookup_columns(
    file: text.TextFile,
    wanted: set[str],
    is_title: Callable[[str], bool],
    decimal: str | None,
    source: Source,
) -> tuple[list[Column], CellParser]:
    """The columns of a file. The `wanted` names show its separator and where its rows start.

    `is_title` knows the title of the wanted values, to tell the header from a row of words.
    """
    lines = _lines(file)
    separator = _separator(lines, wanted)
    cells = CellParser(decimal, separator)
    rows = _rows(file.name, [HEADER_COMMENT.sub("", line) for line in lines], separator)
    ours = [row for row in rows if not wanted.isdisjoint(row[1])]
    if not ours:
        return columns_of(file.name, titles([""] * len(rows[-1][1]) if rows else []), rows), cells
    first = ours[0][0]
    width = Counter(len(row) for _, row in ours).most_common(1)[0][0]
    start, header = _header(lines[: min(first - 1, _MAX_ABOVE)], separator, width, is_title)
    if len(header) == width - 1:
        quoted = lines[first - 1].lstrip().startswith('"')
        numbered = all(row[0].isdigit() and row[0] not in wanted for _, row in ours)
        names_titled = re.search(r"sample|name|id\b|^ind", header[0], re.IGNORECASE)
        if numbered or is_title(header[0]) or not names_titled:
            certain = numbered or quoted or (is_title(header[0]) and not names_titled)
            header = with_row_names(file.name, header, certain, source)
    elif separator == " " and len(header) > width == 2:
        header = [header[0], " ".join(header[1:])]
    if any("#" in line for line in lines[start:]):
        lines = [text.without_comment(line, separator, len(header)) for line in lines]
        rows = _rows(file.name, lines, separator)
        ours = [row for row in rows if row[0] > start and not wanted.isdisjoint(row[1])]
    for line, row in ours:
        if len(row) > len(header):
            raise ValueError(
                f"{file.name}, line {line}: the table has {len(header)} columns, "
                f"but this row has {len(row)}"
            )
    if separator == " " and (short := [k for k, row in ours if 1 < len(row) < len(header)]):
        warn_of_short_row(file.name, short[0])
    limits.require(file.name, len(rows) * len(header), limits.MAX_LOOKUP_CELLS, "cells")
    body = [(line, row[: len(header)]) for line, row in rows if line > start]
    return columns_of(file.name, header, body), cells


def _lines(file: text.TextFile) -> list[str]:
    file.require_end()
    lines, size = [], 0
    for line in file.lines():
        text.require_few_columns(file.name, line)
        lines.append(line)
        limits.require(file.name, size := size + len(line), limits.MAX_LOOKUP, "characters")
        limits.require(file.name, len(lines), limits.MAX_LOOKUP_ROWS, "rows")
    return lines


def _separator(lines: list[str], wanted: set[str]) -> str:
    """The separator that sets most names apart, or else the first that the last row has."""
    found = dict.fromkeys(text.SEPARATORS, 0)
    for line in lines:
        for separator in found:
            cells = line.split(separator.strip(" ") or None)
            if len(cells) > 1 and not text.is_comment(line):
                found[separator] += not wanted.isdisjoint(c.strip(' \t\n"') for c in cells)
        if max(found.values()) >= _ENOUGH_NAMES:
            break
    last = next((line for line in reversed(lines) if line.strip()), "")
    return max(found, key=lambda separator: (found[separator], separator in last))


def _rows(name: str, lines: list[str], separator: str) -> list[text.Row]:
    """The rows that are not empty. With a stray quotation mark, each line is taken by itself."""
    lines = ["" if text.is_comment(line) else line for line in lines]
    count = sum(len(s.split()) if separator == " " else s.count(separator) + 1 for s in lines)
    limits.require(name, count, limits.MAX_LOOKUP_CELLS, "cells")
    try:
        rows = [(k, text.trimmed(row)) for k, row in text.rows(lines, separator, name, 0)]
    except ValueError:
        rows = [(k, text.split(line, separator)) for k, line in enumerate(lines, 1)]
    return [row for row in rows if row[1]]


def _header(
    above: list[str], separator: str, width: int, is_title: Callable[[str], bool]
) -> tuple[int, list[str]]:
    """The line and titles of the last row of words, but not of a row whose value is unknown."""
    rows = []
    for k, line in enumerate(above, 1):
        cells = text.split(HEADER_COMMENT.sub("", line.lstrip("# ")), separator)
        if len(cells) < width - 1:  # the # was part of a title
            cells = text.split(line, separator)
        if len(cells) >= max(width - 1, 1) and not any(map(is_value, cells)):
            rows.append((k, cells))
    rows = [(k, cells) for k, cells in rows if not text.is_comment(above[k - 1])] or [
        (k, cells) for k, cells in rows if len(cells) == width
    ]
    if separator != " " or not (rows and above[rows[-1][0] - 1].startswith('"')):
        rows = [(k, cells) for k, cells in rows if len(cells) >= width] or rows
    if not rows:
        return 0, [f"column {k + 1}" for k in range(width)]
    titled = [r for r in rows if len(r[1]) == len(rows[-1][1]) and any(map(is_title, r[1]))]
    line_number, cells = (titled or rows)[-1]
    return line_number, titles(cells)
