"""The Markov schemes among a cell's states. A Hodgkin-Huxley gate is a scheme of two states.

A scheme obeys dx/dt = A x + b. Where the model leaves out one state, as one minus the others, b
holds the rates out of that state, and what the columns of A + b lose flows into it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from wfcore.io.myokit.cell import Cell, Polynomial
from wfcore.io.myokit.formulas import Tree, apply, net, vanishes


@dataclass(frozen=True, eq=False)
class Scheme:
    written: tuple[str, ...]  # the states that have an equation
    states: tuple[str, ...]  # those, and then the one that is left out, if any
    initial: tuple[float, ...]
    edges: tuple[tuple[int, int, Tree, Tree], ...]  # source, target, forward, backward

    @property
    def is_gate(self) -> bool:
        return len(self.written) == 1


def home(name: str) -> str:
    """The component of a variable."""
    return name.partition(".")[0]


def is_share(cell: Cell, state: str) -> bool:
    """Whether a state could be a share of the channels, as a concentration cannot."""
    unit = cell.model.get(state).unit()
    # Some published gates start a little outside [0, 1].
    return (unit is None or not any(unit.exponents())) and -0.1 < cell.initial(state) < 1.1


def members(cell: Cell, state: str) -> tuple[str, ...]:
    """The states that exchange channels with `state`, directly or not, in the model's order."""
    found = [state]
    for one in found:
        found += [other for other in cell.states if other not in found and _trade(cell, one, other)]
    return tuple(name for name in cell.states if name in found)


def read_scheme(cell: Cell, written: Sequence[str]) -> Scheme:
    """The rates between the states `written`."""
    equations = [_linear(cell, state, written) for state in written]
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

    states, initial = list(written), [max(cell.initial(state), 0.0) for state in written]
    filled = not all(vanishes(rates[j, size]) for j in range(size))
    drained = not all(vanishes(rates[size, j]) for j in range(size))
    left_out = _left_out(cell, written) if filled or drained else None
    if size == 1 or left_out or (drained and (filled or sum(initial) < 1 - 1e-6)):
        states.append(left_out or f"{home(written[0])}.rest")
        initial.append(max(1 - sum(initial), 0.0))
    elif filled:
        raise ValueError(
            f"the equations of {', '.join(written)} must conserve the sum of their states, "
            "as channels do"
        )

    def joined(j: int, i: int) -> bool:
        """Also where the model writes a rate that it has set to 0, as for a drug's binding."""
        spelled = max(i, j) < size and () not in equations[i] and bool(flows[j, i])
        return spelled or size == 1 or not vanishes(rates[j, i])

    pairs = [(j, i) for j, i in combinations(range(len(states)), 2) if joined(j, i) or joined(i, j)]
    edges = tuple((j, i, rates[j, i], rates[i, j]) for j, i in pairs)
    shares = tuple(value / (sum(initial) or 1) for value in initial)
    return Scheme(tuple(written), tuple(states), shares, edges)


def _trade(cell: Cell, one: str, other: str) -> bool:
    """Whether channels pass between two states, in either direction."""
    pairs = (one, other), (other, one)
    feeds = [(a, b) for a, b in pairs if a in cell.inputs(cell.model.get(b).rhs())]
    if not feeds or not is_share(cell, other) or any(_scales(cell, *pair) for pair in pairs):
        return False
    together = home(one) == home(other)
    if together and len(feeds) == 2:
        return True
    return (together or len(feeds) == 2) and not any(_drives(cell, *pair) for pair in feeds)


def _drives(cell: Cell, factor: str, target: str) -> bool:
    """Whether `target` gains from a third state at a rate that depends on the state `factor`."""
    equation = cell.model.get(target).rhs()
    return any(
        _scales(cell, factor, third) and cell.degree(equation, [factor, third]) not in (0, 1)
        for third in cell.inputs(equation).intersection(cell.states) - {factor}
        if is_share(cell, third)
    )


def _scales(cell: Cell, factor: str, state: str) -> bool:
    """Whether the rates out of `state` depend on the state `factor`."""
    equation = cell.model.get(state).rhs()
    return factor in cell.inputs(equation) and cell.degree(equation, [factor, state]) not in (0, 1)


def _linear(cell: Cell, state: str, written: Sequence[str]) -> Polynomial:
    equation = cell.model.get(state).rhs()
    if cell.degree(equation, written) not in (0, 1):
        raise ValueError(
            f"the equation of {state} is not linear in {', '.join(written)}, so they are no "
            "Markov scheme; hold any that do not belong to it with values="
        )
    return cell.expand(equation, written)


def _left_out(cell: Cell, written: Sequence[str]) -> str | None:
    """The variable that is one minus the states, if there is one."""
    wanted = {(): 1.0} | {(state,): -1.0 for state in written}
    used = frozenset().union(*(cell.inputs(cell.model.get(state).rhs()) for state in written))
    beside = {variable.qname() for variable in cell.model.get(home(written[0])).variables()}
    for name in [*sorted(used), *sorted(beside)]:
        if name in (cell.voltage, *cell.states, *cell.held):
            continue
        expression = cell.model.get(name).rhs()
        if cell.degree(expression, written) == 1 and cell.expand(expression, written) == wanted:
            return name
    return None
