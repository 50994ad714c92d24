"""A file or a pandas table, as a header and blocks of columns."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product, zip_longest
from typing import Any, NamedTuple

from wfcore import _checks as check
from wfcore.io.source import Source
from wfcore.io.tables import limits, text
from wfcore.io.tables.cells import CellParser, Column, is_missing, is_value, title_of

Numeric = Callable[[list[str]], list[int]]  # a header's columns of values; none if it is no header

ROW_NAMES = "row names"  # the title of a first column that has none
HEADER_COMMENT = re.compile(r"\s#\s.*")

_HEAD_LINES = 1000  # in which to look for the header
_HEAD_CHARACTERS = 1_000_000  # at which that search stops, given two lines
_BLOCK_CELLS = 100_000  # held as Python strings at a time
_MIN_BLOCK_ROWS = 50  # which spreads the cost of each column in a very wide table
_TOTALS = {"total", "totals", "sum", "grand total"}
_UNTITLED = re.compile(r"|unnamed: 0|\.\.\.1", re.IGNORECASE)  # as pandas and readr write it


class Table(NamedTuple):
    """A table whose rows can be read more than once."""

    name: str
    header: list[str]
    blocks: Callable[[], Iterator[list[Column]]]  # every column, for some rows at a time
    cells: CellParser
    head: list[Column]  # the first rows, which show what a column holds


def titles(cells: Iterable[object]) -> list[str]:
    """The titles of a header, with one for each column that has none."""
    found = list(map(title_of, cells))
    if found and _UNTITLED.fullmatch(found[0]):
        found[0] = ROW_NAMES
    return [title or f"column {k}" for k, title in enumerate(found, 1)]


def is_row_numbers(column: Column) -> bool:
    """Whether a column is the numbering of rows that R or pandas writes."""
    cells = list(map(str, column.cells))
    distinct = len(set(cells)) == len(cells) and all(cell.strip().isdigit() for cell in cells)
    return distinct and column.title in (ROW_NAMES, "index", "X")


def columns_of(name: str, header: list[str], rows: Sequence[text.Row]) -> list[Column]:
    """Some rows as columns. A short row ends in empty cells."""
    lines = [line for line, _ in rows]
    cells = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    cells += [("",) * len(rows)] * (len(header) - len(cells))

    def place(row: int) -> str:
        return f"{name}, line {lines[row]}"

    return [Column(title, column, place) for title, column in zip(header, cells, strict=False)]


def with_row_names(name: str, header: list[str], certain: bool, source: Source) -> list[str]:
    """A header that is one cell short, completed as R's write.table means it."""
    said = f"the header of {name} is one cell short, so the first column is taken as row names"
    source.note(said)
    if not certain:
        warnings.warn(f"{said}, as in R. Give each column a title to settle that", stacklevel=2)
    return [ROW_NAMES, *header]


def warn_of_short_row(name: str, line: int) -> None:
    """Warn of a short row where blanks separate the cells, so that any of them may be absent."""
    warnings.warn(
        f"{name}, line {line}: the row is shorter than the header, and its last cells are taken "
        "to be the empty ones. Write NA in an empty cell, or separate the cells with tabs",
        stacklevel=2,
    )


