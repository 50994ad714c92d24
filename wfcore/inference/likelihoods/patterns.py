"""The unique observation patterns of a block of loci, so that each emission is computed once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Ints
from wfcore.inference.data.emissions import Emission, ScaledLogs
from wfcore.inference.data.observations import Arrays
from wfcore.inference.likelihoods.backward import EmissionSite
from wfcore.theory.diffusion.grid.banded import flushed_exp

_TABLE_PER_ITEM = 16  # a table of flags is quicker than a sort while it is at most so much longer


class Patterns:
    """At each time, the distinct observations among some loci. It knows no model.

    Attributes
    ----------
    index : list of (loci,) arrays
        At each time, the pattern of each locus.
    log_scale : (loci,) array
        The sum over the times of what `Emission.scaled` takes off the log emissions.
    """

    def __init__(self, emission: Emission, observed: Arrays) -> None:
        self.loci, times = observed[0].shape
        self.log_scale = np.zeros(self.loci)
        self.index: list[Ints] = []
        self._counts: list[int] = []
        self._functions: list[ScaledLogs] = []
        for time in range(times):
            index, examples = distinct_rows(*(values[:, time] for values in observed))
            log_scale, function = emission.scaled(*(v[examples, time, None] for v in observed))
            self.log_scale += log_scale[index]
            self.index.append(index)
            self._counts.append(len(examples))
            self._functions.append(function)

    def count(self, time: int) -> int:
        """The number of patterns at the time with this index."""
        return self._counts[time]

    def log_emissions(self, site: EmissionSite, patterns: slice | Ints) -> Floats:
        """The scaled log emissions of some patterns: (patterns, nodes)."""
        return self._functions[site.time](site.logits, patterns)


class EmissionTables:
    """The scaled emissions of one HMM, kept as a table at each site that has few patterns."""

    def __init__(self, patterns: Patterns, max_patterns: int) -> None:
        self._patterns, self._max_patterns = patterns, max_patterns
        self._tables: dict[int, Floats] = {}

    def of_loci(self, loci: slice | Ints, site: EmissionSite) -> Floats:
        """A new (loci, nodes) array of scaled emissions."""
        patterns = self._patterns.index[site.time][loci]
        if (table := self._tables.get(id(site))) is None:
            if self._patterns.count(site.time) > self._max_patterns:
                return flushed_exp(self._patterns.log_emissions(site, patterns))
            table = flushed_exp(self._patterns.log_emissions(site, slice(None)))
            self._tables[id(site)] = table
        return table.take(patterns, axis=0)


def distinct_rows(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """For these columns: the number of each row among the distinct rows, and one row of each."""
    length = len(columns[0])
    keys, span = np.zeros(length, dtype=np.int64), 1
    for column in columns:
        if column.dtype.kind == "f" or column.max() >= 2**31:
            column = np.unique(column, return_inverse=True)[1]
        if span >= 2**31:
            keys, span = np.unique(keys, return_inverse=True)[1], length
        base = int(column.max()) + 1
        keys, span = keys * base + column, span * base
    if span > _TABLE_PER_ITEM * length:
        _, examples, index = np.unique(keys, return_index=True, return_inverse=True)
        return index, examples
    example_of = np.full(span, -1)
    example_of[keys] = np.arange(length)
    return (np.cumsum(example_of >= 0) - 1)[keys], example_of[example_of >= 0]
