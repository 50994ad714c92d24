"""The limits of size, and the checks that refuse a larger input before any work.

A limit is either a count, beyond which the work would take minutes or more, or the memory that the
process may use. docs/limits.md lists them all.
"""

import contextlib
import math
import os
import sys
from collections.abc import Iterable, Sized
from functools import cache
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

MAX_PATHS = 10**11  # of one call: hours of a processor at the fewest default steps
MAX_EPOCHS = 200_000  # of a Piecewise, each of which is a Python object
MAX_DEMES = 200_000  # of a Metapopulation, likewise
MAX_DEME_EPOCHS = 10**6  # of all its demes together
MAX_MIGRATIONS = 4_000_000  # the pairs of 2,000 demes
MAX_DEMES_FILE = 10**7  # bytes, as YAML is parsed in Python
MAX_ALLELES = 1_000  # of `from_alleles`, which makes an edge for each pair
MAX_EDGES = 500_000  # of a graph: those of `MAX_ALLELES`
MAX_DENSE_STATES = 2_048  # for work on the whole rate matrix, whose time grows as the cube
MAX_COVARIANCE_STATES = 64  # of a graph's covariance, whose time grows as the sixth power
MAX_COVARIANCE_DEMES = 3_000  # of a covariance, which has an equation for each pair
MAX_SPECTRUM = 10**6  # copies in a sample, each count of which gets a probability
MAX_MOMENT = 10**9  # the highest power that the finest grid resolves
MAX_GRID_CASES = 200_000  # times, or sets of parameters, that each need a transition matrix
MAX_CONDITIONED_SAVES = 100_000  # each keeps a grid and the backward function on it
MAX_STUDY_RUNS = 10_000  # schemes times step sizes, which all run side by side
MAX_PLOTTED_STATES = 2_000  # each is drawn by calls of its own to Matplotlib
MAX_PLOTTED_LINES = 100_000  # likewise

_SMALL = 2**24  # bytes that are granted without asking the system
_RESERVE = 2**26  # bytes of a limited address space that are left for stacks and small arrays


class TooLargeError(ValueError, MemoryError):
    """The arguments ask for more memory than the process may use."""


def at_most(name: str, count: int, limit: int, unit: str, remedy: str = "") -> None:
    """Raise a ValueError if the argument `name` has more than `limit` of `unit`."""
    if count > limit:
        advice = f"; {remedy}" if remedy else ""
        raise ValueError(f"{name} has {count:,} {unit}, and the limit is {limit:,}{advice}")


def bounded(name: str, items: Iterable[T], limit: int, unit: str) -> list[T]:
    """The items as a list, of at most `limit`. An endless iterator is refused too."""
    if isinstance(items, Sized):
        at_most(name, len(items), limit, unit)
    listed = list(islice(items, limit + 1))
    if len(listed) > limit:
        raise ValueError(f"{name} has more {unit} than the limit of {limit:,}")
    return listed


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `size` bytes exceed the memory, naming `what` and the `remedy`."""
    if size > _SMALL and size > (limit := min(_machine_memory(), _process_memory())):
        raise TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB, and the limit is the {limit / 1e9:,.1f} GB "
            f"of memory that this process can use; {remedy}"
        )


@cache
def _machine_memory() -> float:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError), open(path) as file:
            limits.append(int(file.read()))
    return min(limits)


def _process_memory() -> float:
    """The bytes that are left under the limits on the address space and the data (`ulimit`)."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        limit, used = resource.getrlimit(kind)[0], 0
        if limit != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError), open("/proc/self/statm") as file:
                used = int(file.read().split()[field]) * resource.getpagesize()
            left = min(left, max(limit - used - _RESERVE, 0))
    return left
