"""The comparison of an imported channel with the model's own current and derivatives.

Myokit evaluates the model at many voltages and a few random occupancies. The channel agrees if

- each scheme has the model's derivatives, and the model's total occupancy;
- the current is the open probability times a straight line in the voltage;
- no variable that is held still changes those derivatives, or the slope of that line.

A held state that only moves the reversal potential is no difference, as the user gives that.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.io.myokit.clamped_model import ClampedModel
from wfcore.io.myokit.evaluation import (
    TOLERANCE,
    VOLTAGES,
    Evaluation,
    differ,
    is_straight,
    slopes,
    varies,
)
from wfcore.io.myokit.factors import Factor, nonlinear_factors
from wfcore.io.myokit.formulas import Formula, input_probes
from wfcore.io.myokit.gating import ChannelKind, open_probability
from wfcore.io.myokit.schemes import MarkovScheme, connected, why_no_fraction

_OCCUPANCIES = 4  # the random occupancies at which to compare
_ROUNDED_SUM = 2e-3  # initial values that are rounded to three digits may miss 1 by this much
# A held variable is tried at these multiples of its value, and at these values, as it may be 0.
_MULTIPLES, _LEVELS = (1e-3, 0.5, 2.0, 1e3), (0.37, 0.0)


class Difference(NamedTuple):
    """One way in which a channel is not the model's."""

    variable: str
    message: str  # a clause that names the variable, and what settles the difference
    is_lost_gate: bool = False


