"""Genotype likelihoods of individuals that lived at different times."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.inference.data.emissions import GenotypeLikelihoods
from wfcore.inference.data.observations import Observations, checked_times, in_time_order
from wfcore.inference.data.reading import ReadableLikelihoods

_PHRED = 3  # whole numbers that reach this, with a 0 for each individual, are taken for PL


class Genotypes(Observations, ReadableLikelihoods):
    """Genotype likelihoods over time, for genomes of too low a depth to call.

    An individual is a draw from the Hardy-Weinberg proportions at its time. Index the data by
    locus: with a name, a number, a slice, a mask or a list.

    Parameters
    ----------
    times : (individuals,) array
        The time of each individual, in the model's unit and in any order.
    likelihoods : (individuals, 3) or (loci, individuals, 3) array
        The probability of the individual's reads given 0, 1 and 2 copies of the allele, not its
        logarithm. Each three may have any common factor, which the log-likelihood keeps. Three
        equal values are no data. A haploid's (L₀, L₁) is given as (L₀, (L₀ + L₁)/2, L₁).
    loci : list of str, optional
        The names of the loci.
    chromosomes : list of str, optional
        The chromosome of each locus, for tables and plots.
    positions : (loci,) array, optional
        The position of each locus on its chromosome.
    alleles : list of str, optional
        The allele whose copies are meant at each locus, for tables.

    Attributes
    ----------
    times : (individuals,) array
        Sorted, with the individuals of `likelihoods` in the same order.
    skipped : dict
        The number of sites that a reader left out, by reason.

    Examples
    --------
    One read of the allele, one of the other, and an individual with none:

    >>> data = Genotypes([0, 40, 25], [[0.01, 0.5, 0.99], [0.99, 0.5, 0.01], [1, 1, 1]])
    >>> data.times, data.likelihoods[:, 0]
    (array([ 0., 25., 40.]), array([0.01, 1.  , 0.99]))
    """

    _fields = ("times", "likelihoods", "loci")

    def __init__(
        self,
        times: ArrayLike,
        likelihoods: ArrayLike,
        loci: Iterable[Any] | None = None,
        *,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
        alleles: Iterable[Any] | None = None,
    ) -> None:
        when = checked_times(times)
        by_genotype = np.moveaxis(_checked_likelihoods(likelihoods, len(when)), -1, 0)
        when, observed = in_time_order(when, *by_genotype.copy())
        names = {"loci": loci, "chromosomes": chromosomes, "alleles": alleles}
        self._fill(when, observed, GenotypeLikelihoods(), None, positions, **names)

    @cached_property
    def likelihoods(self) -> Floats:
        """The likelihoods, with the individuals in order of time."""
        return check.read_only(np.stack(self.observed, axis=-1))

    @property
    def monomorphic(self) -> Mask:
        """Whether one homozygote is the likeliest genotype of every individual, at each locus."""
        none, one, two = (values[:, 0] for values in self.by_locus)
        absent, fixed = (none >= one) & (none >= two), (two >= one) & (two >= none)
        return np.asarray(absent.all(axis=1) | fixed.all(axis=1))


def _checked_likelihoods(likelihoods: Any, individuals: int) -> NDArray[Any]:
    """An array in single precision stays so, as a genome's likelihoods are large."""
    single = type(likelihoods) is np.ndarray and likelihoods.dtype == np.float32
    values = likelihoods if single else check.array("likelihoods", likelihoods)
    if values.ndim not in (2, 3) or values.shape[-2:] != (individuals, 3) or values.size == 0:
        raise ValueError(
            f"likelihoods must have shape ({individuals}, 3) or (loci, {individuals}, 3), as there "
            f"are {individuals} times, got shape {values.shape}"
        )
    wanted = "finite and at least 0: probabilities, not their logarithms"
    check.require("likelihoods", values, (values >= 0) & (values < np.inf), wanted)
    total = values[..., 0] + values[..., 1] + values[..., 2]
    check.require("likelihoods", total, total > 0, "above 0 for some genotype (1, 1, 1 is no data)")
    if values.max() >= _PHRED and not (np.any(values % 1) or values.min(axis=-1).any()):
        raise ValueError(
            "likelihoods look Phred-scaled, as all are whole and each individual has a 0; give "
            "10 ** (-PL / 10)"
        )
    return values
