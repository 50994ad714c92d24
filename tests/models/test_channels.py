"""The diffusion of ion channels under a clamp, against the Markov chain that it stands for."""

import math
from functools import partial

import numpy as np
import pytest
from helpers import CLAMPS, assert_covariance, assert_mean, assert_moments
from scipy.linalg import expm, null_space

import wfcore as wf
from wfcore.presets import herg, hh_potassium, hh_sodium

diffusion = partial(wf.simulate, scheme="matched")


def rate_matrix(channel, voltage):
    Q = np.zeros((len(channel.states),) * 2)
    for source, target, forward, backward in channel.transitions:
        i, j = channel.states.index(source), channel.states.index(target)
        Q[i, j], Q[j, i] = forward(voltage), backward(voltage)
    return Q - np.diag(Q.sum(axis=1))


def transition_matrix(channel, protocol, begin, end):
    """One channel's transition probabilities."""
    cuts = np.clip(np.append(protocol.times, np.inf), begin, end)
    P = np.eye(len(channel.states))
    for voltage, span in zip(protocol.voltages, np.diff(cuts), strict=True):
        P = P @ expm(rate_matrix(channel, voltage) * span)
    return P


def occupancy(channel, protocol, t):
    start = null_space(rate_matrix(channel, protocol.holding).T)[:, 0]
    return start / start.sum() @ transition_matrix(channel, protocol, 0, t)


@pytest.mark.parametrize(
    ("preset", "voltages", "expected"),
    [
        (hh_potassium, (-65, -40, 0), (0.01018457, 0.21204709, 0.68192296)),
        (hh_sodium, (-65, -40, 0), (8.840994e-05, 0.006329757, 0.002577732)),
        (herg, (-80, 0, 40), (0.0001856202, 0.04832825, 0.01153219)),
    ],
)
def test_the_presets_steady_open_probabilities(preset, voltages, expected):
    channel = preset(10)
    state = channel.states.index(*channel.conducting)
    assert channel.steady_state(voltages)[:, state] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("count", [100, 10_000])
@pytest.mark.parametrize("preset", CLAMPS)
def test_the_open_fraction_has_the_chains_mean_and_sd(preset, count):
    channel, (protocol, times) = preset(count), CLAMPS[preset]
    model = channel.clamp(protocol)
    run = diffusion(model, t_end=times[-1], save_at=times, paths=40_000, rng=0)
    p = np.array([occupancy(channel, protocol, t) for t in times])
    p = p[:, channel.states.index(*channel.conducting)]
    np.testing.assert_allclose(model.open_probability(times), p, rtol=1e-9)
    assert_mean(run.open_fraction, p)
    np.testing.assert_allclose(
        run.open_fraction.std(axis=0), np.sqrt(p * (1 - p) / count), rtol=0.02
    )
    assert not run.clamped.any()


def test_covariance_between_states_and_between_times():
    channel, (protocol, _) = hh_potassium(200), CLAMPS[hh_potassium]
    x = diffusion(channel.clamp(protocol), t_end=5, save_at=[3, 5], paths=40_000, rng=0).x
    early, late = (occupancy(channel, protocol, t) for t in (3, 5))
    assert_covariance(x[:, 1], late, (np.diag(late) - np.outer(late, late)) / 200)
    across = (
        (np.diag(early) - np.outer(early, early)) @ transition_matrix(channel, protocol, 3, 5) / 200
    )
    assert_mean((x[:, 0] - early)[:, :, None] * (x[:, 1] - late)[:, None], across)


def test_the_start_is_a_multinomial_draw():
    model = hh_potassium(20).clamp(wf.Protocol([0], [0], holding=-40))
    x, m = (
        wf.simulate(model, t_end=0.01, save_at=[0], paths=20_000, rng=0).x[:, 0],
        model.steady_state(),
    )
    np.testing.assert_allclose(20 * x, np.round(20 * x), atol=1e-12)
    assert_covariance(x, m, (np.diag(m) - np.outer(m, m)) / 20)


def test_a_start_with_empty_states():
    channel, protocol = hh_potassium(300), wf.Protocol([0], [40])
    run = diffusion(channel.clamp(protocol), x0={"n0": 1}, t_end=2, paths=40_000, rng=0)
    p = transition_matrix(channel, protocol, 0, 2)[0, -1]
    assert_moments(run.open_fraction, p, p * (1 - p) / 300)


