"""The step policy of a run with stop levels, and the time that such a run is expected to take.

A hitting time needs smaller steps than a moment does. The default step resolves a multiple of the
model's rate, and of the rate at which noise crosses from one level to the other. Paths that start
near a level hit it early, so the steps start at the scale of that first passage and then double.
Distances are measured in the angle 2 arcsin √x (the Lamperti transform), where noise is constant.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask, Value
from wfcore.models.base import Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.stepping.policy import StepPolicy, StepRequest, Steps, reciprocal
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.hitting import mean_time
from wfcore.theory.diffusion.parameters import Rates

_RATE_FACTOR = 4  # steps are this much shorter than they would be without levels
_CROSSING_FACTOR = 16  # the same for the crossing rate k3² (π/angle between the levels)²
_EARLY_STEPS = 64  # the steps in each doubling of the time, from the first passage on
_EARLY_SPAN = 128  # the doublings end at this many ordinary steps, where the two sizes meet
_QUICK_STEPS = 1e5  # a rough wait below this many steps is not worth the integral for the mean
_SAMPLED_PATHS = 1000  # about this many paths, and the extreme ones, are searched for barriers


class StopLevels(NamedTuple):
    """The checked levels of `stop_at`. A missing level lies outside [0, 1]."""

    low: float
    high: float

    def reached(self, x: Floats) -> Mask:
        """Whether each frequency is on or past a level."""
        return (x <= self.low) | (x >= self.high)

    def for_diffusion(self, model: WrightFisher, discrete: bool) -> "StopLevels":
        """The levels to use in diffusion theory. A chain is on a boundary from half a copy away."""
        half = min(float(np.min(model.k3)) ** 2 / 2, 0.25) if discrete else 0.0
        low = max(self.low, half) if self.low >= 0 else self.low
        return StopLevels(low, min(self.high, 1 - half) if self.high <= 1 else self.high)


def with_stop_levels(free: StepPolicy, levels: StopLevels, discrete: bool) -> StepPolicy:
    """The policy of a method that stops at `levels`, from its policy without them."""
    return free._replace(
        default_steps=partial(_default_steps, free, levels),
        expected_end=partial(_expected_end, levels, discrete),
    )


def angle_between(x: Value, y: Value) -> Floats:
    """The distance between two frequencies in the angle 2 arcsin √x."""
    return np.asarray(2 * np.abs(np.arcsin(np.sqrt(x)) - np.arcsin(np.sqrt(y))))


def _default_steps(
    free: StepPolicy, levels: StopLevels, model: Proportions, request: StepRequest
) -> Steps:
    if request.start is None:
        return free.steps(model, request)
    width = max(float(angle_between(min(levels.high, 1), max(levels.low, 0))), 1e-3)

    def rate(cuts: Floats) -> Floats:
        crossing = (model.edge_rates(cuts[:-1]).k3 ** 2).max(axis=(1, 2)) * (np.pi / width) ** 2
        own = free.rate(model, request._replace(cuts=cuts))
        return np.asarray(np.maximum(_RATE_FACTOR * own, _CROSSING_FACTOR * crossing))

    cuts, soonest = request.cuts, _first_passage_time(model, levels, request.start)
    doublings = soonest * 2.0 ** np.arange(64)
    doublings = doublings[doublings < _EARLY_SPAN * reciprocal(free.resolution * rate(cuts)[0])]
    cuts = np.union1d(cuts, doublings[doublings < cuts[-1]])
    largest = free.resolving_step(model, cuts, rate(cuts))
    if doublings.size:
        early = np.where(cuts[:-1] < doublings[-1], np.maximum(cuts[:-1], soonest), np.inf)
        largest = np.minimum(largest, early / _EARLY_STEPS)
    return cuts, largest


def _first_passage_time(model: Proportions, levels: StopLevels, x0: Floats) -> float:
    """The time scale on which noise takes the median start to its nearer level."""
    inside = x0[~levels.reached(x0)]
    if inside.size == 0:
        return np.inf
    distance = np.min([angle_between(inside, level) for level in levels if 0 <= level <= 1], axis=0)
    noise = model.edge_rates(np.zeros(1)).k3.max() ** 2
    return float(max(np.median(distance) ** 2, 1e-12) * reciprocal(2 * noise))


def _expected_end(
    levels: StopLevels, discrete: bool, model: Proportions, start: Floats | None, h: float
) -> float:
    """The mean hitting time behind the highest barrier, as if the last epoch held throughout.

    The result is 0 where the barrier's height alone shows that steps of `h` get there soon.
    """
    last = model.at(np.inf)
    assert isinstance(last, WrightFisher) and start is not None
    low, high = levels = levels.for_diffusion(last, discrete)
    rates = np.stack(np.broadcast_arrays(*last.edge_rates(np.zeros(1))[:5])).reshape(5, -1)
    sample = np.arange(0, rates.shape[1], rates.shape[1] // _SAMPLED_PATHS + 1)
    rates = rates[:, np.concatenate([sample, rates.argmin(axis=1), rates.argmax(axis=1)])]
    barriers = _barriers(Rates(*rates), levels)
    if np.exp(min(barriers.max(), 50)) < _QUICK_STEPS * h * last.largest_rate(np.zeros(1)):
        return 0.0
    k1, k2, k3, s1, s2 = rates[:, barriers.argmax()].tolist()
    epoch = Epoch(k1, k2 - k1, k3 * k3, s1, s2)
    x0 = np.quantile(start, [0, 0.25, 0.5, 0.75, 1])
    wait = mean_time(epoch, x0, low if low >= 0 else None, high if high <= 1 else None).max()
    return float(wait + model.breaks.max(initial=0))


def _barriers(rates: Rates, levels: StopLevels) -> Floats:
    """For each path, the logarithm of the attempts that it needs to leave the deepest well."""
    # A boundary that can be reached at all is reached from a thousandth of the way.
    low = levels.low if levels.low > 0 else 1e-3 * min(levels.high, 1) + 1e-300
    high = levels.high if levels.high < 1 else 1 - 1e-3 * (1 - low)
    odds = np.geomspace(low / max(1 - low, 1e-16), max(high, low) / max(1 - high, 1e-16), 64)
    x = np.minimum(odds / (1 + odds), 1 - 1e-16)[:, None]
    V = 2 * rates.drift_potential(x) / (rates.k3**2 + 1e-200)
    down = V - np.minimum.accumulate(V) if levels.low >= 0 else np.inf
    up = V - np.minimum.accumulate(V[::-1])[::-1] if levels.high <= 1 else np.inf
    return np.asarray(np.minimum(down, up).max(axis=0))
