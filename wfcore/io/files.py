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
    suffix, target = target.suffix, target.resolve()  # a link goes on pointing at the file
    temporary = target.with_name(f".wfcore-{secrets.token_hex(6)}{suffix}")
    try:
        if target.exists():
            target.open("ab").close()  # a rename would get round a read-only file
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    try:
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
