"""The wide layout, with a row for each locus: ID d1 n1 d2 n2 and so on, and no times."""

import warnings
from collections.abc import Iterator

import numpy as np

from wfcore._checks import Floats
from wfcore.io.counts.block import Block, paired
from wfcore.io.counts.columns import PAIR, label_columns, labels, samples, take_places, wide_columns
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import is_value
from wfcore.io.tables.roles import Roles, option, stem
from wfcore.io.tables.table import Table, is_row_numbers

_LOCUS = ("loci", "snp", "rsid", "name")


def wide_counts(
    table: Table, roles: Roles, times: Floats | None, source: Source
) -> Iterator[Block]:
    """Read a wide table, some rows at a time."""
    _take_pairs(roles)
    counted, sized = roles.taken["count"], roles.taken["size"]
    if times is None or len(times) != len(counted):
        raise ValueError(
            f"times= (--times) must be {len(counted)} times, one for each pair of columns in "
            f"{table.name}, got {'none' if times is None else len(times)}"
        )
    if "count" not in roles.named:
        _warn_of_order(roles, times)
    take_places(roles)
    _take_locus(table, roles)
    roles.record(source)
    source.samples = f"{len(counted):,} for each locus"
    for block in table.blocks():
        columns = [block[k] for pair in zip(counted, sized, strict=True) for k in pair]
        values = table.cells.numbers(*columns)
        pairs = list(map(samples, columns[::2], columns[1::2], values[::2], values[1::2]))
        counts, sizes = np.transpose(pairs, (1, 2, 0))
        named = label_columns(roles, table.cells, block)
        yield Block(times, paired(counts, sizes), *labels(table.cells, named))


def _take_pairs(roles: Roles) -> None:
    """Pair each count with its size: as they are named, or by the numbers in their titles."""
    columns, taken = wide_columns(roles), roles.taken
    if "count" in taken and "size" in taken:
        if len(taken["count"]) != len(taken["size"]):
            raise ValueError("columns= (--column) must name one size for each count")
        return
    matches = {k: match for k in columns if (match := PAIR.fullmatch(stem(roles.header[k])))}
    counts, sizes = ({int(m[2]): k for k, m in matches.items() if m[1] == kind} for kind in "dn")
    given = taken.get("count") or taken.get("size") or sorted(counts.values())
    if counts.keys() != sizes.keys() or 2 * len(counts) < len(matches) or set(given) - {*matches}:
        raise ValueError(
            f"{roles.name} must have one n for each d, got {listed(roles.titles(columns))}"
        )
    numbers = [int(matches[k][2]) for k in given]
    if not taken.keys() & {"count", "size"}:
        numbers.sort()
    taken.setdefault("count", [counts[number] for number in numbers])
    taken.setdefault("size", [sizes[number] for number in numbers])


def _warn_of_order(roles: Roles, times: Floats) -> None:
    """Warn if the times could go by the columns' places as well as by their numbers."""
    counted = roles.taken["count"]
    in_place, steps = roles.titles(sorted(counted)), np.diff(times)
    sorted_as_text = in_place == sorted(in_place) and (all(steps >= 0) or all(steps <= 0))
    if counted != sorted(counted) and not sorted_as_text:
        titles = roles.titles(counted)
        warnings.warn(
            f"{roles.name}: times go with {' '.join(titles[:20])} in this order, which is not that "
            "of the columns. Give the order that you mean, as in "
            f"{option('count', '+'.join(titles))}",
            stacklevel=2,
        )


def _take_locus(table: Table, roles: Roles) -> None:
    """Find the names of the loci: by title, or else among the columns before the counts."""
    roles.take("locus", ("id",) if roles.titled(("id",)) else _LOCUS)
    if roles.taken.keys() & {"locus", "position"}:
        return
    first = min(*roles.taken["count"], *roles.taken["size"])
    before = [k for k in roles.spare() if k < first and table.head[k].given()]
    others = [k for k in before if not is_row_numbers(table.head[k])]
    names = [k for k in others if not all(map(is_value, table.head[k].given()))]
    roles.take_first("locus", names or others or before[:1] or roles.titled(("index",)))
