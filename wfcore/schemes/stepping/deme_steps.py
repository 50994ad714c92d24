"""The default steps of a metapopulation.

They resolve each deme's own rates, its growth, and migration. Fast migration need not be resolved
throughout: what it levels out is soon forgotten. So the steps are then short only just before a
time that may be saved and just after the demes were set apart, and they double in between.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore._times import Segments
from wfcore.models.populations.structure import Structure
from wfcore.schemes.method import reciprocal

# Steps in the time scale of:
_OWN = 16  # a deme's drift, mutation or selection
_OWN_IF_MIXED = 256  # the same, if a step lets demes part that migration would hold together
_GROWTH = 2
_MIGRATION = 8
_RUN = 32
_NEARBY = 4  # the time to the next cut, or since the last upset
_FIRST_SAVE = 8  # the time from an upset to a cut, in which an allele may have to travel far

# Selection that differs by Δ between demes moves their mean by about Δ² h T/20 too far, if
# migration would have held them together throughout a step. That may be so much of the sd that
# drift gives all the demes as one, or else so much of a frequency.
_OF_SD, _OF_FREQUENCY = 3e-3, 5e-5
_LEVEL = 2e-4  # a deme's own rate over migration's, below which F_ST is too small to matter
_SHORTEST = 1e-9  # of the time, for a step that only serves accuracy: far above its rounding


class _Piece(NamedTuple):
    """Stretches of time, each within one epoch."""

    start: Floats
    end: Floats
    goal: Floats  # the first time from its end on that the run was asked to land on


def default(model: Structure, cuts: Floats, saves_steps: bool) -> tuple[Floats, Floats]:
    """More times to land on, and the largest step between each two."""
    limit = _Limit(model, cuts[-1], saves_steps)
    pieces, starts, steps = _Piece(cuts[:-1], cuts[1:], cuts[1:]), [], []
    while len(pieces.start):
        start, end, goal = pieces
        middle = (start + end) / 2
        epochs = model.epoch_at(middle)
        limits = np.array([limit.at(t, epochs, goal) for t in (start, middle, end)])
        least = limits.min(axis=0)
        halved = (limits.max(axis=0) > 2.5 * least) & (end - start > 2 * least)
        halved &= end - start > _SHORTEST * end
        starts.append(start[~halved])
        steps.append(least[~halved])
        halves = (start, middle), (middle, end), (goal, goal)
        pieces = _Piece(*(np.append(first[halved], second[halved]) for first, second in halves))
    order = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[order], cuts[-1]), np.concatenate(steps)[order]


def too_long(model: Structure, last: Segments, t_end: float) -> Iterator[str]:
    """The warning, if steps that end at a save are so long that migration levels the demes."""
    limit, epochs = _Limit(model, t_end, saves_steps=False), model.epoch_at(last.middle)
    inflow = limit.inflow[epochs]
    unresolved = (inflow * last.h > 1) & (limit.own(last.middle, epochs) > _LEVEL * inflow)
    if unresolved.any():
        fastest = inflow[unresolved].max()
        yield (
            f"a step of {last.h[unresolved].max():.3g} is too long for migration at the rate "
            f"{fastest:.3g}, so the differences between demes are biased; leave the step to its "
            f"default, or take one below {1 / (_MIGRATION * fastest):.2g}"
        )


class _Limit:
    def __init__(self, model: Structure, t_end: float, saves_steps: bool) -> None:
        self.deme_epochs, self.t_end, self.saves_steps = model.deme_epochs, t_end, saves_steps
        rates = model.deme_epochs.first_rates
        self.drift = rates.k3.max(axis=1) ** 2
        self.forces = np.maximum(
            rates.k2.max(axis=1), (abs(rates.s2 / 2) + abs(rates.s1 - rates.s2 / 2)).max(axis=1)
        )
        epochs = np.arange(int(model.epoch_at(t_end)) + 1)
        self.phases = model.deme_epochs.phases(epochs)
        self.inflow = np.array([model.routes(k).inflow(model.width).max() for k in epochs.tolist()])
        self.upset = _last_upsets(model)

    @cached_property
    def disparate(self) -> Floats:
        """For each epoch, the largest step at which unequal forces leave the mean right."""
        rates, steps = self.deme_epochs.first_rates, np.full(len(self.phases), np.inf)
        forces = rates.k1, rates.k2, rates.s1, rates.s2 - rates.s1
        weakest = rates.k3.min(axis=1) ** 2 / np.exp(self.deme_epochs.growth.clip(min=0))
        for epoch in np.flatnonzero(self.inflow):
            phases = self.phases[epoch, self.phases[epoch] >= 0]
            disparity = max(np.ptp(force[phases], axis=0).max() for force in forces)
            sd = 0.5 * min(1, self.t_end / reciprocal(weakest[phases]).sum()) ** 0.5
            allowed = max(_OF_SD * sd, _OF_FREQUENCY)
            steps[epoch] = 20 * allowed * reciprocal(disparity**2 * self.t_end)
        return steps

    def own(self, t: Floats, epochs: Ints) -> Floats:
        """The fastest drift, mutation or selection of any deme."""
        phases = self.phases[epochs]
        own = np.maximum(self.drift[phases] / self.deme_epochs.size(phases, t), self.forces[phases])
        return np.asarray(own.max(axis=1, where=phases >= 0, initial=0))

    def at(self, t: Floats, epochs: Ints, goal: Floats) -> Floats:
        """The largest step at these times."""
        phases, inflow, upset = self.phases[epochs], self.inflow[epochs], self.upset[epochs]
        own = self.own(t, epochs)
        speed = self.deme_epochs.speed(phases, t).max(axis=1, where=phases >= 0, initial=0)

        resolved = reciprocal(_MIGRATION * inflow)
        mixed = np.minimum(reciprocal(_OWN_IF_MIXED * own), self.disparate[epochs])
        if self.saves_steps:
            mixed[own > _LEVEL * inflow] = 0
        nearby = np.maximum(resolved / 2, np.minimum(goal - t, t - upset) / _NEARBY)
        first = np.where(inflow > 0, (goal - upset) / _FIRST_SAVE, np.inf)
        fine = np.min([np.maximum(resolved, mixed), nearby, first, reciprocal(_GROWTH * speed)], 0)
        bound = np.minimum(reciprocal(_OWN * own), self.t_end / _RUN)
        return np.asarray(np.minimum(bound, np.maximum(fine, _SHORTEST * goal)))


def _last_upsets(model: Structure) -> Floats:
    """For each epoch, the last time that demes which differ may have been joined."""
    continued = {(m.source, m.dest, m.end) for m in model.migrations}
    opened = [m.start for m in model.migrations if (m.source, m.dest, m.start) not in continued]
    times = np.array([0.0, *opened, *(mixing.time for mixing in model.mixings)])
    last = np.zeros(len(model.breaks) + 1)
    last[model.epoch_at(times)] = times
    return np.maximum.accumulate(last)
