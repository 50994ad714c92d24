"""Run a job's blocks, and gather their paths or only their statistics."""

from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.engine.batch import Batch
from wfcore.engine.job import Job
from wfcore.engine.memory import require_room
from wfcore.engine.parallel import Workers, run_blocks
from wfcore.engine.progress import Report
from wfcore.results.summary import Accumulator


class Paths(NamedTuple):
    """What is kept of some paths."""

    rows: slice | Ints
    final: Floats  # (paths, columns)
    clamped: Ints
    hit_time: Floats | None
    saved: Floats | None  # (paths, saves, columns); None if only the end is saved
    events: list[Floats]  # each (events, 2): the path and the time


def gather_paths(job: Job, workers: Workers) -> Paths:
    grid, size = job.plan.grid, job.block_size()
    require_room(
        8 * job.paths * (len(job.columns) * (grid.saves + (not grid.saves_only_end)) + 1),
        "the result",
        "keep fewer times with save_at, or only statistics with summarize",
    )
    saved = _empty_saves(job)
    run = Paths(
        job.rows,
        np.empty((job.paths, len(job.columns))),
        np.zeros(job.paths, np.int64),
        np.empty(job.paths) if job.plan.method.stops else None,
        saved,
        [],
    )

    def copy_in(block: Paths) -> None:
        run.final[block.rows] = block.final
        if np.count_nonzero(block.clamped):
            run.clamped[block.rows] = block.clamped
        if run.hit_time is not None:
            run.hit_time[block.rows] = block.hit_time
        if saved is not None and shared is None:
            saved[block.rows] = block.saved
        run.events.extend(block.events)

    # Threads save straight into the result, unless their rows are scattered over it.
    shared = saved if workers.executor is None and not job.groups else None
    run_blocks(partial(_paths_of, shared), copy_in, job, size, workers)
    return run


def gather_statistics(job: Job, edges: Floats, workers: Workers) -> Accumulator:
    columns = job.plan.grid.saves * len(job.columns)
    require_room(
        32 * columns * edges.shape[-1],
        "the histograms",
        "keep fewer times with save_at, or fewer bins",
    )
    total = Accumulator(job.plan.grid.saves, len(job.columns), edges)
    run_blocks(partial(_tally_of, edges), total.add, job, job.block_size(least=2048), workers)
    return total


def _empty_saves(job: Job) -> Floats | None:
    grid = job.plan.grid
    return None if grid.saves_only_end else np.empty((job.paths, grid.saves, len(job.columns)))


def _paths_of(shared: Floats | None, job: Job, report: Report) -> Paths:
    batch, saved = Batch(job, report), _empty_saves(job) if shared is None else shared[job.rows]
    if saved is not None:
        batch.record(0, saved, job.plan.grid.times())
    batch.advance(job.plan.grid.steps)
    events = [np.c_[job.numbers[part[:, 0].astype(np.int64)], part[:, 1]] for part in batch.events]
    return Paths(job.rows, batch.kept, batch.clamped, batch.hit_time, saved, events)


def _tally_of(edges: Floats, job: Job, report: Report) -> Accumulator:
    """Reduce a block a few save times at a time, so that many of them take no more memory."""
    t, width = job.plan.grid.times(), len(job.columns)
    batch, tally = Batch(job, report), Accumulator(len(t), width, edges, job.paths)
    model = job.plan.model
    states = model.states and tuple(model.states[k] for k in job.columns)
    stride = max(1, 2**17 // (job.paths * width))
    for begin in range(0, len(t), stride):
        times = t[begin : begin + stride]
        values = np.empty((len(times), width, job.paths))
        batch.record(begin, values.transpose(2, 0, 1), times)
        tally.fill(begin * width, values.reshape(-1, job.paths))
        observed = model.observables(times, values.transpose(2, 0, 1), states)
        if "open_fraction" in observed:
            tally.open.fill(begin, observed["open_fraction"].T)
    batch.advance(job.plan.grid.steps)
    if batch.events:
        tally.events = np.sort(np.concatenate(batch.events)[:, 1]).searchsorted(t, side="right")
    tally.clamps = int(batch.clamped.sum())
    tally.clamped_paths = int(np.count_nonzero(batch.clamped))
    return tally
