"""A VCF or BCF file as a file of genotypes, in which ALT is counted."""

from collections import Counter
from collections.abc import Iterator

from wfcore._checks import Ints, Mask
from wfcore.io.counts.genotype_file import CalledSites, GenotypeFile
from wfcore.io.counts.vcf.bcf import BcfFile
from wfcore.io.counts.vcf.evidence import Evidence, without_unread
from wfcore.io.counts.vcf.records import LIKELIHOODS, Calls, Sites
from wfcore.io.counts.vcf.text import VcfFile, is_bcf, is_vcf
from wfcore.io.tables.text import TextFile


class Vcf(GenotypeFile):
    """A VCF or BCF file. `variants` has its records, for the fields other than GT."""

    allele = "ALT"

    def __init__(self, file: TextFile) -> None:
        file.require_end()
        self.layout = "BCF" if is_bcf(file) else "VCF"
        self.variants = BcfFile(file) if is_bcf(file) else VcfFile(file)
        self.individuals = self.variants.individuals

    @staticmethod
    def recognises(file: TextFile) -> bool:
        return is_vcf(file)

    def calls(self, chosen: Ints, skipped: Counter[str]) -> Iterator[CalledSites]:
        for sites, calls in self._calls(chosen, skipped):
            if keys := sites.keys.intersection(LIKELIHOODS):
                self.advice = f"At a low depth, use {min(keys)} with Genotypes.read"
            yield CalledSites(calls[0], calls[1], *sites.labels, sites.place)

    def checked_calls(
        self, chosen: Ints, skipped: Counter[str], single: Mask
    ) -> Iterator[CalledSites]:
        evidence = Evidence([self.individuals[k] for k in chosen.tolist()], single)
        for sites, calls in self._calls(chosen, skipped):
            evidence.add(sites, calls)
            yield CalledSites(calls[0], calls[1], *sites.labels, sites.place)
        evidence.warn(self.variants.name)

    def _calls(self, chosen: Ints, skipped: Counter[str]) -> Iterator[tuple[Sites, Calls]]:
        for sites in self.variants.sites(skipped, chosen):
            yield sites, without_unread(sites, sites.calls(skipped), skipped)
