"""The plan of a run: a model, a method and a checked time grid, which all its paths share.

The method's step policy chooses the steps (`wfcore.schemes.stepping.policy`), and `time_grid` joins
them into segments of equal steps. Coefficients are computed for a *window* of segments at a time,
so a long run needs no more memory than a short one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._times import Segments
from wfcore.engine import time_grid as grids
from wfcore.engine.long_runs import long_run_note
from wfcore.engine.time_grid import Grid, SaveAt
from wfcore.models.base import Model
from wfcore.schemes.base import Scheme
from wfcore.schemes.cache import RunCache
from wfcore.schemes.method import Method
from wfcore.schemes.populations.levels import StopAt
from wfcore.schemes.populations.validity import diffusion_warnings
from wfcore.schemes.registry import whole_method
from wfcore.schemes.stepping.policy import PlannedRun, StepPolicy, StepRequest

_WINDOW = 2**16  # the sets of coefficients in a window, which keeps it to a few MB
_KEPT_WINDOWS = 32  # the most windows to cache; a run with more computes them for each block


class RunSettings(NamedTuple):
    """The checked arguments that a plan is made from."""

    model: Model
    scheme: Scheme
    t_end: float
    dt: float | None = None
    save_at: SaveAt = "end"
    stop_at: StopAt | None = None
    backend: str = "auto"
    precision: float = check.ROUNDING  # of these times, as they were given
    given: tuple[str, int] | None = None  # the argument that supplies increments, and their steps
    single: bool = False  # whether normals are made in single precision


@dataclass(frozen=True)
class Plan:
    """All that the paths of a run share, and the coefficients of each window on demand."""

    model: Model
    scheme: Scheme
    method: Method
    policy: StepPolicy
    grid: Grid
    dt: float | None  # a `dt` that gives this grid, if any does
    compiled: bool
    single: bool = False
    biases: tuple[str, ...] = ()  # the warnings of the step policy
    approximation_warnings: tuple[
        str, ...
    ] = ()  # the warnings that the diffusion misses its population
    long_run_warning: str | None = None  # the warning that the run will be long
    _programs: RunCache = field(default_factory=RunCache, init=False, repr=False)

    @cached_property
    def cost(self) -> int:
        return self.method.cost(self.model)

    @cached_property
    def varies(self) -> bool:
        return self.model.varies if self.policy.varies is None else self.policy.varies

    @cached_property
    def window_size(self) -> int:
        """The length of a window: in segments, or in steps if each has its own coefficients."""
        return max(1, _WINDOW // (self.cost * (self.model.paths or 1)))

    @cached_property
    def windows(self) -> int:
        units = self.grid.steps if self.varies else len(self.grid.segments.h)
        return -(-units // self.window_size)

    @property
    def shares_coefficients(self) -> bool:
        """Whether blocks of paths reuse each other's coefficients."""
        return self.model.paths is None and self.windows <= _KEPT_WINDOWS

    def window_of(self, step: int) -> tuple[int, int]:
        """The number of the window that a step is in, and the step at which it ends."""
        first, size = self.grid.segments.first, self.window_size
        if self.varies:
            return step // size, min((step // size + 1) * size, self.grid.steps)
        k = (int(first.searchsorted(step, "right")) - 1) // size
        return k, int(first[min((k + 1) * size, len(first) - 1)])

    def window(self, k: int) -> Segments:
        """The segments of window `k`."""
        begin, end = k * self.window_size, (k + 1) * self.window_size
        if not self.varies:
            return self.grid.segments.part(begin, end)
        steps = self.grid.segments.single_steps(begin, min(end, self.grid.steps))
        if k >= _KEPT_WINDOWS:  # checking them all ahead would take as long as the run
            _check_steps(self, [steps], "dt")
        return steps

    def program(self, k: int) -> "_kernels.loop.Program":
        """The kernel and the table of coefficients for window `k`."""
        if not self.shares_coefficients:
            return self._compile(self.window(k))
        return self._programs.get_or_make((_kernels.loop, k), lambda: self._compile(self.window(k)))

    def for_paths(self, rows: slice | Ints) -> Self:
        return replace(self, model=self.model.for_paths(rows)) if self.model.paths else self

    def _compile(self, window: Segments) -> "_kernels.loop.Program":
        kernel, coefficients = self.method.program(self.model, window)
        shapes = map(np.shape, coefficients.values())
        segments, parts, paths = np.broadcast_shapes((len(window.h), 1, 1), *shapes)
        table = np.empty((segments, parts, len(coefficients), paths))
        for k, row in enumerate(coefficients.values()):
            table[:, :, k] = row
        normals = len(self.method.increment_fractions(self.model))
        return _kernels.loop.Program(kernel, normals, self.single, *window, table)


