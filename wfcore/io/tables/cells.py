"""The numbers, dates and names in a table's cells. Each error says where the cell is."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, NoReturn

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats

DAY = 86_400  # seconds

_MISSING = {"", ".", "..", "-", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_MISSING |= {"nat"}
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)((?:[ T].+)?)")
_YEAR_LAST = re.compile(r"\d\d?([-/.])\d\d?\1(\d\d|\d{4})([ T].+)?")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or three decimals
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?(e[-+]?\d+)?", re.IGNORECASE
    )
    for mark, group in (".,", ",.")
}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Column(NamedTuple):
    title: str
    cells: Sequence[Any]
    place: Callable[[int], str]  # such as "counts.csv, line 7"

    def refuse(self, row: int, cause: str) -> NoReturn:
        raise ValueError(f"{self.place(row)}: {cause}") from None

    def at(self, rows: list[int]) -> "Column":
        return Column(self.title, [self.cells[k] for k in rows], lambda k: self.place(rows[k]))

    def given(self) -> list[str]:
        """The text of the cells that are not missing."""
        return [text for text in map(str, self.cells) if not is_missing(text)]

    def require(self, good: Any, wanted: str) -> None:
        if not np.all(good):
            row = int(np.argmin(good))
            self.refuse(row, f"{self.title} must be {wanted}, got {check.shown(self.cells[row])}")


def is_missing(cell: str) -> bool:
    return _plain(cell).casefold() in _MISSING


def is_number(cell: str) -> bool:
    return any(_value(_plain(cell), mark) is not None for mark in ".,")


def is_fraction(cell: str) -> bool:
    """Whether a cell is a number from 0 to 1, as a frequency is."""
    return bool(re.fullmatch(r"0?[.,]\d+|[01]([.,]0*)?", cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a calendar date in any spelling."""
    text = _plain(cell)
    return is_number(text) or bool(_YEAR_LAST.fullmatch(text) or calendar_date(text))


def calendar_date(text: str) -> datetime | None:
    """The date in a text that has the year first, or the month as an English word."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, _, month, day, clock = match.groups()
        clock = re.sub(r"^[ T](?=\d:)", " 0", clock.replace(" UTC", "Z"))
        with suppress(ValueError):
            return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    elif len(text) < 20 and text[-4:].isdigit() and len(parts := re.split(r"[-,./ ]+", text)) == 3:
        for spelling in _NAMED_MONTHS:
            with suppress(ValueError):
                return datetime.strptime(" ".join(parts), spelling)
    return None


def seconds(date: datetime) -> float:
    """The seconds from 1970 to a date, which is in UTC unless it has a time zone."""
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def title_of(cell: object) -> str:
    """A header's cell as printable text on one line."""
    return " ".join(_plain(_western(str(cell))).split())


def _western(text: str) -> str:
    return _UNDECODED.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)


def _plain(cell: str) -> str:
    """A cell's text without wide digits, no-break spaces or a typographer's minus."""
    cell = cell.replace("\udca0", " ").replace("−", "-")
    return unicodedata.normalize("NFKC", cell).strip().strip("\0")


def _value(text: str, mark: str) -> float | None:
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    try:
        value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


