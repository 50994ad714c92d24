"""Inputs beside the voltage, conductance levels, and the rates of a clamped channel over time."""

import itertools
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wfcore as wf

LEVELS = {"S": 0.4, "O": 1}


def stepped(conducting=LEVELS):
    transitions = [("C", "S", lambda v: np.exp(v / 20), 1), ("S", "O", 2, 1)]
    return wf.Channel(transitions, count=50, conducting=conducting)


def test_levels_weigh_the_open_fraction_but_not_the_open_probability():
    channel = stepped({"C": 0} | LEVELS)
    assert (channel.conducting, channel.conductances.tolist()) == (("S", "O"), [0, 0.4, 1])
    model = channel.clamp(0)
    assert model.open_probability(1) == pytest.approx(0.75)
    run = wf.simulate(model, paths=5, rng=1)
    np.testing.assert_allclose(run.current(2, -10), 20 * run.x @ [0, 0.4, 1])
    assert model != stepped(["S", "O"]).clamp(0)


@pytest.mark.parametrize("levels", [{"O": 2}, {"O": -1}, {"O": np.nan}, {"O": 0}, {"X": 1}, {}])
def test_bad_levels_are_refused(levels):
    with pytest.raises(ValueError, match="conducting"):
        stepped(levels)


def test_a_membrane_refuses_levels():
    with pytest.raises(ValueError, match="conductance levels"):
        wf.Membrane({"k": (stepped(), 1, -80)})


def test_rates_over_time_are_exact_on_either_side_of_a_jump():
    model = stepped().clamp(wf.Protocol([0, 1, 1], [-20, 20, 0], ramps=True))
    assert model.constant_epochs.tolist() == [False, True]
    times, exact = np.array([0.3, 1, 1]), np.exp([-0.4, 1, 0])
    for each, tolerance in (model, 1e-14), (pickle.loads(pickle.dumps(model)), 1e-7):
        forward, _ = each.rates_over(times, np.array([0, 0, 1]))
        np.testing.assert_allclose(forward[:, 0], exact, rtol=tolerance)
    assert model.rates_over([1])[0][0, 0] == 1


def test_a_model_keeps_the_rates_that_it_was_made_with():
    scale = [1.0]
    channel = wf.Channel([("C", "O", lambda v: scale[0] + 0 * v, 1)], count=5, conducting="O")
    short, long = channel.clamp(0), channel.clamp(wf.Protocol(range(2000), range(2000)))
    scale[0] = 2.0
    assert short.rates_over([0])[0] == 1
    assert long.open_probability(1000) == pytest.approx(0.5)


def receptor(count=100):
    """The scheme of Colquhoun and Hawkes (1982), in seconds and molar."""
    transitions = [
        ("R", "AR", lambda v, c: 1e8 * c, 2000),
        ("AR", "A2R", lambda v, c: 5e8 * c, 4000),
        ("AR", "AR*", 15, 3000),
        ("A2R", "A2R*", 15000, 500),
        ("AR*", "A2R*", lambda v, c: 5e8 * c, 0.666667),
    ]
    return wf.Channel(transitions, count=count, conducting=["AR*", "A2R*"], inputs=["agonist"])


def test_the_receptor_has_its_published_open_probability():
    low = {"agonist": 1e-7}
    assert receptor().clamp(-100, inputs=low).open_probability(1) == pytest.approx(0.00188686, 1e-5)
    curve = receptor().steady_state([[-100], [0]], inputs={"agonist": [0, 1e-7, 1]})
    np.testing.assert_allclose(curve[..., 3:].sum(-1), [[0, 0.00188686, 30 / 31]] * 2, rtol=1e-5)


def opening(v, calcium):
    return 3 * np.exp(v / 30) * calcium**2 / (calcium**2 + 1e-12)


def closing(v, calcium):
    return np.exp(-v / 40) + 0 * calcium


