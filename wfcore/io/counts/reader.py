"""Allele counts from a file or a pandas table of any layout, in blocks of loci."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import Any

from wfcore.io.counts.block import Counts
from wfcore.io.counts.columns import LAYOUTS, ROLES, long_columns, numeric_columns, wide_columns
from wfcore.io.counts.dates import dates_of
from wfcore.io.counts.long import long_counts
from wfcore.io.counts.vcf import Vcf, is_vcf
from wfcore.io.counts.wide import wide_counts
from wfcore.io.files import PathLike
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import CellParser, title_of
from wfcore.io.tables.roles import IGNORE, Roles, checked_columns
from wfcore.io.tables.table import Table, file_table, frame_columns, whole_table
from wfcore.io.tables.text import TextFile, is_comment
from wfcore.io.tables.times import Clock, listed_times

_OTHER_TITLES = "Other titles can be named in columns= (--column)"


@dataclass
class CountsReader:
    """A reader of one input, with the options of `Samples.read`. `source` is its record.

    The `dates` of the blocks that it gives are the model's times.
    """

    times: Any = None
    dates: Any = None
    ago: bool = False
    origin: Any = None
    generation_time: float = 1
    pseudo_haploid: bool | Iterable[str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    columns: Any = None
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        self._clock = Clock(self.ago, self.origin, self.generation_time)
        self._named = checked_columns(self.columns, ROLES)

    def file(self, path: PathLike) -> Iterator[Counts]:
        file = TextFile(path, self.encoding)
        self.source.name = file.name
        if is_vcf(file):
            return self._vcf(file)
        numeric = partial(numeric_columns, self._named)
        if table := file_table(file, numeric, self.decimal, self.source):
            return self._table(table)
        lines = (line for line in islice(file.lines(), 100) if not is_comment(line))
        first = title_of(next(filter(str.strip, lines), "")[:100])
        wanted = f"the titles {self._named} among " if self._named else ""
        raise ValueError(
            f"{file.name} is not VCF or BCF, and has no header with {wanted}{LAYOUTS}. "
            f"It starts with {first!r}. {_OTHER_TITLES}"
        )

    def frame(self, frame: Any) -> Iterator[Counts]:
        self.source.name = "frame"
        return self._table(whole_table("frame", frame_columns(frame), CellParser(self.decimal)))

    def report(self) -> str:
        return ", ".join(f"{reason}: {number:,}" for reason, number in self.source.skipped.items())

    def _vcf(self, file: TextFile) -> Iterator[Counts]:
        if self.times is not None or self.dates is None:
            raise ValueError(f"{file.name} is VCF: give dates= (--dates), and no times= (--times)")
        self._layout("BCF" if file.start.startswith(b"BCF") else "VCF", "sample date replicate")
        vcf = Vcf(file)
        options = self._named, self._clock, self.encoding, self.decimal, self.source
        dates, calendar = dates_of(vcf.individuals, self.dates, *options)
        times = self._clock.times(dates, calendar, False, self.source)
        parts = vcf.counts(times, self.pseudo_haploid, self.source.skipped)
        return chain([self._first(parts)], parts)

    def _table(self, table: Table) -> Iterator[Counts]:
        if self.dates is not None or self.pseudo_haploid:
            raise ValueError(
                "dates= (--dates) and pseudo_haploid= (--pseudo-haploid) are for VCF, "
                f"but {table.name} has counts"
            )
        if "date" in self._named:
            raise ValueError(
                f"columns= (--column) names 'date', but in a table of counts such as {table.name} "
                "that role is 'time'"
            )
        roles = Roles(table.name, table.header, self._named)
        common = "locus count size chromosome position"
        if long_columns(roles):
            if self.times is not None:
                raise ValueError(
                    f"times= (--times) does not go with {table.name}'s column of times"
                )
            self._layout("a table with a row for each sample", f"{common} time replicate sample")
            parts = long_counts(table, roles, self._clock, self.source)
            first, calendar = self._first(parts), table.cells.calendar
        elif wide_columns(roles):
            self._layout("a table with a row for each locus", common)
            dates, calendar = (None, False) if self.times is None else listed_times(self.times)
            parts = wide_counts(table, roles, dates, self.source)
            first = self._first(parts)
        else:
            raise ValueError(
                f"{table.name} must have {LAYOUTS}, got {listed(table.header)}. {_OTHER_TITLES}"
            )
        times = self._clock.times(first.dates, calendar, True, self.source)
        return (part._replace(dates=times) for part in chain([first], parts))

    def _layout(self, layout: str, roles: str) -> None:
        """Put the layout on record, and refuse a named column that it has no use for."""
        self.source.layout = layout
        if strange := [role for role in self._named if role not in (*roles.split(), IGNORE)]:
            raise ValueError(
                f"columns= (--column) names {listed(strange)}, but {self.source.name} is "
                f"{layout}, for which the roles are {listed([*roles.split(), IGNORE])}"
            )

    def _first(self, parts: Iterator[Counts]) -> Counts:
        if (first := next(parts, None)) is None:
            left_out = f" but those skipped ({self.report()})" if self.source.skipped else ""
            raise ValueError(f"{self.source.name} has no loci{left_out}")
        return first
