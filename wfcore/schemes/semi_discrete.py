"""The general semi-discrete method (Stamatiou, arXiv:1704.04227), and three models' splits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Value
from wfcore.models.base import Model
from wfcore.models.equations import CEV, CIR, ThreeHalves
from wfcore.schemes.base import Builtin
from wfcore.schemes.clamps import clamp, confine
from wfcore.schemes.method import Method, Step, Stepped
from wfcore.schemes.stepping.policy import StepPolicy, reciprocal

Jump = Callable[[Floats, float], ArrayLike]
Flow = Callable[[Floats, Floats, float, float, Floats], ArrayLike]


class SemiDiscrete(Builtin):
    """The general semi-discrete method, for dx = (f1 + f2) dt + g dW with a split of your own.

    A step from y moves to start = y + f1(y, t) dt. From there it solves exactly the equation with
    drift f2 and diffusion g, in which some occurrences of the state are frozen at y.

    Parameters
    ----------
    jump : callable
        ``jump(y, t)`` is f1. A start outside the model's domain is clamped and counted.
    flow : callable
        ``flow(start, y, t, dt, dW)`` is the exact solution at t + dt.
    name : str, default "semi-discrete"
        The scheme's key in a `Study`, and its name in messages.

    References
    ----------
    Stamatiou, `arXiv:1704.04227 <https://arxiv.org/abs/1704.04227>`_.

    Examples
    --------
    For dx = (1 − x) dt + √x dW, leave f2 = ¼ with the noise, so that √x is a Brownian motion:

    >>> scheme = SemiDiscrete(
    ...     jump=lambda y, t: 0.75 - y,
    ...     flow=lambda start, y, t, dt, dW: (np.sqrt(start) + dW / 2) ** 2,
    ... )
    """

    _fields = ("jump", "flow", "name")
    _reads_rates = False
    jump: Jump
    flow: Flow

    def __init__(self, jump: Jump, flow: Flow, *, name: str = "semi-discrete") -> None:
        check.function("jump", jump, "y", "t")
        check.function("flow", flow, "start", "y", "t", "dt", "dW")
        self._set(jump=jump, flow=flow, name=name)

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if model.states:
            self._refuse(model)
        return UserSplit(self)


class SemiDiscreteStep(Method):
    """The semi-discrete step for a split of the drift: an Euler `jump`, then an exact `flow`."""

    name = "'sd'"

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(max_step=self.max_step)

    def max_step(self, model: Any, times: Floats) -> Value:
        """The largest step at which the jump stays in the domain."""
        return np.inf

    def jump(self, model: Any, y: Floats, t: float) -> ArrayLike:
        """The part f1 of the drift, which takes an Euler step."""
        raise NotImplementedError

    def flow(self, model: Any, start: Floats, y: Floats, step: Step) -> ArrayLike:
        """The exact solution of the rest from `start`, with some terms frozen at `y`."""
        raise NotImplementedError

    def step(self, model: Model, x: Floats, step: Step) -> Stepped:
        start, early = clamp(x + np.asarray(self.jump(model, x, step.t)) * step.h, *model.domain)
        moved = np.asarray(self.flow(model, start, x, step), dtype=float)
        moved, late = confine(self.name, model, moved, step.t)
        return moved, early | late


class UserSplit(SemiDiscreteStep):
    """The split that a `SemiDiscrete` was given."""

    def __init__(self, scheme: SemiDiscrete) -> None:
        self.scheme, self.name = scheme, repr(scheme.name)

    def jump(self, model: Model, y: Floats, t: float) -> ArrayLike:
        return self.scheme.jump(y, t)

    def flow(self, model: Model, start: Floats, y: Floats, step: Step) -> ArrayLike:
        return self.scheme.flow(start, y, step.t, step.h, step.dW)


class CIRSplit(SemiDiscreteStep):
    """(√(y + (k1 − k3²/4 − k2 y) h) + k3 ΔW/2)², for k1 ≥ k3²/4 and k2 h ≤ 1."""

    def max_step(self, model: CIR, times: Floats) -> Value:
        enough = model.k1 >= model.k3**2 / 4 * (1 - 1e-15)
        check.require("k1", model.k1, enough, "at least k3²/4 for scheme 'sd' ('em' takes any)")
        return float(reciprocal(model.k2).min())

    def jump(self, model: CIR, y: Floats, t: float) -> Floats:
        return model.k1 - model.k3**2 / 4 - model.k2 * y

    def flow(self, model: CIR, start: Floats, y: Floats, step: Step) -> Floats:
        return np.square(np.sqrt(start) + model.k3 * step.dW / 2)


class CEVSplit(SemiDiscreteStep):
    """(√(y + (k1 − k2 y − k3² y^(2q − 1)/4) h) + k3 y^(q − ½) ΔW/2)², for k1 > 0."""

    def max_step(self, model: CEV, times: Floats) -> Value:
        """The step at which the least value under the root, over all y, reaches 0."""
        enough = (model.k1 > 0) | (model.k3 == 0)
        check.require("k1", model.k1, enough, "positive for scheme 'sd' ('em' takes any)")
        p, pull = 2 * model.q - 1, np.asarray(model.k3**2 / 4)
        with np.errstate(over="ignore"):
            rate = p * pull * ((1 - p) * pull / np.maximum(model.k1, 1e-300)) ** ((1 - p) / p)
        return float(reciprocal(model.k2 + rate).min())

    def jump(self, model: CEV, y: Floats, t: float) -> Floats:
        return model.k1 - model.k2 * y - model.k3**2 * y ** (2 * model.q - 1) / 4

    def flow(self, model: CEV, start: Floats, y: Floats, step: Step) -> Floats:
        return np.square(np.sqrt(start) + model.k3 * y ** (model.q - 0.5) * step.dW / 2)


class ThreeHalvesSplit(SemiDiscreteStep):
    """y exp((k1 − k2 y − k3² y/2) h + k3 √y ΔW), for any step."""

    def jump(self, model: ThreeHalves, y: Floats, t: float) -> float:
        return 0.0

    def flow(self, model: ThreeHalves, start: Floats, y: Floats, step: Step) -> Floats:
        growth = model.k1 - (model.k2 + model.k3**2 / 2) * y
        return np.asarray(start * np.exp(growth * step.h + model.k3 * np.sqrt(y) * step.dW))


SPLITS: dict[type[Model], type[SemiDiscreteStep]] = {
    CIR: CIRSplit,
    CEV: CEVSplit,
    ThreeHalves: ThreeHalvesSplit,
}
