"""`wfcore fit` on a simulated ancient genome, from PLINK's files to a table.

The design is like that of the lactase data: 520 pseudo-haploid individuals at 300 dates over 3,600
years, with half the calls missing. `python -m bench.ancient SITES` sets the number of sites, and
any further flags go to the command.
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bench.scan import ONE_THREAD
from bench.timing import in_new_process, table

INDIVIDUALS, DATES, OLDEST, YOUNGEST = 520, 300, 4500, 900  # the last two in years ago
SIZE, GENERATION_TIME = 5000, 28.1
CHUNK = 20_000  # sites that are simulated at a time


def write_fileset(folder: Path, sites: int) -> None:
    """Write genome.bed, .bim and .fam, and dates.tsv, for neutral sites of whole copies."""
    rng = np.random.default_rng(1)
    between = rng.choice(np.arange(YOUNGEST + 1, OLDEST), DATES - 2, replace=False)
    distinct = np.array([OLDEST, YOUNGEST, *between])
    dates = rng.permutation([*distinct, *rng.choice(distinct, INDIVIDUALS - DATES)])
    generations = np.rint((OLDEST - dates) / GENERATION_TIME).astype(int)
    coverage = rng.uniform(0.05, 0.95, INDIVIDUALS)
    (folder / "dates.tsv").write_text("".join(f"I{k}\t{date}\n" for k, date in enumerate(dates)))
    (folder / "genome.fam").write_text("".join(f"I{k} I{k} 0 0 0 -9\n" for k in range(INDIVIDUALS)))
    with (folder / "genome.bim").open("w") as bim:
        bim.writelines(f"{1 + 22 * k // sites} rs{k} 0 {100 * k + 1} A G\n" for k in range(sites))
    with (folder / "genome.bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, sites, CHUNK):
            path = [rng.uniform(0.05, 0.95, min(CHUNK, sites - first))]
            for _ in range(generations.max()):
                path.append(rng.binomial(2 * SIZE, path[-1]) / (2 * SIZE))
            x = np.array(path, np.float32)[generations].T
            codes = np.where(rng.random(x.shape, np.float32) < x, np.uint8(0), np.uint8(3))
            codes[rng.random(x.shape, np.float32) > coverage] = 1
            bed.write(sum(codes[:, k::4] << 2 * k for k in range(4)).tobytes())


def ancient_genome(sites: int = 100_000, more_flags: Sequence[str] = ()) -> None:
    with tempfile.TemporaryDirectory() as name:
        write_fileset(folder := Path(name), sites)
        bed, dates = str(folder / "genome.bed"), str(folder / "dates.tsv")
        options = {"dates": dates, "ago": True, "pseudo_haploid": True}
        read = f"import wfcore as wf\nfor _ in wf.Samples.read_blocks({bed!r}, **{options}): pass"
        flags = ["fit", bed, "--dates", dates, "--ago", "--generation-time", GENERATION_TIME]
        flags += ["--pseudo-haploid", "--size", SIZE, "--threads", 1, "--out", folder / "fits.csv"]
        command = f"from wfcore.cli import main; main({[*map(str, flags), *more_flags]})"
        rows = []
        for work, code in (
            ("Reading once", read),
            (" ".join(["`wfcore fit`", *more_flags]), command),
        ):
            seconds, peak = in_new_process(ONE_THREAD + code)
            rows.append([work, seconds, 1e6 * seconds / sites, peak])
    title = f"{sites:,} sites in {INDIVIDUALS} ancient genomes, by default on one thread"
    table(title, ["Work", "Seconds", "µs a site", "Peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.ancient", description=__doc__)
    parser.add_argument("sites", type=float, help="such as 1.2e6")
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="such as --threads 2")
    args = parser.parse_args()
    ancient_genome(int(args.sites), args.flags)
