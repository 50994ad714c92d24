"""What `fit` asks of the data and the model together."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from wfcore._checks import Floats, Ints, Mask
from wfcore.engine.parallel import Workers

Point = Mapping[str, float]  # a value for each parameter
Collect = Callable[[Floats], None]


class Objective:
    """The log-likelihoods of some independent rows of data, as a function of the parameters.

    Each row, such as a locus, gets a fit of its own. A copy leaves behind whatever `evaluate`
    has prepared and kept.
    """

    data: Any
    has_rows = True  # whether results have an axis of rows, and can be indexed
    plots_data_first = False  # whether the default plot of one row is that of its data
    unit = "fits"  # of the rows, in a progress bar
    maximum = math.inf  # no log-likelihood is above it

    def __len__(self) -> int:
        """The number of rows."""
        raise NotImplementedError

    def evaluate(
        self, points: Sequence[Point], wanted: Mask, workers: Workers, collect: Collect
    ) -> None:
        """Call `collect` for each point in turn, with the log-likelihoods of its wanted rows.

        `wanted` is (rows, points).
        """
        raise NotImplementedError

    def subset(self, key: Any) -> tuple[Ints, Self]:
        """The rows that an index selects, and their objective."""
        raise NotImplementedError

    def model(self, point: Point) -> Any:
        """The user's model at a point."""
        raise NotImplementedError

    def plot_data(self, point: Point, ax: Any) -> Any:
        """Draw the data of the one row beside the model at a point, and return the axes."""
        raise NotImplementedError

    def describe(self, rows: int | None = None) -> str:
        """So many rows in words, such as "3 loci"; by default all."""
        raise NotImplementedError

    def impossible(self, rows: int | None) -> str:
        """The warning that the data of so many rows, or of some, have a likelihood of 0."""
        return "the data cannot happen anywhere within the bounds, so the estimate is NaN"

    def doubts(self, point: Point) -> list[str]:
        """The warnings that the data of the one row do not look like the model at its estimate."""
        return []

    def max_rows(self) -> int:
        """The most rows to evaluate together, which bounds the memory."""
        return len(self)

    def labels(self) -> dict[str, Any]:
        """The columns that name the rows in a table."""
        return {}

    def annotations(self) -> dict[str, Any]:
        """More columns that describe the rows. They follow those of the fit."""
        return {}

    def driven_by_assumption(self) -> Mask:
        """The rows whose estimate follows from an assumption, not their data. They get no test."""
        return np.zeros(len(self), dtype=bool)

    def covariates(self, null: Point) -> Floats:
        """What the statistic's null distribution depends on, as (rows, covariates).

        Rows whose covariates are close share their simulated draws.
        """
        raise ValueError(f"a fit of {self.describe()} cannot be calibrated by simulation")

    def simulated(self, null: Point, rows: Ints, rng: np.random.Generator) -> Self:
        """The objective of new data under the null, with the design of each of `rows`."""
        raise NotImplementedError


class Pooled(Objective):
    """The sum of another objective over its rows, as a single row."""

    has_rows = False

    def __init__(self, inner: Objective) -> None:
        self.inner, self.data = inner, inner.data
        self.maximum = inner.maximum * len(inner)

    def __copy__(self) -> "Pooled":
        return Pooled(copy.copy(self.inner))

    def __len__(self) -> int:
        return 1

    def evaluate(
        self, points: Sequence[Point], wanted: Mask, workers: Workers, collect: Collect
    ) -> None:
        every = np.broadcast_to(True, (len(self.inner), len(points)))
        self.inner.evaluate(points, every, workers, lambda rows: collect(rows.sum(keepdims=True)))

    def subset(self, key: Any) -> tuple[Ints, Self]:
        raise TypeError("a pooled fit has no loci of its own")

    def model(self, point: Point) -> Any:
        return self.inner.model(point)

    def plot_data(self, point: Point, ax: Any) -> Any:
        if len(self.inner) > 1:
            raise ValueError(f"kind='data' needs {self.describe(1)}, but this fit is pooled")
        return self.inner.plot_data(point, ax)

    def describe(self, rows: int | None = None) -> str:
        return self.inner.describe(rows)

    def impossible(self, rows: int | None) -> str:
        return self.inner.impossible(None)

    def doubts(self, point: Point) -> list[str]:
        return self.inner.doubts(point) if len(self.inner) == 1 else []

    def driven_by_assumption(self) -> Mask:
        return np.atleast_1d(self.inner.driven_by_assumption().all())
