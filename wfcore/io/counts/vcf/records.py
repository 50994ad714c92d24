"""The interface that text VCF and BCF have in common: records, and blocks of biallelic sites."""

import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from wfcore._checks import Floats, Ints, Mask

MAX_INDIVIDUALS = 1_000_000  # twice the UK Biobank
MAX_PLOIDY = 2_000  # a pool may be called as one individual; a call's copies are counted in int16

LIKELIHOODS = ("PL", "GL", "GP")  # in the order in which they are looked for

# These stand for "any other allele" or "deleted by an earlier record". <DEL> is a real allele.
_PLACEHOLDERS = frozenset({"<NON_REF>", "<*>", "<X>", "X", "*", ".", ""})

# The number of its line or record, CHROM, POS, ID, ALT, FORMAT, and in any form samples and INFO.
Record = tuple[int, str, int, str, str, str, Any, Any]


class Calls(NamedTuple):
    """The copies in each call of GT, as arrays of (sites, individuals)."""

    alt: Any
    called: Any  # of REF or ALT


class Sites(ABC):
    """A block of records that each have one real ALT allele, for the chosen individuals."""

    def __init__(self, file: "VariantFile", records: Sequence[Record], chosen: Ints) -> None:
        self._file, self._chosen = file, chosen
        self._columns = slice(None) if len(chosen) == len(file.individuals) else chosen
        self.shape = len(records), len(chosen)
        (
            self._numbers,
            chromosomes,
            positions,
            ids,
            alts,
            self._formats,
            self._samples,
            self._info,
        ) = zip(*records, strict=True)
        names = [
            f"{chromosome}:{position}" if name in (".", "") else name
            for name, chromosome, position in zip(ids, chromosomes, positions, strict=True)
        ]
        indices = np.array([_alt_indices(alt) for alt in alts])
        self.alt_index, self.last_index = indices[:, :1], indices[:, 1:]  # each is (sites, 1)
        alleles = [a.split(",")[k - 1] for a, k in zip(alts, indices[:, 0].tolist(), strict=True)]
        places = list(map(sys.intern, chromosomes)), np.array(positions, np.int64)
        self.labels = names, *places, alleles
        self._keys = {text: text.split(":") for text in set(self._formats)}
        self.keys = {key for keys in self._keys.values() for key in keys}

    @abstractmethod
    def alleles(self) -> Iterator[Any]:
        """For each copy of GT in turn, its allele by site and individual, or a negative number."""

    @abstractmethod
    def numbers(self, key: str, count: int, text: float = np.nan) -> Floats:
        """The first values of a field, as (count, sites, individuals).

        NaN stands for a missing value, and `text` for one that is not a number.
        """

    @abstractmethod
    def info(self, row: int, key: str) -> str:
        """The text of one entry in a site's INFO, which is empty if there is none."""

    def field_index(self, key: str) -> Any:
        """The place of a key in each site's FORMAT, or -1, as (sites, 1)."""
        places = {text: k.index(key) if key in k else -1 for text, k in self._keys.items()}
        return np.array([places[text] for text in self._formats])[:, None]

    def calls(self, skipped: Counter[str]) -> Calls:
        """Count the copies in GT. Those of a placeholder are neither REF nor ALT."""
        alt, called = np.zeros((2, *self.shape), np.int16)
        for alleles in self.alleles():
            if alleles.max() <= 1 and self.last_index.max() == 1:
                alt += alleles == 1
                called += alleles >= 0
                continue
            self.refuse(alleles > self.last_index, "has an allele that ALT does not list")
            is_alt = alleles == self.alt_index
            alt += is_alt
            called += is_alt | (alleles == 0)
            if others := np.count_nonzero((alleles > 0) & ~is_alt):
                skipped["copies called as * or <NON_REF>"] += int(others)
        return Calls(alt, called)

    def refuse(self, wrong: Mask, cause: str) -> None:
        """Raise a ValueError for the first call, if any, at which `wrong` is true."""
        if wrong.any():
            row, who = divmod(int(wrong.argmax()), self.shape[1])
            self.refuse_site(row, f"the sample {self.individual(who)!r} {cause}")

    def individual(self, column: int) -> str:
        """The name of one of the chosen individuals."""
        return self._file.individuals[int(self._chosen[column])]

    def place(self, row: int) -> str:
        """The file and the line of a site."""
        return f"{self._file.name}, {self._file.unit} {self._numbers[row]}"

    def refuse_site(self, row: int, cause: str) -> NoReturn:
        """Raise a ValueError that names the line of a site."""
        self._file.refuse(self._numbers[row], cause)


class VariantFile(ABC):
    """A VCF or BCF file, which can be read more than once."""

    name: str
    individuals: list[str]
    unit: str  # what a record's number counts
    sites_type: type[Sites]

    @abstractmethod
    def records(self) -> Iterator[list[Record]]:
        """All records, in blocks of bounded size."""

    def check_skipped(self, record: Record) -> None:  # noqa: B027
        """Refuse a record that is malformed, although its samples will not be parsed."""

    def sites(
        self, skipped: Counter[str], chosen: Ints | None = None, key: str = "GT"
    ) -> Iterator[Sites]:
        """The biallelic sites with the field `key`, in blocks. `skipped` counts other records."""
        chosen = np.arange(len(self.individuals)) if chosen is None else chosen
        for records in self.records():
            kept = []
            for record in records:
                if reason := _reason_to_skip(record[4], record[5], key):
                    self.check_skipped(record)
                    skipped[reason] += 1
                else:
                    kept.append(record)
            if kept:
                yield self.sites_type(self, kept, chosen)

    def refuse(self, number: int, cause: str) -> NoReturn:
        """Raise a ValueError that names a line or a record."""
        raise ValueError(f"{self.name}, {self.unit} {number}: {cause}") from None

    def check_count(self, individuals: int) -> None:
        """Refuse a header with no samples, or with too many."""
        if individuals < 1:
            raise ValueError(f"{self.name} has no samples")
        if individuals > MAX_INDIVIDUALS:
            raise ValueError(
                f"{self.name} has {individuals:,} samples, above the limit of {MAX_INDIVIDUALS:,}"
            )


def _real_alleles(alt: str) -> list[int]:
    """The indices of the alleles in ALT that are not placeholders."""
    return [k for k, name in enumerate(alt.upper().split(","), 1) if name not in _PLACEHOLDERS]


def _alt_indices(alt: str) -> tuple[int, int]:
    """The index of the one real allele in ALT, and that of the last allele."""
    return (_real_alleles(alt)[0], alt.count(",") + 1) if "," in alt else (1, 1)


@lru_cache(maxsize=64)  # most sites have one of a few pairs
def _reason_to_skip(alt: str, keys: str, wanted: str) -> str | None:
    if (count := len(_real_alleles(alt))) != 1:
        return f"sites with {'several' if count else 'no'} ALT alleles"
    fields = keys.split(":")
    if wanted in fields:
        return None
    if wanted != "GT":
        return f"sites with no {wanted}"
    if "AD" in fields:
        return 'sites with no genotypes (field="AD" reads their AD)'
    if others := [key for key in LIKELIHOODS if key in fields]:
        return f"sites with no genotypes (Genotypes.read reads their {others[0]})"
    return "sites with no genotypes"
