"""The step policy: where a run's steps end, how large they are, and when they bias the result.

A run lands exactly on its *cuts*: 0, the save times, the changes of epoch and the end. Each
interval between two cuts is divided into the fewest equal steps of at most a size h. The first of
these rules that applies gives h (`StepPolicy.steps`):

1. A method that is exact at any step takes each interval in one, unless every step is saved.
2. A `dt` is taken as given. The chain of a population sets its own, one generation (`chains`).
3. Three kinds of run have a rule of their own: with stop levels (`stop_levels`), of several demes
   (`demes`), and of a membrane (`membranes`).
4. Any other run resolves the model's shortest time scale (`StepPolicy.resolving_step`)::

       h = min(1/r, t_end/MIN_TIME_SCALES) / resolution,    and at most the scheme's largest step

   The rate r is `Model.largest_rate`: max(k2, k3²) for the scalar model, and the fastest rate of
   a graph. Selection adds its own rate, taken over the frequencies that paths can reach
   (`rate_with_selection`). The resolution is `MATCHED_RESOLUTION` or `BASIC_RESOLUTION`.

Paths with their own parameters may then run in groups, each at its own default step
(`wfcore.engine.groups`). `python -m bench default-step` measures the error of the default.

A policy is a record of small functions, whose defaults suit a method that takes any step and has
no bias. A method that is built on another takes that method's policy and replaces only the fields
that it changes: selection replaces the rate, and stop levels replace the default steps.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import ROUNDING, Floats, Ints, Value
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions
from wfcore.theory.diffusion.largest_rate import largest_rates

# Default steps in one time scale, for a method whose mean and variance are right at any step.
MATCHED_RESOLUTION = 16.0
# The same for the paper's schemes and a user's own, whose moments have errors of order h.
BASIC_RESOLUTION = 128.0
# A shorter run still counts as this many time scales: one step from near a boundary has only two
# moments right. A matched run therefore has at least 32 steps.
MIN_TIME_SCALES = 2

Steps = tuple[Floats, Value]  # the cuts, and the largest step in each interval between them


class StepRequest(NamedTuple):
    """What a run asks of its steps."""

    cuts: Floats  # the times to land on, from 0 to the end
    dt: float | None
    saves_steps: bool
    start: Floats | None  # None if each path draws its own
    precision: float = ROUNDING  # of the times


class PlannedRun(NamedTuple):
    """A run whose steps are chosen, as the checks for bias see it."""

    segments: Segments
    saved: Ints | None  # the steps done at each save; None if every step is saved
    start: Floats | None

    @property
    def t_end(self) -> float:
        return float(segment_ends(self.segments)[-1])


def _model_rate(model: Model, request: StepRequest) -> Value:
    return model.largest_rate(request.cuts[:-1])


def _unlimited(*_: object) -> float:
    return math.inf


class StepPolicy(NamedTuple):
    """The rules for the steps of one method. Each function takes the model first.

    A policy goes to other processes, so its functions must pickle: no lambdas or closures.

    Attributes
    ----------
    resolution : float
        The default steps in the time scale 1/rate.
    rate : callable
        The rate that the default step resolves, in each interval of a request.
    default_steps : callable, optional
        A rule for the cuts and the default steps, in place of `resolving_step`.
    align : callable, optional
        A change to the request before any rule sees it, as to whole generations.
    exact : bool
        Whether the step size makes no difference to the law.
    breaks : array, optional
        The times that no step may span, if they are not the model's `breaks`.
    varies : bool, optional
        Whether equal steps of one epoch differ in their coefficients, if not the model's `varies`.
    max_step : callable
        The largest step that works at each of some times. It raises if none does.
    check : callable, optional
        A refusal of some segments of steps, for any reason other than being too large.
    lands_on_exit : bool
        Whether a path can come to rest on an absorbing boundary, so that `stop_at` may name one.
    expected_end : callable
        The mean time at which the slowest paths stop, from the start and the last step size.
    biases : tuple of callables
        Each yields the reasons why a planned run misses the model's law, as clauses of a warning.
    """

    resolution: float = BASIC_RESOLUTION
    rate: Callable[[Any, StepRequest], Value] = _model_rate
    default_steps: Callable[[Any, StepRequest], Steps] | None = None
    align: Callable[[Any, StepRequest], StepRequest] | None = None
    exact: bool = False
    breaks: Floats | None = None
    varies: bool | None = None
    max_step: Callable[[Any, Floats], Value] = _unlimited
    check: Callable[[Any, Segments], None] | None = None
    lands_on_exit: bool = True
    expected_end: Callable[[Any, Floats | None, float], float] = _unlimited
    biases: tuple[Callable[[Any, PlannedRun], Iterator[str]], ...] = ()

    def steps(self, model: Model, request: StepRequest) -> Steps:
        """The times to land on, and the largest step in each interval between them."""
        if self.align:
            request = self.align(model, request)
        cuts = request.cuts
        if self.exact and not request.saves_steps:
            return cuts, cuts[-1]
        if request.dt is not None:
            return cuts, request.dt
        if self.default_steps:
            return self.default_steps(model, request)
        return cuts, self.resolving_step(model, cuts, self.rate(model, request))

    def resolving_step(self, model: Model, cuts: Floats, rate: Value) -> Floats:
        """The step that resolves `rate` in each interval between the cuts."""
        largest = np.minimum(reciprocal(rate), cuts[-1] / MIN_TIME_SCALES) / self.resolution
        return np.asarray(np.minimum(largest, self.max_step(model, cuts[:-1])))


def rate_with_selection(model: Proportions, request: StepRequest) -> Floats:
    """The largest rate of drift, mutation and selection in each interval between the cuts.

    Selection counts only at the frequencies that paths can reach from their start, so a recessive
    allele that stays rare takes few steps. `largest_rates` also raises the rate, by up to 8 times,
    where the noise is so small that the mean's splitting error would show against the sd.
    """
    assert request.start is not None
    starts = np.append(0, model.breaks[model.breaks < request.cuts[-1]])
    lengths = np.diff(starts, append=request.cuts[-1])
    epochs = (model.edge_rates(np.array([t]))[:5] for t in starts)
    rates = largest_rates(epochs, lengths, request.start[..., 0])
    return rates[np.minimum(model.epoch_at(request.cuts[:-1]), len(rates) - 1)]


def on_edges(limit: Callable[[Floats, Floats, Floats], Value]) -> Callable[[Any, Floats], Value]:
    """A `max_step` from ``limit(k1, k2, k3)``: its least value over the edges and the paths."""
    return partial(_least_limit, limit)


def _least_limit(limit: Callable[..., Value], model: Proportions, times: Floats) -> Value:
    return np.asarray(np.min(limit(*model.edge_rates(times)[:3]), axis=(1, 2)))


def reciprocal(rate: Value) -> Floats:
    """1/rate where that is positive, else infinity: the step at which rate · h reaches 1."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / np.where(rate > 0, rate, 0.0))


def segment_ends(segments: Segments) -> Floats:
    """The time at which each segment's last step ends."""
    return segments.start + segments.h * np.diff(segments.first)
