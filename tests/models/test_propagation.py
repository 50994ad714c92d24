"""The compiled propagation of a channel's occupancy, against its twin and against SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import wfcore as wf
from wfcore.models.channels.propagation import stretches
from wfcore.theory.markov import chains

PROTOCOLS = {
    "steps": wf.Protocol([0, 2.03, 5], [30, -50, 10], holding=-80),
    "ramps": wf.Protocol([0, 1, 4, 4, 7], [-80, -80, 40, -20, -60], ramps=True),
    "function": wf.Protocol.from_function(lambda t: 40 * np.sin(t), 8, tolerance=1e-3),
}
TIMES = {
    "even": np.arange(81) * 0.1,
    "uneven": np.sort(np.append(np.random.default_rng(1).uniform(0, 8, 50), [0, 4, 4, 5])),
    "few": np.array([3.3, 7.9]),
}


def chain(states, speed=1.0):
    """States in a row, whose first transition is `speed` times as fast as the others."""
    rates = [(speed if k == 0 else 1) / (k + 1) for k in range(states - 1)]
    edges = [
        (k, k + 1, lambda v, r=r: r * np.exp(v / 30), lambda v, r=r: r * np.exp(-v / 40) / 2)
        for k, r in enumerate(rates)
    ]
    return wf.Channel(edges, count=100, conducting=states - 1)


def carried(model, times, compiled):
    parts = stretches(model.schedule, model.steady_state(), times, model.precision, compiled)
    copies = [(part.matrices[part.which], part.occupancy.copy()) for part in parts]
    return [np.concatenate(arrays) for arrays in zip(*copies, strict=True)]


@pytest.mark.parametrize(("states", "speed"), [(2, 1), (3, 1e9), (4, 0.01), (7, 300)])
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_kernel_agrees_with_its_twin(isa, protocol, times, states, speed):
    model = chain(states, speed).clamp(PROTOCOLS[protocol])
    ours, twins = (carried(model, TIMES[times], compiled) for compiled in (True, False))
    np.testing.assert_allclose(ours[0], twins[0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(ours[1], twins[1], rtol=1e-8)


@pytest.mark.parametrize("states", [2, 5, 40])
def test_a_step_is_a_matrix_exponential(states):
    channel, times = chain(states), np.array([[3, 0.5], [0, 0.5]])
    Q = chains.generator(channel.edge_ends, *channel.rates_at(np.array([20.0])))[0]
    exact = channel.steady_state(-10) @ expm(Q * times[..., None, None])
    np.testing.assert_allclose(channel.clamp(20, holding=-10).occupancy(times), exact, atol=1e-13)


@pytest.mark.parametrize(("speed", "error"), [(1, 1e-7), (1e3, 1e-5), (1e7, 1e-5)])
def test_a_ramp_follows_a_stiff_solver(speed, error):
    channel, times = chain(3, speed), np.linspace(0.013, 5, 40)
    model = channel.clamp(wf.Protocol([0, 5], [-60, 40], ramps=True))

    def jacobian(t, _):
        forward, backward = np.array([speed, 0.5]) * np.exp([[(20 * t - 60) / 30], [1.5 - t / 2]])
        return chains.generator(channel.edge_ends, forward, backward / 2).T

    exact = solve_ivp(
        lambda t, p: jacobian(t, p) @ p,
        (0, 5),
        model.steady_state(),
        "Radau",
        times,
        jac=jacobian,
        rtol=1e-8,
        atol=1e-10,
    )
    np.testing.assert_allclose(model.occupancy(times), exact.y.T, rtol=0, atol=error)


def test_rounding_does_not_add_up_over_a_million_samples():
    gate = wf.Channel([("C", "O", 0.003, 0.001)], count=10, conducting="O")
    times = np.arange(10**6) * 1e-3
    opened = gate.clamp(0, start=[1, 0]).open_probability(times)
    np.testing.assert_allclose(opened, -0.75 * np.expm1(-0.004 * times), rtol=1e-9)


def test_a_time_that_rounds_past_a_step_is_at_the_step():
    fast = wf.Channel([("C", "O", lambda v: 1e20 * v, 1.0)], count=10, conducting="O")
    assert fast.clamp(wf.Protocol([0, 0.3], [0, 1])).open_probability(0.1 + 0.2) == 0


def test_no_times_give_no_occupancies():
    assert chain(3).clamp(0).occupancy([]).shape == (0, 3)
