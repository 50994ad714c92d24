"""Channels read from a whole-cell model, against Myokit's own evaluation of its equations."""

import pickle

import myokit
import numpy as np
import pytest
from helpers import CLAMPS, DATA
from myokit.lib import hh
from scipy.integrate import solve_ivp

import wfcore as wf

# What these channels leave out is the subject of test_myokit_comparison.py.
pytestmark = pytest.mark.filterwarnings("ignore:the channel differs from its model")

PATH = DATA / "cell.mmt"
CELL = myokit.load_model(str(PATH))


def read(name, **options):
    return wf.Channel.from_mmt(CELL, name, 100, **options)


def solved(moving, opening, voltage, t):
    """The expression `opening` after t at a voltage, when only the states `moving` may move."""
    states = [CELL.get(name) for name in moving]
    held = {s.lhs().var(): s.initial_value(True) for s in CELL.states()}
    held[CELL.get("membrane.V")] = voltage

    def value(expression, y):
        values = held | dict(zip(states, y, strict=True))
        numbers = {myokit.Name(state): myokit.Number(x) for state, x in values.items()}
        return expression.clone(expand=True).eval(subst=numbers)

    start = [held[state] for state in states]
    path = solve_ivp(lambda _, y: [value(s.rhs(), y) for s in states], (0, t), start, rtol=1e-9)
    return value(myokit.parse_expression(opening, context=CELL), path.y[:, -1])


def rates(channel, voltage):
    forward, backward = channel.rates_at(np.array([float(voltage)]))
    pairs = [transition[:2] for transition in channel.transitions]
    both = zip([*pairs, *(pair[::-1] for pair in pairs)], [*forward[0], *backward[0]], strict=True)
    return {">".join(name.partition(".")[2] for name in pair): rate for pair, rate in both}


@pytest.mark.parametrize(
    ("name", "moving", "opening", "states"),
    [
        ("full", "full.C full.O1 full.O2", "(full.O1 + full.O2) / 0.999", 3),
        ("nested", "nested.C nested.O", "nested.O", 3),
        ("flux", "flux.C flux.O flux.I", "flux.O", 3),
        ("drug", "drug.C drug.O", "drug.O", 3),
        ("scaled", "scaled.C scaled.O", "scaled.O", 2),
        ("gated", "gated.C gated.O gated.y", "gated.O * gated.y", 4),
        ("gated.O", "gated.C gated.O", "gated.O", 2),
        ("gated.y", "gated.y", "gated.y", 2),
        ("hh", "hh.m hh.h", "hh.m^3 * hh.h", 8),
        ("late", "hh.m late.h", "hh.m^2 * late.h", 6),
        ("mixed", "mixed.a mixed.fast mixed.slow", "mixed.I / (membrane.V + 90)", 8),
        ("mixed.a * mixed.slow", "mixed.a mixed.slow", "mixed.a * mixed.slow", 4),
        ("two.Ix", "two.x", "two.x^2", 3),
        ("two.Io", "two.C two.O", "two.O", 2),
        ("flux.O^2", "flux.C flux.O flux.I", "flux.O^2", 6),
        ("bare", "bare.C bare.O", "bare.O", 2),
        ("elsewhere", "bare.C bare.O", "bare.O", 2),
        ("apart", "unblocked.b", "1 - unblocked.b", 2),
    ],
)
def test_each_layout_follows_the_models_equations(name, moving, opening, states):
    channel = read(name)
    assert len(channel.states) == states
    for voltage in (-50, 15):
        model = channel.clamp(voltage, start=channel.initial)
        expected = solved(moving.split(), opening, voltage, 1.5)
        assert model.open_probability(1.5) == pytest.approx(expected, rel=1e-4)


def test_a_state_that_is_left_out_gets_exact_rates_and_no_stray_edge():
    channel = read("compact")
    assert channel.conducting == ("compact.O",)
    expected = {"C>I": 1e9, "I>C": 3, "C>O": 1e-6, "O>C": 2, "I>O": 0, "O>I": 0.5}
    assert rates(channel, 0) == pytest.approx(expected, rel=1e-14, abs=0)
    expected = {"C>O": 0.3, "O>C": 0.7, "O>rest": 0.2, "rest>O": 0.05}
    assert rates(read("nested"), 0) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("wrap", [hh.HHModel.from_component, lambda component: component])
def test_gates_give_the_preset(wrap):
    part = wrap(changed("flux.O", "0").get("hh"))  # HHModel cannot freeze a state that dot() uses
    protocol, times = CLAMPS[wf.presets.hh_sodium]
    channel, preset = wf.Channel.from_myokit(part, 100), wf.presets.hh_sodium(100)
    for steps in (protocol, wf.Protocol([0], [-40], holding=-80)):
        p, expected = (c.clamp(steps).open_probability(times) for c in (channel, preset))
        np.testing.assert_allclose(p, expected, rtol=1e-9)


