"""Steps, ramps and waves: the voltage, and the channels' mean against an ODE solver."""

import math
import pickle
from itertools import pairwise

import myokit
import numpy as np
import pytest
from helpers import assert_mean
from scipy.integrate import solve_ivp, trapezoid

import wfcore as wf
from wfcore.presets import herg, hh_potassium, hh_sodium

EVEN = wf.Channel([("C", "O", 1, 1)], count=10, conducting="O")
FLICKER = wf.Channel(
    [("C", "O", lambda v: np.exp(v / 15), 0.3), ("O", "B", lambda v: 1e9 * np.exp(v / 10), 1e9)],
    count=100,
    conducting="O",
)


def wave(t):
    """A step, two sine waves and another step."""
    return -30 + 54 * math.sin(0.7 * t) + 10 * math.sin(9 * t) if 2 <= t < 8 else -80


def solved(channel, voltage, times, jumps=()):
    def Q(t, _):
        matrix = np.zeros((len(channel.states),) * 2)
        for source, target, *rates in channel.transitions:
            i, j = channel.states.index(source), channel.states.index(target)
            matrix[j, i], matrix[i, j] = (r(voltage(t)) if callable(r) else r for r in rates)
        return matrix - np.diag(matrix.sum(axis=0))

    occupancy, cuts = {0: channel.steady_state(voltage(0))}, np.union1d([0, *jumps], times)
    for begin, end in pairwise(cuts):
        span, options = (begin, end - 1e-13), {"jac": Q, "rtol": 1e-7, "atol": 1e-11}
        path = solve_ivp(lambda t, m: Q(t, m) @ m, span, occupancy[begin], "LSODA", **options)
        occupancy[end] = path.y[:, -1]
    return np.array([occupancy[t][channel.states.index(*channel.conducting)] for t in times])


@pytest.mark.parametrize(("preset", "length"), [(hh_sodium, 10), (hh_sodium, 1e4), (herg, 1000)])
def test_the_mean_under_a_ramp(preset, length):
    model = preset(10).clamp(wf.Protocol([0, length], [-100, 60], ramps=True))
    times = np.array([0.3131, 0.5, 0.777, 1]) * length
    expected = solved(preset(10), lambda t: -100 + 160 * t / length, times)
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=2e-4)


def test_a_fast_state_follows_a_ramp_without_lag():
    model = FLICKER.clamp(lambda t: 8 * t - 40, duration=10)
    times = np.linspace(0.1, 10, 37)
    occupancy = model.occupancy(times)
    np.testing.assert_allclose(
        occupancy[:, 2] / occupancy[:, 1], np.exp(0.8 * times - 4), rtol=2e-4
    )


def test_the_mean_under_waves_and_jumps():
    model, times = hh_potassium(10).clamp(wave, duration=10), [2, 3.3, 7, 8, 8.5]
    expected = solved(hh_potassium(10), wave, times, jumps=[2, 8])
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=2e-4)


def test_a_function_keeps_its_values_and_its_jumps():
    protocol, t = wf.Protocol.from_function(wave, 10), np.linspace(0, 10, 1001)
    assert protocol.times[np.flatnonzero(np.diff(protocol.times) == 0)].tolist() == [2, 8]
    assert protocol.voltage(t).tolist() == [wave(time) for time in t]
    sent = pickle.loads(pickle.dumps(protocol))
    assert sent == protocol
    np.testing.assert_allclose(sent.voltage(t), protocol.voltage(t), atol=1e-5 * 130)
    assert len(wf.Protocol.from_function(lambda t: 3 * t, 10).times) == 2


def test_a_train_of_brief_pulses_loses_none():
    train = wf.Protocol.from_function(lambda t: 100 * ((t + 5) % 10 < 0.05), 100, samples=500)
    assert trapezoid(train.voltages, train.times) == pytest.approx(10 * 0.05 * 100)


def test_a_time_series_is_interpolated_as_myokit_does():
    series = myokit.TimeSeriesProtocol([-1, 1, 2, 5], [-90, -70, 20, -40])
    model, t = herg(10).clamp(series), np.linspace(0, 5, 21)
    assert model.duration == 5
    np.testing.assert_allclose(model.protocol.voltage(t), [series.pace(time) for time in t])
    assert wf.Protocol.from_myokit(series, duration=9).voltage(9) == -40


def test_one_voltage_is_a_protocol():
    assert herg(10).clamp(-40) == herg(10).clamp(wf.Protocol([0], [-40]))
    assert herg(10).clamp(0, holding=-80) == herg(10).clamp(wf.Protocol([0], [0], holding=-80))


def myokit_steps(*lengths):
    steps = myokit.Protocol()
    for length in lengths:
        steps.add_step(-120, length)
    return steps


