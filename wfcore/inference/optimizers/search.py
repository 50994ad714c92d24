"""The search of an objective for its maximum, within the bounds and under the null hypothesis."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.engine.blas import one_blas_thread
from wfcore.engine.parallel import Workers
from wfcore.engine.progress import Report
from wfcore.inference.objectives.base import Objective
from wfcore.inference.optimizers.adaptive_grid import EFFORTS, AdaptiveGrid
from wfcore.inference.optimizers.bounds import Ranges, point_at
from wfcore.inference.optimizers.differences import Function
from wfcore.inference.optimizers.estimates import Estimates, joined, profile
from wfcore.inference.optimizers.local_search import LocalSearch, plotted_profile

_NULL_DROP = 0.5  # under the null only the maximum is wanted, so a shallow interval will do
_MANY_ROWS = 5  # so many local searches take about the evaluations of a grid of three parameters
_LOCAL_EVALUATIONS = (
    20  # usual in a local search, over the parameters squared, for the progress bar
)


class Optimum(NamedTuple):
    """What a search finds for some rows."""

    estimates: Estimates
    under_null: Floats  # the highest log-likelihood there, or NaN if there is no null
    grid: AdaptiveGrid | None  # kept for the plots of a single row
    resolved: bool = True
    disputed: int = 0  # the rows whose starts disagree
    undetermined: tuple[tuple[str, ...], ...] = ()  # such parameters, for each row that has any


@dataclass(frozen=True)
class Search:
    """The question that a fit asks of any objective."""

    ranges: Ranges
    null: dict[str, float]
    confidence: float
    guess: dict[str, float] = field(default_factory=dict)
    seed: int = 0  # of the starts of the local search

    def __post_init__(self) -> None:
        confidence = check.number("confidence", self.confidence)
        check.require("confidence", confidence, 0 < confidence < 1, "between 0 and 1")

    @property
    def drop(self) -> float:
        """How far the profile log-likelihood is below its maximum at the ends of an interval."""
        from scipy.special import chdtri

        return float(chdtri(1, 1 - self.confidence)) / 2

    @one_blas_thread
    def run(self, objective: Objective, workers: Workers, report: Report) -> Optimum:
        """Fit each row of the objective: in blocks that share a grid, or one by one."""
        if self._uses_grid(len(objective)):
            search, size = self._on_grid, min(EFFORTS[len(self.ranges)].rows, objective.max_rows())
        else:
            search, size = self._locally, 1
        if len(objective) <= size:
            return search(objective, workers, report)
        parts = [
            search(objective.subset(slice(first, first + size))[1], workers, report)
            for first in range(0, len(objective), size)
        ]
        estimates, under_null, _, resolved, disputed, undetermined = zip(*parts, strict=True)
        doubts = all(resolved), sum(disputed), tuple(chain(*undetermined))
        return Optimum(joined(estimates), np.concatenate(under_null), None, *doubts)

    @one_blas_thread
    def profile(
        self, objective: Objective, optimum: Optimum, names: list[str]
    ) -> tuple[list[Floats], Floats]:
        """For a plot of one row: values of these parameters, and the profile less its maximum."""
        kept, grid = [list(self.ranges).index(name) for name in names], optimum.grid
        if grid is None and self._uses_grid(1):  # the grid of many rows is too large to keep
            grid = self.run(objective, Workers(), lambda _: None).grid
        if grid is None:
            evaluator = _Evaluator(objective, self.ranges, Workers(), lambda _: None, 1)
            axes, heights = plotted_profile(evaluator.row({}), optimum.estimates, kept, self.seed)
        else:
            [(axes, values)] = grid.finely()
            heights = profile(axes, values, *kept)[0].transpose(np.argsort(np.argsort(kept)))
            axes = [axes[k] for k in kept]
        shown = [self.ranges[name].at(u) for name, u in zip(names, axes, strict=True)]
        return shown, heights - optimum.estimates.maximum[0]

    def _uses_grid(self, rows: int) -> bool:
        """Test whether the grid is the quicker or the safer search for so many rows."""
        n = len(self.ranges)
        return n == 1 or (n == 2 and not self.guess) or (n in EFFORTS and rows >= _MANY_ROWS)

    def _on_grid(self, objective: Objective, workers: Workers, report: Report) -> Optimum:
        rows, n = len(objective), len(self.ranges)
        evaluator = _Evaluator(objective, self.ranges, workers, report, EFFORTS[n].evaluations)
        grid = AdaptiveGrid(partial(evaluator, {}), rows, n, self.drop)
        under_null = grid.evaluated_at(self._coordinates(self.null))
        if under_null is None:
            under_null = self._under_null(evaluator, rows)
        evaluator.finish()
        return Optimum(grid.estimates(), under_null, grid if rows == 1 else None, grid.resolved)

    def _under_null(self, evaluator: "_Evaluator", rows: int) -> Floats:
        """The maximum under the null by the grid, or NaN if there is no null."""
        if not self.null:
            return np.full(rows, np.nan)
        if (free := len(self.ranges) - len(self.null)) == 0:
            return evaluator(self.null, np.empty((1, 0)), np.ones((rows, 1), dtype=bool))
        restricted = AdaptiveGrid(partial(evaluator, self.null), rows, free, _NULL_DROP)
        return restricted.estimates().maximum

    def _locally(self, objective: Objective, workers: Workers, report: Report) -> Optimum:
        n, free = len(self.ranges), np.array([name not in self.null for name in self.ranges])
        evaluator = _Evaluator(objective, self.ranges, workers, report, _LOCAL_EVALUATIONS * n**2)
        guess = self._coordinates(self.guess)
        searches = [whole := LocalSearch(evaluator.row({}), guess, self.seed)]
        if self.null and free.sum() > 1:
            searches.append(null := LocalSearch(evaluator.row(self.null), guess[free], self.seed))
            null.consider(whole.peak.u[free])
            under_null, u = np.array([null.peak.value]), self._coordinates(self.null)
            u[free] = null.peak.u
            whole.consider(u)
        else:
            under_null = self._under_null(evaluator, 1)
        estimates = whole.estimates(self.drop)
        evaluator.finish()
        _, argmax, low, high = (values[0] for values in estimates)
        # The grid's users read a wide interval from the table, whichever search they now get.
        vague = np.isnan(argmax) if n in EFFORTS else (low == 0) & (high == 1)
        names = tuple(compress(self.ranges, vague & np.isfinite(estimates.maximum)))
        resolved = all(search.resolved for search in searches)
        disputed = int(not all(search.agreed for search in searches))
        return Optimum(estimates, under_null, None, resolved, disputed, (names,) if names else ())

    def _coordinates(self, values: dict[str, float]) -> Floats:
        """A point of the unit cube, with NaN for each parameter that has no value."""
        ranges = self.ranges.items()
        return np.array([r.coordinate(values[k]) if k in values else np.nan for k, r in ranges])


class _Evaluator:
    """An objective as a function on the unit cube, which reports its progress."""

    def __init__(
        self, objective: Objective, ranges: Ranges, workers: Workers, report: Report, usual: int
    ) -> None:
        self._objective, self._ranges, self._workers = objective, ranges, workers
        self._report, self._left = report, float(len(objective))
        self._expected = usual * len(objective)

    def __call__(self, fixed: dict[str, float], coordinates: Floats, wanted: Mask) -> Floats:
        """The wanted values, point by point, at coordinates of the parameters not `fixed`."""
        free = {name: bounds for name, bounds in self._ranges.items() if name not in fixed}
        found: list[Floats] = []

        def collect(values: Floats) -> None:
            # The number of rounds is not known, so each point is a fraction of what is left.
            found.append(values)
            done = self._left * len(values) / self._expected
            self._left -= done
            self._report(done)

        points = [point_at(free, u) | fixed for u in coordinates]
        self._objective.evaluate(points, wanted, self._workers, collect)
        return np.concatenate(found)

    def row(self, fixed: dict[str, float]) -> Function:
        """The log-likelihood of the only row."""
        return lambda points: self(fixed, points, np.ones((1, len(points)), dtype=bool))

    def finish(self) -> None:
        """Report the rest of the work as done."""
        self._report(self._left)


def warn_of_doubts(objective: Objective, optimum: Optimum) -> None:
    """Warn the caller of `fit` of rows that have no estimate, or no precise one."""
    if impossible := int(np.isinf(optimum.estimates.maximum).sum()):
        warnings.warn(objective.impossible(impossible), stacklevel=3)
    if not optimum.resolved:
        warnings.warn(
            "the likelihood is too rough within the bounds for the usual precision: narrow "
            "them, and let the function change smoothly with its parameters",
            stacklevel=3,
        )

    def whose(rows: int) -> str:
        return f"for {objective.describe(rows)}, " if len(objective) > 1 else ""

    if optimum.disputed:
        warnings.warn(
            f"{whose(optimum.disputed)}the starts of the search disagree: only one led to the "
            "highest peak, so there may be a higher one. Give a guess, try another rng, or narrow "
            "the bounds",
            stacklevel=3,
        )
    if optimum.undetermined:
        names = ", ".join(dict.fromkeys(chain(*optimum.undetermined)))
        warnings.warn(
            f"{whose(len(optimum.undetermined))}the data do not determine {names}: no value within "
            "the bounds is ruled out. Fix a parameter, or widen the bounds",
            stacklevel=3,
        )
