"""What the engine asks of a scheme, once it is applied to a model."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfcore import _kernels
from wfcore._checks import ROUNDING, Floats, Ints, Mask, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions, Rates

Kernel: TypeAlias = _kernels.loop.Kernel
Clamps = NDArray[Any] | bool  # for each path, how often the step clamped
Stepped = tuple[Floats, Clamps]
# By name, in the order of the kernel's rows. Each broadcasts to (segments, parts, paths).
Coefficients = dict[str, Value]


class Step(NamedTuple):
    """What a NumPy step is given, as a compiled one is given a `Block`."""

    t: float
    h: float
    dW: Floats  # (paths,) for a scalar model, else (paths, increments)
    draws: Draws
    events: list[Floats]  # a step may add the fraction of it at which each path had one, or NaN


class StepRequest(NamedTuple):
    """What a run asks of its steps."""

    cuts: Floats  # the times to land on, from 0 to the end
    dt: float | None
    saves_steps: bool
    start: Floats | None
    precision: float = ROUNDING  # of the times


class Method:
    """One scheme, on one kind of model. Only `step` must be written."""

    compiled = False  # whether it has a `program`
    brownian = True  # whether increments drive it, so that a user may give them
    exact = False  # whether the step size makes no difference
    discrete = False  # whether it draws the whole copies or channels, and not their diffusion
    selects = False  # whether it takes selection itself, and needs no splitting around it
    stops = False  # whether an event ends the path
    lands_on_exit = True  # whether a path can come to rest on an absorbing boundary
    block: int | None = None  # the paths to run together, where the engine's choice would be poor
    resolution = 128.0  # default steps in the time scale of the model's fastest rate

    def step(self, model: Any, x: Floats, step: Step) -> Stepped:
        """One step in NumPy, of the model that `during` gives."""
        raise NotImplementedError

    def program(self, model: Any, window: Segments) -> tuple[Kernel, Coefficients]:
        """The same step as a kernel object, and what it reads in each segment."""
        raise NotImplementedError

    def during(self, model: Any, t: float, h: float) -> Any:
        """What holds throughout one step."""
        return model.at(t + h / 2)

    def begin(self, model: Any, x: Floats, draws: Draws) -> Floats:
        """From the (paths, states) start to the (paths, width) numbers that the paths carry."""
        return x

    def ended(self, x: Floats) -> Mask:
        """For a method that `stops`: the paths that end where they start."""
        raise NotImplementedError

    def expected_end(self, model: Any, start: Floats | None, h: float) -> float:
        """When the slowest paths stop, on average. It may say 0 for fewer than 10⁸ steps of h."""
        return math.inf

    def increment_fractions(self, model: Any) -> Floats:
        """For each normal that a step takes, the share of the step that it spans."""
        return np.ones(model.brownian_motions if self.brownian else 0)

    def cost(self, model: Any) -> int:
        """Roughly how many scalar steps one step is worth, in time and in coefficients."""
        return max(len(self.increment_fractions(model)), 1)

    def breaks(self, model: Any) -> Floats:
        """The times that no step may span."""
        return np.asarray(model.breaks)

    def varies(self, model: Any) -> bool:
        """Whether two equal steps of one epoch differ in their coefficients."""
        return bool(model.varies)

    def steps(self, model: Any, request: StepRequest) -> tuple[Floats, Value]:
        """The times to land on, and the largest step in each interval between them."""
        if self.exact and not request.saves_steps:
            return request.cuts, request.cuts[-1]
        if request.dt is not None:
            return request.cuts, request.dt
        return request.cuts, self.default_step(model, request.cuts, self.rate(model, request))

    def rate(self, model: Any, request: StepRequest) -> Value:
        """The rate that the default step follows, in each interval between the cuts."""
        rate: Value = model.largest_rate(request.cuts[:-1])
        return rate

    def default_step(self, model: Model, cuts: Floats, rate: Value) -> Floats:
        # A short run needs its steps too: one step from near a boundary has only two moments right.
        largest = np.minimum(reciprocal(rate), cuts[-1] / 2) / self.resolution
        return np.asarray(np.minimum(largest, self.max_step(model, cuts[:-1])))

    def max_step(self, model: Any, times: Floats) -> Value:
        """The largest step that works at each time. Raises if none does."""
        return math.inf

    def check_steps(self, model: Any, window: Segments) -> None:
        """Refuse steps for any reason other than being too large."""

    def biases(self, model: Any, segments: Segments, start: Floats | None) -> Iterator[str]:
        """Each reason why these steps do not give the model's law, as a clause for a warning."""
        return iter(())

    def step_errors(self, model: Any, segments: Segments, saved: Ints | None) -> Iterator[str]:
        """Likewise for errors that fade, and so count only after the `saved` steps (None: all)."""
        return iter(())


class EdgeMethod(Method):
    """A compiled step of the scalar model, which `Sweep` can also take along a graph's edges."""

    compiled = True

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        raise NotImplementedError

    def kernel(self, coefficients: Coefficients) -> Kernel:
        raise NotImplementedError

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        """The largest step that works for these parameters."""
        return math.inf

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        coefficients = self.coefficients(model.edge_rates(window.middle), window.h[:, None, None])
        return self.kernel(coefficients), coefficients

    def max_step(self, model: Proportions, times: Floats) -> Value:
        if type(self).limit is EdgeMethod.limit:
            return math.inf
        rates = model.edge_rates(times)
        return np.asarray(np.min(self.limit(rates.k1, rates.k2, rates.k3), axis=(1, 2)))


class Around(Method):
    """A method that adds something to each step of another, and leaves the rest to it."""

    def __init__(self, inner: Method) -> None:
        self.inner = inner
        self.compiled, self.brownian, self.block = inner.compiled, inner.brownian, inner.block
        self.resolution, self.lands_on_exit = inner.resolution, inner.lands_on_exit
        self.discrete = inner.discrete

    def begin(self, model: Any, x: Floats, draws: Draws) -> Floats:
        return self.inner.begin(model, x, draws)

    def cost(self, model: Any) -> int:
        return self.inner.cost(model)

    def breaks(self, model: Any) -> Floats:
        return self.inner.breaks(model)

    def steps(self, model: Any, request: StepRequest) -> tuple[Floats, Value]:
        return self.inner.steps(model, request)

    def rate(self, model: Any, request: StepRequest) -> Value:
        return self.inner.rate(model, request)

    def max_step(self, model: Any, times: Floats) -> Value:
        return self.inner.max_step(model, times)

    def check_steps(self, model: Any, window: Segments) -> None:
        self.inner.check_steps(model, window)

    def biases(self, model: Any, segments: Segments, start: Floats | None) -> Iterator[str]:
        return self.inner.biases(model, segments, start)


def reciprocal(rate: Value) -> Floats:
    """1/rate where that is positive, else infinity: the step at which rate · h reaches 1."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(1 / np.where(rate > 0, rate, 0.0))
