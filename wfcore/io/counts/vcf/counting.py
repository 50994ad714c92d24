"""Counts of the ALT allele in the calls of a VCF or BCF file, added up by date."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.io.counts.block import Counts
from wfcore.io.counts.vcf.bcf import BcfFile
from wfcore.io.counts.vcf.evidence import Evidence, without_unread
from wfcore.io.counts.vcf.records import Calls, Sites
from wfcore.io.counts.vcf.text import VcfFile, is_bcf
from wfcore.io.tables.text import TextFile

_TELLING = 200  # calls of ALT/ALT without one heterozygote, which an outbred genome hardly has


class Vcf:
    """A VCF or BCF file: the names of its individuals, and their counts."""

    def __init__(self, file: TextFile) -> None:
        file.require_end()
        self._file = BcfFile(file) if is_bcf(file) else VcfFile(file)
        self._name, self.individuals = file.name, self._file.individuals

    def counts(self, dates: Floats, pseudo_haploid: Any, skipped: Counter[str]) -> Iterator[Counts]:
        """The sites in the order of the file, with the individuals of one date added up."""
        single = self._single_reads(pseudo_haploid)
        order = np.argsort(dates, kind="stable")
        distinct, firsts = np.unique(dates[order], return_index=True)
        in_doubt = pseudo_haploid is None
        evidence = Evidence(self.individuals, single)
        is_mixed, doubled = np.zeros(len(dates), bool), np.zeros(len(dates), np.int64)
        for sites, calls in self._calls(skipped):
            evidence.add(sites, calls)
            alt, called = calls
            if called.max() > 1:
                if in_doubt:
                    self._require_heterozygote()
                    in_doubt = False
                heterozygous = (alt > 0) & (alt < called)
                is_mixed |= heterozygous.any(0)
                doubled += (alt > 1).sum(0, np.int32)
                if single.any():
                    sites.refuse(
                        heterozygous & single,
                        "is heterozygous, so it is not pseudo-haploid. If only some samples are, "
                        "give their names as pseudo_haploid= (--pseudo-haploid-samples)",
                    )
                    alt, called = (np.where(single, n > 0, n) for n in calls)
            counts, sizes = (
                np.add.reduceat(n.take(order, 1), firsts, 1, np.int64) for n in (alt, called)
            )
            yield Counts(distinct, counts, sizes, sites.names, sites.chromosomes, sites.positions)
        evidence.warn(self._name)
        if pseudo_haploid is None:
            self._warn_of_homozygous((doubled >= _TELLING) & ~is_mixed)

    def _calls(self, skipped: Counter[str]) -> Iterator[tuple[Sites, Calls]]:
        for sites in self._file.sites(skipped):
            yield sites, without_unread(sites, sites.calls(skipped), skipped)

    def _single_reads(self, pseudo_haploid: Any) -> Mask:
        """The individuals whose calls each stand for one read."""
        if pseudo_haploid is None or isinstance(pseudo_haploid, bool | np.bool_):
            return np.full(len(self.individuals), bool(pseudo_haploid))
        listed = isinstance(pseudo_haploid, Iterable) and not isinstance(pseudo_haploid, str)
        names, known = list(pseudo_haploid) if listed else [], set(self.individuals)
        if (strangers := [name for name in names if name not in known]) or not listed:
            raise ValueError(
                "pseudo_haploid= (--pseudo-haploid-samples) must list samples of the file, or in "
                f"Python be True, False or None, got {check.shown(strangers or pseudo_haploid)}"
            )
        chosen = set(names)
        return np.array([name in chosen for name in self.individuals])

    def _require_heterozygote(self) -> None:
        """Look ahead for a heterozygous call, so that a file with none is refused at once."""
        keys: set[str] = set()
        for sites, (alt, called) in self._calls(Counter()):
            if ((alt > 0) & (alt < called)).any():
                return
            keys |= sites.keys & {"PL", "GL", "GP"}
        raise ValueError(
            f"{self._name} has diploid calls, but none is heterozygous. Give "
            "pseudo_haploid=True (--pseudo-haploid) if each stands for one read, or "
            "pseudo_haploid=False (--no-pseudo-haploid) if for two copies"
            + (f". At a low depth, use {min(keys)} with Genotypes.read" if keys else "")
        )

    def _warn_of_homozygous(self, is_suspect: Mask) -> None:
        if suspects := [self.individuals[k] for k in np.flatnonzero(is_suspect)]:
            warnings.warn(
                f"{self._name}: {len(suspects)} samples are never heterozygous, but each of "
                f"their calls counts as two copies: {check.shown(suspects)}. Give the names "
                "of those that are pseudo-haploid as pseudo_haploid= (--pseudo-haploid-samples), "
                "or else pseudo_haploid=False (--no-pseudo-haploid)",
                stacklevel=2,
            )
