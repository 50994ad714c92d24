"""The default step follows the work, and keeps its accuracy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import DRIFT, assert_mean, assert_moments, may_be_biased, wasserstein

import wfcore as wf
from wfcore.presets import SET_I

P = wf.WrightFisher.from_population
RECESSIVE = P(10**6, selection=-0.1, dominance=0, mutation=(1e-8, 0))
pytestmark = may_be_biased


def steps(model, **options):
    return wf.simulate(model, **options).info["steps"]


def test_it_follows_the_fastest_rate():
    assert steps(SET_I) == 48
    assert steps(DRIFT, x0=0.5, t_end=10) == 160
    assert steps(wf.WrightFisher(0, 0, 1, selection=-10), x0=0.5) == 160


@pytest.mark.parametrize(
    ("model", "x0"),
    [
        (RECESSIVE, 0),
        (P(10**6, selection=0.1, dominance=1, mutation=(0, 1e-8)), 1),
        (wf.Piecewise([(0, RECESSIVE), (50, RECESSIVE), (9e4, RECESSIVE)]), 1e-4),
    ],
)
def test_a_rare_recessive_takes_the_rates_where_it_is(model, x0):
    run = wf.simulate(model, x0=x0, t_end=1e5, paths=10_000, rng=1)
    assert run.info["steps"] < 5000
    assert_moments(
        np.abs(run.final - round(x0)), RECESSIVE.mean(0, 1e5), RECESSIVE.variance(0, 1e5)
    )


def test_paths_that_start_high_or_are_carried_there_keep_the_small_step():
    assert steps(RECESSIVE, x0=[0, 0.9], t_end=1e4) > 0.9 * 16_000
    swept = wf.Piecewise([(0, P(10**6, selection=0.01, mutation=(1e-5, 0))), (2000, RECESSIVE)])
    assert steps(swept, x0=0, t_end=12_000) > 16_000


def test_a_small_noise_gets_a_step_that_keeps_the_mean_within_its_sd():
    """The balance of mutation and selection in 10⁹ copies has a relative sd of 0.7%."""
    model = P(10**9, selection=-0.01, mutation=(1e-5, 0), ploidy=1)
    x = wf.simulate(model, x0=1e-3, t_end=100, paths=1_000_000, rng=2).final
    assert_mean(x, 1e-3)


def random_case(seed):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(3, 6)
    selection = rng.choice([-1, 1]) * 10 ** rng.uniform(0, 2.5) / size
    dominance = rng.choice([0, 0.5, 1, rng.uniform(-1, 2)])
    mutation = tuple(10 ** rng.uniform(-2, 1, 2) / (4 * size))
    model = P(size, selection=selection, dominance=dominance, mutation=mutation)
    return model, 10 ** rng.uniform(-3, -0.05), 10 ** rng.uniform(-0.5, 1) / abs(selection)


@pytest.mark.parametrize("seed", range(12))
def test_the_law_is_within_a_hundredth_of_its_sd(seed):
    model, x0, t = random_case(seed)
    run = wf.simulate(model, x0=x0, t_end=t, paths=200_000, rng=seed, normals="float32")
    assert wasserstein(run.final, model, x0, t) < 0.01


SELECTION = np.where(np.arange(6000) % 1000 == 7, 0.05, np.where(np.arange(6000) % 2, 4e-3, 1e-4))
MIXED = P(10**4, selection=SELECTION)
OPTIONS = {"x0": np.linspace(0.01, 0.1, 6000), "t_end": 4000, "save_at": [250, 4000], "rng": 3}


def test_each_path_takes_the_step_that_it_would_take_among_its_like():
    run = wf.simulate(MIXED, **OPTIONS)
    for selection in np.unique(SELECTION):
        alike = wf.simulate(P(10**4, selection=selection), **OPTIONS)
        rows = selection == SELECTION
        np.testing.assert_allclose(run.x[rows], alike.x[rows], atol=1e-9)
    assert (run.info["steps"], run.info["dt"]) == (1600, None)
    assert run.info["step_range"] == (2.5, 125)
    np.testing.assert_array_equal(run.repeat().x, run.x)


def test_groups_give_the_same_paths_anywhere():
    run = wf.simulate(MIXED, **OPTIONS, threads=1)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(wf.simulate(MIXED, **OPTIONS, executor=pool).x, run.x)
    np.testing.assert_array_equal(wf.simulate(MIXED, **OPTIONS, threads=3).x, run.x)
    np.testing.assert_allclose(wf.simulate(MIXED, **OPTIONS, backend="numpy").x, run.x, atol=1e-7)
    summary = wf.summarize(MIXED, **OPTIONS)
    assert summary.paths == 6000
    np.testing.assert_allclose(summary.mean, run.x.mean(axis=0), rtol=1e-12)


def test_a_given_step_or_saving_all_steps_keeps_one_grid():
    assert wf.simulate(MIXED, **OPTIONS, dt=50).info["step_range"] == (50, 50)
    assert wf.simulate(MIXED, x0=0.1, t_end=1000, save_at="steps").x.shape == (6000, 401)


def test_small_populations_do_not_slow_the_wait_of_large_ones():
    """At one step for all, the large ones would need 10⁹ steps each."""
    size = np.where(np.arange(4000) % 2, 10, 10**7)
    wait = wf.simulate(P(size), x0=0.5, stop_at=(0, 1), t_end=np.inf, rng=4).hit_time
    assert_mean((wait / size).reshape(-1, 2), 4 * np.log(2))
