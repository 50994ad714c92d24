"""The factors that make a current other than ohmic: instant gates, and driving forces.

A current is split at its products and quotients. A factor that changes sign belongs to the driving
force. One that varies with voltage and keeps its sign is an instant gate, unless it grows without
bound beside a nonlinear driving force, as z/(exp(z) − 1) does in a Goldman-Hodgkin-Katz flux.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.io.myokit.evaluation import Evaluation, is_straight, varies

# From the second most extreme voltage to the most, a straight line grows by 31%. A factor that
# grows by less than this has saturated.
_SATURATED = 1.2


class Factor(NamedTuple):
    """A factor of a current that varies with voltage, and has none of the channel's states."""

    variable: str  # the factor itself, or else the variable in whose equation it stands
    inline: str | None  # the factor's text, if no variable stands for it
    is_gate: bool


def nonlinear_factors(
    at: Evaluation, current: Any, name: str, states: Collection[str]
) -> list[Factor]:
    """The factors of the current `name` that are neither constant nor linear in the voltage."""
    curved = [
        (expression, owner, values)
        for expression, owner, power in _split(at, current, name, 1, states)
        if varies(values := at(expression) ** power) and not is_straight(values)
    ]
    ohmic = not any(_changes_sign(values) for *_, values in curved)
    factors = []
    for expression, owner, values in curved:
        is_gate = not _changes_sign(values) and (ohmic or _saturates(values))
        source = _source(at, expression) if is_gate else None
        factors.append(Factor(source or owner, None if source else expression.code(), is_gate))
    return factors


def _split(
    at: Evaluation, expression: Any, owner: str, power: int, states: Collection[str]
) -> Iterator[tuple[Any, str, int]]:
    """Each factor that depends on voltage, the variable that has it, and its power of 1 or −1."""
    model, operation = at.model, type(expression).__name__
    inputs = model.inputs(expression)
    if model.voltage not in inputs:
        return
    gated = not inputs.isdisjoint(states)
    if operation == "Name":
        inner = model.definition(expression)
        if inner is not None and (gated or _changes_sign(at(expression))):
            yield from _split(at, inner, expression.var().qname(), power, states)
            return
    elif gated or operation in ("Multiply", "Divide", "PrefixMinus", "PrefixPlus"):
        for k, operand in enumerate(expression):
            divides = operation == "Divide" and k == 1
            yield from _split(at, operand, owner, -power if divides else power, states)
        return
    elif operation in ("Plus", "Minus") and _changes_sign(at(expression)):
        for term in expression:  # a gate may be multiplied into each term of a driving force
            yield from _split(at, term, owner, power, states)
    yield expression, owner, power


def _source(at: Evaluation, expression: Any) -> str | None:
    """The one variable through which an expression depends on voltage, such as m in g · m³."""
    model = at.model
    moving = [r for r in expression.references() if model.voltage in model.inputs(r)]
    if len(moving) != 1 or (inner := model.definition(moving[0])) is None:
        return None
    if is_straight(at(moving[0])):  # only the voltage in another form, such as VF/RT
        return None
    is_product = type(inner).__name__ in ("Multiply", "Power", "Name")
    return (_source(at, inner) if is_product else None) or str(moving[0].var().qname())


def _changes_sign(values: Floats) -> bool:
    return bool((values < 0).any() and (values > 0).any())


def _saturates(values: Floats) -> bool:
    sizes = np.nan_to_num(abs(values), nan=0.0, posinf=np.inf)
    return bool(np.isfinite(sizes).all() and sizes.max() <= _SATURATED * sizes[..., 1:-1].max())
