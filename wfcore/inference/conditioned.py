"""The public `conditioned`. `wfcore.inference.conditioning` has the method."""

import math
import warnings
from concurrent.futures import Executor
from copy import copy
from functools import partial
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _kernels, _random, _times
from wfcore import _limits as limits
from wfcore._checks import Floats, Ints
from wfcore._random import Seed
from wfcore._version import __version__
from wfcore.engine.blas import one_blas_thread
from wfcore.engine.parallel import DaskClient, Workers, run_blocks
from wfcore.inference.conditioning.conditions import Absorption, Condition, FinalFrequency, Observed
from wfcore.inference.conditioning.h_transform import MAX_DRIFT, ImpossibleError, h_transform
from wfcore.inference.conditioning.sampling import DrawnPaths, PathsToDraw, draw_paths
from wfcore.inference.data.observations import Observations
from wfcore.inference.likelihoods.hmm import Design
from wfcore.inference.likelihoods.priors import Distribution, Prior, checked_prior
from wfcore.models.base import Model
from wfcore.models.populations.history import histories
from wfcore.results.result import Result
from wfcore.schemes.base import BiasWarning
from wfcore.schemes.populations.validity import diffusion_warnings

Given = float | tuple[float, float] | Literal["fixation", "loss"] | Observations

_BLOCK = 8192  # the paths in a task for a thread
_BYTES_PER_START = 2000  # a rough allowance for its row of the first transition matrix
_GAPS = 100  # between the default save times
_TRIAL_PATHS, _TRIAL_QUANTILE = 2000, 0.995  # default saves span this quantile of the hitting time


