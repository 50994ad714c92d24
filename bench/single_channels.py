"""Single channels: the compiled kernel against Gillespie's method as a Python loop."""

import random
from bisect import bisect
from collections.abc import Callable
from functools import partial
from math import log

import numpy as np

import wfcore as wf
from bench.timing import race, table
from wfcore._checks import Floats
from wfcore.theory.markov.chains import generator

Path = tuple[list[float], list[int]]

AGONIST = 1e-5  # molar
RECEPTOR = wf.Channel(
    [
        ("R", "AR", 1e8 * AGONIST, 2000),
        ("AR", "A2R", 5e8 * AGONIST, 4000),
        ("AR", "AR*", 15, 3000),
        ("A2R", "A2R*", 15000, 500),
        ("AR*", "A2R*", 5e8 * AGONIST, 2 / 3),
    ],
    count=1,
    conducting=["AR*", "A2R*"],
)
RATES = generator(RECEPTOR.edge_ends, *RECEPTOR.rates_at(np.zeros(1)))[0].clip(0)


def numpy_loop(rates: Floats, t_end: float) -> Path:
    """The loop with NumPy's generator, and cumulative rates that are computed once."""
    rng, cumulative = np.random.default_rng(0), rates.cumsum(axis=1)
    t, state, times, states = 0.0, 0, [0.0], [0]
    while (t := t + rng.exponential(1 / cumulative[state, -1])) < t_end:
        state = np.searchsorted(cumulative[state], rng.random() * cumulative[state, -1], "right")
        times.append(t)
        states.append(state)
    return times, states


def tuned_loop(rates: Floats, t_end: float) -> Path:
    """The loop with lists and `bisect`, which calls nothing that is written in Python."""
    uniform, cumulative = random.Random(0).random, rates.cumsum(axis=1).tolist()
    t, state, times, states = 0.0, 0, [0.0], [0]
    while (t := t - log(1 - uniform()) / (row := cumulative[state])[-1]) < t_end:
        state = bisect(row, uniform() * row[-1])
        times.append(t)
        states.append(state)
    return times, states


def compiled(t_end: float) -> tuple[Floats, object]:
    events = wf.single_channel(RECEPTOR.clamp(0), t_end, rng=0, threads=1)
    return events.times[0], events.states[0]


def single_channel() -> None:
    runners: dict[str, Callable[[], tuple]] = {
        "single_channel": partial(compiled, 400),
        "Python loop with NumPy": partial(numpy_loop, RATES, 400),
        "Python loop with lists and bisect": partial(tuned_loop, RATES, 400),
    }
    each = {name: s / len(runners[name]()[0]) for name, s in race(runners, rounds=3).items()}
    table(
        "400 s of a nicotinic receptor, with about 500,000 transitions",
        ["method", "ns per transition", "time over single_channel's"],
        [(name, 1e9 * s, s / each["single_channel"]) for name, s in each.items()],
    )
