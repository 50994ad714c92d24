"""A Myokit model under voltage clamp: its equations as polynomials in some of its states.

Each expression is expanded symbolically, down through the variables that it refers to.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

from wfcore import _checks as check
from wfcore.io.myokit.formulas import VOLTAGE, Formula, Tree, apply

Monomial = tuple[str, ...]  # the states that are multiplied, by name and in order
Polynomial = dict[Monomial, Tree]

MAX_STATES = 1024  # of a channel, whose generator matrix is dense
MAX_POWER = 16  # the largest exponent of a state that is multiplied out
_MAX_TERMS = 16 * MAX_STATES  # in one product of polynomials; bounds the time to refuse a current
_POWERS: list[Tree] = list(range(MAX_POWER + 1))


class NotPolynomialError(ValueError):
    """A state stands inside a function, a condition or a divisor."""


class TooLargeError(NotPolynomialError):
    """A current is beyond a limit of size, which the message names."""


class ClampedModel:
    """A Myokit model in which only the voltage and some chosen states vary.

    The other states are held at their initial values. `values` holds variables at other values,
    and `voltage` names the one that is clamped. The variables `free_inputs` are clamped too. They
    count as held wherever the model's structure is read, but stay as leaves of the formulas.
    """

    def __init__(
        self,
        model: Any,
        voltage: Any,
        values: Mapping[Any, float] | None,
        free_inputs: Sequence[Any] = (),
    ) -> None:
        self.myokit = check.optional("myokit", "myokit")
        self.source, self.get = model, model.get
        self.voltage = self._potential() if voltage is None else self.name("voltage", voltage)
        if not isinstance(values, Mapping | None):
            raise TypeError(f"values must be a dict by variable, got {check.shown(values)}")
        self.held = {
            self.name("values", name): check.number(f"values[{str(name)!r}]", value)
            for name, value in (values or {}).items()
        }
        if self.voltage in self.held:
            raise ValueError(f"values cannot hold {self.voltage!r}, which the protocol sets")
        self.free_inputs = tuple(self.name("inputs", name) for name in free_inputs)
        for name in self.free_inputs:
            if name == self.voltage or name in self.held:
                cause = "the protocol sets" if name == self.voltage else "values holds"
                raise ValueError(f"inputs cannot name {name!r}, which {cause}")
        self.held |= {
            name: float(self.myokit.Name(self.get(name)).eval()) for name in self.free_inputs
        }
        self.states = [
            name
            for state in model.states()
            if (name := state.qname()) != self.voltage and name not in self.held
        ]
        self._inputs: dict[Any, frozenset[str]] = {}
        self._expanded: dict[tuple[Any, frozenset[str]], Polynomial] = {}

    @cached_property
    def behind_voltage(self) -> frozenset[str]:
        """The variables that define the voltage, if it is no state. The clamp leaves them still."""
        potential = self.get(self.voltage)
        return frozenset() if potential.is_state() else self.inputs(potential.rhs())

    def name(self, argument: str, variable: Any) -> str:
        """The full name of a variable of the model."""
        try:
            return str(self.get(str(variable), self.myokit.Variable).qname())
        except KeyError:
            raise ValueError(
                f"{argument} names {str(variable)!r}, which is not a variable of the model; "
                "write it as 'component.variable'"
            ) from None

    def rhs(self, name: str) -> Any:
        """The right-hand side of a variable's equation."""
        return self.get(name).rhs()

    def initial(self, name: str) -> float:
        """A state's initial value, which may be written in terms of constants."""
        value = self.expand(self.get(name).initial_value(), ())[()]
        if isinstance(value, tuple) and self.free_inputs:
            value = float(Formula(value)(math.nan, *(self.held[own] for own in self.free_inputs)))
        return check.number(name, value)

    def inputs(self, expression: Any) -> frozenset[str]:
        """The variables that an expression depends on, as far down as states and held ones."""
        found: set[str] = set()
        for reference in expression.references():
            if reference not in self._inputs:
                inner = self.definition(reference)
                below = frozenset() if inner is None else self.inputs(inner)
                self._inputs[reference] = below | {reference.var().qname()}
            found |= self._inputs[reference]
        return frozenset(found)

    def expand(self, expression: Any, free: Collection[str]) -> Polynomial:
        """An expression as a polynomial in the states `free`."""
        if isinstance(expression, self.myokit.Number):
            return {(): float(expression.eval())}
        if isinstance(expression, self.myokit.LhsExpression):
            key = expression, self.inputs(expression).intersection(free)
            if key not in self._expanded:
                self._expanded[key] = self._variable(*key)
            return self._expanded[key]
        return _combine(type(expression).__name__, [self.expand(e, free) for e in expression])

    def degree(self, expression: Any, free: Collection[str]) -> int | None:
        """The degree in the states `free`; None if the expression is not a polynomial in them."""
        try:
            return max(map(len, self.expand(expression, free)))
        except NotPolynomialError:
            return None

    def is_linear(self, expression: Any, free: Collection[str]) -> bool:
        return self.degree(expression, free) in (0, 1)

    def definition(self, reference: Any) -> Any:
        """The expression that a reference stands for; None for a state or a held variable."""
        variable = reference.var()
        if variable.qname() in (self.voltage, *self.held):
            return None
        is_state = variable.is_state() and not reference.is_derivative()
        return None if is_state else variable.rhs()

    def _variable(self, reference: Any, free: frozenset[str]) -> Polynomial:
        name = reference.var().qname()
        if (inner := self.definition(reference)) is not None:
            return self.expand(inner, free)
        if reference.is_derivative():
            return {(): 0.0}
        if name == self.voltage:
            return {(): VOLTAGE}
        if name in self.free_inputs:
            return {(): ("Input", self.free_inputs.index(name))}
        if name in free:
            return {(name,): 1.0}
        return {(): self.held[name] if name in self.held else self.initial(name)}

    def _potential(self) -> str:
        """The labelled variable, or else Myokit's guess if that looks like a voltage."""
        guess = check.optional("myokit.lib.guess", "myokit").membrane_potential(self.source)
        if guess is not None and (
            guess.label() == "membrane_potential"
            or guess.meta.get("oxmeta") == "membrane_voltage"
            or guess.name().lower() in ("v", "vm", "v_m")
        ):
            return str(guess.qname())
        raise ValueError("the model labels no membrane_potential; name it with voltage=")


