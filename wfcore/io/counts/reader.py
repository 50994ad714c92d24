"""Allele counts from a file or a pandas table of any layout, in blocks of loci."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts.block import Counts
from wfcore.io.counts.columns import LAYOUTS, numeric_columns
from wfcore.io.counts.dates import dates_of, warn_if_counted_back
from wfcore.io.counts.long import long_counts
from wfcore.io.counts.tables import Table, file_table, frame_table
from wfcore.io.counts.text import TextFile
from wfcore.io.counts.vcf import Vcf, is_vcf
from wfcore.io.counts.wide import wide_counts
from wfcore.io.files import PathLike


@dataclass
class CountsReader:
    """A reader with the options of `Samples.read`. `skipped` counts what it has left out."""

    times: ArrayLike | None = None
    dates: Any = None
    ago: bool = False
    origin: float | None = None
    generation_time: float = 1
    pseudo_haploid: bool | Iterable[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    skipped: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        check.positive("generation_time", self.generation_time)
        if self.origin is not None:
            check.number("origin", self.origin)
        if not isinstance(self.ago, bool | np.bool_):
            raise TypeError(f"ago must be True or False, got {check.shown(self.ago)}")

    def file(self, path: PathLike) -> Iterator[Counts]:
        file = TextFile(path, self.encoding)
        if not is_vcf(file):
            if table := file_table(file, numeric_columns, self.decimal, self.skipped):
                return self._table(table)
            raise ValueError(f"{file.name} is not VCF or BCF, and has no header with {LAYOUTS}")
        if self.times is not None or self.dates is None:
            raise ValueError(f"{file.name} is VCF: give dates= (--dates), and no times= (--times)")
        vcf = Vcf(file)
        dates = dates_of(vcf.individuals, self.dates, self.ago, self.encoding, self.decimal)
        parts = vcf.counts(dates, self.pseudo_haploid, self.skipped)
        return chain([self._first(file.name, parts)], parts)

    def frame(self, frame: Any) -> Iterator[Counts]:
        table = frame_table(frame, self.decimal)
        if not numeric_columns(table.header):
            raise ValueError(f"frame must have {LAYOUTS}, got {check.shown(table.header)}")
        return self._table(table)

    def model_times(self, dates: Floats) -> Floats:
        if not self.ago:
            return (dates - (self.origin or 0)) / self.generation_time
        origin = dates.max() if self.origin is None else self.origin
        return (origin - dates) / self.generation_time

    def report(self) -> str:
        return ", ".join(f"{reason}: {number:,}" for reason, number in self.skipped.items())

    def _table(self, table: Table) -> Iterator[Counts]:
        if self.dates is not None or self.pseudo_haploid:
            raise ValueError(
                "dates= (--dates) and pseudo_haploid= (--pseudo-haploid) are for VCF, "
                f"but {table.name} has counts"
            )
        numeric = numeric_columns(table.header)
        if not (title := table.header[numeric[0]]).startswith("time"):
            times = None if self.times is None else np.ravel(check.array("times", self.times))
            title, parts = "the list of times", wide_counts(table, numeric, times)
        elif self.times is None:
            parts = long_counts(table, numeric)
        else:
            raise ValueError(f"times= (--times) does not go with {table.name}'s column of times")
        first = self._first(table.name, parts)
        if not self.ago:
            warn_if_counted_back(table.name, title, first.dates)
        return chain([first], parts)

    def _first(self, name: str, parts: Iterator[Counts]) -> Counts:
        if (first := next(parts, None)) is None:
            left_out = f" but those skipped ({self.report()})" if self.skipped else ""
            raise ValueError(f"{name} has no loci{left_out}")
        return first
