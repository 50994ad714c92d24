"""The method: one scheme's step on one kind of model, in NumPy and as a compiled kernel."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfcore import _kernels
from wfcore._checks import Floats, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.schemes.stepping.stop_levels import StopLevels
from wfcore.theory.diffusion.parameters import Rates

Kernel: TypeAlias = _kernels.loop.Kernel
Stepped = tuple[Floats, NDArray[Any] | bool]  # the new states, and each path's count of clamps
# By name, in the order of the kernel's rows. Each broadcasts to (segments, parts, paths), where a
# part is an edge of a graph, a deme or a channel's state.
Coefficients = dict[str, Value]


class Step(NamedTuple):
    """The input of one NumPy step, as a `Block` is that of a compiled step.

    Attributes
    ----------
    t, h : float
        The time at which the step starts, and its length.
    dW : array
        The Brownian increments: (paths,) for a scalar model, else (paths, increments).
    draws : Draws
        The source of any other random numbers.
    events : list of arrays
        A step may append the fraction of `h` at which each path had an event, or NaN for none.
    """

    t: float
    h: float
    dW: Floats
    draws: Draws
    events: list[Floats]


class Method:
    """The step of one scheme on one kind of model. A subclass needs only `step`.

    Attributes
    ----------
    compiled : bool
        Whether the method has a `program`.
    brownian : bool
        Whether Brownian increments drive the step, so that a user may give them as `dW`.
    discrete : bool
        Whether the step draws whole copies or channels, selection included, and not a diffusion.
    stops : StopLevels or None
        The levels at which paths end. With them, a path's first event is its last step.
    block : int or None
        The paths to run together, where the engine's choice would be slow.
    """

    compiled = False
    brownian = True
    discrete = False
    stops: StopLevels | None = None
    block: int | None = None

    def step(self, model: Any, x: Floats, step: Step) -> Stepped:
        """The states after one step in NumPy, and the clamps. `model` is what `during` gave."""
        raise NotImplementedError

    def program(self, model: Any, window: Segments) -> tuple[Kernel, Coefficients]:
        """The same step as a kernel object, and the coefficients that it reads in each segment."""
        raise NotImplementedError

    def policy(self, model: Any) -> StepPolicy:
        """The default step, the largest step and the causes of bias."""
        return StepPolicy()

    def count_events(self, records: Floats) -> Counter[str]:
        """The counts that `event_biases` needs, from all the recorded events of some paths."""
        return Counter()

    def event_biases(self, model: Any, counts: Counter[str]) -> Iterator[str]:
        """The causes of bias that show only in a run's events, as clauses of a warning."""
        return iter(())

    def during(self, model: Any, t: float, h: float) -> Any:
        """The parameters that hold throughout the step from `t` to `t + h`."""
        return model.at(t + h / 2)

    def begin(self, model: Any, x: Floats, draws: Draws) -> Floats:
        """The (paths, width) numbers that paths carry, from the start of a model with states."""
        return x

    def increment_fractions(self, model: Any) -> Floats:
        """For each Brownian increment that a step takes, the fraction of the step that it spans."""
        return np.ones(model.brownian_motions if self.brownian else 0)

    def cost(self, model: Any) -> int:
        """The rough cost of one step in scalar steps, both in time and in coefficients."""
        return max(len(self.increment_fractions(model)), 1)


class EdgeMethod(Method):
    """A compiled step of the scalar model, which `EdgeSweep` can also take along each edge."""

    compiled = True

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        """The rows that the kernel reads, for steps of length `h`."""
        raise NotImplementedError

    def kernel(self, coefficients: Coefficients) -> Kernel:
        """The compiled step that reads these coefficients."""
        raise NotImplementedError

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        coefficients = self.coefficients(model.edge_rates(window.middle), window.h[:, None, None])
        return self.kernel(coefficients), coefficients
