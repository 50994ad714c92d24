"""Where a diffusion does not stand for the population that it was made from.

Each gap compares one generation of the two: what selection does to the frequency, what mutation
does to its distance from the balance, and what drift does to the heterozygosity.
"""

from collections.abc import Iterator

import numpy as np

from wfcore._checks import Floats
from wfcore.models.base import Model, Proportions, Rates
from wfcore.schemes.populations.generation import after_selection
from wfcore.theory.diffusion.reachable import reachable_interval

TOLERATED = 0.04
_WEAK = 0.04  # fitnesses this close to 1 leave a gap within that
_LOOKED_AT = 256  # of the paths and epochs, those with the strongest selection


def diffusion_warnings(model: Model, start: Floats | None, t_end: float) -> Iterator[str]:
    """The warning for a scalar model, if there is one."""
    if model.states or not isinstance(model, Proportions) or start is None:
        return
    starts = np.append(0, model.breaks[model.breaks < t_end])
    span = (start.min(), start.max()) if len(starts) == 1 else (0, 1)
    yield from population_gaps(model.edge_rates(starts), span, t_end)


def population_gaps(rates: Rates, span: tuple[float, float], time: float) -> Iterator[str]:
    """For paths that start within `span` and run for `time`."""
    if not rates.ploidy.any():
        return
    real = rates.ploidy > 0
    found = []
    if (gap := _selection_gap(rates, span, time)) > TOLERATED:
        found.append(f"selection is so strong that a generation's change is {gap:.0%} off")
    mutation, drift = float(np.max(rates.k2 * real)), float(np.max(rates.k3**2 * real))
    if (gap := _decay_gap(mutation)) > TOLERATED:
        found.append(f"mutation is so fast that a generation's change is {gap:.0%} off")
    if (gap := _decay_gap(drift)) > TOLERATED:
        found.append(
            f"there are only {1 / drift:.3g} copies, so a generation's loss of heterozygosity is "
            f"{gap:.0%} off"
        )
    if found:
        yield (
            f"the diffusion does not stand for this population: {', and '.join(found)}, so the "
            'result is biased; scheme="chain" simulates the population itself'
        )


def _decay_gap(rate: float) -> float:
    """The diffusion loses 1 − exp(−rate) where the population loses `rate`."""
    return float(1 + np.expm1(-rate) / min(rate, 1e9)) if rate > 0 else 0.0


def _selection_gap(rates: Rates, span: tuple[float, float], time: float) -> float:
    """The largest difference in the change, over the population's largest change."""
    strength = np.maximum(np.abs(rates.s1), np.abs(rates.s2)) * rates.ploidy / 2
    if strength.max() <= _WEAK:
        return 0.0
    strength, *fields = (field.ravel() for field in np.broadcast_arrays(strength, *rates))
    strong = np.flatnonzero(strength > _WEAK)
    strong = strong[np.argsort(strength[strong])[-_LOOKED_AT:]]
    rates = Rates(*(field[strong] for field in fields))
    low, high = reachable_interval(rates[:5], span[0], span[1], time)

    x = flowed = low + (high - low) * np.linspace(0, 1, 33)[:, None]
    for _ in range(8):
        flowed = _flow(rates, flowed, _flow(rates, flowed, flowed, 1 / 16), 1 / 8)
    change = after_selection(rates, x) - x
    gap = np.abs(flowed - x - change).max(axis=0) / np.abs(change).max(axis=0).clip(min=1e-12)
    return float(gap.max())


def _flow(rates: Rates, x: Floats, frozen: Floats, time: float) -> Floats:
    odds = np.exp(np.clip(time * (rates.s1 + (rates.s2 - 2 * rates.s1) * frozen), -700, 700))
    return np.asarray(x * odds / (x * odds + (1 - x)))
