"""`fit` on 100,000 loci of lone ancient genomes, in turns with another checkout on a sample.

Each simulated locus is neutral, starts at a uniform frequency, and has the missing calls of a
random site of the design. That is `bench.ancient`'s, or that of a VCF of pseudo-haploid calls with
its table of dates in years ago. Genotype likelihoods have one read wherever there is a call.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import wfcore as wf
from bench.ancient import GENERATION_TIME, SIZE, write_fileset
from bench.timing import environment_of, table

HERE = Path(__file__).parents[1].resolve()
# The other checkout fits both these numbers of loci, so that its set-up is left out of its time.
SAMPLES = (200, 2200)
READ_ERROR = 0.01

# This runs in either checkout. Its arguments are the data's file, their kind, loci and threads.
FIT = f"""
import sys, time, warnings
import numpy as np, scipy.linalg, scipy.special, wfcore as wf
warnings.simplefilter("ignore")
saved, loci, threads = np.load(sys.argv[1]), int(sys.argv[3]), int(sys.argv[4])
if sys.argv[2] == "calls":
    data = wf.Samples(saved["times"], saved["counts"][:loci], saved["sizes"][:loci])
else:
    e = {READ_ERROR}
    by_read = np.float32([[1, 1, 1], [1 - e, 0.5, e], [e, 0.5, 1 - e]])
    data = wf.Genotypes(saved["dates"], by_read[saved["reads"][:loci]])
model = lambda s: wf.WrightFisher.from_population({SIZE}, selection=s, mutation=(1.25e-8,) * 2)
began = time.perf_counter(), time.process_time()
wf.fit(model, data, dict(s=(-0.2, 0.2)), null=dict(s=0), threads=threads, progress=False)
print(time.perf_counter() - began[0], time.process_time() - began[1])
"""


def save_loci(design: wf.Samples, loci: int, path: Path) -> None:
    """Save calls by date, and for each individual 0 if it has no read, or 1 + its allele."""
    rng = np.random.default_rng(1)
    sizes = design.sizes.astype(np.int8)[rng.integers(len(design), size=loci)]
    generations = np.rint(design.times - design.times[0]).astype(int)
    x = [rng.uniform(0.05, 0.95, loci)]
    for _ in range(generations.max()):
        x.append(rng.binomial(2 * SIZE, x[-1]) / (2 * SIZE))
    counts = rng.binomial(sizes, np.array(x, np.float32)[generations].T).astype(np.int8)
    date = np.repeat(np.arange(len(design.times)), sizes.max(axis=0))
    rank = np.arange(len(date)) - np.searchsorted(date, date)
    reads = (rank < sizes[:, date]).astype(np.int8) + (rank < counts[:, date])
    np.savez(
        path, times=design.times, counts=counts, sizes=sizes, dates=design.times[date], reads=reads
    )


def seconds(root: Path, path: Path, kind: str, loci: int, threads: int = 1) -> list[float]:
    """The wall time and the processor time of one fit, in a new process."""
    environment = environment_of(root)
    command = [sys.executable, "-P", "-c", FIT, str(path), kind, str(loci), str(threads)]
    return list(map(float, subprocess.check_output(command, env=environment).split()))


def compare(other: Path, path: Path, loci: int, rounds: int) -> None:
    def theirs() -> float:
        few, many = (seconds(other, path, "calls", n)[1] for n in SAMPLES)
        return (many - few) / (SAMPLES[1] - SAMPLES[0])

    found = []
    for _ in range(rounds):
        before, (wall, calls), after = theirs(), seconds(HERE, path, "calls", loci), theirs()
        likelihoods = seconds(HERE, path, "likelihoods", loci)[1]
        on_two = seconds(HERE, path, "calls", loci, 2)[0]
        old, new = (before + after) / 2, calls / loci
        found.append([1e6 * old, 1e6 * new, old / new, likelihoods / calls, wall / on_two])
        print(*(f"{value:.4g}" for value in found[-1]), file=sys.stderr)
    table(
        f"`fit` on {loci:,} loci of lone genomes against {other}: medians of {rounds} rounds",
        ["Other, µs a locus", "This", "Ratio", "Likelihoods over calls", "Two threads over one"],
        [map(statistics.median, zip(*found, strict=True))],
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.ancient_fit", description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout with its kernels built")
    parser.add_argument("--design", nargs=2, metavar=("VCF", "DATES"), help="of a real study")
    parser.add_argument("--loci", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        write_fileset(folder := Path(name), 1000)
        calls, dates = args.design or (folder / "genome.bed", folder / "dates.tsv")
        design = wf.Samples.read(
            calls, dates=dates, ago=True, generation_time=GENERATION_TIME, pseudo_haploid=True
        )
        save_loci(design, max(args.loci, *SAMPLES), folder / "loci.npz")
        compare(args.other.resolve(), folder / "loci.npz", args.loci, args.rounds)


if __name__ == "__main__":
    main()