def test_two_states_at_rest_are_the_papers_model():
    model = wf.Channel([("C", "O", 1, 2)], count=100, conducting="O").clamp(wf.Protocol([0], [0]))
    assert model.at(0.5).edges[0].noise == pytest.approx(wf.presets.SET_I.k3)


def test_a_sampled_trace_of_100_000_points():
    t = np.arange(100_000) * 0.1
    model = herg(1000).clamp(wf.Protocol(t, -30 + 60 * np.sin(t / 150), holding=-80))
    run = diffusion(model, t_end=10_000, save_at=[500, 5000, 10_000], paths=256, rng=0)
    p = model.open_probability(run.t)
    assert run.info["steps"] == 100_000
    assert_moments(run.open_fraction, p, p * (1 - p) / 1000)


def test_current():
    transitions = [("C", "O1", lambda v: math.exp(v / 50), 1), ("O1", "O2", 2, 1)]
    channel = wf.Channel(transitions, count=50, conducting=["O1", "O2"])
    run = wf.simulate(channel.clamp(wf.Protocol([0, 0.5], [10, -20])), save_at=[0.2, 0.5], paths=3)
    np.testing.assert_allclose(run.current(2, -80), 2 * (1 - run.x[..., 0]) * [90, 60])
    with pytest.raises(AttributeError, match=r"needs the run of a .*Channel"):
        wf.simulate(wf.presets.SET_I).current(2, -80)


def test_the_mean_from_a_start_for_each_path():
    model = wf.Channel([("C", "O", 1, 3)], count=10, conducting="O").clamp(0)
    opened, t = np.array([0.9, 0.1, 0]), np.array([0, 0.2])
    p = model.open_probability(t, x0={"O": opened, "C": 1 - opened})
    np.testing.assert_allclose(p, 0.25 + (opened[:, None] - 0.25) * np.exp(-4 * t))


def test_the_diffusion_warns_of_unlike_starts_and_not_of_a_run_that_goes_on():
    model = hh_potassium(200).clamp(-20)
    diffusion(model, x0=diffusion(model, paths=50, rng=0).final, t_end=0.1)
    with pytest.warns(wf.BiasWarning, match=r"starts in x0 differ .* scheme='chain'"):
        diffusion(model, x0=np.eye(5)[[0, 4]], t_end=0.1)
    wf.simulate(model, x0=np.eye(5)[[0, 4]], t_end=0.1)


def test_a_steady_state_whose_shares_are_further_apart_than_floats():
    np.testing.assert_allclose(
        hh_sodium(9).steady_state([-5000, 5000]), np.eye(8)[[4, 3]], atol=1e-9
    )


def numbered(conducting):
    return wf.Channel([(0, 1, 1, 1), (1, 2, 1, 1)], count=9, conducting=conducting)


def gate(rate, count=10, conducting="O"):
    channel = wf.Channel([("C", "O", 1, rate)], count=count, conducting=conducting)
    return channel.clamp(wf.Protocol([0, 1], [10, -40]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: gate(lambda v: v),
            "'O' -> 'C' must be finite and at least 0, got -40 at voltage -40",
        ),
        (lambda: gate(np.sqrt), "'O' -> 'C' must be .* got nan at voltage -40"),
        (lambda: gate(math.sqrt), "'O' -> 'C' fails at voltage -40"),
        (lambda: gate(-1), "'O' -> 'C' must be at least 0"),
        (lambda: gate(1, count=0), "count must be at least 1"),
        (lambda: gate(1, conducting="open"), "conducting names the unknown state 'open'"),
        (lambda: gate(1, conducting={"O": 1, "C": 1.5}), "at most 1, the conductance"),
        (lambda: numbered([False, True]), "not be a mask"),
        (lambda: numbered(np.array([0, 0, 1])), "not be a mask"),
        (lambda: wf.Protocol([0, 2, 1], [0, 0, 0]), r"time 1.0 \(index 2\) follows 2.0"),
        (lambda: wf.Protocol([0, 1], np.ma.masked_equal([0, -999], -999)), "voltages .* masked"),
        (lambda: herg(9).clamp(np.ma.masked_array(0, True)), "protocol .* masked"),
        (
            lambda: gate(lambda v: np.ma.masked_less(np.ones(np.shape(v)) * v, 0)),
            "got nan at voltage -40",
        ),
        (lambda: wf.Protocol([0, 1], [0]), "voltages must have one value for each"),
        (lambda: wf.Protocol([0, 1], [0, np.nan]), "voltages must be finite, got nan at index 1"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
