"""The local search of `fit` against the grid, on one locus with selection in several epochs."""

import time
import warnings

import numpy as np

import wfcore as wf
from bench.timing import table
from wfcore.engine.parallel import Workers
from wfcore.inference.objectives.frequencies import FrequencyObjective
from wfcore.inference.optimizers.bounds import checked_bounds
from wfcore.inference.optimizers.search import Search

SIZE, GENERATIONS, BOUNDS = 10_000, 156, (-0.2, 0.3)


class GridSearch(Search):
    """The search that `fit` gives to many loci, for any number."""

    def _uses_grid(self, rows: int) -> bool:
        return True


def epochs(**selection: float) -> wf.Piecewise:
    """Epochs of equal length."""
    length = GENERATIONS // len(selection)
    models = [wf.WrightFisher.from_population(SIZE, selection=s) for s in selection.values()]
    return wf.Piecewise([(k * length, model) for k, model in enumerate(models)])


def ancient_locus() -> wf.Samples:
    """A sweep that ends, with a few copies sampled in each of 90 generations."""
    rng = np.random.default_rng(1)
    times = np.append(0, np.sort(rng.choice(np.arange(1, GENERATIONS), 89, replace=False)))
    run = wf.simulate(epochs(a=0.085, b=0.1, c=0), x0=0.03, save_at=times, rng=rng)
    sizes = rng.geometric(0.2, len(times))
    return wf.Samples(times, rng.binomial(sizes, run.x.ravel()), sizes)


def measured(kind: type[Search], names: str) -> tuple[int, float, float]:
    """The evaluations, the seconds of processor time, and the maximum."""
    points = []

    def model(**selection: float) -> wf.Piecewise:
        points.append(selection)
        return epochs(**selection)

    bounds = dict.fromkeys(names, BOUNDS)
    objective = FrequencyObjective(model, bounds, ancient_locus(), "uniform", None, True)
    began = time.process_time()
    optimum = kind(checked_bounds(bounds), {}, 0.95).run(objective, Workers(1), lambda _: None)
    return len(points), time.process_time() - began, optimum.estimates.maximum[0]


def searches() -> None:
    rows = []
    for kind, names in ((GridSearch, "abc"), (Search, "abc"), (Search, "abcd"), (Search, "abcdef")):
        evaluations, seconds, maximum = measured(kind, names)
        label = "Local" if kind is Search else "Grid"
        rows.append([len(names), label, evaluations, seconds, f"{maximum:.3f}"])
    table(
        f"One locus with all intervals, at size {SIZE:,}, on one thread",
        ["Epochs", "Search", "Evaluations", "Seconds", "Log-likelihood"],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", wf.BiasWarning)
    searches()
