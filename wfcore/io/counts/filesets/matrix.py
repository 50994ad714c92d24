"""A matrix of genotypes at two bits each, decoded a byte at a time by a lookup table."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Ints
from wfcore.io.tables.compression import compression_of, decompressed
from wfcore.io.tables.text import TextFile

Bytes = NDArray[np.uint8]
Dosages = NDArray[np.int8]  # the copies of the counted allele in a diploid call, or MISSING
MISSING = -1


class TwoBitCode:
    """The dosage of each of the four codes, and the bit at which each genotype of a byte starts."""

    def __init__(self, dosages: Sequence[int], shifts: Sequence[int]) -> None:
        self._table = np.array(dosages, np.int8)[np.arange(256)[:, None] >> np.array(shifts) & 3]

    def decode(self, records: Bytes) -> Dosages:
        """Four dosages for each byte of each row."""
        return np.asarray(self._table.view(np.int32).ravel().take(records).view(np.int8))

    def select(self, records: Bytes, columns: Ints) -> Dosages:
        """The dosages in some increasing columns. Only the bytes that hold those are decoded."""
        if columns[-1] == len(columns) - 1:
            return self.decode(records[:, : byte_count(len(columns))])[:, : len(columns)]
        needed, place = np.unique(columns // 4, return_inverse=True)
        return self.decode(records.take(needed, 1)).take(4 * place + columns % 4, 1)


def byte_count(genotypes: int) -> int:
    """The bytes that hold so many genotypes."""
    return (genotypes + 3) // 4


def is_compressed(file: TextFile) -> bool:
    """Test whether the bytes on disk are compressed, so that their number says nothing."""
    with file.path.open("rb") as raw:
        return compression_of(raw.read(len(file.start))) is not None


class Records(NamedTuple):
    """A file of a header and `number` records of `length` bytes. `shape` says why, for messages."""

    file: TextFile
    header: int
    number: int
    length: int
    shape: str

    def check_size(self) -> None:
        """Refuse a file of another size. A compressed one is checked as `blocks` reads it."""
        if not is_compressed(self.file):
            self._require(self.file.path.stat().st_size)

    def blocks(self, size: int) -> Iterator[Bytes]:
        """The records, `size` at a time."""
        with decompressed(self.file.path, self.file.name) as stream:
            found = len(stream.read(self.header))
            for first in range(0, self.number, size):
                wanted = min(size, self.number - first) * self.length
                found += len(data := stream.read(wanted))
                if len(data) < wanted:
                    break
                yield np.frombuffer(data, np.uint8).reshape(-1, self.length)
            else:
                found += len(stream.read(1))
        self._require(found)

    def _require(self, size: int) -> None:
        expected = self.header + self.number * self.length
        if size < expected:
            whole = max(size - self.header, 0) // self.length
            fault = f"ends after {size:,} bytes, in record {whole + 1:,}"
            cause = "It is cut short, or the files do not belong together"
        elif size > expected:
            fault, cause = "is too long", "The files do not belong together"
        else:
            return
        raise ValueError(f"{self.file.name} {fault}: {self.shape} take {expected:,} bytes. {cause}")
