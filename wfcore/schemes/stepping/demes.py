"""The step policy of a metapopulation.

The default steps resolve each deme's own rates, its growth, and migration. Fast migration need not
be resolved throughout, since the differences between demes that it removes are soon forgotten.
The steps are then short only just before a time that may be saved, and just after a *perturbation*
(the start, a pulse, a founding, or the onset of migration), and they double in between.

`_StepBound` gives the largest step at any time. `default_steps` bisects the intervals between the
cuts until that bound is about constant within each.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.models.populations.structure import Structure
from wfcore.schemes.stepping.policy import PlannedRun, StepRequest, Steps, reciprocal

# The default steps in the time scale of:
_OWN_STEPS = 16  # a deme's drift, mutation or selection
_COUPLED_STEPS = 256  # the same, if a step lets demes diverge that migration would hold together
_GROWTH_STEPS = 2  # a change in size by a factor of e
_MIGRATION_STEPS = 8  # the largest total migration into a deme
_RUN_STEPS = 32  # the whole run
_NEARBY_STEPS = 4  # the time to the next cut, or since the last perturbation
_FIRST_SAVE_STEPS = 8  # the time from a perturbation to a cut, in which an allele may travel far

# Selection that differs by Δ between demes moves their mean by about Δ² h T/20 too far, if
# migration would have held them together throughout a step. That error may be the larger of a
# fraction of the sd that drift gives all the demes as one, and a frequency.
_ERROR_IN_SDS, _ERROR_IN_FREQUENCY = 3e-3, 5e-5
_PANMICTIC = 2e-4  # a deme's own rate over migration's, below which F_ST is too small to matter
_SHORTEST = 1e-9  # the least step for accuracy, as a fraction of the time: far above its rounding
_ENTRIES_AT_ONCE = 2**18  # of a table of times by demes, which bounds its memory
_MAX_VARIATION = 2.5  # an interval is bisected if the bound varies by more than this factor in it


def default_steps(model: Structure, request: StepRequest) -> Steps:
    """The request's cuts with more added, and the largest step between each two."""
    cuts, starts, steps = request.cuts, [], []
    bound = _StepBound(model, cuts[-1], request.saves_steps)
    start, end, next_cut = cuts[:-1], cuts[1:], cuts[1:]
    while len(start):
        middle = (start + end) / 2
        epochs = model.epoch_at(middle)
        limits = np.empty((3, len(start)))
        for some in _parts(model, len(start)):
            limits[:, some] = [
                bound.at(t[some], epochs[some], next_cut[some]) for t in (start, middle, end)
            ]
        least = limits.min(axis=0)
        halved = (limits.max(axis=0) > _MAX_VARIATION * least) & (end - start > 2 * least)
        halved &= end - start > _SHORTEST * end
        starts.append(start[~halved])
        steps.append(least[~halved])
        halves = (start, middle), (middle, end), (next_cut, next_cut)
        start, end, next_cut = (np.append(left[halved], right[halved]) for left, right in halves)
    order = np.argsort(np.concatenate(starts))
    return np.append(np.concatenate(starts)[order], cuts[-1]), np.concatenate(steps)[order]


def unresolved_migration(model: Structure, run: PlannedRun) -> Iterator[str]:
    """The warning, if a step that ends at a save is so long that migration equalises the demes."""
    first, saved = run.segments.first, run.saved
    last = first.searchsorted(first[1:] if saved is None else saved[saved > 0]) - 1
    last = np.union1d(last, len(first) - 2)
    middle, h = run.segments.middle[last], run.segments.h[last]
    bound, epochs = _StepBound(model, run.t_end, saves_steps=False), model.epoch_at(middle)
    inflow = bound.inflow[epochs]
    own = np.concatenate([bound.own(middle[some], epochs[some]) for some in _parts(model, len(h))])
    unresolved = (inflow * h > 1) & (own > _PANMICTIC * inflow)
    if unresolved.any():
        fastest = inflow[unresolved].max()
        yield (
            f"a step of {h[unresolved].max():.3g} is too long for migration at the rate "
            f"{fastest:.3g}, so the differences between demes are biased; leave the step to its "
            f"default, or take one below {1 / (_MIGRATION_STEPS * fastest):.2g}"
        )


