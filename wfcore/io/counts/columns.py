"""What the columns of a table of counts mean, in either layout."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.io.tables import limits
from wfcore.io.tables.cells import CellParser, Column, is_missing
from wfcore.io.tables.roles import Named, Roles, stem
from wfcore.io.tables.times import is_time_title

LAYOUTS = "the columns time, count and size, or ID d1 n1 d2 n2 and so on"
ROLES = ("locus", "replicate", "time", "count", "size", "chromosome", "position", "sample", "date")
GROUPS = ("replicate", "rep", "population", "pop", "deme", "line", "treatment")  # of samples
PAIR = re.compile(r"([dn])[_ ]?(\d+)", re.IGNORECASE)

_MAX_POSITION = 2**53  # above which a float drops digits


class Labels(NamedTuple):
    """The names and places of loci, as far as the table has them."""

    loci: list[str] | None
    chromosomes: list[str] | None
    positions: Ints | None


def long_columns(roles: Roles) -> list[int]:
    """The candidates for time, count and size, if the header has one for each."""
    if len(roles.taken.get("count", [])) > 1:
        return []
    found = [roles.taken.get(r) or roles.titled([r, f"{r}s"]) for r in ("time", "count", "size")]
    if found[1] and found[2] and not found[0]:
        found[0] = [k for k in roles.spare() if is_time_title(roles.header[k])][:1]
    return [k for columns in found for k in columns] if all(found) else []


def wide_columns(roles: Roles) -> list[int]:
    """The columns that are named as counts and sizes, or else d1, n1, d2, n2 and so on."""
    if "count" in roles.taken and "size" in roles.taken:
        return [*roles.taken["count"], *roles.taken["size"]]
    columns = [*roles.spare(), *roles.taken.get("count", []), *roles.taken.get("size", [])]
    pairs = [k for k in columns if PAIR.fullmatch(stem(roles.header[k]))]
    return pairs if len(pairs) > 1 else []


def numeric_columns(named: Named, header: list[str]) -> list[int]:
    """The columns of values in either layout, or none if this is not a header."""
    given: Named = {r: named[r] for r in ("time", "count", "size") if r in named}
    if len(header) < 2 or all(title.isdigit() for title in header[1:]):
        return []
    try:
        roles = Roles("", header, given)
    except ValueError:
        return []
    return long_columns(roles) or wide_columns(roles)


def take_places(roles: Roles) -> None:
    """Find the columns of chromosomes and positions."""
    roles.take("chromosome", ("chrom", "chr"))
    roles.take("position", ("pos",))


def replicate_names(cells: CellParser, column: Column) -> list[str]:
    """The replicate of each row."""
    names = cells.names(column)
    if missing := [name for name in dict.fromkeys(names) if is_missing(name)]:
        column.refuse(names.index(missing[0]), f"{column.title} must name the sample's replicate")
    return names


def label_columns(roles: Roles, cells: CellParser, block: list[Column]) -> dict[str, Column]:
    """The columns that label the loci. Several that name them are joined by colons."""
    places = {role: roles.one(role) for role in ("chromosome", "position")}
    found = {role: block[k] for role, k in places.items() if k is not None}
    if parts := [block[k] for k in roles.taken.get("locus", [])]:
        found["locus"] = parts[0]
        if parts[1:]:
            names = map(":".join, zip(*map(cells.names, parts), strict=True))
            found["locus"] = parts[0]._replace(cells=list(names))
    return found


def labels(cells: CellParser, columns: dict[str, Column]) -> Labels:
    """Parse the labels of loci. A locus with no name is named after its place."""
    loci, chromosomes = (
        cells.names(columns[key]) if key in columns else None for key in ("locus", "chromosome")
    )
    positions = None
    if "position" in columns:
        (values,) = cells.numbers(columns["position"])
        columns["position"].require((values >= 0) & (values == np.rint(values)), "a whole number")
        columns["position"].require(values < _MAX_POSITION, f"below {_MAX_POSITION:,}")
        positions = values.astype(np.int64)
        if loci is None or not all(loci) or "." in loci:
            prefixes = [f"{name}:" for name in chromosomes] if chromosomes else [""] * len(values)
            parts = zip(loci or [""] * len(values), prefixes, positions.tolist(), strict=True)
            loci = [name if name.strip(".") else f"{on}{at}" for name, on, at in parts]
    if loci is not None and not all(loci):
        columns["locus"].refuse(loci.index(""), "the locus has no name")
    if dated := [name for name in loci or () if name.endswith(" 00:00:00")]:
        warnings.warn(
            f"{columns['locus'].place((loci or []).index(dated[0]))}: the locus is named "
            f"{dated[0]!r}. A spreadsheet turns a name such as SEPT2 into a date",
            stacklevel=2,
        )
    return Labels(loci, chromosomes, positions)


def samples(count: Column, size: Column, found: Floats, drawn: Floats) -> tuple[Ints, Ints]:
    """The checked counts and sizes, from two columns and their numbers. NaN is no sample."""
    for column, values in ((count, found), (size, drawn)):
        whole = (values >= 0) & (values == np.rint(values))
        column.require(whole | np.isnan(values), "a whole number of copies, from 0 on")
        column.require(~(values > limits.MAX_COPIES), f"at most the limit of {limits.MAX_COPIES:,}")
    size.require(~(np.isnan(drawn) & (found > 0)), f"given where {count.title} is")
    if (above := found > drawn).any():
        row = int(above.argmax())
        both = f"{count.title} is {found[row]:.0f} and {size.title} is {drawn[row]:.0f}"
        count.refuse(row, f"the count is above its size: {both}")
    there = ~np.isnan(found + drawn)
    return np.where(there, found, 0).astype(np.int64), np.where(there, drawn, 0).astype(np.int64)
