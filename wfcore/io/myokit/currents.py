"""The search for the current of a Myokit component, and for the schemes that gate it.

Myokit does not mark currents, so candidates are ranked by what they depend on and by what depends
on them. Candidates of one rank must agree on the channel, or else the model is refused.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

from wfcore.io.myokit.clamped_model import ClampedModel
from wfcore.io.myokit.gating import ChannelKind, kinds_of
from wfcore.io.myokit.schemes import MarkovScheme, component_of, connected, is_fraction, read_scheme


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

    def currents_of(self, component: Any) -> list[list[Any]]:
        """The variables that could be a component's current, in groups from the likeliest."""
        model, inputs = self.model, self._inputs
        states, potential = set(self.own or model.states), model.get(model.voltage)
        rates = set().union(*(model.inputs(model.rhs(state)) for state in self.own))

        def gated(variables: Iterable[Any]) -> list[Any]:
            return [v for v in variables if v.qname() not in rates and inputs(v) & states]

        inside = gated(component.variables(state=False))
        if not inside:
            self.own_only = True
            users = {user for state in self.own for user in model.get(state).refs_by(True)}
            outside = sorted(gated(user for user in users if not user.is_state()), key=str)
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
        for currents in ranked:
            found = [kinds for current in currents if (kinds := self._kinds(current))]
            layouts = {tuple((*kind[:2], round(kind.fraction, 9)) for kind in ks) for ks in found}
            if len(layouts) == 1:
                self._refuse_time(found[0])
                return found[0]
            if layouts:
                break
        raise ValueError(self._failure_message())

    def _inputs(self, current: Any) -> frozenset[str]:
        return self.model.inputs(self._expression(current))

    def _expression(self, current: Any) -> Any:
        myokit = self.model.myokit
        return myokit.Name(current) if isinstance(current, myokit.Variable) else current

    def _kinds(self, current: Any) -> tuple[ChannelKind, ...] | None:
        model, expression = self.model, self._expression(current)
        states = [state for state in model.states if state in model.inputs(expression)]
        found = (self._scheme(s) if s in self.own else self._foreign(s, expression) for s in states)
        schemes = list(dict.fromkeys(filter(None, found)))
        free = [state for scheme in schemes for state in scheme.written]
        if not model.degree(expression, free):
            return None
        return kinds_of(model.expand(expression, free), schemes)

    def _scheme(self, state: str) -> MarkovScheme:
        if state not in self.schemes:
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
                    f"voltage alone; hold it with values={{{time!r}: 0}}"
                )

    def _failure_message(self) -> str:
        model = self.model
        variables = [v for name in self.components for v in model.get(name).variables()]
        readable = []
        for variable in variables:
            with suppress(ValueError):
                driven = model.voltage in self._inputs(variable)
                if (variable.qname() in self.own or driven) and self._kinds(variable):
                    readable.append(variable.qname())
        if not readable:
            return f"found no Markov scheme and no gate in {', '.join(self.components)}"
        return (
            f"found no single current in {', '.join(self.components)} to which the open states add "
            "equally, in fractions that do not depend on voltage. Hold such a fraction with "
            "values=, name the open states of a Markov scheme with conducting=, or give "
            "Channel.from_mmt a product of gates such as 'ina.m^3 * ina.h', or one of "
            + ", ".join(readable)
        )
