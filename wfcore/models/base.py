"""The base classes of models: all that the engine and the results ask of what is simulated.

A path carries `width` numbers, of which the first are the `states`. The engine does not interpret
them: the methods in `wfcore.schemes` move them, and the model says what can be read off them
(`Model.observables`) and what the events that a method records mean (`Model.read_events`).
"""

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import ROUNDING, Floats, Ints, Value
from wfcore.models.labels import States as States
from wfcore.models.labels import by_state, indices_of
from wfcore.theory.diffusion.parameters import Rates as Rates

V = TypeVar("V", bound=Value)
Start = ArrayLike | Mapping[Any, ArrayLike]  # one state, one per path, or values by state
NO_EVENTS: Floats = np.empty((0, 2))  # the records of a run in which nothing happened


class Model:
    """The base class of what is simulated.

    For a scalar equation ``dx = a dt + b dW`` of your own, use `Equation`, or subclass this with
    `drift`, `diffusion` and, if the state is bounded, `domain`. For a Wright-Fisher model of your
    own, subclass `Proportions`.

    Attributes
    ----------
    states : tuple or None
        The names of the states; None for a scalar model.
    domain : (float, float)
        The interval that each value stays in.
    paths : int or None
        The number of paths, where the parameters differ from path to path.
    breaks : array
        The times after 0 at which the parameters jump.
    duration : float or None
        The length of the model's history or protocol, and so of a run that is given no `t_end`.
    precision : float
        The relative rounding error of `breaks`. Times that differ by less count as equal.
    varies : bool
        Whether the parameters also change between the breaks.
    smooth : bool
        Whether the breaks only cut a smooth change into pieces.
    plotted_state : hashable or None
        A state that figures show alone, because its scale would flatten the others.
    """

    states: tuple[Hashable, ...] | None = None
    domain: tuple[float, float] = (-math.inf, math.inf)
    paths: int | None = None
    breaks: Floats = np.empty(0)
    duration: float | None = None
    precision = ROUNDING
    varies = False
    smooth = False
    plotted_state: Hashable | None = None

    @property
    def width(self) -> int:
        """The number of values that a path carries: its states, then any that are never saved."""
        return len(self.states) if self.states else 1

    @property
    def ranges(self) -> Floats:
        """The bounds (low, high) of the states: (2,), or (states, 2) if each has its own."""
        return np.array(self.domain)

    @property
    def brownian_motions(self) -> int:
        """The number of independent Brownian motions that drive a path."""
        return 1

    @property
    def overrides_equation(self) -> bool:
        """Whether a user's subclass overrides `drift` or `diffusion`, which the kernels ignore."""
        return _is_foreign(self.drift) or _is_foreign(self.diffusion)

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """Evaluate the drift, the coefficient of dt.

        Parameters
        ----------
        x : (paths,) or (paths, states) array
            The states.
        t : float
            The time.

        Returns
        -------
        array
            The drift, shaped as `x`.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no drift(x, t)")

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """Evaluate the diffusion, the coefficient of dW.

        Parameters
        ----------
        x : (paths,) or (paths, states) array
            The states.
        t : float
            The time.

        Returns
        -------
        (paths,) or (paths, states, edges) array
            The coefficient of each Brownian motion.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no diffusion(x, t)")

    def steady_state(self) -> Value:
        """Return the steady state, from which a run starts if it is given no `x0`.

        Returns
        -------
        float or array
            The state at which the drift vanishes.

        Raises
        ------
        ValueError
            If the model has none, or several.
        """
        raise ValueError(f"{type(self).__name__} knows no steady state; give x0")

    def at(self, t: float) -> "Model":
        """Return the model with its parameters held at their values at one time.

        Parameters
        ----------
        t : float
            The time.

        Returns
        -------
        Model
            A model with constant parameters.
        """
        return self

    def epoch_at(self, times: Value) -> Ints:
        """Find the epoch, the interval between `breaks`, that each time lies in.

        Parameters
        ----------
        times : float or array
            The times.

        Returns
        -------
        int array
            The number of breaks up to and including each time.
        """
        return _times.count_reached(self.breaks, times, self.precision)

    def largest_rate(self, times: Floats) -> Value:
        """Return the largest rate in the model, which sets the default step.

        Parameters
        ----------
        times : (times,) array
            The times.

        Returns
        -------
        float or (times,) array
            The rate at each time; 0 if none is known.
        """
        return 0.0

    def largest_rates_by_path(self, t_end: float) -> Value:
        """Return each path's largest rate, so that slow paths can take longer steps.

        Parameters
        ----------
        t_end : float
            The end of the run.

        Returns
        -------
        float or (paths,) array
            The rate, averaged over the run; a number if the paths do not differ in it.
        """
        return 0.0

    def for_paths(self, rows: slice | Ints) -> Self:
        """Select some paths of a model whose parameters differ from path to path.

        Parameters
        ----------
        rows : slice or int array
            The paths to select.

        Returns
        -------
        Model
            The model of those paths.
        """
        return self

    def checked_start(self, x0: Start | None) -> tuple["Model", Floats | None]:
        """Check the start of a run.

        Parameters
        ----------
        x0 : array, dict or None
            The start as `simulate` was given it.

        Returns
        -------
        model : Model
            The model to run from that start.
        start : (states,) or (paths, states) array, or None
            The start. None means that `draw_start` draws one for each path.
        """
        given: Any = self.steady_state() if x0 is None else x0
        if self.states:
            values = check.within("x0", by_state("x0", given, self.states), *self.domain)
            if values.ndim not in (1, 2) or values.shape[-1] != len(self.states) or not values.size:
                raise ValueError(
                    f"x0 must have a value for each of the states {check.shown(self.states)}, or a "
                    f"row of them for each path, got shape {values.shape}"
                )
            return self, values.copy()
        values = check.within("x0", given, *self.domain)
        if values.ndim > 1 or values.size == 0:
            raise ValueError(f"x0 must be a number or one per path, got shape {values.shape}")
        return self, values[..., None].copy()

    def default_end(self, last_save: float) -> float:
        """Choose the end of a run that is given no `t_end`.

        Parameters
        ----------
        last_save : float
            The last save time, or 0 if none was given.

        Returns
        -------
        float
            The end time.
        """
        return self.duration or max(1.0, last_save)

    def until(self, t_end: float, start: Floats | None) -> "Model":
        """Prepare the model for a run of a given length.

        Parameters
        ----------
        t_end : float
            The end of the run.
        start : array or None
            The start, from `checked_start`.

        Returns
        -------
        Model
            The model that the engine steps, and sends to its workers. It must have the same
            `observables` and `read_events`.

        Raises
        ------
        ValueError
            If the model's input, such as a protocol, ends before `t_end`.
        """
        return self

    def columns(self, keep: Iterable[Hashable] | None = None) -> Ints:
        """Find the states to save among the values that a path carries.

        Parameters
        ----------
        keep : iterable of states, optional
            The states to save; by default all.

        Returns
        -------
        int array
            The index of each.
        """
        if keep is None:
            return np.arange(len(self.states) if self.states else 1)
        if not self.states:
            raise ValueError("keep names the states to save, but a scalar model has none")
        names = listed_states(keep, self.states)
        if not names:
            raise ValueError("keep is empty; name at least one state")
        return np.array(indices_of("keep", names, self.states), dtype=np.int64)

    def draw_start(self, rng: np.random.Generator, paths: int) -> Floats:
        """Draw random starts, for a model whose `checked_start` gives None.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        paths : int
            The number of starts.

        Returns
        -------
        (paths, states) array
            The starts.
        """
        raise NotImplementedError

    def observables(self, t: Floats, x: Floats, states: States | None) -> dict[str, Floats]:
        """Compute the quantities that can be read off saved states, such as an open fraction.

        `Result.to_xarray` holds them all, and `summarize` accumulates the mean and the variance of
        those that differ between paths and are not named as a saved state.

        Parameters
        ----------
        t : (times,) array
            The save times.
        x : (paths, times, states) array
            The saved states. For a scalar model the last axis is absent or has length 1.
        states : tuple or None
            The names along the last axis of `x`. Leave out a quantity that needs other states.

        Returns
        -------
        dict of str to array
            Each quantity by name: (paths, times), or (times,) if it is the same for all paths.
        """
        return {}

    def read_events(self, records: Floats) -> dict[str, Floats]:
        """Interpret the events that were recorded during a run, such as threshold crossings.

        `Result` lists each kind by path, and draws the first kind as a raster. `summarize` counts
        each kind.

        Parameters
        ----------
        records : (events, 2 or more) array
            The path, the time, and whatever else the scheme recorded. A path's records are all
            there, in order of time, so that they can be paired. There may be none.

        Returns
        -------
        dict of str to (events, 2 or more) array
            Every kind of event that the model has, by a singular name such as "spike": the path
            and the time of each, and then any measurements of it.
        """
        return {}

    def sample(self, x: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
        """Draw the counts in samples from saved states, for `Result.sample`.

        Parameters
        ----------
        x : array
            The saved states.
        sizes : int array
            The copies in each sample, shaped as `x`.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        int array
            The counts, shaped as `x`.
        """
        if self.domain != (0, 1):
            raise ValueError(f"sample needs proportions, and the domain here is {self.domain}")
        return rng.binomial(sizes, x)

    def known_density(self, points: Floats, x0: Floats | None, t: float) -> Floats | None:
        """Evaluate the exact density of the state, which `Result.plot` draws over a histogram.

        Parameters
        ----------
        points : array
            The states at which to evaluate it.
        x0 : array or None
            The start of the run.
        t : float
            The time.

        Returns
        -------
        array or None
            The density at each point; None if theory does not give it.
        """
        return None


def listed_states(given: Any, states: States) -> list[Any]:
    """Return one state, or several, as a list. A string, or a tuple that names a state, is one."""
    single = isinstance(given, str) or not isinstance(given, Iterable)
    return [given] if single or (isinstance(given, tuple) and given in states) else list(given)


def checked_model(model: object) -> Model:
    """Return `model`, or raise a TypeError if it is no `Model`."""
    if not isinstance(model, Model):
        hint = "; call its clamp(protocol)" if hasattr(model, "clamp") else ""
        raise TypeError(f"model must be a wfcore Model, got {check.shown(model)}{hint}")
    return model


def _is_foreign(method: object) -> bool:
    """Whether a method was defined outside this package."""
    return not (getattr(method, "__module__", None) or "").startswith("wfcore.")


def refuse_overrides(model: Model, what: str) -> None:
    """Raise a ValueError if `what`, which reads a model's parameters, would miss its equation."""
    if model.overrides_equation:
        raise ValueError(
            f"{what} would ignore the drift or diffusion that the model's class overrides; "
            "simulate it as Equation(drift, diffusion, domain=(0, 1)), or with a Scheme of your own"
        )


def checked_steady_state(model: Model, state: V) -> V:
    """Return the steady state of a model's parameters, and warn if an overridden drift moves it."""
    if _is_foreign(model.drift):
        drift = np.abs(model.drift(np.array(state, ndmin=1 + bool(model.states)), 0.0)).max()
        if drift > ROUNDING * np.max(model.largest_rate(np.zeros(1))) * np.max(state):
            warnings.warn(
                "steady_state, the default start of a run, ignores the drift that the model's "
                "class overrides; give x0, or override steady_state too",
                stacklevel=3,
            )
    return state


class Proportions(Model):
    """The base class of Wright-Fisher models, which the compiled schemes can step.

    The states are proportions, joined by the edges of a graph. Along each edge runs the scalar
    diffusion::

        dx = (k1 − k2 x) dt + k3 √(x (1 − x)) dW

    A scalar model is a single edge. A subclass defines `edge_rates`, which the kernels read; `at`,
    which gives the NumPy backend the same parameters as a `WrightFisher` or a `MultiState`; and
    `largest_rate`, which sets the default step. Parameters that change with time need `breaks` or
    ``varies = True``. A graph also defines `states`, `edge_ends` and `checked_start`.

    Attributes
    ----------
    edge_ends : (edges, 2) int array
        The indices of each edge's source and target states.

    Examples
    --------
    >>> import wfcore as wf
    >>> class RisingMutation(wf.Proportions):
    ...     varies = True
    ...     def edge_rates(self, times):
    ...         k1 = times[:, None, None]
    ...         return wf.Rates(k1, k1 + 1, np.full_like(k1, 0.5))
    ...     def at(self, t):
    ...         return wf.WrightFisher(t, t + 1, 0.5)
    ...     def largest_rate(self, times):
    ...         return times + 1
    >>> wf.simulate(RisingMutation(), x0=0.1, paths=1000, rng=1).final.shape
    (1000,)
    """

    domain = (0.0, 1.0)
    edge_ends: Ints = np.array([[0, 1]], dtype=np.int64)

    @property
    def brownian_motions(self) -> int:
        return len(self.edge_ends)

    def sample(self, x: Floats, sizes: Ints, rng: np.random.Generator) -> Ints:
        # The states of a graph are counted in one sample, unless each has a size of its own.
        if not self.states or np.any(sizes != sizes[..., :1]):
            return super().sample(x, sizes, rng)
        unsaved = np.maximum(1 - x.sum(axis=-1, keepdims=True), 0)
        return rng.multinomial(sizes[..., 0], np.concatenate([x, unsaved], axis=-1))[..., :-1]

    def edge_rates(self, times: Floats) -> Rates:
        """Return the parameters of the scalar diffusion along each edge.

        Parameters
        ----------
        times : (times,) array
            The times.

        Returns
        -------
        Rates
            Arrays with three axes, which broadcast to (times, edges, paths).
        """
        raise NotImplementedError

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        return self.at(t).drift(x)

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.at(t).diffusion(x)
