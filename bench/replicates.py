"""`fit` on an experiment with replicates and pooled reads, beside one replicate's plain counts."""

import statistics
import tempfile
from pathlib import Path

import numpy as np

from bench.scan import ONE_THREAD
from bench.timing import in_new_process, table

SITES, REPLICATES, TIMES = 100_000, 10, list(range(0, 61, 10))
SIZE, POOL, DEPTH = 300, 100, 80

# The plain counts are the first replicate's reads, taken as copies.
DATA = {
    "One replicate's plain counts": "counts[:, 0], sizes[:, 0]",
    "Ten replicates' counts": f"counts, sizes, replicates=range({REPLICATES})",
    "Ten replicates' pooled reads": (
        f"counts, sizes, replicates=range({REPLICATES}), pool_sizes={POOL}, error=0.001"
    ),
}
FIT = """
import time, numpy as np, scipy.linalg, scipy.special, wfcore as wf
counts, sizes = np.load({reads!r})
data = wf.Samples({times}, {data})
model = lambda s: wf.WrightFisher.from_population({size}, selection=s)
began = time.process_time()
wf.fit(model, data, dict(s=(-0.2, 0.2)), null=dict(s=0), threads=1, progress=False)
open({seconds!r}, "w").write(str(time.process_time() - began))
"""


def neutral_reads() -> np.ndarray:
    """The reads of the allele and the depths, as (2, sites, replicates, times)."""
    rng = np.random.default_rng(1)
    x, reads = rng.uniform(0.05, 0.95, (SITES, 1)).repeat(REPLICATES, axis=1), []
    for generation in range(TIMES[-1] + 1):
        if generation in TIMES:
            depth = rng.poisson(DEPTH, x.shape)
            reads.append(np.int16([rng.binomial(depth, rng.binomial(POOL, x) / POOL), depth]))
        x = rng.binomial(2 * SIZE, x) / (2 * SIZE)
    return np.stack(reads, axis=-1)


def replicates(rounds: int = 3) -> None:
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in DATA}
    with tempfile.TemporaryDirectory() as folder:
        reads, seconds = str(Path(folder, "reads.npy")), Path(folder, "seconds")
        np.save(reads, neutral_reads())
        for name in [*DATA] * rounds:
            parts = {"times": TIMES, "data": DATA[name], "size": SIZE}
            code = FIT.format(reads=reads, seconds=str(seconds), **parts)
            peak = in_new_process(ONE_THREAD + code)[1]
            found[name].append((float(seconds.read_text()), peak))
    medians = [list(map(statistics.median, zip(*runs, strict=True))) for runs in found.values()]
    table(
        f"`fit` on {SITES:,} sites at {len(TIMES)} times, on one thread",
        ["Data", "Seconds", "Peak MB", "Over plain counts"],
        [[name, *own, own[0] / medians[0][0]] for name, own in zip(DATA, medians, strict=True)],
    )
