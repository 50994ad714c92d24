"""Atomic writes: a file appears whole or not at all, by the renaming of a temporary one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` unless the `with` block fails."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        yield target
        return
    temporary = _temporary_path(target)
    target = target.resolve()  # a link goes on pointing at the file
    try:
        _create(temporary, target, path)
        yield temporary
        temporary.replace(target)
    finally:
        if temporary.exists():
            temporary.unlink()


def require_writable(path: PathLike) -> None:
    """Raise the OSError that `atomic_write` would start with, and leave nothing behind."""
    target = Path(path).expanduser()
    if target.is_file() or not target.exists():
        temporary = _temporary_path(target)
        try:
            _create(temporary, target.resolve(), path)
        finally:
            if temporary.exists():
                temporary.unlink()


def _temporary_path(target: Path) -> Path:
    """A new hidden name beside the file, with the ending that says its format."""
    return target.resolve().with_name(f".wfcore-{secrets.token_hex(6)}{target.suffix}")


def _create(temporary: Path, target: Path, given: PathLike) -> None:
    """Create the temporary file, with the target's mode. An error has the name that was given."""
    try:
        temporary.touch(exist_ok=False)
        if target.exists():
            target.open("ab").close()  # a rename would get round a read-only file
            shutil.copymode(target, temporary)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(given)) from None
