"""An imported channel agrees with its model, or names the variable by which it differs."""

import pickle
import re

import myokit
import numpy as np
import pytest
from helpers import DATA
from myokit.lib import hh, markov

import wfcore as wf

pytestmark = pytest.mark.filterwarnings("error")

CELL = """[[model]]
c.{state} = {rest}
ion.Ca = 0.2
ion.K = 140
i.m = {m}
i.h = 0.6
i.s = 0.5
i.C = {C}
i.O = 0.1
[e]
t = 0 bind time
[c]
{membrane}
[ion]
dot(Ca) = -0.01 * i.I - Ca / 50
    in [uM]
dot(K) = {dK}
    in [mM]
E = 26 * log(5 / K)
[i]
use c.V, ion.Ca, ion.K, ion.E
g = {g}
g2 = 0
v = {v}
m_inf = 1 / (1 + exp(-(v + 40) / 5))
n_inf = 1 / (1 + exp(-(v + 30) / 9))
z = V / 13
ghk = z * (1e-4 * exp(z) - 2) / (exp(z) - 1)
efun = z / (exp(z) - 1)
gn = 3 * n_inf^2
rest = 1 - n_inf
dot(m) = (m_inf - m) / 0.2
    {m_unit}
dot(h) = (1 / (1 + exp((v + 60) / 7)) - h) / ({tau})
dot(s) = (1 / (1 + exp((v + 60) / 7)) - s) / 90
dot(C) = O - exp(v / 30) * C
dot(O) = exp(v / 30) * C - O
I = {current}
"""
DEFAULTS = {
    **{"state": "V", "rest": -80, "membrane": "dot(V) = -i.I\n    label membrane_potential"},
    **{"m": 0.01, "m_unit": "", "C": 0.9, "g": 2, "v": "V", "tau": 5, "dK": "-1e-5 * i.I"},
    "current": "g * m^3 * h * (V - E)",
}
SCALED = {
    "state": "u",
    "rest": 0.04,
    "membrane": "dot(u) = -i.I / 100\nV = -84 + 100 * u\n    label membrane_potential",
    "v": "-84 + 100 * c.u",
}


def cell(**changes):
    return myokit.parse_model(CELL.format(**DEFAULTS | changes))


def read(changes, name="i", **options):
    return wf.Channel.from_mmt(cell(**changes), name, 100, **options)


def membrane(channel):
    return wf.Membrane({"i": (channel, 1, 50)}, leak=(1, -70))


def test_a_state_that_only_moves_the_reversal_is_recorded_without_a_warning():
    channel = read({})
    assert (channel.held, channel.differences, channel.lost_gates) == ({"ion.K": 140}, {}, ())
    assert wf.presets.herg(1).held == wf.presets.herg(1).differences == {}


@pytest.mark.parametrize(
    "changes",
    [
        {"tau": "5 + g2 * Ca"},
        {"tau": "K / 28", "dK": 0},
        {"current": "g * O * (V - E) + O * (V - 50)", "C": 0.8995},
        {"current": "g * m * (0.3 * h + 0.7 * s) * (V - E) * n_inf / n_inf"},
    ],
)
def test_what_changes_nothing_is_no_difference(changes):
    assert read(changes).differences == {}


@pytest.mark.parametrize("name", ["herg", "hh_sodium", "hh_potassium"])
def test_myokits_own_channel_models_agree(name):
    part = myokit.load_model(str(DATA / f"{name}.mmt")).get("i")
    assert wf.Channel.from_myokit(markov.LinearModel.from_component(part), 9).differences == {}


@pytest.mark.parametrize(
    ("changes", "variable", "message"),
    [
        ({"m": "1.351203-4"}, "i.m", "initial value -2.6488 is outside"),
        ({"m_unit": "in [mV]"}, "i.m", r"its unit is \[mV\]"),
        ({"current": "g * n_inf^3 * h * (V - E)"}, "i.n_inf", "instant gate"),
        ({"current": "gn * O * (V - 50)"}, "i.n_inf", "instant gate"),
        ({"current": "h * (n_inf * V - 50 * n_inf)"}, "i.n_inf", "instant gate"),
        ({"current": "h * n_inf * ghk"}, "i.n_inf", "instant gate"),
        ({"current": "h * (V - 50) / (1 + exp(z))"}, "i.I", r"1 \+ exp\(i.z\) in i.I"),
        ({"current": "if(V > -40, h * (V - 50), 0)"}, "i.I", "c.V > -40"),
        ({"current": "h * Ca / (Ca + 1) * (V - 50)"}, "ion.Ca", "changes the size of i.I"),
        (SCALED, "c.u", "voltage='c.u'"),
        (SCALED | {"current": "m * h * (c.u - 1.3)"}, "c.u", "voltage='c.u'"),
        (
            {
                "current": "g * h",
                "membrane": "dot(V) = -(V + 70 + i.I * i.n_inf * (V - 50)) / 2\n"
                "    label membrane_potential",
            },
            "i.n_inf",
            "instant gate",
        ),
    ],
)
def test_a_lost_gate_is_named_and_a_membrane_refuses_it(changes, variable, message):
    with pytest.warns(UserWarning, match=message) as caught:
        channel = read(changes)
    assert [warning.filename for warning in caught] == [__file__]
    assert channel.lost_gates == (variable,)
    with pytest.raises(ValueError, match=f"(?s)currents.'i'. has lost a gate.*{variable}"):
        membrane(pickle.loads(pickle.dumps(channel)))


