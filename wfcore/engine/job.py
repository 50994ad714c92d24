"""The job: a plan, a seed and some of a run's paths. It is all that a thread or worker needs."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from wfcore import _random
from wfcore._checks import Floats, Ints
from wfcore.engine.plan import Plan

_DRAWN_TOGETHER = 256  # paths whose random starts come from one generator
_LANES = 128  # paths that a kernel moves together; a block is a multiple of this
_TASK_STEPS = 2**22  # scalar steps that repay the overhead of one task
_UNSIZED_BLOCK = 8192  # paths in a block whose work is not known ahead, or that runs in NumPy
_MIN_UNSHARED_BLOCK = 1024  # paths that repay computing a block's own coefficients
_MAX_BLOCK = 32768  # bounds a block's memory


@dataclass(slots=True)
class Job:
    """Some paths of a run, with their starts and the key of their random numbers."""

    plan: Plan
    key: int
    rows: slice | Ints  # where its paths stand in the run
    x0: Floats | None  # (states,) or (paths, states); None if each path draws its own
    columns: Ints  # the states to save
    dW: Floats | None = None  # (paths, steps, edges)
    groups: tuple["Job", ...] = ()  # if its paths run in groups, each at a step of its own
    paths: int = field(init=False)

    def __post_init__(self) -> None:
        rows = self.rows
        self.paths = int(rows.stop - rows.start) if isinstance(rows, slice) else len(rows)

    def __len__(self) -> int:
        return self.paths

    @property
    def numbers(self) -> Ints:
        """The number of each path in the run, which selects its random numbers."""
        rows = self.rows
        return np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows

    def start(self, numbers: Ints) -> Floats:
        """A new (paths, width) array of what the paths with these numbers carry at time 0."""
        model = self.plan.model
        if self.x0 is not None:
            x = np.empty((self.paths, self.x0.shape[-1]))
            x[:] = self.x0
        else:
            size = _DRAWN_TOGETHER
            blocks = range(numbers[0] // size, numbers[-1] // size + 1)
            drawn = [model.draw_start(_random.generator(self.key, 0, k), size) for k in blocks]
            x = np.concatenate(drawn)[numbers - blocks[0] * size]
        draws = _random.Draws(self.key, numbers, _random.START)
        return np.ascontiguousarray(self.plan.method.begin(model, x, draws))

    def block_size(self, least: int = _LANES) -> int:
        """The paths to run together. The job alone sets this, so threads change no bit."""
        plan = self.plan
        if not (plan.compiled or plan.method.brownian):  # it may draw with NumPy's generators
            return _random.GENERATOR_BLOCK
        if plan.method.block:
            return plan.method.block
        if not plan.compiled or plan.method.stops:
            return _UNSIZED_BLOCK
        worth_a_task = _TASK_STEPS // (plan.grid.steps * plan.cost)
        least = least if plan.shares_coefficients else max(least, _MIN_UNSHARED_BLOCK)
        return min(max(worth_a_task // _LANES * _LANES, least), _MAX_BLOCK)

    def split(self, size: int) -> Iterator["Job"]:
        """The job in blocks of `size` paths, none of which spans two groups."""
        if self.groups:
            for group in self.groups:
                yield from group.split(max(size, group.block_size()))
        elif size >= self.paths:
            yield self
        else:
            for begin in range(0, self.paths, size):
                some = slice(begin, min(begin + size, self.paths))
                yield self.part(some, self.plan.for_paths(some))

    def part(self, some: slice | Ints, plan: Plan) -> "Job":
        """The job of some of the paths, given by their indices in this job."""
        rows: slice | Ints
        if isinstance(some, slice) and isinstance(self.rows, slice):
            rows = slice(self.rows.start + some.start, self.rows.start + some.stop)
        else:
            rows = self.numbers[some]
        x0 = self.x0 if self.x0 is None or self.x0.ndim == 1 else self.x0[some]
        dW = None if self.dW is None else self.dW[some]
        return Job(plan, self.key, rows, x0, self.columns, dW)
