"""A step of several demes: half of migration, a scalar step in each deme, and the other half.

A deme that has ended becomes NaN as the next step begins. Pulses and foundings act as the last
step before them ends, so a save at that time shows both the ancestors and the new demes.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.base import Rates
from wfcore.models.populations.structure import Structure
from wfcore.schemes.method import (
    Coefficients,
    EdgeMethod,
    Kernel,
    Method,
    Step,
    Stepped,
    StepRequest,
)
from wfcore.schemes.populations import selection
from wfcore.schemes.populations.validity import population_gaps
from wfcore.schemes.stepping import deme_steps
from wfcore.theory.markov.migration import (
    MigrationFlow,
    MigrationGraph,
    MigrationOperator,
    composed_mixings,
)

_REMEMBERED = 256  # maps


def ends(segments: Segments) -> Floats:
    return segments.start + segments.h * np.diff(segments.first)


class Layout(NamedTuple):
    """What happens in each segment of a window. −1 stands for none."""

    part: Ints  # (segments, demes): where a deme's coefficients and its normal stand
    phases: Ints  # (segments, parts)
    migration: Ints  # (segments,): a number in `means`
    mixing: Ints  # likewise, for what follows the last step
    means: list[MigrationOperator]

    @property
    def maps(self) -> tuple[Any, ...]:
        """The `means` end to end, for the kernel."""
        width = self.part.shape[1]
        last = MigrationOperator(
            np.zeros(width + 1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        )
        first, source, weight, uniformization = zip(*self.means, last, strict=True)
        terms, rounds = (np.cumsum([0, *map(len, each[:-1])]) for each in (source, uniformization))
        return (
            np.array(first) + terms[:, None],
            rounds,
            *map(np.concatenate, (source, weight, uniformization)),
        )

    def living(self, model: Structure, step: Step) -> tuple[Ints, Any]:
        """For a twin's one step: the demes that exist, and their `Rates` as (paths, demes)."""
        demes, t = np.flatnonzero(self.part[0] >= 0), np.array([step.t])
        rates = model.deme_epochs.rates(self.phases[:, self.part[0, demes]], t, t + step.h)
        return demes, Rates(*(values[0].T for values in rates))

    def migrated(self, x: Floats) -> Floats:
        return x if self.migration[0] < 0 else self.means[self.migration[0]].apply(x)


