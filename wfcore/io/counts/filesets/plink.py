"""PLINK 1's binary fileset: .bed, with .bim for the sites and .fam for the individuals.

After the bytes 6c 1b 01, each site takes whole bytes, with its first individual in the lowest two
bits. The codes 0 to 3 mean two copies of the .bim file's first allele, no call, one copy and none.
"""

from collections.abc import Iterator, Sequence

from wfcore._checks import Ints
from wfcore.io.counts.filesets.base import Fileset, uncompressed_path
from wfcore.io.counts.filesets.matrix import MISSING, Dosages, Records, TwoBitCode, byte_count
from wfcore.io.tables.text import TextFile

_MAGIC, _BY_SITE, _BY_INDIVIDUAL = b"\x6c\x1b", b"\x01", b"\x00"
_CODE = TwoBitCode(dosages=(2, MISSING, 1, 0), shifts=(0, 2, 4, 6))


class Plink(Fileset):
    """A .bed file, in which the allele of the .bim file's fifth column is counted."""

    layout, allele = "PLINK bed", "that of the .bim file's fifth column"
    endings, site_widths, individual_widths = (".bim", ".fam"), (6,), (6,)
    site_columns = 1, 0, 3, 4

    def __init__(self, file: TextFile) -> None:
        mode = file.start[2:3]
        if not file.start.startswith(_MAGIC):
            raise ValueError(
                f"{file.name} is not PLINK's bed: it starts with the bytes "
                f"{file.start[:3].hex(' ')}, not 6c 1b 01. It is damaged, from before PLINK 1.0, "
                "or a BED file of intervals"
            )
        if mode == _BY_INDIVIDUAL:
            raise ValueError(
                f"{file.name} is an individual-major bed file: rewrite it with plink --make-bed"
            )
        if mode and mode != _BY_SITE:
            raise ValueError(
                f"{file.name} has the third byte {mode.hex()}, not 01. If it is PLINK 2's pgen, "
                "convert it with plink2 --make-bed"
            )
        super().__init__(file)

    @staticmethod
    def recognises(file: TextFile) -> bool:
        is_named = uncompressed_path(file).suffix.lower() == ".bed"
        return file.start.startswith(_MAGIC) or (is_named and Plink.has_side_file(file))

    def _check_matrix(self) -> None:
        self._records = Records(self._file, 3, self._length, byte_count(self._width), self._shape)
        self._records.check_size()

    def _names(self, rows: list[list[str]]) -> Sequence[str]:
        if len({row[1] for row in rows}) == len(rows):
            return [row[1] for row in rows]
        self.layout += ", with samples named FID_IID as some IIDs repeat"
        return [f"{row[0]}_{row[1]}" for row in rows]

    def _female(self, row: list[str]) -> bool:
        return row[4] == "2"

    def _dosages(self, columns: Ints, size: int) -> Iterator[Dosages]:
        padding = None
        for records in self._records.blocks(size):
            # The size of the file does not show that up to three individuals are missing.
            if used := self._width % 4:
                spare = records[:, -1] >> 2 * used
                padding = spare[0] if padding is None else padding
                if (spare != padding).any():
                    raise ValueError(
                        f"{self._file.name} has genotypes beyond the {self._width:,} individuals "
                        f"of {self._individual_file.name}. The files do not belong together"
                    )
            yield _CODE.select(records, columns)
