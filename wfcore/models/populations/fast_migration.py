"""The warning that migration is too fast for the diffusion to stand for the population.

A rate m is the fraction of a deme's parents that are migrants, so n generations leave (1 − m)ⁿ of
its ancestry. The diffusion leaves exp(−m n). The two agree if m is small, and also once both are
near 0, so fast migration matters only where it is brief, or is looked at soon after it begins.
"""

from collections.abc import Iterator

import numpy as np

from wfcore._checks import Floats
from wfcore.models.populations.structure import Structure

_FAST = 0.082  # the rate from which one generation moves 4% too little, as tolerated of mutation
_VISIBLE = 1e-3  # the least error in the fraction that has moved, for a warning


def fast_migration_warnings(model: Structure, start: Floats | None, times: Floats) -> Iterator[str]:
    """The warning, if any, for paths from `start` that are seen at these sorted `times`."""
    if not (model.migrations and times.size):
        return
    table, begins = model.deme_epochs, np.append(0, model.breaks)
    real = table.initial_rates.ploidy.max(axis=1) > 0  # otherwise time is not in generations
    ends = np.append(model.breaks, np.inf)
    # Between demes that start alike there is nothing to move.
    alike = start is not None and np.all(np.fmin.reduce(start, -1) == np.fmax.reduce(start, -1))
    for epoch in range(int(alike), int(begins.searchsorted(times[-1]))):
        inflow = model.migration_graph(epoch).inflow(model.width)
        demes = np.flatnonzero((inflow > _FAST) & real[table.phases(np.array([epoch]))[0]])
        if not demes.size:
            continue
        seen = min(ends[epoch], times[times.searchsorted(begins[epoch], "right")])
        rate, generations = inflow[demes], max(seen - begins[epoch], 1)
        right = 1 - np.maximum(1 - rate, 0) ** generations
        moved = -np.expm1(-rate * generations)
        if (right - moved)[k := (right - moved).argmax()] > _VISIBLE:
            yield (
                f"the diffusion does not stand for this population: migration into deme "
                f"{model.states[demes[k]]!r} at the rate {rate[k]:.3g} is so fast that it moves "
                f"{moved[k]:.3g} and not {right[k]:.3g} by time {begins[epoch] + generations:g}, "
                'so the result is biased; scheme="chain" simulates the population itself, and a '
                "pulse in a Demes graph moves its proportion exactly"
            )
            return
