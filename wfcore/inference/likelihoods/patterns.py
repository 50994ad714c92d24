"""A block of counts, arranged so that loci share work. It knows no model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints

_SHARED = 0.6  # beginnings or endings are shared while fewer than this share of them differ
_MOST_LEVELS = 32


class Kinds(NamedTuple):
    """The distinct samples at one time."""

    counts: Floats  # (kinds, 2): the copies with the allele, and the others
    peak: Floats  # the most that x^count (1 − x)^others can be, as a logarithm
    of: Ints  # the kind of each locus


class Level(NamedTuple):
    """The distinct runs of samples from one end of the series to some time."""

    parent: Ints  # each is a run of the level before,
    kind: Ints  # and one more sample
    of: Ints  # the run of each locus


class Patterns:
    """`counts` of `sizes` copies, as (loci, times) integer arrays.

    Attributes
    ----------
    depth : (times,) array
        The largest size at each time.
    best : (loci,) array
        The log-likelihood if each sample's frequency were just what it shows.
    """

    def __init__(self, counts: Ints, sizes: Ints) -> None:
        from scipy.special import gammaln, xlogy

        counts, sizes = np.broadcast_arrays(*np.atleast_2d(counts, sizes))
        self.loci, times = counts.shape
        self.depth = sizes.max(axis=0)
        self.best = np.zeros(self.loci)
        self.kinds: list[Kinds] = []
        for t in range(times):
            n, k, of = _distinct(sizes[:, t], counts[:, t])
            peak: Floats = np.asarray(xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n), float)
            self.best += (peak + gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))[of]
            self.kinds.append(Kinds(np.stack([k, n - k], axis=1).astype(float), peak, of))
        self.endings = self._levels(range(times - 1, times // 2, -1))
        self.beginnings = self._levels(range(times // 2))

    def _levels(self, times: Iterable[int]) -> list[Level]:
        levels: list[Level] = []
        of = np.zeros(self.loci, dtype=np.int64)
        for t in times:
            parent, kind, of = _distinct(of, self.kinds[t].of)
            if len(parent) > _SHARED * self.loci or len(levels) == _MOST_LEVELS:
                break
            levels.append(Level(parent, kind, of))
        return levels


def _distinct(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct pairs, and which of them each is."""
    base = int(second.max()) + 1
    space = (int(first.max()) + 1) * base
    if space >= 2**63:
        pairs, of = np.unique([first, second], axis=1, return_inverse=True)
        return pairs[0], pairs[1], of.ravel()
    keys = first.astype(np.int64) * base + second
    if space > 16 * len(keys):
        found, of = np.unique(keys, return_inverse=True)
    else:  # a table is quicker than a sort
        seen = np.zeros(space, dtype=bool)
        seen[keys] = True
        found, of = np.flatnonzero(seen), (np.cumsum(seen) - 1)[keys]
    return found // base, found % base, of
