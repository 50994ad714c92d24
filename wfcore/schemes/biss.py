"""The balanced implicit split-step scheme, as stated in Stamatiou, arXiv:1704.04227."""

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore.models.base import Model, Proportions
from wfcore.models.graph import MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.clamps import onto_simplex
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.paper import GraphMethod, SchemeWithTolerance
from wfcore.schemes.stepping.policy import StepPolicy, on_edges, reciprocal
from wfcore.theory.diffusion.parameters import Rates


class BISS(SchemeWithTolerance):
    """The balanced implicit split-step scheme, ``"biss"``.

    The control d damps the noise of an Euler step enough to keep y in [0, 1]::

        y' = y + (k1 − k2 y) h + k3 √(y (1 − y)) ΔW (1 − k2 h)/(1 + d |ΔW|)
        d = k3 √((1 − z)/z),    z = max(min(y, 1 − y), ε)
        ε = min(Ah, Bh, 1 − Ah, 1 − Bh),    A = k1,    B = k2 − k1

    A step with k2 h > 1 is refused.

    Parameters
    ----------
    tolerance : float, default 1e-8
        On a graph, a state that falls below this is lifted to it, which counts as a clamp.
        It is at least 1e-15 and below 0.5, and a scalar model ignores it.

    References
    ----------
    Stamatiou, `arXiv:1704.04227 <https://arxiv.org/abs/1704.04227>`_.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.BISS(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "biss"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if not isinstance(model, Proportions):
            self._refuse(model)
        if model.states is None:
            return ScalarBISS()
        room = self.tolerance * len(model.states) < 1
        check.require("tolerance", self.tolerance, room, f"below 1/{len(model.states)} here")
        return GraphBISSMethod(self.tolerance)


def _margin(k1: Value, k2: Value, h: Value) -> Floats:
    """The margin ε. Where that is 0, a floor far below rounding gives the formula's limit."""
    up, down = k1 * h, (k2 - k1) * h
    margin = np.minimum(np.minimum(up, down), 1 - np.maximum(up, down))
    return np.asarray(np.maximum(margin, 1e-290))


class ScalarBISS(EdgeMethod):
    """The BISS step of the scalar Wright-Fisher model."""

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(max_step=on_edges(self.limit), lands_on_exit=False)

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        """The largest step that keeps y in [0, 1]."""
        return reciprocal(k2)

    def kernel(self, coefficients: Coefficients) -> Kernel:
        return _kernels.loop.BISSKernel()

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        k1, k2, k3 = rates[:3]
        margin = _margin(k1, k2, h)
        return {
            "offset": k1 * h,
            "slope": 1 - k2 * h,
            "noise": k3 * np.sqrt(h),
            "margin": margin,
            "margin_spread": np.sqrt(margin * (1 - margin)),
        }

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        k1, k2, k3 = model.k1, model.k2, model.k3
        z = np.maximum(np.minimum(x, 1 - x), _margin(k1, k2, step.h))
        control = k3 * np.sqrt((1 - z) / z)
        noise = model.diffusion(x) * step.dW * (1 - k2 * step.h) / (1 + control * np.abs(step.dW))
        return np.clip(x + (k1 - k2 * x) * step.h + noise, 0, 1), False  # clips only rounding


class GraphBISSMethod(GraphMethod):
    """The BISS step of a graph: a damped Euler step of the noise, then one of the drift.

    The divisor is 1 + Σ c (√(max/min) + √(ε/(Yᵢ Yⱼ))) |ΔW|, over the edges (i, j) of noise c.
    """

    def kernel(self, ends: Ints) -> Kernel:
        return _kernels.loop.GraphBISSKernel(ends)

    def step(self, model: MultiState, x: Floats, step: Step) -> Stepped:
        x, at_start = onto_simplex(x, self.tolerance)
        a, b = x[..., model.edge_ends[:, 0]], x[..., model.edge_ends[:, 1]]
        root, kick = np.sqrt(a * b), model.noises * step.dW
        control = (np.maximum(a, b) + np.sqrt(self.tolerance)) / root * np.abs(kick)
        x = x + (root * kick) @ model.incidence / (1 + control.sum(axis=-1, keepdims=True))
        x, at_end = onto_simplex(x + model.drift(x) * step.h, self.tolerance)
        return x, at_start | at_end
