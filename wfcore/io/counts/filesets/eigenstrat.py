"""EIGENSOFT's fileset: .geno, with .snp for the sites and .ind for the individuals.

A genotype is the number of copies of the reference allele, the .snp file's fifth column. As text,
a site is a line of digits, and 9 is no call. The two binary forms have the first genotype of a byte
in its highest two bits, and 3 for no call. Their header has GENO or TGENO, the numbers of
individuals and of sites, and a hash of the names of each. The packed form (GENO) has a record for
each site, and the transposed form (TGENO) one for each individual. The source is AdmixTools:
convertf/README, and the files that convertf writes.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from wfcore._checks import Ints
from wfcore.io.counts.filesets.base import Fileset, uncompressed_path
from wfcore.io.counts.filesets.matrix import (
    MISSING,
    Dosages,
    Records,
    TwoBitCode,
    byte_count,
    is_compressed,
)
from wfcore.io.counts.filesets.side_file import SideFile
from wfcore.io.tables.compression import decompressed
from wfcore.io.tables.text import TextFile

_BINARY = re.compile(rb"T?GENO +\d+ ")
_HEADER = re.compile(rb"(T?)GENO +(\d+) +(\d+) +([0-9a-fA-F]+) +([0-9a-fA-F]+)\s*\0")
_TEXT = re.compile(rb"[0129][0129\r\n]*")
_HEADER_BYTES = 48  # and the least length of a packed record, the first of which is the header
_CODE = TwoBitCode(dosages=(2, 1, 0, MISSING), shifts=(6, 4, 2, 0))
_INVALID = 3
_DIGITS = np.full(256, _INVALID, np.int8)
_DIGITS[list(b"0129")] = 2, 1, 0, MISSING
_DIGITS_AS_BYTES = _DIGITS.tobytes()
_STRIPE_BYTES = 2**24  # of a transposed file that are held at once; each individual costs a seek
_HASHED_NAMES = 2**14  # at a time, which bounds the memory


class Eigenstrat(Fileset):
    """A .geno file in any form, in which the allele of the .snp file's sixth column is counted."""

    allele = "the variant, in the .snp file's sixth column"
    endings, site_widths, individual_widths = (".snp", ".ind"), (4, 6), (3,)
    site_columns = 0, 1, 3, 5

    @staticmethod
    def recognises(file: TextFile) -> bool:
        # Digits have no signature, so any two of these signs must agree.
        is_named = uncompressed_path(file).suffix.lower().endswith("geno")
        signs = is_named, bool(_TEXT.fullmatch(file.start)), Eigenstrat.has_side_file(file)
        return bool(_BINARY.match(file.start)) or sum(signs) >= 2

    def _check_matrix(self) -> None:
        file = self._file
        if file.start[:1].isdigit():
            self.layout, self._read = "EIGENSTRAT geno, as text", self._text
            return
        if not (header := _HEADER.match(file.start)):
            raise ValueError(
                f"{file.name} is damaged, or not EIGENSTRAT's geno: it must start with a line of "
                f"0, 1, 2 and 9 or with a whole GENO or TGENO header, got {file.start[:20]!r}"
            )
        self._check_names(self._individual_file, self._width, int(header[2]), int(header[4], 16))
        self._check_names(self._site_file, self._length, int(header[3]), int(header[5], 16))
        if header[1]:
            if is_compressed(file):
                raise ValueError(f"{file.name} is transposed, and cannot be read while compressed")
            self.layout, self._read = "EIGENSTRAT geno, transposed", self._transposed
            sizes = _HEADER_BYTES, self._width, byte_count(self._length)
        else:
            self.layout, self._read = "EIGENSTRAT geno, packed", self._packed
            length = max(_HEADER_BYTES, byte_count(self._width))
            sizes = length, self._length, length
        self._records = Records(file, *sizes, self._shape)
        self._records.check_size()

    def _check_names(self, side: SideFile, rows: int, number: int, checksum: int) -> None:
        """Compare a side file with the header. A hash of 0 is a writer's way to give none."""
        if rows != number:
            raise ValueError(
                f"{side.name} has {rows:,} rows, but the header of {self._file.name} says "
                f"{number:,}. The files do not belong together"
            )
        # Releases of EIGENSOFT differ in the sign that they give to a byte beyond ASCII.
        if checksum and all(_hash(side, byte) != checksum for byte in (np.uint8, np.int8)):
            raise ValueError(
                f"the names in {side.name} do not match their hash in the header of "
                f"{self._file.name}: they are other names, or in another order. If they were only "
                "renamed, rewrite the files with convertf and its option hashcheck: NO"
            )

    def _names(self, rows: list[list[str]]) -> Sequence[str | None]:
        return [None if label == "Ignore" else name for name, _, label in rows]

    def _female(self, row: list[str]) -> bool:
        return row[1].upper() == "F"

    def _dosages(self, columns: Ints, size: int) -> Iterator[Dosages]:
        return self._read(columns, size)

    def _packed(self, columns: Ints, size: int) -> Iterator[Dosages]:
        return (_CODE.select(records, columns) for records in self._records.blocks(size))

    def _transposed(self, columns: Ints, size: int) -> Iterator[Dosages]:
        length, step = self._records.length, max(1, size // 4)
        width = min(length, max(1, _STRIPE_BYTES // len(columns)))
        with self._file.path.open("rb", buffering=0) as file:
            for start in range(0, length, width):
                stripe = np.empty((len(columns), min(width, length - start)), np.uint8)
                for record, column in zip(stripe, columns.tolist(), strict=True):
                    file.seek(_HEADER_BYTES + column * length + start)
                    if file.readinto(record.data) != len(record):
                        raise ValueError(f"{self._file.name} was cut short while it was read")
                for k in range(0, stripe.shape[1], step):
                    sites = _CODE.decode(stripe[:, k : k + step]).T
                    yield np.ascontiguousarray(sites[: self._length - 4 * (start + k)])

    def _text(self, columns: Ints, size: int) -> Iterator[Dosages]:
        name, width = self._file.name, self._width
        with decompressed(self._file.path, name) as stream:
            for first in range(0, self._length, size):
                lines = []
                for number in range(first + 1, min(first + size, self._length) + 1):
                    line = stream.readline(2 * width + 2)  # enough to tell how much is too long
                    if len(digits := line.rstrip()) != width:
                        fault = f"has {len(digits):,} genotypes" if line else "is missing"
                        raise ValueError(
                            f"{name}, line {number}: the line {fault}, against {self._shape}. The "
                            "file is cut short, or the files do not belong together"
                        )
                    lines.append(digits)
                text = b"".join(lines)
                dosages = text.translate(_DIGITS_AS_BYTES)
                if (at := dosages.find(_INVALID)) >= 0:
                    raise ValueError(
                        f"{name}, line {first + at // width + 1}, column {at % width + 1}: a "
                        f"genotype must be 0, 1, 2 or 9, got {chr(text[at])!r}"
                    )
                yield np.frombuffer(dosages, np.int8).reshape(-1, width).take(columns, 1)
            if any(rest.strip() for rest in iter(lambda: stream.read(2**16), b"")):
                raise ValueError(
                    f"{name} has more lines than {self._shape} take. The files do not belong "
                    "together"
                )


def _hash(side: SideFile, byte: type[np.integer]) -> int:
    """EIGENSOFT's hash of the names in a side file, in 32 bits.

    A name's own hash has its bytes as the digits of a number in base 23. For each name in turn, the
    total is multiplied by 17 and joined with that by an exclusive or.
    """
    total, rows = 0, side.rows()
    while names := [cells[0].encode(side.encoding) for _, cells in islice(rows, _HASHED_NAMES)]:
        lengths = np.array(list(map(len, names)))
        ends = np.cumsum(lengths)
        powers = np.array([pow(23, k, 2**32) for k in range(lengths.max())], np.uint32)
        terms = np.frombuffer(b"".join(names), byte).astype(np.uint32)
        terms *= powers[np.repeat(ends - 1, lengths) - np.arange(ends[-1])]
        for own in np.add.reduceat(terms, ends - lengths, dtype=np.uint32).tolist():
            total = (17 * total ^ own) & 0xFFFFFFFF
    return total
