"""A sheet of a workbook (.xlsx), through openpyxl, as the lines of a table with tabs."""

import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from wfcore import _checks as check
from wfcore.io.files import PathLike
from wfcore.io.source import Source, listed
from wfcore.io.tables import limits
from wfcore.io.tables.text import TextFile

_WITH_SHEET = re.compile(r"(.*\.xls[xm])#(.+)", re.IGNORECASE)


def open_file(path: PathLike, encoding: str | None, source: Source) -> TextFile:
    """A text file, or the sheet of a workbook. "book.xlsx#Counts" names a sheet."""
    if isinstance(path, str | os.PathLike):
        name, sheet = os.fspath(path), None
        if (match := _WITH_SHEET.fullmatch(name)) and not Path(name).expanduser().exists():
            name, sheet = match.groups()
        if sheet or _is_zip(Path(name).expanduser()):
            return Sheet(name, sheet, source)
    return TextFile(path, encoding)


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


class Sheet(TextFile):
    """A sheet, which is held as text. The number of a line is that of its row."""

    def __init__(self, name: str, sheet: str | None, source: Source) -> None:
        self.path, self.name, self.encoding, self.start = (
            Path(name).expanduser(),
            name,
            "utf-8",
            b"",
        )
        with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            try:
                self._lines = self._read(file, sheet, source)
            except Exception as error:  # openpyxl has no class of its own
                is_ours = isinstance(error, ValueError) and str(error).startswith(name)
                if is_ours or isinstance(error, ImportError):
                    raise
                raise ValueError(
                    f"{name} is cut short, damaged or no .xlsx workbook ({error}): extract it, or "
                    "save the table as CSV"
                ) from None

    def lines(self) -> Iterator[str]:
        return iter(self._lines)

    def _read(self, file: Any, sheet: str | None, source: Source) -> list[str]:
        archive = zipfile.ZipFile(file)
        archive.getinfo("[Content_Types].xml")
        size = sum(member.file_size for member in archive.infolist())
        limits.require(self.name, size, limits.MAX_WORKBOOK, "bytes", ": save the table as CSV")
        load = check.optional("openpyxl", "xlsx").load_workbook
        with (
            closing(load(file, read_only=True)) as typed,
            closing(load(file, read_only=True, data_only=True)) as saved,
        ):
            for each in (*typed.worksheets, *saved.worksheets):
                each.reset_dimensions()  # which some programs write wrongly
            filled = [s.title for s in typed.worksheets if any(map(_has_value, s.values))]
            if not filled:
                raise ValueError(f"{self.name} is empty")
            if sheet not in filled and (sheet or filled[1:]):
                raise ValueError(
                    f"{self.name} has the sheets {listed(filled)}: name one, as in "
                    f"{f'{self.name}#{filled[0]}'!r}"
                )
            title = sheet or filled[0]
            source.note(f"the sheet of {self.name} is {title!r}")
            lines, size = [], 0
            for rows in zip(typed[title].rows, saved[title].rows, strict=True):
                lines.append("\t".join(map(self._text, *rows)) + "\n")
                limits.require(self.name, size := size + len(lines[-1]), limits.MAX_LOOKUP, "bytes")
            return lines

    def _text(self, typed: Any, saved: Any) -> str:
        """A cell as text. A formula gives the value that was saved with it."""
        value = saved.value
        if value is None:
            if typed.data_type == "f" and saved.data_type == "n":
                raise ValueError(
                    f"{self.name}, cell {typed.coordinate}: the formula has no saved value. Open "
                    "the workbook in a spreadsheet, and save it"
                )
            return ""
        if saved.data_type == "e":
            if value != "#N/A":
                raise ValueError(f"{self.name}, cell {saved.coordinate}: it has the error {value}")
            return "NA"
        if isinstance(value, float):  # a fourth decimal shows that 1.125 is not 1125
            return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{value:.15g}")
        text = " ".join(str(value).split())
        return '"{}"'.format(text.replace('"', '""')) if re.search('["#]', text) else text


def _has_value(row: tuple[Any, ...]) -> bool:
    return any(value is not None for value in row)
