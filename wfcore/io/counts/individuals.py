"""The individuals of a file of genotypes: which are wanted, and their calls added up by date."""

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.io.counts.block import Block, paired
from wfcore.io.counts.genotype_file import CalledSites, GenotypeFile

_TELLING = 200  # homozygous calls of the allele without a heterozygote: rare in an outbred genome


def named_in(file: GenotypeFile, names: Any, wanted: str) -> Mask:
    """The individuals that an argument lists. `wanted` says what the argument must be."""
    is_list = isinstance(names, Iterable) and not isinstance(names, str)
    given, known = list(names) if is_list else [], set(file.individuals)
    if (strangers := [name for name in given if name not in known]) or not is_list:
        raise ValueError(f"{wanted}, got {check.shown(strangers or names)}")
    chosen = set(given)
    return np.array([name in chosen for name in file.individuals])


class CallCounter:
    """The counts of the chosen individuals of one file, whose calls may be pseudo-haploid."""

    def __init__(self, name: str, file: GenotypeFile, chosen: Ints, pseudo_haploid: Any) -> None:
        self._name, self._file, self._chosen = name, file, chosen
        self._in_doubt = pseudo_haploid is None
        if self._in_doubt or isinstance(pseudo_haploid, bool | np.bool_):
            self._single = np.full(len(chosen), bool(pseudo_haploid))
        else:
            wanted = (
                "pseudo_haploid= (--pseudo-haploid-samples) must list samples of the file, or in "
                "Python be True, False or None"
            )
            self._single = named_in(file, pseudo_haploid, wanted)[chosen]

    def blocks(
        self, dates: Floats, replicates: Sequence[str] | None, skipped: Counter[str]
    ) -> Iterator[Block]:
        """The sites in order, with the individuals of one date and replicate added up."""
        groups: dict[tuple[float, str], int] = {}
        keys = zip(dates.tolist(), replicates or [""] * len(dates), strict=True)
        group = np.array([groups.setdefault(key, len(groups)) for key in keys])
        order = np.argsort(group, kind="stable")
        firsts = np.flatnonzero(np.diff(group[order], prepend=-1))
        when, where = dates[order[firsts]], replicates and [name for _, name in groups]
        for sites in self._sites(skipped):
            counts, sizes = (
                np.add.reduceat(copies.take(order, 1), firsts, 1, np.int32)
                for copies in (sites.counted, sites.called)
            )
            labels = sites.loci, sites.chromosomes, sites.positions, sites.alleles
            yield Block(when, paired(counts, sizes), *labels, where)

    def _sites(self, skipped: Counter[str]) -> Iterator[CalledSites]:
        """The calls, with one copy for each that is pseudo-haploid."""
        single, has_looked = self._single, False
        is_mixed, doubled = np.zeros(len(single), bool), np.zeros(len(single), np.int64)
        for sites in self._file.checked_calls(self._chosen, skipped, single):
            if self._in_doubt and not is_mixed.all() and sites.called.max() > 1:
                is_mixed |= _heterozygous(sites).any(0)
                if not (has_looked or is_mixed.any()):
                    self._require_heterozygote()
                    has_looked = True
                doubled += (sites.counted > 1).sum(0, np.int32)
            elif single.any():
                self._refuse_heterozygous(sites)
                most = np.where(single, 1, np.iinfo(sites.called.dtype).max)
                most = most.astype(sites.called.dtype)
                counted, called = np.minimum(sites.counted, most), np.minimum(sites.called, most)
                sites = sites._replace(counted=counted, called=called)
            yield sites
        if suspects := self._names((doubled >= _TELLING) & ~is_mixed):
            warnings.warn(
                f"{self._name}: {len(suspects)} samples are never heterozygous, but each of "
                f"their calls counts as two copies: {check.shown(suspects)}. Give the names "
                "of those that are pseudo-haploid as pseudo_haploid= (--pseudo-haploid-samples), "
                "or else pseudo_haploid=False (--no-pseudo-haploid)",
                stacklevel=2,
            )

    def _names(self, which: Mask) -> list[str]:
        return [self._file.individuals[k] for k in self._chosen[which].tolist()]

    def _refuse_heterozygous(self, sites: CalledSites) -> None:
        if (wrong := _heterozygous(sites) & self._single).any():
            row = int(wrong.any(1).argmax())
            raise ValueError(
                f"{sites.place(row)}: the sample {self._names(wrong[row])[0]!r} is heterozygous, "
                "so it is not pseudo-haploid. If only some samples are, give their names as "
                "pseudo_haploid= (--pseudo-haploid-samples)"
            )

    def _require_heterozygote(self) -> None:
        """Look ahead for a heterozygous call, so that a file with none is refused at once."""
        if not any(_heterozygous(s).any() for s in self._file.calls(self._chosen, Counter())):
            raise ValueError(
                f"{self._name} has diploid calls, but none is heterozygous. Give "
                "pseudo_haploid=True (--pseudo-haploid) if each stands for one read, or "
                "pseudo_haploid=False (--no-pseudo-haploid) if for two copies"
                + (self._file.advice and f". {self._file.advice}")
            )


def _heterozygous(sites: CalledSites) -> Mask:
    return (sites.counted > 0) & (sites.counted < sites.called)
