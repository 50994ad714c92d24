"""The column of times: which one it is, which way it runs, and the model's times for its dates.

Words in a title only ever make a column a candidate, or raise a doubt. A column is taken in
silence where it has no rival, and is taken to run forward where its whole title is understood.
"""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import (
    DAY,
    CellParser,
    Column,
    calendar_date,
    is_fraction,
    is_value,
    seconds,
)
from wfcore.io.tables.roles import IGNORE, Roles, option
from wfcore.io.tables.table import is_row_numbers

_UNIT = r"(year|yr|generation|gen|month|week|day|hour)s?"
_BACK = re.compile(r"bp\b|before|ago\b|\b(bce?|ka|kya)\b")
_FORWARD = re.compile(r"\b(ce|ad|since|after|elapsed)\b")
_TIME = re.compile(rf"date|time|year|generation|\b({_UNIT}|age|c ?14|14 ?c)\b|{_BACK.pattern}")
_OTHER = re.compile(r"\b(sd|se|std|stdev)\b|deviation|error|range|death|publi|sequenc|excavat")
_NEUTRAL = re.compile(
    rf"{_UNIT}|{_FORWARD.pattern}|(date|time)s?(point)?|point|sampl(e|ed|ing)|collect(ed|ion)"
    r"|mean|calendar|of|in|[tdhsy]|min|column|\d+"
)
_REMARK = re.compile(r"[(\[].{20,}")  # a sentence in brackets, unlike a unit, may mention anything
_SCALE = re.compile(rf"(cal )?(bce?|ce|ad|y?bp|ka|kya|{_UNIT}( ago| bp)?)")  # an era or a unit
_SERIAL = 25_569, 73_051  # a spreadsheet's numbers for the days from 1970 to 2100
_RECENT = 1950, 2100  # the years in which a sample may have been published, not have lived
_DIGITS = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(\d\d){0,4}")  # as yyyymm to yyyymmddhhmmss


def _words(title: str) -> str:
    """A title in lower case, with blanks between its words: "MeanYBP" gives "mean ybp"."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title.replace("B.P", "BP").replace("B.C", "BC"))
    return " ".join(re.findall(r"[^\W_]+", apart.casefold()))


def is_time_title(title: str) -> bool:
    """Whether a title speaks of a time, and not of a spread or of another event."""
    return bool(_TIME.search(_words(title))) and not _OTHER.search(_words(_REMARK.sub("", title)))


def take_times(roles: Roles, role: str, head: list[Column], ago: bool) -> int:
    """Give `role` to the column of times, and return its index."""
    if (named := roles.one(role)) is not None:
        return named
    spare = [k for k in roles.spare() if not is_row_numbers(head[k])]
    given = {k: head[k].given() for k in spare}
    valued = [k for k in spare if 2 * sum(map(is_value, given[k])) > len(given[k])]
    titled = [k for k in spare if is_time_title(head[k].title)]
    titled = [k for k in titled if re.search(r"\d", "".join(given[k]))] or titled
    candidates = titled or valued or spare
    if len(candidates) != 1:
        raise ValueError(
            f"{roles.name} must have one column of {role}s, got "
            f"{listed(roles.titles(candidates)) or 'none'}: name it with {option(role)}"
        )
    chosen, title = candidates[0], head[candidates[0]].title
    rivals = [k for k in valued if k != chosen and not _OTHER.search(_words(head[k].title))]
    rivals = [k for k in rivals if not all(map(is_fraction, given[k]))]
    doubt = ""
    if not titled and (len(spare) > 1 or _OTHER.search(_words(title))):
        doubt = f"no column is titled like a {role}"
    elif rivals and not _is_explicit(title, given[chosen], ago):
        doubt = (
            f"the {role}s may also be in {listed(roles.titles(rivals))}, which has no such title"
        )
    if doubt:
        warnings.warn(
            f"{roles.name}: {doubt}, so {title!r} is taken for it. Settle that with "
            f"{option(role, title)}",
            stacklevel=2,
        )
    roles.taken[role] = [chosen]
    return chosen


def _is_explicit(title: str, cells: list[str], ago: bool) -> bool:
    """Whether a title can only mean the sample's time. A year or an age may be of anything."""
    words = _words(title)
    recent = all(cell.isdecimal() and _RECENT[0] < int(cell) < _RECENT[1] for cell in cells)
    plain = all(map(_NEUTRAL.fullmatch, words.split())) and not re.search("year|yr", words)
    return bool(_BACK.search(words)) or (plain and not (ago and recent))


