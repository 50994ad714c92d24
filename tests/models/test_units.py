"""Rates and protocols give the same answer in any unit of the input and of time."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import exprel

import wfcore as wf

UNITS = 10.0 ** np.arange(-15, 13, 3)
DECADES = st.floats(-12, 12).map(lambda exponent: 10**exponent)


def gate(opening, closing):
    return wf.Channel([("C", "O", opening, closing)], count=100, conducting="O")


def hill(half, power, speed=0.2):
    def bound(c):
        return c**power / (c**power + half**power)

    return gate(lambda c: speed * bound(c), lambda c: speed * (1 - bound(c)))


def solved(channel, level, times, cuts=()):
    """The open probability of a gate by SciPy, from its steady state at time 0."""

    def rates(t):
        return [r(level(t)) if callable(r) else r for r in channel.transitions[0][2:]]

    def slope(t, p):
        opening, closing = rates(t)
        return opening * (1 - p) - closing * p

    found = {0: rates(0)[0] / sum(rates(0))}
    for begin, end in pairwise(np.union1d([0, *cuts], times)):
        span = begin, np.nextafter(end, 0)
        found[end] = solve_ivp(slope, span, [found[begin]], "Radau", rtol=1e-7, atol=1e-12).y[0, -1]
    return [found[t] for t in times]


@pytest.mark.parametrize("unit", UNITS)
def test_a_steady_state_in_any_unit(unit):
    K = 3e-7 * unit
    channel = gate(lambda c: 0.2 * c**2 / (c**2 + K**2), lambda c: 0.2 * K**2 / (c**2 + K**2))
    assert channel.steady_state(1e-7 * unit)[1] == pytest.approx(0.1, rel=1e-12)
    ratios = np.append(0, np.geomspace(1e-9, 1e3, 50))
    np.testing.assert_allclose(
        hill(K, 4).steady_state(ratios * K)[:, 1], ratios**4 / (1 + ratios**4), rtol=1e-9
    )


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("point", [0, -5.5, 0.01])
@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        (lambda x: x / (1 - np.exp(-x)), lambda x: 1 / exprel(-x)),
        (lambda x: (math.exp(x) - 1) / x, exprel),
        (lambda x: 1 if x == 0 else (math.exp(x) - 1) / x, exprel),
        (lambda x: x / np.expm1(x), lambda x: 1 / exprel(x)),
        (lambda x: 0 * x / (1 - np.exp(-x)), np.zeros_like),
    ],
)
def test_a_limit_in_any_unit(rate, exact, point, unit):
    voltages = (point + np.append(0, np.outer([-1, 1], np.geomspace(1e-18, 1, 60)))) * unit
    found = gate(lambda v: rate((v - point * unit) / unit), 1).rates_at(voltages)[0][:, 0]
    np.testing.assert_allclose(found, exact((voltages - point * unit) / unit), rtol=1e-8)


@pytest.mark.parametrize("unit", UNITS)
def test_a_rate_that_saturates_is_not_taken_for_its_plateau(unit):
    vanishing = gate(lambda c: 1 / (1 + math.pow(unit / c, 2)), 1)
    np.testing.assert_allclose(vanishing.rates_at(np.array([0, unit]))[0][:, 0], [0, 0.5])
    with pytest.raises(ValueError, match="must be finite"):
        gate(lambda c: 1 + (unit / c) ** 2, 1).steady_state(0)


def washout(t):
    return 0.1 + 1000 * np.exp(-t / 10)


def two_pulses(t):
    return np.where((t >= 10) & (t < 20), 1e6, np.where((t >= 150) & (t < 200), 0.4, 0))


@pytest.mark.parametrize(
    ("channel", "level", "cuts"),
    [
        (hill(0.3, 4), washout, ()),
        (hill(0.3, 4, speed=500), washout, ()),
        (hill(0.3, 1.5), lambda t: 1e9 * np.exp(-t / 10), ()),
        (hill(0.3, 2), lambda t: 1e-3 * 10 ** (t / 30), ()),
        (hill(0.3, 2), lambda t: 1e4 * np.sin(t / 40) ** 4, (40 * np.pi, 80 * np.pi)),
        (hill(0.3, 2), two_pulses, (10, 20, 150, 200)),
        (gate(lambda c: 3 * c, 0.5), lambda t: 1e6 * np.exp(-t / 10), ()),
        (hill(0.3, 4), lambda t: 1e3 * np.exp(-t / 10) + 0.3 + 0.01 * np.sin(t), ()),
    ],
)
def test_a_function_over_many_decades(channel, level, cuts):
    times = np.linspace(0, 300, 61)
    model = pickle.loads(pickle.dumps(channel.clamp(level, duration=300)))
    expected = solved(channel, level, times, cuts)
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=3e-4, atol=1e-9)


@pytest.mark.parametrize(
    "channel",
    [
        hill(0.3, 4),
        hill(0.3, 1, speed=1e4),
        gate(lambda c: 1e3 * c, 100),
        gate(lambda c: 0.01 + np.exp(-(np.log((c + 1e-9) / 0.3) ** 2) * 4), 0.1),
        gate(lambda c: 0.01 + 1.0 * (c < 0.3), 0.1),
    ],
)
def test_ramps_over_many_decades(channel):
    corners, levels = [0, 10, 20, 100, 200, 300], [0, 1e5, 3, 0.01, 1, 0]
    times = np.append(np.linspace(0, 300, 61), [1e-4, 19.9999])
    model = channel.clamp(wf.Protocol(corners, levels, ramps=True))
    cuts = [*corners, 1e-5, 3e-5, 1e-3, 19.99]
    expected = solved(channel, lambda t: np.interp(t, corners, levels), times, cuts)
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=3e-4, atol=1e-6)


@pytest.mark.parametrize("scheme", ["chain", "matched"])
def test_runs_follow_a_washout(scheme):
    channel, times = hill(0.3, 4), [80, 90, 100, 120]
    model = channel.clamp(wf.Protocol.from_function(washout, 300))
    run = wf.simulate(model, scheme=scheme, save_at=times, t_end=120, paths=1000, rng=1)
    p = np.array(solved(channel, washout, times))
    assert np.all(np.abs(run.open_fraction.mean(axis=0) - p) < 4 * np.sqrt(p * (1 - p) / 1e5))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(unit=DECADES, second=DECADES)
def test_rescaling_the_input_and_time_changes_nothing(unit, second):
    def answers(unit, second):
        receptor = hill(0.3 * unit, 4, speed=0.2 / second)
        potassium = gate(
            lambda v: 0.01 * (v / unit + 55) / (1 - np.exp(-(v / unit + 55) / 10)) / second,
            lambda v: 0.125 * np.exp(-(v / unit + 65) / 80) / second,
        )
        corners, levels = np.array([0, 100, 200]) * second, np.array([-55, 20, -90]) * unit
        models = [
            receptor.clamp(lambda t: unit * washout(t / second), duration=300 * second),
            potassium.clamp(wf.Protocol(corners, levels)),
            potassium.clamp(wf.Protocol(corners, levels, ramps=True)),
        ]
        return [model.open_probability(np.linspace(0, 300, 31) * second) for model in models]

    np.testing.assert_allclose(answers(unit, second), answers(1, 1), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1e6])
def test_a_membrane_whose_reversals_are_all_zero(unit):
    channel = gate(lambda v: np.exp(v / unit / 5), 1)
    cell = wf.Membrane({"cation": (channel, 1, 0)}, leak=(1, 0))
    table = cell.until(10, np.array([-60 * unit])).table
    voltages = np.linspace(-60, 0, 1001)
    np.testing.assert_allclose(table.at(voltages * unit)[0][:, 0], np.exp(voltages / 5), rtol=2e-4)


def test_a_membrane_follows_a_very_steep_rate_or_warns():
    def table(rate):
        cell = wf.Membrane({"x": (gate(rate, 1), 1, 50)}, leak=(1, -70))
        return cell.until(10, np.array([-70.0])).table

    def steep(v):
        return 1.1 + np.sin(v / 0.05)

    voltages = np.linspace(-1, 1, 1001)
    np.testing.assert_allclose(table(steep).at(voltages)[0][:, 0], steep(voltages), rtol=1e-3)
    with pytest.warns(UserWarning, match="too rough for a table"):
        table(lambda v: 2 + np.sin(1e4 * v))


@pytest.mark.parametrize("conducting", ["O", ["C", "O", "P"]])
@pytest.mark.parametrize("x0", [None, [[0.1, 0.2, 0.7], [0.3, 0.6, 0.1]]])
def test_rounding_leaves_probabilities_between_0_and_1(conducting, x0):
    transitions = [("C", "O", lambda v: np.exp(v / 5), 0), ("O", "P", 0, lambda v: np.exp(v / 9))]
    channel = wf.Channel(transitions, count=10, conducting=conducting)
    ramp = wf.Protocol([0, 100], [-80, 60], ramps=True)
    model, times = channel.clamp(ramp, start=[0.7, 0.2, 0.1]), np.linspace(0, 100, 501)
    for values in model.open_probability(times, x0), model.occupancy(times, x0):
        assert values.min() >= 0
        assert 1 - 1e-12 < values.max() <= 1
