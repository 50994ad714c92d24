"""Finding the current of a component, and the schemes that gate it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

from wfcore.io.myokit.cell import Cell
from wfcore.io.myokit.gating import Kind, kinds_of
from wfcore.io.myokit.schemes import Scheme, home, is_share, members, read_scheme


class Reader:
    """Finds a channel's schemes. Those of the states `own` must be sound; others may be held."""

    def __init__(self, cell: Cell, homes: Sequence[str], own: Sequence[str] = ()) -> None:
        self.cell, self.homes = cell, list(dict.fromkeys(homes))
        self.own = own or [s for s in cell.states if home(s) in homes and is_share(cell, s)]
        self.schemes: dict[str, Scheme] = {}
        self.own_only = False

    def currents_of(self, component: Any) -> list[list[Any]]:
        """The variables that could be its current, in groups from the likeliest down."""
        cell, inputs = self.cell, self._inputs
        states, potential = set(self.own or cell.states), cell.model.get(cell.voltage)
        rates = set().union(*(cell.inputs(cell.model.get(state).rhs()) for state in self.own))

        def gated(variables: Iterable[Any]) -> list[Any]:
            return [v for v in variables if v.qname() not in rates and inputs(v) & states]

        inside = gated(component.variables(state=False))
        if not inside:
            self.own_only = True
            users = {user for state in self.own for user in cell.model.get(state).refs_by(True)}
            outside = sorted(gated(user for user in users if not user.is_state()), key=str)
            return [outside or [cell.model.get(state) for state in self.own if len(self.own) == 1]]
        last = [v for v in inside if not any(v.qname() in inputs(u) for u in inside if u is not v)]
        others = [s.rhs() for s in cell.model.states() if s.qname() not in self.own]
        felt = set().union(*map(cell.inputs, [potential.rhs()] if potential.is_state() else others))
        charging = [v for v in inside if v.qname() in felt]
        driven = [v for v in inside if cell.voltage in inputs(v)]
        # A current that cannot be read whole may still have a part with all the same gates.
        needed = set().union(*map(inputs, charging or driven or last)) & states
        groups = [v for v in last if v in (charging or driven or last)], charging or driven
        return [[v for v in group if inputs(v) >= needed] for group in groups]

    def opened_by(self, conducting: Any) -> tuple[Kind, ...]:
        """The channel with these open states, whose component may be left out."""
        cell = self.cell
        one = isinstance(conducting, str) or not hasattr(conducting, "__iter__")
        listed = map(str, [conducting] if one or hasattr(conducting, "qname") else conducting)
        names = {cell.name("conducting", n if "." in n else f"{self.homes[0]}.{n}") for n in listed}
        if not names:
            raise ValueError("conducting must name at least one state")
        terms = (cell.myokit.Name(cell.model.get(name)) for name in sorted(names))
        kinds = self.choose([[reduce(cell.myokit.Plus, terms)]])
        if len(kinds) > 1:  # their sum would be a mixture of channels, each with one of the gates
            raise ValueError(
                f"conducting must name states of one scheme, got {', '.join(sorted(names))}; for a "
                "channel that needs them all open, give Channel.from_mmt the name "
                f"{' * '.join(sorted(names))!r}"
            )
        return kinds

    def choose(self, tiers: list[list[Any]]) -> tuple[Kind, ...]:
        """The channel that the first readable group of currents agrees on."""
        for currents in tiers:
            found = [kinds for current in currents if (kinds := self._kinds(current))]
            layouts = {tuple((*kind[:2], round(kind.share, 9)) for kind in ks) for ks in found}
            if len(layouts) == 1:
                self._refuse_time(found[0])
                return found[0]
            if layouts:
                break
        raise ValueError(self._advice())

    def _inputs(self, current: Any) -> frozenset[str]:
        return self.cell.inputs(self._expression(current))

    def _expression(self, current: Any) -> Any:
        myokit = self.cell.myokit
        return myokit.Name(current) if isinstance(current, myokit.Variable) else current

    def _kinds(self, current: Any) -> tuple[Kind, ...] | None:
        cell, expression = self.cell, self._expression(current)
        states = [state for state in cell.states if state in cell.inputs(expression)]
        found = (
            self._scheme(s) if s in self.own else self._borrowed(s, expression) for s in states
        )
        schemes = list(dict.fromkeys(filter(None, found)))
        free = [state for scheme in schemes for state in scheme.written]
        if not cell.degree(expression, free):
            return None
        return kinds_of(cell.expand(expression, free), schemes)

    def _scheme(self, state: str) -> Scheme:
        if state not in self.schemes:
            scheme = read_scheme(self.cell, members(self.cell, state))
            self.schemes |= dict.fromkeys(scheme.written, scheme)
        return self.schemes[state]

    def _borrowed(self, state: str, current: Any) -> Scheme | None:
        """The scheme of another component's state, if it gates this current too."""
        cell = self.cell
        if self.own_only or not is_share(cell, state) or not cell.degree(current, [state]):
            return None
        with suppress(ValueError):
            scheme = self._scheme(state)
            if not self.own or any(isinstance(r, tuple) for edge in scheme.edges for r in edge[2:]):
                return scheme
        return None

    def _refuse_time(self, kinds: Sequence[Kind]) -> None:
        cell = self.cell
        states = [state for kind in kinds for scheme, _ in kind.copies for state in scheme.written]
        time = cell.model.time().qname()
        for state in states:
            if time not in cell.held and time in cell.inputs(cell.model.get(state).rhs()):
                raise ValueError(
                    f"the rates of {state} depend on {time}, and a Channel's may depend on "
                    f"voltage alone; hold it with values={{{time!r}: 0}}"
                )

    def _advice(self) -> str:
        cell = self.cell
        variables = [v for name in self.homes for v in cell.model.get(name).variables()]
        sound = []
        for variable in variables:
            with suppress(ValueError):
                driven = cell.voltage in self._inputs(variable)
                if (variable.qname() in self.own or driven) and self._kinds(variable):
                    sound.append(variable.qname())
        if not sound:
            return f"found no Markov scheme and no gate in {', '.join(self.homes)}"
        return (
            f"found no one current in {', '.join(self.homes)} to which the open states add "
            "equally, in shares that do not depend on voltage. Hold such a share with values=, "
            "name the open states of a Markov scheme with conducting=, or give Channel.from_mmt a "
            f"product of gates such as 'ina.m^3 * ina.h', or one of {', '.join(sound)}"
        )
