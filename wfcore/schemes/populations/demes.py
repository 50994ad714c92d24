"""A step of several demes, by Strang splitting of migration from what happens within each deme.

A step is half of migration, half of selection, a neutral scalar step in each deme, and the two
halves in reverse. Migration is a linear operator on the frequencies, and is solved exactly.

A deme that has ended becomes NaN as the next step begins. Pulses and foundings act as the last
step before them ends, so a save at that time shows both the ancestors and the new demes.
"""

from typing import Any, NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.populations.structure import Structure
from wfcore.schemes.cache import RunCache
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.populations.selection import selected_program
from wfcore.schemes.populations.validity import deme_diffusion_warnings
from wfcore.schemes.stepping.demes import default_steps, unresolved_migration
from wfcore.schemes.stepping.policy import StepPolicy, segment_ends
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.markov.migration import MigrationFlow, MigrationOperator, admixture_operator


class DemeLayout(NamedTuple):
    """The demes that exist and the operators that act, in each segment of a window. −1 is none."""

    part: Ints  # (segments, demes): where a deme's coefficients and its normal stand
    phases: Ints  # (segments, parts): the row of each deme in the table of demes' epochs
    migration: Ints  # (segments,): the index of the migration in `operators`
    mixing: Ints  # the same for the pulses and foundings that follow the segment's last step
    operators: list[MigrationOperator]

    @property
    def maps(self) -> tuple[Any, ...]:
        """The `operators` end to end, for the kernel."""
        width = self.part.shape[1]
        none = np.zeros(0)
        last = MigrationOperator(np.zeros(width + 1, np.int64), none.astype(np.int64), none, none)
        first, source, weight, uniformization = zip(*self.operators, last, strict=True)
        terms, rounds = (np.cumsum([0, *map(len, each[:-1])]) for each in (source, uniformization))
        joined = map(np.concatenate, (source, weight, uniformization))
        return np.array(first) + terms[:, None], rounds, *joined

    def living(self, model: Structure, step: Step) -> tuple[Ints, Any]:
        """The demes that exist in one NumPy step, and their `Rates` as (paths, demes)."""
        demes, t = np.flatnonzero(self.part[0] >= 0), np.array([step.t])
        rates = model.deme_epochs.rates(self.phases[:, self.part[0, demes]], t, t + step.h)
        return demes, Rates(*(values[0].T for values in rates))

    def migrated(self, x: Floats) -> Floats:
        return x if self.migration[0] < 0 else self.operators[self.migration[0]].apply(x)


