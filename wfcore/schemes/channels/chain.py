"""Whole channels under a clamp, exactly from one save time to the next.

Channels are independent, so the nᵢ in state i spread as Multinomial(nᵢ, row i of P), where P is
the transition matrix of the interval. A multinomial is drawn as conditional binomials, the
likeliest target first, so that the channels are usually all placed after a few.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.channels.clamped import MAX_CHANNELS, ClampedChannel
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.chains import channel_chain_policy
from wfcore.schemes.stepping.policy import StepPolicy


class MultinomialChannels(Method):
    """The Markov chain of a clamped channel's counts."""

    compiled = discrete = True
    brownian = False

    def __init__(self, model: ClampedChannel) -> None:
        if model.count > MAX_CHANNELS:
            raise ValueError(
                f"scheme 'chain' takes a count of at most {MAX_CHANNELS:g}, got {model.count:g}; "
                "use 'matched'"
            )
        self.count = model.count

    def policy(self, model: ClampedChannel) -> StepPolicy:
        policies = [channel_chain_policy(member) for member, _ in model._groups()]
        return policies[0]._replace(varies=any(policy.varies for policy in policies))

    def cost(self, model: ClampedChannel) -> int:
        return model.width**2

    def begin(self, model: ClampedChannel, x: Floats, draws: Draws) -> Floats:
        """Whole channels, by systematic rounding: the sum holds, and no count is biased."""
        total = np.cumsum(x, axis=1)
        part, whole = np.modf(total / total[:, -1:] * self.count)
        rounded = whole + (part > draws.uniforms()[0][:, None])
        return np.asarray(np.diff(rounded, axis=1, prepend=0) / self.count)

    def program(self, model: ClampedChannel, window: Segments) -> tuple[Kernel, Coefficients]:
        """The kernel and its coefficients, with a part for each state that channels come from."""
        targets, probabilities = _conditionals(model, window.start, window.h)
        coefficients: Coefficients = {}
        for rank in range(model.width):
            coefficients[f"target {rank}"] = targets[..., rank, None].astype(float)
            coefficients[f"probability {rank}"] = probabilities[..., rank, None]
        return _kernels.loop.ChannelChainKernel(self.count, model.width), coefficients

    def during(self, model: ClampedChannel, t: float, h: float) -> tuple[Ints, Floats]:
        targets, probabilities = _conditionals(model, np.array([t]), np.array([h]))
        return targets[0], probabilities[0]

    def step(self, model: tuple[Ints, Floats], x: Floats, step: Step) -> Stepped:
        (targets, probabilities), states = model, x.shape[1]
        arrived = np.zeros_like(x)
        for source in range(states):
            left = np.round(x[:, source] * self.count)
            for rank in range(states):
                if not left.any():
                    break
                p = probabilities[source, rank]
                moved = step.draws.binomial(left, p, source * states + rank)
                arrived[:, targets[source, rank]] += moved
                left -= moved
        return arrived / self.count, False


def _conditionals(model: ClampedChannel, start: Floats, h: Floats) -> tuple[Ints, Floats]:
    """By step, source and rank: the target, and its probability for a channel not yet placed."""
    flows = model.schedule.transition_matrices(start, start + h)
    # Probabilities that are equal but for rounding keep their order, in both backends alike.
    targets = np.argsort(-flows.astype(np.float32), axis=-1, kind="stable")
    ordered = np.take_along_axis(flows, targets, axis=-1)
    remaining = np.cumsum(ordered[..., ::-1], axis=-1)[..., ::-1]
    return targets, np.divide(ordered, remaining, out=np.ones_like(ordered), where=remaining > 0)
