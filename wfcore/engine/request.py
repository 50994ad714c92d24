"""The one place where a run's arguments are checked."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _kernels, _random, _times
from wfcore import _limits as limits
from wfcore._checks import Floats
from wfcore._random import Precision, Seed
from wfcore._version import __version__
from wfcore.engine.groups import groups_of
from wfcore.engine.job import Job
from wfcore.engine.plan import Plan, RunSettings
from wfcore.engine.plan_cache import cached_plan
from wfcore.engine.time_grid import Grid, SaveAt, checked_saves, count_steps
from wfcore.models.base import Model, Start, checked_model
from wfcore.schemes.base import BiasWarning, Scheme
from wfcore.schemes.populations.levels import StopAt
from wfcore.schemes.registry import as_scheme, default_scheme

BACKENDS = ("auto", "compiled", "numpy")


class Request(NamedTuple):
    """The arguments that decide a run's paths, as the user gave them."""

    model: Model
    x0: Start | None
    t_end: float | None
    dt: float | None
    paths: int | None
    scheme: Scheme | str | None
    rng: Seed | None
    dW: ArrayLike | None
    save_at: str | ArrayLike
    stop_at: StopAt | None
    keep: Iterable[Hashable] | None
    backend: str
    normals: Precision


def make_job(request: Request) -> tuple[Job, dict[str, Any]]:
    """The checked and planned job of a request, and the record that becomes `Result.info`."""
    model = checked_model(request.model)
    saves, t_end, precision = _checked_times(request)
    dt = None if request.dt is None else check.positive("dt", request.dt)
    paths = request.paths
    paths = None if paths is None else check.whole("paths", paths, most=limits.MAX_PATHS)
    backend = check.choice("backend", request.backend, BACKENDS)
    normals = _random.checked_normals(request.normals)
    columns = model.columns(request.keep)
    dW = None if request.dW is None else _checked_increments(request.dW, model, t_end)
    if dW is not None and dt is not None:
        _require_fit(dt, t_end, dW.shape[1], precision)
    running, start = model.checked_start(request.x0)
    paths = count_paths(model, start, paths=paths, dW=None if dW is None else len(dW)) or 1

    stepwise = dt is not None or dW is not None or (isinstance(saves, str) and saves == "steps")
    chosen = default_scheme(model, start, stepwise) if request.scheme is None else request.scheme
    scheme, running = as_scheme(chosen), running.until(t_end, start)
    given = None if dW is None else ("dW", dW.shape[1])
    options = request.stop_at, backend, precision, given, normals == "float32"
    settings = RunSettings(running, scheme, t_end, dt, saves, *options)
    plan = cached_plan(settings, start)
    key, seed = _random.resolve(request.rng)
    if plan.long_run_warning:
        warnings.warn(plan.long_run_warning, stacklevel=3)
    job = Job(plan, key, slice(0, paths), start, columns, dW)
    job.groups = groups_of(job, settings)

    info = request._asdict() | {
        "t_end": t_end,
        "dt": dt if dt is not None and precision == check.ROUNDING else plan.dt,
        "dt_given": dt is not None,
        "paths": paths,
        "scheme": scheme,
        "rng": seed,
        "save_at": saves,
        "stop_at": _snapshot(request.stop_at),
        "backend": "compiled" if plan.compiled else "numpy",
        "normals": normals,
        "steps": plan.grid.steps if t_end < math.inf else None,
        "step_range": plan.grid.step_range,
        "isa": _kernels.isa,
        "version": __version__,
    }
    if any(group.plan.grid is not plan.grid for group in job.groups):
        info |= _steps_of([group.plan.grid for group in job.groups])
    if request.x0 is not None and start is not None:
        info["x0"] = start if model.states else start[..., 0]
    if request.keep is not None and model.states:
        info["keep"] = tuple(model.states[k] for k in columns)
    return job, info


def _steps_of(grids: list[Grid]) -> dict[str, Any]:
    """The entries of `info` for a run in groups, which no one `dt` repeats."""
    ranges = np.array([grid.step_range for grid in grids])
    steps = max(grid.steps for grid in grids) if grids[0].t_end < math.inf else None
    return {"dt": None, "steps": steps, "step_range": (float(ranges.min()), float(ranges.max()))}


