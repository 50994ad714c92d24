"""What the default step costs under selection, and how close it comes to the exact distribution."""

from functools import partial

import numpy as np

import wfcore as wf
from bench.accuracy import distance_from
from bench.timing import race, table

P = wf.WrightFisher.from_population
MODELS, SAMPLE = 200, 500_000


def step_cost() -> None:
    recessive = P(10**6, selection=-0.1, dominance=0, mutation=(1e-8, 0))
    run = wf.simulate(recessive, x0=0, t_end=1e5, paths=100_000, rng=1)
    error = run.final.std() / len(run.final) ** 0.5
    table(
        "A rare recessive over 10⁵ generations",
        ["Steps", "Mean", "Its standard error", "Exact mean"],
        [[run.info["steps"], float(run.final.mean()), float(error), recessive.mean(0, 1e5)]],
    )

    rows = []
    for paths in (1000, 10_000, 100_000):
        weak = -np.random.default_rng(0).uniform(0, 2e-3, paths)
        mixed = np.where(np.arange(paths) == paths // 2, -0.5, weak)
        options = {"x0": 0.1, "t_end": 2000, "threads": 1, "rng": 1}
        runs = [partial(wf.simulate, P(10**4, selection=s), **options) for s in (weak, mixed)]
        t = race(dict(enumerate(runs)), 21)
        steps = [run().info["steps"] for run in runs]
        rows.append([f"{paths:,}", *steps, t[0] * 1e3, t[1] * 1e3, t[1] / t[0]])
    table(
        "One strongly selected path among weakly selected ones, one thread",
        ["Paths", "Steps without it", "Its steps", "ms without it", "ms with it", "Ratio"],
        rows,
    )


def random_case(rng: np.random.Generator) -> tuple[wf.WrightFisher, float, float]:
    size = 10 ** rng.uniform(2, 7)
    selection = rng.choice([-1, 1]) * min(10 ** rng.uniform(0, 4) / size, 0.1)
    dominance = rng.choice([0, 0.5, 1, rng.uniform(-1, 2)])
    mutation = tuple(10 ** rng.uniform(-2, 3, 2) * (rng.random(2) < 0.7) / (4 * size))
    x0 = rng.choice([10 ** rng.uniform(-4, -1), rng.uniform(0.05, 0.95)])
    t = min(10 ** rng.uniform(-0.5, 2) / max(abs(selection), sum(mutation)), 4 * size)
    return P(size, selection=selection, dominance=dominance, mutation=mutation), x0, t


def default_step() -> None:
    """A distribution that has all but collapsed onto a boundary has no sd, and is left out."""
    rng, distances = np.random.default_rng(1), []
    while len(distances) < MODELS:
        model, x0, t = random_case(rng)
        if model.variance(x0, t) > 1e-16:
            x = wf.simulate(model, x0=x0, t_end=t, paths=SAMPLE, rng=rng, normals="float32").final
            distances.append(distance_from(model, x0, t)(x))
    table(
        f"Wasserstein-1 distance to cdf in % of the sd, {MODELS} models of {SAMPLE:,} paths",
        ["Median", "90th percentile", "Largest"],
        [np.quantile(distances, [0.5, 0.9, 1]).tolist()],
    )
