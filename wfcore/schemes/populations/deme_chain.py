"""One generation of several demes: selection, mutation, migration, and each deme's binomial draw.

The times of a Demes history need not be whole. Each of its events goes to the nearest generation.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.populations.structure import Structure
from wfcore.schemes.method import Coefficients, Kernel, Step, StepRequest
from wfcore.schemes.populations import generation
from wfcore.schemes.populations.demes import DemeMethod, Layout, ends
from wfcore.theory.markov.migration import (
    MigrationGraph,
    MigrationOperator,
    composed_mixings,
    one_generation,
)


class DemeGenerations(DemeMethod):
    discrete = True
    brownian = False

    def cost(self, model: Structure) -> int:
        return super().cost(model) + 3 * self.parts

    def breaks(self, model: Any) -> Floats:
        return generation.Generations().breaks(model)

    def steps(self, model: Structure, request: StepRequest) -> tuple[Floats, Value]:
        cuts = generation.whole_generations(model, request)
        generation.require_population(model.deme_epochs.extremes(cuts[-1]))
        for epoch in np.unique(model.epoch_at(cuts[:-1] + 0.5)):
            inflow = model.routes(epoch).inflow(model.width)
            name = f"migration into deme {model.states[inflow.argmax()]!r}"
            wanted = "at most 1 in all for scheme 'chain', where it is a share of the parents"
            check.require(name, inflow.max(), inflow.max() <= 1 + 1e-9, wanted)
        return cuts, 1.0

    def biases(self, model: Structure, segments: Segments, start: Floats | None) -> Iterator[str]:
        return generation.rounded_sizes(model.deme_epochs.extremes(ends(segments)[-1]))

    def epoch_after(self, model: Structure, end: Floats) -> Ints:
        return model.epoch_at(end + 0.5)

    def begin(self, model: Structure, x: Floats, draws: Draws) -> Floats:
        early = model.mixings_between(0, int(model.epoch_at(0.5)))
        return (
            composed_mixings(early, model.width).apply(model.founded(x))
            if early
            else model.founded(x)
        )

    def migration(
        self, routes: MigrationGraph, width: int, epoch: int, h: float
    ) -> MigrationOperator:
        return one_generation(routes, width)

    def program(self, model: Structure, window: Segments) -> tuple[Kernel, Coefficients]:
        layout = self.layout(model, window)
        rates = model.deme_epochs.rates(layout.phases, window.start, window.start + 1)
        return _kernels.loop.DemeGeneration(layout), generation.coefficients(rates)

    def move(self, model: Structure, x: Floats, step: Step, layout: Layout) -> Floats:
        demes, rates = layout.living(model, step)
        selected = generation.after_selection(rates, x[:, demes])
        x[:, demes] = selected * (1 - (rates.k2 - rates.k1)) + (1 - selected) * rates.k1
        x = layout.migrated(x)
        for deme, copies in zip(demes, generation.copies(rates).T, strict=True):
            x[:, deme] = step.draws.binomial(copies, x[:, deme], deme) / copies
        return x
