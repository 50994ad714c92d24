"""Allele counts or genotype likelihoods from a file or a pandas table, in blocks of loci."""

import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore.io.counts.block import Block
from wfcore.io.counts.columns import LAYOUTS, ROLES, long_columns, numeric_columns, wide_columns
from wfcore.io.counts.dates import dates_of
from wfcore.io.counts.design import SamplingDesign, for_each
from wfcore.io.counts.formats import GENOTYPE_FILES
from wfcore.io.counts.frequency import RARE, without_rare
from wfcore.io.counts.genotype_file import GenotypeFile
from wfcore.io.counts.individuals import CallCounter, named_in
from wfcore.io.counts.long import long_counts
from wfcore.io.counts.sync import Sync, first_site
from wfcore.io.counts.vcf import Vcf, depths
from wfcore.io.counts.wide import wide_counts
from wfcore.io.files import PathLike
from wfcore.io.source import Source, listed
from wfcore.io.tables.cells import CellParser, title_of
from wfcore.io.tables.roles import IGNORE, Roles, checked_columns
from wfcore.io.tables.table import Table, file_table, frame_columns, whole_table
from wfcore.io.tables.text import TextFile, is_comment
from wfcore.io.tables.times import Clock, listed_times
from wfcore.io.tables.workbook import open_file

_OTHER_TITLES = "Other titles can be named in columns= (--column)"
_UNCHOSEN = "individuals not in individuals="


