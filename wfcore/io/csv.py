"""The package's CSV writer. Its files are safe to open in a spreadsheet."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfcore.io.files import PathLike, atomic_write

Columns = Sequence[Any]  # arrays or lists of one length

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@－＝＋＠]")  # a start that a spreadsheet may evaluate
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # a spreadsheet may split at a semicolon or a tab too
_CHUNK_ROWS = 10_000  # formatted at a time, which bounds the memory for text
_GZIP_LEVEL = 6  # the gzip program's default, which is faster than Python's 9
_COMPRESSORS: dict[str, Any] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", _GZIP_LEVEL, raw, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
# Endings under which a program would not open CSV. Others, as in "fits.chr2", promise nothing.
_OTHER_FORMATS = re.compile(
    r"\.(xls[xmb]?|ods|numbers|docx?|parquet|pq|feather|arrow|orc|jsonl?|ya?ml|xml|html?|np[yz]"
    r"|pkl|pickle|h5|hdf5?|nc|zarr|mat|rds|rdata|rda|dta|sav|db|sqlite3?|[bv]cf"
    r"|zip|zst|bgz|lz4|7z|rar|tar|tgz|png|jpe?g|gif|tiff?|svg|pdf|eps)"
)


def write_csv(
    path: PathLike, header: Sequence[object], blocks: Iterable[Columns], fixed: Collection[int] = ()
) -> None:
    """Write the rows of each block of columns. The file appears whole or not at all.

    Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading
    apostrophe. A repeated name in `header` gets the ending _2, _3 and so on, where the columns
    at the indices `fixed` have the first claim to theirs. A path that ends in .gz, .bz2 or .xz
    is compressed, and a .tsv file has tabs for commas.
    """
    join = separator(path).join
    with _text_file(path) as file:
        file.write(join(map(_quoted, distinct(list(map(_escaped, header)), fixed))) + "\r\n")
        for columns in blocks:
            for first in range(0, len(columns[0]), _CHUNK_ROWS):
                cells = [_cells(column[first : first + _CHUNK_ROWS]) for column in columns]
                file.writelines(join(row) + "\r\n" for row in zip(*cells, strict=True))


def separator(path: PathLike, name: str = "path") -> str:
    """The separator that a file's ending asks for. The ending of another format is refused."""
    file = Path(Path(path).name.lower())
    ending = Path(file.stem).suffix if file.suffix in _COMPRESSORS else file.suffix
    if _OTHER_FORMATS.fullmatch(ending):
        raise ValueError(
            f"{name} is written as CSV, not as {ending}: end its name in .csv, .tsv or .csv.gz"
        )
    return "\t" if ending == ".tsv" else ","


@contextmanager
def _text_file(path: PathLike) -> Iterator[io.TextIOWrapper]:
    with atomic_write(path) as temporary, temporary.open("wb") as raw:
        compressor = _COMPRESSORS.get(temporary.suffix.lower())
        stream = compressor(raw) if compressor else raw
        with io.TextIOWrapper(stream, "utf-8", newline="") as file:
            yield file


def distinct(names: Sequence[str], fixed: Collection[int] = ()) -> list[str]:
    """The names, with a number after each that is already in use."""
    result, given, taken = list(names), set(names), set()
    for k in dict.fromkeys([*(k % len(names) for k in fixed), *range(len(names))]):
        number = 1
        while result[k] in taken or (number > 1 and result[k] in given):
            number += 1
            result[k] = f"{names[k]}_{number}"
        taken.add(result[k])
    return result


def _cells(column: Any) -> Iterable[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return map(str, column.tolist())
    return (_quoted(_escaped(value)) for value in column)


def _escaped(value: object) -> str:
    """The text of a value, with an apostrophe before what would be taken for a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
