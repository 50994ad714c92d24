"""The free parameters of a fit, and the model that each choice of them stands for."""

import pickle
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.inference.likelihoods.priors import Prior, checked_prior
from wfcore.models.base import Model
from wfcore.models.populations.history import histories

_WIDE = 20  # positive bounds that differ by this factor are searched by their logarithms
_HAIR = 1e-8  # as a share of the range


class Range(NamedTuple):
    low: float
    high: float
    logarithmic: bool

    def at(self, share: Any) -> Floats:
        """The value at a coordinate in [0, 1], with the bounds exactly at its ends."""
        if self.logarithmic:
            inside = self.low * (self.high / self.low) ** share
        else:
            inside = self.low * (1 - share) + self.high * share
        return np.asarray(np.where(share == 1, self.high, np.clip(inside, self.low, self.high)))

    def inside(self, value: float) -> float:
        """The value, moved off a bound by a hair."""
        return float(np.clip(value, self.at(_HAIR), self.at(1 - _HAIR)))


class Case(NamedTuple):
    """What a likelihood needs besides the data. Unlike a lambda, it can go to another process."""

    values: dict[str, float]
    model: Model
    x0: Prior
    start: float | None


class Parameters:
    """The checked arguments of `fit` that say what is fitted."""

    def __init__(
        self,
        function: Callable[..., Model] | Model,
        bounds: Mapping[str, tuple[float, float]],
        null: Mapping[str, float] | None,
        x0: Prior,
        start: float | None,
    ) -> None:
        self.function, self.ranges = function, _ranges(bounds)
        self.null = _null(null, self.ranges)
        self.x0 = checked_prior(x0)
        self.start = None if start is None else check.number("start", start)
        fixed = {"x0": not (isinstance(x0, str) and x0 == "uniform"), "start": start is not None}
        for name in fixed.keys() & self.ranges.keys():
            if fixed[name]:
                raise ValueError(f"{name} is free in bounds, so it cannot be given as well")
        check.within("the bounds of x0", self.ranges.get("x0", ())[:2])
        self._passed = _passed(function, list(self.ranges))

    def __getstate__(self) -> dict[str, Any]:
        """A lambda cannot be pickled, but the estimates that it led to should be."""
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return self.__dict__ | {"function": None}
        return self.__dict__

    def case(self, values: dict[str, float]) -> Case:
        if self.function is None:
            raise ValueError("the model's function could not be pickled with the fit: fit again")
        try:
            model = self._model(values)
        except ValueError as error:
            if (nearby := self._with_a_brief_epoch(values)) is None:
                raise ValueError(f"bounds reach {shown(values)}, where {error}") from error
            model = nearby
        if len(histories(model, "fit")) > 1 or model.paths:
            raise ValueError(f"the function must give one model, with no arrays, got {model!r}")
        return Case(values, model, values.get("x0", self.x0), values.get("start", self.start))

    def _model(self, values: dict[str, float]) -> Model:
        passed = {name: values[name] for name in self._passed}
        return self.function(**passed) if callable(self.function) else self.function

    def _with_a_brief_epoch(self, values: dict[str, float]) -> Model | None:
        """An onset at a bound, such as time 0, may leave an epoch empty. Go just inside it."""
        try:
            model = self._model({name: self.ranges[name].inside(v) for name, v in values.items()})
        except ValueError:
            return None
        return model if len(model.breaks) else None


def shown(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in values.items())


def _ranges(bounds: Any) -> dict[str, Range]:
    if not isinstance(bounds, Mapping) or not all(isinstance(name, str) for name in bounds):
        raise TypeError(f"bounds must be a dict of (low, high) by name, got {check.shown(bounds)}")
    if not 1 <= len(bounds) <= 3:
        raise ValueError(f"bounds must name one to three parameters, got {list(bounds)}")
    ranges = {}
    for name, given in bounds.items():
        ends = check.array(f"bounds[{name!r}]", given)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(
                f"bounds[{name!r}] must be (low, high) with low < high, got {check.shown(given)}"
            )
        low, high = ends.tolist()
        ranges[name] = Range(low, high, 0 < _WIDE * low <= high and name != "start")
    return ranges


def _null(null: Any, ranges: dict[str, Range]) -> dict[str, float]:
    if null is not None and not isinstance(null, Mapping):
        raise TypeError(f"null must be a dict of values by name, got {check.shown(null)}")
    values = {}
    for name, given in (null or {}).items():
        low, high, _ = ranges[check.choice("each name in null", name, tuple(ranges))]
        values[name] = value = check.number(f"null[{name!r}]", given)
        check.require(f"null[{name!r}]", value, low <= value <= high, f"in [{low:g}, {high:g}]")
    return values


def _passed(function: Any, names: list[str]) -> list[str]:
    """The names that the function is called with: x0 and start only if it asks for them."""
    own = [name for name in names if name not in ("x0", "start")]
    if isinstance(function, Model) and not own:
        return []
    try:
        takes = signature(function)
        passed = [name for name in names if name in own or name in takes.parameters]
        takes.bind(**dict.fromkeys(passed))
    except TypeError as error:
        raise TypeError(
            f"the model must be a function of the names in bounds, ({', '.join(own)}): {error}"
        ) from None
    return passed
