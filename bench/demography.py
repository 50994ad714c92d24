"""Several populations: against a binomial loop, through a catalogue, and in long chains."""

import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import wfcore as wf
from bench.timing import race, table

OUT_OF_AFRICA = Path(__file__).parents[1] / "examples" / "out_of_africa.yaml"


def binomial_loop(
    graph: Any, start: int, x0: Mapping[str, float], selection: Mapping[str, float]
) -> Callable[[int], np.ndarray]:
    """A function from a number of paths to their (paths, demes) frequencies at the present.

    It reads the graph itself, whose times must be whole generations, and does so ahead of time.
    """
    graph = graph.in_generations()
    number = {deme.name: k for k, deme in enumerate(graph.demes)}
    advantage = np.array([[selection.get(name, 0) / 2] for name in number])
    unit, generations = np.eye(len(number)), []
    before = [k for k, deme in enumerate(graph.demes) if deme.start_time > start >= deme.end_time]
    first = np.array([[x0.get(graph.demes[k].name, 0.0)] for k in before])
    for ago in range(start, 0, -1):
        parents, moves = unit.copy(), unit.copy()
        for deme in graph.demes:
            if deme.start_time == ago:
                ancestors = [number[name] for name in deme.ancestors]
                parents[number[deme.name]] = deme.proportions @ unit[ancestors]
        for pulse in graph.pulses:
            if pulse.time == ago:
                dest, sources = number[pulse.dest], [number[name] for name in pulse.sources]
                parents[dest] += pulse.proportions @ (parents[sources] - parents[dest])
        for flow in graph.migrations:
            if flow.start_time >= ago > flow.end_time:
                dest = number[flow.dest]
                moves[dest] += flow.rate * (unit[number[flow.source]] - unit[dest])
        now = [k for k, deme in enumerate(graph.demes) if deme.start_time >= ago > deme.end_time]
        copies = np.array([[round(2 * graph.demes[k].size_at(ago - 0.5))] for k in now])
        changed = before != now or (parents != unit).any()
        mixing = parents[np.ix_(now, before)] if changed else None
        generations.append((mixing, advantage[now], moves[np.ix_(now, now)], copies))
        before = now

    def run(paths: int) -> np.ndarray:
        rng, x = np.random.default_rng(0), np.repeat(first, paths, axis=1)
        for mixing, s, moves, copies in generations:
            if mixing is not None:
                x = mixing @ x
            if s.any():
                x = x + s * x * (1 - x) / (1 + 2 * s * x)
            if len(x) > 1:
                x = moves @ x
            x = rng.binomial(copies, np.minimum(x, 1)) / copies
        final = np.full((paths, len(number)), np.nan)
        final[:, before] = x.T
        return final

    return run


def stepping_stones(count: int, rate: float) -> wf.Metapopulation:
    deme = wf.WrightFisher.from_population(1000, selection=0.002)
    pairs = [pair for i, j in pairwise(range(count)) for pair in ((i, j), (j, i))]
    return wf.Metapopulation(dict.fromkeys(range(count), deme), dict.fromkeys(pairs, rate))


def out_of_africa() -> None:
    import demes

    graph, paths, rows = demes.load(OUT_OF_AFRICA), 4096, []
    for selection in ({}, {"CEU": 0.005}, dict.fromkeys((d.name for d in graph.demes), 0.0005)):

        def run(scheme: str, selection: dict[str, float] = selection) -> wf.Result:
            model = wf.Metapopulation.from_demes(graph, selection=selection)
            return wf.simulate(model, x0=0.2, paths=paths, scheme=scheme, threads=1, rng=0)

        loop = binomial_loop(graph, 8800, {"ancestral": 0.2}, selection)
        runners = {name: partial(run, name) for name in ("matched", "chain")}
        t = race(runners | {"loop": partial(loop, paths)}, rounds=3)
        where = "Everywhere" if len(selection) > 1 else next(iter(selection), "None")
        ratios = (t["loop"] / t[name] for name in runners)
        rows.append([where, run("matched").info["steps"], t["loop"], *ratios])
    table(
        "Out of Africa over 8,800 generations, 4,096 paths, one thread, model building included",
        ["Selection", "Steps", "NumPy loop, s", "Default, times as fast", "Chain, times as fast"],
        rows,
    )


def many_demes() -> None:
    def run(count: int, rate: float) -> wf.Result:
        model = stepping_stones(count, rate)
        return wf.simulate(model, x0=0.2, t_end=1000, paths=1024, threads=1, rng=0)

    def peak(count: int, rate: float) -> float:
        tracemalloc.start()
        run(count, rate)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most / 1e6

    rows = []
    for rate in (0.001, 0.01, 0.1):
        t = race({count: partial(run, count, rate) for count in (100, 1000)}, rounds=3)
        memory = {count: peak(count, rate) for count in t}
        rows.append([rate, t[1000], t[1000] / t[100], memory[1000], memory[1000] / memory[100]])
    table(
        "A chain of 1,000 demes over 1,000 generations, 1,024 paths, one thread",
        ["Migration", "Seconds", "Times 100 demes'", "Peak MB", "Times 100 demes'"],
        rows,
    )


