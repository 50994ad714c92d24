"""What the engine asks of a model.

The engine knows only `Model`. A path carries `width` numbers, of which the first are the
`states`; what they mean is between the model and its methods in `wfcore.schemes`.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import ROUNDING, Floats, Ints, Value
from wfcore.models.labels import States as States
from wfcore.models.labels import places_of

Start = ArrayLike | Mapping[Any, ArrayLike]  # one state, one per path, or values by state


class Model:
    """The base class of what is simulated.

    For a scalar equation dx = a dt + b dW of your own, use `Equation`, or subclass this with
    `drift`, `diffusion` and, if the state is bounded, `domain`.

    Attributes
    ----------
    states : tuple or None
        The names of the states of a graph; None for a scalar model.
    domain : (float, float)
        The interval that each value stays in.
    paths : int or None
        The number of paths, where the parameters differ from path to path.
    breaks : array
        The times after 0 at which the parameters jump.
    duration : float or None
        The length of its history or protocol, and so of a run that is given no `t_end`.
    """

    states: tuple[Hashable, ...] | None = None
    domain: tuple[float, float] = (-math.inf, math.inf)
    paths: int | None = None
    breaks: Floats = np.empty(0)
    duration: float | None = None
    precision = ROUNDING  # of the breaks, as in `wfcore._times`
    varies = False  # whether the parameters also change between the breaks
    smooth = False  # whether the breaks only cut a smooth change into pieces
    spikes = False  # whether it is a membrane, whose events are spikes
    only_schemes: tuple[str, ...] = ()  # if it is more than a drift and a noise, those that step it
    kind = ""  # what it is, for the refusal of any other
    stepless: str | None = None  # a scheme that goes straight from one save time to the next

    @property
    def width(self) -> int:
        """The numbers that a path carries: its states, then any that are never saved."""
        return len(self.states) if self.states else 1

    @property
    def ranges(self) -> Floats:
        """The (low, high) that the states stay in: (2,), or (states, 2) if each has its own."""
        return np.array(self.domain)

    @property
    def brownian_motions(self) -> int:
        return 1

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The coefficient of dt."""
        raise NotImplementedError(f"{type(self).__name__} defines no drift(x, t)")

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The coefficient of dW; (paths, states, edges) on a graph."""
        raise NotImplementedError(f"{type(self).__name__} defines no diffusion(x, t)")

    def steady_state(self) -> Value:
        """The state at which the drift vanishes."""
        raise ValueError(f"{type(self).__name__} knows no steady state; give x0")

    def at(self, t: float) -> "Model":
        """The model with the parameters that hold at time `t`."""
        return self

    def epoch_at(self, times: Value) -> Ints:
        """The number of breaks up to each time."""
        return _times.passed(self.breaks, times, self.precision)

    def largest_rate(self, times: Floats) -> Value:
        """The fastest rate at each time, which sets the default step."""
        return 0.0

    def largest_rates_by_path(self, t_end: float) -> Value:
        """The mean of each path's fastest rate up to `t_end`, if the paths differ in it."""
        return 0.0

    def for_paths(self, rows: slice | Ints) -> Self:
        """The model of some of the paths."""
        return self

    def checked_start(self, x0: Start | None) -> tuple["Model", Floats | None]:
        """The model to run from `x0`, and the checked start: (states,) or (paths, states).

        A start of None is drawn for each path by `draw_start`.
        """
        values = check.within("x0", self.steady_state() if x0 is None else x0, *self.domain)
        if values.ndim > 1 or values.size == 0:
            raise ValueError(f"x0 must be a number or one per path, got shape {values.shape}")
        return self, values[..., None].copy()

    def default_end(self, last_save: float) -> float:
        """The end of a run that is given no `t_end`."""
        return self.duration or max(1.0, last_save)

    def until(self, t_end: float, start: Floats | None) -> "Model":
        """The model to run up to `t_end`. Raises if its input does not reach that far."""
        return self

    def default_scheme(self, start: Floats | None, stepwise: bool) -> str:
        """`stepwise` says whether the call speaks of steps, by `dt`, `dW` or `save_at`."""
        return "matched"

    def columns(self, keep: Iterable[Hashable] | None = None) -> Ints:
        """Where the states to save stand among the numbers that a path carries."""
        if keep is None:
            return np.arange(len(self.states) if self.states else 1)
        if not self.states:
            raise ValueError("keep names the states to save, but a scalar model has none")
        lone = isinstance(keep, str) or not isinstance(keep, Iterable)
        names: list[Any] = (
            [keep] if lone or (isinstance(keep, tuple) and keep in self.states) else list(keep)
        )
        if not names:
            raise ValueError("keep is empty; name at least one state")
        return np.array(places_of("keep", names, self.states), dtype=np.int64)

    def draw_start(self, rng: np.random.Generator, paths: int) -> Floats:
        raise NotImplementedError

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        """What can be read off saved states, by name: each (times,) or (paths, times)."""
        return {}

    def sample(self, x: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
        """The counts in samples of these sizes, from saved states."""
        if self.domain != (0, 1):
            raise ValueError(f"sample needs proportions, and the domain here is {self.domain}")
        return rng.binomial(sizes, x)

    def known_density(self, points: Floats, x0: Floats | None, t: float) -> Floats | None:
        """The density at `t` of the paths from `x0`, to draw beside them, if theory has it."""
        return None


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        hint = "; call its clamp(protocol)" if hasattr(model, "clamp") else ""
        raise TypeError(f"model must be a wfcore Model, got {check.shown(model)}{hint}")
    return model


class Rates(NamedTuple):
    """The scalar model along each edge. The arrays broadcast to (times, edges, paths)."""

    k1: Floats
    k2: Floats
    k3: Floats
    s1: Floats = np.zeros((1, 1, 1))  # selection adds the drift x (1 − x) (s1 + (s2 − 2 s1) x)
    s2: Floats = np.zeros((1, 1, 1))
    ploidy: Floats = np.zeros((1, 1, 1))  # of the population of 1/k3² copies; 0 if there is none


class Proportions(Model):
    """A Wright-Fisher model: a graph of states, of which the scalar model is the single edge."""

    domain = (0.0, 1.0)
    edge_ends: Ints = np.array([[0, 1]], dtype=np.int64)  # (edges, 2): source and target

    @property
    def brownian_motions(self) -> int:
        return len(self.edge_ends)

    @property
    def rewritten(self) -> bool:
        """Whether a user's subclass has a drift or a diffusion that `edge_rates` may not give."""
        homes = (getattr(f, "__module__", None) or "" for f in (self.drift, self.diffusion))
        return not all(home.startswith("wfcore.") for home in homes)

    def sample(self, x: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
        """The states of a graph share one sample, unless each was given a size of its own."""
        if not self.states or np.any(sizes != sizes[..., :1]):
            return super().sample(x, sizes, rng)
        unsaved = np.maximum(1 - x.sum(axis=-1, keepdims=True), 0)
        return rng.multinomial(sizes[..., 0], np.concatenate([x, unsaved], axis=-1))[..., :-1]

    def edge_rates(self, times: Floats) -> Rates:
        raise NotImplementedError

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        return self.at(t).drift(x)

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.at(t).diffusion(x)
