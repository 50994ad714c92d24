"""Recorded currents in a table: a column for each sweep, or one that says which sweep a row is of.

A column is a candidate for a role by the unit in its title, or else by a word there. A role is
given only to a lone candidate, or to columns whose titles number them as sweeps.
"""

import re
import warnings
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore._limits import require_memory
from wfcore.io.recordings.sweeps import UNITS, Signal, Sweeps, quantity_of, standard_unit
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import CellParser, Column, is_missing, is_number, title_of
from wfcore.io.tables.roles import Named, Roles
from wfcore.io.tables.table import Table, file_table
from wfcore.io.tables.text import TextFile
from wfcore.io.tables.workbook import Sheet

ROLES = ("time", "current", "voltage", "sweep")

_SWEEP = r"(sweep|trace|episode)"
_WORDS = {
    "time": re.compile(r"^t$|\btimes?\b"),
    "current": re.compile(r"^i ?(m|mon|memb)?$|\bcurrents?\b"),
    "voltage": re.compile(r"^v ?(m|mon|memb|c|cmd)?$|\b(voltages?|potential|command)\b"),
    "sweep": re.compile(rf"^{_SWEEP}s?( (number|no|index|id))?$"),
}
_NUMBERED = re.compile(rf"\b{_SWEEP} ?(\d{{1,9}})\b")
_BRACKETS = re.compile(r"(.*)[(\[]\s*([^()\[\]]+?)\s*[)\]]")
_FOLDED = {unit.casefold(): unit for unit in UNITS}
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)
_CELL_BYTES = 48  # that reading a cell takes at its peak: the value, its copies and its indices


class _Title(NamedTuple):
    """What a column's title says: its words in lower case, its unit, and the role it suggests."""

    words: str
    unit: str | None
    role: str | None


def _parsed(title: str) -> _Title:
    """Parse a title such as "Time (ms)", "I [pA]" or "voltage_mV"."""
    match = _BRACKETS.fullmatch(title)
    words = re.findall(r"[^\W_]+", match[1] if match else title)
    unit = standard_unit(match[2]) if match else None
    if not match and len(words) > 1 and standard_unit(words[-1]).casefold() in _FOLDED:
        unit = standard_unit(words.pop())
    elif not match and len(words) > 2 and words[-2] in UNITS:  # as in current_pA_pF
        unit = "/".join(words[-2:])
        del words[-2:]
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(words)).casefold()
    named = [role for role, pattern in _WORDS.items() if pattern.search(text)]
    # Case tells mS from ms and Pa from pA, unless a word names the quantity or all is capitals.
    folded = unit and _FOLDED.get(unit.replace(" ", "").casefold())
    if folded and (quantity_of(folded) in named or (match and title.isupper() and folded[1:])):
        unit = folded
    # A lone letter after the name, as in "cell A", need not be a unit.
    if not match and unit and len(unit) == 1 and quantity_of(unit) not in named:
        unit = None
    return _Title(text, unit, quantity_of(unit) or (named[0] if len(named) == 1 else None))


def _candidates(roles: Roles, role: str) -> list[int]:
    """Return the columns that were named for a role, or else those whose titles suggest it."""
    return roles.taken.get(role) or [
        k for k in roles.spare() if _parsed(roles.header[k]).role == role
    ]


def _value_columns(named: Named, is_sheet: bool, header: list[str]) -> list[int]:
    """Return the columns that each row must reach, if a line is a header with times and currents.

    A short line of text may have been cut, but a sheet's row just ends at its last filled cell.
    Text is judged by its currents, so that a row with #N/A for a time is not taken for a comment.
    """
    with suppress(ValueError):  # the line lacks a named column
        roles = Roles("", header, named)
        times, currents = (_candidates(roles, role) for role in ("time", "current"))
        if times and currents and not is_number(header[times[0]]):
            return times if is_sheet else currents
    return []


def _any_columns(header: list[str]) -> list[int]:
    """Return all the columns of a line that could be a header, to say what it lacks."""
    return list(range(len(header))) if len(header) > 1 and not any(map(is_number, header)) else []


