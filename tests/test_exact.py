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
from scipy import stats

import wfcore as wf
from wfcore.presets import SET_I, SET_III


def exact(model, **options):
    return wf.simulate(model, **{"scheme": "exact", "paths": 200_000, "rng": 1} | options)


@pytest.mark.parametrize("name", LAWS)
def test_a_million_draws_cannot_be_told_from_the_law(name):
    (model, x0, t), case = law_case(name), LAWS[name]
    x = exact(model, x0=x0, t_end=t, paths=10**6).final
    assert fits_law(x, model, x0, t)
    assert_mean(x[:, None] <= case["x"], case["cdf"])
    assert_mean(x[:, None] ** np.arange(1, 5), case["moments"])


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
