"""Counts of an allele in samples taken over time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.inference.data.emissions import Binomial
from wfcore.inference.data.labels import require_one_order, whole_numbers
from wfcore.inference.data.observations import Observations, checked_times
from wfcore.inference.data.reading import ReadableCounts


class Samples(Observations, ReadableCounts):
    """Counts over time: at each of `times`, `counts` of `sizes` sampled copies carry the allele.

    Index it by locus: with a name, a number, a slice, a mask or a list. pandas objects whose
    labels are in different orders are refused.

    Parameters
    ----------
    times : (times,) array
        In the model's unit, and in any order. Samples at equal times are pooled.
    counts : (times,) or (loci, times) array
        The copies that carry the allele.
    sizes : number or array
        The copies sampled, so two for a diploid. It broadcasts to `counts`. 0 is no sample.
    loci : list of str, optional
        The names of the loci.
    chromosomes : list of str, optional
        The chromosome of each locus, for tables and plots.
    positions : (loci,) array, optional
        The position of each locus on its chromosome.

    Attributes
    ----------
    times : (times,) array
        Increasing.
    loci : tuple of str, or None
        The names of the loci.
    skipped : dict
        The number of sites that `read` left out, by reason.

    Examples
    --------
    >>> data = Samples([50, 0, 50], [[4, 1, 5], [0, 2, 1]], 10, loci=["a", "b"])
    >>> data["a"].times, data["a"].counts, data["a"].sizes
    (array([ 0., 50.]), array([1, 9]), array([10, 20]))
    """

    _fields = ("times", "counts", "sizes", "loci")

    def __init__(
        self,
        times: ArrayLike,
        counts: ArrayLike,
        sizes: ArrayLike,
        loci: Iterable[Any] | None = None,
        *,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        require_one_order(
            counts, sizes, times, loci=loci, chromosomes=chromosomes, positions=positions
        )
        when = checked_times(times)
        when, *observed = _pooled(when, *_counts_and_sizes(counts, sizes, len(when)))
        self._fill(when, tuple(observed), Binomial(), loci, chromosomes, positions)

    @property
    def counts(self) -> Ints:
        """The copies that carry the allele, as integers in order of time."""
        return self.observed[0]

    @property
    def sizes(self) -> Ints:
        """The copies that were sampled, in the shape of `counts`."""
        return self.observed[1]

    @property
    def monomorphic(self) -> Mask:
        """Whether each locus shows one allele only."""
        carriers, sampled = (values.sum(axis=1) for values in self.by_locus)
        return np.asarray((carriers == 0) | (carriers == sampled))

    def _frequencies(self) -> tuple[Floats, Any, Any]:
        return self.times, self.counts.ravel(), self.sizes.ravel()


def _counts_and_sizes(counts: object, sizes: object, times: int) -> tuple[Ints, Ints]:
    carriers = np.atleast_1d(whole_numbers("counts", counts))
    sampled = whole_numbers("sizes", sizes)
    if carriers.ndim > 2 or carriers.shape[-1] != times or carriers.size == 0:
        raise ValueError(
            f"counts must have shape ({times},) or (loci, {times}), as there are {times} times, "
            f"got shape {carriers.shape}"
        )
    try:
        sampled = np.broadcast_to(sampled, carriers.shape)
    except ValueError:
        raise ValueError(
            f"sizes must broadcast to the shape of counts, {carriers.shape}, got shape "
            f"{sampled.shape}"
        ) from None
    check.require("counts", carriers, carriers <= sampled, "at most sizes")  # type: ignore[arg-type]
    return carriers, sampled


def _pooled(times: Floats, counts: Ints, sizes: Ints) -> tuple[Floats, Ints, Ints]:
    """The samples in order of time, added up where their times differ by rounding at most."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    new = np.diff(ordered, prepend=-np.inf) > check.ROUNDING * np.abs(ordered)
    if new.all() and np.array_equal(ordered, times):
        return ordered, counts, sizes
    firsts = np.flatnonzero(new)
    counts, sizes = (np.add.reduceat(part[..., order], firsts, axis=-1) for part in (counts, sizes))
    return ordered[firsts], counts, sizes
