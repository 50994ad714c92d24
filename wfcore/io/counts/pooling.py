"""The check that the rows of a long table which are merged into one locus belong together."""

import warnings

import numpy as np

from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import Column, is_fraction, is_value
from wfcore.io.tables.roles import IGNORE, option
from wfcore.io.tables.table import Table


def warn_of_merged_rows(
    table: Table,
    parts: list[np.ndarray],
    unused: list[int],
    dates: list[tuple[float, str]],
    named: bool,
    populations: list[int],
    source: Source,
) -> int:
    """Warn of each unused column that tells apart rows which count as one series.

    That is any column that differs between rows of one locus and time. Across times it is a
    column of populations, or of labels if no column names the loci or if the labels alternate.
    `parts` has the rows' loci and dates, and from index 4 the hashes of the `unused` columns.
    `dates` has each date with its replicate. Return the number of rows that are pooled.
    """

    def gathered(field: int) -> np.ndarray:
        return np.concatenate([part[field] for part in parts])

    when, replicate = (np.unique(own, return_inverse=True)[1] for own in zip(*dates, strict=True))
    times, date = when.max() + 1, gathered(1)
    key = (gathered(0) * (replicate.max() + 1) + replicate[date]) * times + when[date]
    order = np.argsort(key, kind="stable")
    key = key[order]
    same_time, same_locus = np.diff(key) == 0, np.diff(key // times) == 0
    if pooled := int(same_time.sum()):
        source.note(f"rows that are pooled with another of their locus and time: {pooled:,}")
    differing = []
    for field, k in enumerate(unused, 4):
        values = gathered(field)[order]
        changes = (values[1:] != values[:-1]) & same_locus
        if not changes.any():
            continue
        if k in populations or (changes & same_time).any():
            differing.append(table.header[k])
        elif _holds_labels(table.head[k], named):
            runs = np.append(True, changes | ~same_locus)
            groups = key[runs] // times << 32 | values[runs].view(np.uint32)
            if not named or len(np.unique(groups)) < len(groups):
                differing.append(table.header[k])
    if not differing:
        return pooled
    if named:
        outcome, locus = "samples of one population", [*source.columns.get("locus", [])]
        locus = locus or [*source.columns.get("chromosome", []), *source.columns["position"]]
    else:
        outcome, locus = "one locus, as there is no column named locus", []
    apart = option("locus", "+".join([*locus, differing[0]]))
    if "replicate" not in source.columns:
        apart += f", for replicates {option('replicate', differing[0])}"
    warnings.warn(
        f"{table.name}: the rows differ in {listed(differing)}, but count as {outcome}, and equal "
        f"times are pooled. To keep them apart give {apart}, or to confirm it "
        f"{option(IGNORE, '+'.join(differing))}",
        stacklevel=2,
    )
    return pooled


def _holds_labels(column: Column, named: bool) -> bool:
    """Whether a column may name groups of rows. Where no other names the loci, less will do."""
    given = column.given()
    words = sum(not is_value(cell) for cell in given)
    if named:
        return 2 * words > len(column.cells)  # and not an occasional remark
    repeats = 3 * len(set(given)) <= 2 * len(given)  # as few measurements do
    frequencies = all(map(is_fraction, given)) and not all(map(str.isdigit, given))
    return bool(words) or not given or (repeats and not frequencies)
