"""Draws from the transition law."""

import numpy as np
import pytest
from helpers import (
    DRIFT,
    LAWS,
    RARE,
    assert_covariance,
    assert_mean,
    assert_moments,
    fits_law,
    law_case,
)
from scipy import special, stats

import wfcore as wf
from wfcore import _random
from wfcore.presets import SET_I, SET_III
from wfcore.theory.diffusion.lineages import lineage_law


def exact(model, **options):
    return wf.simulate(model, **{"scheme": "exact", "paths": 200_000, "rng": 1} | options)


@pytest.mark.parametrize("name", LAWS)
def test_a_million_draws_cannot_be_told_from_the_law(name):
    (model, x0, t), case = law_case(name), LAWS[name]
    x = exact(model, x0=x0, t_end=t, paths=10**6).final
    assert fits_law(x, model, x0, t)
    assert_mean(x[:, None] <= case["x"], case["cdf"])
    assert_mean(x[:, None] ** np.arange(1, 5), case["moments"])


def test_numpy_draws_from_the_same_law_with_the_stream_of_version_0_1():
    options = {"backend": "numpy", "rng": 7, "paths": 40_000, "save_at": [0.5, 1]}
    model = wf.WrightFisher(0.2, 1, 1)
    x = exact(model, x0=0.3, **options).final
    assert fits_law(x, model, 0.3, 1)
    np.testing.assert_allclose(x[[0, 1, -1]], [0.124575228438, 0.023190474117, 0.105109110183])
    alleles = exact(wf.MultiState.from_alleles(1, np.full((3, 3), 0.4)), **options).final
    np.testing.assert_allclose(alleles[-1], [0.253773620189, 0.432095978116, 0.314130401695])


def twin_gamma(shape, z, u, draws, draw):
    """The logarithm of what the kernel's `draw_gammas` gives."""
    d, result, attempt = shape + np.where(shape < 1, 2 / 3, -1 / 3), np.full(len(z), np.nan), 1
    while np.isnan(result).any():
        with np.errstate(all="ignore"):
            cube = (1 + z / np.sqrt(9 * d)) ** 3
            slack = z * z / 2 + d * (1 - cube + np.log(cube)) - np.log(u)
            drawn = np.log(d * cube) - np.where(shape < 1, slack / shape, 0)
        result = np.where(np.isnan(result) & (slack >= 0), drawn, result)
        radius, angle = draws.uniforms(draw, attempt)
        z = np.sqrt(-2 * np.log(radius)) * np.sin(np.pi * (angle - 0.5))
        u, attempt = draws.uniforms(draw, attempt + 1)[0], attempt + 2
    return result


def twin_step(x, theta, tau, key, step):
    """The kernel's step in NumPy, for (alleles, paths) shares."""
    K, draws = len(x), _random.Draws(key, np.arange(x.shape[1]), step)
    counts, cumulative = lineage_law(sum(theta), tau)
    left, shapes = counts[np.searchsorted(cumulative, draws.uniforms()[0], side="right")], {}
    for k in range(K - 1, -1, -1):
        carriers = draws.binomial(left, x[k] / np.maximum(x[: k + 1].sum(axis=0), 1e-300), k)
        shapes[k], left = theta[k] + (carriers if k else left), left - carriers
    z = _random.normals(key, draws.paths, step, step + 1, K + K % 2)[0]
    u = np.concatenate([draws.uniforms(K + k) for k in range(0, K, 2)])
    return special.softmax([twin_gamma(shapes[k], z[k], u[k], draws, K + k) for k in range(K)], 0)


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("t", [1e-3, 0.5])
@pytest.mark.parametrize("theta", [(0.5, 0.005), (0, 0), (66, 33), (0.1, 3, 0)], ids=str)
def test_the_kernel_and_its_twin_agree_path_by_path(theta, t):
    K = len(theta)
    model = wf.WrightFisher(theta[1] / 2, sum(theta) / 2, 1)
    if K > 2:
        model = wf.MultiState.from_alleles(0.5, np.tile(theta, (K, 1)) / 2)
    x = np.random.default_rng(0).dirichlet(np.ones(K), 203).T
    options = {"t_end": 2 * t, "save_at": [t, 2 * t], "paths": None, "rng": _random.Key(5)}
    run = exact(model, x0=x.T if K > 2 else x[1], **options)
    for step in range(2):
        x = twin_step(x, theta, t, 5, step)
        np.testing.assert_allclose(run.x[:, step], x.T if K > 2 else x[1], rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("a", "b"), [(0.02, 0.3), (0.999, 1.001), (1, 1), (2.5, 1e3), (1e9, 1e10)])
