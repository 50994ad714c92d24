"""How everything is timed and printed."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from wfcore import _kernels

K = TypeVar("K", bound=Hashable)

PATHS, STEPS = 16_384, 1_024


def race(runners: Mapping[K, Callable[[], object]], rounds: int = 5) -> dict[K, float]:
    """The median seconds of each. They take turns, so that a busy spell slows them all alike."""
    seconds: dict[K, list[float]] = {name: [] for name in runners}
    for _ in range(rounds):
        for name, run in runners.items():
            began = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(values) for name, values in seconds.items()}


@contextmanager
def instruction_set(isa: str) -> Iterator[None]:
    before, _kernels.loop = _kernels.loop, _kernels.load(isa)
    try:
        yield
    finally:
        _kernels.loop = before


def environment_of(checkout: Path) -> dict[str, str]:
    """The environment of a process that imports a checkout's wfcore, with one thread of BLAS."""
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return os.environ | threads | {"PYTHONPATH": str(checkout)}


def in_new_process(code: str) -> tuple[float, float]:
    """The seconds that a fresh Python takes for `code`, and its peak memory in MB (Linux)."""
    peak = "\nprint(*[s for s in open('/proc/self/status') if 'VmHWM' in s][0].split()[1:2])"
    began = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", code + peak], check=True, capture_output=True)
    return time.perf_counter() - began, int(output.stdout.split()[-1]) * 1024 / 1e6


def table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table."""
    cells = [header, *([figure(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{title}\n")
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |", flush=True)


def figure(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
