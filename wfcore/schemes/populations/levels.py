"""The levels of `stop_at`: whether paths can reach them, and how long that takes."""

from typing import Any, NamedTuple

import numpy as np

from wfcore import _kernels, _times
from wfcore._checks import Floats, Mask
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.populations.laws import checked_stop_at
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Around, Coefficients, Kernel, Method, Step, Stepped
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.hitting import mean_time
from wfcore.theory.diffusion.reachable import potential

StopAt = tuple[float | None, float | None]


class Levels(NamedTuple):
    """A missing level lies outside [0, 1]."""

    low: float
    high: float


class Until(Around):
    """A method whose paths end at the levels."""

    stops = True

    def __init__(self, free: Method, levels: Levels) -> None:
        super().__init__(free)
        self.levels = levels

    def ended(self, x: Floats) -> Mask:
        return (x[:, 0] <= self.levels.low) | (x[:, 0] >= self.levels.high)

    def expected_end(self, model: Proportions, start: Floats | None, h: float) -> float:
        """As if the last epoch held from the start, for the paths behind the highest barrier."""
        last = model.at(np.inf)
        assert isinstance(last, WrightFisher) and start is not None
        low, high = _seen(self.levels, last, self)
        rates = np.stack(np.broadcast_arrays(*last.edge_rates(np.zeros(1))[:5])).reshape(5, -1)
        spread = np.arange(0, rates.shape[1], rates.shape[1] // 1000 + 1)
        rates = rates[:, np.concatenate([spread, rates.argmin(axis=1), rates.argmax(axis=1)])]
        barriers = _barriers(Rates(*rates), Levels(low, high))
        if np.exp(min(barriers.max(), 50)) < 1e5 * h * last.largest_rate(np.zeros(1)):
            return 0.0  # the integral would take longer than many runs
        k1, k2, k3, s1, s2 = rates[:, barriers.argmax()].tolist()
        epoch = Epoch(k1, k2 - k1, k3 * k3, s1, s2)
        x0 = np.quantile(start, [0, 0.25, 0.5, 0.75, 1])
        wait = mean_time(epoch, x0, low if low >= 0 else None, high if high <= 1 else None).max()
        return float(wait + model.breaks.max(initial=0))


class Watched(Until):
    """A chain has no path between its steps, so it stays at its first value on or past a level."""

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        kernel, coefficients = self.inner.program(model, window)
        return _kernels.loop.Watched(kernel, *self.levels), coefficients

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        moved, clamped = self.inner.step(model, x, step)
        step.events.append(np.where(self.ended(moved[:, None]), 1.0, np.nan))
        return moved, clamped


def checked_levels(stop_at: Any, model: Model, method: Method, name: str, t_end: float) -> Levels:
    if model.states or not isinstance(model, Proportions):
        raise ValueError("stop_at needs a scalar Wright-Fisher model, or epochs of one")
    if not (method.brownian or method.discrete):
        raise ValueError(f"stop_at needs a path to watch, and scheme {name!r} jumps; use 'matched'")
    low, high = checked_stop_at(stop_at)
    levels = Levels(-1.0 if low is None else low, 2.0 if high is None else high)

    k1, k2 = model.edge_rates(np.append(0, model.breaks))[:2]
    at_exit = (levels.low == 0 and np.any(k1 == 0)) or (levels.high == 1 and np.any(k1 == k2))
    if at_exit and not method.lands_on_exit:
        raise ValueError(
            f"stop_at={stop_at} has a level on an absorbing boundary, where scheme {name!r} never "
            "lands; use 'matched'"
        )
    last = model.at(np.inf)
    if (
        t_end == np.inf
        and isinstance(last, WrightFisher)
        and not np.all(_ends(last, _seen(levels, last, method)))
    ):
        raise ValueError(
            f"t_end=inf could never end: paths of {last!r} need not ever reach "
            f"stop_at={stop_at}; give a level on each side that they reach, or a finite t_end"
        )
    return _widened(levels, _times.precision(stop_at)) if method.discrete else levels


def _widened(levels: Levels, precision: float) -> Levels:
    """A chain's value is on a level if it differs only by the rounding of the level as given."""
    low, high = levels
    return Levels(low * (1 + precision), high * (1 - precision * (high < 1)))


def _seen(levels: Levels, model: WrightFisher, method: Method) -> Levels:
    """The levels as a diffusion meets them. A chain is on a boundary from half a copy away."""
    half = min(float(np.min(model.k3)) ** 2 / 2, 0.25) if method.discrete else 0.0
    low, high = levels
    return Levels(max(low, half) if low >= 0 else low, min(high, 1 - half) if high <= 1 else high)


def _barriers(rates: Rates, levels: Levels) -> Floats:
    """The logarithm of the tries that a path needs to climb out of the deepest well."""
    # A boundary that can be reached at all is reached from a thousandth of the way.
    low = levels.low if levels.low > 0 else 1e-3 * min(levels.high, 1) + 1e-300
    high = levels.high if levels.high < 1 else 1 - 1e-3 * (1 - low)
    odds = np.geomspace(low / max(1 - low, 1e-16), max(high, low) / max(1 - high, 1e-16), 64)[
        :, None
    ]
    V = 2 * potential(rates[:5], np.minimum(odds / (1 + odds), 1 - 1e-16)) / (rates.k3**2 + 1e-200)
    down = V - np.minimum.accumulate(V) if levels.low >= 0 else np.inf
    up = V - np.minimum.accumulate(V[::-1])[::-1] if levels.high <= 1 else np.inf
    return np.asarray(np.minimum(down, up).max(axis=0))


def _ends(model: WrightFisher, levels: Levels) -> Any:
    """Whether every path reaches a level in the end."""
    low, high = levels
    at_zero, at_one = map(np.asarray, model.boundaries)
    reaches_low = (low > 0) | ((low == 0) & (at_zero != "entrance"))
    reaches_high = (high < 1) | ((high == 1) & (at_one != "entrance"))
    trapped = ((low < 0) & (at_zero == "exit")) | ((high > 1) & (at_one == "exit"))
    random = (reaches_low | reaches_high) & ~trapped
    if np.all(model.k3 > 0):
        return random
    drift = model.drift(np.linspace(max(low, 0), min(high, 1), 65)[:, None])
    return np.where(model.k3 > 0, random, (drift > 0).all(axis=0) | (drift < 0).all(axis=0))
