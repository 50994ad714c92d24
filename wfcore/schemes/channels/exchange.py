"""Whole channels along one edge, with the mean and the variance of their Markov chain.

Within a step, a channel crosses from i to j with probability u, or comes back with probability w.
So the new nⱼ has the mean and the variance

    m = nⱼ + nᵢ u − nⱼ w,        v = nᵢ u (1 − u) + nⱼ w (1 − w).

Take the whole number k nearest to m that is not on a bound, δ = m − k and E = v + δ². The draw is

    k + b  with probability (E + a δ)/(b (a + b)),
    k − a  with probability (E − b δ)/(a (a + b)),

and otherwise k. Here a and b are a whole number just above √E, or the room to the bound if that
is less, and at least 1. It takes one uniform and no branch, for any number of channels.
"""

import math

import numpy as np

from wfcore._checks import Floats

_EXPREL_SERIES = [1 / math.factorial(k) for k in range(9, 0, -1)]  # the series of (exp(x) − 1)/x


def transition_probabilities(forward: Floats, backward: Floats, h: float) -> tuple[Floats, Floats]:
    """u and w: each rate times h (1 − exp(−x))/x, where x is their sum times h.

    exp(x) is its series to x⁹. That keeps the steady state exact, and exp(−x) within 10⁻⁷ up to
    x = 1 and within 3 · 10⁻⁴ beyond.
    """
    forward, backward = forward * h, backward * h
    growth = np.polyval(_EXPREL_SERIES, np.minimum(forward + backward, 100))
    factor = growth / (1 + (forward + backward) * growth)
    return forward * factor, backward * factor


def exchange(
    source: Floats, target: Floats, u: Floats, w: Floats, uniform: Floats
) -> tuple[Floats, Floats]:
    """The counts at the two ends of the edge, after the step."""
    n, out, back = source + target, source * u, target * w
    k = np.minimum(np.maximum(target + np.rint(out - back), 1), n - 1)
    offset = (out - back) + (target - k)
    square = (out - out * u) + (back - back * w) + offset**2
    # Halving the bits of a number gives its root, or up to 7% more.
    jump = np.ceil(((square.view(np.uint64) >> 1) + 0x1FF8000000000000).view(np.float64))
    a, b = np.maximum(np.minimum(jump, k), 1), np.maximum(np.minimum(jump, n - k), 1)
    t = uniform * (a * b) * (a + b)
    above = a * (square + a * offset)
    below = above + b * (square - b * offset)
    target = np.clip(k + (a + b) * (t < above) - a * (t < below), 0, n)  # against rounding alone
    return n - target, target