def file_table(
    file: text.TextFile, numeric: Numeric, decimal: str | None, source: Source
) -> Table | None:
    """The table under the header that `numeric` knows, whatever stands above it."""
    head = _head(file)
    if (found := _find_header(head, numeric)) is None:
        return None
    above, separator, header = found
    below = [line for line in head[above:] if line.strip() and not text.is_comment(line)]
    firsts = _row_names(below, separator, len(header))
    if firsts:
        numbered = firsts == [str(k) for k in range(1, len(firsts) + 1)]
        named = 0 in numeric(header) and not any(map(is_value, firsts))
        quoted = all(re.match(r'\s*"', line) and not line.rstrip().endswith('"') for line in below)
        header = with_row_names(file.name, header, numbered or named or quoted, source)
    values = numeric(header)
    if above > 1:
        source.note(f"the header is line {above}")
    for line in head[: above - 1]:
        cells = text.split(line, separator)
        if len(cells) == len(header) and not text.is_comment(line) and _fits(cells, values):
            source.skipped["rows above the header"] += 1

    def uncommented(lines: Iterable[str], record: Source) -> Iterator[str]:
        for line in lines:
            if "#" in line or "`" in line:
                if text.is_comment(line):
                    if _fits(text.split(line, separator), [k for k in values if k] or values):
                        record.skipped["rows that start with #"] += 1
                    line = ""
                elif line != (line := text.without_comment(line, separator, len(header))):
                    record.note("comments at the ends of rows are left out")
            yield line

    def rows(record: Source) -> Iterator[text.Row]:
        lines = uncommented(islice(file.lines(), above, None), record)
        return text.rows(lines, separator, file.name, above)

    def blocks() -> Iterator[list[Column]]:
        filled = _filled(rows(source), file.name, len(header), max(values) + 1, separator)
        while block := list(islice(filled, max(_BLOCK_CELLS // len(header), _MIN_BLOCK_ROWS))):
            yield columns_of(file.name, header, block)

    first = [row for row in islice(rows(Source()), len(head)) if "".join(row[1]).strip()]
    cells_parser = CellParser(decimal, separator)
    return Table(file.name, header, blocks, cells_parser, columns_of(file.name, header, first))


def _head(file: text.TextFile) -> list[str]:
    file.require_end()
    head, size = [], 0
    for line in islice(file.lines(), _HEAD_LINES):
        text.require_few_columns(file.name, line)
        head.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS and len(head) > 1:
            break
    return head


def _find_header(head: list[str], numeric: Numeric) -> tuple[int, str, list[str]] | None:
    """The header's line, separator and titles. A caption with its words has no values below."""
    candidates = []
    for number, line in enumerate(head, 1):
        bare = line.lstrip("# ")
        spellings = dict.fromkeys([HEADER_COMMENT.sub("", bare), bare])
        for separator, spelling in product(text.SEPARATORS, spellings):
            header = titles(text.split(spelling, separator))
            if columns := numeric(header):
                below = (
                    text.split(text.without_comment(row, separator, len(header)), separator)
                    for row in head[number:]
                    if not text.is_comment(row)
                )
                cells: list[str] = next(filter(None, below), [])
                fits = _fits(cells, columns) or _fits(cells[1:], columns)
                rank = not fits, text.is_comment(line), separator == " "
                candidates.append((rank, number, len(cells) != len(header), separator, header))
        if any(not any(rank) for rank, *_ in candidates[-2 * len(text.SEPARATORS) :]):
            break
    if not candidates:
        return None
    _, number, _, separator, header = min(candidates, key=lambda candidate: candidate[:3])
    return number, separator, header


def _row_names(lines: list[str], separator: str, width: int) -> list[str]:
    """The first cells, if they are distinct and every row has one cell more than the header."""
    rows = [text.split(text.without_comment(s, separator, width), separator) for s in lines]
    pairs = [(row, line) for row, line in zip(rows, lines, strict=True) if row]
    longer = (len(row) > width or line.count(separator) == width for row, line in pairs)
    firsts = [row[0] for row, _ in pairs]
    if max(map(len, rows), default=0) == width + 1 and all(longer):
        return firsts if len(set(firsts)) == len(firsts) else []
    return []


def _fits(cells: list[str], columns: list[int]) -> bool:
    chosen = [cells[k] for k in columns if k < len(cells) and not is_missing(cells[k])]
    return bool(chosen) and all(map(is_value, chosen))


def _filled(
    rows: Iterator[text.Row], name: str, most: int, least: int, separator: str
) -> Iterator[text.Row]:
    """The rows that are not empty. A wrong number of cells would shift the columns."""
    last, in_doubt = None, separator == " "
    for row in rows:
        line, cells = row
        if not (cells and cells[0].strip()) and not "".join(cells).strip():
            continue
        if len(cells) != most:
            if len(cells) < least or "".join(cells[most:]).strip():
                raise ValueError(
                    f"{name}, line {line}: the header has {most} cells, but this row has "
                    f"{len(cells)}"
                )
            if in_doubt:
                warn_of_short_row(name, line)
                in_doubt = False
            del cells[most:]
        yield (last := row)
    if last and last[1][0].strip(" :").casefold() in _TOTALS:
        raise ValueError(f"{name}, line {last[0]}: a row of totals is no sample; remove it")


def whole_table(name: str, columns: list[Column], cells: CellParser) -> Table:
    """A table of columns that are already in memory."""
    blocks = [columns] if columns and columns[0].cells else []
    head = [column._replace(cells=column.cells[:_HEAD_LINES]) for column in columns]
    return Table(name, [column.title for column in columns], blocks.__iter__, cells, head)


def frame_columns(frame: Any, name: str = "frame") -> list[Column]:
    """The columns of a frame, after an index that is named or holds text. None is missing."""
    if not isinstance(frame, check.optional("pandas", "pandas").DataFrame):
        raise TypeError(f"{name} must be a pandas DataFrame, got {check.shown(frame)}")
    limits.require(name, frame.shape[1], limits.MAX_COLUMNS, "columns")
    numbered = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    if numbered:
        frame = frame.dropna(how="all")
    levels = enumerate([] if numbered else frame.index.names)
    index = [(n or "", frame.index.get_level_values(k)) for k, n in levels if n not in frame]
    pairs = [*index, *frame.items()]

    def place(row: int) -> str:
        return f"{name}, row {check.shown(frame.index[row])}"

    return [
        Column(title, values.astype(object).where(values.notna(), None).tolist(), place)
        for title, (_, values) in zip(titles(title for title, _ in pairs), pairs, strict=True)
    ]
