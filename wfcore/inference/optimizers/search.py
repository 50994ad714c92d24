"""The fit of one block of loci. Its tasks are likelihoods, each of one model for some loci."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore.engine.parallel import Workers, run_blocks
from wfcore.engine.progress import Report
from wfcore.inference.data.samples import Samples
from wfcore.inference.likelihood import Likelihood
from wfcore.inference.likelihoods.patterns import Patterns
from wfcore.inference.optimizers.estimates import Estimates
from wfcore.inference.optimizers.parameters import Case, Parameters, shown
from wfcore.inference.optimizers.surface import Surface
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.propagator import TooLittleNoiseError

_LOCI = {1: 2**16, 2: 2**11, 3: 2**7}  # on one grid, by the number of parameters
_SAMPLES = 2**22  # loci × times in a block
_SHARED = 2**22  # the numbers in transitions that are kept, as an age or an onset changes few
_USUAL = {1: 15, 2: 200, 3: 1500}  # evaluations of a locus, to pace the progress bar


def block_size(parameters: int, times: int) -> int:
    return max(1, min(_LOCI[parameters], _SAMPLES // times))


class Found(NamedTuple):
    estimates: Estimates
    null: Floats  # the highest log-likelihood under it, or NaN if there is none
    surface: Surface | None  # kept for the plot of a lone locus


class Search:
    """Call it with each block of loci, and then call `warn`."""

    def __init__(
        self, parameters: Parameters, confidence: float, pooled: bool, workers: Workers
    ) -> None:
        from scipy.special import chdtri

        self.confidence = check.number("confidence", confidence)
        check.require("confidence", self.confidence, 0 < self.confidence < 1, "between 0 and 1")
        if not isinstance(pooled, bool | np.bool_):
            raise TypeError(f"pooled must be True or False, got {check.shown(pooled)}")
        self.parameters, self.pooled, self.workers = parameters, pooled, workers
        self.depth = float(chdtri(1, 1 - self.confidence)) / 2
        self._impossible, self._resolved = 0, True

    def __call__(self, data: Samples, report: Report) -> Found:
        ranges, null = self.parameters.ranges, self.parameters.null
        fits, block = 1 if self.pooled else len(data), _Block(self, data, report)
        surface = Surface(partial(block.evaluate, {}), fits, len(ranges), self.depth)
        estimates, under_null = surface.estimates(), np.full(fits, np.nan)
        if len(null) == len(ranges):
            under_null = block.evaluate(null, np.empty((1, 0)), np.ones((fits, 1), dtype=bool))
        elif null:
            restricted = Surface(partial(block.evaluate, null), fits, len(ranges) - len(null), 0.5)
            under_null = restricted.estimates().top
        report(block.left)
        self._impossible += int(np.isinf(estimates.top).sum())
        self._resolved &= surface.resolved
        return Found(estimates, under_null, surface if fits == 1 else None)

    def warn(self) -> None:
        if self._impossible:
            whose = "some locus" if self.pooled else f"{self._impossible:,} of the loci"
            warnings.warn(
                f"the counts of {whose} cannot happen anywhere within the bounds, so the estimate "
                "is NaN. Is the allele seen before start, or absent at x0 with no mutation?",
                stacklevel=3,
            )
        if not self._resolved:
            warnings.warn(
                "the likelihood is too rough within the bounds for the usual precision: narrow "
                "them, and let the function change smoothly with its parameters",
                stacklevel=3,
            )


class _Block:
    """Evaluates the likelihoods that a `Surface` asks for. `left` is the work still to report."""

    def __init__(self, search: Search, data: Samples, report: Report) -> None:
        self._search, self._report, self.left = search, report, float(len(data))
        counts, sizes = np.atleast_2d(data.counts, data.sizes)
        self._all = _Loci(data.times, sizes.max(axis=0), counts, sizes)
        self._shared = MatrixCache(_SHARED)
        size = block_size(1, len(data.times))
        self._parts = [self._all.some(slice(k, k + size)) for k in range(0, len(data), size)]

    def evaluate(self, fixed: dict[str, float], points: Floats, wanted: Mask) -> Floats:
        parameters, pooled = self._search.parameters, self._search.pooled
        free = {name: span for name, span in parameters.ranges.items() if name not in fixed}
        tasks = []
        for point, rows in zip(points, wanted.T, strict=True):
            values = {name: float(free[name].at(u)) for name, u in zip(free, point, strict=True)}
            case = parameters.case(values | fixed)
            chosen = None if rows.all() else np.flatnonzero(rows)
            tasks += [_Task(case, part, chosen, self._shared) for part in self._parts]
        found: list[Floats] = []

        def collect(values: Floats) -> None:
            found.append(values.sum(keepdims=True) if pooled else values)
            # The number of rounds is not known, so each task counts as a share of what is left.
            share = len(values) / len(self._all.counts) / _USUAL[len(parameters.ranges)]
            self._report(self.left * share)
            self.left *= 1 - share

        run_blocks(_work, collect, _Tasks(tasks), 1, self._search.workers)
        values_found = np.concatenate(found)
        return values_found.reshape(len(points), -1).sum(axis=1) if pooled else values_found


@dataclass
class _Loci:
    times: Floats
    depth: Ints  # of the whole block, so that a locus meets the same grid at every node
    counts: Ints
    sizes: Ints

    def some(self, rows: slice | Ints) -> "_Loci":
        return _Loci(self.times, self.depth, self.counts[rows], self.sizes[rows])

    @cached_property
    def tally(self) -> Patterns:
        return Patterns(self.counts, self.sizes)


class _Task(NamedTuple):
    case: Case
    loci: _Loci
    rows: Ints | None
    shared: MatrixCache


@dataclass
class _Tasks:
    """A list in the form that `run_blocks` takes."""

    tasks: list[_Task]

    def __len__(self) -> int:
        return len(self.tasks)

    def split(self, size: int) -> Iterator["_Tasks"]:
        return (_Tasks(self.tasks[k : k + size]) for k in range(0, len(self), size))


def _work(block: _Tasks, report: Report) -> Floats:
    ((case, loci, rows, shared),) = block.tasks
    report(0)  # a cancelled run ends here
    try:
        likelihood = Likelihood(
            case.model, loci.times, loci.depth, case.x0, case.start, shared, len(loci.counts)
        )
    except TooLittleNoiseError as error:
        raise ValueError(
            f"at {shown(case.values)}: {error.args[0]}. Narrow the bounds. If they must reach so "
            "far, take a smaller size: it hardly matters while the samples are far noisier than "
            "genetic drift"
        ) from None
    except ValueError as error:
        raise ValueError(f"at {shown(case.values)}: {error}") from error
    return likelihood((loci if rows is None else loci.some(rows)).tally)