def scales(cells: Iterable[Any]) -> set[str]:
    """The eras or units in a column that holds nothing else, such as BCE and CE."""
    found = set()
    for cell in dict.fromkeys(map(str, cells)):
        word = _words(cell.replace(".", ""))
        if _SCALE.fullmatch(word):
            found.add({"bc": "bce", "ad": "ce"}.get(word, word.removesuffix("s")))
        elif word not in ("", "na", "none"):
            return set()
    return found


class Clock:
    """The conversion of one input's dates to the model's times, with its checks."""

    def __init__(self, ago: bool, origin: Any, generation_time: float) -> None:
        if not isinstance(ago, bool | np.bool_):
            raise TypeError(f"ago must be True or False, got {check.shown(ago)}")
        self.ago, self._unit = ago, check.positive("generation_time", generation_time)
        self._origin: float | None = None
        self._first_day: datetime | None = None
        if isinstance(origin, str | date | np.datetime64):
            text = str(origin).strip()
            self._first_day = calendar_date(text) or _from_digits(text)
            if self._first_day is None:
                raise ValueError(
                    f"origin= (--origin) must be a number or a date such as 2020-12-31, "
                    f"got {check.shown(origin)}"
                )
        elif origin is not None:
            self._origin = check.number("origin", origin)

    def check_title(self, name: str, title: str, dates: Floats, role: str, named: bool) -> None:
        """Warn if the title of a column of numbers goes against an option, or is not understood."""
        words = _words(title)
        if _BACK.search(words):
            self._check_direction(name, title, back=True)
        elif _FORWARD.search(words):
            self._check_direction(name, title, back=False)
        elif not (self.ago or named or all(map(_NEUTRAL.fullmatch, words.split()))):
            warnings.warn(
                f"{name}: {title!r} is taken to run forward in time. If it counts back from the "
                "present, that reverses the sign of selection: give ago=True (--ago), or else "
                f"confirm it with {option(role, title)}",
                stacklevel=2,
            )
        serial = _SERIAL[0] < dates.min() and dates.max() < _SERIAL[1]
        if serial and self._origin is None and not self.ago and re.search(r"\bdates?\b", words):
            warnings.warn(
                f"{name}: {title!r} seems to hold a spreadsheet's numbers for days, in which time "
                f"0 is in 1899. Write dates as 2020-12-31, or give origin={dates.min():g} "
                "(--origin)",
                stacklevel=2,
            )
        if re.search(r"\b(ka|kya|kyr)\b", words) and self._unit > 1:
            warnings.warn(
                f"{name}: {title!r} is in thousands of years, so generation_time= "
                f"(--generation-time) is taken as {self._unit:g} thousand years",
                stacklevel=2,
            )

    def check_scales(self, name: str, title: str, found: set[str], dates: Floats) -> None:
        """Warn of an unused column of eras or units that bears on the dates."""
        signed = found <= {"bce", "ce"} and dates.min() < 0 and not self.ago
        if len(found) > 1 and not signed:
            warnings.warn(
                f"{name}: {title!r} gives the dates in {listed(sorted(found))}, but all are taken "
                "on one scale. Convert them to one, with years BCE negative, or if that is done "
                f"give {option(IGNORE, title)}",
                stacklevel=2,
            )
        elif len(found) == 1 and not signed:
            self.check_title(name, f"{title} {min(found)}", dates, "", True)

    def _check_direction(self, name: str, subject: str, back: bool) -> None:
        if back and not self.ago:
            warnings.warn(
                f"{name}: {subject} seems to count back from the present, but without ago=True "
                "(--ago) time runs towards the larger dates, which reverses the sign of selection",
                stacklevel=2,
            )
        elif self.ago and not back:
            warnings.warn(
                f"{name}: {subject} seems to run forward, but with ago=True (--ago) time runs "
                "towards the smaller dates, which reverses the sign of selection",
                stacklevel=2,
            )

    def times(self, dates: Floats, calendar: bool, in_order: bool, source: Source) -> Floats:
        """The model's times for all the dates. `in_order` says that their order is the user's."""
        name, origin, first_day = source.name, self._origin, self._first_day
        if origin is not None and (calendar or dates.min() > 1e7):
            first_day = _from_digits(f"{origin:.15g}")
        if not calendar and (origin is None or first_day):
            dates, calendar = self._digits_as_dates(name, dates, quiet=first_day is not None)
        if calendar:
            if self.ago or (origin is not None and not first_day):
                raise ValueError(
                    f"{name} has calendar dates, which run forward: give no ago=True (--ago), "
                    "and origin= (--origin) only as a date"
                )
            zero = seconds(first_day) if first_day else dates.min()
            times = (dates - zero) / DAY / self._unit
            span = f"{_shown(dates.min())} to {_shown(dates.max())}, in days since {_shown(zero)}"
        elif self._first_day:
            raise ValueError(f"origin= (--origin) is a calendar date, but {name} has numbers")
        else:
            zero = origin if origin is not None else dates.max() if self.ago else 0
            times = (zero - dates if self.ago else dates - zero) / self._unit
            ends = f"{dates[times.argmin()]:.10g} to {dates[times.argmax()]:.10g}"
            span = f"{ends}, {'counting back' if self.ago else 'running forward'} from {zero:.10g}"
            steps = np.diff(list(dict.fromkeys(dates.tolist())))  # replicates repeat the times
            if in_order and len(steps) > 1 and np.all(steps < 0) and dates.min() >= 0:
                self._check_direction(name, "the list of times, which falls,", back=True)
            elif dates.max() <= 0 and dates.min() < 0:
                self._check_direction(name, "the list of times, which is negative,", back=False)
        source.span = (
            f"{len(np.unique(dates)):,} from {span}; at {self._unit:g} to a generation, "
            f"generations {times.min():g} to {times.max():g}"
        )
        return np.asarray(times)

    def _digits_as_dates(self, name: str, dates: Floats, quiet: bool) -> tuple[Floats, bool]:
        """Numbers such as 20201231 as calendar dates, if all of them are."""
        texts = [f"{value:.15g}" for value in dates.tolist()] if dates.min() > 1e5 else []
        days = [day for day in map(_from_digits, texts) if day]
        calendar = len(days) == len(dates) and not self.ago
        if calendar and not quiet:
            warnings.warn(
                f"{name}: times such as {texts[0]} are read as calendar dates, in days. Confirm "
                "that with a date as origin= (--origin), or give origin=0 for plain numbers",
                stacklevel=2,
            )
        elif not calendar and 2 * sum(bool(_DIGITS.fullmatch(t)) for t in texts) > len(dates):
            warnings.warn(
                f"{name}: times such as {texts[0]} look like calendar dates, but are read as "
                "plain numbers. Write dates as 2020-12-31, or confirm the numbers with a number "
                "as origin= (--origin)",
                stacklevel=2,
            )
        return (np.array(list(map(seconds, days))), True) if calendar else (dates, False)


def listed_times(times: Any) -> tuple[Floats, bool]:
    """The `times` argument as numbers, and whether those are the `seconds` of calendar dates."""
    check.unmasked("times", times)
    values = np.ravel(times)
    if values.dtype.kind not in "MUO":
        return np.ravel(check.array("times", times)), False
    cells = CellParser(".")
    column = Column("the time", list(map(str, values)), lambda k: f"times= (--times), index {k}")
    dates = cells.times(column)
    column.require(~np.isnan(dates), "given")
    return dates, cells.calendar


def _from_digits(text: str) -> datetime | None:
    if len(text) == 8 and _DIGITS.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text)
    return None


def _shown(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(" ")[:19].removesuffix(" 00:00:00")
