"""The reads (AD) or the genotype likelihoods (PL, GL or GP) of a VCF or BCF file, as the data.

AD has a value for each allele, REF first. A likelihood field has one for each allele in a haploid,
and in a diploid one for each genotype j/k with j ≤ k, at the index k (k + 1)/2 + j.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfcore._checks import Floats, Ints, Mask
from wfcore.io.counts.block import Block, paired
from wfcore.io.counts.vcf.records import LIKELIHOODS, Sites, VariantFile
from wfcore.io.source import Source
from wfcore.io.tables import limits

_MAX_ALLELES = 8  # in ALT, with placeholders, which bounds the values that are parsed
_ROUNDED, _ROUNDED_PHRED = 0.05, 0.25  # by which GP may miss a sum of 1; Phred may be whole


def reads(file: VariantFile, chosen: Ints, dates: Floats, source: Source) -> Iterator[Block]:
    """The reads of ALT, and of REF and ALT together, in each sample."""
    for sites in file.sites(source.skipped, chosen, "AD"):
        values = _values(sites, "AD", _alleles(sites))
        if "RD" in sites.keys:  # VarScan has the reads of REF there, and only ALT's in AD
            varscan = np.concatenate([sites.numbers("RD", 1, text=np.inf), values[:-1]])
            values = np.where((sites.field_index("RD") >= 0) & np.isnan(values[1]), varscan, values)
        wrong = (values < 0) | (values > limits.MAX_COPIES // 2) | (np.floor(values) < values)
        cause = "has an AD that is not whole numbers of reads, from 0 on"
        sites.refuse(np.asarray(wrong.any(0)), cause)
        ref, alt = values[0], _at(values, sites.alt_index)
        is_whole = ~np.isnan(ref + alt)
        counts, sizes = np.where(is_whole, alt, 0), np.where(is_whole, ref + alt, 0)
        if others := int(np.nansum(values) - sizes.sum()):
            source.skipped["reads of * or <NON_REF>, or in an AD that lacks REF or ALT"] += others
        yield Block(dates, paired(counts, sizes), *sites.labels)


def likelihoods(
    file: VariantFile, chosen: Ints, dates: Floats, source: Source, field: str | None
) -> Iterator[Block]:
    """The likelihoods of 0, 1 and 2 copies of ALT, scaled so that the largest is 1."""
    key = field or _first_field(file)
    source.note(f"the likelihoods are from {key}")
    if key == "GP" and not field:
        warnings.warn(
            f"{file.name}: GP is a posterior, so it is divided by the Hardy-Weinberg prior at "
            'INFO/RAF, or else INFO/AF. Confirm that with field="GP" (--field GP)',
            stacklevel=2,
        )
    for sites in file.sites(source.skipped, chosen, key):
        values, haploid = _by_genotype(sites, key)
        usable = np.ones(sites.shape[0], bool)
        if key == "GP":
            p = _panel_frequencies(sites, source)
            usable = (p > 0) & (p < 1)
            p = np.where(usable, p, 0.5)[:, None]
            prior = np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])
            values = values / np.where(haploid, np.array([1 - p, p, p]), prior)
        values[1] = np.where(haploid, (values[0] + values[2]) / 2, values[1])
        largest = values.max(0)
        values = np.divide(values, largest, out=np.ones_like(values), where=largest > 0)
        block = Block(dates, np.moveaxis(values, 0, -1).astype(np.float32, "C"), *sites.labels)
        if lost := int((~usable).sum()):
            source.skipped["sites with GP but no RAF or AF between 0 and 1"] += lost
        if usable.any():
            yield block.some(usable)


def _first_field(file: VariantFile) -> str:
    """The first of PL, GL and GP in the first record that has any."""
    for records in file.records():
        for record in records:
            if keys := [key for key in LIKELIHOODS if key in record[5].split(":")]:
                return keys[0]
    raise ValueError(f"{file.name} has no PL, GL or GP. Samples.read counts GT or AD")


def _alleles(sites: Sites) -> Any:
    """The number of alleles at each site, with REF and placeholders."""
    if sites.last_index.max() > _MAX_ALLELES:
        cause = f"ALT has more than the limit of {_MAX_ALLELES} entries"
        sites.refuse_site(int(sites.last_index.argmax()), cause)
    return sites.last_index + 1


def _values(sites: Sites, key: str, most: Any) -> Floats:
    """A field that has at each site `most` numbers, or fewer."""
    values = sites.numbers(key, int(most.max()) + 1, text=np.inf)
    sites.refuse((values == np.inf).any(0), f"has text in {key}, in place of a number")
    cause = f"has more values in {key} than the site's alleles allow"
    sites.refuse(~np.isnan(_at(values, most)), cause + " a diploid" * (key != "AD"))
    return values[:-1]


def _at(values: Floats, index: Any) -> Floats:
    """For each site, the layer of `values` that `index` gives."""
    return np.asarray(values[index[:, 0], np.arange(len(index))])


def _by_genotype(sites: Sites, key: str) -> tuple[Floats, Mask]:
    """The probabilities for 0, 1 and 2 copies up to a factor, or NaN, and the haploid calls."""
    alleles, alt = _alleles(sites), sites.alt_index
    values = _values(sites, key, genotypes := alleles * (alleles + 1) // 2)
    given = (~np.isnan(values)).sum(0)
    haploid = (given == alleles) & (np.isnan(values).argmax(0) == alleles)
    wrong = (given > 0) & (given < genotypes) & ~haploid
    if haploid.any() and (sites.field_index("GT") >= 0).all():
        wrong |= haploid & (sum(copy >= 0 for copy in sites.alleles()) > 1)
    sites.refuse(wrong, f"has too few values in {key} for the site's alleles and its call")
    if key == "GL":
        above = np.asarray((values > 0).any(0))
        sites.refuse(above, "has a GL above 0, which is no log₁₀ of a probability")
    else:
        sites.refuse(np.asarray((values < 0).any(0)), f"has a {key} below 0")
    if key == "GP":  # probabilities since VCF 4.3, and Phred-scaled before
        total = np.nansum(values, 0)
        is_phred = (total > 0) & (abs(total - 1) > _ROUNDED)
        if is_phred.any():
            values = np.where(is_phred, 10 ** (-values / 10), values)
            wrong = is_phred & (abs(np.nansum(values, 0) - 1) > _ROUNDED_PHRED)
            sites.refuse(wrong, "has a GP that does not add up to 1, Phred-scaled or not")
    mixed = alt * (alt + 1) // 2
    last = np.where(haploid, _at(values, alt), _at(values, mixed + alt))
    three = np.array([values[0], np.where(haploid, last, _at(values, mixed)), last])
    if key != "GP":
        logs = three if key == "GL" else -three / 10
        with np.errstate(invalid="ignore"):
            three = 10 ** (logs - logs.max(0))
    return three, haploid


def _panel_frequencies(sites: Sites, source: Source) -> Floats:
    """The frequency of ALT at which each site was imputed, or NaN."""
    found = np.full(sites.shape[0], np.nan)
    for key in ("RAF", "AF"):
        for row in np.flatnonzero(np.isnan(found)).tolist():
            if (text := sites.info(row, key)) not in ("", "."):
                try:
                    found[row] = float(text.split(",")[sites.alt_index[row, 0] - 1])
                except (ValueError, IndexError):
                    sites.refuse_site(row, f"INFO/{key} must be ALT's frequency, got {text[:40]!r}")
                source.note(f"GP is divided by the Hardy-Weinberg prior at INFO/{key}")
    return found
