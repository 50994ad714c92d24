"""The interface of a file of genotypes by individual, whatever its format.

A format implements `GenotypeFile`, and is listed in `formats`. Dates, replicates, pseudo-haploid
calls, the choice of individuals and of sites, and the record are then handled for it.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from wfcore._checks import Ints, Mask
from wfcore.io.tables.text import TextFile


class CalledSites(NamedTuple):
    """One or more sites, with the calls of the chosen individuals."""

    counted: NDArray[Any]  # (sites, individuals), int8 or int16: the copies of the counted allele
    called: NDArray[Any]  # the copies of either allele: 2 in a diploid, 0 where there is no call
    loci: list[str]
    chromosomes: list[str]
    positions: Ints
    alleles: list[str]  # the counted allele of each site
    place: Callable[[int], str]  # of a site, for errors: such as "data.vcf, line 7"


class GenotypeFile(ABC):
    """A file of genotypes, which can be read more than once."""

    layout: str  # the name of the format, for the record
    allele: str  # which allele is counted, for the record: such as "ALT"
    individuals: list[str]  # distinct names, in the order of the file
    advice = ""  # a sentence that is added to the refusal of a file with no heterozygote

    @abstractmethod
    def __init__(self, file: TextFile) -> None:
        """Read the names of the individuals, and refuse what can be seen to be wrong at once."""

    @staticmethod
    @abstractmethod
    def recognises(file: TextFile) -> bool:
        """Test whether a file has this format, by `file.start` (its first bytes) or `file.path`."""

    @abstractmethod
    def calls(self, chosen: Ints, skipped: Counter[str]) -> Iterator[CalledSites]:
        """The sites in order, in blocks of about a million calls at most.

        `chosen` has the increasing indices of the individuals that are wanted. `skipped` counts
        what is left out, by reason. A second pass may start while the first is under way.
        """

    def checked_calls(
        self, chosen: Ints, skipped: Counter[str], single: Mask
    ) -> Iterator[CalledSites]:
        """`calls`, with any warnings. `single` marks the chosen that are pseudo-haploid."""
        return self.calls(chosen, skipped)