def two_inputs(forward=opening, count=200):
    transitions = [("C", "O", forward, closing), ("O", "I", lambda v, calcium: 1e3 * calcium, 0.2)]
    return wf.Channel(transitions, count=count, conducting="O", inputs=["calcium"])


def solved(voltage, calcium, start, times):
    """The occupancy from an ODE solver, restarted at each of `times`."""

    def slope(t, x):
        v, c = voltage(t), calcium(t)
        first, second = opening(v, c) * x[0] - closing(v, c) * x[1], 1e3 * c * x[1] - 0.2 * x[2]
        return [-first, first - second, second]

    found = [start]
    for span in itertools.pairwise(times):
        found.append(solve_ivp(slope, span, found[-1], "LSODA", rtol=1e-10, atol=1e-13).y[:, -1])
    return np.array(found)


STEPS = wf.Protocol([0, 1.5], [20, -50], holding=-80)
RAMP = wf.Protocol([0, 3, 3], [-80, 40, -20], ramps=True)
PULSE = wf.Protocol([0.5, 2], [1e-5, 1e-7], holding=0)
RISE = wf.Protocol([0, 1, 2.5], [0, 1e-3, 0], ramps=True)


def wave(t):
    return 40 * np.sin(3 * t)


def decay(t):
    return 1e-3 * np.exp(-4 * t)


