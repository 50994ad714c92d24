"""The distance to the exact distribution, and the time that it takes to get close."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import expit

import wfcore as wf
from bench import baselines
from bench.timing import race, table
from wfcore.presets import SET_I, SET_II

CASES = {
    "SET I": (SET_I, SET_I.steady_state()),
    "SET II": (SET_II, SET_II.steady_state()),
    "near fixation": (wf.WrightFisher(0.43, 0.5, 0.8), 0.99),
    "rare allele": (wf.WrightFisher(0.01, 1, 2), 0.01),
    "pure drift": (wf.WrightFisher(0, 0, 1), 0.1),
}
SAMPLE = 10**6
MOST_STEPS = 2**14
Sampler = Callable[[int, int], np.ndarray]  # from paths and steps to the states at t = 1


def distance_from(model: wf.WrightFisher, x0: float, t: float = 1) -> Callable[[np.ndarray], float]:
    """The Wasserstein-1 distance of a sample from the exact distribution at t, in % of its sd."""
    sd = model.variance(x0, t) ** 0.5
    bulk = np.clip(model.mean(x0, t) + sd * np.linspace(-8, 8, 801), 0, 1 - 1e-11)
    x = np.unique([*expit(np.linspace(-25, 25, 2001)), *np.linspace(0, 1, 2001)[:-1], *bulk])
    cdf = model.cdf(x, x0, t)

    def distance(sample: np.ndarray) -> float:
        gap = np.abs(np.searchsorted(np.sort(sample), x, side="right") / len(sample) - cdf)
        return float(100 * np.diff(x) @ (gap[1:] + gap[:-1]) / 2 / sd)

    return distance


def ours(model: wf.Model, x0: float, scheme: str, threads: int | None = None) -> Sampler:
    def sample(paths: int, steps: int) -> np.ndarray:
        options = {"x0": x0, "scheme": scheme, "threads": threads, "rng": 1}
        return wf.simulate(model, paths=paths, dt=1 / steps if steps else None, **options).final

    return sample


def errors() -> None:
    runs = [("matched", 0), ("matched", 8), ("matched", 128), ("exact", 1)]
    runs += [(name, 128) for name in ("sd", "perturbed-sd", "hyb", "biss", "em")]
    columns = []
    for model, x0 in CASES.values():
        distance, column = distance_from(model, x0), []
        for scheme, steps in runs:
            try:
                column.append(float(f"{distance(ours(model, x0, scheme)(SAMPLE, steps)):.2g}"))
            except ValueError:
                column.append("refused")
        columns.append(column)
    table(
        f"Wasserstein-1 distance to the exact cdf at t = 1, in % of its sd, {SAMPLE:,} paths",
        ["Scheme", "Steps", *CASES],
        [[s, n or "default", *row] for (s, n), *row in zip(runs, *columns, strict=True)],
    )


def fewest_steps(sample: Sampler, distance: Callable[[np.ndarray], float]) -> tuple[int, float]:
    """The fewest steps that come within 1%, to a tenth, and the distance. 0 steps if none do."""

    def error(steps: int) -> float:
        try:
            return distance(sample(SAMPLE if steps <= 2048 else SAMPLE // 2, steps))
        except ValueError:  # too large a step
            return np.inf

    high = 1
    while (reached := error(high)) > 1:
        if high == MOST_STEPS:
            return 0, reached
        high *= 2 if high < 256 else 4
    low = high // (2 if high <= 256 else 4)
    while high - low > max(1, high // 10):
        middle = (low + high) // 2
        if (value := error(middle)) > 1:
            low = middle
        else:
            high, reached = middle, value
    return high, reached


def time_to_accuracy() -> None:
    """A baseline's steps are found with the kernel of the same scheme, of the same distribution."""
    rows = []
    for name in ("SET I", "SET II", "rare allele"):
        model, x0 = CASES[name]
        distance = distance_from(model, x0)
        needs = {s: fewest_steps(ours(model, x0, s), distance) for s in ("matched", "em", "sd")}
        steps = {scheme: count or MOST_STEPS for scheme, (count, _) in needs.items()}

        # NumPy is timed on blocks that fit its cache, which is where it is fastest per path.
        paths = {"matched": SAMPLE, "em": 16_384, "sd": 16_384}
        samplers = {s: partial(getattr(baselines, s), model, x0) for s in ("em", "sd")}
        samplers["matched"] = ours(model, x0, "matched", threads=1)
        rounds = 3 if max(steps.values()) > 1000 else 61
        t = race({s: partial(samplers[s], paths[s], steps[s]) for s in needs}, rounds)
        each = {s: t[s] / paths[s] * 1e9 for s in needs}
        for scheme, (count, error) in needs.items():
            who = "wfcore matched" if scheme == "matched" else f"NumPy {scheme.upper()}"
            more = "" if count else "> "
            figures = (
                f"{steps[scheme]:,}",
                f"{each[scheme]:,.0f}",
                f"{each[scheme] / each['matched']:,.0f}",
            )
            rows.append([name, who, float(f"{error:.2g}"), *(more + text for text in figures)])
    table(
        "Time to a Wasserstein-1 distance of 1% of the sd, one thread. '>' never got there.",
        ["Case", "Simulator", "Distance, %", "Steps", "ns per path", "Times wfcore's"],
        rows,
    )
