"""Nanoseconds per path and step: each scheme, instruction set and thread count."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations

import numpy as np

import wfcore as wf
from bench import baselines
from bench.plot import draw_speeds
from bench.timing import PATHS, STEPS, instruction_set, race, table
from wfcore import _kernels
from wfcore.engine.parallel import processors
from wfcore.engine.plan import RunSettings, make_plan
from wfcore.engine.twin import Chunk
from wfcore.presets import SET_I, SET_II, SET_III
from wfcore.schemes.exact import _guided
from wfcore.theory.diffusion.lineages import lineage_law

PER_STEP = 1e9 / (PATHS * STEPS)


def compiled(
    model: wf.Model,
    scheme: str,
    isa: str = _kernels.isa,
    threads: int = 1,
    normals: type = np.float64,
) -> np.ndarray:
    with instruction_set(isa):
        return wf.simulate(
            model, scheme=scheme, paths=PATHS, dt=1 / STEPS, threads=threads, normals=normals, rng=0
        ).final


def schemes() -> None:
    cases = [("SET I", SET_I, name) for name in ("sd", "em", "hyb", "biss", "matched")]
    cases += [("SET II", SET_II, name) for name in ("sd", "perturbed-sd", "matched")]
    cases += [("SET III", SET_III, name) for name in ("sd", "em", "biss", "matched")]
    counts = sorted({2, processors()})
    rows, speeds = [], {}
    for label, model, scheme in cases:
        if model is SET_III:
            plain = partial(getattr(baselines, f"{scheme}3"), PATHS, STEPS)
        else:
            step = getattr(baselines, scheme.removeprefix("perturbed-"))
            plain = partial(step, model, model.steady_state(), PATHS, STEPS)
        runners = {"NumPy": plain}
        runners |= {isa: partial(compiled, model, scheme, isa) for isa in _kernels.available}
        runners |= {n: partial(compiled, model, scheme, threads=n) for n in counts}
        t = race(runners, rounds=5 if model is SET_III else 9)

        def cell(key: object, base: object, t: dict = t) -> str:
            return f"{t[key] * PER_STEP:.1f} ({t[base] / t[key]:.1f}×)"

        by_isa = [cell(isa, "NumPy") for isa in _kernels.available]
        by_threads = [cell(n, _kernels.isa) for n in counts]
        rows.append([label, scheme, t["NumPy"] * PER_STEP, *by_isa, *by_threads])
        speeds[f"{label}\n{scheme}"] = {isa: t["NumPy"] / t[isa] for isa in _kernels.available}
    table(
        f"ns per path and step, {PATHS:,} paths × {STEPS:,} steps, random numbers included. "
        f"Ratios are to NumPy, and for threads to one thread with {_kernels.isa}.",
        ["Model", "Scheme", "NumPy", *_kernels.available, *(f"{n} threads" for n in counts)],
        rows,
    )
    draw_speeds(speeds)


def threads() -> None:
    """Separate processes share nothing, so they show what the machine allows."""
    run = partial(compiled, SET_I, "sd")
    with ProcessPoolExecutor(2) as pool:
        runners = {
            "One thread": run,
            "Two threads": partial(run, threads=2),
            "Two processes, a whole run each": lambda: list(pool.map(run, [_kernels.isa] * 2)),
        }
        t = race(runners, rounds=61)
    rows = [[name, n * t["One thread"] / t[name]] for name, n in zip(t, (1, 1, 2), strict=True)]
    table("SD on SET I", ["Workers", "Throughput"], rows)


def matched() -> None:
    models = {"SET I": SET_I, "SET II": SET_II}
    t = race(
        {(k, s): partial(compiled, m, s) for k, m in models.items() for s in ("sd", "matched")}, 9
    )
    rows = [[name, t[name, "matched"] / t[name, "sd"]] for name in models]
    table("The cost of a matched step", ["Model", "SD steps"], rows)


def edges() -> None:
    def graph(states: int, count: int) -> wf.MultiState:
        pairs = sorted(combinations(range(states), 2), key=lambda pair: pair[1] - pair[0])
        return wf.MultiState([wf.Edge(i, j, 1, 1, 0.1) for i, j in pairs[:count]])

    graphs = {20: graph(10, 20), 200: graph(100, 200)}
    run = partial(wf.simulate, paths=2048, dt=1 / 64, threads=1, rng=0)
    t = race({count: partial(run, model) for count, model in graphs.items()})
    each = {count: t[count] * 1e9 / (2048 * 64 * count) for count in graphs}
    rows = [[count, each[count], each[count] / each[20]] for count in graphs]
    table("The default scheme on a graph", ["Edges", "ns per edge and step", "Ratio"], rows)


def exact() -> None:
    cases = {
        "SET I": (SET_I, 1 / 3, 1.0),
        "SET II": (SET_II, SET_II.steady_state(), 1.0),
        "rare allele": (wf.WrightFisher(0.01, 1, 2), 0.01, 1.0),
        "k = (0.5, 0.875, 1), t = 0.5": (wf.WrightFisher(0.5, 0.875, 1), 0.5, 0.5),
        "the same, t = 1e-5": (wf.WrightFisher(0.5, 0.875, 1), 0.5, 1e-5),
    }
    rows = []
    for name, (model, x0, t_end) in cases.items():
        run = partial(wf.simulate, model, x0=x0, t_end=t_end, scheme="exact", threads=1, rng=0)

        def set_up(run: partial = run) -> None:
            lineage_law.cache_clear()
            _guided.cache_clear()
            run(paths=1)

        # The shapes of a typical draw of the mixture, which leaves NumPy only the last stage.
        theta = 2 * np.array([model.k1, model.k2 - model.k1]) / model.k3**2
        counts, cumulative = lineage_law(theta.sum(), model.k3**2 * t_end)
        carriers = round(x0 * (lineages := counts[np.searchsorted(cumulative, 0.5)]))
        a, b = theta + np.array([carriers, lineages - carriers])
        beta = partial(np.random.default_rng(0).beta, a, b, 10**6)

        t = race({"set-up": set_up, "draws": partial(run, paths=10**6), "beta": beta}, 9)
        rows.append([name, t["set-up"], t["draws"] * 1e3, t["beta"] * 1e3, t["beta"] / t["draws"]])
    header = ["Case", "Set-up, s", "ns a draw", "Generator.beta alone", "Times as fast"]
    table("Exact, one thread", header, rows)


def floor() -> None:
    paths, buffer = np.arange(256), np.empty((16, 256))
    # Increments that stay in the cache, given straight to the kernel: checking them takes longer.
    dW = np.broadcast_to(np.full((PATHS, 1, 1), 1e-4), (PATHS, STEPS, 1))
    plan = make_plan(RunSettings(SET_I, wf.SD(), 1.0, 1 / STEPS))

    def generator() -> None:
        for k in range(PATHS * STEPS // buffer.size):
            _kernels.loop.normals(0, paths, 16 * k, buffer)

    def step() -> None:
        x, clamped = np.full((PATHS, 1), 1 / 3), np.zeros(PATHS, np.int64)
        walker = _kernels.loop.Walker(0, np.arange(PATHS), x, clamped, SET_I.columns())
        walker.advance(plan.program(0), Chunk(0, STEPS, dW=dW))

    t = race(
        {
            "Generator alone": generator,
            "SD step alone": step,
            "Both": partial(compiled, SET_I, "sd"),
        }
    )
    rows = [[name, seconds * PER_STEP] for name, seconds in t.items()]
    table(f"The floor, with {_kernels.isa}", ["Part", "ns per path and step"], rows)