def test_open_states_by_name_do_not_hide_a_gate():
    changes = {"current": "O * h * (V - 50)"}
    with pytest.warns(UserWarning, match="i.h is held at 0.6"):
        assert read(changes, conducting="O").lost_gates == ("i.h",)
    assert read(changes, "i.O").differences == {}


def test_an_hh_model_is_compared_too():
    model = cell(current="g * n_inf * h * (V - 50)")
    model.get("i.h").set_rhs("(i.rest - i.h) / i.g")  # the form that an HHModel needs
    part = hh.HHModel(model, ["i.h"], current="i.I", vm="c.V")
    with pytest.warns(UserWarning, match="instant gate"):
        assert wf.Channel.from_myokit(part, 9).lost_gates


@pytest.mark.parametrize(
    ("changes", "variable", "message"),
    [
        ({"tau": "5 / (1 + Ca)"}, "ion.Ca", "held at 0.2, but changes the rates of i.h"),
        ({"tau": "if(Ca > 10, 1, 5)"}, "ion.Ca", "the rates of i.h"),
        ({"tau": "5 + m"}, "i.m", "the rates of i.h"),
        ({"current": "h * (1 + Ca) * (V - 50)"}, "ion.Ca", "the size of i.I"),
        ({"current": "h * exp(-e.t) * (V - 50)"}, "e.t", "the size of i.I"),
        ({"current": "g * h * ghk"}, "i.ghk", "not ohmic"),
        ({"current": "h * efun * (1e-4 * exp(z) - 2)"}, "i.I", "not ohmic"),
        ({"current": "O * (V - 50)", "C": 0.69}, "i.C", "add up to 0.79"),
        ({"current": "O * (V - 50)", "C": 0.92}, "i.C", "add up to 1.02"),
    ],
)
def test_another_difference_is_named_and_a_membrane_accepts_it(changes, variable, message):
    with pytest.warns(UserWarning, match=message):
        channel = read(changes)
    assert list(channel.differences) == [variable]
    assert membrane(channel).currents["i"][0] is channel


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"tau": "5 / (1 + Ca)"}, {"values": {"ion.Ca": 0.2}}),
        ({"current": "g * n_inf^3 * h * (V - E)"}, {"values": {"i.n_inf": 1}}),
        ({"current": "g * h * ghk"}, {"values": {"i.ghk": 1}}),
        (SCALED, {"voltage": "c.u"}),
    ],
)
def test_the_option_in_the_warning_settles_it(changes, options):
    ((keyword, value),) = options.items()
    with pytest.warns(UserWarning, match=re.escape(f"{keyword}={value!r}")):
        read(changes)
    membrane(read(changes, **options))


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"g": 0}, {}),
        ({"g": "3 * g2"}, {}),
        ({"g": "if(g2 > 1, 4, 0)"}, {}),
        ({}, {"values": {"i.g": 0}}),
    ],
)
def test_a_conductance_of_zero_loads(changes, options):
    channel, expected = read(changes, **options), read({})
    assert (channel.states, channel.conducting) == (expected.states, expected.conducting)
    np.testing.assert_array_equal(channel.steady_state(-45), expected.steady_state(-45))


def test_a_conductance_of_zero_hides_no_gate_and_guesses_no_ratio():
    with pytest.warns(UserWarning, match="i.n_inf is an instant gate"):
        read({"g": 0, "current": "g * n_inf * h * (V - 50)"})
    with pytest.raises(ValueError, match=r"i.g, i.g2 are all 0; set them with values="):
        read({"g": 0, "current": "(g * h + g2 * s) * (V - 50)"})


@pytest.mark.parametrize(
    "current", ["m * (n_inf * h + rest * s) * (V - E)", "(m_inf * 0 + n_inf) * h * V + s * V"]
)
def test_a_mix_that_depends_on_voltage_names_the_variable_to_hold(current):
    with pytest.raises(ValueError, match=re.escape("values={'i.n_inf': 0.5}")):
        read({"current": current})
    assert read({"current": current}, values={"i.n_inf": 0.5}).differences == {}


@pytest.mark.parametrize(
    ("current", "message"),
    [
        ("m^17 * V", "i.m to the power 17, and the limit is 16"),
        ("h * m^1e9 * V", "the limit is 16"),
        ("m^10 * h^10 * s^10 * V", "1,331 states, and the limit is 1,024"),
        ("((m + h + s + O)^16)^16 * V", "the limit is a channel of 1,024 states"),
    ],
)
def test_too_large_a_channel_is_refused_with_the_limit(current, message):
    with pytest.raises(ValueError, match=message):
        read({"current": current})