def conditioned(
    model: Model,
    given: Given,
    *,
    x0: Prior | ArrayLike | None = None,
    start: float | None = None,
    shared_start: bool = True,
    t_end: float | None = None,
    paths: int | None = None,
    save_at: ArrayLike | Literal["end"] | None = None,
    rng: Seed | None = None,
    threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
) -> Result:
    """Draw only the paths that meet a condition, however rare it is.

    The paths follow Doob's h-transform of the diffusion on a grid, so nothing is rejected.

    Parameters
    ----------
    model : WrightFisher or Piecewise
        A scalar model without arrays, or epochs of one.
    given : float, (low, high), "fixation", "loss", Samples, Genotypes or Observations
        The frequency at `t_end`, or a range that it lies in, ends included. Or the boundary that
        a path reaches first, however long it takes: it stays there, and `hit_time` says when it
        came. Or the data of one locus, for paths from the posterior distribution.
    x0 : float, array, "uniform", "stationary" or frozen SciPy distribution, optional
        The frequency at `start`; an array has one for each path. By default "uniform" with
        data, and else the steady state.
    start : float, optional
        By default the first sampling time, or else 0. Before it, the allele is absent.
    shared_start : bool
        Whether the replicates of a locus start at one frequency, or each at its own draw of `x0`.
    t_end : float, optional
        By default the last sampling time, or the end of the last path, or as in `simulate`.
    paths : int, optional
        By default it follows from `x0`, or else is 1.
    save_at : array of times or "end", optional
        By default about 100 times, the sampling times among them.
    rng : optional
        The seed, as in `simulate`. It gives the same bits on any number of threads or workers.
    threads : int, optional
        As in `simulate`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        As in `simulate`.
    progress : bool, optional
        As in `simulate`.

    Returns
    -------
    Result
        The paths. Replicates are the `states`, on a last axis.
        With "fixation" or "loss" and no `t_end`, the last save is at or after the end
        of the last path.

    Raises
    ------
    ValueError
        If the condition cannot happen, or is beyond what the grid can follow.

    Examples
    --------
    >>> import wfcore as wf
    >>> model = wf.WrightFisher.from_population(10_000, selection=0.05)
    >>> sweeps = conditioned(model, "fixation", x0=1 / 20_000, paths=10_000, rng=1)
    >>> print(sweeps.final.min(), sweeps.hit_time.mean().round(-1))
    1.0 600.0
    """
    history, *others = histories(model, "conditioned")
    if others:
        raise ValueError("conditioned needs a model without arrays; call it for each value")
    condition = _checked_condition(given, shared_start)
    origin = _checked_start(start, condition)
    prior, nodes = _checked_x0(model, x0, paths, condition)
    saves, end = _checked_times(model, condition, origin, t_end, save_at)
    _require_room(len(nodes), _GAPS if saves is None else len(saves), condition.series)
    key, seed = _random.resolve(rng)
    import_module("scipy.linalg")  # the grids need it, and its BLAS can be held only once loaded

    def prepared(saves: Floats, key: int, nodes: Ints) -> PathsToDraw:
        wanted = np.union1d(origin, saves[(saves > origin) & (saves < math.inf)])
        coarse = history.coarsened(np.union1d(wanted, condition.sampling_times), MAX_DRIFT)
        try:
            with one_blas_thread:
                steps = h_transform(coarse, condition, prior, wanted, saves)
        except ImpossibleError:
            when = f" at t_end={end:g}" if isinstance(condition, FinalFrequency) else ""
            raise ValueError(
                f"given={check.shown(given)} cannot happen{when} under {model!r} from "
                f"x0={check.shown(prior if x0 is None else x0)}, or its probability is below 1e-280"
            ) from None
        return PathsToDraw(coarse, condition, steps, saves, key, nodes)

    horizon = 0.0
    if saves is None and end == math.inf:  # a few paths show how long most of them take
        trial = prepared(np.empty(0), 0, np.resize(nodes[:_TRIAL_PATHS], _TRIAL_PATHS))
        with one_blas_thread:
            hit_time = draw_paths(trial, lambda _: None).hit_time
        horizon = float(np.quantile(hit_time, _TRIAL_QUANTILE)) - origin
        horizon = float(f"{horizon or 1:.2g}")
        saves = origin + np.append(np.arange(_GAPS) * horizon / _GAPS, np.inf)
    elif saves is None:
        saves = _default_saves(condition, origin, end)
    kept = saves if saves[-1] == end else np.append(saves, end)
    _require_room(len(nodes), len(kept), condition.series)
    job = prepared(kept, key, np.array(nodes))
    if not isinstance(condition, Observed):  # a condition may take the paths to any frequency
        for message in diffusion_warnings(model, np.array([0.0, 1.0]), end):
            warnings.warn(message, BiasWarning, stacklevel=2)

    x, hit_time = np.empty((len(nodes), len(kept), condition.series)), np.empty(len(nodes))

    def collect(block: DrawnPaths) -> None:
        hit_time[block.rows] = block.hit_time
        for series, values in enumerate(block.x):
            x[block.rows, :, series] = values

    run_blocks(draw_paths, collect, job, _BLOCK, Workers(threads, executor, progress))
    if saves[-1] == math.inf:  # the last save is when the last path has arrived
        saves = np.append(saves[:-1], max(hit_time.max(), origin + horizon))
    again = partial(
        conditioned, model=model, given=given, x0=copy(x0), start=start, t_end=t_end,
        paths=len(nodes), save_at=copy(save_at), rng=seed, shared_start=shared_start,
    )  # fmt: skip
    info = again.keywords | {"isa": _kernels.isa, "version": __version__}
    if isinstance(given, Observations) and given.replicates:
        info["keep"] = given.replicates  # the names along the last axis
    else:
        x = x[..., 0]
    clamped = np.zeros(len(nodes), np.int64)
    return Result(saves, x[:, : len(saves)], x[:, -1].copy(), clamped, info, again, hit_time)


def _require_room(paths: int, saves: int, series: int) -> None:
    """Refuse a result that does not fit in memory. A path has four numbers beside its saves."""
    limits.require_memory(
        8 * paths * (saves * series + 4),
        f"the result of {paths:,} paths at {saves:,} times",
        "give fewer paths, or keep fewer times with save_at",
    )


def _checked_condition(given: Any, shared_start: bool) -> Condition:
    if isinstance(given, Observations):
        if len(given) != 1:
            raise ValueError(f"given must be one locus, such as data[0], got {len(given)} loci")
        return Observed(given, Design.of(given, shared_start))
    if isinstance(given, str):
        return Absorption(
            1 if check.choice("given", given, ("fixation", "loss")) == "fixation" else -1
        )
    ends = check.within("given", given)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise ValueError(
            'given must be a frequency, (low, high), "fixation", "loss" or a Samples, '
            f"got {check.shown(given)}"
        )
    return FinalFrequency(float(ends.flat[0]), float(ends.flat[-1]))