def read_table(file: TextFile, named: Named, decimal: str | None, source: Source) -> Sweeps:
    """Read the sweeps in a text file or a sheet."""
    required = partial(_value_columns, named, isinstance(file, Sheet))
    table = file_table(file, required, decimal, source)
    table = table or file_table(file, _any_columns, decimal, source)
    if table is None:
        raise ValueError(
            f"{file.name} is not ABF, and has no header: put the titles above its columns, as in "
            "time (ms),voltage (mV),current (pA)"
        )
    roles = Roles(table.name, table.header, named)
    for role in ROLES:
        _take(roles, role)
    roles.record(source)
    source.layout = "a table"

    units, columns, labels, places = _contents(table, roles)
    for reason, rows in source.skipped.items():
        warnings.warn(
            f"{table.name}: {reason} look like samples, and are left out ({rows:,} in all). Mend "
            "or remove them",
            stacklevel=3,
        )
    if np.isnan(columns["current"]).all():
        raise ValueError(f"{table.name} has no values in {listed(source.columns['current'])}")
    times = columns["time"][0]
    sweep = _sweep_numbers(labels) if labels else np.zeros(len(times), np.int64)
    grid, sample = _common_times(times, sweep, places, table.name)
    if (np.diff(sample)[np.diff(sweep) == 0] < 0).any():
        source.note("the rows were sorted by time")
    if absent := (sweep.max() + 1) * len(grid) - len(times):
        source.note(f"{absent:,} samples that some sweeps lack are NaN")

    def by_sweep(role: str) -> Signal:
        shape = len(columns[role]), int(sweep.max()) + 1, len(grid)
        require_memory(24 * shape[0] * shape[1] * shape[2], table.name, "split the file")
        values = np.full(shape, np.nan)
        values[:, sweep, sample] = columns[role]
        return Signal(values.reshape(-1, len(grid)), units[role])

    voltage = by_sweep("voltage") if "voltage" in columns else None
    return Sweeps(Signal(grid, units["time"]), by_sweep("current"), voltage)


def _take(roles: Roles, role: str) -> None:
    """Give a role to its columns, and refuse a choice among several."""
    found = _candidates(roles, role)
    titles = roles.titles(found)
    words = [_parsed(title).words for title in titles]
    are_sweeps = (
        role in ("current", "voltage")
        and all(map(_NUMBERED.search, words))
        and len(set(words)) == len(words)
        and len({_NUMBERED.sub("", text) for text in words}) == 1
    )
    if role not in roles.named and len(found) > 1 and not are_sweeps:
        several = ", or a list of them with one for each sweep" * (role in ("current", "voltage"))
        raise ValueError(
            f"{roles.name}: any of {listed(titles)} may be the {role}. Name one by its title or "
            f"number, as in columns={{{role!r}: {found[0] + 1}}}{several}"
        )
    if not found and role in ("time", "current"):
        raise ValueError(
            f"{roles.name} has no column that is titled as the {role} or has its unit, among "
            f"{listed(roles.header)}: name it with columns={{{role!r}: TITLE}}"
        )
    if role not in roles.named and are_sweeps:
        found.sort(key=lambda k: _sweep_in(roles.header[k]))
        if role == "voltage" and found and "current" not in roles.named:
            own, wanted = (
                list(map(_sweep_in, roles.titles(c))) for c in (found, roles.taken["current"])
            )
            if own != wanted and -1 not in wanted:
                raise ValueError(
                    f"{roles.name} has currents of the sweeps {wanted}, but voltages of {own}: "
                    "name the voltages with columns="
                )
    if found:
        roles.taken[role] = found
    currents = len(roles.taken.get("current", []))
    if role in ("time", "sweep"):
        roles.one(role)
    if role == "voltage" and len(found) not in (0, 1, currents):
        raise ValueError(
            f"{roles.name} must have one column of voltages, or one for each of {currents} "
            f"columns of currents, got {listed(titles)}: name them with columns="
        )
    if role == "sweep" and found and currents > 1:
        raise ValueError(
            f"{roles.name} has both the column {titles[0]!r} and {currents} columns of currents: "
            "name one current with columns=, or ignore that column"
        )


def _sweep_in(title: str) -> int:
    """Return the number that a title gives its sweep, or −1."""
    match = _NUMBERED.search(_parsed(title).words)
    return int(match[2]) if match else -1


