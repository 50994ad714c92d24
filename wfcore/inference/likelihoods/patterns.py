"""The unique observation patterns of a block of loci, so that each emission is computed once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Ints
from wfcore.inference.data.emissions import Emission, ScaledEmissions
from wfcore.inference.data.observations import Arrays
from wfcore.inference.likelihoods.backward import EmissionSite

_TABLE_PER_ITEM = 16  # a table of flags is quicker than a sort while it is at most so much longer


class Patterns:
    """At each time, the distinct observations among some series. It knows no model.

    A series is one replicate of one locus. The replicates of a locus stand together.

    Attributes
    ----------
    index : list of (series,) arrays
        At each time, the pattern of each series.
    log_scale : (series,) array
        The logarithm of all that `Emission.scaled` divides the series' emissions by.
    """

    def __init__(self, emission: Emission, observed: Arrays) -> None:
        self.series, self._emission = observed[0][..., 0].size, emission
        self.log_scale = np.zeros(self.series)
        self.index: list[Ints] = []
        self._unique: list[tuple[Arrays, Floats, ScaledEmissions]] = []
        for time in range(observed[0].shape[-1]):
            columns = [values[..., time].ravel() for values in observed]
            index, examples = distinct_rows(*columns)
            unique = tuple(column[examples, None] for column in columns)
            log_scale, function = emission.scaled(*unique)
            self.log_scale += log_scale[index]
            self.index.append(index)
            self._unique.append((unique, log_scale, function))

    def count(self, time: int) -> int:
        """The number of patterns at the time with this index."""
        return len(self._unique[time][1])

    def emissions(self, site: EmissionSite, patterns: slice | Ints) -> Floats:
        """The scaled emissions of some patterns, as (patterns, nodes). They may underflow."""
        return self._unique[site.time][2](site.logits, patterns)

    def log_emissions(self, series: Ints, site: EmissionSite) -> Floats:
        """The logarithms of the scaled emissions of some series, without underflow."""
        (unique, log_scale, _), patterns = self._unique[site.time], self.index[site.time][series]
        logs = self._emission.log_probability(site.logits, *(v[patterns] for v in unique))
        return logs - log_scale[patterns, None]


class EmissionTables:
    """The scaled emissions of one HMM, kept as a table at each site that has few patterns."""

    def __init__(self, patterns: Patterns, max_patterns: int) -> None:
        self._patterns, self._max_patterns = patterns, max_patterns
        self._tables: dict[int, Floats] = {}

    def of_series(self, series: slice | Ints, site: EmissionSite) -> Floats:
        """A new (series, nodes) array of scaled emissions."""
        patterns = self._patterns.index[site.time][series]
        if (table := self._tables.get(id(site))) is None:
            if self._patterns.count(site.time) > self._max_patterns:
                return self._patterns.emissions(site, patterns)
            table = self._tables[id(site)] = self._patterns.emissions(site, slice(None))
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
