"""The hybrid splitting scheme, as stated in Stamatiou, arXiv:1704.04227."""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Value
from wfcore.models.base import Model, Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.base import Builtin
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.paper import end_drifts, rotate
from wfcore.schemes.stepping.policy import StepPolicy, on_edges
from wfcore.theory.diffusion.moments import average_decay
from wfcore.theory.diffusion.parameters import Rates


class HYB(Builtin):
    """The hybrid splitting scheme, ``"hyb"``.

    The rotation R of `SD` is followed by the exact flow of the remaining drift α + β y::

        y' = α (exp(βh) − 1)/β + exp(βh) R(y, k3 ΔW/2)
        α = k1 − k3²/4,    β = k3²/2 − k2

    The scheme takes any step, but needs α ≥ 0 and α + β ≤ 0. On a graph, use it in `EdgeSplit`.

    References
    ----------
    Stamatiou, `arXiv:1704.04227 <https://arxiv.org/abs/1704.04227>`_.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.HYB(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "hyb"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if model.states or not isinstance(model, Proportions):
            self._refuse(model)
        return ScalarHYB()


class ScalarHYB(EdgeMethod):
    """The HYB step of the scalar Wright-Fisher model."""

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(max_step=on_edges(self.limit))

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        """The largest step: infinite where the scheme applies. Other parameters are refused."""
        at_zero, at_one = end_drifts(k1, k2, k3)
        if np.any(at_zero < 0) or np.any(at_one > 0):
            raise ValueError(
                "scheme 'hyb' needs k3²/4 ≤ k1 ≤ k2 − k3²/4, that is α ≥ 0 and α + β ≤ 0, got "
                f"α = {at_zero.min():.4g} and α + β = {at_one.max():.4g}; use 'matched'"
            )
        return np.full(at_zero.shape, np.inf)

    def flow(self, k1: Value, k2: Value, k3: Value, h: Value) -> tuple[Floats, Floats]:
        """The offset and the slope of the drift's flow."""
        alpha, at_one = end_drifts(k1, k2, k3)
        decay = (alpha - at_one) * h
        return alpha * h * average_decay(decay), np.exp(-decay)

    def kernel(self, coefficients: Coefficients) -> Kernel:
        return _kernels.loop.HYBKernel()

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        offset, slope = self.flow(*rates[:3], h)
        return {"offset": offset, "slope": slope, "noise": rates.k3 * np.sqrt(h) / 2}

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        offset, slope = self.flow(model.k1, model.k2, model.k3, step.h)
        return np.minimum(offset + slope * rotate(x, model.k3 * step.dW / 2), 1), False
