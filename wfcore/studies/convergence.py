"""Strong errors of schemes, measured on shared Brownian paths.

Each path is drawn once, on the reference's fine grid. Every scheme, at every step size, takes the
sums of those increments, so its distance from the reference is its pathwise error. The paths come
in batches, whose means give a Student interval, as in Stamatiou, arXiv:1704.04227, section 4.
"""

import math
import time
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore import _random
from wfcore._checks import Floats, Mask
from wfcore._random import Seed
from wfcore.engine.batch import Batch
from wfcore.engine.blas import one_blas_thread
from wfcore.engine.job import Job
from wfcore.engine.long_runs import TOO_LONG
from wfcore.engine.parallel import Workers, run_blocks
from wfcore.engine.plan import Plan, RunSettings, make_plan
from wfcore.engine.progress import Report
from wfcore.engine.request import BACKENDS, count_paths
from wfcore.models.base import Model, Start, checked_model
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.schemes.base import BiasWarning, Scheme
from wfcore.schemes.em import EM
from wfcore.schemes.registry import as_scheme, restriction
from wfcore.studies.study import Study

_BLOCK = 2560  # the paths that run together, as one task of a thread
_CHUNK_SIZE = 2**18  # the fine increments that a block holds at a time, which bounds its memory


def convergence(
    model: Model,
    schemes: Scheme | str | Iterable[Scheme | str] | Mapping[str, Scheme | str],
    *,
    reference: Scheme | str,
    dts: ArrayLike,
    reference_dt: float,
    x0: Start | None = None,
    t_end: float = 1.0,
    batches: int = 100,
    batch_size: int = 100,
    confidence: float = 0.98,
    rng: Seed | None = None,
    norm: str = "end",
    threads: int | None = None,
    backend: str = "auto",
    progress: bool | None = None,
) -> Study:
    """Measure the strong error of each scheme at each step size, on the same Brownian paths.

    The error is the root of the mean squared distance from the reference. On a graph, the distance
    is the 2-norm over all states but the last.

    Parameters
    ----------
    model : Model
        A scalar model or a graph of states.
    schemes : Scheme, str, list or dict
        The schemes to compare, as objects or names. A dict gives each the name to report.
    reference : Scheme or str
        The scheme that stands for the exact solution. With Euler-Maruyama, the paths on which it
        left the domain are dropped, and counted in `Study.dropped`.
    dts : array
        The step sizes: multiples of `reference_dt` that divide `t_end`.
    reference_dt : float
        The step of the reference, which divides `t_end`.
    x0 : array, optional
        One state, or one for each path. By default the steady state.
    t_end : float, default 1
        The end of each path.
    batches : int, default 100
        The number of batches, whose spread gives a Student interval for the squared error.
    batch_size : int, default 100
        The paths in each batch.
    confidence : float, default 0.98
        The level of the intervals.
    rng : int, SeedSequence or Generator, optional
        Anything that `numpy.random.default_rng` takes.
    norm : {"end", "max"}, default "end"
        The distance at `t_end`, or the largest over the scheme's own grid.
    threads : int, optional
        The number of threads. By default all processors.
    backend : {"auto", "compiled", "numpy"}, default "auto"
        Whether steps run in the compiled kernels or in NumPy, as in `simulate`.
    progress : bool, optional
        Whether to show a bar. By default one appears on a terminal once a study is long.

    Returns
    -------
    Study
        The errors with their intervals, the fitted orders, and the time that each scheme took.

    Raises
    ------
    ValueError
        If the steps do not fit `t_end` or each other, or a scheme does not apply to the model or
        takes no Brownian increments.

    Warns
    -----
    BiasWarning
        If a scheme or the reference clamped, or solves another equation, or paths were dropped.

    Examples
    --------
    >>> from wfcore.presets import SET_I
    >>> dts = [2**-4, 2**-5, 2**-6]
    >>> study = convergence(SET_I, ["sd"], reference="hyb", dts=dts, reference_dt=2**-11, rng=1)
    >>> print(f"{study.orders['sd']:.1f}")
    1.0
    """
    named, reference = _by_name(schemes), as_scheme(reference, "reference")
    running, start = checked_model(model).checked_start(x0)
    t_end = check.positive("t_end", t_end)
    running = running.until(t_end, start)
    if restricted := restriction(running):
        raise ValueError(f"model must be scalar or a graph to compare schemes, not {restricted[0]}")
    if running.paths and isinstance(running, ClampedChannel):
        raise ValueError("model must have one protocol to compare schemes; give one of its members")
    steps = np.atleast_1d(check.array("dts", dts)).copy()
    limits.at_most("dts", steps.size, limits.MAX_STUDY_RUNS // len(named), "steps for each scheme")
    fine, coarse = _step_counts(t_end, check.positive("reference_dt", reference_dt), steps)
    batches = check.whole("batches", batches, least=2, most=limits.MAX_PATHS)
    batch_size = check.whole("batch_size", batch_size, most=limits.MAX_PATHS)
    paths, runs = batches * batch_size, len(named) * len(coarse)
    limits.require_memory(
        24 * runs * (paths + _BLOCK * running.width),  # the squared errors, in three copies
        f"the errors of {paths:,} paths in {runs:,} runs",
        "give fewer batches, a smaller batch_size or fewer dts",
    )
    count_paths(model, start, **{"batches · batch_size": paths})
    confidence = check.number("confidence", confidence)
    check.require("confidence", confidence, 0 < confidence < 1, "between 0 and 1")
    check.choice("norm", norm, ("end", "max"))
    check.choice("backend", backend, BACKENDS)

    def plan(scheme: Scheme, argument: str, count: int) -> Plan:
        options: dict[str, Any] = {"backend": backend, "given": (argument, count)}
        return make_plan(RunSettings(running, scheme, t_end, save_at="steps", **options), start)

    with one_blas_thread:
        fine_plan = plan(reference, "reference_dt", fine)
        plans = [plan(scheme, "dts", count) for scheme in named.values() for count in coarse]
    key, seed = _random.resolve(rng)
    parts: list[_BlockErrors] = []
    work = partial(_compare, plans, norm == "max")
    job = Job(fine_plan, key, slice(0, paths), start, model.columns())
    run_blocks(work, parts.append, job, _BLOCK, Workers(threads, progress=progress))

    left = np.concatenate([part.reference_clamped for part in parts])
    kept = ~left if isinstance(reference, EM) else np.ones(paths, dtype=bool)
    squares = np.concatenate([part.squares for part in parts], axis=1)
    errors, intervals = _estimate(squares, kept, batches, confidence)

    def by_scheme(values: Any) -> dict[str, Floats]:
        return dict(zip(named, np.split(values, len(named)), strict=True))

    study = Study(
        dts=steps,
        errors=by_scheme(errors),
        intervals=by_scheme(intervals),
        orders={name: _order(steps, values) for name, values in by_scheme(errors).items()},
        seconds=by_scheme(sum(part.seconds for part in parts)),
        clamped=by_scheme(sum(part.clamps for part in parts)),
        paths=int(kept.sum()),
        dropped=int(paths - kept.sum()),
        info={
            **{"model": model, "schemes": named, "reference": reference, "x0": x0, "rng": seed},
            **{"reference_dt": reference_dt, "t_end": t_end, "norm": norm},
            **{"batches": batches, "batch_size": batch_size, "confidence": confidence},
        },
    )
    _warn(study, [fine_plan, *plans], int(left.sum()))
    return study


def _by_name(schemes: Any) -> dict[str, Scheme]:
    if isinstance(schemes, Mapping):
        named = {str(name): as_scheme(scheme, "schemes") for name, scheme in schemes.items()}
    else:
        several = isinstance(schemes, Iterable) and not isinstance(schemes, str)
        listed = [as_scheme(scheme, "schemes") for scheme in (schemes if several else [schemes])]
        named = {scheme.name: scheme for scheme in listed}
        if len(named) < len(listed):
            names = [scheme.name for scheme in listed]
            raise ValueError(f"schemes must differ in name, got {names}; name them with a dict")
    if not named:
        raise ValueError("schemes is empty; give at least one")
    return named


def _step_counts(t_end: float, reference_dt: float, dts: Floats) -> tuple[int, list[int]]:
    """The number of steps of the reference, and of each of `dts`."""

    def is_count(ratio: Any) -> Any:
        return (np.abs(ratio - np.round(ratio)) <= 1e-9 * ratio) & (ratio > 0.5)

    if dts.ndim != 1 or dts.size == 0:
        raise ValueError(f"dts must be a list of one or more steps, got shape {dts.shape}")
    check.require("dts", dts, dts > 0, "positive")
    least = f"at least t_end over the limit of {TOO_LONG:g} steps"
    check.require("reference_dt", reference_dt, t_end / reference_dt <= TOO_LONG, least)
    divides = f"t_end={t_end:g} over a whole number"
    check.require("reference_dt", reference_dt, is_count(t_end / reference_dt), divides)
    check.require("dts", dts, is_count(t_end / dts), divides)
    multiple = f"a multiple of reference_dt={reference_dt:g}"
    check.require("dts", dts, is_count(dts / reference_dt), multiple)
    return round(t_end / reference_dt), [round(t_end / dt) for dt in dts.tolist()]


class _BlockErrors(NamedTuple):
    """What a block of paths adds to a study, for each scheme and step."""

    squares: Floats  # (runs, paths)
    seconds: Floats
    clamps: Any
    reference_clamped: Mask


class _DrivenRun:
    """One scheme at one step, fed with chunks of a Brownian path."""

    def __init__(self, job: Job, keeps_path: bool, report: Report) -> None:
        self.batch = Batch(job, report)
        self.keeps_path = keeps_path
        self.seconds = 0.0

    def take(self, dW: Floats) -> Floats:
        """The (times, states, paths) states that these (steps, edges, paths) increments lead to."""
        batch, increments = self.batch, dW.transpose(2, 0, 1)
        began = time.thread_time()
        if self.keeps_path:
            path = np.empty((len(dW), *batch.x.T.shape))
            marks = batch.step + 1 + np.arange(len(dW))
            batch.advance(batch.step + len(dW), increments, marks, path.transpose(2, 0, 1))
        else:
            batch.advance(batch.step + len(dW), increments)
            path = batch.x.T[None]
        self.seconds += time.thread_time() - began
        return path


def _compare(plans: list[Plan], over_time: bool, job: Job, report: Report) -> _BlockErrors:
    """Run a block through all the plans side by side, a chunk of time at a time."""
    rows, paths = job.rows, job.numbers
    fine, edges = job.plan.grid.steps, job.plan.model.brownian_motions
    reference_run = _DrivenRun(job, over_time, report)
    runs = [
        _DrivenRun(replace(job, plan=p.for_paths(rows)), over_time, lambda _: None) for p in plans
    ]
    ratios = [fine // plan.grid.steps for plan in plans]
    compared = max(1, job.plan.model.width - 1)

    squares = np.zeros((len(runs), job.paths))
    W = np.zeros((1, edges, job.paths))
    last = dict.fromkeys(ratios, W)  # W at the latest point of each coarse grid
    chunk = max(1, _CHUNK_SIZE // (edges * job.paths))
    for begin in range(0, fine, chunk):
        end = min(begin + chunk, fine)
        dW = _random.normals(job.key, paths, begin, end, edges)
        dW *= math.sqrt(job.plan.grid.t_end / fine)
        exact = reference_run.take(dW)
        W = _running_sum(dW, W[-1])
        for ratio in last:
            points = slice(-(begin + 1) % ratio, None, ratio)
            if len(W[points]) == 0:
                continue
            coarse = np.empty(W[points].shape)
            np.subtract(W[points][:1], last[ratio], out=coarse[:1])
            np.subtract(W[points][1:], W[points][:-1], out=coarse[1:])
            last[ratio] = W[points][-1:].copy()
            for k in (k for k, own in enumerate(ratios) if own == ratio):
                path = runs[k].take(coarse)
                if over_time or end == fine:
                    distances = (path - (exact[points] if over_time else exact))[:, :compared]
                    squares[k] = np.maximum(
                        squares[k], np.square(distances).sum(axis=1).max(axis=0)
                    )
    seconds = np.array([run.seconds for run in runs])
    clamps = np.array([run.batch.clamped.sum() for run in runs])
    return _BlockErrors(squares, seconds, clamps, reference_run.batch.clamped > 0)


def _running_sum(dW: Floats, start: Floats) -> Floats:
    """The Brownian path from `start`, in place. `cumsum` down columns is several times slower."""
    for row in dW:
        start = np.add(row, start, out=row)
    return dW


def _estimate(
    squares: Floats, kept: Mask, batches: int, confidence: float
) -> tuple[Floats, Floats]:
    """The errors and their intervals. Dropped paths make the batches unequal."""
    from scipy.special import stdtrit

    counts = kept.reshape(batches, -1).sum(axis=1)
    if np.count_nonzero(counts) < 2:
        raise ValueError(
            f"reference 'em' left the domain on {np.sum(~kept)} of {len(kept)} paths, which "
            "leaves too few; use reference='matched'"
        )
    sums = (squares * kept).reshape(len(squares), batches, -1).sum(axis=2)
    mean = sums.sum(axis=1) / counts.sum()
    spread = (sums - mean[:, None] * counts).std(axis=1, ddof=1) / counts.mean()
    half = stdtrit(batches - 1, (1 + confidence) / 2) * spread / math.sqrt(batches)
    return np.sqrt(mean), np.sqrt(np.stack([np.maximum(mean - half, 0), mean + half], axis=1))


def _order(dts: Floats, errors: Floats) -> float:
    """The least-squares slope of log error against log dt, or NaN."""
    usable = errors > 1e-14  # the reference against itself differs by rounding alone
    if len(set(dts[usable])) < 2:
        return math.nan
    return float(np.polyfit(np.log(dts[usable]), np.log(errors[usable]), 1)[0])


def _warn(study: Study, plans: list[Plan], left: int) -> None:
    notes = list(dict.fromkeys(note for plan in plans for note in plan.biases))
    if left:
        fate = "were dropped" if study.dropped else "were clamped"
        notes.append(f"{left} paths {fate} where the reference left the domain, a source of bias")
    notes += [
        f"scheme {name!r} clamped {counts.sum()} times, so it is biased"
        for name, counts in study.clamped.items()
        if counts.any()
    ]
    if notes:
        warnings.warn(". Also, ".join(notes), BiasWarning, stacklevel=3)
