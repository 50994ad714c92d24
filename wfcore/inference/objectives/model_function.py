"""The user's function from parameters to a model."""

import pickle
from collections.abc import Collection, Mapping
from inspect import signature
from typing import Any

from wfcore.inference.objectives.base import Point

Interior = Mapping[str, tuple[float, float]]  # each parameter's bounds, moved inwards by a hair


class ModelFunction:
    """The argument `model` of `fit`.

    The `optional` parameters belong to the likelihood, and reach the function only if it has
    them. If no others are free, the function may be the model itself.
    """

    def __init__(self, function: Any, interior: Interior, optional: Collection[str] = ()) -> None:
        self._function, self._interior = function, interior
        self._passed = required = [name for name in interior if name not in optional]
        if not callable(function) and not required:
            return
        try:
            takes = signature(function)
            self._passed = [name for name in interior if name in (*required, *takes.parameters)]
            takes.bind(**dict.fromkeys(self._passed))
        except TypeError as error:
            raise TypeError(
                f"the model must be a function of the names in bounds, ({', '.join(required)}): "
                f"{error}"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        """A lambda cannot be pickled, but the estimates that it led to should be."""
        try:
            pickle.dumps(self._function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return self.__dict__ | {"_function": None}
        return self.__dict__

    def __call__(self, point: Point) -> Any:
        if self._function is None:
            raise ValueError("the model's function could not be pickled with the fit: fit again")
        try:
            return self._model(point)
        except ValueError as error:
            if (nearby := self._with_a_brief_epoch(point)) is None:
                raise ValueError(f"bounds reach {describe(point)}, where {error}") from error
            return nearby

    def _model(self, point: Point) -> Any:
        arguments = {name: point[name] for name in self._passed}
        return self._function(**arguments) if callable(self._function) else self._function

    def _with_a_brief_epoch(self, point: Point) -> Any:
        """The model just inside the bounds, where an onset at a bound leaves an epoch empty."""
        inside = {name: sorted([*self._interior[name], value])[1] for name, value in point.items()}
        try:
            model = self._model(inside)
        except ValueError:
            return None
        return model if len(getattr(model, "breaks", ())) else None


def describe(point: Point) -> str:
    """The values of the parameters, for a message."""
    return ", ".join(f"{name}={value:g}" for name, value in point.items())
