"""The calls that `python -m bench against` times, and the process that times them.

They use public names only, and nothing else of `bench`, so this one file runs on any checkout from
version 0.2 on. As a script, it reads a workload's name and a number of calls from each line of its
input, and answers with the processor time of one call.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wfcore as wf

Call = Callable[[], object]

P = wf.WrightFisher.from_population
SET_I, SET_II, SET_III = wf.presets.SET_I, wf.presets.SET_II, wf.presets.SET_III
OUT_OF_AFRICA = Path(__file__).parents[1] / "examples" / "out_of_africa.yaml"
BOUNDS = {"s": (-0.1, 0.1)}

# Some results are cached by their parameters. `fresh` changes those at each call, by too little to
# change the work, and in the same way in both checkouts.
CALLS = itertools.count(1)


def fresh(value: float) -> float:
    return value * (1 + 1e-9 * next(CALLS))


def simulation(model: wf.Model, paths: int, **options: Any) -> Call:
    return partial(wf.simulate, model, paths=paths, rng=1, threads=1, progress=False, **options)


def scheme(model: wf.Model, name: str, paths: int = 16_384, **options: Any) -> Call:
    return simulation(model, paths, scheme=name, dt=1 / 1024, **options)


def line_of_states(count: int) -> wf.MultiState:
    return wf.MultiState([wf.Edge(f"s{i}", f"s{i + 1}", 1, 1, 0.1) for i in range(count - 1)])


def line_of_demes(count: int) -> wf.Metapopulation:
    pairs = list(itertools.pairwise(f"d{i}" for i in range(count)))
    migration = {key: 0.01 for pair in pairs for key in (pair, pair[::-1])}
    return wf.Metapopulation({f"d{i}": P(1000) for i in range(count)}, migration)


def out_of_africa(paths: int, scheme: str, **population: Any) -> Call:
    import demes

    graph = demes.load(OUT_OF_AFRICA)
    build = partial(wf.Metapopulation.from_demes, graph, **population)
    return lambda: simulation(build(), paths, x0=0.2, scheme=scheme)()


def herg_sweeps(paths: int, scheme: str) -> Call:
    model = wf.presets.herg(10_000).clamp(wf.Protocol([0, 500], [40, -50], holding=-80))
    return simulation(model, paths, scheme=scheme, save_at=np.arange(1001.0))


def conditioned(selection: float, given: Any, **options: Any) -> Call:
    options |= {"paths": 20_000, "rng": 1, "threads": 1, "progress": False}
    return lambda: wf.conditioned(P(fresh(10_000), selection=selection), given, **options)


def samples(loci: int, times: Any, size: int) -> wf.Samples:
    """Counts from a NumPy loop, so that both checkouts get the same data."""
    rng = np.random.default_rng(1)
    x, counts = rng.uniform(0.05, 0.95, loci), []
    for gap in np.diff(times, prepend=0):
        x = np.clip(x + np.sqrt(x * (1 - x) * gap / 20_000) * rng.standard_normal(loci), 0, 1)
        counts.append(rng.binomial(size, x))
    return wf.Samples(times, np.transpose(counts), size)


def evenly_spaced(loci: int) -> wf.Samples:
    return samples(loci, np.arange(9) * 25.0, 40)


def single_genomes(loci: int) -> wf.Samples:
    return samples(loci, np.sort(np.random.default_rng(2).uniform(0, 160, 200)), 1)


def likelihood(data: wf.Samples, values: int) -> Call:
    selection = np.linspace(-0.1, 0.1, values)
    return lambda: wf.loglikelihood(P(fresh(10_000), selection=selection), data)


def fitting(data: wf.Samples) -> Call:
    def call() -> object:
        size, options = fresh(10_000), {"null": {"s": 0}, "threads": 1, "progress": False}
        return wf.fit(lambda s: P(size, selection=s), data, BOUNDS, **options)

    return call


def selected() -> wf.WrightFisher:
    return P(fresh(10_000), selection=0.02, dominance=0.2, mutation=(1e-6, 1e-6))


def ten_steps(model: wf.Model) -> object:
    return wf.simulate(model, dt=0.1, rng=next(CALLS))


# Each value does the set-up that is not timed, and returns the call that is.
WORKLOADS: dict[str, Callable[[], Call]] = {
    **{
        f"scheme {name}, SET I": partial(scheme, SET_I, name)
        for name in ("sd", "em", "hyb", "biss", "matched")
    },
    **{
        f"scheme {name}, SET II": partial(scheme, SET_II, name)
        for name in ("perturbed-sd", "matched")
    },
    "scheme sd, float32 normals": partial(scheme, SET_I, "sd", normals="float32"),
    "scheme sd, every step saved": partial(scheme, SET_I, "sd", 4096, save_at="steps"),
    "scheme exact": partial(simulation, SET_I, 1_000_000, scheme="exact"),
    **{
        f"graph {name}, SET III": partial(scheme, SET_III, name, 4096)
        for name in ("sd", "em", "biss", "matched")
    },
    "graph of 20 edges": lambda: simulation(line_of_states(21), 4096, dt=1 / 64),
    "summarize": lambda: partial(wf.summarize, SET_I, paths=300_000, rng=1, threads=1),
    "population, diffusion": lambda: simulation(
        P(1e4, selection=0.005), 200_000, x0=0.1, t_end=1e3
    ),
    "population, chain": lambda: simulation(
        P(10_000, selection=0.005), 4096, x0=0.1, t_end=1000, scheme="chain"
    ),
    "population, selection per path": lambda: simulation(
        P(10_000, selection=np.linspace(-0.01, 0.01, 100_000)), 100_000, x0=0.1, t_end=1000
    ),
    "population, to fixation": lambda: simulation(
        P(1000, selection=0.01), 10_000, x0=0.05, stop_at=(0, 1), t_end=np.inf
    ),
    "demes, out of Africa": partial(out_of_africa, 4096, "matched", selection={"CEU": 0.01}),
    "demes, out of Africa, chain": partial(out_of_africa, 512, "chain"),
    "demes, line of 100": lambda: simulation(line_of_demes(100), 256, x0=0.2, t_end=1000),
    "channel, chain": partial(herg_sweeps, 1024, "chain"),
    "channel, diffusion": partial(herg_sweeps, 1024, "matched"),
    "channel, one sweep": partial(herg_sweeps, 1, "chain"),
    "channel, one sweep of a new model": lambda: lambda: herg_sweeps(1, "chain")(),
    "membrane, 128 cells": lambda: simulation(wf.presets.hh_membrane(10), 128, t_end=100),
    "membrane, one cell": lambda: simulation(wf.presets.hh_membrane(10), 1, t_end=1000),
    "ten steps": lambda: partial(ten_steps, SET_I),
    "ten steps of a new model": lambda: lambda: ten_steps(wf.WrightFisher(fresh(1), 3, 0.25)),
    "one long path": partial(simulation, SET_I, 1, dt=1e-6),
    "distribution, neutral cdf": lambda: (
        lambda: wf.WrightFisher(0.43, fresh(0.5), 0.8).cdf(np.linspace(0, 1, 101), 0.3, 1)
    ),
    "distribution, cdf under selection": lambda: (
        lambda: selected().cdf(np.linspace(0, 1, 101), 0.1, 500)
    ),
    "distribution, spectrum": lambda: lambda: selected().spectrum(40, 0.1, 500),
    "distribution, hitting time": lambda: lambda: selected().hitting_time(0.1, given="fixation"),
    "conditioned on an end": partial(conditioned, 0, (0.3, 1), x0=0.1, t_end=2000),
    "conditioned on fixation": partial(conditioned, 0.05, "fixation", x0=5e-5),
    "conditioned on samples": lambda: conditioned(0.02, evenly_spaced(1)[0]),
    "loglikelihood, evenly spaced": lambda: likelihood(evenly_spaced(1000), 21),
    "loglikelihood, single genomes": lambda: likelihood(single_genomes(100), 5),
    "fit, evenly spaced, one locus": lambda: fitting(evenly_spaced(1)),
    "fit, evenly spaced, 10,000 loci": lambda: fitting(evenly_spaced(10_000)),
    "fit, single genomes": lambda: fitting(single_genomes(100)),
}


def serve() -> None:
    warnings.simplefilter("ignore", wf.BiasWarning)
    print(Path(wf.__file__).parents[1], flush=True)
    calls: dict[str, Call] = {}
    for line in sys.stdin:
        name, count = line.rsplit(maxsplit=1)
        if name not in calls:
            calls = {name: WORKLOADS[name]()}
        began = time.process_time()
        for _ in range(int(count)):
            calls[name]()
        print((time.process_time() - began) / int(count), flush=True)


if __name__ == "__main__":
    serve()
