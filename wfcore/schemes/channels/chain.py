"""Whole channels under a clamp, exactly from one save time to the next.

Channels are independent, so the nᵢ in state i spread as Multinomial(nᵢ, row i of P), where P is
the transition matrix of the interval. A multinomial is drawn as conditional binomials, the
likeliest target first, so that the channels are usually all placed after a few.

With one protocol for each path, blocks of paths are cut so that each has a single protocol.
"""

from functools import reduce

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.channels.clamped import MAX_CHANNELS, ClampedChannel
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.chains import channel_chain_policy
from wfcore.schemes.stepping.policy import StepPolicy, StepRequest

_MAX_BLOCK = 8192  # paths of one protocol to run together, which bounds a block's memory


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
        if model.paths:
            self.block = _block_of_one_protocol(model)

    def policy(self, model: ClampedChannel) -> StepPolicy:
        policies = [channel_chain_policy(member) for member, _ in model._groups()]
        return policies[0]._replace(
            rate=_largest_rate, varies=any(policy.varies for policy in policies)
        )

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
        targets, probabilities = _conditionals(model.members[0], window.start, window.h)
        coefficients: Coefficients = {}
        for rank in range(model.width):
            coefficients[f"target {rank}"] = targets[..., rank, None].astype(float)
            coefficients[f"probability {rank}"] = probabilities[..., rank, None]
        return _kernels.loop.ChannelChainKernel(self.count, model.width), coefficients

    def during(self, model: ClampedChannel, t: float, h: float) -> tuple[Ints, Floats]:
        shape = (model.paths or 1, model.width, model.width)
        targets, probabilities = np.empty(shape, np.int64), np.empty(shape)
        for member, rows in model._groups():
            targets[rows], probabilities[rows] = _conditionals(member, np.array([t]), np.array([h]))
        return targets, probabilities

    def step(self, model: tuple[Ints, Floats], x: Floats, step: Step) -> Stepped:
        (targets, probabilities), states = model, x.shape[1]
        arrived, paths = np.zeros_like(x), np.arange(len(x))
        for source in range(states):
            left = np.round(x[:, source] * self.count)
            for rank in range(states):
                if not left.any():
                    break
                p = probabilities[:, source, rank]
                moved = step.draws.binomial(left, p, source * states + rank)
                arrived[paths, targets[:, source, rank]] += moved
                left -= moved
        return arrived / self.count, False


def _largest_rate(model: ClampedChannel, request: StepRequest) -> Floats:
    """The largest rate under any of the protocols, in each interval between the cuts."""
    rates = (member.largest_rate(request.cuts[:-1]) for member, _ in model._groups())
    return np.asarray(reduce(np.maximum, rates))


def _block_of_one_protocol(model: ClampedChannel) -> int:
    """The largest number of paths in a block such that none spans a change of protocol."""
    changes = [rows[np.diff(rows, prepend=-2) > 1] for _, rows in model._groups()]
    common = int(np.gcd.reduce(np.concatenate(changes)))  # 0 if there is no change
    return next(size for size in range(_MAX_BLOCK, 0, -1) if common % size == 0)


def _conditionals(model: ClampedChannel, start: Floats, h: Floats) -> tuple[Ints, Floats]:
    """By step, source and rank: the target, and its probability for a channel not yet placed."""
    flows = model.schedule.transition_matrices(start, start + h)
    # Probabilities that are equal but for rounding keep their order, in both backends alike.
    targets = np.argsort(-flows.astype(np.float32), axis=-1, kind="stable")
    ordered = np.take_along_axis(flows, targets, axis=-1)
    remaining = np.cumsum(ordered[..., ::-1], axis=-1)[..., ::-1]
    return targets, np.divide(ordered, remaining, out=np.ones_like(ordered), where=remaining > 0)
