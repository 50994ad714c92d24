"""Counts of an allele in samples taken over time."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.inference.data.emissions import Binomial, Emission, PooledReads
from wfcore.inference.data.labels import (
    checked_replicates,
    refuse_shuffled,
    require_one_order,
    whole_numbers,
)
from wfcore.inference.data.observations import (
    Arrays,
    Observations,
    checked_times,
    in_time_order,
    require_shape,
)
from wfcore.inference.data.reading import ReadableCounts
from wfcore.theory.diffusion.binomial import checked_error

MAX_POOL_SIZE = 10**6  # copies: the emission of a pool takes about 5 √size terms


class Samples(Observations, ReadableCounts):
    """Counts over time: at each of `times`, `counts` of `sizes` sampled copies carry the allele.

    Index it by locus: with a name, a number, a slice, a mask or a list. pandas objects whose
    labels are in different orders are refused.

    Parameters
    ----------
    times : (times,) array
        In the model's unit, and in any order. Samples at equal times are added up, unless they are
        pools.
    counts : (times,) or (loci, times) array
        The copies that carry the allele. With `replicates` it is (replicates, times) or
        (loci, replicates, times).
    sizes : number or array
        The copies sampled, so two for a diploid. It broadcasts to `counts`. 0 is no sample.
    loci : list of str, optional
        The names of the loci.
    replicates : list of str, optional
        The names of separate populations with the same parameters. Each locus gets one fit. Give a
        replicate the size 0 at a time when it was not sampled.
    pool_sizes : number or array, optional
        The copies in each pool that was sequenced, so two for a diploid. `counts` and `sizes` are
        then reads. It broadcasts to `counts`.
    error : float
        The probability that a copy or a read shows the other allele. It is below 0.5.
    chromosomes : list of str, optional
        The chromosome of each locus, for tables and plots.
    positions : (loci,) array, optional
        The position of each locus on its chromosome.
    alleles : list of str, optional
        The allele that is counted at each locus, for tables.

    Attributes
    ----------
    times : (times,) array
        Increasing.
    loci : tuple of str, or None
        The names of the loci.
    replicates, alleles : tuple of str, or None
        As given, or as the file has them.
    skipped : dict
        The number of sites that `read` left out, by reason.

    Examples
    --------
    >>> data = Samples([50, 0, 50], [[4, 1, 5], [0, 2, 1]], 10, loci=["a", "b"])
    >>> data["a"].times, data["a"].counts, data["a"].sizes
    (array([ 0., 50.]), array([1, 9]), array([10, 20]))
    """

    _fields = ("times", "counts", "sizes", "loci")
    error: float

    def __init__(
        self,
        times: ArrayLike,
        counts: ArrayLike,
        sizes: ArrayLike,
        loci: Iterable[Any] | None = None,
        *,
        replicates: Iterable[Any] | None = None,
        pool_sizes: ArrayLike | None = None,
        error: float = 0,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
        alleles: Iterable[Any] | None = None,
    ) -> None:
        names = {"loci": loci, "chromosomes": chromosomes, "alleles": alleles}
        populations = checked_replicates(replicates)
        by_time = {"sizes": sizes, "pool_sizes": pool_sizes, "times": times}
        require_one_order(counts, by_time, {} if populations else names | {"positions": positions})
        if populations and (axes := getattr(counts, "axes", None)):
            refuse_shuffled("counts", map(str, axes[0]), "replicates", populations)
        when, misread = checked_times(times), checked_error(error)
        carriers = np.atleast_1d(whole_numbers("counts", counts))
        require_shape("counts", carriers.shape, len(when), populations)
        sampled = _like_counts("sizes", sizes, carriers)
        check.require("counts", carriers, carriers <= sampled, "at most sizes")
        emission: Emission
        if pool_sizes is None:
            emission, (when, observed) = Binomial(misread), _merged(when, carriers, sampled)
        else:  # two pools are two samples, even at one time
            pools = _like_counts("pool_sizes", pool_sizes, carriers)
            wanted = f"from 1 to {MAX_POOL_SIZE:,} wherever there are reads"
            good = ((pools >= 1) & (pools <= np.int64(MAX_POOL_SIZE))) | (sampled == 0)
            check.require("pool_sizes", pools, good, wanted)
            emission, (when, observed) = (
                PooledReads(misread),
                in_time_order(when, carriers, sampled, pools),
            )
        given = {"replicates": populations, "pool_sizes": pool_sizes is not None, "error": misread}
        self._set(error=misread, _fields=(*self._fields, *filter(given.get, given)))
        self._fill(when, observed, emission, populations, positions, **names)

    @cached_property
    def counts(self) -> Ints:
        """The copies or reads that carry the allele, as integers in order of time."""
        return _wide(self.observed[0])

    @cached_property
    def sizes(self) -> Ints:
        """The copies or reads that were sampled, in the shape of `counts`."""
        return _wide(self.observed[1])

    @cached_property
    def pool_sizes(self) -> Ints | None:
        """The copies in each pool, in the shape of `counts`; None if there are no pools."""
        return _wide(self.observed[2]) if len(self.observed) > 2 else None

    @property
    def monomorphic(self) -> Mask:
        """Whether each locus shows one allele only."""
        counts, sizes = self.by_locus[:2]
        return np.asarray(~counts.any(axis=(1, 2)) | (counts == sizes).all(axis=(1, 2)))


def _wide(values: NDArray[Any]) -> Ints:
    """Integers that a user's arithmetic will not overflow. `observed` keeps narrow ones."""
    wide = values.astype(np.int64)
    wide.flags.writeable = False
    return wide


def _like_counts(name: str, value: object, counts: NDArray[Any]) -> NDArray[Any]:
    values = whole_numbers(name, value)
    try:
        return np.broadcast_to(values, counts.shape)
    except ValueError:
        raise ValueError(
            f"{name} must broadcast to the shape of counts, {counts.shape}, got shape "
            f"{values.shape}"
        ) from None


def _merged(times: Floats, counts: NDArray[Any], sizes: NDArray[Any]) -> tuple[Floats, Arrays]:
    """The samples in order of time, added up where their times differ by rounding at most."""
    times, arrays = in_time_order(times, counts, sizes)
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > check.ROUNDING * np.abs(times))
    if len(firsts) == len(times):
        return times, arrays
    most = int(sizes.max()) * int(np.diff(firsts, append=len(times)).max())
    narrow = np.min_scalar_type(-1 - min(most, 2**62))
    return times[firsts], tuple(np.add.reduceat(v, firsts, axis=-1, dtype=narrow) for v in arrays)
