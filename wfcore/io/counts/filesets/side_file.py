"""A side file of a fileset: columns between blanks, with no header."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

from wfcore.io.tables.text import TextFile

Row = tuple[int, list[str]]  # the number of a line, and its cells


class SideFile:
    """The table of the sites or the individuals of `matrix`. Its rows have one of `widths`."""

    def __init__(self, matrix: TextFile, path: Path, widths: tuple[int, ...]) -> None:
        self.name, self._widths = os.fspath(path), widths
        if not path.exists():
            raise FileNotFoundError(f"{matrix.name} needs {self.name} beside it, which is missing")
        # A binary matrix can look like UTF-16, so only an encoding that the user gave carries over.
        self.encoding = "utf-8" if matrix.encoding.startswith("utf") else matrix.encoding
        self._file = TextFile(path, self.encoding)

    def rows(self) -> Iterator[Row]:
        """The rows, all as wide as the first. Blank lines and comments are no rows."""
        widths = self._widths
        for number, line in enumerate(self._file.lines(), 1):
            if not (cells := line.split()) or cells[0][0] == "#":
                continue
            if len(cells) not in widths:
                wanted = " or ".join(map(str, widths))
                self.refuse(number, f"the line must have {wanted} columns, got {len(cells)}")
            if not line.isascii() and any("\udc80" <= letter <= "\udcff" for letter in line):
                self.refuse(number, f"a name is not {self.encoding}: give encoding= (--encoding)")
            widths = (len(cells),)
            yield number, cells

    def refuse(self, number: int, cause: str) -> NoReturn:
        """Raise a ValueError that names a line."""
        raise ValueError(f"{self.name}, line {number}: {cause}") from None
