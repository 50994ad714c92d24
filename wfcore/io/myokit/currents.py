"""The search for the current of a Myokit component, and for the schemes that gate it.

Myokit does not mark currents, so candidates are ranked by what they depend on and by what depends
on them. Candidates of one rank must agree on the channel, or else the model is refused.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

from wfcore.io.myokit.clamped_model import (
    MAX_STATES,
    ClampedModel,
    NotPolynomialError,
    TooLargeError,
)
from wfcore.io.myokit.formulas import vanishes
from wfcore.io.myokit.gating import ChannelKind, kinds_of
from wfcore.io.myokit.schemes import (
    MarkovScheme,
    component_of,
    connected,
    is_fraction,
    read_scheme,
    why_no_fraction,
)

_PRODUCTS = ("Multiply", "Divide", "PrefixPlus", "PrefixMinus")
_SUMS = ("Plus", "Minus")
_TRIAL_FRACTION = 0.37  # the value at which to try holding a variable; any inside (0, 1) would do


class CurrentFinder:
    """The search for one channel in some components of a model.

    The states `own` must form Markov schemes. Any other state that does not is held constant.
    """

    def __init__(
        self, model: ClampedModel, components: Sequence[str], own: Sequence[str] = ()
    ) -> None:
        self.model, self.components = model, list(dict.fromkeys(components))
        self.own = own or [
            s for s in model.states if component_of(s) in components and is_fraction(model, s)
        ]
        self.schemes: dict[str, MarkovScheme] = {}
        self.own_only = False
        self.currents: dict[str, Any] = {}  # the expressions that `choose` read, by name
        self._outermost: list[Any] = []  # a component's currents that are part of no other

    def currents_of(self, component: Any) -> list[list[Any]]:
        """The variables that could be a component's current, in groups from the likeliest."""
        model, inputs = self.model, self._inputs
        states, potential = set(self.own or model.states), model.get(model.voltage)
        rates = self._rate_inputs

        def gated(variables: Iterable[Any]) -> list[Any]:
            return [v for v in variables if v.qname() not in rates and inputs(v) & states]

        inside = gated(component.variables(state=False))
        if not inside:
            self.own_only = True
            users = {user for state in self.own for user in model.get(state).refs_by(True)}
            outside = sorted(gated(user for user in users if not user.is_state()), key=str)
            self._outermost = outside
            return [outside or [model.get(state) for state in self.own if len(self.own) == 1]]
        last = [v for v in inside if not any(v.qname() in inputs(u) for u in inside if u is not v)]
        others = [s.rhs() for s in model.source.states() if s.qname() not in self.own]
        equations = [potential.rhs()] if potential.is_state() else others
        used = set().union(*map(model.inputs, equations))
        charging = [v for v in inside if v.qname() in used]
        driven = [v for v in inside if model.voltage in inputs(v)]
        # A current that cannot be read whole may still have a part with all the same gates.
        needed = set().union(*map(inputs, charging or driven or last)) & states
        groups = [v for v in last if v in (charging or driven or last)], charging or driven
        self._outermost = groups[0]
        return [[v for v in group if inputs(v) >= needed] for group in groups]

    def opened_by(self, conducting: Any) -> tuple[ChannelKind, ...]:
        """The channel with these open states, whose component may be left out."""
        model = self.model
        one = isinstance(conducting, str) or not hasattr(conducting, "__iter__")
        listed = map(str, [conducting] if one or hasattr(conducting, "qname") else conducting)
        names = {
            model.name("conducting", n if "." in n else f"{self.components[0]}.{n}") for n in listed
        }
        if not names:
            raise ValueError("conducting must name at least one state")
        terms = (model.myokit.Name(model.get(name)) for name in sorted(names))
        kinds = self.choose([[reduce(model.myokit.Plus, terms)]])
        if len(kinds) > 1:  # their sum would be a mixture of channels, each with one of the gates
            raise ValueError(
                f"conducting must name states of one scheme, got {', '.join(sorted(names))}; for a "
                "channel that needs them all open, give Channel.from_mmt the name "
                f"{' * '.join(sorted(names))!r}"
            )
        return kinds

    def choose(self, ranked: list[list[Any]]) -> tuple[ChannelKind, ...]:
        """The channel that the first readable group of currents agrees on."""
        candidates = [current for group in ranked for current in group]
        for read in (self._kinds, self._kinds_if_switched_on):
            for currents in ranked:
                found = {current: kinds for current in currents if (kinds := read(current))}
                layouts = {
                    tuple((*kind[:2], round(kind.fraction, 9)) for kind in kinds)
                    for kinds in found.values()
                }
                if len(layouts) > 1:
                    raise ValueError(self._failure_message([]))
                if layouts:
                    self._refuse_time(kinds := next(iter(found.values())))
                    self.currents = self.named(found)
                    return kinds
        raise ValueError(self._failure_message(candidates))

    def named(self, currents: Iterable[Any]) -> dict[str, Any]:
        """The expression of each current by name, with any conductance of 0 switched on."""
        return {_label(c): self._switched_on(self._expression(c))[0] for c in currents}

    def whole_currents(self, kinds: Sequence[ChannelKind]) -> dict[str, Any]:
        """The currents that a component's channel gates, of which `choose` may have read a part."""
        model = self.model
        states = {state for kind in kinds for scheme, _ in kind.copies for state in scheme.written}
        outermost = [current for current in self._outermost if self._inputs(current) & states]
        found = self.named(outermost) or dict(self.currents)
        charging = model.inputs(model.rhs(model.voltage)) - {*model.states, *self._rate_inputs}
        # A conductance gets its driving force elsewhere, and perhaps more gates with it.
        pending = [e for e in found.values() if model.voltage not in model.inputs(e)]
        for reference in (r for expression in pending for r in expression.references()):
            variable = reference.var()
            for user in sorted(variable.refs_by(variable.is_state()), key=str):
                if user.qname() == model.voltage:
                    found[f"the equation of {model.voltage}"] = self._term(user.rhs(), variable)
                elif user.qname() in charging and user.qname() not in found:
                    found[user.qname()] = self._expression(user)
                    if model.voltage not in self._inputs(user):
                        pending.append(found[user.qname()])
        return found

    @cached_property
    def _rate_inputs(self) -> frozenset[str]:
        return frozenset().union(*(self.model.inputs(self.model.rhs(s)) for s in self.own))

    def _term(self, expression: Any, variable: Any) -> Any:
        """The term of a sum, which may be scaled by constants, that depends on a variable."""
        model, operation = self.model, type(expression).__name__
        if operation not in (*_SUMS, *_PRODUCTS):
            return expression
        moving = [e for e in expression if model.inputs(e) & {model.voltage, *model.states}]
        using = [e for e in moving if variable.qname() in model.inputs(e)]
        if len(using) == 1 and (operation in _SUMS or len(moving) == 1):
            return self._term(using[0], variable)
        return expression

    def _inputs(self, current: Any) -> frozenset[str]:
        return self.model.inputs(self._expression(current))

    def _expression(self, current: Any) -> Any:
        myokit = self.model.myokit
        return myokit.Name(current) if isinstance(current, myokit.Variable) else current

    def _schemes(self, expression: Any) -> list[MarkovScheme]:
        inputs = self.model.inputs(expression)
        states = [state for state in self.model.states if state in inputs]
        found = (self._scheme(s) if s in self.own else self._foreign(s, expression) for s in states)
        return list(dict.fromkeys(filter(None, found)))

    def _kinds(
        self, current: Any, model: ClampedModel | None = None
    ) -> tuple[ChannelKind, ...] | None:
        """The kinds of channel of a current, in the model or in one with more variables held."""
        expression = self._expression(current)
        model = model or self.model
        schemes = [s for s in self._schemes(expression) if s.written[0] not in model.held]
        free = [state for scheme in schemes for state in scheme.written]
        try:
            polynomial = model.expand(expression, free)
            return kinds_of(polynomial, schemes) if any(polynomial) else None
        except TooLargeError as error:
            raise ValueError(
                f"{_label(current)} is too large to read: {error}. Name a product of fewer "
                "gates, or hold some with values="
            ) from None
        except NotPolynomialError:
            return None

    def _kinds_if_switched_on(self, current: Any) -> tuple[ChannelKind, ...] | None:
        """The kinds of channel of a current whose conductance is 0, as if that were 1."""
        expression, zeros = self._switched_on(self._expression(current))
        kinds = self._kinds(expression) if zeros else None
        if kinds and len(kinds) > 1 and len(zeros) > 1:
            raise ValueError(
                f"{_label(current)} mixes kinds of channel in a ratio that is unknown, as "
                f"{', '.join(zeros)} are all 0; set them with values="
            )
        return kinds

    def _switched_on(self, expression: Any) -> tuple[Any, list[str]]:
        """An expression with 1 for each constant that makes all of it 0, and those constants."""
        model, free = self.model, list(self.schemes)
        zeros = []

        def is_zero(part: Any) -> bool:
            known = model.degree(part, free) is not None
            return known and all(map(vanishes, model.expand(part, free).values()))

        def switched_on(part: Any) -> Any:
            operation = type(part).__name__
            if not is_zero(part):
                return part
            if operation == "Name" and (inner := model.definition(part)) is not None:
                if inner.references():
                    return switched_on(inner)
            elif operation in _PRODUCTS or (operation in _SUMS and all(map(is_zero, part))):
                return type(part)(*map(switched_on, part))
            if model.inputs(part) & {model.voltage, *model.states}:
                return part
            zeros.append(part.code())
            return model.myokit.Number(1)

        return switched_on(expression), list(dict.fromkeys(zeros))

    def _scheme(self, state: str) -> MarkovScheme:
        if state not in self.schemes:
            if len(self.own) > MAX_STATES:
                raise ValueError(
                    f"there are {len(self.own):,} states in {', '.join(self.components)}, and the "
                    f"limit is {MAX_STATES:,}"
                )
            scheme = read_scheme(self.model, connected(self.model, state))
            self.schemes |= dict.fromkeys(scheme.written, scheme)
        return self.schemes[state]

    def _foreign(self, state: str, current: Any) -> MarkovScheme | None:
        """The scheme of another component's state, if it gates this current too."""
        model = self.model
        if self.own_only or not is_fraction(model, state) or not model.degree(current, [state]):
            return None
        with suppress(ValueError):
            scheme = self._scheme(state)
            if not self.own or any(isinstance(r, tuple) for edge in scheme.edges for r in edge[2:]):
                return scheme
        return None

    def _refuse_time(self, kinds: Sequence[ChannelKind]) -> None:
        model = self.model
        states = [state for kind in kinds for scheme, _ in kind.copies for state in scheme.written]
        time = model.source.time().qname()
        for state in states:
            if time not in model.held and time in model.inputs(model.rhs(state)):
                raise ValueError(
                    f"the rates of {state} depend on {time}, and a Channel's may depend on "
                    f"voltage and inputs alone; hold it with values={{{time!r}: 0}}"
                )

    def _fractions_to_hold(self, current: Any) -> list[str]:
        """The functions of voltage that must be held for a current to be read, if that is enough.

        All are held at first. Each is then let go, from the innermost, unless it proves needed.
        """
        model = self.model

        def is_read(held: list[str]) -> bool:
            values = model.held | dict.fromkeys(held, _TRIAL_FRACTION)
            with suppress(ValueError):
                return bool(self._kinds(current, ClampedModel(model.source, model.voltage, values)))
            return False

        gates = {s for scheme in self._schemes(self._expression(current)) for s in scheme.written}
        below = {name: self._inputs(model.get(name)) for name in self._inputs(current)}
        names = [n for n in below if model.voltage in below[n] - {n} and not below[n] & gates]
        held = sorted(names, key=lambda name: (len(below[name]), name))
        # A state may set a fraction too, as one that switches between two modes of gating does.
        extra = next((e for e in [[], *([s] for s in sorted(gates))] if is_read(held + e)), None)
        if extra is None:
            return []
        for name in held.copy():
            if is_read((fewer := [other for other in held if other != name]) + extra):
                held = fewer
        return held and held + extra

    def _failure_message(self, candidates: Sequence[Any]) -> str:
        model = self.model
        for current in candidates[:1]:
            if held := self._fractions_to_hold(current):
                shared = ", ".join(name for name in held if name in self._rate_inputs)
                return (
                    f"{_label(current)} mixes its open states in fractions that depend on voltage, "
                    f"through {', '.join(held)}. Hold such a fraction with "
                    f"values={dict.fromkeys(held, 0.5)}, or name one product of the gates"
                ) + (f". The rates also depend on {shared}, and would change" if shared else "")
        others = "".join(
            f". {state} is not read as a gate, as {reason}"
            for state in model.states
            if component_of(state) in self.components and (reason := why_no_fraction(model, state))
        )
        variables = [v for name in self.components for v in model.get(name).variables()]
        readable = []
        for variable in variables:
            with suppress(ValueError):
                driven = model.voltage in self._inputs(variable)
                if (variable.qname() in self.own or driven) and self._kinds(variable):
                    readable.append(variable.qname())
        if not readable:
            return f"found no Markov scheme and no gate in {', '.join(self.components)}{others}"
        return (
            f"found no single current in {', '.join(self.components)} to which the open states add "
            "equally, in fractions that do not depend on voltage. Hold such a fraction with "
            "values=, name the open states of a Markov scheme with conducting=, or give "
            "Channel.from_mmt a product of gates such as 'ina.m^3 * ina.h', or one of "
            + ", ".join(readable)
            + others
        )


def _label(current: Any) -> str:
    """The name of a variable, or the text of an expression."""
    return str(current.qname() if hasattr(current, "qname") else current.code())
