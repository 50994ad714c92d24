"""Values of a model's expressions from Myokit's own NumPy code, to check an import against.

Nothing here uses the polynomials or the formulas from which a channel is built.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.myokit.clamped_model import ClampedModel

# In rising order, and of every size, as a model may be in V or in mV. They pass the reversal
# potential of calcium, and avoid round numbers, at which rates are often 0/0.
VOLTAGES = np.sort(np.outer([-1, 1], np.geomspace(1.37e-3, 411.3, 48)).ravel())
TOLERANCE = 1e-6  # the relative difference that is more than rounding error
_ROUNDING = 1e-10  # the relative error of one value, which a difference of two magnifies
_UNDERFLOW = 1e-200  # smaller values may have lost their digits


def _select(conditions: list[Any], values: list[Any], default: Any) -> Any:
    """NumPy's `select`, for conditions that may be numbers, as Myokit's may."""
    return np.select([np.asarray(condition, bool) for condition in conditions], values, default)


_NUMPY = SimpleNamespace(**vars(np) | {"select": _select})


class Evaluation:
    """A model at all of `VOLTAGES`, on the last axis, with some variables set to arrays.

    The other states have their initial values.
    """

    def __init__(self, model: ClampedModel, values: Mapping[str, ArrayLike]) -> None:
        self.model = model
        self.values: dict[str, Any] = {**model.held, model.voltage: VOLTAGES, **values}
        self._known: dict[Any, Floats] = {}
        self._compiled: dict[Any, tuple[Any, list[Any]]] = {}

    def with_values(self, values: Mapping[str, ArrayLike]) -> Self:
        """The same evaluation with more variables set."""
        other = type(self)(self.model, {**self.values, **values})
        other._compiled = self._compiled
        return other

    def __call__(self, expression: Any) -> Floats:
        if expression not in self._compiled:
            references = list(expression.references())
            writer = check.optional("myokit.formats.python", "myokit").NumPyExpressionWriter()
            # The code has numbers, operators and these indices, and none of the model's text.
            writer.set_lhs_function(lambda reference: f"x[{references.index(reference)}]")
            self._compiled[expression] = compile(writer.ex(expression), "", "eval"), references
        code, references = self._compiled[expression]
        names = {"numpy": _NUMPY, "x": [self._reference(reference) for reference in references]}
        try:
            return np.asarray(eval(code, names) + np.zeros_like(VOLTAGES))
        except ArithmeticError:  # between two literal numbers, such as 1 / 0
            return np.full_like(VOLTAGES, np.nan)

    def _reference(self, reference: Any) -> Floats:
        if reference not in self._known:
            variable = reference.var()
            if variable.qname() in self.values and not reference.is_derivative():
                value = np.asarray(self.values[variable.qname()], float)
            elif variable.qname() in (self.model.voltage, *self.model.held):
                value = np.zeros(())
            elif variable.is_state() and not reference.is_derivative():
                value = self(variable.initial_value())
            else:
                value = self(variable.rhs())
            self._known[reference] = value
        return self._known[reference]


def differ(one: Floats, other: Floats, noise: Floats | float = 0.0) -> bool:
    """Whether two arrays differ by more than rounding error anywhere that both are finite."""
    allowed = TOLERANCE * np.maximum(abs(one), abs(other)) + noise + _UNDERFLOW
    return bool((abs(one - other) > allowed).any())


def slopes(values: Floats) -> tuple[Floats, Floats]:
    """The slopes between neighbouring voltages, and their rounding errors."""
    steps = np.diff(VOLTAGES)
    return np.diff(values) / steps, _ROUNDING * abs(values[..., 1:]) / steps


def varies(values: Floats) -> bool:
    """Whether values depend on the voltage."""
    return differ(values[..., 1:], values[..., :-1])


def is_straight(values: Floats) -> bool:
    """Whether values are a straight line in the voltage, as an ohmic current is."""
    slope, noise = slopes(values)
    return not differ(slope[..., 1:], slope[..., :-1], noise[..., 1:] + noise[..., :-1])
