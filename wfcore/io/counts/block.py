"""The counts of some loci, as every layout gives them."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints


class Counts(NamedTuple):
    dates: Floats
    counts: Ints  # (loci, dates)
    sizes: Ints
    loci: list[str] | None
    chromosomes: list[str] | None
    positions: Ints | None

    def some(self, rows: slice) -> "Counts":
        by_locus: list[Any] = [None if values is None else values[rows] for values in self[1:]]
        return Counts(self.dates, *by_locus)


def joined(parts: list[Counts]) -> Counts:
    def join(values: tuple[Any, ...]) -> Any:
        if isinstance(values[0], np.ndarray):
            return np.concatenate(values)
        return values[0] and list(chain(*values))

    dates, *by_locus = zip(*parts, strict=True)
    return Counts(dates[0], *map(join, by_locus))


def in_blocks(parts: Iterator[Counts], size: int) -> Iterator[Counts]:
    """Regroup the loci, `size` at a time. The last block comes only once `parts` has ended."""
    held: list[Counts] = []
    for part in parts:
        held.append(part)
        while sum(len(part.counts) for part in held) > size:
            whole = joined(held)
            held = [whole.some(slice(size, None))]
            yield whole.some(slice(size))
    if held:
        yield joined(held)
