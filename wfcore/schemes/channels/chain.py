"""Whole channels under a clamp, exactly from one save time to the next.

Channels are independent, so the nᵢ in state i spread as Multinomial(nᵢ, row i of P), where P is
the product of the propagators in between. A multinomial is a binomial for each target in turn, the
likeliest first, so that the channels are usually all placed after a few.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.channels.clamped import MOST_CHANNELS, ClampedChannel
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped, StepRequest


class ChannelChain(Method):
    compiled = True
    brownian = False
    exact = True
    discrete = True
    resolution = 16.0

    def __init__(self, model: ClampedChannel) -> None:
        if model.count > MOST_CHANNELS:
            raise ValueError(
                f"scheme 'chain' takes a count of at most {MOST_CHANNELS:g}, got {model.count:g}; "
                "use 'matched'"
            )
        self.count = model.count

    def breaks(self, model: ClampedChannel) -> Floats:
        return np.empty(0)

    def varies(self, model: ClampedChannel) -> bool:
        return model.schedule.has_ramps

    def cost(self, model: ClampedChannel) -> int:
        return model.width**2

    def steps(self, model: ClampedChannel, request: StepRequest) -> tuple[Floats, Value]:
        if request.saves_steps:  # the same times as a diffusion saves
            breaks = model.breaks[model.breaks < request.cuts[-1]]
            request = request._replace(cuts=np.union1d(request.cuts, breaks))
        return super().steps(model, request)

    def begin(self, model: ClampedChannel, x: Floats, draws: Draws) -> Floats:
        """Round the running total with one uniform: the sum holds, and no count is biased."""
        total = np.cumsum(x, axis=1)
        part, whole = np.modf(total / total[:, -1:] * self.count)
        rounded = whole + (part > draws.uniforms()[0][:, None])
        return np.asarray(np.diff(rounded, axis=1, prepend=0) / self.count)

    def program(self, model: ClampedChannel, window: Segments) -> tuple[Kernel, Coefficients]:
        """A part for each state that channels come from."""
        targets, chances = _turns(model, window.start, window.h)
        coefficients: Coefficients = {}
        for turn in range(model.width):
            coefficients[f"target {turn}"] = targets[..., turn, None].astype(float)
            coefficients[f"chance {turn}"] = chances[..., turn, None]
        return _kernels.loop.ChannelChain(self.count, model.width), coefficients

    def during(self, model: ClampedChannel, t: float, h: float) -> tuple[Ints, Floats]:
        targets, chances = _turns(model, np.array([t]), np.array([h]))
        return targets[0], chances[0]

    def step(self, model: tuple[Ints, Floats], x: Floats, step: Step) -> Stepped:
        (targets, chances), states = model, x.shape[1]
        arrived = np.zeros_like(x)
        for source in range(states):
            left = np.round(x[:, source] * self.count)
            for turn in range(states):
                if not left.any():
                    break
                moved = step.draws.binomial(left, chances[source, turn], source * states + turn)
                arrived[:, targets[source, turn]] += moved
                left -= moved
        return arrived / self.count, False


def _turns(model: ClampedChannel, start: Floats, h: Floats) -> tuple[Ints, Floats]:
    """By step, source and turn: the target, and its chance for a channel that is still unplaced."""
    flows = model.schedule.flows(start, start + h)
    # Chances that are equal but for rounding keep their order, so the twin takes the same turns.
    targets = np.argsort(-flows.astype(np.float32), axis=-1, kind="stable")
    ordered = np.take_along_axis(flows, targets, axis=-1)
    remaining = np.cumsum(ordered[..., ::-1], axis=-1)[..., ::-1]
    return targets, np.divide(ordered, remaining, out=np.ones_like(ordered), where=remaining > 0)