def _checked_start(start: float | None, condition: Condition) -> float:
    if not isinstance(condition, Observed):
        return 0.0 if start is None else check.number("start", start)
    times, data = condition.data.times, condition.data
    columns = (values.reshape(-1, 1) for values in data.by_locus)
    if_absent = data.emission.log_probability(np.array([-np.inf]), *columns)
    seen = np.isinf(if_absent).reshape(-1, len(times)).any(axis=0)
    origin = times[0] if start is None else _times.snap(check.number("start", start), times)
    if (early := times[(times < origin) & seen]).size:
        raise ValueError(
            f"given cannot happen: it has the allele at time {early[0]:g}, before start={start:g}"
        )
    return float(origin)


def _checked_x0(
    model: Model, x0: Any, paths: int | None, condition: Condition
) -> tuple[Prior | Floats, Any]:
    """A prior or the distinct starts, and the start of each path among those, as a view."""
    count = None if paths is None else check.whole("paths", paths, most=limits.MAX_PATHS)
    x0 = "uniform" if x0 is None and isinstance(condition, Observed) else x0
    if isinstance(x0, str | Distribution):
        return checked_prior(x0), np.broadcast_to(np.int64(0), count or 1)
    values = np.asarray(model.checked_start(x0)[1])[..., 0]
    count = check.common_length({"paths": count, "x0": len(values) if values.ndim else None})
    starts, nodes = np.unique(values, return_inverse=True)
    what = f"the transitions from the {len(starts):,} distinct values of x0"
    limits.require_memory(_BYTES_PER_START * len(starts), what, "round them, or give fewer")
    return starts, np.broadcast_to(nodes.astype(np.int64), count or 1)


def _checked_times(
    model: Model, condition: Condition, origin: float, t_end: float | None, save_at: Any
) -> tuple[Floats | None, float]:
    """The save times, if the user chose them, and the end."""
    sampled = condition.sampling_times
    precision, saves = _times.precision(save_at, t_end), None
    if isinstance(save_at, str):
        check.choice("save_at", save_at, ("end",))
    elif save_at is not None:
        saves = np.atleast_1d(check.array("save_at", save_at))
        limits.at_most("save_at", saves.size, limits.MAX_CONDITIONED_SAVES, "times")
        if saves.ndim != 1 or saves.size == 0 or np.any(np.diff(saves) < 0):
            raise ValueError(
                f"save_at must be times in increasing order, got {check.shown(save_at)}"
            )
    latest = -math.inf if saves is None else float(saves[-1])
    if t_end is not None:
        end = check.number("t_end", t_end, infinite=isinstance(condition, Absorption))
        end = float(_times.snap(end, sampled, precision))
        check.require("t_end", end, end > origin, f"after the start, {origin:g}")
    elif isinstance(condition, Absorption):
        end = math.inf
    elif sampled.size:
        end = max(float(sampled[-1]), origin, latest)
    elif model.duration:
        end = model.duration
        check.require("start", origin, origin < end, f"before the model's duration, {end:g}")
    else:
        end = max(origin + model.default_end(max(latest - origin, 0)), latest)
    if isinstance(save_at, str):
        return np.array([end]), end
    if saves is not None:
        saves = _times.snap(saves, np.union1d(sampled, [origin, end]), precision)
        first = min([origin, *sampled[:1]])
        check.require(
            "save_at", saves, (saves >= first) & (saves <= end), f"in [{first:g}, {end:g}]"
        )
    return saves, end


def _default_saves(condition: Condition, origin: float, end: float) -> Floats:
    even = np.linspace(origin, end, _GAPS + 1)
    marks = np.union1d(condition.sampling_times[condition.sampling_times <= end], [origin, end])
    apart = np.abs(even[:, None] - marks).min(axis=1) > 0.5 * (end - origin) / _GAPS
    return np.union1d(even[apart], marks)