@pytest.mark.parametrize("voltage", [-10, STEPS, RAMP, wave], ids=["held", "steps", "ramp", "wave"])
@pytest.mark.parametrize(
    "calcium", [2e-6, PULSE, RISE, decay], ids=["held", "pulse", "rise", "decay"]
)
def test_any_two_inputs_agree_with_an_ode_solver(voltage, calcium):
    def exact(given):
        if isinstance(given, wf.Protocol):
            return lambda t: float(given.voltage(t))
        return given if callable(given) else lambda t: given

    duration = 4 if callable(voltage) or callable(calcium) else None
    model = two_inputs().clamp(voltage, inputs={"calcium": calcium}, duration=duration)
    times = np.arange(0, 4.1, 0.5)
    expected = solved(exact(voltage), exact(calcium), model.steady_state(), times)
    np.testing.assert_allclose(model.occupancy(times), expected, rtol=3e-4, atol=1e-7)
    tabulated = pickle.loads(pickle.dumps(model))
    assert tabulated == model
    np.testing.assert_allclose(tabulated.rates_over(times), model.rates_over(times), 3e-4, 1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_inputs_and_time_may_have_any_unit(unit):
    def model(unit):
        rates = (lambda v, c: opening(v / unit, c * unit) / unit), 1 / unit
        channel = wf.Channel([("C", "O", *rates)], count=9, conducting="O", inputs=["c"])
        voltage = wf.Protocol(RAMP.times * unit, RAMP.voltages * unit, ramps=True)
        calcium = wf.Protocol(RISE.times * unit, RISE.voltages / unit, ramps=True)
        return channel.clamp(voltage, inputs={"c": calcium})

    times = np.array([0.01, 1, 2.5, 4])
    expected = model(1).open_probability(times)
    np.testing.assert_allclose(model(unit).open_probability(times * unit), expected, rtol=1e-5)


@pytest.mark.parametrize("scheme", ["chain", "matched"])
def test_runs_have_the_mean_and_the_variance_of_the_theory(scheme):
    model, times = two_inputs().clamp(RAMP, inputs={"calcium": PULSE}), [1, 2.5, 4]
    run = wf.simulate(model, scheme=scheme, save_at=times, paths=4000, rng=1)
    p = model.open_probability(times)
    variance = p * (1 - p) / 200
    assert np.all(np.abs(run.open_fraction.mean(axis=0) - p) < 4 * np.sqrt(variance / 4000))
    np.testing.assert_allclose(
        run.open_fraction.var(axis=0), variance, rtol=4 * math.sqrt(3 / 4000)
    )
    assert run.to_xarray().calcium.values.tolist() == [1e-5, 1e-7, 1e-7]


def test_corners_that_differ_by_rounding_are_one_and_durations_are_common():
    voltage = wf.Protocol([0, 0.3], [0, 10], duration=2)
    model = two_inputs().clamp(
        voltage, inputs={"calcium": wf.Protocol([3 * 0.1], [1e-6], holding=0)}
    )
    assert (model.breaks.tolist(), model.duration) == ([0.3], 2)
    model = two_inputs().clamp(voltage, inputs={"calcium": decay})
    with pytest.raises(ValueError, match="at most the protocol's duration=2"):
        wf.simulate(model, t_end=3)


@pytest.mark.parametrize("exp", [np.exp, math.exp])
@pytest.mark.parametrize("pole", [0, -40])
def test_a_rate_takes_its_limit_along_either_input(pole, exp):
    def linoid(x, other):
        return other * (x - pole) / (1 - exp(-(x - pole) / 10))

    near, other = pole + np.array([0, 0, 1e-14, -1e-11, 1e-8, 0]), np.array([1.0, 2, 3, 4, 5, 0])
    found = two_inputs(linoid).rates_at(near, {"calcium": other})[0][:, 0]
    np.testing.assert_allclose(found, 10 * other, rtol=1e-7)
    swapped = wf.Channel([(0, 1, lambda v, c: linoid(c, v), 1)], count=1, conducting=1, inputs="c")
    np.testing.assert_allclose(swapped.rates_at(other, {"c": near})[0][:, 0], 10 * other, rtol=1e-7)


def named(inputs, rate=1):
    return wf.Channel([("C", "O", rate, 1)], count=1, conducting="O", inputs=inputs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: named(["a", "a"]), "a name twice"),
        (lambda: named(["voltage"]), "always the first input"),
        (lambda: named({"a": 1}), "their values go to clamp"),
        (lambda: named(["a"], lambda v: v), r"must take \(voltage, a\)"),
        (lambda: named(["a"], np.exp), "got exp"),
        (lambda: named(["a"], lambda v, k=2: k), "but takes"),
        (lambda: named(["a", "b"], lambda v, b, a: a), "in that order"),
        (lambda: named(["a"]).clamp(0), "must give a value for 'a'"),
        (lambda: named(["a"]).steady_state(0), "must give a value for 'a'"),
        (lambda: named([]).clamp(0, inputs={"a": 1}), "unknown input 'a'"),
        (lambda: named(["a"]).clamp(0, inputs=[1]), "must be a dict"),
        (lambda: named(["a"]).clamp(0, inputs={"a": "high"}), r"inputs\['a'\] must be a wfcore"),
        (lambda: named(["a"]).clamp(0, inputs={"a": np.nan}), r"inputs\['a'\] must be finite"),
        (lambda: named(["a"]).steady_state([0, 1], {"a": [1, 2, 3]}), "must broadcast"),
        (lambda: receptor().clamp(5, inputs={"agonist": -1}), "at voltage 5 and agonist -1"),
        (lambda: wf.Membrane({"ach": (receptor(), 1, 0)}), "sets only the voltage"),
        (lambda: named([]).steady_state(np.broadcast_to(0.0, 10**10)), "above the limit"),
        (lambda: line(2049), "has 2,049 states, and the limit is 2,048"),
    ],
)
def test_bad_inputs_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def line(states):
    return wf.Channel([(k, k + 1, np.exp, 1) for k in range(states - 1)], count=1, conducting=0)


def test_many_steady_states_are_solved_in_parts():
    voltages = np.linspace(-1, 1, 10_000)
    tracemalloc.start()
    found = line(32).steady_state(voltages)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 32**2 * len(voltages)  # the size of all the generator matrices
    odds = np.exp(np.outer(voltages, np.arange(32)))
    np.testing.assert_allclose(found, odds / odds.sum(axis=1, keepdims=True), rtol=1e-10)
