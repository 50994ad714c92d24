"""A block of paths in flight, taken through the grid in calls of bounded length."""

from typing import Any

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore.engine.job import Job
from wfcore.engine.progress import Report
from wfcore.engine.twin import Chunk, NumpyWalker

# The scalar steps in one call of a time loop. Each lasts a few hundredths of a second at most, so
# that Ctrl-C and progress work. With stop levels it is short, as paths leave only between calls.
_COMPILED_CALL, _STOPPING_CALL, _NUMPY_CALL = 2**22, 2**16, 2**17


class Batch:
    """The state of one job's paths as they run.

    Attributes
    ----------
    x : (paths, width) array
        The numbers that the paths carry now.
    clamped : (paths,) array
        The clamps so far.
    hit_time : (paths,) array, or None if the method stops no path
        The time at which each path stopped, or NaN.
    events : list of (events, 2) arrays
        The row and the time of each event that did not end its path.
    """

    def __init__(self, job: Job, report: Report) -> None:
        self.job, self.report, numbers = job, report, job.numbers
        self.x, self.clamped = job.start(numbers), np.zeros(job.paths, np.int64)
        self.hit_time: Floats | None = None
        self.events: list[Floats] = []
        self.step = 0
        self._reported = 0.0
        self._window_end = 0
        self._program: Any = None
        self._running: Ints | None = None

        if job.plan.method.stops:
            ended = job.plan.method.stops.reached(self.x[:, 0])
            self.hit_time, self._running = np.where(ended, 0.0, np.nan), np.flatnonzero(~ended)
        self._walker: Any = (
            _kernels.loop.Walker(job.key, numbers, self.x, self.clamped, job.columns)
            if job.plan.compiled
            else NumpyWalker(job, self.x, self.clamped)
        )

    @property
    def kept(self) -> Floats:
        """The states to save, as they are now: (paths, columns)."""
        return self.x if self.x.shape[1] == 1 else self.x.take(self.job.columns, axis=1)

    def record(self, begin: int, saved: Floats, times: Floats, dW: Floats | None = None) -> None:
        """Go on to the saves from number `begin`, which are at `times`, and fill `saved`."""
        marks = self.job.plan.grid.marks(begin, begin + len(times))
        here = int(np.searchsorted(marks, self.step, side="right"))
        saved[:, :here] = self.kept[:, None]
        self.advance(int(marks[-1]), dW, marks[here:], saved[:, here:])
        if self.hit_time is not None:
            stopped = times >= self.hit_time[:, None]
            np.copyto(saved, self.kept[:, None], where=stopped[..., None])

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
            if self.step >= self._window_end:
                window, self._window_end = plan.window_of(self.step)
                self._program = plan.program(window) if plan.compiled else plan.window(window)
            stop = min(end, self._window_end, self.step + self._steps_per_call(running))

            increments = None if dW is None else dW[:, self.step - origin : stop - origin]
            chunk = Chunk(self.step, stop, self._running, marks, saved, increments)
            events = self._walker.advance(self._program, chunk)
            self.step = stop
            if marks is not None and saved is not None and stop < end:
                passed = np.searchsorted(marks, stop, side="right")
                marks, saved = marks[passed:], saved[:, passed:]
            self._finish_call(events)

    def _steps_per_call(self, running: int) -> int:
        """The steps for one call. A few paths cost as much as 16, or as 2048 in NumPy."""
        plan = self.job.plan
        if not plan.compiled:
            return max(1, _NUMPY_CALL // (max(running, 2048) * plan.cost))
        if plan.method.stops:
            return max(16, _STOPPING_CALL // max(running, 16))
        return max(1, _COMPILED_CALL // (max(running, 16) * plan.cost))

    def _finish_call(self, events: Floats) -> None:
        """Record the events of one call, retire the stopped paths, and report progress."""
        if len(events) and self._running is not None and self.hit_time is not None:
            self.hit_time[events[:, 0].astype(np.int64)] = events[:, 1]
            self._running = self._running[np.isnan(self.hit_time[self._running])]
        elif len(events):
            self.events.append(events)
        running = self.job.paths if self._running is None else len(self._running)
        done = self.job.paths - running * (1 - self.step / self.job.plan.grid.steps)
        self.report(done - self._reported)
        self._reported = done
