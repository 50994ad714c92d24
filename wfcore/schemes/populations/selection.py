"""Selection by Strang splitting: half a step of its flow, a neutral step, and half a step more.

Any scalar scheme so takes selection without knowing of it. The flow multiplies the odds
x : (1 − x), and is `ScalarParameters.selection_step`: exact without dominance, else of order 2.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.policy import StepPolicy, rate_with_selection
from wfcore.theory.diffusion.parameters import Rates, odds_factor


def with_selection(neutral: Method, model: Model) -> Method:
    """The method with selection split around it, or unchanged if there is none to add."""
    if neutral.discrete or model.states or not isinstance(model, Proportions):
        return neutral
    rates = model.edge_rates(np.append(0.0, model.breaks))
    if not rates.has_selection:
        return neutral
    if model.overrides_equation:
        raise ValueError(
            "selection would hide the drift or diffusion that the model's class overrides; put it "
            "in that drift, and leave selection at 0"
        )
    return SelectionSplitting(neutral, additive=rates.is_additive)


class SelectionSplitting(Method):
    """A neutral scalar step between two half steps of selection."""

    def __init__(self, neutral: Method, additive: bool) -> None:
        self.neutral, self.additive = neutral, additive
        self.compiled, self.brownian = neutral.compiled, neutral.brownian

    def policy(self, model: Proportions) -> StepPolicy:
        return self.neutral.policy(model)._replace(rate=rate_with_selection, exact=False)

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        rates, h = model.edge_rates(window.middle), window.h[:, None, None]
        return selected_program(*self.neutral.program(model, window), rates, h, self.additive)

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        neutral = WrightFisher(model.k1, model.k2, model.k3)
        x, clamped = self.neutral.step(neutral, model.selection_step(x, step.h / 2), step)
        return model.selection_step(x, step.h / 2), clamped


def selected_program(
    kernel: Kernel, neutral: Coefficients, rates: Rates, h: Floats, additive: bool
) -> tuple[Kernel, Coefficients]:
    """A neutral kernel and its coefficients, with the two half steps of selection added."""
    own: Coefficients
    if additive:
        own = {"odds": odds_factor(rates.s1 * h / 2)}
    else:
        own = {"growth": rates.s1 * h / 2, "growth_slope": rates.selection_slope / 2 * h}
    return _kernels.loop.SelectionKernel(kernel, len(neutral), additive), neutral | own
