"""Counts of the ALT allele in a VCF or BCF file, through cyvcf2."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, count, dropwhile, islice
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.io.counts.block import Counts
from wfcore.io.counts.text import TextFile

_CALLS = 500_000  # held at a time
_TELLING = 200  # calls of ALT/ALT without one heterozygote, which an outbred genome hardly has


class _Site(NamedTuple):
    number: int  # among the records
    name: str
    chromosome: str
    position: int
    alleles: Any  # (individuals, ploidy); negative where there is no call


def is_vcf(file: TextFile) -> bool:
    if file.start.startswith((b"BCF\2", b"##fileformat=VCF")):
        return True
    if any(line.startswith("##fileformat=VCF") for line in islice(file.lines(), 20)):
        raise ValueError(
            f"{file.name}, line 1: a VCF file must start with ##fileformat, in UTF-8 "
            "with no byte-order mark"
        )
    return False


class Vcf:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        reader = self._open()
        self.individuals: list[str] = [name.strip() for name in reader.samples]
        reader.close()
        if not self.individuals:
            raise ValueError(f"{file.name} has no samples")

    def _open(self) -> Any:
        cyvcf2 = check.optional("cyvcf2", "vcf")
        try:
            return cyvcf2.VCF(str(self._file.path.resolve()))
        except Exception:  # cyvcf2 has no class of its own
            raise ValueError(
                f"{self._file.name}: the header is not valid VCF. It must end in a #CHROM line "
                "with tabs between the columns, and name each sample once"
            ) from None

    def _record_lines(self) -> Iterator[tuple[str, str]]:
        """The place and the text of each record, for error messages."""
        if self._file.start.startswith(b"BCF"):
            yield from ((f"{self._file.name}, record {number}", "?") for number in count(1))
        lines = enumerate(chain(self._file.lines(), ["?"]), 1)
        for number, line in dropwhile(lambda pair: pair[1][0] in "#\n", lines):
            yield f"{self._file.name}, line {number}", line

    def _records(self) -> Iterator[tuple[int, Any]]:
        """The numbered records. htslib takes a blank line for a broken one, but can go on."""
        lines = enumerate(self._record_lines())
        with closing(self._open()) as reader:
            for number in count():
                try:
                    record = next(reader)
                except StopIteration:
                    return
                except Exception:
                    place, line = next(found for k, found in lines if k == number)
                    if line.strip():
                        raise ValueError(
                            f"{place}: the record is cut short or not valid VCF. It needs "
                            f"{9 + len(self.individuals)} columns with tabs between them, calls "
                            "such as 0/1, and no blank at the end"
                        ) from None
                else:
                    yield number, record

    def _sites(self, skipped: Counter[str]) -> Iterator[_Site]:
        for number, site in self._records():
            if len(alternatives := site.ALT) != 1:
                skipped[f"sites with {'several' if alternatives else 'no'} ALT alleles"] += 1
            elif "GT" not in site.FORMAT:
                skipped["sites with no genotypes"] += 1
            else:
                name = site.ID or f"{site.CHROM}:{site.POS}"
                yield _Site(number, name, site.CHROM, site.POS, site.genotype.array()[:, :-1])

    def _calls(self, skipped: Counter[str]) -> Iterator[tuple[list[_Site], Any, Any]]:
        """Some sites, and each individual's copies of ALT and called copies at them."""
        stream = self._sites(skipped)
        while sites := list(islice(stream, min(_CALLS // len(self.individuals) + 1, 10_000))):
            ploidy = max(site.alleles.shape[1] for site in sites)
            alleles = np.full((ploidy, len(sites), len(self.individuals)), -1, np.int16)
            for row, site in enumerate(sites):
                alleles[: site.alleles.shape[1], row] = site.alleles.T
            self._refuse(sites, (alleles > 1).any(0), "has an allele that ALT does not list")
            yield sites, (alleles == 1).sum(0, np.int16), (alleles >= 0).sum(0, np.int16)

    def _refuse(self, sites: list[_Site], wrong: Any, cause: str) -> None:
        if wrong.any():
            row, who = np.argwhere(wrong)[0]
            place, _ = next(islice(self._record_lines(), sites[row].number, None))
            raise ValueError(f"{place}: the sample {self.individuals[who]!r} {cause}")

    def counts(self, dates: Floats, pseudo_haploid: Any, skipped: Counter[str]) -> Iterator[Counts]:
        """The sites in the order of the file, with the individuals of one date added up."""
        single = self._single_reads(pseudo_haploid)
        order = np.argsort(dates, kind="stable")
        distinct, firsts = np.unique(dates[order], return_index=True)
        in_doubt = pseudo_haploid is None
        mixed, doubled = np.zeros((2, len(dates)), np.int64)
        for sites, found, called in self._calls(skipped):
            heterozygous = (found > 0) & (found < called)
            if in_doubt and (called > 1).any():
                self._require_heterozygote()
                in_doubt = False
            self._refuse(
                sites, heterozygous & single, "is heterozygous, so it is not pseudo-haploid. "
                "If only some samples are, give their names as pseudo_haploid= "
                "(--pseudo-haploid-samples)"
            )  # fmt: skip
            mixed += heterozygous.sum(0)
            doubled += ((found > 1) & (found == called)).sum(0)
            counts, sizes = (
                np.add.reduceat(np.where(single, n > 0, n)[:, order], firsts, 1, np.int64)
                for n in (found, called)
            )
            _, names, chromosomes, positions, _ = map(list, zip(*sites, strict=True))
            yield Counts(distinct, counts, sizes, names, chromosomes, np.array(positions))
        suspects = [
            self.individuals[k] for k in np.flatnonzero((doubled >= _TELLING) & (mixed == 0))
        ]
        if suspects and pseudo_haploid is None:
            warnings.warn(
                f"{self._file.name}: {len(suspects)} samples are never heterozygous, but each of "
                f"their calls counts as two copies: {check.shown(suspects)}. Give the names "
                "of those that are pseudo-haploid as pseudo_haploid= (--pseudo-haploid-samples), "
                "or else pseudo_haploid=False (--no-pseudo-haploid)",
                stacklevel=2,
            )

    def _single_reads(self, pseudo_haploid: Any) -> Mask:
        if pseudo_haploid is None or isinstance(pseudo_haploid, bool | np.bool_):
            return np.full(len(self.individuals), bool(pseudo_haploid))
        listed = isinstance(pseudo_haploid, Iterable) and not isinstance(pseudo_haploid, str)
        names = list(pseudo_haploid) if listed else []
        if not listed or not set(names) <= set(self.individuals):
            strangers = [name for name in names if name not in self.individuals]
            raise ValueError(
                "pseudo_haploid= (--pseudo-haploid-samples) must list samples of the file, or in "
                f"Python be True, False or None, got {check.shown(strangers or pseudo_haploid)}"
            )
        return np.isin(self.individuals, names)

    def _require_heterozygote(self) -> None:
        """Look ahead for a heterozygous call, so that a file with none is refused at once."""
        if not any(((n > 0) & (n < called)).any() for _, n, called in self._calls(Counter())):
            raise ValueError(
                f"{self._file.name} has diploid calls, but none is heterozygous. Give "
                "pseudo_haploid=True (--pseudo-haploid) if each stands for one read, or "
                "pseudo_haploid=False (--no-pseudo-haploid) if for two copies"
            )
