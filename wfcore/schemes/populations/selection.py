"""Selection by splitting: half a step of its flow, a neutral step, and half a step more.

The flow multiplies the odds x : (1 − x) at the rate s1 + (s2 − 2 s1) x. That is exact without
dominance, and otherwise taken at the middle of the half step, for order 2.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Value
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Around, Coefficients, Kernel, Method, Step, Stepped, StepRequest
from wfcore.theory.diffusion.largest_rate import largest_rates


def with_selection(neutral: Method, model: Model) -> Method:
    """The method itself, if there is no selection to add to it."""
    if neutral.selects or model.states or not isinstance(model, Proportions):
        return neutral
    epochs = [model.edge_rates(np.array([t])) for t in (0.0, *model.breaks)]
    if not any(rates.s1.any() or rates.s2.any() for rates in epochs):
        return neutral
    if model.rewritten:
        raise ValueError(
            "selection would hide the drift or diffusion that the model's class overrides; put it "
            "in that drift, and leave selection at 0"
        )
    return Selected(neutral, additive=all((rates.s2 == 2 * rates.s1).all() for rates in epochs))


class Selected(Around):
    selects = True

    def __init__(self, neutral: Method, additive: bool) -> None:
        super().__init__(neutral)
        self.additive = additive

    def steps(self, model: Proportions, request: StepRequest) -> tuple[Floats, Value]:
        return Method.steps(self, model, request)

    def rate(self, model: Proportions, request: StepRequest) -> Value:
        assert request.start is not None
        starts = np.append(0, model.breaks[model.breaks < request.cuts[-1]])
        lengths = np.diff(starts, append=request.cuts[-1])
        epochs = (model.edge_rates(np.array([t]))[:5] for t in starts)
        rates = largest_rates(epochs, lengths, request.start[..., 0])
        return rates[np.minimum(model.epoch_at(request.cuts[:-1]), len(rates) - 1)]

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        kernel, neutral = self.inner.program(model, window)
        own = coefficients(model.edge_rates(window.middle), window.h[:, None, None], self.additive)
        return _kernels.loop.Selected(kernel, len(neutral), self.additive), neutral | own

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        neutral = WrightFisher(model.k1, model.k2, model.k3)
        x, clamped = self.inner.step(neutral, half_step(model, x, step.h), step)
        return half_step(model, x, step.h), clamped


def coefficients(rates: Rates, h: Floats, additive: bool) -> Coefficients:
    if additive:
        return {"odds": _odds(rates.s1 * h / 2)}
    return {"growth": rates.s1 * h / 2, "growth_slope": (rates.s2 / 2 - rates.s1) * h}


def half_step(model: WrightFisher, x: Floats, dt: float) -> Floats:
    def moved(frozen: Floats, part: float) -> Floats:
        odds = _odds(part * dt / 2 * (model.s1 + (model.s2 - 2 * model.s1) * frozen))
        return x * odds / (x * odds + (1 - x))

    return moved(moved(x, 0.5), 1)


def _odds(exponent: Floats) -> Floats:
    return np.exp(np.clip(exponent, -700, 700))
