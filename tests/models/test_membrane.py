"""A membrane against its Markov chain, the Hodgkin-Huxley equations and closed forms."""

import numpy as np
import pytest
from helpers import Z, assert_mean, assert_moments
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import exprel

import wfcore as wf
from wfcore.engine.batch import Batch
from wfcore.engine.job import Job
from wfcore.engine.plan import RunSettings, make_plan
from wfcore.presets import hh_membrane, hh_potassium, hh_sodium
from wfcore.schemes.channels.exchange import exchange, transition_probabilities


def squid(sodium, potassium):
    currents = {"na": (hh_sodium(sodium), 120, 50), "k": (hh_potassium(potassium), 36, -77)}
    return wf.Membrane(currents, leak=(0.3, -54.4))


# By Gillespie's algorithm, after 100 ms: the rate in Hz, the mean interval in ms, and its CV.
@pytest.mark.parametrize(
    ("current", "area", "kept", "paths", "expected"),
    [
        (0, 1 / 3, 10_000, 16, (44.76, 22.3329, 0.5823)),
        (0, 1, 10_000, 16, (50.7525, 19.6924, 0.4506)),
        (0, 10, 7_500, 24, (39.37, 25.3852, 0.4294)),
        (0, 100, 5_000, 256, (9.8712, 99.7202, 0.8525)),
        (10, 10, 5_000, 24, (69.77, 14.3305, 0.2676)),
    ],
)
def test_it_fires_as_the_markov_chain_does(current, area, kept, paths, expected):
    run = wf.simulate(hh_membrane(area).inject(current), t_end=100 + kept, paths=paths, rng=1)
    spikes = [times[times > 100] for times in run.spikes]
    intervals = np.concatenate([np.diff(times) for times in spikes])
    assert 1000 * sum(map(len, spikes)) / paths / kept == pytest.approx(expected[0], rel=0.03)
    assert intervals.mean() == pytest.approx(expected[1], rel=0.03)
    assert intervals.std() / intervals.mean() == pytest.approx(expected[2], rel=0.05)


def gate_rates(v):
    opening = [
        1 / exprel(-(v + 40) / 10),
        0.07 * np.exp(-(v + 65) / 20),
        0.1 / exprel(-(v + 55) / 10),
    ]
    closing = [
        4 * np.exp(-(v + 65) / 18),
        1 / (1 + np.exp(-(v + 35) / 10)),
        np.exp(-(v + 65) / 80) / 8,
    ]
    return np.array(opening), np.array(closing)


def hodgkin_huxley(current, t_end):
    """SciPy's solution from −65 mV, with the times at which it rises through −10 mV."""

    def slope(t, y):
        (v, m, h, n), (opening, closing) = y, gate_rates(y[0])
        flow = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.4)
        return [current(t) - flow, *(opening - (opening + closing) * y[1:])]

    def spike(t, y):
        return y[0] + 10

    spike.direction, (opening, closing) = 1, gate_rates(-65.0)
    start = [-65, *(opening / (opening + closing))]
    options = {"rtol": 1e-9, "atol": 1e-11, "events": spike, "dense_output": True, "max_step": 0.5}
    return solve_ivp(slope, (0, t_end), start, "LSODA", **options)


