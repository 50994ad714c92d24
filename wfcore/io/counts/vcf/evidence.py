"""The checks that GT is the data, against the reads and the likelihoods beside it.

A call with no reads is left out. Three other signs get a warning when they are common: reads that
contradict their calls, as in pools; calls that are uncertain, as at a low depth; and reads or
likelihoods with no call at all.
"""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.io.counts.vcf.records import Calls, Sites

_FIELDS = frozenset({"AD", "AO", "DP", "DS", "GL", "GP", "GQ", "PL"})
_STRIDE = 16  # one block in so many is examined for the warnings, which bounds their cost

_CERTAIN = 0.9  # the least probability of a call that is not uncertain
_READS_PER_COPY = 2  # with 3 reads, a quarter of heterozygotes show one allele only
_POOL_DEPTH = 10  # the least depth at which reads can contradict a call
_POOL_GAP = 0.15  # the least difference in the fraction of ALT; above the usual reference bias
_POOL_SCORE = 3.3  # and in standard errors, which chance gives one call in a thousand
_READ_ERROR = 0.02  # the fraction of other reads that a homozygote is expected to show

_COMMON = 0.1  # the fraction of all examined calls above which a sign gets a warning
_SAMPLE_CALLS = 10  # or so many calls of one sample, if they are most of its examined calls


def without_unread(sites: Sites, calls: Calls, skipped: Counter[str]) -> Calls:
    """Leave out the calls with no reads, which some callers write as 0/0, unless imputed."""
    if sites.keys.isdisjoint({"DP", "AD"}):
        return calls
    is_imputed = (sites.field_index("GP") >= 0) | (sites.field_index("DS") >= 0)
    is_called = (calls.called > 0) & ~is_imputed
    unread = (_depths(sites, is_called) == 0) & is_called
    if not unread.any():
        return calls
    skipped["calls with no reads (DP=0 or AD=0,0)"] += int(unread.sum())
    return Calls(calls.alt * ~unread, calls.called * ~unread)


class _Sign:
    """The calls of each individual that were examined for a sign, and those that show it."""

    def __init__(self, individuals: Sequence[str]) -> None:
        self._individuals = individuals
        self._examined, self._shown = np.zeros((2, len(individuals)), np.int64)

    def add(self, examined: Mask, shown: Mask) -> None:
        self._examined += examined.sum(0)
        self._shown += (examined & shown).sum(0)

    def extent(self) -> str | None:
        """The calls that show the sign, in words, if it is common in the file or in a sample."""
        shown, examined = self._shown, self._examined
        if shown.sum() > _COMMON * examined.sum():
            return f"{shown.sum():,} of {examined.sum():,} calls examined"
        mostly = np.flatnonzero((shown >= _SAMPLE_CALLS) & (2 * shown > examined))
        names = [self._individuals[k] for k in mostly.tolist()]
        return f"most calls of the samples {check.shown(names)}" if names else None


class Evidence:
    """The signs, over a whole file, that GT does not hold what was observed."""

    def __init__(self, individuals: Sequence[str], single: Mask) -> None:
        self._single = single  # the pseudo-haploid individuals
        self._contradicted, self._uncertain = _Sign(individuals), _Sign(individuals)
        self._keys: set[str] = set()
        self._blocks, self._has_calls = 0, False

    def add(self, sites: Sites, calls: Calls) -> None:
        """Take note of a block of sites."""
        self._has_calls = self._has_calls or bool(calls.called.any())
        if keys := sites.keys & _FIELDS:
            if self._blocks % _STRIDE == 0 or not keys <= self._keys:
                self._examine(sites, calls)
            self._blocks += 1
            self._keys |= keys

    def warn(self, name: str) -> None:
        """Warn of each sign that was common."""
        messages = []
        fields = ", ".join(sorted(self._keys))
        if extent := self._contradicted.extent():
            messages.append(
                f"the reads in AD contradict GT in {extent}, as they do in pools, but GT is what "
                'was counted. For pools, count the reads: field="AD", or a table of counts'
            )
        if extent := self._uncertain.extent():
            messages.append(
                f"by {fields}, GT is uncertain or rests on a low depth in {extent}. Counting it as "
                "known overstates the evidence. Use the likelihoods, with Genotypes.read, or one "
                "read for each call, with pseudo_haploid= (--pseudo-haploid)"
            )
        if self._keys and not self._has_calls:
            messages.append(
                f'no GT is called, and {fields} is not counted. For reads use field="AD", and for '
                "likelihoods Genotypes.read"
            )
        for message in messages:
            warnings.warn(f"{name}: {message}", stacklevel=2)

    def _examine(self, sites: Sites, calls: Calls) -> None:
        alt, called = calls
        ref_reads, alt_reads = _allele_depths(sites)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            depth = ref_reads + alt_reads
            expected = np.clip(alt / called, _READ_ERROR, 1 - _READ_ERROR)
            error = np.sqrt(expected * (1 - expected) / depth)
            is_far = abs(alt_reads / depth - expected) > np.maximum(_POOL_GAP, _POOL_SCORE * error)
            has_both = ((alt > 0) & (alt < called)) | (ref_reads * alt_reads > 0)
            self._contradicted.add((called > 0) & (depth >= _POOL_DEPTH) & has_both, is_far)

            several = (called > 1) & ~self._single
            depth, probability = _depths(sites, several), _call_probabilities(sites, calls)
            self._uncertain.add(
                several & ~(np.isnan(depth) & np.isnan(probability)),
                (depth < _READS_PER_COPY * called) | (probability < _CERTAIN),
            )


def _allele_depths(sites: Sites) -> tuple[Floats, Floats]:
    """The reads of REF and of ALT: from AD, VarScan's RD and AD, or freebayes's RO and AO."""
    for ref, alt in (("RD", "AD"), ("RO", "AO")):
        if {ref, alt} <= sites.keys:
            return sites.numbers(ref, 1)[0], sites.numbers(alt, 1)[0]
    reads = sites.numbers("AD", min(int(sites.alt_index.max()), 3) + 1)
    index = np.minimum(sites.alt_index, len(reads) - 1)
    return reads[0], reads[index[:, 0], np.arange(len(index))]


def _depths(sites: Sites, wanted: Mask) -> Floats:
    """DP or, where a wanted call lacks that, the reads of REF and ALT."""
    depths: Floats = sites.numbers("DP", 1)[0]
    if "AD" in sites.keys and (np.isnan(depths) & wanted).any():
        return np.where(np.isnan(depths), np.add(*_allele_depths(sites)), depths)
    return depths


def _call_probabilities(sites: Sites, calls: Calls) -> Floats:
    """The probability of the best diploid genotype, by the first field that gives one, or NaN."""
    best = np.full(sites.shape, np.nan)
    for key in ("GP", "PL", "GL", "GQ", "DS"):
        if key not in sites.keys:
            continue
        values = sites.numbers(key, 1 if key in ("GQ", "DS") else 3)
        if key == "GQ":
            found = 1 - 10 ** (-values[0] / 10)
        elif key == "DS":
            found = 1 - abs(values[0] - calls.alt)
        else:
            weights = 10 ** (values if key == "GL" else -values / 10)
            if key == "GP":  # probabilities since VCF 4.3, and often Phred-scaled before
                weights = np.where(values.max(0) <= 1, values, weights)
            found = weights.max(0) / weights.sum(0)
        best = np.where(np.isnan(best), found, best)
        if not np.isnan(best[calls.called == 2]).any():
            break
    return np.where((calls.called == 2) & (sites.alt_index == 1), best, np.nan)
