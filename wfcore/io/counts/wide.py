"""The wide layout, with a row for each locus: ID d1 n1 d2 n2 and so on, and no times."""

import warnings
from collections.abc import Iterator

import numpy as np

from wfcore._checks import Floats
from wfcore.io.counts.block import Counts
from wfcore.io.counts.columns import label_columns, labels, samples
from wfcore.io.counts.tables import Table

_LOCUS = ("locus", "loci", "id", "snp", "rsid", "name", "index")


def wide_counts(table: Table, numeric: list[int], times: Floats | None) -> Iterator[Counts]:
    titles = [table.header[k] for k in numeric]
    expected = [f"n{title[1:]}" for title in titles[::2]]
    if titles[1::2] != expected or len(set(titles)) < len(titles):
        raise ValueError(f"{table.name} must have one n for each d, got {' '.join(titles)}")
    if times is None or len(times) != len(expected):
        raise ValueError(
            f"times= (--times) must be {len(expected)} times, one for each pair of columns in "
            f"{table.name}, got {'none' if times is None else len(times)}"
        )
    steps = np.diff(times)
    if numeric[::2] != sorted(numeric[::2]) and steps.min() < 0 < steps.max():
        warnings.warn(
            f"{table.name}: times go with {' '.join(titles[::2])} in this order, "
            "which is not that of the columns",
            stacklevel=2,
        )
    labelled = label_columns(table.header, _LOCUS)
    if not labelled and 0 not in numeric:
        labelled["locus"] = 0
    for block in table.blocks([*numeric, *labelled.values()]):
        values = table.cells.numbers(*block[: len(numeric)])
        pairs = list(map(samples, block[::2], block[1::2], values[::2], values[1::2]))
        counts, sizes = np.transpose(pairs, (1, 2, 0))
        named = dict(zip(labelled, block[len(numeric) :], strict=True))
        yield Counts(times, counts, sizes, *labels(table.cells, named))
