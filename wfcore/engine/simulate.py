"""`simulate` keeps the paths of a run, and `summarize` only their statistics."""

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore._random import Precision, Seed
from wfcore.engine.blas import one_blas_thread
from wfcore.engine.gather import gather_paths, gather_statistics
from wfcore.engine.parallel import DaskClient, Workers
from wfcore.engine.request import Request, make_job, repeat_arguments, warn_of_bias
from wfcore.models.base import NO_EVENTS, Model, Start
from wfcore.results.accumulators import checked_edges
from wfcore.results.result import Result
from wfcore.results.summary import Summary
from wfcore.schemes.base import Scheme
from wfcore.schemes.populations.levels import StopAt


def simulate(
    model: Model,
    *,
    x0: Start | None = None,
    t_end: float | None = None,
    dt: float | None = None,
    paths: int | None = None,
    scheme: Scheme | str | None = None,
    rng: Seed | None = None,
    dW: ArrayLike | None = None,
    save_at: str | ArrayLike = "end",
    stop_at: StopAt | None = None,
    keep: Iterable[Hashable] | None = None,
    normals: Precision = "float64",
    threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    backend: str = "auto",
    progress: bool | None = None,
) -> Result:
    """Simulate paths of a model from time 0.

    Parameters
    ----------
    model : Model
        The model to simulate.
    x0 : float, array or dict, optional
        The start: one state, or one per path. Labels count, as in a dict or a pandas object. By
        default the steady state, and for a clamped channel a multinomial draw from it.
    t_end : float, optional
        The end time. By default the model's `duration` if it has one, else the larger of 1 and the
        last save. With `stop_at` it may be infinite, to run until all paths have stopped.
    dt : float, optional
        The largest step. The run lands exactly on `t_end`, each save time and each change of
        epoch. By default the scheme chooses.
    paths : int, optional
        The number of paths. By default it follows from the arrays given, or else is 1.
    scheme : Scheme or str, optional
        "matched", "chain", "exact", "sd", "perturbed-sd", "hyb", "biss" or "em", or an object.
        By default "matched". For a clamped channel it is "chain", unless the call gives `dt`,
        `dW`, ``save_at="steps"`` or a start that is not whole channels.
    rng : int or numpy.random.Generator, optional
        Anything that `numpy.random.default_rng` takes. A seed gives the same bits on any number
        of threads or workers.
    dW : (paths, steps) or (paths, steps, edges) array, optional
        Your own Brownian increments, each of variance dt, on a uniform grid.
    save_at : "end", "steps" or array
        The times at which to save the states. "steps" includes the start.
    stop_at : (low, high), optional
        Levels at which a path stops, and then stays. One of them may be None.
    keep : list of states, optional
        The states to save in `x` and `final`; by default all.
    normals : {"float64", "float32"}
        "float32" draws cheaper normals, good to 7 digits, on a stream of their own. The state stays
        float64. It is refused with `dW`, and for a scheme that takes no normals.
    threads : int, optional
        The number of threads, by default one for each processor. With `executor`, the threads of
        each task, by default 1. BLAS starts no threads of its own during the call.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Other processes or machines to run the blocks of paths on.
    backend : {"auto", "compiled", "numpy"}
        Whether to step with the compiled kernels or with NumPy. "auto" takes a kernel if the
        scheme has one for the model.
    progress : bool, optional
        Whether to show a bar. By default one appears in a terminal or a notebook once a run is
        long.

    Returns
    -------
    Result
        The paths at the save times.

    Warns
    -----
    BiasWarning
        Once, with every cause: clamps, a scheme that solves another equation, a step too large
        for a stiff channel, or a diffusion that approximates its population poorly.

    Examples
    --------
    >>> from wfcore.presets import SET_II
    >>> run = simulate(SET_II, paths=100_000, rng=42)
    >>> print(f"{run.final.mean():.3f} {run.final.max() <= 1}")
    0.997 True
    """
    request = Request(
        model=model, x0=x0, t_end=t_end, dt=dt, paths=paths, scheme=scheme, rng=rng, dW=dW,
        save_at=save_at, stop_at=stop_at, keep=keep, backend=backend, normals=normals,
    )  # fmt: skip
    with one_blas_thread:
        job, info = make_job(request)
        run = gather_paths(job, Workers(threads, executor, progress))
    events = np.concatenate(run.events) if run.events else None
    counts = job.plan.method.count_events(NO_EVENTS if events is None else events)
    clamps = int(run.clamped.sum()), int(np.count_nonzero(run.clamped))
    warn_of_bias(job.plan, *clamps, job.paths, counts)
    x = run.final[:, None] if run.saved is None else run.saved
    x, final = (x, run.final) if model.states else (x[..., 0], run.final[:, 0])
    again = partial(_repeat, repeat_arguments(request, info))
    return Result(job.plan.grid.times(), x, final, run.clamped, info, again, run.hit_time, events)


