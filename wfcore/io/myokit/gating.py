"""One channel's Markov chain, from the independent schemes that a current multiplies together.

In m³h a channel has three copies of m and one of h, and its state says how many of each are open.
In m³(a h₁ + b h₂) there are two kinds of channel, in the ratio a : b, and none changes its kind.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.io.myokit.clamped_model import MAX_STATES, Monomial, Polynomial, TooLargeError
from wfcore.io.myokit.formulas import Formula, Tree, apply, vanishes
from wfcore.io.myokit.schemes import MarkovScheme

Copies = tuple[tuple[MarkovScheme, int], ...]
State = tuple[tuple[int, ...], ...]  # for each scheme, the states of its copies in order
Rate = float | Formula

_UNDERFLOW = 1e-200  # a current below this is too small to divide by
_EQUAL = 1e-9  # the relative difference up to which two states carry the same current
_CLOSED = 1e-12  # a state that carries less than this fraction of the largest current is closed


class ChannelKind(NamedTuple):
    """One kind of channel in a mixture: its subunits, open states and fraction of the whole."""

    copies: Copies
    conducting: tuple[State, ...]
    fraction: float


class ChannelDefinition(NamedTuple):
    """The arguments of a `Channel`."""

    transitions: list[tuple[str, str, Rate, Rate]]
    conducting: list[str]
    states: list[str]
    initial: list[float]


def kinds_of(current: Polynomial, schemes: list[MarkovScheme]) -> tuple[ChannelKind, ...] | None:
    """The kinds of channel that carry a current; None unless all open states carry the same."""
    terms = {key: Formula(tree).at_probes() for key, tree in current.items() if not vanishes(tree)}
    by_copies: dict[Copies, dict[Monomial, Floats]] = defaultdict(dict)
    for monomial, values in terms.items():
        by_copies[_copies([monomial], schemes)][monomial] = values
    splits = [s for s in ({_copies(list(terms), schemes): terms}, by_copies) if s and all(s)]
    sizes = [sum(map(_size, split)) for split in splits]
    for split, size in zip(splits, sizes, strict=True):
        if size <= MAX_STATES and (kinds := _kinds_of_split(split)):
            return kinds
    if too_many := [size for size in sizes if size > MAX_STATES]:
        raise TooLargeError(
            f"its gates make {min(too_many):,} states, and the limit is {MAX_STATES:,}"
        )
    return None


def open_probability(
    kinds: Sequence[ChannelKind], occupancy: Mapping[MarkovScheme, Floats]
) -> Floats:
    """The probability that a channel is open, given each scheme's occupancies on a first axis."""
    return np.asarray(
        sum(
            fraction * _probability(copies, state, occupancy)
            for copies, conducting, fraction in kinds
            for state in conducting
        )
    )


def assemble(kinds: Sequence[ChannelKind]) -> ChannelDefinition:
    """List the states and transitions of the kinds of channel, as one graph."""

    @cache
    def rate(copies: int, tree: Tree) -> Rate:
        scaled = apply("Multiply", float(copies), tree)
        return Formula(scaled) if isinstance(scaled, tuple) else scaled + 0.0

    result = ChannelDefinition([], [], [], [])
    for copies, conducting, fraction in kinds:
        names = {state: _name(copies, state) for state in _states(copies)}
        result.states.extend(names.values())
        result.conducting.extend(names[state] for state in conducting)
        initial = {scheme: scheme.initial for scheme, _ in copies}
        result.initial.extend(fraction * _probability(copies, state, initial) for state in names)
        for k, (scheme, _) in enumerate(copies):
            for (j, i, forward, backward), state in product(scheme.edges, names):
                if j in state[k]:
                    moved = list(state[k])
                    moved[moved.index(j)] = i
                    target = (*state[:k], tuple(sorted(moved)), *state[k + 1 :])
                    rates = rate(state[k].count(j), forward), rate(moved.count(i), backward)
                    result.transitions.append((names[state], names[target], *rates))
    return result


def _copies(monomials: Sequence[Monomial], schemes: Sequence[MarkovScheme]) -> Copies:
    """The number of copies of each scheme, which is its highest power in the monomials."""
    powers = (
        max((sum(name in scheme.written for name in monomial) for monomial in monomials), default=0)
        for scheme in schemes
    )
    return tuple((scheme, power) for scheme, power in zip(schemes, powers, strict=True) if power)


def _size(copies: Copies) -> int:
    return math.prod(math.comb(len(scheme.states) + n - 1, n) for scheme, n in copies)


def _states(copies: Copies) -> Iterator[State]:
    return product(*(combinations_with_replacement(range(len(s.states)), n) for s, n in copies))


def _kinds_of_split(split: dict[Copies, dict[Monomial, Floats]]) -> tuple[ChannelKind, ...]:
    """The kinds for one split of a current's terms; none if open states conduct unequally."""
    states = [(copies, state) for copies in split for state in _states(copies)]
    with np.errstate(all="ignore"):
        carried = np.array(
            [
                sum(values * _moment(copies, state, key) for key, values in split[copies].items())
                for copies, state in states
            ]
        )
    largest = np.take_along_axis(carried, np.abs(carried).argmax(axis=0)[None], axis=0)[0]
    usable = np.isfinite(carried).all(axis=0) & (np.abs(largest) > _UNDERFLOW)
    ratios = carried[:, usable] / largest[usable]
    if not usable.any() or np.ptp(ratios, axis=1).max() > _EQUAL or ratios.min() < -_CLOSED:
        return ()

    levels: dict[Copies, dict[State, float]] = defaultdict(dict)
    for (copies, state), ratio in zip(states, ratios[:, 0].tolist(), strict=True):
        if ratio > _CLOSED:
            levels[copies][state] = ratio
    top = {copies: max(found.values()) for copies, found in levels.items()}
    if any(min(levels[copies].values()) < (1 - _EQUAL) * top[copies] for copies in levels):
        return ()
    return tuple(ChannelKind(c, tuple(levels[c]), top[c] / sum(top.values())) for c in levels)


def _moment(copies: Copies, state: State, monomial: Monomial) -> float:
    """The probability that copies picked without replacement are in the states of a monomial."""
    probability = 1.0
    for (scheme, count), where in zip(copies, state, strict=True):
        powers = [monomial.count(name) for name in scheme.written]
        ways = math.prod(math.perm(where.count(i), power) for i, power in enumerate(powers))
        probability *= ways / math.perm(count, sum(powers))
    return probability


def _probability(copies: Copies, state: State, occupancy: Mapping[MarkovScheme, Any]) -> Any:
    """The probability of a state, when each copy has its scheme's occupancy."""
    probability = 1.0
    for (scheme, count), where in zip(copies, state, strict=True):
        orders = math.factorial(count) / math.prod(map(math.factorial, Counter(where).values()))
        probability *= orders * math.prod(occupancy[scheme][i] for i in where)
    return probability


def _name(copies: Copies, state: State) -> str:
    """The name of a state, such as "ical.O ical.y=1/1" or "ina.m=2/3 ina.h=0/1"."""
    return " ".join(
        f"{scheme.states[0]}={where.count(0)}/{count}"
        if scheme.is_gate
        else "+".join(scheme.states[i] for i in where)
        for (scheme, count), where in zip(copies, state, strict=True)
    )
