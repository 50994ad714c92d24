"""The validity of the diffusion approximation, for a model that was made from a population.

One generation of the diffusion is compared with one of the Wright-Fisher chain, in three relative
errors: what selection does to the frequency, what mutation does to its distance from the balance,
and what drift does to the heterozygosity. A run warns of each that exceeds `TOLERATED`.
"""

from collections.abc import Iterator

import numpy as np

from wfcore import _times
from wfcore._checks import Floats
from wfcore.models.base import Model, Proportions
from wfcore.models.populations.fast_migration import fast_migration_warnings
from wfcore.models.populations.structure import Structure
from wfcore.schemes.populations.generation import after_selection
from wfcore.schemes.stepping.policy import PlannedRun
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.diffusion.reachable import reachable_interval

TOLERATED = 0.04  # the relative error in one generation's change, beyond which a run warns
_WEAK = 0.04  # fitnesses this close to 1 leave an error within that
_MOST_CHECKED = 256  # the paths and epochs with the strongest selection that are checked


def diffusion_warnings(model: Model, start: Floats | None, t_end: float) -> Iterator[str]:
    """The warning, if a scalar diffusion is a poor approximation of its population."""
    if model.states or not isinstance(model, Proportions) or start is None:
        return
    starts = np.append(0, model.breaks[model.breaks < t_end])
    span = (start.min(), start.max()) if len(starts) == 1 else (0, 1)
    yield from _warnings(model.edge_rates(starts), span, t_end)


def deme_diffusion_warnings(model: Structure, run: PlannedRun) -> Iterator[str]:
    """The warning, if the diffusion of some deme is a poor approximation of its population."""
    rates, span = model.deme_epochs.extreme_rates(run.t_end), (0.0, 1.0)
    # Migration keeps the paths in the range that selection alone would, if that is uniform.
    if run.start is not None and all((s == s[:1]).all() for s in (rates.s1, rates.s2)):
        span = np.nanmin(run.start), np.nanmax(run.start)
    yield from _warnings(rates, span, run.t_end)

    (first, start, h), saved = run.segments, run.saved
    if saved is None:  # every step is saved, and the first of each segment is the nearest
        times = start + h
    else:
        s = np.searchsorted(first[:-1], saved, side="right") - 1
        times = start[s] + (saved - first[s]) * h[s]
    times = _times.snap(np.append(times, run.t_end), model.breaks)
    yield from fast_migration_warnings(model, run.start, np.unique(times))


def _warnings(rates: Rates, span: tuple[float, float], time: float) -> Iterator[str]:
    """The warning, if any, for paths that start within `span` and run for `time`."""
    if not rates.ploidy.any():
        return
    real = rates.ploidy > 0
    found = []
    if (error := _selection_error(rates, span, time)) > TOLERATED:
        found.append(f"selection is so strong that a generation's change is {error:.0%} off")
    mutation, drift = float(np.max(rates.k2 * real)), float(np.max(rates.k3**2 * real))
    if (error := _decay_error(mutation)) > TOLERATED:
        found.append(f"mutation is so fast that a generation's change is {error:.0%} off")
    if (error := _decay_error(drift)) > TOLERATED:
        found.append(
            f"there are only {1 / drift:.3g} copies, so a generation's loss of heterozygosity is "
            f"{error:.0%} off"
        )
    if found:
        yield (
            f"the diffusion does not stand for this population: {', and '.join(found)}, so the "
            'result is biased; scheme="chain" simulates the population itself'
        )


def _decay_error(rate: float) -> float:
    """The relative error of the diffusion's loss 1 − exp(−rate), where the chain loses `rate`."""
    return float(1 + np.expm1(-rate) / min(rate, 1e9)) if rate > 0 else 0.0


def _selection_error(rates: Rates, span: tuple[float, float], time: float) -> float:
    """The largest error in selection's change of x, over the chain's largest change."""
    strength = np.maximum(np.abs(rates.s1), np.abs(rates.s2)) * rates.ploidy / 2
    if strength.max() <= _WEAK:
        return 0.0
    strength, *fields = (field.ravel() for field in np.broadcast_arrays(strength, *rates))
    strong = np.flatnonzero(strength > _WEAK)
    strong = strong[np.argsort(strength[strong])[-_MOST_CHECKED:]]
    rates = Rates(*(field[strong] for field in fields))
    low, high = reachable_interval(rates[:5], span[0], span[1], time)

    x = flowed = low + (high - low) * np.linspace(0, 1, 33)[:, None]
    for _ in range(8):
        flowed = rates.selection_step(flowed, 1 / 8)
    change = after_selection(rates, x) - x
    largest = np.abs(change).max(axis=0).clip(min=1e-12)
    return float((np.abs(flowed - x - change).max(axis=0) / largest).max())
