"""`Result.sample` draws pooled reads and read errors with their closed-form moments."""

import numpy as np
import pytest
from helpers import assert_covariance, assert_mean, assert_moments
from scipy.stats import binom

import wfcore as wf
from wfcore.presets import SET_III

P = wf.WrightFisher.from_population
PATHS = 40_000


def at_start(model, x0, **options):
    """A run whose first save is the known frequency `x0`."""
    return wf.simulate(model, x0=x0, save_at=[0, 1e-3], paths=PATHS, rng=1, **options)


def read_moments(x, reads, pool, error):
    """The mean and the variance of a count, by the law of total variance over the pool."""
    shown = error + (1 - 2 * error) * x
    among_pools = (1 - 2 * error) ** 2 * x * (1 - x) / (pool or np.inf)
    return reads * shown, reads * shown * (1 - shown) + reads * (reads - 1) * among_pools


@pytest.mark.parametrize("x", [0, 0.03, 0.6, 1])
@pytest.mark.parametrize(("pool", "error"), [(20, 0), (None, 0.05), (20, 0.2), (1, 0.01)])
def test_the_mean_and_variance_of_reads(x, pool, error):
    counts = at_start(P(100), x).sample(80, rng=2, pool_sizes=pool, error=error)
    assert_moments(counts[:, 0], *read_moments(x, 80, pool, error))


def test_the_counts_have_the_distribution_that_the_likelihood_assumes():
    design = {"sizes": 6, "pool_sizes": 4, "error": 0.1}
    counts = at_start(P(100), 0.3).sample(rng=3, **design)[:, :1]
    outcomes, in_pool = np.arange(7)[:, None], np.arange(5)
    exact = binom.pmf(outcomes, 6, 0.1 + 0.8 * in_pool / 4) @ binom.pmf(in_pool, 4, 0.3)
    assert_mean(counts == outcomes.T, exact)
    assumed = wf.loglikelihood(P(100), wf.Samples([0], outcomes, **design), x0=0.3)
    np.testing.assert_allclose(np.exp(assumed), exact, rtol=1e-6)


def test_each_deme_has_its_own_pool():
    demes = wf.Metapopulation({"a": P(100), "b": P(100), "c": P(100)})
    run = at_start(demes, {"a": 0.2, "b": 0.7, "c": 0.9})
    counts = run.sample(50, rng=4, pool_sizes={"c": 200, "b": 30, "a": 5}, error=0.02)
    for k, (x, pool) in enumerate([(0.2, 5), (0.7, 30), (0.9, 200)]):
        assert_moments(counts[:, 0, k], *read_moments(x, 50, pool, 0.02))


def test_the_states_of_a_graph_are_in_one_pool():
    x = np.array([0.2, 0.3, 0.5])
    counts = at_start(SET_III, x).sample(30, rng=5, pool_sizes=10)[:, 0]
    assert np.all(counts.sum(axis=1) == 30)
    assert_covariance(counts, 30 * x, 30 * (1 + 29 / 10) * (np.diag(x) - np.outer(x, x)))


def test_a_graph_of_two_states_has_read_errors():
    run = at_start(wf.MultiState([("a", "b", 1, 1, 0.1)]), [0.1, 0.9])
    counts = run.sample(30, rng=6, pool_sizes=10, error=0.1)[:, 0]
    assert np.all(counts.sum(axis=1) == 30)
    assert_moments(counts[:, 0], *read_moments(0.1, 30, 10, 0.1))


def test_a_time_with_no_reads_needs_no_pool():
    counts = at_start(P(100), 1).sample([0, 9], rng=7, pool_sizes=[0, 4])
    assert np.all(counts == [0, 9])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool_sizes": 0}, "pool_sizes must be at least 1 wherever there are reads"),
        ({"pool_sizes": 2.5}, "pool_sizes must be whole numbers"),
        ({"pool_sizes": [5, 5]}, "pool_sizes"),
        ({"pool_sizes": [5, 6, 7]}, "pool_sizes could be by time or by state"),
        ({"pool_sizes": [[5, 6, 7]]}, "pool_sizes must be the same for all the states"),
        ({"error": 0.5}, "error must be at least 0 and below 0.5"),
        ({"error": 0.01}, "error needs two alleles, and the model has 3 states"),
    ],
)
def test_refusals_name_the_argument(options, message):
    with pytest.raises(ValueError, match=message):
        wf.simulate(SET_III, save_at=[0, 0.5, 1], rng=1).sample(10, **options)
