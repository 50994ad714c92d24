"""Text files as people save them: compressed or not, in any encoding, with any separator."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from wfcore import _checks as check
from wfcore.io.files import PathLike
from wfcore.io.tables import limits
from wfcore.io.tables.cells import is_value
from wfcore.io.tables.compression import compression_of, decompressed, lacks_bgzip_end

SEPARATORS = "\t;,| "  # a space stands for any run of blanks
Row = tuple[int, list[str]]  # the number of a line, and its cells

_CHUNK = 2**16  # characters that are decoded at a time
_MAX_HASHES = 20  # the # signs in a line that are tried as the start of a comment
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = {
    **{codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"},
    **{codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig"},
}


class TextFile:
    """A file that can be read more than once. Bytes that its encoding lacks become surrogates."""

    def __init__(self, path: PathLike, encoding: str | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be the name of a file, got {check.shown(path)}")
        self.path, self.name = Path(path).expanduser(), os.fspath(path)
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"{self.name} must be a file, not a folder or a pipe")
        with self._bytes() as file:
            self.start: bytes = file.read(1024)
        if not self.start:
            raise ValueError(f"{self.name} is empty")
        if inner := compression_of(self.start):
            raise ValueError(f"{self.name} holds a file compressed with {inner}: extract it")
        if self.start.startswith(_WORKBOOKS):
            raise ValueError(
                f"{self.name} is an .xls workbook or an archive: save the table as CSV"
            )
        marked = (name for mark, name in _MARKS.items() if self.start.startswith(mark))
        try:
            self.encoding = codecs.lookup(next(marked, encoding or self._unmarked())).name
        except LookupError:
            raise ValueError(f"encoding= (--encoding) is unknown to Python: {encoding!r}") from None

    def _unmarked(self) -> str:
        """The encoding of a file with no byte-order mark. Latin text in UTF-16 is half zeros."""
        even, odd = (self.start[k::2].count(0) > len(self.start) / 4 for k in (0, 1))
        return "utf-16-be" if even else "utf-16-le" if odd else "utf-8"

    def _bytes(self) -> AbstractContextManager[Any]:
        return decompressed(self.path, self.name)

    def require_end(self) -> None:
        """Refuse a bgzip file that was cut between two blocks."""
        if lacks_bgzip_end(self.path):
            raise ValueError(f"{self.name} is cut short: it lacks bgzip's end-of-file marker")

    def lines(self) -> Iterator[str]:
        """The lines, each with its ending. One that is too long is refused before it is held."""
        with (
            self._bytes() as file,
            io.TextIOWrapper(file, self.encoding, "surrogateescape") as text,
        ):
            while chunk := text.read(_CHUNK):
                chunk += text.readline(limits.MAX_LINE + 1)
                last = len(chunk) - chunk.rfind("\n", 0, -1) - 1 - chunk.endswith("\n")
                limits.require(self.name, last, limits.MAX_LINE, "characters in a line")
                yield from io.StringIO(chunk)


def require_few_columns(name: str, line: str) -> None:
    """Refuse a line with too many cells, by any separator, before it is split."""
    if len(line) > limits.MAX_COLUMNS:
        most = max(map(line.count, SEPARATORS.strip(" "))) + 1
        words = len(line.split(maxsplit=limits.MAX_COLUMNS)) if most == 1 else 0
        limits.require(name, max(most, words), limits.MAX_COLUMNS, "columns")


def without_comment(line: str, separator: str, width: int) -> str:
    """A row of `width` cells without a comment after the last. "clone #3" is a name."""
    for match, _ in zip(re.finditer("#", line), range(_MAX_HASHES), strict=False):
        before, after = line[: match.start()], line[match.end() :]
        cells = split(f"{before}#", separator)
        if before.count('"') % 2 or len(cells) < width:
            continue
        value = cells[-1][:-1].strip()
        spaced = after[:1].isspace() and (
            not value or (before[-1].isspace() and not after.lstrip()[:1].isdigit())
        )
        if len(cells) > width or spaced or (is_value(value) and not after[:1].isdigit()):
            return before.rstrip(" ") + "\n"
    return line


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's error value, such as #DIV/0!, is a cell."""
    start = line.lstrip(' \t"')
    return start.startswith(("#", "```")) and not re.match(r"#[¡¿]?[A-Z/0]+[!?]", start)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without the blanks round them or the empty ones at the end."""
    try:
        return trimmed(next(_reader([line], separator, strict=False), []))
    except csv.Error:
        return []


def trimmed(row: list[str]) -> list[str]:
    """A row without the blanks round its cells, or the empty cells at its end."""
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def rows(lines: Iterable[str], separator: str, name: str, above: int) -> Iterator[Row]:
    """Each row with the line that it starts on. The first `above` lines have been read."""
    reader, line = _reader(lines, separator, strict=True), above + 1
    try:
        for cells in reader:
            yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        cause = "a stray quotation mark" + (", or too long a cell" * ("limit" in str(error)))
        raise ValueError(f"{name}, line {line}: {cause} ({error})") from None


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