def make_plan(settings: RunSettings, start: Floats | None = None) -> Plan:
    """The plan of a run from `start`, with its warnings of bias."""
    plan, model = plan_steps(settings, start), settings.model
    run = PlannedRun(plan.grid.segments, plan.grid.save_steps, start)
    biases = tuple(note for cause in plan.policy.biases for note in cause(model, run))
    poor_fit = () if plan.method.discrete else diffusion_warnings(model, start, settings.t_end)
    return replace(plan, biases=biases, approximation_warnings=tuple(poor_fit))


def plan_steps(settings: RunSettings, start: Floats | None) -> Plan:
    """The plan of a run from `start`, with its steps checked but no search for bias."""
    model, scheme, t_end, given = settings.model, settings.scheme, settings.t_end, settings.given
    method = whole_method(scheme, model, t_end, settings.stop_at, one_sweep=given is not None)
    if given and not method.brownian:
        raise ValueError(f"scheme {scheme.name!r} takes no increments, so no {given[0]}")
    if settings.single and (given or not len(method.increment_fractions(model))):
        cause = f"a run with {given[0]}" if given else f"scheme {scheme.name!r} on this model"
        raise ValueError(f"normals='float32' does not apply, as {cause} takes none; leave it out")
    if settings.backend == "compiled" and not method.compiled:
        raise ValueError(
            f"backend='compiled' has no kernel for scheme {scheme.name!r} on this model; use 'auto'"
        )

    saves, precision, long = settings.save_at, max(settings.precision, model.precision), None
    policy = method.policy(model)
    breaks = model.breaks if policy.breaks is None else policy.breaks
    cuts = grids.cut_points(t_end, saves, breaks, precision)
    if given:
        largest: Value = t_end / given[1]
        counts = grids.count_uniform_steps(cuts, given[1], given[0], precision)
    else:
        saves_steps = isinstance(saves, str) and saves == "steps"
        request = StepRequest(cuts, settings.dt, saves_steps, start, precision)
        cuts, largest = policy.steps(model, request)
        counts = grids.count_steps(cuts, largest, precision)
        long = long_run_note(model, policy, request, (cuts, largest), counts)
    grid = grids.make_grid(cuts, counts, np.ravel(largest)[-1], saves, model.breaks)

    dt = float(grid.segments.h.max()) if np.min(largest) == np.max(largest) else None
    compiled = method.compiled and settings.backend != "numpy"
    plan = Plan(
        model, scheme, method, policy, grid, dt, compiled, settings.single, long_run_warning=long
    )
    ahead = min(plan.windows, _KEPT_WINDOWS) if plan.varies else plan.windows
    _check_steps(plan, map(plan.window, range(ahead)), given[0] if given else "dt")
    return plan


def _check_steps(plan: Plan, windows: Iterable[Segments], argument: str) -> None:
    """Refuse steps that the policy does not allow. `argument` names what gave them."""
    works, taken = math.inf, 0.0
    for window in windows:
        if plan.policy.check:
            plan.policy.check(plan.model, window)
        limit = np.broadcast_to(plan.policy.max_step(plan.model, window.middle), window.h.shape)
        over = window.h > limit * (1 + 2 * check.ROUNDING)
        works = min(works, limit[over].min(initial=math.inf))
        taken = max(taken, window.h[over].max(initial=0))
    if taken:
        # Six digits, rounded down, so that the step that is quoted works.
        unit = 10.0 ** (math.floor(math.log10(works)) - 5)
        other = "; scheme 'matched' takes any" if plan.method.compiled else ""
        raise ValueError(
            f"{argument} gives a step of {taken:g}, too large for scheme {plan.scheme.name!r}: "
            f"the largest dt that works is {math.floor(works / unit + 1e-7) * unit:.6g}{other}"
        )
