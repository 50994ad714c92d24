"""The law and the likelihood through stdpopsim's Africa_1T12, in turns with another checkout.

The times are processor times on one thread, for one value of selection, with the model built.
"""

import argparse
import json
import statistics
import subprocess
import sys
from pathlib import Path

from bench.timing import environment_of, table

HERE = Path(__file__).parents[1].resolve()

# This runs in either checkout, and prints the seconds of each question under each model.
QUESTIONS = """
import json, time, warnings
import demes, numpy as np, wfcore as wf
warnings.simplefilter("ignore")
builder = demes.Builder()
builder.add_deme("AFR", epochs=[
    dict(start_size=7310, end_time=5920),
    dict(start_size=14474, end_time=204.6),
    dict(start_size=14474, end_size=432125),
])
rng = np.random.default_rng(1)
two = wf.Samples([0, 5920], [4, 9], 20)
nine = wf.Samples(np.linspace(0, 1000, 9), [20, 22, 25, 21, 30, 33, 31, 38, 40], 100)
dates = np.unique(rng.integers(0, 400, 200))
lone = wf.Samples(dates, rng.binomial(1, 0.3, (5, len(dates))), 1)
questions = {  # each has its start, in generations ago
    "`spectrum` of 20, from 5,920 generations ago": (5920, lambda m: m.spectrum(20, 0.2, 5920)),
    "`cdf`, from 200": (200, lambda m: m.cdf(np.linspace(0, 1, 101), 0.2, 200)),
    "`loglikelihood`, 2 samples of 20, from 5,920": (5920, lambda m: wf.loglikelihood(m, two)),
    "The same, 9 samples of 100, from 1,000": (1000, lambda m: wf.loglikelihood(m, nine)),
    f"The same, {len(dates)} lone genomes, from 400": (400, lambda m: wf.loglikelihood(m, lone)),
}
models = [{}, dict(selection=0.001), dict(selection=0.01)]
models.append(dict(selection=0.001, mutation=(1.25e-8, 1.25e-8)))
seconds = {}
for name, (start, ask) in questions.items():
    ask(wf.WrightFisher.from_population(500, selection=1e-4))  # this imports the modules
    for population in models:
        model = wf.Piecewise.from_demes(builder.resolve(), "AFR", start=start, **population)
        began = time.process_time()
        ask(model)
        seconds.setdefault(name, []).append(time.process_time() - began)
print(json.dumps(seconds))
"""
MODELS = ["Neutral", "Selection 0.001", "0.01", "0.001, with mutation"]


def seconds(root: Path) -> dict[str, list[float]]:
    """The times of one round, in a new process."""
    environment = environment_of(root)
    output = subprocess.check_output([sys.executable, "-P", "-c", QUESTIONS], env=environment)
    return dict(json.loads(output))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.growth", description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout with its kernels built")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if not (args.other / "wfcore" / "__init__.py").exists():
        parser.error(f"other must be a checkout of wfcore, got {args.other}")
    if args.rounds < 1:
        parser.error(f"--rounds must be at least 1, got {args.rounds}")
    rounds = [(seconds(HERE), seconds(args.other.resolve())) for _ in range(args.rounds)]

    def cell(name: str, k: int) -> str:
        time = statistics.median(this[name][k] for this, _ in rounds)
        ratio = statistics.median(other[name][k] / this[name][k] for this, other in rounds)
        return f"{1000 * time:.0f} ({ratio:.{int(ratio < 20)}f})"

    table(
        f"Milliseconds (and times as fast as {args.other}): medians of {args.rounds} rounds",
        ["Question", *MODELS],
        [[name, *(cell(name, k) for k in range(len(MODELS)))] for name in rounds[0][0]],
    )


if __name__ == "__main__":
    main()