def repeat_arguments(request: Request, info: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the same run. What the user left open is chosen again."""
    arguments = request._asdict()
    for name in ("x0", "t_end", "dt", "save_at"):
        arguments[name] = _snapshot(arguments[name])
    for name in ("paths", "rng", "keep", "stop_at"):
        arguments[name] = info[name]
    return arguments


def _snapshot(value: Any) -> Any:
    """A copy, with its labels and its precision, that no later edit of the argument reaches."""
    if value is None or isinstance(value, (float, int, str)):
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if isinstance(value, Mapping):
        return {label: _snapshot(part) for label, part in value.items()}
    try:
        return copy.deepcopy(value)
    except TypeError:  # a view of a buffer or of a file
        return np.array(value)


def _checked_times(request: Request) -> tuple[SaveAt, float, float]:
    """The saves, the end, and the precision of the times that were given."""
    saves, t_end = checked_saves(request.save_at), request.t_end
    if t_end is None:
        t_end = request.model.default_end(0.0 if isinstance(saves, str) else saves[-1])
    t_end = check.positive("t_end", t_end, infinite=True)
    rounding = _times.precision(request.save_at)
    if rounding > check.ROUNDING and not isinstance(saves, str):
        # Past here nothing knows how coarse these were, so they take the times that they mean.
        saves = _times.snap(saves, np.union1d(request.model.breaks, t_end), rounding)
    ending = _times.precision(request.t_end)
    if ending > check.ROUNDING:
        known = np.union1d(request.model.breaks, request.model.duration or [])
        t_end = float(_times.snap(t_end, known, ending))
    return saves, t_end, max(rounding, ending, _times.precision(request.dt))


def count_paths(model: Model, start: Floats | None, **others: int | None) -> int | None:
    """The number of paths that the start, the model and the `others` agree on, if any has one."""
    per_path = None if start is None or start.ndim == 1 else len(start)
    return check.common_length({**others, "x0": per_path, "the model's parameters": model.paths})


def _checked_increments(dW: ArrayLike, model: Model, t_end: float) -> Floats:
    values, edges = check.array("dW", dW), model.brownian_motions
    if values.ndim == 2 and edges == 1:
        values = values[..., None]
    if values.ndim != 3 or values.shape[2] != edges or values.size == 0:
        wanted = f"(paths, steps, {edges})" if model.states else "(paths, steps)"
        raise ValueError(f"dW must have shape {wanted}, got {np.shape(dW)}")
    check.require("t_end", t_end, t_end < math.inf, "finite with dW")
    h = t_end / values.shape[1]
    # Beyond this an angle k3 ΔW has no digits left, and its square overflows soon after.
    largest = max(values.max(), -values.min())
    check.require("dW", largest, largest < 1e12 * math.sqrt(h), "below 1e12 √dt in size")
    return values if values.flags.aligned else values.copy()


def _require_fit(dt: float, t_end: float, steps: int, precision: float) -> None:
    if count_steps(np.array([0, t_end]), dt, precision)[0] != steps:
        raise ValueError(
            f"dt={dt:g} does not fit dW, whose {steps} steps are of {t_end / steps:g}; leave dt out"
        )


def warn_of_bias(
    plan: Plan, clamps: int, clamped_paths: int, paths: int, events: Counter[str]
) -> None:
    """Issue one `BiasWarning` with all of a run's causes, at the user's line."""
    notes = [*plan.approximation_warnings, *plan.biases]
    notes += plan.method.event_biases(plan.model, events)
    if clamps:
        remedy = "'matched' needs no clamp" if plan.model.domain == (0, 1) else "try a smaller dt"
        notes.append(
            f"scheme {plan.scheme.name!r} clamped {clamps} times, on {clamped_paths} of {paths} "
            f"paths, so the result is biased; {remedy}"
        )
    if notes:
        warnings.warn(". Also, ".join(notes), BiasWarning, stacklevel=3)
