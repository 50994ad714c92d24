"""Functions of voltage and inputs as expression trees, which NumPy evaluates and which pickle."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore._checks import Floats

# A number, or an operation by its name in Myokit followed by its operands. The leaves
# are `VOLTAGE`, and ("Input", k) for the k-th input beside it.
Tree = float | tuple[Any, ...]
VOLTAGE: Tree = ("Voltage",)

# Where formulas are compared. The voltages are of every size, as a model may be in V or in mV, and
# avoid round numbers, at which rates are often 0/0.
PROBES = np.outer([-1, 1], np.geomspace(1.37e-3, 137.1, 48)).ravel()
_INPUT_PROBES = np.geomspace(1.37e-12, 1.37e6, len(PROBES))  # likewise, for any other input

_CANCELLED = 1e-14  # a sum this small relative to its terms is rounding error, and counts as 0


def _net(*terms: Any) -> Any:
    total = sum(terms)
    return np.where(np.abs(total) < _CANCELLED * sum(map(np.abs, terms)), 0.0, total)


def _choose(*operands: Any) -> Any:
    """Evaluate a piecewise function, given as conditions and values in turn and then a default."""
    result = operands[-1]
    for k in range(len(operands) - 3, -1, -2):
        result = np.where(operands[k], operands[k + 1], result)
    return result


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{"Plus": np.add, "Minus": np.subtract, "Multiply": np.multiply, "Divide": np.divide},
    **{"PrefixPlus": np.positive, "PrefixMinus": np.negative, "Power": np.power, "Net": _net},
    **{"Quotient": np.floor_divide, "Remainder": np.mod, "Floor": np.floor, "Ceil": np.ceil},
    **{"Sqrt": np.sqrt, "Exp": np.exp, "Log10": np.log10, "Abs": np.abs},
    **{"Sin": np.sin, "Cos": np.cos, "Tan": np.tan},
    **{"ASin": np.arcsin, "ACos": np.arccos, "ATan": np.arctan},
    **{"Equal": np.equal, "NotEqual": np.not_equal, "More": np.greater, "Less": np.less},
    **{"MoreEqual": np.greater_equal, "LessEqual": np.less_equal},
    **{"And": np.logical_and, "Or": np.logical_or, "Not": np.logical_not},
    **{"If": _choose, "Piecewise": _choose},
    "Log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
}


@dataclass(frozen=True, repr=False)
class Formula:
    """An expression tree that can be called with voltages, and then any other inputs."""

    tree: Tree

    def __repr__(self) -> str:
        return "<a function of voltage>"

    def __call__(self, voltage: ArrayLike, *inputs: ArrayLike) -> Floats:
        return self._evaluate(voltage, inputs.__getitem__)

    def at_probes(self) -> Floats:
        """Evaluate at `PROBES`, with the inputs at `input_probes`."""
        return self._evaluate(PROBES, input_probes)

    def _evaluate(self, voltage: ArrayLike, input_: Callable[[int], ArrayLike]) -> Floats:
        known: dict[int, Any] = {}

        def value(tree: Tree) -> Any:
            if not isinstance(tree, tuple):
                return tree
            if tree[0] == "Input":
                return input_(tree[1])
            if id(tree) not in known:
                operands = map(value, tree[1:])
                known[id(tree)] = voltage if tree == VOLTAGE else _OPERATIONS[tree[0]](*operands)
            return known[id(tree)]

        with np.errstate(all="ignore"):
            return np.asarray(value(self.tree) + np.zeros(np.shape(voltage)))


def input_probes(index: int) -> Floats:
    """The values of an input beside each probe voltage, in an order of that input's own."""
    return np.random.default_rng(index).permutation(_INPUT_PROBES)


def apply(operation: str, *operands: Tree) -> Tree:
    """The tree of an operation, which is a number if its operands are."""
    if operation not in _OPERATIONS:
        raise ValueError(f"the model uses Myokit's {operation}, which wfcore cannot evaluate")
    if operation == "Multiply" and 1 in operands:
        return operands[operands[0] == 1]
    if any(isinstance(operand, tuple) for operand in operands):
        return (operation, *operands)
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[operation](*operands))


def net(*trees: Tree) -> Tree:
    """A sum in which equal terms cancel exactly: a slow rate among fast ones keeps its digits."""
    if len(trees) == 1:
        return trees[0]
    factors: dict[Tree, list[float]] = defaultdict(list)
    for tree in trees:
        for factor, term in _terms(tree, 1.0):
            factors[term].append(factor)
    totals = {
        term: total
        for term, listed in factors.items()
        if abs(total := math.fsum(listed)) > _CANCELLED * max(map(abs, listed))
    }
    terms = [apply("Multiply", factor, term) for term, factor in totals.items()]
    return terms[0] if len(terms) == 1 else apply("Net", 0.0, *terms)


def vanishes(tree: Tree) -> bool:
    """Whether a tree is 0 at every probe where it is finite."""
    values = Formula(tree).at_probes()
    finite = values[np.isfinite(values)]
    return finite.size > 0 and not finite.any()


def _terms(tree: Tree, factor: float) -> Iterator[tuple[float, Tree]]:
    """The terms of a sum, each as a numerical factor and the rest."""
    match tree:
        case ("Plus" | "Minus" as operation, left, right):
            yield from _terms(left, factor)
            yield from _terms(right, factor if operation == "Plus" else -factor)
        case ("PrefixMinus", inner):
            yield from _terms(inner, -factor)
        case ("Multiply", float(number), inner) | ("Multiply", inner, float(number)):
            yield from _terms(inner, factor * number)
        case float(number):
            yield factor * number, 1.0
        case _:
            yield factor, tree
