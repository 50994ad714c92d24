"""The bytes of a file that may be compressed. A damaged or incomplete stream is an error."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lz4": rb"\x04\x22\x4d\x18",
    "7z": rb"7z\xbc\xaf",
    "rar": rb"Rar!\x1a",
    "compress": rb"\x1f\x9d",
    "lzma": rb"\x5d\0\0",
    "tar": rb".{257}ustar(\0|  \0)",
}
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def compression_of(start: bytes) -> str | None:
    """The name of the compression or archive that a file's first bytes show."""
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), None)


def lacks_bgzip_end(path: Path) -> bool:
    """Whether a file is bgzip without its last block. Cut between blocks, it is valid gzip."""
    with path.open("rb") as file:
        start = file.read(14)
        file.seek(max(0, path.stat().st_size - len(_BGZIP_END)))
        return start[:4] == _BGZIP_END[:4] and start[12:] == b"BC" and file.read() != _BGZIP_END


@contextmanager
def decompressed(path: Path, name: str) -> Iterator[Any]:
    """Open a file for reading bytes. `name` is for messages."""
    with path.open("rb") as file:
        kind = compression_of(file.read(1024))
        file.seek(0)
        if kind not in (None, "gzip", "bzip2", "xz"):
            raise ValueError(
                f"{name} is compressed or archived with {kind}: extract it, or use gzip, "
                "bzip2 or xz"
            )
        try:
            if kind in ("bzip2", "xz"):
                decoder = bz2.BZ2Decompressor if kind == "bzip2" else lzma.LZMADecompressor
                yield io.BufferedReader(_Streams(file, decoder))
            else:
                yield gzip.GzipFile(fileobj=file) if kind else file
        except (EOFError, OSError, zlib.error, lzma.LZMAError, UnicodeError) as error:
            raise ValueError(f"{name} is cut short or damaged: {error}") from None


class _Streams(io.RawIOBase):
    """Streams end to end. `bz2.open` and `lzma.open` stop in silence at a damaged later one."""

    def __init__(self, file: Any, decoder: Callable[[], Any]) -> None:
        self._file, self._new, self._decoder = file, decoder, decoder()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            data = b""
            if self._decoder.eof:
                data = self._decoder.unused_data
                while not (data := data.lstrip(b"\0")):  # streams may be padded with zeros
                    if not (data := self._file.read(io.DEFAULT_BUFFER_SIZE)):
                        return 0
                self._decoder = self._new()
            elif self._decoder.needs_input and not (
                data := self._file.read(io.DEFAULT_BUFFER_SIZE)
            ):
                raise EOFError("the compressed stream has no end")
            if found := self._decoder.decompress(data, len(buffer)):
                buffer[: len(found)] = found
                return len(found)
