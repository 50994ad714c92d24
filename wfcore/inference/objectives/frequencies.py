"""The objective of observations of an allele's frequency: one hidden Markov model a point."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.engine.parallel import Workers, run_blocks
from wfcore.engine.progress import Report
from wfcore.inference.conditioned import conditioned
from wfcore.inference.data.observations import Observations
from wfcore.inference.likelihoods.evaluation import LocusBlock, block_size
from wfcore.inference.likelihoods.hmm import HMM, Design, build_hmm
from wfcore.inference.likelihoods.priors import Prior, checked_prior
from wfcore.inference.objectives.base import Collect, Objective, Point
from wfcore.inference.objectives.model_function import Interior, ModelFunction, describe
from wfcore.inference.objectives.null_model import NullModel
from wfcore.models.base import Model
from wfcore.models.populations.history import histories
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.propagator import TooLittleNoiseError

_CACHED_ENTRIES = 2**22  # of the transition matrices that are kept: an age or an onset changes few
_POSTERIOR_PATHS = 20_000  # behind the band in a plot


class FrequencyObjective(Objective):
    """A row for each locus. The parameters `x0` and `start` are those of `loglikelihood`."""

    data: Observations
    unit = "loci"

    def __init__(
        self,
        function: Any,
        interior: Interior,
        data: Observations,
        x0: Prior,
        start: float | None,
        shared_start: bool,
    ) -> None:
        self._design, self._cache = Design.of(data, shared_start), MatrixCache(_CACHED_ENTRIES)
        self._shared_start, self._interior = shared_start, interior
        self._x0 = checked_prior(x0)
        self._start = None if start is None else check.number("start", start)
        self._uniform = isinstance(x0, str) and x0 == "uniform"
        for name, given in (("x0", not self._uniform), ("start", start is not None)):
            if given and name in interior:
                raise ValueError(f"{name} is free in bounds, so it cannot be given as well")
        check.within("the bounds of x0", interior.get("x0", ()))
        self._function = ModelFunction(function, interior, optional=("x0", "start"))
        self.data, self.has_rows = data, bool(data.shape)
        self.maximum = 0 if data.emission.discrete else math.inf

    def __getstate__(self) -> dict[str, Any]:
        """The state without what `evaluate` prepared, which copies and pickles leave behind."""
        state = {name: value for name, value in vars(self).items() if name != "_blocks"}
        return state | {"_cache": MatrixCache(_CACHED_ENTRIES)}

    def __len__(self) -> int:
        return len(self.data)

    def max_rows(self) -> int:
        return block_size(self.data)

    def subset(self, key: Any) -> tuple[Ints, Self]:
        return self.data.rows(key), self._with_data(self.data[key])

    def _with_data(self, data: Observations) -> Self:
        other = copy.copy(self)
        other.data, other.has_rows = data, bool(data.shape)
        other._design = Design.of(data, self._shared_start)
        return other

    def model(self, point: Point) -> Model:
        model: Model = self._function(point)
        if len(histories(model, "fit")) > 1 or model.paths:
            raise ValueError(f"the function must give one model, with no arrays, got {model!r}")
        return model

    def evaluate(
        self, points: Sequence[Point], wanted: Mask, workers: Workers, collect: Collect
    ) -> None:
        tasks = []
        for point, rows in zip(points, wanted.T, strict=True):
            [history] = histories(self.model(point), "fit")
            x0, start = self._initial(point)
            build = partial(build_hmm, history, self._design, x0, start, self._cache)
            for span, block in self._blocks:
                tasks.append(_Task(point, build, block, np.flatnonzero(rows[span])))
        parts: list[Floats] = []

        def collect_part(values: Floats) -> None:
            parts.append(values)
            if len(parts) == len(self._blocks):
                collect(np.concatenate(parts))
                parts.clear()

        run_blocks(_evaluate, collect_part, _Tasks(tasks), 1, workers)

    def plot_data(self, point: Point, ax: Any) -> Any:
        x0, start = self._initial(point)
        model = self.model(point)
        run = conditioned(
            model,
            self.data,
            x0=x0,
            start=start,
            shared_start=self._shared_start,
            paths=_POSTERIOR_PATHS,
            rng=0,
        )
        return self.data.plot(ax, posterior=run)

    def describe(self, rows: int | None = None) -> str:
        rows = len(self) if rows is None else rows
        return "one locus" if rows == 1 else f"{rows:,} loci"

    def impossible(self, rows: int | None) -> str:
        whose = "some locus" if rows is None else f"{rows:,} of the loci"
        return (
            f"the counts of {whose} cannot happen anywhere within the bounds, so the estimate is "
            "NaN. Is the allele seen before start, or absent at x0 with no mutation?"
        )

    def labels(self) -> dict[str, Any]:
        data = self.data
        labels = {"locus": data.loci, "chromosome": data.chromosomes, "position": data.positions}
        return {name: values for name, values in labels.items() if values is not None}

    def annotations(self) -> dict[str, Any]:
        return {} if self.data.alleles is None else {"allele": self.data.alleles}

    def driven_by_assumption(self) -> Mask:
        """A uniform start makes an allele that is never seen look selected against."""
        return self.data.monomorphic & self._uniform

    def covariates(self, null: Point) -> Floats:
        model, size = self._null_model(null), self.max_rows()
        firsts = range(0, len(self), size)
        return np.concatenate([model.covariates(self.data[k : k + size]) for k in firsts])

    def simulated(self, null: Point, rows: Ints, rng: np.random.Generator) -> Self:
        return self._with_data(self._null_model(null).simulated(self.data[rows], rng))

    def _null_model(self, null: Point) -> NullModel:
        """The one model that the null leaves. A free `x0` is each locus's own first frequency."""
        free = {name: ends for name, ends in self._interior.items() if name not in null}

        def at(point: Point) -> NullModel:
            [history], (x0, start) = histories(self.model(point), "fit"), self._initial(point)
            known = x0 if isinstance(x0, float) and "x0" not in free else None
            return NullModel(history, known, start, self._shared_start)

        middle = {name: (low + high) / 2 for name, (low, high) in free.items()} | dict(null)
        model = at(middle)
        for name, end in product(free, (0, 1)):
            if at(middle | {name: free[name][end]}) != model:
                raise ValueError(
                    f"calibration by simulation needs one model under the null, but {name!r} is "
                    f"free and changes it: fix {name!r} in the model or in null, or use "
                    'calibrated("genomic")'
                )
        return model

    def _initial(self, point: Point) -> tuple[Prior, float]:
        start = self.data.times[0] if self._start is None else self._start
        return point.get("x0", self._x0), float(point.get("start", start))

    @cached_property
    def _blocks(self) -> list[tuple[slice, LocusBlock]]:
        size = self.max_rows()
        spans = (slice(first, first + size) for first in range(0, len(self.data), size))
        return [(rows, LocusBlock.of(self.data, rows, self._design)) for rows in spans]


class _Task(NamedTuple):
    """One model for some of a block's loci. Unlike the user's lambda, it can be pickled."""

    point: Point
    build: Callable[[], HMM]
    loci: LocusBlock
    rows: Ints


@dataclass
class _Tasks:
    """A list of tasks in the form that `run_blocks` takes."""

    tasks: list[_Task]

    def __len__(self) -> int:
        return len(self.tasks)

    def split(self, size: int) -> Iterator["_Tasks"]:
        return (_Tasks(self.tasks[k : k + size]) for k in range(0, len(self), size))


def _evaluate(block: _Tasks, report: Report) -> Floats:
    [(point, build, loci, rows)] = block.tasks
    report(0)  # a cancelled run ends here
    if rows.size == 0:
        return np.empty(0)
    try:
        hmm = build()
    except TooLittleNoiseError as error:
        raise ValueError(
            f"at {describe(point)}: {error.args[0]}. Narrow the bounds. If they must reach so "
            "far, take a smaller size: it hardly matters while the samples are far noisier than "
            "genetic drift"
        ) from None
    except ValueError as error:
        raise ValueError(f"at {describe(point)}: {error}") from error
    return loci.loglikelihood(hmm, rows, partial(report, 0))
