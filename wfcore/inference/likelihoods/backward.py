"""The backward pass of a hidden Markov model, for many loci at once.

The backward function β(x) is the probability of all later observations, given the frequency x
now. Going back in time, an observation multiplies β by its emission probability e(x), and a step
replaces β by P β, where P is the step's transition matrix. Arrays of β are (loci, nodes).

A step may hold observations e₁ … eₘ. Its noise and mutation are then taken to come all at once, at
a uniformly random moment, so the step is the mixture::

    β  ←  Σₖ wₖ · e₁ ⋯ eₖ · P (eₖ₊₁ ⋯ eₘ β)

where wₖ is the fraction of the noise between observations k and k + 1. That stays positive, and is
right to second order in the step. Horner's rule sums it with one product by P for each term.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.grid.banded import BandedMatrix

MIN_PROBABILITY = 1e-280  # above this, a scaled value has lost no digit to underflow


class EmissionSite(NamedTuple):
    """The frequencies at which the emission of one of the data's times is needed."""

    time: int  # its index
    logits: Floats


class Stage(NamedTuple):
    """A step, the observations within it, and the one at its end. Any of them may be missing."""

    transition: BandedMatrix | None
    end: EmissionSite | None
    within: tuple[tuple[EmissionSite, EmissionSite], ...] = ()  # if before the noise, or after
    weights: Floats = np.ones((1, 1))  # of the mixture: (observations within + 1, nodes)


# Gives a new (loci, nodes) array of emissions, in the arithmetic of the pass.
Emissions = Callable[[EmissionSite], Floats]


class Scaled:
    """Arithmetic on probabilities. A locus that underflows in spite of rescaling becomes NaN."""

    multiply: np.ufunc = np.multiply
    add: np.ufunc = np.add

    def step(self, transition: BandedMatrix, beta: Floats) -> Floats:
        """A new array of P β."""
        return transition.backward(beta)

    def weighted(self, values: Floats, weights: Floats) -> Floats:
        """The values times a weight for each node, in place."""
        return np.multiply(values, weights, out=values)

    def rescale(self, beta: Floats) -> Floats | float:
        """Divide each locus's β by its maximum, in place, and return the logarithms of those."""
        largest = nan_if_underflowed(beta.max(axis=1))
        beta /= largest[:, None]
        return np.log(largest)


class LogSpace(Scaled):
    """Arithmetic on log probabilities. It cannot underflow, and is about 20 times slower."""

    multiply = np.add
    add = np.logaddexp

    def step(self, transition: BandedMatrix, beta: Floats) -> Floats:
        return transition.log_backward(np.array(beta))

    def weighted(self, values: Floats, weights: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.add(values, np.log(weights), out=values)

    def rescale(self, beta: Floats) -> Floats | float:
        return 0.0


def backward_pass(
    stages: Sequence[Stage],
    emissions: Emissions,
    beta: Floats,
    arithmetic: Scaled,
    rescale_every: int = 64,
    record: list[Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Take β from the end of the last stage back to the start of the first.

    β is rescaled after each `rescale_every` observations, since a long series is unlikely even
    under the best model. `record` gains β at the end of each stage, its emission included, from
    the last stage to the first. Returns β, and the logarithm of what it was divided by.
    """

    def emitted(site: EmissionSite, values: Floats) -> Floats:
        probabilities = emissions(site)
        return arithmetic.multiply(probabilities, values, out=probabilities)  # type: ignore[no-any-return]

    log_scale, unscaled = np.zeros(len(beta)), 0
    for transition, end, within, weights in reversed(stages):
        unscaled += len(within)
        if end:
            beta, unscaled = emitted(end, beta), unscaled + 1
        if unscaled >= rescale_every:
            log_scale, unscaled = log_scale + arithmetic.rescale(beta), 0
        if record is not None:
            record.append(beta)
        if transition is None:
            continue
        if not within:
            beta = arithmetic.step(transition, beta)
            continue
        after_noise = np.broadcast_to(beta, (len(beta), transition.shape[1]))
        beta = arithmetic.weighted(arithmetic.step(transition, after_noise), weights[-1])
        for (before, after), weight in zip(within[::-1], weights[-2::-1], strict=True):
            after_noise, beta = emitted(after, after_noise), emitted(before, beta)
            if weight.any():  # else it is at the time of the one before
                term = arithmetic.weighted(arithmetic.step(transition, after_noise), weight)
                arithmetic.add(beta, term, out=beta)
    return beta, log_scale


def nan_if_underflowed(probabilities: Floats) -> Floats:
    """The probabilities, with NaN for those so small that they may have lost digits."""
    return np.where(probabilities > MIN_PROBABILITY, probabilities, np.nan)
