"""One generation of a population of whole copies.

Selection acts on Hardy-Weinberg genotypes, then comes mutation, and then x ← Binomial(M, x)/M.
The mean fitness of the copies of each allele is linear in x, at any ploidy.
"""

from collections.abc import Iterator

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels, _times
from wfcore._checks import Floats, Value
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped, StepRequest


class Generations(Method):
    compiled = discrete = selects = True
    brownian = False

    def cost(self, model: Proportions) -> int:
        return 4

    def breaks(self, model: Proportions) -> Floats:
        if model.smooth:  # each generation takes the piece that holds at its middle
            return np.unique(np.ceil(model.breaks[model.breaks > 0.5] - 0.5))
        return _times.snap(model.breaks, np.round(model.breaks), model.precision)

    def steps(self, model: Proportions, request: StepRequest) -> tuple[Floats, Value]:
        return whole_generations(model, request), 1.0

    def check_steps(self, model: Proportions, window: Segments) -> None:
        require_population(model.edge_rates(window.middle))

    def biases(self, model: Proportions, segments: Segments, start: Floats | None) -> Iterator[str]:
        return rounded_sizes(model.edge_rates(segments.middle))

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        return _kernels.loop.Generation(), coefficients(model.edge_rates(window.middle))

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        rates = Rates(*(field.ravel() for field in model.edge_rates(np.zeros(1))))
        selected = after_selection(rates, x)
        chance = selected * (1 - (rates.k2 - rates.k1)) + (1 - selected) * rates.k1
        return step.draws.binomial(copies(rates), chance) / copies(rates), False


def copies(rates: Rates) -> Floats:
    return np.maximum(np.round(rates.k3**-2), 1)


def fitnesses(rates: Rates) -> Coefficients:
    """Those of a copy of the allele at x = 0 and at 1, and of another copy at 1. At 0 that is 1."""
    return {
        "own_at_zero": np.maximum(1 + rates.s1, 0),
        "own_at_one": np.maximum(1 + rates.s2 * rates.ploidy / 2, 0),
        "other_at_one": np.maximum(1 + rates.s1 * (rates.ploidy - 1), 0),
    }


def coefficients(rates: Rates) -> Coefficients:
    return fitnesses(rates) | {
        "towards": rates.k1,
        "away": rates.k2 - rates.k1,
        "copies": copies(rates),
    }


def after_selection(rates: Rates, x: Floats) -> Floats:
    """Where none survives, as when a lethal allele is fixed, the frequency stays."""
    own_at_zero, own_at_one, other_at_one = fitnesses(rates).values()
    own = x * (own_at_zero * (1 - x) + own_at_one * x)
    total = own + (1 - x) * ((1 - x) + other_at_one * x)
    return np.where(total > 0, own / np.maximum(total, 1e-300), x)


def whole_generations(model: Model, request: StepRequest) -> Floats:
    """The times to land on, which must be whole. The end of a Demes history is made so."""
    present = model.duration or 0
    if model.smooth and present > 0.5 and _times.same(request.cuts[-1], present):
        request = request._replace(cuts=np.append(request.cuts[:-1], np.ceil(present - 0.5)))
    if request.dt is not None:
        check.require(
            "dt", request.dt, request.dt == 1, "1 or left out: the chain steps by generations"
        )
    whole = np.round(request.cuts)
    off = request.cuts[~_times.same(request.cuts, whole, request.precision)]
    if off.size:
        source = "t_end" if off[0] == request.cuts[-1] else "save_at or the start of an epoch"
        raise ValueError(
            f"scheme 'chain' steps by whole generations, but {source} has the time {off[0]:.15g}; "
            "round it, or use 'matched'"
        )
    return np.unique(whole)


def require_population(rates: Rates) -> None:
    if not rates.ploidy.all():
        raise ValueError(
            "scheme 'chain' needs a model that was made by from_population or from_demes, or a "
            "clamped Channel; use 'matched'"
        )
    most = np.max(np.maximum(rates.k1, rates.k2 - rates.k1))
    check.require("mutation", most, most <= 1 + check.ROUNDING, "at most 1 for scheme 'chain'")
    most = np.max(copies(rates))
    check.require("size · ploidy", most, most <= 1e12, "at most 1e12 for scheme 'chain'")


def rounded_sizes(rates: Rates) -> Iterator[str]:
    change = float(np.max(np.abs(copies(rates) * rates.k3**2 - 1)))
    if change > 0.01:
        yield (
            f"scheme 'chain' rounded size · ploidy to whole copies, by up to {change:.1%}, so the "
            "result is biased; give a whole size"
        )
