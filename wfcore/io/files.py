"""Output that appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """A draft to write to. It takes the place of `path` unless the block fails."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        yield target
        return
    ending, target = target.suffix, target.resolve()  # a link goes on pointing at the file
    draft = target.with_name(f".wfcore-{secrets.token_hex(6)}{ending}")
    try:
        if target.exists():
            target.open("ab").close()  # a rename would get round a read-only file
        draft.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    try:
        if target.exists():
            shutil.copymode(target, draft)
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