def _contents(
    table: Table, roles: Roles
) -> tuple[dict[str, str | None], dict[str, Floats], list[str], list[Column]]:
    """Return the units and the (columns, rows) values by role, each row's sweep, and the places.

    A place is a block's column with no cells but their number, from which an error takes a line.
    """
    taken = {role: roles.taken[role] for role in ROLES[:3] if role in roles.taken}
    used = [k for columns in taken.values() for k in columns]
    units = {k: _parsed(table.header[k]).unit for k in used}
    parts, labels, places, rows = [], [], [], 0
    for number, block in enumerate(table.blocks()):
        if number == 0 and quantity_of(_unit_in(block[used[0]])) == "time":  # a row of units
            for k in used:
                unit = _unit_in(block[k]) or units[k]
                block[k].at([0]).require(units[k] in (None, unit), "in the unit of its title")
                units[k] = unit
            block = [column.at(list(range(1, len(column.cells)))) for column in block]
        time = block[used[0]]
        rows += len(time.cells)
        require_memory(_CELL_BYTES * rows * len(used), table.name, "split the file")
        parts.append(_numbers(table.cells, [block[k] for k in used]))
        time.require(parts[-1][0] >= 0, "a time of at least 0, from the start of the sweep")
        places.append(time._replace(cells=range(len(time.cells))))
        for k in roles.taken.get("sweep", []):
            names = table.cells.names(block[k])
            missing = {name for name in set(names) if is_missing(name)}
            block[k].require([name not in missing for name in names], "given in every row")
            labels += names
    if not rows:
        raise ValueError(f"{table.name} has no rows below its header")
    for role, columns in taken.items():
        if len({units[k] for k in columns}) > 1:
            titles = listed(roles.titles(columns))
            raise ValueError(f"{table.name} must have one unit for the {role}, got {titles}")
    values = dict(zip(used, np.hstack(parts), strict=True))
    by_role = {role: np.array([values[k] for k in columns]) for role, columns in taken.items()}
    return {role: units[columns[0]] for role, columns in taken.items()}, by_role, labels, places


def _unit_in(column: Column) -> str | None:
    """Return the first cell of a column as a unit."""
    text = title_of(column.cells[0]).strip("()[] ")
    # nA is a unit, although NA is a missing value.
    return standard_unit(text) if text in UNITS or not is_missing(text) else None


def _numbers(parser: CellParser, columns: list[Column]) -> Floats:
    """Parse columns of numbers, as (columns, rows)."""
    parser.learn_mark(*columns)
    result = np.empty((len(columns), len(columns[0].cells)))
    for values, column in zip(result, columns, strict=True):
        # A fast path for plain decimals: a recording has millions of distinct cells.
        if parser._mark == "." and _PLAIN.fullmatch("".join(column.cells)):
            with suppress(ValueError):
                values[:] = list(map(float, column.cells))
                if np.isfinite(values).all():
                    continue
        values[:] = parser.numbers(column)[0]
    return result


def _sweep_numbers(labels: list[str]) -> Ints:
    """Number the sweeps in the order of their labels if those are numbers, else as they come."""
    keys: dict[str, float | str] = {label: label for label in labels}
    order = list(keys.values())
    with suppress(ValueError):
        keys = {label: float(label) for label in keys}
        order = sorted(set(keys.values()))
    rank = {key: k for k, key in enumerate(order)}
    return np.array([rank[keys[label]] for label in labels])


def _common_times(
    times: Floats, sweep: Ints, places: list[Column], name: str
) -> tuple[Floats, Ints]:
    """Return the times of the longest sweep, and the index of each row's time among them."""
    grid, sample = np.unique(times, return_inverse=True)
    first = np.unique(sweep * len(grid) + sample, return_index=True)[1]
    if len(first) < len(times):
        repeated = np.ones(len(times), bool)
        repeated[first] = False
        row = int(repeated.argmax())
        cause = (
            f"the time {times[row]:g} occurs twice in one sweep. If a column says which sweep a "
            "row is of, name it with columns={'sweep': TITLE}; if the times were rounded, save "
            "them with more digits"
        )
        for place in places:
            if row < len(place.cells):
                place.refuse(row, cause)
            row -= len(place.cells)
    if np.bincount(sweep).max() < len(grid):
        raise ValueError(
            f"the sweeps of {name} are sampled at different times: count each time from the start "
            "of its sweep, or put the sweeps in separate files"
        )
    return grid, sample
