"""Text files as people save them: compressed or not, in any encoding, with any separator."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wfcore import _checks as check
from wfcore.io.files import PathLike

SEPARATORS = "\t;,| "  # a space stands for any run of blanks
Row = tuple[int, list[str]]  # the number of a line, and its cells

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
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
        if self.start.startswith(_WORKBOOKS):
            raise ValueError(f"{self.name} is a workbook or a zip archive: save the table as CSV")
        marked = (name for mark, name in _MARKS.items() if self.start.startswith(mark))
        try:
            self.encoding = codecs.lookup(next(marked, encoding or self._unmarked())).name
        except LookupError:
            raise ValueError(f"encoding= (--encoding) is unknown to Python: {encoding!r}") from None

    def _unmarked(self) -> str:
        """The encoding of a file with no byte-order mark. Latin text in UTF-16 is half zeros."""
        even, odd = (self.start[k::2].count(0) > len(self.start) / 4 for k in (0, 1))
        return "utf-16-be" if even else "utf-16-le" if odd else "utf-8"

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        with self.path.open("rb") as file:
            magic = file.read(8)
        opener = next((f for mark, f in _COMPRESSED.items() if magic.startswith(mark)), open)
        try:
            with opener(self.path, "rb") as file:
                yield file
        except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise ValueError(f"{self.name} is cut short or damaged: {error}") from None

    def lines(self) -> Iterator[str]:
        with (
            self._bytes() as file,
            io.TextIOWrapper(file, self.encoding, "surrogateescape") as text,
        ):
            yield from text


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "```"))


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without the blanks round them or the empty ones at the end."""
    try:
        cells = [cell.strip() for cell in next(_reader([line], separator, strict=False), [])]
    except csv.Error:
        return []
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
        raise ValueError(f"{name}, line {line}: a stray quotation mark ({error})") from None


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