@pytest.mark.parametrize(
    ("protocol", "end"),
    [
        (wf.Protocol.from_myokit(myokit_steps(10)), 10),
        (wf.Protocol.from_myokit(myokit_steps(0.1, 0.2)), 0.3),
        (wf.Protocol.from_myokit(myokit_steps(0.1, 0.7), duration=0.8), 0.8),
        (wf.Protocol.from_myokit(myokit.pacing.blocktrain(5, 2, level=-120), duration=7), 7),
        (wf.Protocol([0, 10], [-120, 0], duration=10), 10),
        (wf.Protocol.from_function(lambda t: np.where(t < 10, -120, 0), 10), 10),
    ],
)
def test_the_last_save_has_the_last_voltage(protocol, end):
    run = wf.simulate(EVEN.clamp(protocol), t_end=end, paths=50, rng=0)
    np.testing.assert_allclose(run.current(1, -85), -35 * run.open_fraction)


@pytest.mark.parametrize(
    ("step", "save"),
    [(3 * 0.1, 0.3), (0.3, 3 * 0.1), (np.float32(0.3), 0.3), (0.7, np.float32(0.7))],
)
def test_times_that_differ_by_rounding_are_the_same(step, save):
    model = FLICKER.clamp(wf.Protocol([0, step], [-40, 40]))
    assert model.protocol.voltage([save]) == 40
    run = wf.simulate(model, save_at=[save], paths=2000, rng=0)
    np.testing.assert_allclose(run.current(1, 0), 40 * run.open_fraction)
    assert_mean(run.x[:, 0], FLICKER.steady_state(-40))
    np.testing.assert_allclose(model.occupancy([save])[0], FLICKER.steady_state(-40), rtol=1e-9)


def test_times_that_were_added_up_are_those_of_the_samples():
    samples = np.arange(100_000)
    protocol = wf.Protocol(np.cumsum(0.1 * (samples > 0)), samples % 100)
    np.testing.assert_array_equal(protocol.voltage(0.1 * samples), samples % 100)


def test_a_run_goes_to_the_end_of_its_protocol_and_no_further():
    endless = myokit.pacing.blocktrain(period=100, duration=20, level=30)
    for protocol in (
        wf.Protocol.from_myokit(endless, duration=500),
        wf.Protocol.from_myokit(myokit_steps(600), duration=500),
        wf.Protocol.from_function(np.sqrt, 500),
    ):
        for ask in (protocol.voltage, EVEN.clamp(protocol).open_probability):
            with pytest.raises(ValueError, match="duration=500, got 650"):
                ask(650)
        for run in (wf.simulate, wf.summarize):
            assert run(EVEN.clamp(protocol)).t.tolist() == [500]
            with pytest.raises(ValueError, match=r"t_end must be at most .*duration.*500"):
                run(EVEN.clamp(protocol), t_end=650)
    assert wf.Protocol.from_myokit(myokit_steps(500)).voltage([500, 650]).tolist() == [-120, 0]


def test_the_last_voltage_that_was_typed_holds_past_the_duration():
    models = [
        hh_potassium(100).clamp(wf.Protocol([0, 1], [-60, 10], duration=d)) for d in (3, None)
    ]
    limited, endless = (wf.simulate(m, t_end=10, dt=0.01, paths=5, rng=1) for m in models)
    np.testing.assert_allclose(limited.current(1, -77), endless.current(1, -77))
    assert wf.simulate(models[0]).t.tolist() == [3]


def test_a_start_serves_runs_and_theory_alike():
    transitions = [("C", "O", 1, 3), ("O", "bound", 0, 0)]
    channel = wf.Channel(transitions, count=1000, conducting="O")
    with pytest.raises(ValueError, match=r"clamp\(protocol, start="):
        channel.clamp(0).open_probability(1)
    model, p = channel.clamp(0, start={"C": 0.8, "bound": 0.2}), 0.2 * -math.expm1(-2)
    assert model.open_probability(0.5) == pytest.approx(p)
    assert channel.clamp(0).open_probability(0.5, x0=[0.8, 0, 0.2]) == pytest.approx(p)
    run = wf.simulate(model, t_end=0.5, paths=1000, rng=0)
    assert abs(run.open_fraction.mean() - p) < 4 * math.sqrt(p * (1 - p) / 1e6)


def test_initial_shares_choose_among_steady_states():
    transitions = [("T", "A", 1, 0), ("T", "U", 2, 5), ("U", "B", 5, 0), ("B", "O", 1, 3)]
    channel = wf.Channel(transitions, count=10, conducting="O", initial={"T": 0.6, "O": 0.4})
    # From T, half are lost to A: it leaves at rate 1 for A, and at rate 2 · ½ for B.
    np.testing.assert_allclose(channel.steady_state(0), [0, 0.3, 0, 0.525, 0.175])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: EVEN.clamp(np.sin), "duration must be given"),
        (lambda: EVEN.clamp(np.log, duration=1), "finite voltage, got -inf at time 0"),
        (lambda: EVEN.clamp(lambda t, k: t, duration=1), r"function must be a function of \(t\)"),
        (lambda: EVEN.clamp("40"), "protocol must be"),
        (lambda: EVEN.clamp(wf.Protocol([0], [0]), holding=1), "has its own holding"),
        (lambda: EVEN.clamp(0, start={"X": 1}), "start names the unknown state 'X'"),
        (lambda: EVEN.clamp(0, start=[[1, 0], [0, 1]]), "start must be one probability for each"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
