"""The errors of distributions on the grid, and the speed of conditioned paths and likelihoods."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

import wfcore as wf
from bench.timing import K, race, table

P = wf.WrightFisher.from_population
DATA = Path(__file__).parents[1] / "tests" / "data"
PATHS = 100_000
SIZE, GAP, TIMES, SAMPLE = 10_000, 25, 9, 40
SELECTION = np.linspace(-0.1, 0.1, 51)


def race_on_one_thread(runners: Mapping[K, Callable[[], object]], rounds: int) -> dict[K, float]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return race(runners, rounds)


def collocated_mean(model: wf.WrightFisher, t: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts, and E x(t) from each: the backward equation on Chebyshev points."""
    k = np.arange(count + 1)
    x = np.sin(np.pi * k / count / 2) ** 2
    weights = (-1.0) ** k * np.where(k % count, 1, 0.5)
    slope = weights / weights[:, None] / (x[:, None] - x + np.eye(count + 1))
    slope -= np.diag(slope.sum(axis=1))
    noise = model.diffusion(x)[:, None] ** 2 / 2
    return x, linalg.expm(t * (model.drift(x)[:, None] * slope + noise * slope @ slope)) @ x


def distribution_errors() -> None:
    rows: list[list[object]] = []
    gaps = []
    for case in json.loads((DATA / "exact_laws.json").read_text()).values():
        model = wf.WrightFisher(*case["k"], selection=1e-13)  # which only changes the method
        at = case["x0"], case["t"]
        gaps += [*(model.cdf(case["x"], *at) - case["cdf"])]
        gaps += [model.moment(n, *at) - value for n, value in enumerate(case["moments"], 1)]
    rows.append(["Neutral cdf and moments, against their series", np.abs(gaps).max()])

    for strength, count in ((10, 64), (100, 128), (1000, 300), (10_000, 800)):
        gaps = []
        for sign, dominance in ((1, 0.5), (1, 0), (-1, 0.2), (1, 2)):
            selection = sign * strength / 1e6
            model = P(1e6, selection=selection, dominance=dominance, mutation=(1e-8, 1e-8))
            x, expected = collocated_mean(model, 1e7 / strength, count)
            gaps.append(model.mean(x, 1e7 / strength) - expected)
        name = f"Mean at size · selection = ±{strength:,}, against collocation"
        rows.append([name, np.abs(gaps).max()])

    for dominance in (0.5, 0):
        model = P(10_000, selection=0.05, dominance=dominance)
        run = wf.conditioned(model, "fixation", x0=5e-5, paths=500_000, save_at="end", rng=1)
        time = model.hitting_time(5e-5, given="fixation")
        error = f"{run.hit_time.mean() / time - 1:+.2%} ± {stats.sem(run.hit_time) / time:.2%}"
        rows.append([f"Paths' time to fix at dominance {dominance}, against {time:.1f}", error])

    near, far = [], []
    for case in json.loads((DATA / "loglikelihoods.json").read_text()).values():
        data = wf.Samples(case["times"], case["counts"], case["sizes"])
        sizes = case["size"] if isinstance(case["size"], list) else [[0, case["size"]]]
        best = max(value for *_, value in case["values"])
        for selection, heterozygote, value in case["values"]:
            population = partial(P, selection=selection, heterozygote=heterozygote)
            mutation = case.get("mutation", (0, 0))
            history = wf.Piecewise((t, population(size, mutation=mutation)) for t, size in sizes)
            error = abs(wf.loglikelihood(history, data, x0=case.get("x0", "uniform")) - value)
            near += [error] * (best - value <= 20)
            far += [error / (best - value)] if best - value > 20 else []
    rows.append(["Log-likelihood within 20 of the best, against a birth-death chain", max(near)])
    rows.append(["Further out, as a fraction of the distance from the best", max(far)])
    table("The largest errors of distributions on the grid", ["Quantity", "Error"], rows)


