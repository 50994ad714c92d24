"""Run a job's blocks, and gather their paths or only their statistics."""

from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore._limits import require_memory
from wfcore.engine.batch import Batch
from wfcore.engine.job import Job
from wfcore.engine.parallel import Workers, run_blocks
from wfcore.engine.progress import Report
from wfcore.models.base import NO_EVENTS
from wfcore.results.accumulators import Accumulator

_VALUES_AT_ONCE = 2**17  # saved values that a block holds before it reduces them: 1 MB
_HISTOGRAM_COPIES = 4  # that a run of many blocks must have room for
_VALUES_BESIDE_BINS = 10  # for each time and state: moments, extremes, and counts at the edges
_MIN_SUMMARY_BLOCK = 2048  # paths; each block also pays for histograms of its own


class PathArrays(NamedTuple):
    """The arrays that a run keeps, for all of its paths or for one block."""

    rows: slice | Ints
    final: Floats  # (paths, columns)
    clamped: Ints
    hit_time: Floats | None
    saved: Floats | None  # (paths, saves, columns); None if only the end is saved
    events: list[Floats]  # records, as `Model.read_events` takes them


def gather_paths(job: Job, workers: Workers) -> PathArrays:
    """Run the job, and return the saved states and the events of all its paths."""
    grid, size = job.plan.grid, job.block_size()
    values = job.paths * (len(job.columns) * (grid.saves + (not grid.saves_only_end)) + 1)
    require_memory(
        8 * values + _working_memory(job, size),
        f"the result of {job.paths:,} paths at {grid.saves:,} times",
        "give fewer paths, keep fewer times with save_at, or only statistics with summarize",
    )
    final, saved = np.empty((job.paths, len(job.columns))), _empty_saves(job)
    hit_time = np.empty(job.paths) if job.plan.method.stops else None
    run = PathArrays(job.rows, final, np.zeros(job.paths, np.int64), hit_time, saved, [])

    def copy_in(block: PathArrays) -> None:
        run.final[block.rows] = block.final
        if np.count_nonzero(block.clamped):  # a fast path: unwritten zeros take no memory
            run.clamped[block.rows] = block.clamped
        if run.hit_time is not None:
            run.hit_time[block.rows] = block.hit_time
        if saved is not None and destination is None:
            saved[block.rows] = block.saved
        run.events.extend(block.events)

    # A fast path: threads save straight into the result, unless their rows are scattered.
    destination = saved if workers.executor is None and not job.groups else None
    run_blocks(partial(_run_block, destination), copy_in, job, size, workers)
    return run


def gather_statistics(job: Job, edges: Floats, workers: Workers) -> Accumulator:
    """Run the job, and return its statistics, with histograms between `edges`."""
    saves, size = job.plan.grid.saves, job.block_size(_MIN_SUMMARY_BLOCK)
    # The total has histograms, and so has each block that runs or waits to be merged.
    copies = min(-(-job.paths // size), _HISTOGRAM_COPIES)
    values = saves * len(job.columns) * (edges.shape[-1] + _VALUES_BESIDE_BINS)
    require_memory(
        8 * values * copies + _working_memory(job, size),
        f"the {saves * len(job.columns):,} histograms, one for each time and state,",
        "keep fewer times with save_at, fewer states with keep, or fewer bins",
    )
    merged: list[Accumulator] = []

    def merge(block: Accumulator) -> None:
        if merged:
            merged[0].merge(block)
        else:
            merged.append(block)

    run_blocks(partial(_summarize_block, edges), merge, job, size, workers)
    return merged[0]


def _working_memory(job: Job, size: int) -> int:
    """The bytes that a block of `size` paths needs for its states and the save times, roughly."""
    return 32 * min(size, job.paths) * job.plan.model.width + 40 * job.plan.grid.saves


def _empty_saves(job: Job) -> Floats | None:
    grid = job.plan.grid
    return None if grid.saves_only_end else np.empty((job.paths, grid.saves, len(job.columns)))


def _run_block(destination: Floats | None, job: Job, report: Report) -> PathArrays:
    """Run one block. Its saves go into its rows of `destination`, or else into a new array."""
    batch = Batch(job, report)
    saved = _empty_saves(job) if destination is None else destination[job.rows]
    if saved is not None:
        batch.record(0, saved, job.plan.grid.times())
    batch.advance(job.plan.grid.steps)
    events = [np.c_[job.numbers[part[:, 0].astype(np.int64)], part[:, 1:]] for part in batch.events]
    return PathArrays(job.rows, batch.kept, batch.clamped, batch.hit_time, saved, events)


def _summarize_block(edges: Floats, job: Job, report: Report) -> Accumulator:
    """Run one block and reduce it a few save times at a time, so that memory stays bounded."""
    t, width = job.plan.grid.times(), len(job.columns)
    batch, accumulator = Batch(job, report), Accumulator(len(t), width, edges, job.paths)
    model = job.plan.model
    states = model.states and tuple(model.states[k] for k in job.columns)
    stride = max(1, _VALUES_AT_ONCE // (job.paths * width))
    buffer = np.empty((min(stride, len(t)), width, job.paths))
    for begin in range(0, len(t), stride):
        times = t[begin : begin + stride]
        values = buffer[: len(times)]
        batch.record(begin, values.transpose(2, 0, 1), times)
        accumulator.fill(begin * width, values.reshape(-1, job.paths))
        for name, observed in model.observables(times, values.transpose(2, 0, 1), states).items():
            if observed.ndim == 2 and name not in (states or ()):  # a state has its moments already
                accumulator.observables[name].fill(begin, observed.T)
    batch.advance(job.plan.grid.steps)
    records = np.concatenate(batch.events or [NO_EVENTS])
    accumulator.method_counts = job.plan.method.count_events(records)
    for name, events in model.read_events(records).items():
        accumulator.event_counts[name] = np.sort(events[:, 1]).searchsorted(t, side="right")
    accumulator.clamps = int(batch.clamped.sum())
    accumulator.clamped_paths = int(np.count_nonzero(batch.clamped))
    return accumulator
