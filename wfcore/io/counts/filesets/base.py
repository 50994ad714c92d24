"""What the filesets have in common: the side files, and the labels of each block of genotypes."""

import re
import sys
import unicodedata
import warnings
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress, islice
from pathlib import Path

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Ints, Mask
from wfcore.io.counts.filesets.matrix import MISSING, Dosages, byte_count
from wfcore.io.counts.filesets.side_file import Row, SideFile
from wfcore.io.counts.genotype_file import CalledSites, GenotypeFile
from wfcore.io.source import listed
from wfcore.io.tables.text import TextFile

# Three bounds on the memory of a block: its decoded calls, its bytes in the file, and its sites.
_BLOCK_CALLS, _BLOCK_BYTES, _BLOCK_SITES = 2**20, 2**23, 2**12
# The names of chromosomes that have one copy in males, and in everyone, with the codes for humans.
_X = re.compile(r"(chr)?(X|23)", re.IGNORECASE)
_HAPLOID = re.compile(r"(chr)?(Y|24|MT?|26|90)", re.IGNORECASE)
_UNKNOWN_ALLELE = "X"  # as EIGENSOFT writes it


class Fileset(GenotypeFile):
    """A matrix of diploid genotypes, with a row in one side file for each of its sites."""

    endings: tuple[str, str]  # of the side files of the sites and of the individuals
    site_widths: tuple[int, ...]
    individual_widths: tuple[int, ...]
    site_columns: tuple[int, int, int, int]  # the name, chromosome, position and counted allele

    def __init__(self, file: TextFile) -> None:
        self._file = file
        sites, individuals = self.side_paths(file)
        self._site_file = SideFile(file, sites, self.site_widths)
        self._individual_file = SideFile(file, individuals, self.individual_widths)
        rows = list(self._individual_file.rows())
        self._width, self._length = len(rows), sum(1 for _ in self._site_file.rows())
        self._shape = (
            f"the {self._length:,} sites of {self._site_file.name} and the {self._width:,} "
            f"individuals of {self._individual_file.name}"
        )
        if not (self._width and self._length):
            raise ValueError(f"{file.name} has no genotypes, by {self._shape}")
        self._check_matrix()
        columns: dict[str, int] = {}
        for column, name in enumerate(self._names([cells for _, cells in rows])):
            if name and columns.setdefault(unicodedata.normalize("NFC", name), column) != column:
                self._individual_file.refuse(rows[column][0], f"a second individual is {name!r}")
        if not columns:
            raise ValueError(f"{self._individual_file.name} labels every individual Ignore")
        self.individuals, self._columns = list(columns), np.array(list(columns.values()))
        self._is_female = np.array([self._female(rows[k][1]) for k in columns.values()])

    @classmethod
    def side_paths(cls, file: TextFile) -> list[Path]:
        """The side files of the sites and of the individuals, whether or not they exist."""
        return [uncompressed_path(file).with_suffix(ending) for ending in cls.endings]

    @classmethod
    def has_side_file(cls, file: TextFile) -> bool:
        """Test whether either side file exists."""
        return any(path.exists() for path in cls.side_paths(file))

    @abstractmethod
    def _check_matrix(self) -> None:
        """Refuse a matrix whose header or size does not fit the side files."""

    @abstractmethod
    def _names(self, rows: list[list[str]]) -> Sequence[str | None]:
        """The name of each individual, or None for one that the file says to leave out."""

    @abstractmethod
    def _female(self, row: list[str]) -> bool:
        """Test whether an individual is known to be female."""

    @abstractmethod
    def _dosages(self, columns: Ints, size: int) -> Iterator[Dosages]:
        """The genotypes of some individuals, as (sites, columns), about `size` sites at a time."""

    def calls(self, chosen: Ints, skipped: Counter[str]) -> Iterator[CalledSites]:
        if ignored := self._width - len(self.individuals):
            skipped["individuals labelled Ignore"] = ignored
        size = min(_BLOCK_CALLS // len(chosen), _BLOCK_BYTES // byte_count(self._width))
        lines = self._site_file.rows()
        for dosages in self._dosages(self._columns[chosen], max(1, min(size, _BLOCK_SITES))):
            rows = list(islice(lines, len(dosages)))
            positions = self._positions(rows)
            if not (kept := positions >= 0).all():  # PLINK's mark of a site to leave out
                skipped["sites with a negative position"] += int((~kept).sum())
                rows, dosages, positions = (
                    list(compress(rows, kept)),
                    dosages[kept],
                    positions[kept],
                )
            if rows:
                yield self._labelled(dosages, rows, positions)

    def checked_calls(
        self, chosen: Ints, skipped: Counter[str], single: Mask
    ) -> Iterator[CalledSites]:
        sites: Counter[str] = Counter()
        for block in self.calls(chosen, skipped):
            sites.update(block.chromosomes)
            yield block
        has_males = (~single & ~self._is_female[chosen]).any()
        doubled = [
            name
            for name in sites
            if (has_males and _X.fullmatch(name)) or (not single.all() and _HAPLOID.fullmatch(name))
        ]
        if doubled:
            warnings.warn(
                f"{self._file.name}: {sum(sites[name] for name in doubled):,} sites are on "
                f"{listed(doubled)}. If that is X, Y or the mitochondrion, the file stores one "
                "copy as two, which overstates the evidence. Read those sites apart, and name the "
                "samples with one copy in pseudo_haploid= (--pseudo-haploid-samples)",
                stacklevel=2,
            )

    def _positions(self, rows: list[Row]) -> Ints:
        column = self.site_columns[2]
        try:
            return np.array([int(cells[column]) for _, cells in rows], np.int64)
        except (ValueError, OverflowError):
            return np.array([self._position(number, cells[column]) for number, cells in rows])

    def _position(self, number: int, text: str) -> int:
        """A position in any notation: R writes 100000 as 1e+05."""
        try:
            if (value := float(text)).is_integer() and abs(value) < 2**53:
                return int(value)
        except ValueError:
            pass
        cause = f"the position must be a whole number, got {check.shown(text)}"
        self._site_file.refuse(number, cause)

    def _labelled(self, dosages: Dosages, rows: list[Row], positions: Ints) -> CalledSites:
        name, chromosome, _, allele = self.site_columns
        columns = list(zip(*(cells for _, cells in rows), strict=True))
        chromosomes = list(map(sys.intern, columns[chromosome]))
        loci = [
            f"{on}:{at}" if own == "." else own
            for own, on, at in zip(columns[name], chromosomes, positions.tolist(), strict=True)
        ]
        alleles = list(columns[allele]) if allele < len(columns) else [_UNKNOWN_ALLELE] * len(rows)

        def place(row: int) -> str:
            line = f"{self._site_file.name}, line {rows[row][0]}"
            return f"{self._file.name}, at {loci[row]!r} ({line})"

        is_called = (dosages != MISSING).view(np.int8)
        copies = dosages * is_called, is_called + is_called
        return CalledSites(*copies, loci, chromosomes, positions, alleles, place)


def uncompressed_path(file: TextFile) -> Path:
    """A file's path without the ending of a compression."""
    return file.path.with_suffix("") if file.path.suffix in (".gz", ".bz2", ".xz") else file.path