def deme_errors(paths: int = 400_000) -> None:
    import demes

    def islands(rate: float) -> Any:
        builder = demes.Builder()
        for name, size in zip("ABC", (2000, 500, 1000), strict=True):
            builder.add_deme(name, epochs=[{"start_size": size}])
        builder.add_migration(demes=["A", "B"], rate=rate)
        builder.add_migration(source="B", dest="C", rate=rate)
        return builder.resolve()

    def worst(x: np.ndarray, reference: np.ndarray) -> Iterator[str]:
        """The largest gap in a deme's mean and in its sd, each with its standard error."""
        sd, error = reference.std(0), np.hypot(len(x) ** -0.5, len(reference) ** -0.5)
        of_sd = np.sqrt(stats.kurtosis(reference) + 2) / 2
        for measure, factor in ((np.mean, np.ones_like(sd)), (np.std, of_sd)):
            gaps = abs(measure(x, 0) - measure(reference, 0)) / sd
            k = np.nanargmax(gaps)
            yield f"{100 * gaps[k]:.2f} ± {100 * error * factor[k]:.2f}"

    africa, everywhere, rows = demes.load(OUT_OF_AFRICA), dict.fromkeys("ABC", 1), []
    cases = {
        "Out of Africa, favoured in CEU": (africa, 1000, {"OOA": 0.05, "YRI": 0}, {"CEU": 1}),
        "Two of three demes empty, m = 0.0001": (islands(1e-4), 500, {"A": 0.1}, everywhere),
        "The same, m = 0.002": (islands(2e-3), 500, {"A": 0.1}, everywhere),
        "Opposed selection, m = 0.01": (islands(1e-2), 300, {"A": 0.3}, {"A": 1, "B": -1}),
    }
    for (name, (graph, start, x0, signs)), s in product(cases.items(), (0.004, 0.01)):
        selection = {deme: s * sign for deme, sign in signs.items()}
        loop = binomial_loop(graph, start, x0, selection)(paths)
        model = wf.Metapopulation.from_demes(graph, start=start, selection=selection)
        run = wf.simulate(model, x0=x0, paths=4 * paths, rng=0)
        fine = wf.simulate(model, x0=x0, paths=2 * paths, dt=2, rng=1).final
        rows.append([name, s, run.info["steps"], *worst(run.final, loop), *worst(run.final, fine)])
    table(
        f"The default step against {paths:,} binomial paths, and against a step of 2 generations: "
        "the worst deme, in % of its sd",
        ["Case", "s", "Steps", "Mean", "sd", "Mean, to dt = 2", "sd, to dt = 2"],
        rows,
    )


def uncoalesced(demography: Any, names: list[str], ago: float, steps: int = 250) -> np.ndarray:
    """msprime's probability that a lineage from each of two demes are still apart so long ago.

    Under growth its error is proportional to its step, so two steps are extrapolated to none.
    """
    debugger, apart = demography.debug(), np.empty((len(names), len(names)))
    for i, j in zip(*np.triu_indices(len(names)), strict=True):
        lineages = {names[i]: 2} if i == j else {names[i]: 1, names[j]: 1}
        coarse, fine = (
            debugger.coalescence_rate_trajectory(
                np.linspace(0, ago, count + 1), lineages, double_step_validation=False
            )[1][-1]
            for count in (steps, 2 * steps)
        )
        apart[i, j] = apart[j, i] = 2 * fine - coarse
    return apart


def catalogue() -> None:
    if not find_spec("stdpopsim"):
        print("\nLeft out, as stdpopsim is not installed: catalogue")
        return
    import stdpopsim

    rows = []
    for entry in stdpopsim.all_demographic_models():
        graph, began = entry.model.to_demes(), time.perf_counter()
        model = wf.Metapopulation.from_demes(graph)
        run = wf.simulate(model, x0=0.3, paths=10_000, threads=1, rng=0)
        seconds = time.perf_counter() - began
        squares = (run.final - 0.3) ** 2
        gap = squares.mean(axis=0) - model.covariance(0.3, model.duration).diagonal()
        worst = np.nanmax(abs(gap) / squares.std(axis=0)) * len(squares) ** 0.5
        rows.append([entry.id, len(model.states), run.info["steps"], seconds, f"{worst:.1f}"])
    table(
        f"The {len(rows)} models of stdpopsim {stdpopsim.__version__}, 10,000 paths, one thread",
        ["Model", "Demes", "Steps", "Seconds", "Worst variance, in standard errors"],
        rows,
    )