def conditioned() -> None:
    neutral, sweep = P(1000), P(10_000, selection=0.05)
    harmful = P(10_000, selection=-1e-3, dominance=0.4)
    sizes = [(0, 10_000), (200, 500), (300, 10_000)]
    history = wf.Piecewise((t, P(n, selection=0.05, dominance=0.2)) for t, n in sizes)
    cases = [
        ("neutral, to 0.3", neutral, 0.3, 0.1, 200),
        ("neutral, above 0.3", neutral, (0.3, 1), 0.1, 200),
        ("neutral, above 0.99", neutral, (0.99, 1), 0.1, 200),
        ("bottleneck, above 0.5", history, (0.5, 1), 0.01, 400),
        ("sweep from one copy", sweep, "fixation", 5e-5, 800),
        ("harmful, from one copy", harmful, "fixation", 5e-5, 20_000),
    ]
    rows = []
    for name, model, given, x0, t_end in cases:
        if given == "fixation":
            probability = f"{model.fixation_probability(x0):.1g}"
        else:
            probability = (
                f"{1 - model.cdf(given[0], x0, t_end):.1g}" if np.ndim(given) else "a point"
            )
        for saves in (10, 100):
            times = np.linspace(0, t_end, saves + 1)[1:]
            options = {"x0": x0, "t_end": t_end, "save_at": times, "rng": 1, "threads": 1}
            seconds = race_on_one_thread(
                {
                    "set-up": partial(wf.conditioned, model, given, paths=1, **options),
                    "all": partial(wf.conditioned, model, given, paths=PATHS, **options),
                    "plain": partial(wf.simulate, model, paths=PATHS, **options),
                },
                rounds=3,
            )
            drawing = seconds["all"] - seconds["set-up"]
            ratio = drawing / seconds["plain"]
            rows.append([name, probability, saves, seconds["set-up"], PATHS / drawing, ratio])
    table(
        f"{PATHS:,} conditioned paths on one thread",
        ["Condition", "Probability", "Saves", "Set-up, s", "Paths a second", "Cost over simulate"],
        rows,
    )


def dense_step(selection: float, states: int = 1001) -> np.ndarray:
    """From one sample to the next: a power of a generation's Gaussian step, binned."""
    x = np.linspace(0, 1, states)
    mean, sd = x + selection / 2 * x * (1 - x), np.sqrt(x * (1 - x) / (2 * SIZE)) + 1e-12
    below = special.ndtr(((x[1:] + x[:-1]) / 2 - mean[:, None]) / sd[:, None])
    step = np.diff(below, axis=1, prepend=0, append=1)
    step[step < 1e-12] = 0  # or else subnormal numbers would slow the products
    return np.linalg.matrix_power(step, GAP)


def dense_pass(step: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The log-likelihood of each row of counts, from a uniform start."""
    x = np.linspace(0, 1, len(step))
    emission = stats.binom.pmf(np.arange(SAMPLE + 1)[:, None], SAMPLE, x)
    emission[emission < 1e-100] = 0
    masses = emission[counts[:, 0]] * np.where((x == 0) | (x == 1), 0.5, 1) / (len(x) - 1)
    for column in counts.T[1:]:
        masses = (masses @ step) * emission[column]
    return np.log(masses.sum(axis=1))


def genome(loci: int) -> wf.Samples:
    """Loci that start anywhere, and differ in selection."""
    rng = np.random.default_rng(1)
    model, times = P(SIZE, selection=rng.normal(0, 0.01, loci)), GAP * np.arange(TIMES)
    run = wf.simulate(model, x0=rng.uniform(0.05, 0.95, loci), save_at=times, rng=rng)
    return wf.Samples(times, run.sample(SAMPLE, rng), SAMPLE)


def likelihood() -> None:
    data, model = genome(1_000_000), P(SIZE, selection=SELECTION)
    step, few = dense_step(0.02), data[:1000]
    # The dense model does the same work for every value and locus, so a part of it is timed.
    seconds = race_on_one_thread(
        {
            "step": partial(dense_step, 0.02),
            "pass": partial(dense_pass, step, few.counts),
            1000: partial(wf.loglikelihood, model, few),
            100_000: partial(wf.loglikelihood, model, data[:100_000]),
        },
        rounds=2,
    )
    rows = []
    for loci in (1000, 100_000):
        dense = len(SELECTION) * (seconds["step"] + seconds["pass"] * loci / 1000)
        rows.append([f"{loci:,}", seconds[loci], dense, dense / seconds[loci]])
    table(
        f"The likelihood at {len(SELECTION)} values of selection: {TIMES} samples of {SAMPLE}, "
        f"{GAP} generations apart, size {SIZE:,}. The dense model has 1,001 states, and its time "
        "is scaled from one value and 1,000 loci",
        ["Loci", "wfcore, s", "Dense NumPy, s", "Ratio"],
        rows,
    )

    model = P(SIZE, selection=SELECTION[::10])
    runners = {loci: partial(wf.loglikelihood, model, data[:loci]) for loci in (10**5, 10**6)}
    seconds = race_on_one_thread(runners, rounds=1)
    rows = [[f"{loci:,}", value, value / seconds[10**5]] for loci, value in seconds.items()]
    table(f"The same at {model.paths} values", ["Loci", "wfcore, s", "Over 100,000"], rows)
