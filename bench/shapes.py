"""Other shapes of work, and memory."""

import itertools
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import wfcore as wf
from bench.timing import PATHS, STEPS, in_new_process, race, table
from wfcore.presets import SET_I


def python_sd(steps: int) -> float:
    h, y = 1 / steps, 1 / 3
    slope, offset = 1 + (SET_I.k3**2 / 2 - SET_I.k2) * h, (SET_I.k1 - SET_I.k3**2 / 4) * h
    scale, gauss = SET_I.k3 * h**0.5 / 2, random.Random(0).gauss
    sin, asin, sqrt = math.sin, math.asin, math.sqrt
    for _ in range(steps):
        y = sin(gauss(0, scale) + asin(sqrt(y * slope + offset))) ** 2
    return y


def seconds_after_numpy(statement: str) -> float:
    code = f"import numpy, time; t = time.time(); {statement}; print(time.time() - t)"
    with tempfile.TemporaryDirectory() as cache:  # with bytecode, as an installed package has
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [subprocess.check_output([sys.executable, "-c", code], env=env) for _ in range(12)]
    return statistics.median(map(float, runs[1:]))


def shapes() -> None:
    seeds = itertools.count()

    def short(fresh: bool) -> None:
        for seed in itertools.islice(seeds, 100):
            model = wf.WrightFisher(1, 3 + seed * 1e-9, 0.25) if fresh else SET_I
            wf.simulate(model, dt=0.1, rng=seed)

    calls = race({fresh: partial(short, fresh) for fresh in (False, True)}, 31)
    one = partial(wf.simulate, SET_I, dt=1e-7, rng=0)
    long = race({"python": partial(python_sd, 10**7), "sd": partial(one, scheme="sd"), "": one}, 3)
    many = partial(wf.simulate, SET_I, paths=PATHS, dt=1 / STEPS, threads=1, rng=0)
    keys = itertools.product(("sd", "matched"), ("end", "steps"))
    saves = race({(s, when): partial(many, scheme=s, save_at=when) for s, when in keys}, 7)
    table(
        "Other shapes of work, one thread",
        ["Work", "Figure"],
        [
            ["One path, ten steps, a new seed each call", f"{calls[False] * 1e4:.0f} µs"],
            ["The same, with a new model each call", f"{calls[True] * 1e4:.0f} µs"],
            ["One path of 10⁷ steps: a Python SD loop", f"{long['python'] * 100:.0f} ns a step"],
            *(
                [f"The same: {name}", f"{long[k] * 100:.0f} ns, {long['python'] / long[k]:.1f}×"]
                for name, k in (("SD", "sd"), ("matched", ""))
            ),
            *(
                [f"Saving every step over saving the end, {s}", saves[s, "steps"] / saves[s, "end"]]
                for s in ("sd", "matched")
            ),
            *(
                [f"After NumPy, `{code}`", f"{seconds_after_numpy(code) * 1e3:.0f} ms"]
                for code in ("import wfcore", "from wfcore import simulate")
            ),
        ],
    )


def memory() -> None:
    start = "import wfcore as wf; m = wf.presets.SET_I; wf.simulate(m, paths=1e4)\n"
    runs = {
        "Import and a small run": "",
        "16,384 paths × 1,024 steps": "wf.simulate(m, paths=16384, dt=1 / 1024)",
        "The same, all saved (134 MB)": "wf.simulate(m, paths=16384, dt=1 / 1024, save_at='steps')",
        "`summarize`, 10⁷ paths": "wf.summarize(m, paths=1e7)",
        "`summarize`, 10⁸ paths": "wf.summarize(m, paths=1e8)",
    }
    rows = [[name, *in_new_process(start + code)] for name, code in runs.items()]
    table("Whole processes, all threads", ["Run", "Seconds", "Peak MB"], rows)


def reproduce() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as out:
        for backend in ("compiled", "numpy"):
            arguments = ["reproduce", "--out", out, "--backend", backend]
            code = f"from wfcore.cli import main; main({arguments})"
            rows.append([backend, *in_new_process(code)])
    rows = [[*row, row[1] / rows[0][1]] for row in rows]
    table("`wfcore reproduce`, all threads", ["Backend", "Seconds", "Peak MB", "Ratio"], rows)