class Comparison:
    """The comparison of some kinds of channel with the `currents` that they gate, by name.

    With `proportional`, each current should be in proportion to the open probability.
    """

    def __init__(
        self,
        model: ClampedModel,
        kinds: Sequence[ChannelKind],
        currents: Mapping[str, Any],
        proportional: bool,
    ) -> None:
        self.model, self.kinds = model, kinds
        self.currents, self.proportional = currents, proportional
        schemes = dict.fromkeys(scheme for kind in kinds for scheme, _ in kind.copies)
        rng = np.random.default_rng(0)
        # By scheme: (states, occupancies, 1)
        self.occupancy = {
            s: rng.dirichlet(np.full(len(s.states), 4.0), _OCCUPANCIES).T[..., None]
            for s in schemes
        }
        self.free = {name: x for s in schemes for name, x in self._values(s).items()}
        self.initial = Evaluation(model, {})

    def held(self) -> dict[str, float]:
        """The value of each state that is held still, of those that the channel depends on."""
        model = self.model
        inputs = frozenset().union(*map(model.inputs, self.currents.values())) - self.free.keys()
        for scheme in self.occupancy:
            inputs |= self._rate_inputs(scheme)
        return {
            name: model.held[name] if name in model.held else self._value(name)
            for state in model.source.states()
            if (name := state.qname()) in inputs and name not in (model.voltage, *model.free_inputs)
        }

    def idle_inputs(self) -> list[str]:
        """The variables that were left free as inputs, but stand in none of the rates."""
        used = frozenset().union(*map(self._rate_inputs, self.occupancy))
        return [name for name in self.model.free_inputs if name not in used]

    def differences(self) -> list[Difference]:
        """The differences, one for each variable, with the lost gates first."""
        with np.errstate(all="ignore"):
            found = [d for scheme in self.occupancy for d in self._of_scheme(scheme)]
            found += [d for item in self.currents.items() for d in self._of_current(*item)]
        by_variable: dict[str, Difference] = {}
        for difference in sorted(found, key=lambda d: not d.is_lost_gate):
            by_variable.setdefault(difference.variable, difference)
        return list(by_variable.values())

    def _values(self, scheme: MarkovScheme) -> dict[str, Floats]:
        return dict(zip(scheme.written, self.occupancy[scheme], strict=False))

    def _value(self, name: str) -> float:
        with np.errstate(all="ignore"):
            return float(self.initial(self.model.myokit.Name(self.model.get(name)))[0])

    def _rate_inputs(self, scheme: MarkovScheme) -> frozenset[str]:
        inputs = (self.model.inputs(self.model.rhs(state)) for state in scheme.written)
        return frozenset().union(*inputs).difference(scheme.written)

    def _of_scheme(self, scheme: MarkovScheme) -> Iterator[Difference]:
        model, x, first = self.model, self.occupancy[scheme], scheme.written[0]

        def derivatives(at: Evaluation) -> Floats:
            return np.stack(
                np.broadcast_arrays(x[0], *(at(model.rhs(s)) for s in scheme.written))[1:]
            )

        ours, gross = np.zeros((len(x), _OCCUPANCIES, len(VOLTAGES))), np.zeros(())
        inputs = {name: input_probes(k) for k, name in enumerate(model.free_inputs)}
        for j, i, *rates in scheme.edges:
            forward, backward = (Formula(rate)(VOLTAGES, *inputs.values()) for rate in rates)
            ours[i] += (flux := forward * x[j] - backward * x[i])
            ours[j] -= flux
            gross = gross + abs(forward) + abs(backward)
        at = self.initial.with_values(self._values(scheme) | inputs)
        theirs = derivatives(at)
        for state, one, other in zip(scheme.written, ours, theirs, strict=False):
            if differ(one, other, TOLERANCE * gross):
                yield Difference(
                    state,
                    f"the derivative of {state} is not the model's; if that state is no gate, "
                    "hold it with values=",
                    is_lost_gate=True,
                )

        total = sum(map(self._value, scheme.written))
        if scheme.states == scheme.written and abs(total - 1) > _ROUNDED_SUM:
            yield Difference(
                first,
                f"the initial values of {', '.join(scheme.written)} add up to {total:.3g} and are "
                f"scaled to 1, so the model's open fraction is {total:.3g} times the channel's; "
                "scale the conductance by that, or correct them with set_initial_value",
            )
        for name, trials in self._trials(at, self._rate_inputs(scheme), not varies(theirs)):
            # The first trial is at the held value, and the axis of trials follows that of states.
            if any(differ((d := derivatives(trial))[:, :1], d[:, 1:]) for trial in trials):
                yield self._held_still(name, f"the rates of {first}", is_factor=False)

    def _of_current(self, label: str, current: Any) -> Iterator[Difference]:
        at = self.initial.with_values(self.free)
        values = at(current)
        for name, trials in self._trials(at, self.model.inputs(current) - self.free.keys()):
            tried = [np.atleast_3d(trial(current)) for trial in trials]
            if any(map(_conductance_differs, tried)):
                closes = not np.nan_to_num(tried[-1][-1], nan=0.0).any()
                is_factor = closes and bool(np.isfinite(tried[-1][-1]).any())
                yield self._held_still(name, f"the size of {label}", is_factor)

        for name in sorted(self.model.inputs(current).intersection(self.model.free_inputs)):
            levels = np.multiply(self.model.held[name] or _LEVELS[0], (1, *_MULTIPLES))[
                :, None, None
            ]
            if _conductance_differs(np.atleast_3d(at.with_values({name: levels})(current))):
                yield Difference(
                    name,
                    f"the input {name} also changes the size of {label} at once, which is left "
                    "out; multiply the current by that factor, or name a product of the gates",
                )

        if not is_straight(values):
            factors = nonlinear_factors(at, current, label, self.free)
            for factor in factors or [Factor(label, current.code(), is_gate=False)]:
                yield self._left_out(factor)
        each = values / open_probability(self.kinds, self.occupancy)
        if self.proportional and differ(each[:1], each[1:]):
            yield Difference(
                label,
                f"{label} is not in proportion to the channel's open fraction; name the part of "
                "the current that you mean, or a product of its gates",
            )

    def _trials(
        self, at: Evaluation, inputs: frozenset[str], unclamped: bool = False
    ) -> Iterator[tuple[str, list[Evaluation]]]:
        """Each of the inputs that the model would move, and evaluations with it moved.

        The trials are on a new first axis, beginning with the held value and ending with 0. They
        are made with the other inputs as held, and again with those moved, as two may act together.
        If the clamp is seen to miss, what the voltage is defined by is tried too.
        """
        model = self.model
        values = {
            name: self._value(name)
            for name in sorted(inputs - {model.voltage, *model.held})
            if name in model.states
            or model.get(name).is_bound()
            or (unclamped and name in model.behind_voltage)
        }
        moved = at.with_values({name: 0.81 * value + 0.1 for name, value in values.items()})
        for name, value in values.items():
            levels = np.array([value, *np.multiply(_MULTIPLES, value), *_LEVELS])[:, None, None]
            trials = [base.with_values({name: levels}) for base in (at, moved)]
            if name not in model.states or any(t(model.rhs(name)).any() for t in trials):
                yield name, trials

    def _held_still(self, name: str, affected: str, is_factor: bool) -> Difference:
        """The difference made by a held variable. With `is_factor`, the current is 0 at 0."""
        model, value = self.model, self._value(name)
        held = f"{name} is held at {value:g}, but changes {affected}"
        if name in model.behind_voltage:
            remedy = f"the clamp sets {model.voltage} and misses it, so give voltage={name!r}"
            return Difference(name, f"{held}; {remedy}", is_lost_gate=True)
        is_gate = name in model.states and name not in self.free
        is_gate = is_gate and (is_factor or self._follows_voltage(name))
        remedy = f"to hold it on purpose, give values={{{name!r}: {value:g}}}"
        if is_gate and (reason := why_no_fraction(model, name)):
            remedy = (
                f"it is not read as a gate, as {reason}. Correct that in the model, or {remedy}"
            )
        return Difference(name, f"{held}; {remedy}", is_gate)

    def _follows_voltage(self, state: str) -> bool:
        """Whether a state is a gate or a Markov state that moves with the voltage."""
        model = self.model
        inputs, clamp = model.inputs(model.rhs(state)), {model.voltage, *model.behind_voltage}
        others = inputs.intersection(model.states) - {state} - clamp
        in_scheme = others.intersection(connected(model, state)) - self.free.keys()
        return (not others or bool(in_scheme)) and not inputs.isdisjoint(
            clamp & {model.voltage, *model.states}
        )

    def _left_out(self, factor: Factor) -> Difference:
        name, inline, is_gate = factor
        remedy = "name a product of the gates"
        in_rates = any(name in self._rate_inputs(scheme) for scheme in self.occupancy)
        gated = name in self.currents or self.model.inputs(self.model.rhs(name)) & self.free.keys()
        if not (in_rates or gated or (inline and is_gate)):
            remedy = f"give values={{{name!r}: 1}}, or {remedy}"
        if is_gate:
            what = f"the factor with {inline} in {name}" if inline else name
            cause = f"{what} is an instant gate, which varies with voltage and is left out"
            remedy = f"make it a fast state of the model. To do without it, {remedy}"
        else:
            cause = f"the driving force in {name} is not ohmic, and is left out"
            remedy = f"under clamp, multiply open_fraction by it. To do without it, {remedy}"
        return Difference(name, f"{cause}; {remedy}", is_gate)


def _conductance_differs(currents: Floats) -> bool:
    """Whether any trial has another conductance than the first."""
    if not varies(currents):  # there is no driving force
        return differ(currents[:1], currents[1:])
    slope, noise = slopes(currents)
    return differ(slope[:1], slope[1:], noise[:1] + noise[1:])
