"""Scans by `fit`: their speed, and the command on a million loci."""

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
