"""A file or a pandas table, as a header and blocks of columns."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from wfcore import _checks as check
from wfcore.io.counts import text
from wfcore.io.counts.cells import CellParser, Column, is_missing, is_number

Numeric = Callable[[list[str]], list[int]]  # a header's columns of numbers; none if it is no header

_HEAD = 1000  # lines in which to look for the header
_CELLS = 100_000  # held as Python strings at a time
_TOTALS = {"total", "totals", "sum", "grand total"}


class Table(NamedTuple):
    name: str
    header: list[str]  # in lower case
    blocks: Callable[[Sequence[int]], Iterator[list[Column]]]  # of the columns with these indices
    cells: CellParser


def _titles(cells: Sequence[object]) -> list[str]:
    return [unicodedata.normalize("NFKC", str(cell)).strip().casefold() for cell in cells]


def file_table(
    file: text.TextFile, numeric: Numeric, decimal: str | None, skipped: Counter[str]
) -> Table | None:
    """The table under the header that `numeric` knows, whatever stands above it."""
    if (found := _find_header(list(islice(file.lines(), _HEAD)), numeric)) is None:
        return None
    above, separator, header = found

    def uncommented() -> Iterator[str]:
        for line in islice(file.lines(), above, None):
            if ("#" in line or "`" in line) and text.is_comment(line):
                if _has_numbers(text.split(line, separator), numeric(header)):
                    skipped["rows that start with #"] += 1
                line = ""
            yield line

    def blocks(wanted: Sequence[int]) -> Iterator[list[Column]]:
        rows = text.rows(uncommented(), separator, file.name, above)
        filled = _filled(rows, file.name, len(header), max(wanted) + 1)
        while block := list(islice(filled, _CELLS // len(header) + 1)):
            lines, cells = zip(*block, strict=True)
            columns = list(zip(*cells, strict=False))

            def place(row: int, lines: Sequence[int] = lines) -> str:
                return f"{file.name}, line {lines[row]}"

            yield [Column(header[k], columns[k], place) for k in wanted]

    return Table(file.name, header, blocks, CellParser(decimal, separator))


def _find_header(head: list[str], numeric: Numeric) -> tuple[int, str, list[str]] | None:
    """The header's line, separator and titles. A caption with its words has no numbers below."""
    candidates = []
    for number, line in enumerate(head, 1):
        for separator in text.SEPARATORS:
            header = _titles(text.split(line.lstrip("# "), separator))
            if columns := numeric(header):
                below = (text.split(s, separator) for s in head[number:] if not text.is_comment(s))
                fits = _has_numbers(next(filter(None, below), []), columns)
                rank = not fits, text.is_comment(line), separator == " "
                candidates.append((rank, number, separator, header))
    return min(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _has_numbers(cells: list[str], columns: list[int]) -> bool:
    chosen = [cells[k] for k in columns if k < len(cells) and not is_missing(cells[k])]
    return bool(chosen) and all(map(is_number, chosen))


def _filled(rows: Iterator[text.Row], name: str, most: int, least: int) -> Iterator[text.Row]:
    """The rows that are not empty. A wrong number of cells would shift the columns."""
    last = None
    for row in rows:
        line, cells = row
        if not (cells and cells[0].strip()) and not "".join(cells).strip():
            continue
        if len(cells) < least or (len(cells) > most and "".join(cells[most:]).strip()):
            raise ValueError(
                f"{name}, line {line}: the header has {most} cells, but this row has {len(cells)}"
            )
        yield (last := row)
    if last and last[1][0].strip(" :").casefold() in _TOTALS:
        raise ValueError(f"{name}, line {last[0]}: a row of totals is no sample; remove it")


def frame_table(frame: Any, decimal: str | None) -> Table:
    columns = frame_columns(frame)

    def blocks(wanted: Sequence[int]) -> Iterator[list[Column]]:
        if columns[0].cells:
            yield [columns[k] for k in wanted]

    return Table("frame", [column.title for column in columns], blocks, CellParser(decimal))


def frame_columns(frame: Any) -> list[Column]:
    """The columns of a frame, after an index that is named or holds text. None is missing."""
    if not isinstance(frame, check.optional("pandas", "pandas").DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, got {check.shown(frame)}")
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if numbered:
        frame = frame.dropna(how="all")
    levels = enumerate([] if numbered else frame.index.names)
    index = [(n or "index", frame.index.get_level_values(k)) for k, n in levels if n not in frame]

    def place(row: int) -> str:
        return f"frame, row {check.shown(frame.index[row])}"

    return [
        Column(
            _titles([title])[0], values.astype(object).where(values.notna(), None).tolist(), place
        )
        for title, values in [*index, *frame.items()]
    ]
