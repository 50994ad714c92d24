"""Hitting times and probabilities, against the scale function and Green's function."""

import numpy as np

import wfcore as wf
from bench.timing import table

SAMPLE = 10**6

# With k3 = 1: a, b, selection, x0 and the levels.
CASES = [
    (0, 0, 2, 0.1, (0, 1)),
    (0, 0, 0, 0.4, (0.2, 0.7)),
    (0.4, 0.4, 0, 0.5, (0, 1)),
    (0.4, 0.9, 0, 0.5, (0, 1)),
    (0.99, 0.99, 0, 0.5, (0, 1)),
    (0.1, 0.5, 3, 0.5, (0, 1)),
    (0.7, 0, 5, 0.01, (0, 1)),
    (0.99, 0.5, -2, 0.5, (0, 1)),
    (0.4, 0.9, 0, 0.5, (1e-6, 0.999)),
]


def hitting() -> None:
    rows = []
    for a, b, selection, x0, levels in CASES:
        model = wf.WrightFisher(a / 2, (a + b) / 2, 1, selection=selection)
        low, start, high = model.scale([levels[0], x0, levels[1]])
        exact = (start - low) / (high - low), model.hitting_time(x0, levels)
        row = [a, b, selection, x0, levels]
        paths = int(SAMPLE / max(exact[1] / 10, 1))
        for dt in (None, 1 / 16):
            options = {"x0": x0, "stop_at": levels, "dt": dt, "rng": 1}
            run = wf.simulate(model, t_end=np.inf, paths=paths, **options)
            for x in ((run.final == levels[1]) / exact[0], run.hit_time / exact[1]):
                row.append(f"{100 * (x.mean() - 1):+.2f} ± {100 * x.std() / paths**0.5:.2f}")
        rows.append(row)
    errors = ["Probability", "Time", "Probability, dt = 1/16", "Time, dt = 1/16"]
    header = ["a", "b", "s", "x0", "Levels", *errors]
    table(f"Error in %, ± one standard error, k3 = 1, up to {SAMPLE:,} paths", header, rows)
