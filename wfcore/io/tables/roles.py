"""Which column of a table has which role: the one that the user names, or the only candidate."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from wfcore import _checks as check
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import title_of

IGNORE = "ignore"  # the role of columns that the user declares to be of no account
Named = dict[str, list[str]]  # the titles that the user gave, by role


def checked_columns(columns: Any, roles: tuple[str, ...]) -> Named:
    """The `columns` argument: for some roles, a title or a list of titles."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise TypeError(f"columns must be a dict from roles to titles, got {check.shown(columns)}")
    named = {}
    for role, value in columns.items():
        check.choice("a role in columns= (--column)", role, (*roles, IGNORE))
        given = list(value) if isinstance(value, list | tuple) else [value]
        if not given or not all(isinstance(title, str | int) for title in given):
            raise TypeError(f"columns[{role!r}] must be a title or a list of them, got {value!r}")
        named[role] = list(map(title_of, given))
    return named


def option(role: str, title: str = "TITLE") -> str:
    """The option that gives a column a role, as Python and the command spell it."""
    title = title if len(title) <= 50 else "TITLE"
    flag = f"{role}={title}"
    return f"columns={{{role!r}: {title!r}}} (--column {flag if ' ' not in flag else repr(flag)})"


def stem(title: str) -> str:
    """A title in lower case, without a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", title).casefold()


class Roles:
    """The roles of one header's columns. `taken` has their indices, starting with those named."""

    def __init__(self, name: str, header: list[str], named: Named) -> None:
        self.name, self.header, self.named = name, header, named
        self.taken = {
            role: [k for title in given for k in self._find(role, title)]
            for role, given in named.items()
        }
        used = [k for columns in self.taken.values() for k in columns]
        if len(set(used)) < len(used):
            raise ValueError(f"columns= (--column) names one column of {name} twice: {named}")

    def _find(self, role: str, title: str) -> list[int]:
        """The column with this title or number, or those whose titles a + joins."""
        for fold in (str, str.casefold, stem):
            wanted = title if fold is str else title.casefold()
            found = [k for k, own in enumerate(self.header) if fold(own) == wanted]
            if len(found) == 1 or (found and role == IGNORE):
                return found
            if found:
                raise ValueError(
                    f"{self.name} has {len(found)} columns titled {title!r}: give the number of "
                    f"one, as in {option(role, str(found[0] + 1))}"
                )
        if title.isdecimal() and 0 < int(title) <= len(self.header):
            return [int(title) - 1]
        if "+" in title:
            return [k for part in title.split("+") for k in self._find(role, part.strip())]
        raise ValueError(
            f"{self.name} has no column {title!r}, which columns= (--column) names as {role}. "
            f"It has {listed(self.header)}"
        )

    def spare(self) -> list[int]:
        """The columns that have no role."""
        used = {k for columns in self.taken.values() for k in columns}
        return [k for k in range(len(self.header)) if k not in used]

    def titles(self, columns: Sequence[int]) -> list[str]:
        return [self.header[k] for k in columns]

    def titled(self, stems: Sequence[str]) -> list[int]:
        """The spare columns that have one of these titles, in the order of `stems`."""
        spare = [(stem(self.header[k]), k) for k in self.spare()]
        return [k for wanted in stems for title, k in spare if title == wanted]

    def one(self, role: str) -> int | None:
        """The column of a role that takes only one."""
        if len(columns := self.taken.get(role, [])) > 1:
            raise ValueError(f"columns= (--column) must name one column as {role}")
        return columns[0] if columns else None

    def take(self, role: str, stems: Sequence[str]) -> None:
        """Give a role to the column that has its name for a title, or else one of `stems`."""
        if role not in self.taken:
            self.take_first(role, self.titled([role, f"{role}s"]) or self.titled(stems))

    def take_first(self, role: str, candidates: Sequence[int]) -> None:
        """Give a role to the first candidate, with a warning if there are others."""
        found = self.titles(candidates)
        if len({stem(title).removesuffix("s") for title in found}) < len(found):
            raise ValueError(
                f"{self.name} must have each column once, got {listed(found)}: name one by its "
                f"title or number, as in {option(role, str(candidates[0] + 1))}"
            )
        if len(found) > 1:
            warnings.warn(
                f"{self.name}: any of {listed(found)} may be the {role}, and the first is taken. "
                f"Settle that with {option(role, found[0])}",
                stacklevel=2,
            )
        if found:
            self.taken[role] = [candidates[0]]

    def record(self, source: Source) -> None:
        """Put the columns that were taken and left on record."""
        source.columns |= {r: self.titles(c) for r, c in self.taken.items() if r != IGNORE}
        source.unused += self.titles(sorted([*self.spare(), *self.taken.get(IGNORE, [])]))
