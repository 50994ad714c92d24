"""The base classes of schemes. A scheme is what a user names; for a model it yields a `Method`."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from wfcore._checks import Floats
from wfcore._frozen import Frozen
from wfcore._random import Draws
from wfcore._warnings import BiasWarning as BiasWarning
from wfcore.models.base import Model, Proportions, refuse_overrides
from wfcore.models.membrane.circuit import Circuit
from wfcore.models.membrane.membrane import Membrane
from wfcore.models.populations.structure import Structure
from wfcore.schemes.clamps import confine
from wfcore.schemes.method import Method, Step, Stepped


class Scheme:
    """The base class of schemes. A subclass needs only `step`, written in NumPy.

    Selection, epochs, stop levels, `EdgeSplit` and `convergence` then work with the subclass.

    Examples
    --------
    >>> import wfcore as wf
    >>> class Euler(wf.Scheme):
    ...     def step(self, model, x, t, dt, dW):
    ...         return x + model.drift(x, t) * dt + model.diffusion(x, t) * dW
    >>> run = wf.simulate(wf.presets.SET_I, scheme=Euler(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    @property
    def name(self) -> str:
        """The scheme's key in a `Study`, and its name in messages."""
        return self.__dict__.get("name") or type(self).__name__

    @name.setter
    def name(self, value: str) -> None:
        self.__dict__["name"] = value

    def step(self, model: Any, x: Floats, t: float, dt: float, dW: Floats) -> ArrayLike:
        """Take one step of all the paths.

        Parameters
        ----------
        model : Model
            The model with the parameters that hold during the step. In a run it has no
            selection, which the engine applies before and after the step.
        x : array
            The states at `t`: (paths,) for a scalar model, and (paths, states) on a graph.
        t : float
            The time at which the step starts.
        dt : float
            The length of the step.
        dW : array
            The Brownian increments, each of variance `dt`: (paths,) or (paths, edges).

        Returns
        -------
        array
            The states at ``t + dt``, in the shape of `x`. A run clamps and counts any that leave
            the model's domain.
        """
        raise NotImplementedError

    def method_for(self, model: Model, one_sweep: bool) -> Method:
        """Choose the method that steps a model.

        Override this only for a step that `step` cannot express, such as one with random numbers
        or a default step size of its own.

        Parameters
        ----------
        model : Model
            The model of the run.
        one_sweep : bool
            Whether a step must take exactly one increment for each edge, as it does when the
            increments are given.

        Returns
        -------
        Method
            The step of this scheme on that model.

        Raises
        ------
        TypeError
            If the subclass defines no `step`.
        ValueError
            If the scheme does not apply to the model.
        """
        if type(self).step is Scheme.step:
            raise TypeError(f"scheme {self.name} must define step(model, x, t, dt, dW)")
        return UserMethod(self)


class Builtin(Frozen, Scheme):
    """The base of this package's schemes, whose `step` is the NumPy twin of the compiled one."""

    _reads_rates = True  # whether it reads a model's rates, and not its `drift` and `diffusion`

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
        if self._reads_rates and isinstance(model, Proportions | Structure | Circuit):
            refuse_overrides(model, f"scheme {self.name!r}")
        return self._choose(model, one_sweep)

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        """The method for this kind of model. Raises if the scheme does not apply."""
        raise NotImplementedError

    def _refuse(self, model: Model) -> NoReturn:
        """Raise the error that this scheme does not apply, and say what does."""
        kind = type(model).__name__
        if not model.states:
            works = "'em', SemiDiscrete(jump, flow) or, on CIR, CEV and ThreeHalves, 'sd'"
        elif isinstance(model, Proportions):
            kind, works = "a graph of states", "'matched', or EdgeSplit to go edge by edge"
        else:
            works = "a MultiState, which gives the rates and the noise between the states"
        raise ValueError(f"scheme {self.name!r} does not apply to {kind}; use {works}")


class UserMethod(Method):
    """The `step` of a user's scheme, with the result kept in the model's domain."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def step(self, model: Model, x: Floats, step: Step) -> Stepped:
        moved = np.asarray(self.scheme.step(model, x.copy(), step.t, step.h, step.dW), dtype=float)
        if moved.shape != x.shape:
            raise ValueError(
                f"scheme {self.scheme.name} returned shape {moved.shape} for states of {x.shape}"
            )
        return confine(self.scheme.name, model, moved, step.t)