class CellParser:
    """The parser of one table's cells, which learns the decimal mark from those that show it.

    Where no cell does, 1.250 has a decimal point, unless semicolons or tabs hint at a
    spreadsheet in whose locale it is 1250. That case and 1,250 are refused.
    """

    def __init__(self, decimal: str | None = None, separator: str = ",") -> None:
        self._mark = decimal and check.choice("decimal", decimal, (".", ","))
        self._doubtful = ",." if separator in ";\t" else ","
        self._warned = False
        self._kind_of_time = ""

    @property
    def calendar(self) -> bool:
        """Whether `times` has met calendar dates."""
        return "date" in self._kind_of_time

    def times(self, column: Column) -> Floats:
        """Parse times of one kind: numbers, durations as days, or dates as `seconds`."""
        values = dict.fromkeys(column.cells, math.nan)
        self._mark = self._mark or _mark_shown(values)
        for cell in values:
            try:
                values[cell], kind = self._time(cell)
                self._kind_of_time = self._kind_of_time or kind
                if kind and kind != self._kind_of_time:
                    raise ValueError(f"must be {self._kind_of_time}, as above, got {cell!r}")
            except ValueError as cause:
                column.refuse(column.cells.index(cell), f"{column.title} {cause}")
        return np.fromiter(map(values.__getitem__, column.cells), np.float64, len(column.cells))

    def _time(self, cell: Any) -> tuple[float, str]:
        text = _plain(str(cell))
        if isinstance(cell, timedelta):
            return cell.total_seconds() / DAY, "a duration"
        if is_missing(text):
            return math.nan, ""
        if is_number(text):
            return self._number(cell), "a number"
        if date := calendar_date(text):
            return seconds(date), f"a date with {'a' if date.tzinfo else 'no'} time zone"
        if _YEAR_LAST.fullmatch(text):
            raise ValueError(
                f"{text} is not read, as the order of day and month is never guessed: write "
                "dates as 2020-12-31, or convert them with pandas.to_datetime(format=...)"
            )
        raise ValueError(
            f"must be a number or a date such as 2020-12-31, got {check.shown(cell)}. If another "
            "column has the times, name it in columns= (--column)"
        )

    def learn_mark(self, *columns: Column) -> None:
        """Take the decimal mark from these columns, if it is not yet known and they show it."""
        self._mark = self._mark or _mark_shown(
            cell for column in columns for cell in dict.fromkeys(column.cells)
        )

    def numbers(self, *columns: Column) -> list[Floats]:
        """Parse columns of numbers, with NaN for a missing value and each distinct cell once."""
        distinct = [dict.fromkeys(column.cells, math.nan) for column in columns]
        self._mark = self._mark or _mark_shown(cell for cells in distinct for cell in cells)
        for column, values in zip(columns, distinct, strict=True):
            for cell in values:
                try:
                    values[cell] = self._number(cell)
                except ValueError as cause:
                    column.refuse(column.cells.index(cell), f"{column.title} {cause}")
        return [
            np.fromiter(map(values.__getitem__, column.cells), np.float64, len(column.cells))
            for column, values in zip(columns, distinct, strict=True)
        ]

    def _number(self, cell: Any) -> float:
        if type(cell) in (int, float) and math.isfinite(cell):
            return float(cell)
        if is_missing(text := _plain(str(cell))):
            return math.nan
        if not self._mark and _EITHER.fullmatch(text) and text[-4] in self._doubtful:
            raise ValueError(
                f"{text} may be {text[:-4]}{text[-3:]} or have three decimals: "
                "give decimal= (--decimal) as '.' or ','"
            )
        if (value := _value(text, self._mark or ".")) is None:
            mark = f" with the decimal mark {self._mark!r}" if is_number(text) else ""
            raise ValueError(f"must be a number{mark}, got {check.shown(cell)}")
        return value

    def names(self, column: Column) -> list[str]:
        """The names in a column, trimmed and in Unicode's composed form."""
        names = ["" if cell is None else str(cell).strip().strip("\0") for cell in column.cells]
        if not "".join(names).isascii():
            for row, name in enumerate(names):
                if _UNDECODED.search(name):
                    name = self._as_western(name, column.place(row))
                names[row] = unicodedata.normalize("NFC", name)
        return names

    def _as_western(self, name: str, place: str) -> str:
        name = _western(name)
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"{place}: a name is not UTF-8, and was read in the Western code page as "
                f"{name!r}. Give encoding= (--encoding) if that is wrong",
                stacklevel=2,
            )
        return name


def _mark_shown(cells: Iterable[Any]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if isinstance(cell, str) and not cell.isdigit():
            marks = [mark for mark in ".," if _value(_plain(cell), mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
