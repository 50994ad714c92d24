"""Variables of a Myokit model that are left free, as inputs of the channel."""

import pickle
from pathlib import Path

import myokit
import myokit.lib.markov
import numpy as np
import pytest

import wfcore as wf

CELL = Path(__file__).parents[1] / "data" / "cell.mmt"
SWITCH = myokit.parse_model("""[[model]]
c.C = 1
c.O = 0
[c]
t = 0 bind time
V = -80 label membrane_potential
L = 0
dot(C) = -if(L > 5, L, 0) * C + 2 * O
dot(O) = if(L > 5, L, 0) * C - 2 * O
I = O * (V + 90)
J = O * (V + 90) / (1 + L)
""")


@pytest.mark.parametrize(("name", "variable"), [("drug", "drug.D"), ("full", "calcium.Ca")])
def test_a_free_variable_acts_as_if_it_were_held_at_each_value(name, variable):
    free = pickle.loads(pickle.dumps(wf.Channel.from_mmt(CELL, name, 10, inputs=[variable])))
    assert (free.inputs, free.held, free.differences) == ((variable,), {}, {})
    voltages = np.array([-60.0, 0, 30])
    for value in 1e-3, 7:
        held = wf.Channel.from_mmt(CELL, name, 10, values={variable: value})
        np.testing.assert_allclose(
            free.rates_at(voltages, {variable: value}), held.rates_at(voltages)
        )


def test_a_rate_that_is_zero_at_the_models_own_value_is_kept():
    linear = myokit.lib.markov.LinearModel(SWITCH, ["c.C", "c.O"], ["c.L"], "c.I")
    for channel in (
        wf.Channel.from_mmt(SWITCH, "c.I", 10, inputs=["c.L"]),
        wf.Channel.from_myokit(linear, 10, inputs=["c.L"]),
    ):
        model = channel.clamp(0, inputs={"c.L": wf.Protocol([1], [6], holding=0)})
        np.testing.assert_allclose(model.open_probability([1, 1.1]), [0, -0.75 * np.expm1(-0.8)])


def test_an_input_that_also_scales_the_current_is_a_difference():
    with pytest.warns(UserWarning, match="the input c.L also changes the size of c.J"):
        wf.Channel.from_mmt(SWITCH, "c.J", 10, inputs=["c.L"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": ["drug.X"]}, "not a variable of the model"),
        ({"inputs": ["membrane.V"]}, "which the protocol sets"),
        ({"inputs": ["drug.D"], "values": {"drug.D": 1}}, "which values holds"),
        ({"inputs": ["calcium.Ca"]}, "none of the channel's rates depends"),
    ],
)
def test_bad_inputs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        wf.Channel.from_mmt(CELL, "drug", 10, **options)
