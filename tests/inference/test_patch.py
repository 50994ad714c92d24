"""A patch's mean, variance and draws, and its likelihood against SciPy's dense normal law."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

import wfcore as wf
from wfcore.inference.likelihoods.kalman import filtered

LEVELS = np.array([0, 0.4, 1])
STEPS = wf.Protocol([0, 2.03, 5], [30, -50, 10], holding=-60)
RAMPS = wf.Protocol([0, 1, 4, 4, 7], [-60, -60, 40, -20, -50], ramps=True)
UNEVEN = np.sort(np.append(np.random.default_rng(1).uniform(0, 8, 28), [0, 5]))
EVEN = np.arange(1, 31) * 0.25


def rates(v, speed=1.0):
    return speed * np.exp(v / 30), speed * 0.5 * np.exp(-v / 40), 0.8 + 0 * v, 0.3 + 0 * v


def channel(speed=1.0, count=200):
    a, b, c, d = (lambda v, k=k: rates(v, speed)[k] for k in range(4))
    edges = [("C", "S", a, b), ("S", "O", c, d)]
    return wf.Channel(edges, count=count, conducting={"S": 0.4, "O": 1})


def dense_law(patch, times, speed=1.0):
    """The mean and the covariance of a sweep, with transition matrices from an ODE solver."""
    protocol = patch.model.protocol

    def slope(t, flat, low, high):
        a, b, c, d = rates(protocol.voltage(np.clip(t, low + 1e-10, high - 1e-10)), speed)
        return (flat.reshape(3, 3) @ [[-a, a, 0], [b, -b - c, c], [0, d, -d]]).ravel()

    def transition(begin, end):
        inside = protocol.times[(begin < protocol.times) & (protocol.times < end)]
        cuts, P = np.unique([begin, *inside, end]), np.eye(3).ravel()
        for span in pairwise(cuts):
            P = solve_ivp(slope, span, P, "LSODA", args=span, rtol=1e-11, atol=1e-13).y[:, -1]
        return P.reshape(3, 3)

    matrices = list(map(transition, np.append(0, times[:-1]), times))
    h = np.outer(patch.unitary * (protocol.voltage(times) - patch.reversal), LEVELS)
    p, mean, covariance = channel(speed).steady_state(protocol.holding), [], np.diag(0 * times)
    for i, matrix in enumerate(matrices):
        p = p @ matrix
        mean.append(patch.count * p @ h[i])
        joint = p * (h[i] - p @ h[i])
        for j in range(i, len(times)):
            joint = joint if j == i else joint @ matrices[j]
            covariance[i, j] = covariance[j, i] = patch.fluctuations * patch.count * joint @ h[j]
    lags, tau = np.abs(np.subtract.outer(times, times)), patch.correlation_time
    return np.array(mean), covariance + patch.noise**2 * (np.exp(-lags / tau) if tau else lags == 0)


def dense_loglikelihood(mean, covariance, current):
    total = 0
    for sweep in current:
        if (kept := ~np.isnan(sweep)).any():
            total += multivariate_normal(mean[kept], covariance[kept][:, kept]).logpdf(sweep[kept])
    return total


def with_gaps(recording):
    current = recording.current.copy()
    current[:, 10:13] = current[1, :4] = current[3, :4] = current[2, -2:] = current[4] = np.nan
    return wf.Recording(recording.times, current)


OPTIONS = [
    {},
    {"correlation_time": 0.7},
    {"fluctuations": False},
    {"fluctuations": False, "correlation_time": 0.7},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(
    ("protocol", "times", "speed"),
    [(STEPS, EVEN, 1), (STEPS, UNEVEN, 1), (STEPS, UNEVEN, 1e4), (RAMPS, UNEVEN, 1)],
)
def test_the_likelihood_is_the_dense_normal_law(protocol, times, speed, options):
    patch = wf.Patch(channel(speed).clamp(protocol), 0.02, -85, 1.5, count=150, **options)
    data = with_gaps(patch.record(times, 7, rng=1))
    mean, covariance = dense_law(patch, times, speed)
    expected = dense_loglikelihood(mean, covariance, data.current)
    assert wf.loglikelihood(patch, data) == pytest.approx(expected, abs=1e-6, rel=0)
    np.testing.assert_allclose(patch.mean(times), mean, rtol=1e-6)
    np.testing.assert_allclose(patch.variance(times), covariance.diagonal(), rtol=1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(("protocol", "speed"), [(STEPS, 1), (STEPS, 1e12), (RAMPS, 1e5)])
def test_the_filter_agrees_with_its_twin(isa, protocol, speed, options):
    patch = wf.Patch(channel(speed).clamp(protocol), 0.02, -85, 1.5, **options)
    data = with_gaps(patch.record(UNEVEN, 15, rng=2))
    ours, twins = (filtered(patch, data, compiled) for compiled in (True, False))
    assert ours.loglikelihood == pytest.approx(twins.loglikelihood, rel=1e-9)
    np.testing.assert_allclose(ours.residuals, twins.residuals, atol=1e-7)
    np.testing.assert_array_equal(np.isnan(ours.residuals), np.isnan(data.current))


def test_a_long_sweep_of_a_gate_without_noise_is_autoregressive():
    gate = wf.Channel([("C", "O", 1.0, 3.0)], count=400, conducting="O")
    patch = wf.Patch(gate.clamp(1), 1, noise=1e-9)
    current = np.random.default_rng(3).normal(100, 3, 300_000)  # more than one stretch
    data = wf.Recording(np.arange(len(current)) * 0.05, [current])
    x, decay = data.current[0] - 100, np.exp(-4 * 0.05)
    errors = np.append(x[0], (x[1:] - decay * x[:-1]) / np.sqrt(1 - decay**2)) / np.sqrt(75)
    np.testing.assert_allclose(filtered(patch, data).residuals[0], errors, atol=1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_sweeps_have_the_mean_and_the_covariance(options):
    patch = wf.Patch(channel(count=7).clamp(STEPS), 0.02, -85, 4, count=150, **options)
    times, sweeps = UNEVEN[::3], 20_000
    mean, covariance = dense_law(patch, times)
    current = patch.record(times, sweeps, rng=4).current
    white = np.linalg.solve(np.linalg.cholesky(covariance), (current - mean).T)
    assert np.abs(white.mean(axis=1)).max() < 4 / np.sqrt(sweeps)
    assert np.abs(np.cov(white) - np.eye(len(times))).max() < 4 * np.sqrt(2 / sweeps)


def test_a_seed_repeats_a_recording_which_knows_its_protocol():
    patch = wf.Patch(channel().clamp(STEPS), 0.02, noise=1)
    data = patch.record(EVEN, 2, rng=5)
    assert data == pickle.loads(pickle.dumps(patch)).record(EVEN, 2, rng=5)
    assert data != patch.record(EVEN, 2, rng=6)
    assert data.protocol == STEPS
    np.testing.assert_array_equal(data.voltage, STEPS.voltage(EVEN))


def test_the_mean_has_the_shape_and_the_order_of_its_times():
    patch = wf.Patch(channel().clamp(RAMPS), 0.02, -85, count=10.5)
    for times in (np.array([[7, 1.5], [4, 1.5]]), np.array([[6, 0], [3, 2.0]]), 4):
        opened = patch.model.occupancy(times) @ LEVELS
        expected = 10.5 * 0.02 * (RAMPS.voltage(times) + 85) * opened
        np.testing.assert_allclose(patch.mean(times), expected, strict=True)
    assert patch.variance([]).shape == (0,)


def test_times_in_single_precision_fall_on_the_steps():
    patch = wf.Patch(channel().clamp(wf.Protocol([0, 0.7], [-60, 40])), 0.02, noise=1)
    times, current = np.array([0.1, 0.7, 0.9]), [-20, 15, 40]
    single, double = (wf.Recording(times.astype(kind), current) for kind in (np.float32, float))
    assert single.times[1] < 0.7
    assert wf.loglikelihood(patch, single) == pytest.approx(wf.loglikelihood(patch, double), 1e-5)


def test_the_kept_voltage_follows_the_times():
    patch, times = wf.Patch(channel().clamp(STEPS), 0.02), np.array([1.0, 3])
    first = patch.mean(times)
    times[:] = 3, 1
    np.testing.assert_allclose(patch.mean(times), first[::-1])


def test_a_family_has_a_sweep_for_each_protocol():
    voltages = [-40, 0, 40, 0]
    family = wf.Patch(channel().clamp(voltages, holding=-60), 0.02, -85, 1.5)
    members = [wf.Patch(channel().clamp(v, holding=-60), 0.02, -85, 1.5) for v in voltages]
    data = family.record(EVEN, rng=1)
    np.testing.assert_array_equal(data.voltage[:, 0], voltages)
    np.testing.assert_array_equal(family.mean(EVEN), [m.mean(EVEN) for m in members])
    np.testing.assert_array_equal(family.variance(1), [m.variance(1) for m in members])
    assert np.abs((data.current - family.mean(EVEN)) / family.variance(EVEN) ** 0.5).max() < 4
    expected = wf.loglikelihood(members, list(data))
    assert wf.loglikelihood(family, data) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="a family of 4 protocols needs 4 sweeps"):
        wf.loglikelihood(family, data[:2])


def test_a_ligand_gates_and_the_voltage_drives():
    receptor = wf.Channel(
        [("R", "AR", lambda v, c: 2 * c, 1.0)], count=100, conducting="AR", inputs=["c"]
    )
    pulse = wf.Protocol([0, 1], [1, 0], holding=0)
    patch = wf.Patch(receptor.clamp(RAMPS, inputs={"c": pulse}), 0.02)
    bound = -2 / 3 * np.expm1(-3 * EVEN.clip(max=1)) * np.exp(-(EVEN - 1).clip(0))
    np.testing.assert_allclose(patch.mean(EVEN), 2 * RAMPS.voltage(EVEN) * bound, rtol=1e-7)


def test_several_recordings_add_up():
    patches = [wf.Patch(channel().clamp(p), 0.02, -85, 1.5) for p in (STEPS, RAMPS)]
    data = [patches[0].record(EVEN, 2, rng=1), patches[1].record(UNEVEN, rng=2)[0]]
    assert wf.loglikelihood(patches, data) == sum(map(wf.loglikelihood, patches, data))


def test_the_published_herg_model_has_its_open_probabilities():
    """The probabilities are from CVODES at a tolerance of 1e-12."""
    p = [2.26024e-4, 6.99263e-2, 3.44899e-5, 5.46136e-2, 8.73321e-2, 8.93334e-3, 5.14965e-3]
    a, b = lambda v: p[0] * np.exp(p[1] * v), lambda v: p[2] * np.exp(-p[3] * v)
    c, d = lambda v: p[4] * np.exp(p[5] * v), lambda v: p[6] * np.exp(-3.15603e-2 * v)
    edges = [("C", "O", a, b), ("IC", "I", a, b), ("O", "I", c, d), ("C", "IC", c, d)]
    steps = wf.Protocol(
        [0, 250.1, 300.1, 500.1, 1500.1, 2000.1, 6500.1], [-80, -120, -80, 40, -120, -80, -120]
    )

    def voltage(t):
        s = t - 2500.1
        sines = -30 + 54 * np.sin(0.007 * s) + 26 * np.sin(0.037 * s) + 10 * np.sin(0.19 * s)
        return np.where((t >= 3000.1) & (t < 6500.1), sines, steps.voltage(t))

    model = wf.Channel(edges, count=1, conducting="O").clamp(voltage, duration=7000)
    times = np.array([1400, 1520, 3500, 5000, 6200])
    expected = np.array([0.0111166, 0.528872, 0.00154553, 0.189796, 0.0210049])
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=1e-4)
    current = wf.Patch(model, 0.152425, -88.357).mean(np.arange(70_000) / 10)[times * 10]
    np.testing.assert_allclose(current, 0.152425 * (voltage(times) + 88.357) * expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": channel()}, TypeError, "Channel.clamp"),
        ({"unitary": -1}, ValueError, "unitary must be at least 0"),
        ({"reversal": np.nan}, ValueError, "reversal must be finite"),
        ({"noise": [1, 2]}, TypeError, "noise must be a number"),
        ({"count": -1}, ValueError, "count must be at least 0"),
        ({"fluctuations": "no"}, TypeError, "fluctuations must be True or False"),
        ({"correlation_time": np.inf}, ValueError, "correlation_time must be finite"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        wf.Patch(**{"model": channel().clamp(0), "unitary": 1} | options)


def test_bad_calls_are_named():
    model = channel().clamp(np.sin, duration=2)
    patch, data = wf.Patch(model, 1, noise=1), wf.Recording([0, 1], [0, 0])
    for call, error, message in [
        (lambda: patch.mean(-1), ValueError, "t must be in"),
        (lambda: patch.variance([1, 3]), ValueError, "t must be at most the protocol's duration"),
        (lambda: patch.record([1, 0]), ValueError, "times must be sorted"),
        (lambda: patch.record([0, 1], 0), ValueError, "sweeps must be at least 1"),
        (lambda: patch.record([0, 1], 10**13), MemoryError, "sweeps=10000000000000"),
        (lambda: wf.Patch(model, 1, count=2.5).record([1]), ValueError, "count must be a whole"),
        (lambda: wf.loglikelihood(wf.Patch(model, 1), data), ValueError, "noise must be positive"),
        (lambda: wf.loglikelihood(model, data), TypeError, "must be a Patch"),
        (lambda: wf.loglikelihood(patch, np.zeros(2)), TypeError, "data must be a Recording"),
        (lambda: wf.loglikelihood(patch, [data, data]), TypeError, "each of the 2 recordings"),
        (lambda: wf.loglikelihood(patch, data, start=1), ValueError, "start is for allele"),
        (lambda: wf.loglikelihood(patch, wf.Recording([3], [0])), ValueError, "recording's times"),
    ]:
        with pytest.raises(error, match=message):
            call()
