"""One generation of several demes: selection, mutation, migration, and each deme's binomial draw.

The times of a Demes history need not be whole. Each of its events goes to the nearest generation.
"""

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.populations.structure import Structure
from wfcore.schemes.method import Coefficients, Kernel, Step
from wfcore.schemes.populations import generation
from wfcore.schemes.populations.demes import DemeLayout, DemeMethod
from wfcore.schemes.stepping.chains import generation_policy, whole_copies
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.theory.markov.migration import MigrationOperator, admixture_operator, one_generation


class DemeGenerations(DemeMethod):
    """The Wright-Fisher chain of a metapopulation."""

    discrete = True
    brownian = False

    def policy(self, model: Structure) -> StepPolicy:
        return generation_policy(model)

    def cost(self, model: Structure) -> int:
        return super().cost(model) + 3 * self.parts

    def epoch_after(self, model: Structure, end: Floats) -> Ints:
        return model.epoch_at(end + 0.5)

    def begin(self, model: Structure, x: Floats, draws: Draws) -> Floats:
        x, early = (
            model.after_initial_admixture(x),
            model.admixtures_between(0, int(model.epoch_at(0.5))),
        )
        return admixture_operator(early, model.width).apply(x) if early else x

    def migration(self, model: Structure, epoch: int, h: float) -> MigrationOperator:
        return one_generation(model.migration_graph(epoch), model.width)

    def program(self, model: Structure, window: Segments) -> tuple[Kernel, Coefficients]:
        layout = self.layout(model, window)
        rates = model.deme_epochs.rates(layout.phases, window.start, window.start + 1)
        return _kernels.loop.DemeGenerationKernel(layout), generation.coefficients(rates)

    def move(self, model: Structure, x: Floats, step: Step, layout: DemeLayout) -> Floats:
        demes, rates = layout.living(model, step)
        x[:, demes] = generation.expected_frequency(rates, x[:, demes])
        x = layout.migrated(x)
        for deme, copies in zip(demes, whole_copies(rates).T, strict=True):
            x[:, deme] = step.draws.binomial(copies, x[:, deme], deme) / copies
        return x