class DemeMethod(Method):
    """The base of the diffusion and the chain of a metapopulation."""

    compiled = True

    def __init__(self, model: Structure, compact: bool) -> None:
        """If `compact`, only the demes that exist take up coefficients and random numbers."""
        self.compact, self.cache = compact, RunCache()
        self.parts = model.deme_epochs.max_coexisting if compact else model.width

    def migration(self, model: Structure, epoch: int, h: float) -> MigrationOperator:
        """The operator that `move` applies for migration, in a step of length `h`."""
        raise NotImplementedError

    def move(self, model: Structure, x: Floats, step: Step, layout: DemeLayout) -> Floats:
        """The step of the demes that exist, in NumPy."""
        raise NotImplementedError

    def epoch_after(self, model: Structure, end: Floats) -> Ints:
        """The epoch that follows a step that ends at each of these times."""
        return model.epoch_at(end)

    def begin(self, model: Structure, x: Floats, draws: Draws) -> Floats:
        return model.after_initial_admixture(x)

    def cost(self, model: Structure) -> int:
        return self.parts + len(model.migrations) // (16 * (len(model.breaks) + 1))

    def step(self, model: Structure, x: Floats, step: Step) -> Stepped:
        layout = self.layout(model, Segments(np.arange(2), np.array([step.t]), np.array([step.h])))
        x = self.move(model, np.where(layout.part[0] < 0, np.nan, x), step, layout)
        return x if layout.mixing[0] < 0 else layout.operators[layout.mixing[0]].apply(x), False

    def layout(self, model: Structure, window: Segments) -> DemeLayout:
        epochs = model.epoch_at(window.middle)
        after = self.epoch_after(model, segment_ends(window))
        phases = model.deme_epochs.phases(epochs)
        absent = phases < 0
        part = np.where(absent, -1, np.arange(model.width))
        if self.compact:
            part = np.where(absent, -1, np.cumsum(~absent, axis=1) - 1)
            order = np.argsort(absent, axis=1, kind="stable")[:, : self.parts]
            phases = np.take_along_axis(phases, order, axis=1)

        operators: list[MigrationOperator] = []
        mixing = np.full(len(epochs), -1)
        for s in np.flatnonzero(after > epochs):
            if admixtures := model.admixtures_between(epochs[s], after[s]):
                mixing[s] = len(operators)
                operators.append(admixture_operator(admixtures, model.width))
        # Steps that differ only by rounding share an operator.
        fraction, exponent = np.frexp(window.h)
        kinds = epochs + 1j * np.ldexp(np.rint(fraction * 2**40), exponent - 40)
        distinct, which = np.unique(kinds, return_inverse=True)
        numbers = np.full(len(distinct), -1)
        for k, kind in enumerate(distinct.tolist()):
            if found := self._migration_in(model, int(kind.real), kind.imag):
                numbers[k] = len(operators)
                operators.append(found)
        return DemeLayout(part, phases, numbers[which], mixing, operators)

    def _migration_in(self, model: Structure, epoch: int, h: float) -> MigrationOperator | None:
        if not self.cache.get_or_make(epoch, lambda: len(model.migration_graph(epoch).rate)):
            return None
        return self.cache.get_or_make((epoch, h), lambda: self.migration(model, epoch, h))


class DemeDiffusion(DemeMethod):
    """The diffusion of a metapopulation, with the method `scalar` in each deme."""

    def __init__(self, scalar: EdgeMethod, model: Structure, one_sweep: bool) -> None:
        super().__init__(model, compact=not one_sweep)
        self.scalar = scalar
        rates = model.deme_epochs.initial_rates
        self.selected, self.additive = rates.has_selection, rates.is_additive

    def increment_fractions(self, model: Structure) -> Floats:
        return np.ones(self.parts)

    def policy(self, model: Structure) -> StepPolicy:
        biases = deme_diffusion_warnings, unresolved_migration
        return StepPolicy(default_steps=default_steps, biases=biases)

    def migration(self, model: Structure, epoch: int, h: float) -> MigrationOperator:
        key, width = (epoch, MigrationFlow), model.width
        flow = self.cache.get_or_make(
            key, lambda: MigrationFlow(model.migration_graph(epoch), width)
        )
        return flow.over(h / 2)

    def program(self, model: Structure, window: Segments) -> tuple[Kernel, Coefficients]:
        layout, h = self.layout(model, window), window.h[:, None, None]
        rates = model.deme_epochs.rates(layout.phases, window.start, window.start + window.h)
        coefficients = self.scalar.coefficients(rates, h)
        kernel = self.scalar.kernel(coefficients)
        if self.selected:
            kernel, coefficients = selected_program(kernel, coefficients, rates, h, self.additive)
        return _kernels.loop.DemeDiffusionKernel(layout, kernel), coefficients

    def move(self, model: Structure, x: Floats, step: Step, layout: DemeLayout) -> Floats:
        demes, rates = layout.living(model, step)
        x = layout.migrated(x)
        y = rates.selection_step(x[:, demes], step.h / 2)
        y = self.scalar.step(rates, y, step._replace(dW=step.dW[:, layout.part[0, demes]]))[0]
        x[:, demes] = rates.selection_step(y, step.h / 2)
        return layout.migrated(x)
