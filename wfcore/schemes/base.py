"""What a user names as `scheme`. For a given model it yields a `Method`."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from wfcore._checks import Floats
from wfcore._frozen import Frozen
from wfcore._random import Draws
from wfcore.models.base import Model, Proportions
from wfcore.models.membrane.circuit import Circuit
from wfcore.models.membrane.membrane import Membrane
from wfcore.schemes.clamps import confine
from wfcore.schemes.method import Method, Step, Stepped


class BiasWarning(UserWarning):
    """A result is biased: the scheme clamped, dropped paths, or solves another equation."""


class Scheme:
    """The base class of schemes. A subclass needs only `step`, written in NumPy.

    Examples
    --------
    >>> class Euler(Scheme):
    ...     def step(self, model, x, t, dt, dW):
    ...         return x + model.drift(x, t) * dt + model.diffusion(x, t) * dW
    """

    @property
    def name(self) -> str:
        """The scheme's key in a `Study`, and its name in messages."""
        return self.__dict__.get("name") or type(self).__name__

    @name.setter
    def name(self, value: str) -> None:
        self.__dict__["name"] = value

    def step(self, model: Any, x: Floats, t: float, dt: float, dW: Floats) -> ArrayLike:
        """The state at t + dt, from the state x at t.

        x and dW are (paths,) for a scalar model; on a graph they are (paths, states) and
        (paths, edges). `model` has the parameters that hold during the step, without selection,
        which the engine applies around it. What leaves the domain is clamped and counted.
        """
        raise NotImplementedError

    def method_for(self, model: Model, one_sweep: bool) -> Method:
        """How to step `model`. With `one_sweep`, a step gets exactly one increment per edge."""
        if type(self).step is Scheme.step:
            raise TypeError(f"scheme {self.name} must define step(model, x, t, dt, dW)")
        return UserMethod(self)


class Builtin(Frozen, Scheme):
    """A scheme of this package. Its `step` is the NumPy twin of the compiled one."""

    _reads_rates = True  # of a Wright-Fisher model, in place of its `drift` and `diffusion`

    def step(self, model: Any, x: ArrayLike, t: float, dt: float, dW: ArrayLike) -> Floats:
        now = model.at(t + dt / 2)
        method = None if isinstance(now, Membrane | Circuit) else self._choose(now, one_sweep=True)
        if method is None or not method.brownian:
            raise TypeError(f"scheme {self.name!r} takes no dW; run it with simulate")
        step = Step(t, dt, np.asarray(dW, dtype=float), Draws(0, np.arange(0), 0), [])
        return method.step(now, np.asarray(x, dtype=float), step)[0]

    def method_for(self, model: Model, one_sweep: bool) -> Method:
        if type(self).step is not Builtin.step:
            return super().method_for(model, one_sweep)
        if self._reads_rates and isinstance(model, Proportions) and model.rewritten:
            raise ValueError(
                f"scheme {self.name!r} would ignore the drift or diffusion that the model's class "
                "overrides; use Equation(drift, diffusion, domain=(0, 1)), or a Scheme of your own"
            )
        return self._choose(model, one_sweep)

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        raise NotImplementedError

    def _refuse(self, model: Model) -> NoReturn:
        kind = type(model).__name__
        if not model.states:
            works = "'em', SemiDiscrete(jump, flow) or, on CIR, CEV and ThreeHalves, 'sd'"
        elif isinstance(model, Proportions):
            kind, works = "a graph of states", "'matched', or EdgeSplit to go edge by edge"
        else:
            works = "a MultiState, which gives the rates and the noise between the states"
        raise ValueError(f"scheme {self.name!r} does not apply to {kind}; use {works}")


class UserMethod(Method):
    """Runs a scheme's own `step`, and keeps the result in the model's domain."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def step(self, model: Model, x: Floats, step: Step) -> Stepped:
        moved = np.asarray(self.scheme.step(model, x.copy(), step.t, step.h, step.dW), dtype=float)
        if moved.shape != x.shape:
            raise ValueError(
                f"scheme {self.scheme.name} returned shape {moved.shape} for states of {x.shape}"
            )
        return confine(self.scheme.name, model, moved, step.t)