def _combine(operation: str, operands: list[Polynomial]) -> Polynomial:
    """Apply one of Myokit's operations to polynomials."""
    fixed = [list(operand) == [()] for operand in operands]
    first, last = operands[0], operands[-1]
    if all(fixed):
        return {(): apply(operation, *(operand[()] for operand in operands))}
    if operation == "PrefixPlus":
        return first
    if operation == "PrefixMinus":
        return {states: apply(operation, tree) for states, tree in first.items()}
    if operation in ("Plus", "Minus"):
        second = last if operation == "Plus" else _combine("PrefixMinus", [last])
        return _collect([*first.items(), *second.items()])
    if operation == "Multiply":
        return _product(first, last)
    if operation == "Divide" and fixed[1]:
        return {states: apply(operation, tree, last[()]) for states, tree in first.items()}
    if operation == "Power" and fixed[1] and last[()] in _POWERS:
        return reduce(_product, [first] * _POWERS.index(last[()]), {(): 1.0})
    if operation == "Power" and isinstance(n := last.get(()), float) and fixed[1] and n > MAX_POWER:
        base = ", ".join(sorted({state for states in first for state in states}))
        raise TooLargeError(f"it raises {base} to the power {n:g}, and the limit is {MAX_POWER}")
    if operation in ("If", "Piecewise") and all(fixed[:-1:2]):
        conditions = range(0, len(operands) - 1, 2)
        return {
            states: apply(
                operation,
                *(p[()] if k in conditions else p.get(states, 0.0) for k, p in enumerate(operands)),
            )
            for states in dict.fromkeys(states for operand in operands for states in operand)
        }
    raise NotPolynomialError(f"a state stands inside {operation}")


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _MAX_TERMS:
        raise TooLargeError(
            f"its gates multiply out to over {_MAX_TERMS:,} terms, and the limit is a channel of "
            f"{MAX_STATES:,} states"
        )
    return _collect(
        (tuple(sorted(a + b)), apply("Multiply", x, y))
        for a, x in left.items()
        for b, y in right.items()
    )


def _collect(terms: Iterable[tuple[Monomial, Tree]]) -> Polynomial:
    result: Polynomial = {}
    for states, tree in terms:
        result[states] = apply("Plus", result[states], tree) if states in result else tree
    return result
