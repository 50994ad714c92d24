"""The search of an objective for its maximum, within the bounds and under the null hypothesis."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.engine.parallel import Workers
from wfcore.engine.progress import Report
from wfcore.inference.objectives.base import Objective
from wfcore.inference.optimizers.adaptive_grid import EFFORTS, AdaptiveGrid
from wfcore.inference.optimizers.bounds import Ranges, point_at
from wfcore.inference.optimizers.estimates import Estimates, joined, profile

_NULL_DROP = 0.5  # under the null only the maximum is wanted, so a shallow interval will do


class Optimum(NamedTuple):
    """What a search finds for some rows."""

    estimates: Estimates
    under_null: Floats  # the highest log-likelihood there, or NaN if there is no null
    grid: AdaptiveGrid | None  # kept for the plots of a single row
    resolved: bool = True


@dataclass(frozen=True)
class Search:
    """The question that a fit asks of any objective."""

    ranges: Ranges
    null: dict[str, float]
    confidence: float

    def __post_init__(self) -> None:
        confidence = check.number("confidence", self.confidence)
        check.require("confidence", confidence, 0 < confidence < 1, "between 0 and 1")

    @property
    def drop(self) -> float:
        """How far the profile log-likelihood is below its maximum at the ends of an interval."""
        from scipy.special import chdtri

        return float(chdtri(1, 1 - self.confidence)) / 2

    def run(self, objective: Objective, workers: Workers, report: Report) -> Optimum:
        """Fit each row of the objective, in blocks."""
        size = min(EFFORTS[len(self.ranges)].rows, objective.max_rows())
        if len(objective) <= size:
            return self._run_block(objective, workers, report)
        parts = [
            self._run_block(objective.subset(slice(first, first + size))[1], workers, report)
            for first in range(0, len(objective), size)
        ]
        estimates, under_null, _, resolved = zip(*parts, strict=True)
        return Optimum(joined(estimates), np.concatenate(under_null), None, all(resolved))

    def profile(
        self, objective: Objective, optimum: Optimum, names: list[str]
    ) -> tuple[list[Floats], Floats]:
        """For a plot of one row: values of these parameters, and the profile less its maximum."""
        # The grid of many rows is too large to keep.
        grid = optimum.grid or self.run(objective, Workers(), lambda _: None).grid
        assert grid is not None
        [(axes, values)] = grid.finely()
        kept = [list(self.ranges).index(name) for name in names]
        heights = profile(axes, values, *kept)[0].transpose(np.argsort(np.argsort(kept)))
        shown = [self.ranges[name].at(axes[k]) for name, k in zip(names, kept, strict=True)]
        return shown, heights - optimum.estimates.maximum[0]

    def _run_block(self, objective: Objective, workers: Workers, report: Report) -> Optimum:
        rows, left = len(objective), float(len(objective))

        def evaluate(fixed: dict[str, float], coordinates: Floats, wanted: Mask) -> Floats:
            free = {name: bounds for name, bounds in self.ranges.items() if name not in fixed}
            found: list[Floats] = []

            def collect(values: Floats) -> None:
                # The number of rounds is not known, so each point is a fraction of what is left.
                nonlocal left
                found.append(values)
                done = left * len(values) / rows / EFFORTS[len(self.ranges)].evaluations
                left -= done
                report(done)

            points = [point_at(free, u) | fixed for u in coordinates]
            objective.evaluate(points, wanted, workers, collect)
            return np.concatenate(found)

        grid = AdaptiveGrid(partial(evaluate, {}), rows, len(self.ranges), self.drop)
        still_free, under_null = len(self.ranges) - len(self.null), np.full(rows, np.nan)
        if still_free == 0:
            under_null = evaluate(self.null, np.empty((1, 0)), np.ones((rows, 1), dtype=bool))
        elif self.null:
            restricted = AdaptiveGrid(partial(evaluate, self.null), rows, still_free, _NULL_DROP)
            under_null = restricted.estimates().maximum
        report(left)
        return Optimum(grid.estimates(), under_null, grid if rows == 1 else None, grid.resolved)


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
