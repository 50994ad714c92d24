"""What the columns of a table of counts mean, in either layout."""

import re
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.io.counts.cells import CellParser, Column

LAYOUTS = "the columns time, count and size, or ID d1 n1 d2 n2 and so on"

_SAMPLE = ("time", "count", "size")
_PLACES = {"chromosome": ("chromosome", "chrom", "chr"), "position": ("position", "pos")}
_LARGEST = 2**31 - 1


class Labels(NamedTuple):
    """The names and places of loci, as far as the table has them."""

    loci: list[str] | None
    chromosomes: list[str] | None
    positions: Ints | None


def numeric_columns(header: list[str]) -> list[int]:
    """The indices of the columns time, count and size, or else of d1, n1, d2, n2 and so on."""
    words = [re.sub(r"\s*[(\[].*", "", title).removesuffix("s") for title in header]  # no units
    if set(_SAMPLE) <= set(words):
        return [k for word in _SAMPLE for k, title in enumerate(words) if title == word]
    pairs = [
        (int(match[2]), match[1], k)
        for k, title in enumerate(header)
        if (match := re.fullmatch(r"([dn])[_ ]?(\d+)", title))
    ]
    return [k for *_, k in sorted(pairs)] if len(pairs) > 1 else []


def label_columns(header: list[str], locus_titles: tuple[str, ...]) -> dict[str, int]:
    """Where the "locus", the "chromosome" and the "position" are, if they are there."""
    known = {"locus": locus_titles} | _PLACES
    found = {key: [header.index(t) for t in titles if t in header] for key, titles in known.items()}
    return {key: columns[0] for key, columns in found.items() if columns}


def labels(cells: CellParser, columns: dict[str, Column]) -> Labels:
    """Parse the labels of loci. A locus with no name is named after its place."""
    loci, chromosomes = (
        cells.names(columns[key]) if key in columns else None for key in ("locus", "chromosome")
    )
    positions = None
    if "position" in columns:
        (values,) = cells.numbers(columns["position"])
        columns["position"].require((values >= 0) & (values == np.rint(values)), "a whole number")
        positions = values.astype(np.int64)
        if loci is None or not all(loci) or "." in loci:
            prefixes = [f"{name}:" for name in chromosomes] if chromosomes else [""] * len(values)
            parts = zip(loci or [""] * len(values), prefixes, positions.tolist(), strict=True)
            loci = [name if name.strip(".") else f"{on}{at}" for name, on, at in parts]
    if loci is not None and not all(loci):
        columns["locus"].refuse(loci.index(""), "the locus has no name")
    return Labels(loci, chromosomes, positions)


def samples(count: Column, size: Column, found: Floats, drawn: Floats) -> tuple[Ints, Ints]:
    """The checked counts and sizes, from two columns and their numbers. NaN is no sample."""
    for column, values in ((count, found), (size, drawn)):
        whole = (values >= 0) & (values <= _LARGEST) & (values == np.rint(values))
        column.require(whole | np.isnan(values), "a whole number of copies, from 0 on")
    size.require(~(np.isnan(drawn) & (found > 0)), f"given where {count.title} is")
    if (above := found > drawn).any():
        row = int(above.argmax())
        both = f"{count.title} is {found[row]:.0f} and {size.title} is {drawn[row]:.0f}"
        count.refuse(row, f"the count is above its size: {both}")
    there = ~np.isnan(found + drawn)
    return np.where(there, found, 0).astype(np.int64), np.where(there, drawn, 0).astype(np.int64)