def test_the_beta_draws_alone(a, b):
    """After a long time no lineage is left."""
    x = exact(wf.WrightFisher(a / 2, (a + b) / 2, 1), t_end=1e4, paths=10**6).final
    tails = np.array([1e-4, 1e-2, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.9999])
    assert_mean(x[:, None] <= stats.beta(a, b).ppf(tails), tails)


def test_epochs_and_threads():
    model = wf.Piecewise([(0, RARE), (0.3, wf.WrightFisher(1, 1.5, 0)), (0.4, SET_I)])
    x = exact(model, x0=0.2, threads=3).final
    assert_moments(x, model.mean(0.2, 1), model.variance(0.2, 1))
    np.testing.assert_array_equal(exact(model, x0=0.2, threads=1, paths=999).final, x[:999])


def test_the_same_test_rejects_sd():
    with pytest.warns(wf.BiasWarning):
        x = wf.simulate(RARE, x0=0.01, scheme="sd", paths=10**5, rng=1).final
    assert not fits_law(x, RARE, 0.01, 1)


@pytest.mark.parametrize("t", [1e-5, 1e-3, 0.04, 3, 100])
@pytest.mark.parametrize("k", [(0, 0, 1), (0.1, 0.3, 1), (50, 200, 1)])
def test_stable_from_short_times_to_long(k, t):
    model = wf.WrightFisher(*k)
    x = exact(model, x0=0.3, t_end=t).final
    assert_moments(x, model.mean(0.3, t), model.variance(0.3, t))


def test_absorbed_paths_stay():
    run = exact(DRIFT, x0=0.1, save_at=[0.5, 1])
    assert_mean(run.final == 0, LAWS["pure_drift"]["cdf"][0])
    absorbed = np.isin(run.x[:, 0], (0, 1))
    np.testing.assert_array_equal(run.x[absorbed, 1], run.x[absorbed, 0])


def test_it_goes_straight_between_save_times_along_one_path():
    run = exact(RARE, x0=0.4, save_at=[0.25, 1], dt=0.01)
    assert run.info["steps"] == 2
    assert fits_law(run.final, RARE, 0.4, 1)
    centred = run.x - RARE.mean(0.4, run.t)
    assert_mean(centred.prod(axis=1), RARE.variance(0.4, 0.25) * np.exp(-0.75))


def test_parameters_per_path():
    model = wf.WrightFisher(0.5, np.resize([1, 2, 2], 150_000), np.resize([1, 3, 0], 150_000))
    x = exact(model, x0=0.9, paths=None).final.reshape(-1, 3)
    mean, variance = model.mean(0.9, 1)[:3], model.variance(0.9, 1)[:3]
    assert_moments(x[:, :2], mean[:2], variance[:2])
    np.testing.assert_allclose(x[:, 2], mean[2])


def test_k_alleles():
    model = wf.MultiState.from_alleles(50, np.tile([0.002, 0.01, 0, 0.004], (4, 1)))
    x0 = [0.1, 0.2, 0.7, 0]
    x = exact(model, x0=x0, t_end=30).final
    assert_covariance(x, model.mean(x0, 30), model.covariance(x0, 30))
    late = exact(model, x0=x0, t_end=1e4).final
    assert stats.kstest(late[:, 1], stats.beta(2, 1.2).cdf).pvalue > 1e-3
    assert not late[:, 2].any()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SET_I, {"dW": [[0.1]], "paths": 1}, "takes no increments, so no dW"),
        (SET_I, {"stop_at": (0.1, 0.9)}, "stop_at needs a path to watch"),
        (SET_I, {"t_end": 1e-9}, "needs k3²·dt ≥ 1e-06"),
        (wf.WrightFisher(1, 3, 1, selection=1), {}, "takes no selection"),
        (wf.WrightFisher(1, 3, np.linspace(1, 2, 999)), {"paths": None}, "at most 256 distinct"),
        (SET_III, {}, "the edges differ in noise"),
        (
            wf.MultiState([(0, 1, 1, 1, 1), (1, 2, 1, 1, 1)]),
            {},
            "some pairs of states have no edge",
        ),
        (wf.MultiState.from_alleles(9, np.arange(9).reshape(3, 3)), {}, "depends on the state it"),
        (wf.presets.herg(9).clamp(wf.Protocol([0], [0])), {}, "noise changes all the time"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        exact(model, **options)
