"""The records of a BCF file, through cyvcf2."""

from collections.abc import Iterator
from contextlib import closing
from itertools import count, islice
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts.vcf.records import MAX_PLOIDY, Record, Sites, VariantFile
from wfcore.io.tables.text import TextFile

# Two bounds on the memory of a block.
_BLOCK_CALLS = 250_000
_BLOCK_RECORDS = 5_000


class BcfSites(Sites):
    """Sites whose samples are cyvcf2's variants."""

    def alleles(self) -> Iterator[Any]:
        calls = [variant.genotype.array()[self._columns, :-1] for variant in self._samples]
        ploidies = [site.shape[1] for site in calls]
        if (ploidy := max(ploidies)) > MAX_PLOIDY:
            cause = f"a call has more copies than the limit of {MAX_PLOIDY:,}"
            self.refuse_site(ploidies.index(ploidy), cause)
        alleles = np.full((ploidy, *self.shape), -1, np.int16)
        for row, site in enumerate(calls):
            alleles[: site.shape[1], row] = site.T
        return iter(alleles)

    def numbers(self, key: str, count: int, text: float = np.nan) -> Floats:
        values = np.full((count, *self.shape), np.nan)
        for row in np.flatnonzero(self.field_index(key) >= 0):
            field = self._samples[row].format(key)
            if field is not None and field.dtype.kind in "if":
                field = field[self._columns, :count].T
                # BCF marks a missing integer by a negative one, and a missing float by a NaN.
                is_there = field >= 0 if field.dtype.kind == "i" else ~np.isnan(field)
                np.copyto(values[: len(field), row], np.where(is_there, field, 0), where=is_there)
            elif field is not None:
                values[0, row] = text
        return values

    def info(self, row: int, key: str) -> str:
        values = np.ravel(self._info[row].get(key)).tolist()
        return ",".join("." if value is None else str(value) for value in values)


class BcfFile(VariantFile):
    """A BCF file."""

    unit, sites_type = "record", BcfSites

    def __init__(self, file: TextFile) -> None:
        self._path, self.name = file.path, file.name
        with file.path.open("rb") as raw:
            if not raw.read(3).startswith((b"BCF", b"\x1f\x8b")):  # htslib would abort on xz
                raise ValueError(
                    f"{file.name} is BCF with a compression other than gzip: undo that"
                )
        with closing(self._open()) as reader:
            self.individuals = [name.strip() for name in reader.samples]
        self.check_count(len(self.individuals))

    def records(self) -> Iterator[list[Record]]:
        size = min(_BLOCK_CALLS // len(self.individuals) + 1, _BLOCK_RECORDS)
        with closing(self._open()) as reader:
            stream = self._each_record(reader)
            while block := list(islice(stream, size)):
                yield block

    def _each_record(self, reader: Any) -> Iterator[Record]:
        for number in count(1):
            try:
                site = next(reader)
            except StopIteration:
                return
            except Exception:  # cyvcf2 has no class of its own
                self.refuse(number, "the record is cut short or not valid BCF")
            alt, keys = ",".join(site.ALT), ":".join(site.FORMAT)
            yield number, site.CHROM, site.POS, site.ID or ".", alt, keys, site, site.INFO

    def _open(self) -> Any:
        cyvcf2 = check.optional("cyvcf2", "vcf")
        try:
            return cyvcf2.VCF(str(self._path.resolve()))
        except Exception:
            raise ValueError(f"{self.name}: the header is cut short or not valid BCF") from None
