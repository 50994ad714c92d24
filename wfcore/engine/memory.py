"""Refuse a result that cannot fit, before any of it is computed."""

import contextlib
import math
import os
from functools import cache


class TooLargeError(ValueError, MemoryError):
    """The arguments ask for more than the machine's memory."""


def require_memory(size: int, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes exceed the memory, naming `what` and the `remedy`."""
    if size > _memory():
        raise TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB, and there is {_memory() / 1e9:,.1f} GB of "
            f"memory; {remedy}"
        )


@cache
def _memory() -> float:
    """Return the machine's memory in bytes, or the container's if that is less."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError), open(path) as file:
            limits.append(int(file.read()))
    return min(limits)
