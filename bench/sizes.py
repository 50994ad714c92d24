"""How time and memory grow with the size of each input."""

import time
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np

import wfcore as wf
from bench.timing import table
from wfcore.presets import SET_I

P = wf.WrightFisher.from_population
SWEEP = P(1000, selection=0.01)
RUN = {"rng": 1, "threads": 1}


def ring(demes: int) -> wf.Metapopulation:
    migration = {(k, (k + 1) % demes): 0.01 for k in range(demes)}
    return wf.Metapopulation(dict.fromkeys(range(demes), P(1000)), migration)


def line(states: int) -> wf.MultiState:
    return wf.MultiState([(k, k + 1, 1, 1, 0.1) for k in range(states - 1)])


def epochs(count: int) -> wf.Piecewise:
    return wf.Piecewise([(k, P(1000 + k % 7)) for k in range(count)])


def study(batches: int) -> wf.Study:
    steps = {"dts": [2**-3, 2**-4], "reference_dt": 2**-8}
    return wf.convergence(SET_I, "sd", reference="matched", batches=batches, **steps, **RUN)


def sweeps(paths: int = 100, saves: int = 100) -> wf.Result:
    times = np.linspace(0, 100, saves)
    return wf.conditioned(SWEEP, 0.6, x0=0.5, t_end=100, paths=paths, save_at=times, **RUN)


# The usual size of each input, and the work as a function of that size.
CASES: dict[str, tuple[int, Callable[[int], object]]] = {
    "simulate: paths": (100_000, lambda n: wf.simulate(SET_I, paths=n, **RUN)),
    "simulate: saves": (
        10_000,
        lambda n: wf.simulate(SET_I, paths=100, save_at=np.linspace(0, 1, n), **RUN),
    ),
    "simulate: epochs": (1000, lambda n: wf.simulate(epochs(n), x0=0.5, t_end=n, **RUN)),
    "simulate: demes": (1000, lambda n: wf.simulate(ring(n), x0=0.5, t_end=10, **RUN)),
    "simulate: states": (1000, lambda n: wf.simulate(line(n), x0={0: 1}, **RUN)),
    "summarize: saves": (
        2000,
        lambda n: wf.summarize(SET_I, paths=100, save_at=np.linspace(0, 1, n), **RUN),
    ),
    "summarize: bins": (10_000, lambda n: wf.summarize(SET_I, paths=10_000, bins=n, **RUN)),
    "conditioned: paths": (1000, lambda n: sweeps(paths=n)),
    "conditioned: saves": (100, lambda n: sweeps(saves=n)),
    "convergence: batches": (100, study),
    "mean: times": (3000, lambda n: SWEEP.mean(0.5, np.linspace(0, 1000, n))),
    "mean: starts": (1000, lambda n: SWEEP.mean(np.linspace(0, 1, n), 100)),
    "spectrum: n": (1000, lambda n: SWEEP.spectrum(n, 0.5, 100)),
}


def cost(work: Callable[[int], object], size: int) -> tuple[float, float]:
    """The least processor seconds of three runs, and the peak MB of a fourth that is traced."""
    seconds = min(timeit.repeat(lambda: work(size), timer=time.process_time, number=1, repeat=3))
    tracemalloc.start()
    try:
        work(size)
        return seconds, tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def tenfold() -> None:
    rows = []
    for name, (size, work) in CASES.items():
        work(size // 10)  # so that imports are not timed
        (seconds, memory), (later, larger) = cost(work, size), cost(work, 10 * size)
        rows.append([name, f"{size:,}", seconds, memory, later / seconds, larger / memory])
    header = ["Input", "Usual size", "Seconds", "MB", "Time at 10×", "Memory at 10×"]
    table("The cost of ten times the size, on one thread", header, rows)
