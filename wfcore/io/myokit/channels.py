"""The channel that a component, a current or one of Myokit's own channel models stands for."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wfcore import _checks as check
from wfcore.io.myokit.clamped_model import ClampedModel
from wfcore.io.myokit.comparison import Comparison
from wfcore.io.myokit.currents import CurrentFinder
from wfcore.io.myokit.gating import ChannelDefinition, assemble
from wfcore.io.myokit.schemes import component_of, read_scheme

Values = Mapping[Any, float] | None


def find_in_model(source: Any, name: str) -> Any:
    """The component, variable or expression `name` of a `myokit.Model` or an .mmt file."""
    myokit = check.optional("myokit", "myokit")
    model = _load(myokit, source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(model, myokit.Model):
        raise TypeError(f"source must be a path or a myokit.Model, got {check.shown(source)}")
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {check.shown(name)}")
    with suppress(KeyError):
        return model.get(name)
    with suppress(myokit.MyokitError):
        if (expression := myokit.parse_expression(name, context=model)).references():
            return expression
    gated = ", ".join(dict.fromkeys(component_of(state.qname()) for state in model.states()))
    raise ValueError(
        f"name must be a component, a variable or an expression of the model, got {name!r}; "
        f"the components with states are {gated}"
    )


def _load(myokit: Any, path: str | os.PathLike[str]) -> Any:
    """Parse an .mmt file's model. Myokit's own loader would decode the file by the locale."""
    data = Path(path).expanduser().read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = re.sub(r"\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig", "replace"))
    section = re.split(r"(?m)^\[\[(?:protocol|script)]]", text)[0]
    try:
        return myokit.parse_model(section.split("\n"))
    except myokit.MyokitError as error:
        raise ValueError(f"source {os.fspath(path)!r} holds no Myokit model: {error}") from error


def gating(
    part: Any, conducting: Any, voltage: Any, values: Values, inputs: Sequence[Any] = ()
) -> tuple[ChannelDefinition, Comparison]:
    """The channel of a `LinearModel`, an `HHModel`, a component, a variable or an expression.

    The channel comes with its comparison with the model.
    """
    myokit = check.optional("myokit", "myokit")
    markov, hh = (check.optional(f"myokit.lib.{name}", "myokit") for name in ("markov", "hh"))
    if isinstance(part, markov.LinearModel | hh.HHModel):
        # Neither has a public way to its equations.
        model = ClampedModel(part._model, voltage or part.membrane_potential(), values, inputs)
        if isinstance(part, hh.HHModel) and not set(model.held) <= set(part.parameters()):
            raise ValueError(
                f"values and inputs may name only the HHModel's parameters "
                f"{part.parameters()}, as it has worked out its other constants; give its "
                "component instead"
            )
        model.held.setdefault(model.source.time().qname(), model.source.time().eval())
        finder = CurrentFinder(model, [*map(component_of, part.states())], part.states())
        if isinstance(part, markov.LinearModel):
            finder.schemes = dict.fromkeys(part.states(), read_scheme(model, part.states()))
        only = [model.get(state) for state in part.states() if len(part.states()) == 1]
        ranked = [only if part.current() is None else [part.current()]]
    elif isinstance(part, myokit.Component):
        finder = CurrentFinder(ClampedModel(part.model(), voltage, values, inputs), [part.name()])
        ranked = finder.currents_of(part)
    elif named := _variables_of(myokit, part):
        components = [component_of(variable.qname()) for variable in named]
        model = ClampedModel(named[0].model(), voltage, values, inputs)
        finder = CurrentFinder(model, sorted(components))
        ranked = [[part]]
    else:
        raise TypeError(
            "linear_model must be a myokit.lib.markov.LinearModel, a myokit.lib.hh.HHModel, or a "
            f"component or variable of a model, got {check.shown(part)}; for a whole model or a "
            "file, use Channel.from_mmt"
        )
    kinds = finder.choose(ranked) if conducting is None else finder.opened_by(conducting)
    if isinstance(part, myokit.Component):
        currents = finder.whole_currents(kinds)
    else:
        currents = finder.named(ranked[0]) or finder.currents
    comparison = Comparison(finder.model, kinds, currents, conducting is None)
    if idle := comparison.idle_inputs():
        raise ValueError(f"inputs names {idle[0]!r}, on which none of the channel's rates depends")
    return assemble(kinds), comparison


def _variables_of(myokit: Any, part: Any) -> list[Any]:
    """The variables of a model in a variable or an expression; for anything else, none."""
    named = [r.var() for r in part.references()] if isinstance(part, myokit.Expression) else [part]
    return named if all(isinstance(variable, myokit.Variable) for variable in named) else []