def _repeat(arguments: dict[str, Any], /, **changes: Any) -> Result:
    """Call `simulate` with the `arguments` of an earlier run, except for `changes`."""
    if "scheme" in changes and arguments["backend"] == "compiled":  # it may have no kernel
        arguments = arguments | {"backend": "auto"}
    return simulate(**arguments | changes)


def summarize(
    model: Model,
    *,
    bins: ArrayLike = 256,
    x0: Start | None = None,
    t_end: float | None = None,
    dt: float | None = None,
    paths: int | None = None,
    scheme: Scheme | str | None = None,
    rng: Seed | None = None,
    dW: ArrayLike | None = None,
    save_at: str | ArrayLike = "end",
    stop_at: StopAt | None = None,
    keep: Iterable[Hashable] | None = None,
    normals: Precision = "float64",
    threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    backend: str = "auto",
    progress: bool | None = None,
) -> Summary:
    """Simulate paths and keep only their statistics, in memory that does not grow with `paths`.

    The paths are those that `simulate` gives for the same arguments, and it describes them in full.

    Parameters
    ----------
    model : Model
        The model to simulate.
    bins : int or array
        A number of equal bins over the model's domain, or their edges: log-spaced ones resolve rare
        alleles. Each state of a membrane has a range of its own, and may be given a row of edges.
    x0 : float, array or dict, optional
        The start: one state, or one per path.
    t_end : float, optional
        The end time.
    dt : float, optional
        The largest step.
    paths : int, optional
        The number of paths.
    scheme : Scheme or str, optional
        The scheme, or its name.
    rng : int or numpy.random.Generator, optional
        The seed.
    dW : array, optional
        Your own Brownian increments.
    save_at : "end", "steps" or array
        The times at which to take the statistics.
    stop_at : (low, high), optional
        Levels at which a path stops, and then stays.
    keep : list of states, optional
        The states to summarize; by default all.
    normals : {"float64", "float32"}
        The precision of the normal draws.
    threads : int, optional
        The number of threads.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Other processes or machines to run the blocks of paths on.
    backend : {"auto", "compiled", "numpy"}
        Whether to step with the compiled kernels or with NumPy.
    progress : bool, optional
        Whether to show a bar.

    Returns
    -------
    Summary
        The mean, the variance and a histogram at each save time.

    Warns
    -----
    BiasWarning
        As `simulate` does.

    Examples
    --------
    >>> from wfcore.presets import SET_I
    >>> summary = summarize(SET_I, paths=1e6, save_at=[0.5, 1], rng=42)
    >>> summary.quantile(0.5).round(2)
    array([0.33, 0.33])
    """
    request = Request(
        model=model, x0=x0, t_end=t_end, dt=dt, paths=paths, scheme=scheme, rng=rng, dW=dW,
        save_at=save_at, stop_at=stop_at, keep=keep, backend=backend, normals=normals,
    )  # fmt: skip
    with one_blas_thread:
        job, info = make_job(request)
        edges = checked_edges(bins, job.plan.model, job.columns)
        total = gather_statistics(job, edges, Workers(threads, executor, progress))
    warn_of_bias(job.plan, total.clamps, total.clamped_paths, job.paths, total.method_counts)
    return total.summary(job.plan.grid.times(), info)
