"""Selection by splitting: half a step of its flow, a neutral step, and half a step more.

The flow multiplies the odds x : (1 − x) at the rate 2 s (d + (1 − 2d) x). That is exact at
d = ½, and otherwise taken at the middle of the half step, for order 2.
"""

from collections.abc import Sequence

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.scalar import WrightFisher


def kernel_for(model: Model) -> str:
    """The name of the half step in _kernels/steps.pxd; empty without selection."""
    if model.states or not isinstance(model, Proportions):
        return ""
    epochs = [model._rates(np.array([t])) for t in (0.0, *model.breaks)]
    if not any(rates.selection.any() for rates in epochs):
        return ""
    return "additive" if all((rates.dominance == 0.5).all() for rates in epochs) else "dominant"


def coefficients(kernel: str, rates: Rates, h: Floats) -> Sequence[Value]:
    strength, d = rates.selection * h, rates.dominance
    if kernel == "additive":
        return _odds(strength / 2), 0.0
    return strength * d, strength * (1 - 2 * d)


def half_step(model: WrightFisher, x: Floats, dt: float) -> Floats:
    def moved(frozen: Floats, part: float) -> Floats:
        d = model.dominance
        odds = _odds(part * model.selection * dt * (d + (1 - 2 * d) * frozen))
        return x * odds / (x * odds + (1 - x))

    return moved(moved(x, 0.5), 1)


def neutral(model: WrightFisher) -> WrightFisher:
    return WrightFisher(model.k1, model.k2, model.k3)


def _odds(exponent: Floats) -> Floats:
    return np.exp(np.clip(exponent, -700, 700))
