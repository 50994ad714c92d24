"""A block of paths in flight, taken through the grid in calls of bounded length."""

from bisect import bisect_right
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore.engine.job import Job
from wfcore.engine.twin import NumpyWalker

Report = Callable[[float], None]  # takes progress, in whole paths, and may raise to cancel


class State(NamedTuple):
    """What each path carries."""

    x: Floats  # (paths, states)
    clamped: Ints
    hit_time: Floats | None

    @classmethod
    def empty(cls, job: Job) -> "State":
        hit_time = np.full(job.paths, np.nan) if job.plan.levels else None
        return cls(np.empty((job.paths, job.width)), np.zeros(job.paths, np.int64), hit_time)

    def rows(self, rows: slice) -> "State":
        hit_time = None if self.hit_time is None else self.hit_time[rows]
        return State(self.x[rows], self.clamped[rows], hit_time)


class Batch:
    def __init__(self, job: Job, state: State, report: Report) -> None:
        self.job, self.state, self.report = job, state, report
        self.step = 0
        self._reported = 0.0
        self._window = -1
        self._program: Any = None
        self._running: Ints | None = None

        plan, x = job.plan, state.x
        x[:] = job.start()
        if plan.levels and state.hit_time is not None:
            state.hit_time[(x[:, 0] <= plan.levels.low) | (x[:, 0] >= plan.levels.high)] = 0
            self._running = np.flatnonzero(np.isnan(state.hit_time))
        self._walker: Any = (
            _kernels.loop.Walker(job.key, job.first, *state, *(plan.levels or ()))
            if plan.compiled
            else NumpyWalker(job, *state)
        )

    def record(self, begin: int, saved: Floats, times: Floats, dW: Floats | None = None) -> None:
        """Go on to the saves from number `begin`, which are at `times`, and fill `saved`."""
        marks = self.job.plan.grid.marks(begin, begin + len(times))
        here = int(np.searchsorted(marks, self.step, side="right"))
        saved[:, :here] = self.state.x[:, None]
        self.advance(int(marks[-1]), dW, marks[here:], saved[:, here:])
        if self.state.hit_time is not None:
            stopped = times >= self.state.hit_time[:, None]
            np.copyto(saved, self.state.x[:, None], where=stopped[..., None])

    def advance(
        self,
        end: int,
        dW: Floats | None = None,
        marks: Ints | None = None,
        saved: Floats | None = None,
    ) -> None:
        """Go on until `end` steps are done. `dW` starts at the current step."""
        job, plan = self.job, self.job.plan
        origin = self.step
        if dW is None and job.dW is not None:
            dW, origin = job.dW, 0
        while self.step < end:
            running = job.paths if self._running is None else len(self._running)
            if running == 0:
                self.step = end
                break
            window = bisect_right(plan.window_starts, self.step) - 1
            if window != self._window:
                self._window = window
                self._program = plan.program(window) if plan.compiled else plan.window(window)
            stop = min(end, plan.window_starts[window + 1], self.step + self._stride(running))

            increments = None if dW is None else dW[:, self.step - origin : stop - origin]
            self._walker.advance(
                self._program, self.step, stop, marks, saved, increments, self._running
            )
            self.step = stop
            if marks is not None and saved is not None and stop < end:
                passed = np.searchsorted(marks, stop, side="right")
                marks, saved = marks[passed:], saved[:, passed:]
            self._take_stock()

    def _stride(self, running: int) -> int:
        """Steps for one call: a few hundredths of a second, so that Ctrl-C and progress work."""
        plan = self.job.plan
        if not plan.compiled:
            return max(1, 2**17 // (max(running, 2048) * len(plan.shares)))
        if plan.levels:  # short, since stopped paths leave the lanes only between calls
            return max(16, 2**16 // max(running, 16))
        return max(1, 2**21 // (max(running, 16) * len(plan.shares)))

    def _take_stock(self) -> None:
        running = self.job.paths
        if self._running is not None and self.state.hit_time is not None:
            self._running = self._running[np.isnan(self.state.hit_time[self._running])]
            running = len(self._running)
        done = self.job.paths - running * (1 - self.step / self.job.plan.grid.steps)
        self.report(done - self._reported)
        self._reported = done
