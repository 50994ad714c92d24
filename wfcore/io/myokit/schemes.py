"""The Markov schemes among a model's states. A Hodgkin-Huxley gate is a scheme of two states.

A scheme obeys dx/dt = A x + b. Where the model leaves out one state, as one minus the others, b
holds the rates out of that state, and what the columns of A + b lose flows into it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from wfcore.io.myokit.clamped_model import ClampedModel, Polynomial
from wfcore.io.myokit.formulas import Tree, apply, net, vanishes

_GATE_RANGE = (-0.1, 1.1)  # of initial values: some published gates start a little outside [0, 1]
_SUM_TOLERANCE = 1e-6  # initial values that fall further short of 1 imply a state that is left out


@dataclass(frozen=True, eq=False)
class MarkovScheme:
    """The states and rates of one independent subunit of a channel."""

    written: tuple[str, ...]  # the states that have an equation
    states: tuple[str, ...]  # those, and then the one that is left out, if any
    initial: tuple[float, ...]
    edges: tuple[tuple[int, int, Tree, Tree], ...]  # source, target, forward, backward

    @property
    def is_gate(self) -> bool:
        return len(self.written) == 1


def component_of(name: str) -> str:
    """The component of a variable."""
    return name.partition(".")[0]


def is_fraction(model: ClampedModel, state: str) -> bool:
    """Whether a state could be a fraction of the channels, as a concentration cannot."""
    return why_no_fraction(model, state) is None


def why_no_fraction(model: ClampedModel, state: str) -> str | None:
    """The reason why a state cannot be a fraction of the channels, if there is one."""
    unit = model.get(state).unit()
    if unit is not None and any(unit.exponents()):
        return f"its unit is {unit}"
    if state in model.behind_voltage:
        return f"it defines {model.voltage}"
    low, high = _GATE_RANGE
    value = model.initial(state)
    return None if low < value < high else f"its initial value {value:g} is outside [0, 1]"


def connected(model: ClampedModel, state: str) -> tuple[str, ...]:
    """The states that exchange channels with `state`, directly or not, in the model's order."""
    found = [state]
    for one in found:
        found += [
            other for other in model.states if other not in found and _exchanges(model, one, other)
        ]
    return tuple(name for name in model.states if name in found)


def read_scheme(model: ClampedModel, written: Sequence[str]) -> MarkovScheme:
    """Read the scheme of the states `written` from their differential equations."""
    equations = [_linear(model, state, written) for state in written]
    size = len(written)
    flows = {
        (j, i): [equation[key] for key in ((source,), ()) if key in equation]
        for j, source in enumerate(written)
        for i, equation in enumerate(equations)
    }
    rates = {(j, i): net(*terms) for (j, i), terms in flows.items() if i != j}
    for j, equation in enumerate(equations):
        rates[size, j] = equation.get((), 0.0)
        rates[j, size] = net(*(apply("PrefixMinus", t) for i in range(size) for t in flows[j, i]))

    states, initial = list(written), [max(model.initial(state), 0.0) for state in written]
    filled = not all(vanishes(rates[j, size]) for j in range(size))
    drained = not all(vanishes(rates[size, j]) for j in range(size))
    left_out = _left_out(model, written) if filled or drained else None
    if size == 1 or left_out or (drained and (filled or sum(initial) < 1 - _SUM_TOLERANCE)):
        states.append(left_out or f"{component_of(written[0])}.rest")
        initial.append(max(1 - sum(initial), 0.0))
    elif filled:
        raise ValueError(
            f"the equations of {', '.join(written)} must conserve the sum of their states, "
            "as channels do"
        )

    def joined(j: int, i: int) -> bool:
        """Whether j leads to i, if only at a rate set to 0, as for a drug's binding."""
        spelled = max(i, j) < size and () not in equations[i] and bool(flows[j, i])
        return spelled or size == 1 or not vanishes(rates[j, i])

    pairs = [(j, i) for j, i in combinations(range(len(states)), 2) if joined(j, i) or joined(i, j)]
    edges = tuple((j, i, rates[j, i], rates[i, j]) for j, i in pairs)
    fractions = tuple(value / (sum(initial) or 1) for value in initial)
    return MarkovScheme(tuple(written), tuple(states), fractions, edges)


def _exchanges(model: ClampedModel, one: str, other: str) -> bool:
    """Whether channels pass between two states, in either direction."""
    pairs = (one, other), (other, one)
    feeds = [(a, b) for a, b in pairs if a in model.inputs(model.rhs(b))]
    if not feeds or not is_fraction(model, other) or any(_scales(model, *pair) for pair in pairs):
        return False
    together = component_of(one) == component_of(other)
    if together and len(feeds) == 2:
        return True
    return (together or len(feeds) == 2) and not any(_drives(model, *pair) for pair in feeds)


def _drives(model: ClampedModel, factor: str, target: str) -> bool:
    """Whether `target` gains from a third state at a rate that depends on the state `factor`."""
    equation = model.rhs(target)
    return any(
        _scales(model, factor, third) and not model.is_linear(equation, [factor, third])
        for third in model.inputs(equation).intersection(model.states) - {factor}
        if is_fraction(model, third)
    )


def _scales(model: ClampedModel, factor: str, state: str) -> bool:
    """Whether the rates out of `state` depend on the state `factor`."""
    equation = model.rhs(state)
    return factor in model.inputs(equation) and not model.is_linear(equation, [factor, state])


def _linear(model: ClampedModel, state: str, written: Sequence[str]) -> Polynomial:
    equation = model.rhs(state)
    if not model.is_linear(equation, written):
        raise ValueError(
            f"the equation of {state} is not linear in {', '.join(written)}, so they are not "
            "a Markov scheme; hold any that do not belong to it with values="
        )
    return model.expand(equation, written)


def _left_out(model: ClampedModel, written: Sequence[str]) -> str | None:
    """The variable that is one minus the states, if there is one."""
    wanted = {(): 1.0} | {(state,): -1.0 for state in written}
    used = frozenset().union(*(model.inputs(model.rhs(state)) for state in written))
    beside = {variable.qname() for variable in model.get(component_of(written[0])).variables()}
    for name in [*sorted(used), *sorted(beside)]:
        if name in (model.voltage, *model.states, *model.held):
            continue
        expression = model.rhs(name)
        if model.degree(expression, written) == 1 and model.expand(expression, written) == wanted:
            return name
    return None