def test_many_channels_have_the_period_of_the_equations_to_second_order():
    exact = np.diff(hodgkin_huxley(lambda t: 10, 100).t_events[0])[-1]
    assert exact == pytest.approx(14.638, abs=5e-4)

    def error(dt):
        run = wf.simulate(squid(1e9, 1e9).inject(10), t_end=500, dt=dt, paths=32, rng=1)
        return np.mean([np.diff(times)[4:].mean() for times in run.spikes]) / exact - 1

    assert abs(error(None)) < 1e-3
    errors = np.array([error(dt) for dt in (0.04, 0.02, 0.01)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.2)


def test_every_state_is_of_second_order_on_a_grid_of_unequal_steps():
    t = np.sort(np.random.default_rng(0).uniform(0, 12, 40))
    v, m, h, n = hodgkin_huxley(lambda t: 10, 12).sol(t)

    def errors(dt):
        run = wf.simulate(squid(1e14, 1e14).inject(10), x0=-65, save_at=t, dt=dt, rng=1)
        return np.abs(run.x[0] - np.stack([v, m**3 * h, n**4], axis=1)).mean(axis=0)

    assert np.all(errors(0.02) / errors(0.005) > 10)


@pytest.mark.parametrize("pulse", [-60, 3000])
def test_it_follows_the_equations_far_beyond_the_reversals(pulse):
    t = np.linspace(0, 30, 61)
    exact = hodgkin_huxley(lambda t: pulse * (2 <= t < 8), 30)
    run = wf.simulate(squid(1e12, 1e12).inject([pulse, 0], times=[2, 8]), x0=-65, save_at=t, rng=1)
    assert not -200 < exact.y[0].min() < exact.y[0].max() < 100
    np.testing.assert_allclose(run.voltage[0], exact.sol(t)[0], atol=0.5)
    np.testing.assert_allclose(run.spikes[0], exact.t_events[0], atol=0.005)


def test_a_passive_membrane_is_exact_and_its_spikes_are_interpolated(backend):
    cell = wf.Membrane({}, leak=(0.5, -60), capacitance=2, threshold=-40, rearm=-55)
    driven = cell.inject([20, 0, 20, 0, 20], times=[0, 6, 7, 12, 30])
    run = wf.simulate(driven, t_end=40, save_at=[1, 5], backend=backend)
    np.testing.assert_allclose(run.voltage[0], -20 - 40 * np.exp(-run.t / 4), rtol=1e-12)
    # The dip at t = 7 stays above `rearm`, so what follows it is no spike.
    left = (-60 - wf.simulate(driven, t_end=30).final[0, 0]) / 40
    expected = [4 * np.log(2), 30 + 4 * np.log(2 * (1 + left))]
    np.testing.assert_allclose(run.spikes[0], expected, atol=1e-4)


def test_a_crossing_counts_only_after_the_voltage_was_below_rearm(backend):
    cell = wf.Membrane({}, leak=(1, 0), threshold=-10, rearm=-50)
    with pytest.warns(wf.BiasWarning, match="1 of 2 rises"):
        run = wf.simulate(cell, x0=[-60, -40, 5], t_end=5, backend=backend)
    assert [len(times) for times in run.spikes] == [1, 0, 0]


def test_without_a_leak_the_voltage_is_the_charge():
    shut = wf.Channel([("C", "O", 0, 1)], count=5, conducting="O")
    run = wf.simulate(wf.Membrane({"shut": (shut, 1, -70)}).inject([-3, 8]), t_end=500)
    np.testing.assert_allclose(run.final[:, 0], [-70 - 1500, -70 + 4000], rtol=1e-9)


@pytest.mark.parametrize("count", [1, 7, 5000])
def test_channels_start_and_stay_binomial_at_a_steady_voltage(count):
    cell = wf.Membrane({"k": (hh_potassium(count), 0, -77)}, leak=(1, -30))
    run = wf.simulate(cell, save_at=[0, 3], paths=10_000, rng=1)
    p = hh_potassium(count).steady_state(-30)[-1]
    assert_moments(run.x[..., 1], p, p * (1 - p) / count)


def test_each_path_starts_from_the_steady_state_at_its_own_voltage():
    voltages = np.tile([-70.0, -20.0], 2000)
    run = wf.simulate(hh_membrane(1), x0=voltages, t_end=0.01, save_at=[0], rng=1)
    np.testing.assert_array_equal(run.voltage[:, 0], voltages)
    assert_mean(run.x[:, 0, 2].reshape(-1, 2), hh_potassium(18).steady_state([-70, -20])[:, -1])


def test_the_noise_of_a_flickering_channel_is_right_at_the_default_step():
    """Its rates are far above the membrane's, so a step that followed only that would be noisy."""
    flicker = wf.Channel([("C", "O", 50, 50)], count=100, conducting="O")
    levels = {"threshold": 500, "rearm": 100}  # between its reversals, as the defaults are not
    cell = wf.Membrane({"flicker": (flicker, 0.002, 1000)}, leak=(1, 0), **levels)
    voltage = wf.simulate(cell, t_end=8, paths=4000, rng=1).final[:, 0]
    expected = (0.002 * 999) ** 2 * 0.25 / 100 / (1.001 * 101.001)
    assert voltage.var() == pytest.approx(expected, rel=Z * (2 / 4000) ** 0.5)


chance = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1))
counts = st.one_of(st.integers(0, 12), st.integers(0, 10**6))


@given(counts, counts, chance, chance)
def test_an_exchange_has_the_mean_and_variance_of_the_chain(source, target, u, share):
    w, cells = share * (1 - u), 2**14
    uniform = (np.arange(cells) + 0.5) / cells
    left, right = exchange(*np.outer([source, target, u, w], np.ones(cells)), uniform)
    assert np.all((left + right == source + target) & (left >= 0) & (right >= 0))
    mean, variance = target + source * u - target * w, source * u * (1 - u) + target * w * (1 - w)
    assert right.mean() == pytest.approx(mean, abs=4 * (variance**0.5 + 2) / cells)
    assert np.mean((right - mean) ** 2) == pytest.approx(variance, abs=8 * (variance + 2) / cells)


def test_the_chances_are_those_of_a_two_state_channel():
    rate = np.append(0, np.geomspace(1e-12, 1e200, 5000))
    u, w = transition_probabilities(0.25 * rate, 0.75 * rate, 1.0)
    np.testing.assert_allclose(w, 3 * u, rtol=1e-14)
    assert np.all(np.abs(u + w + np.expm1(-rate)) <= np.where(rate <= 1, 1e-7, 3e-4))


def test_counts_stay_whole_and_at_their_total_over_ten_million_steps():
    """One cell holds a current of each size."""
    sizes = [1, 2, 3, 1000, 10**9]
    gate = [("C", "B", lambda v: np.exp(v / 30), 1), ("B", "O", 3, lambda v: np.exp(-v / 40))]
    currents = {
        str(size): (wf.Channel(gate, count=size, conducting="O"), 1, 50 * (-1) ** k)
        for k, size in enumerate(sizes)
    }
    circuit = wf.Membrane(currents, leak=(0.3, -60)).until(1e5, start := np.array([-60.0]))
    plan = make_plan(RunSettings(circuit, wf.MomentMatched(), 1e5, 0.01), start)
    batch, seen = Batch(Job(plan, 1, slice(0, 2), start, np.arange(1)), lambda done: None), []
    for end in range(10**4, 10**7 + 1, 10**4):
        batch.advance(end)
        seen.append(batch.x.copy())
    for size, gating in zip(sizes, circuit.layouts, strict=True):
        held = np.array(seen)[..., gating.rows]
        assert np.all((held >= 0) & (held % 1 == 0))
        assert np.all(held.sum(axis=-1) == size)
        assert np.all(held.std(axis=0) > 0)