class _Memory(dict[Hashable, Any]):
    """What the windows and blocks of a run would each work out again. A pickle leaves it out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def recall(self, key: Hashable, make: Any) -> Any:
        if (value := self.get(key)) is None:
            if len(self) >= _REMEMBERED:
                self.clear()
            value = self[key] = make()
        return value


class DemeMethod(Method):
    """What the diffusion and the chain of a metapopulation have in common."""

    compiled = True
    selects = True

    def __init__(self, model: Structure, packed: bool) -> None:
        """If `packed`, only the demes that exist take up coefficients and random numbers."""
        self.packed, self.memory = packed, _Memory()
        self.parts = model.deme_epochs.most_at_once if packed else model.width

    def migration(
        self, routes: MigrationGraph, width: int, epoch: int, h: float
    ) -> MigrationOperator:
        raise NotImplementedError

    def move(self, model: Structure, x: Floats, step: Step, layout: Layout) -> Floats:
        """The step of the demes that exist, in NumPy."""
        raise NotImplementedError

    def epoch_after(self, model: Structure, end: Floats) -> Ints:
        return model.epoch_at(end)

    def begin(self, model: Structure, x: Floats, draws: Draws) -> Floats:
        return model.founded(x)

    def cost(self, model: Structure) -> int:
        return self.parts + len(model.migrations) // (16 * (len(model.breaks) + 1))

    def step(self, model: Structure, x: Floats, step: Step) -> Stepped:
        layout = self.layout(model, Segments(np.arange(2), np.array([step.t]), np.array([step.h])))
        x = self.move(model, np.where(layout.part[0] < 0, np.nan, x), step, layout)
        return x if layout.mixing[0] < 0 else layout.means[layout.mixing[0]].apply(x), False

    def layout(self, model: Structure, window: Segments) -> Layout:
        epochs = model.epoch_at(window.middle)
        after = self.epoch_after(model, ends(window))
        phases = model.deme_epochs.phases(epochs)
        absent = phases < 0
        part = np.where(absent, -1, np.arange(model.width))
        if self.packed:
            part = np.where(absent, -1, np.cumsum(~absent, axis=1) - 1)
            order = np.argsort(absent, axis=1, kind="stable")[:, : self.parts]
            phases = np.take_along_axis(phases, order, axis=1)

        means: list[MigrationOperator] = []
        mixing = np.full(len(epochs), -1)
        for s in np.flatnonzero(after > epochs):
            if mixings := model.mixings_between(epochs[s], after[s]):
                mixing[s] = len(means)
                means.append(composed_mixings(mixings, model.width))
        # Steps that differ only by rounding share a map.
        fraction, exponent = np.frexp(window.h)
        kinds = epochs + 1j * np.ldexp(np.rint(fraction * 2**40), exponent - 40)
        distinct, which = np.unique(kinds, return_inverse=True)
        numbers = np.full(len(distinct), -1)
        for k, kind in enumerate(distinct.tolist()):
            if found := self._migration_in(model, int(kind.real), kind.imag):
                numbers[k] = len(means)
                means.append(found)
        return Layout(part, phases, numbers[which], mixing, means)

    def _migration_in(self, model: Structure, epoch: int, h: float) -> MigrationOperator | None:
        routes = self.memory.recall(epoch, lambda: model.routes(epoch))
        if len(routes.rate) == 0:
            return None
        means: MigrationOperator = self.memory.recall(
            (epoch, h), lambda: self.migration(routes, model.width, epoch, h)
        )
        return means


class Migrating(DemeMethod):
    def __init__(self, scalar: EdgeMethod, model: Structure, one_sweep: bool) -> None:
        super().__init__(model, packed=not one_sweep)
        self.scalar = scalar
        models = model.deme_epochs.models
        self.selected = any(np.any(m.s1) or np.any(m.s2) for m in models)
        self.additive = all(np.all(m.s2 == 2 * m.s1) for m in models)

    def increment_fractions(self, model: Structure) -> Floats:
        return np.ones(self.parts)

    def steps(self, model: Structure, request: StepRequest) -> tuple[Floats, Value]:
        if request.dt is not None:
            return request.cuts, request.dt
        return deme_steps.default(model, request.cuts, request.saves_steps)

    def step_errors(
        self, model: Structure, segments: Segments, saved: Ints | None
    ) -> Iterator[str]:
        first, start, h = segments
        last = first.searchsorted(first[1:] if saved is None else saved[saved > 0]) - 1
        last = np.union1d(last, len(h) - 1)
        steps = Segments(first[last], start[last], h[last])
        return deme_steps.too_long(model, steps, float(ends(segments)[-1]))

    def biases(self, model: Structure, segments: Segments, start: Floats | None) -> Iterator[str]:
        t_end = float(ends(segments)[-1])
        rates, span = model.deme_epochs.extremes(t_end), (0.0, 1.0)
        # Migration keeps the paths in the range that selection alone would, if that is uniform.
        if start is not None and all((s == s[:1]).all() for s in (rates.s1, rates.s2)):
            span = np.nanmin(start), np.nanmax(start)
        return population_gaps(rates, span, t_end)

    def migration(
        self, routes: MigrationGraph, width: int, epoch: int, h: float
    ) -> MigrationOperator:
        flow: MigrationFlow = self.memory.recall(
            (epoch, MigrationFlow), lambda: MigrationFlow(routes, width)
        )
        return flow.over(h / 2)

    def program(self, model: Structure, window: Segments) -> tuple[Kernel, Coefficients]:
        layout, h = self.layout(model, window), window.h[:, None, None]
        rates = model.deme_epochs.rates(layout.phases, window.start, window.start + window.h)
        coefficients = self.scalar.coefficients(rates, h)
        kernel = self.scalar.kernel(coefficients)
        if self.selected:
            kernel = _kernels.loop.Selected(kernel, len(coefficients), self.additive)
            coefficients |= selection.coefficients(rates, h, self.additive)
        return _kernels.loop.Migrating(layout, kernel), coefficients

    def move(self, model: Structure, x: Floats, step: Step, layout: Layout) -> Floats:
        demes, rates = layout.living(model, step)
        x = layout.migrated(x)
        y = selection.half_step(rates, x[:, demes], step.h)
        y = self.scalar.step(rates, y, step._replace(dW=step.dW[:, layout.part[0, demes]]))[0]
        x[:, demes] = selection.half_step(rates, y, step.h)
        return layout.migrated(x)
