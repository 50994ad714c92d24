"""Small input files for the tests of the readers and of the command."""

import struct
import zlib


def vcf(*sites, keys="GT", names="a b c"):
    """Each site is its calls, perhaps after ALT and a bar."""
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=2>",
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="Call">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">',
        f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {names}".replace(" ", "\t"),
    ]
    for k, site in enumerate(sites, 1):
        alt, _, calls = site.rpartition(" | ")
        cells = [2, k, "rs1" if k == 1 else ".", "A", alt or "C", ".", ".", ".", keys]
        lines.append("\t".join(map(str, [*cells, *calls.split()])))
    return "\n".join([*lines, ""])


def bgzip(content, size=60_000):
    """The members of a bgzip file, each of `size` bytes of content. The last is its end marker."""
    members = []
    for part in [*(content[k : k + size] for k in range(0, len(content), size)), b""]:
        deflater = zlib.compressobj(wbits=-15)
        body = deflater.compress(part) + deflater.flush()
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 25)
        members.append(head + body + struct.pack("<II", zlib.crc32(part), len(part)))
    return members
