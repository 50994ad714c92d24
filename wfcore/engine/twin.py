"""The NumPy twin of the compiled time loop. A scheme that has no kernel runs here."""

from typing import NamedTuple

import numpy as np

from wfcore import _random
from wfcore._checks import Floats, Ints
from wfcore._times import Segments
from wfcore.engine.job import Job
from wfcore.schemes.method import Step


class Chunk(NamedTuple):
    """The steps of one call of a time loop, all within a window."""

    begin: int
    end: int
    running: Ints | None = None  # the rows to move; None for all
    marks: Ints | None = None  # save when so many steps are done
    saved: Floats | None = None  # (paths, marks, columns)
    dW: Floats | None = None  # (paths, steps from `begin` on, increments)


class NumpyWalker:
    """The time loop in NumPy: the steps of `_kernels.loop.Walker`, on the same random numbers."""

    def __init__(self, job: Job, x: Floats, clamped: Ints) -> None:
        self.job, self.numbers, self.clamped = job, job.numbers, clamped
        self.x = x if job.plan.model.states else x[:, 0]

    def advance(self, window: Segments, chunk: Chunk) -> Floats:
        """Take the steps in place, and return their events: a row and a time for each."""
        job, model, method = self.job, self.job.plan.model, self.job.plan.method
        rows = np.arange(job.paths) if chunk.running is None else chunk.running
        if chunk.running is not None:
            model = model.for_paths(rows)
        steps = window.single_steps(chunk.begin, chunk.end)
        x, paths, dW = self.x[rows], self.numbers[rows], self._increments(rows, steps, chunk)
        events, mark = [np.empty((0, 2))], 0
        marks, saved = () if chunk.marks is None else chunk.marks, chunk.saved

        for k, (t, h) in enumerate(zip(steps.start.tolist(), steps.h.tolist(), strict=True)):
            step = Step(t, h, dW[k], _random.Draws(job.key, paths, chunk.begin + k), [])
            x, clamped = method.step(method.during(model, t, h), x, step)
            if np.any(clamped):
                self.clamped[rows] += clamped
            while mark < len(marks) and marks[mark] == chunk.begin + k + 1 and saved is not None:
                saved[rows, mark] = x.reshape(len(x), -1)[:, job.columns]
                mark += 1
            for fraction in step.events:
                quiet = np.isnan(fraction)
                events.append(np.stack([rows, t + h * fraction], axis=1)[~quiet])
                if method.stops and not quiet.all():
                    self.x[rows] = x
                    x, rows, paths, dW = x[quiet], rows[quiet], paths[quiet], dW[:, quiet]
                    if len(rows) == 0:
                        return np.concatenate(events)
                    model = job.plan.model.for_paths(rows)
        self.x[rows] = x
        return np.concatenate(events)

    def _increments(self, rows: Ints, steps: Segments, chunk: Chunk) -> Floats:
        """The increments: (steps, paths) for a scalar model, else (steps, paths, increments)."""
        job, plan = self.job, self.job.plan
        if chunk.dW is None:
            fractions = plan.method.increment_fractions(plan.model)
            paths = self.numbers[rows]
            drawn = _random.normals(job.key, paths, *chunk[:2], len(fractions), plan.single)
            drawn *= np.sqrt(steps.h[:, None, None] * fractions[:, None])
            by_step = drawn.transpose(0, 2, 1)
        else:
            by_step = chunk.dW[rows].transpose(1, 0, 2).copy()  # a user's step may write to it
        return by_step[..., 0] if by_step.shape[-1] and not plan.model.states else by_step