def test_a_model_in_seconds_and_volts_keeps_its_units():
    cell = CELL.clone()
    cell.time().set_unit("ms")
    cell.time().convert_unit("s")
    cell.get("membrane.V").convert_unit("V")
    for name in ("hh", "nested", "mixed"):
        channel = wf.Channel.from_mmt(cell, name, 100)
        in_si = channel.rates_at(np.array([-0.07, -0.04, -0.04 + 1e-17, 0.02]))
        in_mv = read(name).rates_at(np.array([-70.0, -40, -40, 20]))
        np.testing.assert_allclose(in_si, 1000 * np.array(in_mv), rtol=1e-8)


def test_values_conducting_and_voltage():
    assert rates(read("drug", values={"drug.D": 3}), 0)["O>B"] == pytest.approx(0.3)
    assert rates(read("full", values={"calcium.Ca": 2}), 0)["C>O1"] == pytest.approx(0.6)
    by_calcium = read("full", voltage="calcium.Ca", values={"membrane.V": 0})
    assert rates(by_calcium, 5)["C>O1"] == pytest.approx(1.5)
    assert read("full", conducting="O2").conducting == ("full.O2",)
    assert read("two", conducting=[CELL.get("two.C")]).conducting == ("two.C",)
    assert read("compact", conducting=["compact.I", "O"]).conducting == ("compact.I", "compact.O")


def test_a_file_gives_a_channel_that_pickles_and_leaves_the_model_alone():
    code = CELL.code()
    channel = wf.Channel.from_mmt(PATH, "mixed", 100)
    assert pickle.loads(pickle.dumps(channel)) == channel == read("mixed")
    assert CELL.code() == code


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_file_as_editors_save_it(encoding, tmp_path):
    text = PATH.read_text("utf-8") + "# 37 °C… 1 µM\n\n[[protocol]]\n1 50 0.5 1000 0\n"
    (tmp_path / "cell.mmt").write_text(text, encoding, newline="\r\n")
    assert wf.Channel.from_mmt(tmp_path / "cell.mmt", "hh", 100) == read("hh")


def test_a_state_out_of_reach_stays_empty():
    shares = read("drug").steady_state([0, 30 * np.log(2)])
    np.testing.assert_allclose(shares, [[1 / 3, 2 / 3, 0], [0.2, 0.8, 0]])


def changed(name, equation, **added):
    cell = CELL.clone()
    for variable, definition in added.items():
        cell.get(name).parent().add_variable(variable).set_rhs(definition)
    cell.get(name).set_rhs(equation)
    return cell


def test_a_share_that_depends_on_voltage_can_be_held():
    cell = changed("mixed.I", "a * (share * fast + (1 - share) * slow) * (V + 90)", share="inf")
    with pytest.raises(ValueError, match="Hold such a fraction with values="):
        wf.Channel.from_mmt(cell, "mixed", 100)
    held = wf.Channel.from_mmt(cell, "mixed", 100, values={"mixed.share": 0.7})
    p = held.clamp(-45, start=held.initial).open_probability(1.5)
    moving = ["mixed.a", "mixed.fast", "mixed.slow"]
    assert p == pytest.approx(solved(moving, "mixed.I / 45", -45, 1.5), rel=1e-4)


@pytest.mark.parametrize(
    ("cell", "name", "options", "message"),
    [
        (CELL, "ikr", {}, "components with states are membrane, calcium, full"),
        (DATA / "README.md", "ikr", {}, "README.md' holds no Myokit model"),
        (CELL, "calcium", {}, "no Markov scheme and no gate in calcium"),
        (CELL, "two", {}, "or one of two.x, two.C, two.O, two.Ix, two.Io"),
        (CELL, "full", {"conducting": "X"}, "conducting names 'full.X'"),
        (CELL, "full", {"conducting": {"O1": 1, "O2": 0.5}}, "which all conduct alike"),
        (CELL, "hh", {"conducting": ["m", "h"]}, r"one scheme.* the name 'hh.h \* hh.m'"),
        (CELL, "gated", {"conducting": ["O", "y"]}, "conducting must name states of one scheme"),
        (CELL, "full", {"values": {"Ca": 1}}, "values names 'Ca'"),
        (CELL, "full", {"values": {"membrane.V": 1}}, "which the protocol sets"),
        (changed("full.I", "(O1 + O2 / 2) * V"), "full", {}, "add equally"),
        (changed("hh.I", "m^1.5 * h * V"), "hh", {}, "add equally"),
        (changed("mixed.I", "a * (inf * fast + slow)"), "mixed", {}, "depend on voltage"),
        (changed("full.O2", "0.3 * O1 - 0.1 * O2"), "full", {}, "must conserve"),
        (changed("hh.h", "1 - h^2"), "hh", {}, "hh.h is not linear"),
        (changed("full.b", "exp(-engine.time)"), "full", {}, "depend on engine.time"),
    ],
)
def test_what_is_no_channel_is_refused(cell, name, options, message):
    with pytest.raises(ValueError, match=message):
        wf.Channel.from_mmt(cell, name, 10, **options)


@pytest.mark.parametrize("text", ["1", "2 * 3", "m^3 * h"])
def test_an_expression_of_no_model_is_refused(text):
    with pytest.raises(TypeError, match="linear_model must be"):
        wf.Channel.from_myokit(myokit.parse_expression(text), 10)
