"""One generation of the discrete Wright-Fisher model, a population of M whole copies.

Selection acts on Hardy-Weinberg genotypes, then comes mutation, and then x ← Binomial(M, x)/M.
The mean fitness of the copies of each allele is linear in x, at any ploidy.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.chains import generation_policy, whole_copies
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.theory.diffusion.parameters import Rates


class Generations(Method):
    """The Wright-Fisher chain of one population."""

    compiled = discrete = True
    brownian = False

    def policy(self, model: Proportions) -> StepPolicy:
        return generation_policy(model)

    def cost(self, model: Proportions) -> int:
        return 4

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        return _kernels.loop.GenerationKernel(), coefficients(model.edge_rates(window.middle))

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        rates = Rates(*(field.ravel() for field in model.edge_rates(np.zeros(1))))
        copies = whole_copies(rates)
        return step.draws.binomial(copies, expected_frequency(rates, x)) / copies, False


def fitnesses(rates: Rates) -> Coefficients:
    """The marginal fitnesses at x = 0 and 1, relative to that of the other allele at x = 0."""
    return {
        "own_at_zero": np.maximum(1 + rates.s1, 0),
        "own_at_one": np.maximum(1 + rates.s2 * rates.ploidy / 2, 0),
        "other_at_one": np.maximum(1 + rates.s1 * (rates.ploidy - 1), 0),
    }


def coefficients(rates: Rates) -> Coefficients:
    """The rows that the kernel of a generation reads."""
    own = {"towards": rates.k1, "away": rates.k2 - rates.k1, "copies": whole_copies(rates)}
    return fitnesses(rates) | own


def after_selection(rates: Rates, x: Floats) -> Floats:
    """The frequency after selection. It stays where nothing survives, as with a fixed lethal."""
    own_at_zero, own_at_one, other_at_one = fitnesses(rates).values()
    own = x * (own_at_zero * (1 - x) + own_at_one * x)
    total = own + (1 - x) * ((1 - x) + other_at_one * x)
    return np.where(total > 0, own / np.maximum(total, 1e-300), x)


def expected_frequency(rates: Rates, x: Floats) -> Floats:
    """The frequency after selection and mutation, from which the next generation is drawn."""
    selected = after_selection(rates, x)
    return selected * (1 - (rates.k2 - rates.k1)) + (1 - selected) * rates.k1