@dataclasses.dataclass(kw_only=True)
class CountsReader:
    """A reader of one input, with the options of `Samples.read`. `source` is its record.

    Once it has given blocks, `design` has the model's times, and `pools` each sample's pool size.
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
    replicates: Any = None
    pool_sizes: Any = None
    field: str | None = "GT"
    individuals: Iterable[str] | None = None
    min_frequency: float = 0

    def __post_init__(self) -> None:
        self.source = Source()
        self.pools: Floats | None = None
        self._clock = Clock(self.ago, self.origin, self.generation_time)
        self._named = checked_columns(self.columns, ROLES)
        self._least = least = check.number("min_frequency", self.min_frequency)
        check.require("min_frequency= (--min-frequency)", least, 0 <= least <= 0.5, "from 0 to 0.5")

    def file(self, path: PathLike) -> Iterator[Block]:
        """The counts in a file of any layout."""
        file = self._open(path)
        for kind in GENOTYPE_FILES:
            if kind.recognises(file):
                return self._genotypes(kind(file))
        if first := first_site(file):
            return self._sync(Sync(file, first, self.source.skipped))
        numeric = partial(numeric_columns, self._named)
        if table := file_table(file, numeric, self.decimal, self.source):
            return self._table(table)
        lines = (line for line in islice(file.lines(), 100) if not is_comment(line))
        start = title_of(next(filter(str.strip, lines), "")[:100])
        wanted = f"the titles {self._named} among " if self._named else ""
        raise ValueError(
            f"{file.name} is not VCF or BCF, and has no header with {wanted}{LAYOUTS}. Nor is it "
            f"sync or another file of genotypes. It starts with {start!r}. {_OTHER_TITLES}"
        )

    def frame(self, frame: Any) -> Iterator[Block]:
        """The counts in a pandas table."""
        self.source.name = "frame"
        return self._table(whole_table("frame", frame_columns(frame), CellParser(self.decimal)))

    def likelihoods(self, path: PathLike) -> Iterator[Block]:
        """The genotype likelihoods in a VCF or BCF file."""
        if not Vcf.recognises(file := self._open(path)):
            raise ValueError(f"{file.name} is not VCF or BCF. Samples.read takes other files")
        chosen, _, times, _ = self._individuals(vcf := Vcf(file), "sample date")
        parts = depths.likelihoods(vcf.variants, chosen, times, self.source, self.field)
        return self._started(parts, times, None)

    def warn_of_skipped(self) -> None:
        """Warn of what was left out, unless an option asked for that."""
        if report := self._report(RARE, _UNCHOSEN):
            warnings.warn(f"skipped {report}", stacklevel=3)

    def _report(self, *quiet: str) -> str:
        return ", ".join(f"{k}: {n:,}" for k, n in self.source.skipped.items() if k not in quiet)

    def _open(self, path: PathLike) -> TextFile:
        file = open_file(path, self.encoding, self.source)
        self.source.name = file.name
        return file

    def _individuals(
        self, file: GenotypeFile, roles: str
    ) -> tuple[Ints, list[str], Floats, list[str] | None]:
        """The indices, names, times and replicates of the individuals that are wanted."""
        if self.times is not None or self.dates is None:
            raise ValueError(
                f"{self.source.name} is {file.layout}: give dates= (--dates), and no times= "
                "(--times)"
            )
        self._layout(file.layout, roles)
        self.source.allele = file.allele
        chosen = np.arange(len(file.individuals))
        if self.individuals is not None:
            wanted = "individuals= (--individuals) must list samples of the file"
            chosen = chosen[named_in(file, self.individuals, wanted)]
            if not len(chosen):
                raise ValueError(f"{wanted}, got none")
            if others := len(file.individuals) - len(chosen):
                self.source.skipped[_UNCHOSEN] = others
        names = [file.individuals[k] for k in chosen.tolist()]
        options = self._named, self._clock, self.encoding, self.decimal, self.source
        dates, calendar, replicates = dates_of(names, self.dates, "replicate" in roles, *options)
        if replicates and self.replicates is not None:
            raise ValueError("replicates= (--replicates) does not go with such a column in dates")
        return chosen, names, self._clock.times(dates, calendar, False, self.source), replicates

    def _genotypes(self, file: GenotypeFile) -> Iterator[Block]:
        chosen, names, times, replicates = self._individuals(file, "sample date replicate")
        replicates = replicates or self._replicates(len(names), names)
        if self.field == "AD" and isinstance(file, Vcf):
            self._refuse('field="AD", which counts reads', "pseudo_haploid")
            self.source.allele = "the reads of ALT, in AD"
            self._take_pools(len(names), names, are_reads=True)
            parts = depths.reads(file.variants, chosen, times, self.source)
            return self._started(parts, times, replicates)
        self._refuse(f"the calls of {file.layout}, which are copies", "pool_sizes", "field")
        counter = CallCounter(self.source.name, file, chosen, self.pseudo_haploid)
        first, parts = self._first(counter.blocks(times, replicates, self.source.skipped))
        return self._started(parts, first.dates, first.replicates)

    def _sync(self, sync: Sync) -> Iterator[Block]:
        source = self.source
        self._refuse("a sync file", "dates", "pseudo_haploid", "field", "individuals", "columns")
        source.layout, source.samples = "sync", f"{sync.pools:,} pools"
        source.allele = "of the two commonest bases, that which is not the reference, or the rarer"
        given = sync.times() if self.times is None else self.times
        dates, calendar = listed_times([] if given is None else given)
        if len(dates) != sync.pools:
            raise ValueError(
                f"times= (--times) must be {sync.pools} times, one for each pool in {source.name}, "
                f"got {len(dates) or 'none'}"
            )
        replicates = self._replicates(sync.pools, sync.titles) or sync.replicates()
        if sync.titles and self.times is None:
            source.note(f"the times are from the header: {sync.titles[-1]!r} is at {dates[-1]:g}")
        if replicates and self.replicates is None:
            source.note("the replicates are from the header")
        if not replicates and len(set(dates)) < len(dates):
            warnings.warn(
                f"{source.name}: some pools have one time, and count as samples of one "
                "population. Name the population of each pool in replicates= (--replicates)",
                stacklevel=2,
            )
        self._take_pools(sync.pools, sync.titles, are_reads=True)
        times = self._clock.times(dates, calendar, True, source)
        return self._started(sync.blocks(times), times, replicates)

    def _table(self, table: Table) -> Iterator[Block]:
        if self.dates is not None or self.pseudo_haploid:
            raise ValueError(
                "dates= (--dates) and pseudo_haploid= (--pseudo-haploid) are for VCF, "
                f"but {table.name} has counts"
            )
        self._refuse("a table of counts", "field", "individuals")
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
            self._refuse("a row for each sample, where a column has them", "replicates")
            if self.pool_sizes is not None and np.size(self.pool_sizes) > 1:
                raise ValueError("with a row for each sample, pool_sizes= must be one number")
            self._layout("a table with a row for each sample", f"{common} time replicate sample")
            are_pools = self.pool_sizes is not None
            first, parts = self._first(
                long_counts(table, roles, self._clock, self.source, are_pools)
            )
            calendar, replicates = table.cells.calendar, first.replicates
        elif wide_columns(roles):
            self._layout("a table with a row for each locus", common)
            dates, calendar = (None, False) if self.times is None else listed_times(self.times)
            first, parts = self._first(wide_counts(table, roles, dates, self.source))
            replicates = self._replicates(len(first.dates), None)
        else:
            raise ValueError(
                f"{table.name} must have {LAYOUTS}, got {listed(table.header)}. {_OTHER_TITLES}"
            )
        if first.loci is None:
            self._refuse("loci that have no names", "min_frequency")
        self._take_pools(len(first.dates), None, are_reads=False)
        times = self._clock.times(first.dates, calendar, True, self.source)
        return self._started(parts, times, replicates)

    def _for_each(self, option: str, count: int, names: Sequence[str] | None) -> list[Any]:
        value = getattr(self, option)
        if self.individuals is not None and not hasattr(value, "items"):
            raise ValueError(f"with individuals=, {option}= must be a dict by the samples' names")
        return for_each(option, value, count, names)

    def _replicates(self, count: int, names: Sequence[str] | None) -> list[str] | None:
        if self.replicates is None:
            return None
        return list(map(str, self._for_each("replicates", count, names)))

    def _take_pools(self, count: int, names: Sequence[str] | None, are_reads: bool) -> None:
        if (sizes := self.pool_sizes) is not None:
            if hasattr(sizes, "items") or np.size(sizes) != 1:
                sizes = self._for_each("pool_sizes", count, names)
            self.pools = np.broadcast_to(np.ravel(check.array("pool_sizes", sizes)), count)
            low, high = self.pools.min(), self.pools.max()
            copies = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            self.source.note(f"the counts are reads, from pools of {copies} copies")
        elif are_reads:
            warnings.warn(
                f"{self.source.name} has reads, but without pool_sizes= (--pool-sizes) each counts "
                "as a separate copy, which overstates the evidence. Give the copies in each pool: "
                "two for each diploid",
                stacklevel=2,
            )

    def _refuse(self, subject: str, *options: str) -> None:
        """Refuse any of these options that was given, as it does not go with `subject`."""
        for name in options:
            value = getattr(self, name)
            is_plain = isinstance(value, str | int | float | dict | None)
            if not (is_plain and value in (None, False, {}, getattr(CountsReader, name))):
                flag = "column" if name == "columns" else name.replace("_", "-")
                raise ValueError(
                    f"{self.source.name}: {name}= (--{flag}) does not go with {subject}"
                )

    def _layout(self, layout: str, roles: str) -> None:
        """Put the layout on record, and refuse a named column that it has no use for."""
        self.source.layout = layout
        if strange := [role for role in self._named if role not in (*roles.split(), IGNORE)]:
            raise ValueError(
                f"columns= (--column) names {listed(strange)}, but {self.source.name} is "
                f"{layout}, for which the roles are {listed([*roles.split(), IGNORE])}"
            )

    def _first(self, parts: Iterator[Block]) -> tuple[Block, Iterator[Block]]:
        """The first block, and all the blocks."""
        if (first := next(parts, None)) is None:
            left_out = f" but those skipped ({self._report()})" if self.source.skipped else ""
            raise ValueError(f"{self.source.name} has no loci{left_out}")
        return first, chain([first], parts)

    def _started(
        self, parts: Iterator[Block], times: Floats, replicates: Sequence[str] | None
    ) -> Iterator[Block]:
        """Fix the design, and give the loci that are common enough. There must be some."""
        self.design = SamplingDesign(self.source.name, times, replicates)
        if names := self.design.replicates:
            self.source.samples += f", in the {len(names):,} replicates {listed(names)}"
        if self._least:
            parts = without_rare(parts, self._least, self.source.skipped)
        return self._first(parts)[1]
