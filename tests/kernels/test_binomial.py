"""The kernel's binomial draws, against SciPy's law."""

import numpy as np
import pytest
from scipy import stats

from wfcore._random import Draws

pytestmark = pytest.mark.usefixtures("isa")


def drawn(n, p, paths=400_000):
    return Draws(11, np.arange(paths), 0).binomial(n, p)


def chi_square(sample, n, p):
    """The p-value over 40 even cells, and more that reach into each tail."""
    tail = 10.0 ** np.arange(-2, np.log10(10 / len(sample)), -0.5)
    shares = np.concatenate([tail, np.arange(1, 40) / 40, 1 - tail])
    edges = np.unique(stats.binom.ppf(shares, n, p))
    edges = edges[stats.binom.sf(edges, n, p) * len(sample) > 5]
    expected = np.diff(stats.binom.cdf(edges, n, p), prepend=0, append=1) * len(sample)
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    return stats.chisquare(counts, expected).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(1, 0.3), (2, 0.5), (5, 0.99), (10**9, 1e-12), (10**9, 1 - 3e-9)],
        *[(n, mean / n) for n in (61, 1000, 10**9) for mean in (29.99, 30.01)],  # the two methods
        *[(n, p) for n in (20, 200) for p in (0.4999, 0.5001)],  # counting the failures
        *[(60, 0.5), (62, 0.5), (2000, 0.9), (10**6, 0.01), (10**9, 0.5), (10**9, 0.77)],
    ],
)
def test_the_law(n, p):
    sample = drawn(n, p)
    assert np.all((sample >= 0) & (sample <= n) & (sample % 1 == 0))
    assert chi_square(sample, n, p) > 1e-4


@pytest.mark.parametrize(("n", "p"), [(100, 0.29), (100, 0.31), (10**9, 0.3)])
@pytest.mark.many_draws
def test_the_far_tails(n, p):
    assert chi_square(drawn(n, p, paths=4 * 10**6), n, p) > 1e-4


def test_the_test_would_notice_a_normal_approximation():
    normal = np.random.default_rng(0).normal(200, 180**0.5, 400_000).round()
    assert chi_square(normal, 2000, 0.1) < 1e-10


def test_certain_outcomes():
    n, p = np.array([(0, 0.3), (7, 0), (7, 1), (1e9, 0), (1e9, 1), (1e9, 1e-300), (900, 0.5)]).T
    assert drawn(n, p, paths=7)[:6].tolist() == [0, 0, 7, 0, 1e9, 0]
    assert drawn(n[:5], p[:5], paths=5).tolist() == [0, 0, 7, 0, 1e9]


def test_a_draw_does_not_depend_on_its_neighbours():
    rng = np.random.default_rng(0)
    n, p = np.round(10 ** rng.uniform(-1, 4, 3000)), rng.beta(0.3, 0.3, 3000)
    alone = [Draws(11, np.array([k]), 0).binomial(n[k], p[k])[0] for k in range(3000)]
    np.testing.assert_array_equal(drawn(n, p, paths=3000), alone)
