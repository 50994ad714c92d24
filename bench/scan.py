"""Scans by `fit`: their speed, the command on a million loci, and how often intervals cover."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import wfcore as wf
from bench import laws
from bench.laws import GAP, SAMPLE, SELECTION, SIZE
from bench.timing import in_new_process, table

TIMES = GAP * np.arange(laws.TIMES)
BOUNDS = SELECTION[0], SELECTION[-1]
ONE_THREAD = "import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'\n"


def scan() -> None:
    data, model = laws.genome(10**5), partial(wf.WrightFisher.from_population, SIZE)
    options = {"bounds": {"selection": BOUNDS}, "null": {"selection": 0}, "progress": False}
    runners = {
        "step": partial(laws.dense_step, 0.02),
        "pass": partial(laws.dense_pass, laws.dense_step(0.02), data.counts[:1000]),
        **{n: partial(wf.fit, model, data[:n], **options, threads=1) for n in (1000, 10**5)},
    }
    seconds, rows = laws.race_on_one_thread(runners, rounds=3), []
    for loci in (1000, 10**5):
        dense = len(SELECTION) * (seconds["step"] + seconds["pass"] * loci / 1000)
        rows.append([f"{loci:,}", seconds[loci], dense, dense / seconds[loci]])
    table(
        "Estimates, intervals and tests on one thread, with the design of `likelihood`. The dense "
        f"model takes {len(SELECTION)} values, and its time is scaled from one and 1,000 loci",
        ["Loci", "`fit`, s", "Dense NumPy, s", "Ratio"],
        rows,
    )


def million_loci() -> None:
    pairs = " ".join(f"d{k} n{k}" for k in range(1, len(TIMES) + 1))
    line = "rs%d" + f" %d {SAMPLE}" * len(TIMES)
    counts, rows = laws.genome(10**6).counts, []
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "counts.txt"), Path(folder, "fits.csv")
        flags = ["fit", file, "--times", *TIMES, "--size", SIZE, "--bounds", *BOUNDS]
        flags += ["--threads", 1, "--out", out]
        code = f"from wfcore.cli import main; main({list(map(str, flags))})"
        for loci in (10**5, 10**6):
            cells = np.column_stack([np.arange(loci), counts[:loci]])
            np.savetxt(file, cells, line, header=f"ID {pairs}", comments="")
            rows.append([f"{loci:,}", *in_new_process(ONE_THREAD + code)])
    table("`wfcore fit` on one thread, from file to file", ["Loci", "Seconds", "Peak MB"], rows)


def calibration() -> None:
    loci, rows = 10_000, []
    for size, selection in ((10_000, 0), (10_000, 0.01), (10_000, 0.05), (1000, 0), (200, 0)):
        rng, model = np.random.default_rng(1), partial(wf.WrightFisher.from_population, size)
        x0 = rng.integers(2 * size + 1, size=loci) / (2 * size)
        options = {"x0": x0, "save_at": TIMES, "scheme": "chain", "rng": rng}
        run = wf.simulate(model(selection=selection), **options)
        data = wf.Samples(TIMES, run.sample(SAMPLE, rng), SAMPLE)
        found = wf.fit(model, data, {"selection": (-0.2, 0.2)}, null={"selection": 0})
        low, high = found.interval["selection"].T
        fractions = (
            (low <= selection) & (selection <= high),
            found.p_value < 0.05,
            found.p_value < 0.01,
        )
        median = f"{np.median(found.estimate['selection']):.4f}"
        rows.append([f"{size:,}", selection, median, *(f"{each.mean():.1%}" for each in fractions)])
    header = ["Size", "s", "Median estimate", "95% intervals cover", "p < 0.05", "p < 0.01"]
    table(f"{loci:,} loci of whole copies, from uniform frequencies", header, rows)