def _parts(model: Structure, times: int) -> Iterator[slice]:
    """Slices of so many times, each short enough for a table of times by demes to be small."""
    size = max(1, _ENTRIES_AT_ONCE // model.width)
    return (slice(first, first + size) for first in range(0, times, size))


class _StepBound:
    """The largest default step of a metapopulation, as a function of time."""

    def __init__(self, model: Structure, t_end: float, saves_steps: bool) -> None:
        self.deme_epochs, self.t_end, self.saves_steps = model.deme_epochs, t_end, saves_steps
        rates = model.deme_epochs.initial_rates
        self.drift = rates.k3.max(axis=1) ** 2
        selection = np.abs(rates.s2 / 2) + np.abs(rates.selection_slope / 2)  # the most on [0, 1]
        self.forces = np.maximum(rates.k2.max(axis=1), selection.max(axis=1))
        epochs = np.arange(int(model.epoch_at(t_end)) + 1)
        self.phases = model.deme_epochs.phases(epochs)
        self.inflow = np.array(
            [model.migration_graph(k).inflow(model.width).max() for k in epochs.tolist()]
        )
        self.perturbed = _last_perturbations(model)

    @cached_property
    def unequal_forces_step(self) -> Floats:
        """For each epoch, the largest step at which unequal forces leave the mean right."""
        rates, steps = self.deme_epochs.initial_rates, np.full(len(self.phases), np.inf)
        forces = rates.k1, rates.k2, rates.s1, rates.selection_rate(1.0)
        weakest = rates.k3.min(axis=1) ** 2 / np.exp(self.deme_epochs.growth.clip(min=0))
        for epoch in np.flatnonzero(self.inflow):
            phases = self.phases[epoch, self.phases[epoch] >= 0]
            disparity = max(np.ptp(force[phases], axis=0).max() for force in forces)
            sd = 0.5 * min(1, self.t_end / reciprocal(weakest[phases]).sum()) ** 0.5
            allowed = max(_ERROR_IN_SDS * sd, _ERROR_IN_FREQUENCY)
            steps[epoch] = 20 * allowed * reciprocal(disparity**2 * self.t_end)
        return steps

    def own(self, t: Floats, epochs: Ints) -> Floats:
        """The fastest drift, mutation or selection of any deme."""
        phases = self.phases[epochs]
        own = np.maximum(self.drift[phases] / self.deme_epochs.size(phases, t), self.forces[phases])
        return np.asarray(own.max(axis=1, where=phases >= 0, initial=0))

    def at(self, t: Floats, epochs: Ints, next_cut: Floats) -> Floats:
        """The largest step at the times `t`, which lie in these epochs and before these cuts."""
        phases, inflow = self.phases[epochs], self.inflow[epochs]
        own, perturbed = self.own(t, epochs), self.perturbed[epochs]
        speed = self.deme_epochs.speed(phases, t).max(axis=1, where=phases >= 0, initial=0)

        resolved = reciprocal(_MIGRATION_STEPS * inflow)
        coupled = np.minimum(reciprocal(_COUPLED_STEPS * own), self.unequal_forces_step[epochs])
        if self.saves_steps:
            coupled[own > _PANMICTIC * inflow] = 0
        nearby = np.maximum(resolved / 2, np.minimum(next_cut - t, t - perturbed) / _NEARBY_STEPS)
        first = np.where(inflow > 0, (next_cut - perturbed) / _FIRST_SAVE_STEPS, np.inf)
        growing = reciprocal(_GROWTH_STEPS * speed)
        fine = np.min([np.maximum(resolved, coupled), nearby, first, growing], axis=0)
        bound = np.minimum(reciprocal(_OWN_STEPS * own), self.t_end / _RUN_STEPS)
        return np.asarray(np.minimum(bound, np.maximum(fine, _SHORTEST * next_cut)))


def _last_perturbations(model: Structure) -> Floats:
    """For each epoch, the last time that demes which differ may have been joined."""
    continued = {(m.source, m.dest, m.end) for m in model.migrations}
    opened = [m.start for m in model.migrations if (m.source, m.dest, m.start) not in continued]
    times = np.array([0.0, *opened, *(mixing.time for mixing in model.admixtures)])
    last = np.zeros(len(model.breaks) + 1)
    last[model.epoch_at(times)] = times
    return np.maximum.accumulate(last)
