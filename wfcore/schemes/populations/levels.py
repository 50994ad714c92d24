"""The checks of `stop_at`: whether the scheme can watch the levels, and paths can reach them."""

from typing import Any

import numpy as np

from wfcore import _times
from wfcore.models.base import Model, Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.models.populations.scalar_theory import checked_stop_at
from wfcore.schemes.method import Method
from wfcore.schemes.stepping.stop_levels import StopLevels

StopAt = tuple[float | None, float | None]


def checked_levels(
    stop_at: Any, model: Model, method: Method, name: str, t_end: float
) -> StopLevels:
    """The levels of `stop_at`, for the method of the scheme that is called `name`."""
    if model.states or not isinstance(model, Proportions):
        raise ValueError("stop_at needs a scalar Wright-Fisher model, or epochs of one")
    if not (method.brownian or method.discrete):
        raise ValueError(f"stop_at needs a path to watch, and scheme {name!r} jumps; use 'matched'")
    low, high = checked_stop_at(stop_at)
    levels = StopLevels(-1.0 if low is None else low, 2.0 if high is None else high)

    k1, k2 = model.edge_rates(np.append(0, model.breaks))[:2]
    at_exit = (levels.low == 0 and np.any(k1 == 0)) or (levels.high == 1 and np.any(k1 == k2))
    if at_exit and not method.policy(model).lands_on_exit:
        raise ValueError(
            f"stop_at={stop_at} has a level on an absorbing boundary, where scheme {name!r} never "
            "lands; use 'matched'"
        )
    last = model.at(np.inf)
    endless = t_end == np.inf and isinstance(last, WrightFisher)
    if endless and not np.all(_surely_stops(last, levels, method.discrete)):
        raise ValueError(
            f"t_end=inf could never end: paths of {last!r} need not ever reach "
            f"stop_at={stop_at}; give a level on each side that they reach, or a finite t_end"
        )
    # A chain's value is on a level if it differs only by the rounding of the level as given.
    margin = _times.precision(stop_at) if method.discrete else 0.0
    return StopLevels(levels.low * (1 + margin), levels.high * (1 - margin * (levels.high < 1)))


def _surely_stops(model: Any, levels: StopLevels, discrete: bool) -> Any:
    """Whether each path of a `WrightFisher` reaches a level in the end, with probability 1."""
    low, high = levels.for_diffusion(model, discrete)
    at_zero, at_one = map(np.asarray, model.boundaries)
    reaches_low = (low > 0) | ((low == 0) & (at_zero != "entrance"))
    reaches_high = (high < 1) | ((high == 1) & (at_one != "entrance"))
    trapped = ((low < 0) & (at_zero == "exit")) | ((high > 1) & (at_one == "exit"))
    random = (reaches_low | reaches_high) & ~trapped
    if np.all(model.k3 > 0):
        return random
    drift = model.drift(np.linspace(max(low, 0), min(high, 1), 65)[:, None])
    return np.where(model.k3 > 0, random, (drift > 0).all(axis=0) | (drift < 0).all(axis=0))
