"""The Euler-Maruyama scheme."""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore.models.base import Model, Proportions
from wfcore.models.graph import MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.base import Builtin
from wfcore.schemes.clamps import clamp, confine, onto_simplex
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.paper import GraphMethod
from wfcore.schemes.stepping.policy import StepPolicy, on_edges, reciprocal
from wfcore.theory.diffusion.parameters import Rates


class EM(Builtin):
    """The Euler-Maruyama scheme, ``"em"``.

    For any equation, and then for the scalar Wright-Fisher model::

        y' = y + drift(y, t) h + diffusion(y, t) ΔW
        y' = y + (k1 − k2 y) h + k3 √(y (1 − y)) ΔW

    Near a boundary a step can leave the domain. It is then clamped and counted, and the run warns
    that it is biased. A step with k2 h > 2 is unstable, and refused.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.EM(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "em"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if not isinstance(model, Proportions):
            return GeneralEM()
        return GraphEMMethod() if model.states else ScalarEM()


class ScalarEM(EdgeMethod):
    """The Euler-Maruyama step of the scalar Wright-Fisher model."""

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(max_step=on_edges(self.limit))

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        """The largest stable step."""
        return 2 * reciprocal(k2)

    def kernel(self, coefficients: Coefficients) -> Kernel:
        return _kernels.loop.EMKernel()

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        return {"offset": rates.k1 * h, "slope": 1 - rates.k2 * h, "noise": rates.k3 * np.sqrt(h)}

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        return clamp(x + (model.k1 - model.k2 * x) * step.h + model.diffusion(x) * step.dW)


class GraphEMMethod(GraphMethod):
    """The Euler-Maruyama step of a graph, projected back onto the simplex."""

    def kernel(self, ends: Ints) -> Kernel:
        return _kernels.loop.GraphEMKernel(ends)

    def step(self, model: MultiState, x: Floats, step: Step) -> Stepped:
        source, target = model.edge_ends.T
        noise = model.noises * np.sqrt(x[..., source] * x[..., target]) * step.dW
        return onto_simplex(x + model.drift(x) * step.h + noise @ model.incidence)


class GeneralEM(Method):
    """The Euler-Maruyama step of any equation, clamped to its domain."""

    def step(self, model: Model, x: Floats, step: Step) -> Stepped:
        noise = model.diffusion(x, step.t)
        # With several states there is a column for each Brownian motion.
        change = (noise * step.dW[:, None]).sum(axis=-1) if np.ndim(noise) == 3 else noise * step.dW
        moved = x + model.drift(x, step.t) * step.h + change
        return confine("'em'", model, moved, step.t)
