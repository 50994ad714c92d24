"""PoPoolation's sync: a chromosome, a position, the reference base, and each pool's reads.

A pool's reads are A:T:C:G:N:deletions (Kofler, Pandey and Schlötterer, 2011). Other programs add a
header, and write dots for a pool that is masked.
"""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts.block import Block, paired
from wfcore.io.tables.cells import CellParser, Column, title_of
from wfcore.io.tables.text import TextFile, is_comment

_BASES = np.array(list("ATCG"))
_POOL = r"(?:[0-9]{1,9}+(?::[0-9]{1,9}+){5}|\.(?::\.){5})"
_POOLS = re.compile(rf"(?:{_POOL}(?:\s++|$))++")
_SITE = re.compile(r"\s*\S+\s+\d+\s+\S+\s+[\d.]+(:[\d.]+){3}")
_TIME = re.compile(r"(?<![a-z])(?:t|f|g|gen|generation)_?(\d+)(?!\.?\d)", re.IGNORECASE)
_REPLICATE = re.compile(r"(?<![a-z])(?:r|rep|replicate)_?\d+", re.IGNORECASE)
_AS_BLANKS, _AS_NUMBERS = str.maketrans(',;"', "   "), str.maketrans(":.", " 0")
_HEAD_LINES = 100  # in which to look for the first site
_BLOCK_POOLS = 50_000  # sites × pools that are parsed at a time


def first_site(file: TextFile) -> int | None:
    """The number of the first line of reads, or None if the file is not sync."""
    for number, line in enumerate(islice(file.lines(), _HEAD_LINES), 1):
        if not is_comment(line) and _SITE.match(line[:1000].translate(_AS_BLANKS)):
            return number
    return None


class Sync:
    """A sync file. `titles` names its `pools`, if a header does."""

    def __init__(self, file: TextFile, first: int, skipped: Counter[str]) -> None:
        file.require_end()
        self._file, self._first, self._skipped = file, first, skipped
        *above, line = islice(file.lines(), first)
        width = len(line.translate(_AS_BLANKS).split())
        self.pools = width - 3
        self.titles: list[str] | None = None
        for number, line in enumerate(above, 1):
            bare = line.lstrip("# \t").strip()
            cells = bare.split("\t") if "\t" in bare else bare.translate(_AS_BLANKS).split()
            if len(cells) > 3 and cells[1].strip(' "').casefold().startswith(("pos", "bp")):
                if len(cells) != width:
                    cause = f"the header has {len(cells)} columns, but line {first} has {width}"
                    raise ValueError(f"{file.name}, line {number}: {cause}")
                self.titles = [title_of(cell).strip('"') for cell in cells[3:]]
            elif re.search(_POOL, line) or (cells[1:] and cells[1].isdigit()):
                self._first = min(self._first, number)  # a site that is damaged, or a comment

    def times(self) -> list[int] | None:
        """The time of each pool, if every title has one, as T10_R1 or F10.R1 does."""
        found = self._in_titles(_TIME)
        return list(map(int, found)) if found else None

    def replicates(self) -> list[str] | None:
        """The replicate of each pool, if every title has one."""
        return self._in_titles(_REPLICATE)

    def _in_titles(self, pattern: re.Pattern[str]) -> list[str] | None:
        found = [pattern.findall(title) for title in self.titles or ()]
        return [own[0] for own in found] if found and all(len(own) == 1 for own in found) else None

    def blocks(self, dates: Floats) -> Iterator[Block]:
        """The sites in order, with the reads of the counted base and of the two commonest."""
        rows = self._rows()
        while some := list(islice(rows, _BLOCK_POOLS // self.pools + 1)):
            if len((block := self._block(some, dates)).values):
                yield block

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, line in islice(enumerate(self._file.lines(), 1), self._first - 1, None):
            if is_comment(line):
                if _SITE.match(line.lstrip("# ")):
                    self._skipped["rows that start with #"] += 1
            elif cells := line.translate(_AS_BLANKS).strip().split(None, 3):
                if cause := self._fault(cells):
                    raise ValueError(f"{self._file.name}, line {number}: {cause}")
                yield number, cells

    def _fault(self, cells: list[str]) -> str | None:
        pools = cells[3] if cells[3:] else ""
        if pools.count(":") != 5 * self.pools or not _POOLS.fullmatch(pools):
            for k, pool in enumerate(pools.split(), 1):
                if not re.fullmatch(_POOL, pool):
                    got = check.shown(pool)
                    return f"pool {k} must be six numbers of reads, A:T:C:G:N:deletions, got {got}"
            found = len(cells[:3]) + len(pools.split())
            return f"the line is cut short or not sync: it has {found} of {3 + self.pools} columns"
        if not re.fullmatch("[0-9]{1,15}", cells[1]):
            return f"the position must be a whole number, got {check.shown(cells[1])}"
        if len(cells[2]) > 1:
            return f"the reference must be one base, got {check.shown(cells[2])}"
        return None

    def _block(self, rows: list[tuple[int, list[str]]], dates: Floats) -> Block:
        names, positions, references, pools = zip(*(cells for _, cells in rows), strict=True)
        text = " ".join(pools).translate(_AS_NUMBERS)
        text = text if text.isascii() else " ".join(text.split())
        reads = np.fromstring(text, np.int64, sep=" ").reshape(len(rows), self.pools, 6)
        totals, sites = reads.sum(1), np.arange(len(rows))
        is_reference = np.char.upper(references)[:, None] == _BASES
        ranks = 2 * totals[:, :4] + is_reference  # the reference wins a tie
        order = np.argsort(-ranks, axis=1, kind="stable")
        commonest, second, third = order.T[:3]
        counted = np.where(is_reference[sites, second], commonest, second)
        sizes = reads[sites, :, commonest] + reads[sites, :, second]

        is_plain = (ranks[sites, second] == 0) | (totals[sites, commonest] == 0)
        is_tied = (ranks[sites, second] == ranks[sites, third]) & ~is_plain
        kept = ~(is_plain | is_tied)
        left_out = {
            "sites with no second base": is_plain.sum(),
            "sites whose second and third bases tie": is_tied.sum(),
            "reads of a third base": totals[kept, :4].sum() - sizes[kept].sum(),
            "reads of N": totals[kept, 4].sum(),
            "reads of a deletion": totals[kept, 5].sum(),
        }
        self._skipped.update({reason: int(n) for reason, n in left_out.items() if n})
        column = Column("chromosome", names, lambda k: f"{self._file.name}, line {rows[k][0]}")
        chromosomes = list(map(sys.intern, CellParser().names(column)))
        loci = [f"{on}:{int(at)}" for on, at in zip(chromosomes, positions, strict=True)]
        values, places = paired(reads[sites, :, counted], sizes), np.array(positions, np.int64)
        return Block(dates, values, loci, chromosomes, places, _BASES[counted].tolist()).some(kept)
