"""The header and the records of a text VCF file, versions 4.0 to 4.5."""

import codecs
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from wfcore import _checks as check
from wfcore.io.counts.vcf.fields import TextSites, column_fault
from wfcore.io.counts.vcf.lines import line_blocks
from wfcore.io.counts.vcf.records import Record, VariantFile
from wfcore.io.tables.text import TextFile

_COLUMNS = [b"#CHROM", b"POS", b"ID", b"REF", b"ALT", b"QUAL", b"FILTER", b"INFO", b"FORMAT"]
_SIGNS = re.compile(
    r'^[ \t"]*(##fileformat=VCF|#CHROM\W+POS\W+ID\W+REF\W+ALT\W+QUAL\W+FILTER\W+INFO\W+FORMAT)',
    re.IGNORECASE | re.MULTILINE,
)
_MAX_POSITION_DIGITS = 18  # so that POS fits in int64


def is_bcf(file: TextFile) -> bool:
    """Test whether a file starts as BCF does."""
    return file.start.startswith(b"BCF\2")


def is_vcf(file: TextFile) -> bool:
    """Test whether a file starts as VCF or BCF does."""
    return is_bcf(file) or bool(_SIGNS.search(file.start.decode(file.encoding, "replace")))


class VcfFile(VariantFile):
    """A text VCF file. Of the header, only the line of column names is used."""

    unit, sites_type = "line", TextSites

    def __init__(self, file: TextFile) -> None:
        self._file, self.name = file, file.name
        self._header_number, header = self._header()
        self.check_count(header.count(b"\t") + 1 - len(_COLUMNS))
        names = self._decoded(self._header_number, header).split("\t")[len(_COLUMNS) :]
        self.individuals = [unicodedata.normalize("NFC", name.strip()) for name in names]
        [(name, times)] = Counter(self.individuals).most_common(1)
        if times > 1 or "" in self.individuals:
            fault = f"has {name!r} {times} times" if times > 1 else "has an empty name"
            self.refuse(self._header_number, f"the header must name each sample once, but {fault}")

    def _header(self) -> tuple[int, bytes]:
        """The number and the text of the line of column names."""
        for first, lines, is_ended in line_blocks(self._file):
            for number, line in enumerate(lines, first):
                line = line.removeprefix(codecs.BOM_UTF8).strip()
                if not line or line.lstrip(b'"').startswith(b"##"):
                    continue
                if not is_ended:
                    break
                cells = line.split(b"\t", len(_COLUMNS))[: len(_COLUMNS)]
                titles = [cell.strip().upper() for cell in cells]
                if titles in (_COLUMNS, _COLUMNS[:-1]):
                    return number, line
                if not line.startswith(b"#") or line[:6].upper() == _COLUMNS[0]:
                    self.refuse(
                        number,
                        "the header is not valid VCF. After the lines that start with ## it needs "
                        f"{b' '.join(_COLUMNS).decode()} and the samples, with tabs between them, "
                        f"got {check.shown(line[:100].decode(errors='replace'))}",
                    )
        raise ValueError(f"{self.name} is cut short: it ends within its header")

    def records(self) -> Iterator[list[Record]]:
        previous: list[Record] = []
        for first, lines, is_ended in line_blocks(self._file):
            records = [
                self._record(number, line)
                for number, line in enumerate(map(bytes.rstrip, lines), first)
                if line and number > self._header_number
            ]
            if records and not is_ended:
                self._require_whole(records[0], previous)
            previous = records[-1:] or previous
            yield records

    def check_skipped(self, record: Record) -> None:
        if (found := record[6].count(b"\t") + 1) != len(self.individuals):
            self.refuse(record[0], column_fault(len(_COLUMNS) + found, len(self.individuals)))

    def _record(self, number: int, line: bytes) -> Record:
        cells = line.split(b"\t", len(_COLUMNS))
        if line.startswith(b"#"):
            self.refuse(
                number,
                "a header line or a comment stands among the records. Remove it, or join files "
                "with bcftools concat, which checks that their samples agree",
            )
        if len(cells) <= len(_COLUMNS):
            self.refuse(number, column_fault(len(cells), len(self.individuals)))
        chromosome, position, name, _, alt, _, _, info, keys, samples = cells
        if not position.isdigit() or len(position) > _MAX_POSITION_DIGITS:
            self.refuse(
                number,
                f"POS must be a whole number of at most {_MAX_POSITION_DIGITS} digits, "
                f"got {check.shown(position[:100].decode(errors='replace'))}",
            )
        words = self._decoded(number, b"\t".join((chromosome, name, alt, keys)))
        if " " in words or '"' in words:  # a spreadsheet quotes an ALT that holds a comma
            texts = [word.strip(' "') for word in words.split("\t")]
        else:
            texts = words.split("\t")
        if not (texts[0] and texts[2] and texts[3]):
            self.refuse(number, "CHROM, ALT and FORMAT must not be empty")
        return number, texts[0], int(position), texts[1], texts[2], texts[3], samples, info

    def _decoded(self, number: int, text: bytes) -> str:
        """Text in UTF-8, as VCF requires, or else in the encoding that the user gave."""
        try:
            return text.decode()
        except UnicodeDecodeError:
            if self._file.encoding.startswith("utf"):
                self.refuse(number, "a name is not UTF-8: give encoding= (--encoding)")
            return text.decode(self._file.encoding)

    def _require_whole(self, last: Record, previous: list[Record]) -> None:
        """Refuse a last line with no line break, unless its last call is plainly whole.

        What is left of 0/1 or of a depth of 12 is valid too. So the call must be GT alone, and as
        long as any on this line and the one before.
        """
        self.check_skipped(last)
        lengths = [
            len(call.partition(b":")[0])
            for record in (*previous, last)
            for call in record[6].split(b"\t")
        ]
        if last[5] != "GT" or len(lengths) == 1 or lengths[-1] < max(lengths):
            self.refuse(
                last[0],
                "the file seems cut short, as no line break follows its last call. If you know "
                "that it is whole, add one",
            )
