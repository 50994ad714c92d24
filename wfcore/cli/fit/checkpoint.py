"""The saved progress of a scan: a file that grows by the results of each block of loci.

The file is only appended to, and each record has a checksum. So a process that dies at any moment
leaves whole records and at most one torn one, which the next run drops. docs/command.md has the
format. Nothing in the file is executed: it holds JSON, and arrays that are loaded without pickle.
"""

import hashlib
import io
import json
import os
import struct
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

_MAGIC, _FORMAT = b"wfcore fit progress, format ", 1
_FIRST_LINE = b"%s%d\n" % (_MAGIC, _FORMAT)
_PREFIX = struct.Struct("<QI")  # the length of a record, and its CRC-32

Block = dict[str, Any]  # by name: arrays of numbers, and lists of text
Settings = dict[str, dict[str, Any]]  # of "versions", "inputs" and "flags", each by name


def progress_path(out: Path | None) -> Path | None:
    """The file beside --out that holds the progress. A pipe or a device has none."""
    if out is None or (out.exists() and not out.is_file()):
        return None
    target = out.resolve() if out.is_symlink() else out  # /dev/stdout may be a link to a file
    return target.with_name(f"{target.name}.progress")


def digest(path: Path) -> str | None:
    """The SHA-256 of a file's content. The reader reports a path that is no file."""
    name, sheet = os.fspath(path), ""
    while not os.path.exists(name) and "#" in name:  # book.xlsx#Counts is a sheet of book.xlsx
        name, _, last = name.rpartition("#")
        sheet = f"#{last}{sheet}"
    if not os.path.isfile(name):
        return None
    with open(name, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() + sheet


class Checkpoint:
    """The results of the blocks that are fitted so far, in order, on disk."""

    def __init__(self, file: IO[bytes], settings: Settings) -> None:
        self._file, self._settings = file, json.loads(json.dumps(settings))
        self._starts: list[int] = []  # of the blocks' records
        self._end = 0  # of what is kept

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[Block]:
        for start in self._starts:
            if (record := self._read(start)) is None:
                raise OSError("the saved progress was damaged while the scan ran")
            with np.load(io.BytesIO(record), allow_pickle=False) as arrays:
                yield {
                    name: json.loads(values.item()) if values.dtype.kind == "S" else values
                    for name, values in arrays.items()
                }

    def append(self, block: Mapping[str, Any]) -> None:
        """Save the results of the next block. Only now is progress that is not resumed lost."""
        self._file.truncate(self._end)
        if self._end == 0:
            self._write(_FIRST_LINE + _record(json.dumps(self._settings).encode()))
        arrays: dict[str, Any] = {
            name: values if _is_numeric(values) else np.bytes_(json.dumps(list(values)).encode())
            for name, values in block.items()
        }
        np.savez(archive := io.BytesIO(), **arrays)
        self._starts.append(self._end)
        self._write(_record(archive.getvalue()))

    def resume(self, name: str) -> None:
        """Take up the blocks of an earlier run, which must have had the same settings."""
        self._file.seek(0)
        line = self._file.readline(2 * len(_FIRST_LINE))
        if not _FIRST_LINE.startswith(line):
            found = line.removeprefix(_MAGIC).decode(errors="replace").strip()
            raise _refusal(name, [f"in format {found!r}, not {_FORMAT}"])
        if (record := self._read(len(_FIRST_LINE))) is None:
            return
        try:
            differences = list(_differences(json.loads(record), self._settings))
        except (ValueError, TypeError, KeyError):
            differences = ["with settings that cannot be read"]
        if differences:
            raise _refusal(name, differences)
        self._end = self._file.tell()
        while self._read(self._end) is not None:
            self._starts.append(self._end)
            self._end = self._file.tell()

    def _read(self, start: int) -> bytes | None:
        """The content of the record at an offset, or None if it is torn or damaged."""
        room = self._file.seek(0, os.SEEK_END) - start - _PREFIX.size
        if room <= 0:
            return None
        self._file.seek(start)
        length, checksum = _PREFIX.unpack(self._file.read(_PREFIX.size))
        content = self._file.read(length if length <= room else 0)
        return content if content and zlib.crc32(content) == checksum else None

    def _write(self, data: bytes) -> None:
        self._file.seek(self._end)
        self._end += self._file.write(data)
        self._file.flush()


@contextmanager
def open_checkpoint(path: Path | None, settings: Settings, resume: bool) -> Iterator[Checkpoint]:
    """The progress at `path`, which is removed unless the `with` block fails.

    With no path, the results go to a temporary file that has no name.
    """
    if path is None:
        with tempfile.TemporaryFile() as unnamed:
            yield Checkpoint(unnamed, settings)
        return
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is needed for the scan's progress, but is no file: move it")
    is_spent = False
    try:
        with path.open("a+b") as file:
            _lock(file, path)
            try:
                yield _started(file, path, settings, resume)
                is_spent = True
            finally:
                is_spent = is_spent or os.fstat(file.fileno()).st_size == 0
    finally:
        if is_spent:
            path.unlink(missing_ok=True)


def _started(file: IO[bytes], path: Path, settings: Settings, resume: bool) -> Checkpoint:
    file.seek(0)
    if not _MAGIC.startswith(start := file.read(len(_MAGIC))):
        raise ValueError(f"{path} is needed for the scan's progress, but is another file: move it")
    checkpoint = Checkpoint(file, settings)
    if resume:
        checkpoint.resume(str(path))
    elif start:
        warnings.warn(
            f"{path} has the progress of an earlier scan, which is lost once the first block is "
            "fitted. To go on with that scan, stop this one and give --resume",
            stacklevel=1,
        )
    return checkpoint


def _lock(file: IO[bytes], path: Path) -> None:
    """Keep a second scan out of the file. The lock ends with the process."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another scan with this --out is running, and uses {path}") from None
        except OSError:  # some network file systems have no locks
            pass


def _record(content: bytes) -> bytes:
    return _PREFIX.pack(len(content), zlib.crc32(content)) + content


def _is_numeric(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "fiub"


def _differences(saved: Settings, now: Settings) -> Iterator[str]:
    """Each way in which the saved settings differ, to follow "was saved"."""
    for kind, settings in now.items():
        for name in settings | saved[kind]:
            before, after = saved[kind].get(name), settings.get(name)
            if json.dumps(before) == json.dumps(after):
                continue
            if kind == "versions":
                yield f"by {name} {before}, not {after}"
                return  # another version has other flags too
            if kind == "inputs":
                yield f"with {'no' if before is None else 'other content in'} {name}"
            else:
                yield f"with another {name}"


def _refusal(name: str, differences: list[str]) -> ValueError:
    return ValueError(
        f"--resume cannot go on: {name} was saved {', and '.join(differences)}. Repeat the first "
        "command, or leave out --resume to start again"
    )
