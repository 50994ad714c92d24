"""The lines of a VCF file as bytes, in blocks."""

import codecs
from collections.abc import Iterator

from wfcore.io.tables.compression import decompressed
from wfcore.io.tables.text import TextFile

MAX_LINE_BYTES = 64_000_000  # a million individuals with GT, AD, DP, GQ and PL take about half
_BLOCK_BYTES = 2**19  # parsed at a time, so that a block's arrays stay in the processor's cache


def line_blocks(file: TextFile) -> Iterator[tuple[int, list[bytes], bool]]:
    """Blocks of lines: the number of the first, the lines, and whether a line break ends them."""
    number, unfinished, length = 1, list[bytes](), 0
    for chunk in _chunks(file):
        *lines, rest = chunk.split(b"\n")
        if length + len(lines[0] if lines else rest) > MAX_LINE_BYTES:
            raise ValueError(
                f"{file.name}, line {number}: the line is longer than the limit of "
                f"{MAX_LINE_BYTES // 10**6} MB. Keep fewer samples or FORMAT fields"
            )
        if lines:
            lines[0] = b"".join([*unfinished, lines[0]])
            yield number, lines, True
            number, unfinished, length = number + len(lines), [], 0
        unfinished.append(rest)
        length += len(rest)
    if length:
        yield number, [b"".join(unfinished)], False


def _chunks(file: TextFile) -> Iterator[bytes]:
    """The file's bytes, with a line feed for each line break, and UTF-8 for UTF-16 or UTF-32."""
    is_wide = file.encoding.startswith(("utf-16", "utf-32"))
    decoder = codecs.getincrementaldecoder(file.encoding)()
    after_return = False
    with decompressed(file.path, file.name) as stream:
        while chunk := stream.read(_BLOCK_BYTES):
            if is_wide:
                chunk = decoder.decode(chunk).encode()
            if after_return:
                chunk = chunk.removeprefix(b"\n")
            after_return = chunk.endswith(b"\r")
            yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk
        decoder.decode(b"", final=True)
