"""Statistics gathered block by block, against those of the whole sample."""

import numpy as np
import pytest
from helpers import DRIFT, RARE, with_peak

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III

LOG_EDGES = np.geomspace(1e-6, 0.5, 30)


@pytest.mark.parametrize("bins", [256, 10, LOG_EDGES], ids=["256", "10", "log"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SET_II, {"save_at": "steps"}),
        (SET_III, {"save_at": [0, 0.3, 1]}),
        (RARE, {"scheme": "exact", "save_at": np.linspace(0.1, 1, 7)}),
        (DRIFT, {"x0": 0.3, "stop_at": (0, 0.8), "save_at": np.linspace(0, 1, 30)}),
        (wf.WrightFisher(1, np.linspace(2, 3, 40_000), 1), {"backend": "numpy"}),
    ],
)
def test_it_is_the_summary_of_what_simulate_gives(model, options, bins):
    options = {"paths": 40_000, "dt": 0.05, "rng": 2} | options
    summary, run = wf.summarize(model, bins=bins, **options), wf.simulate(model, **options)
    np.testing.assert_array_equal(summary.t, run.t)
    np.testing.assert_allclose(summary.mean, run.x.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(summary.variance, run.x.var(axis=0, ddof=1), rtol=1e-10, atol=1e-20)
    np.testing.assert_allclose(summary.stderr, run.x.std(axis=0, ddof=1) / 200, atol=1e-12)
    counts = np.apply_along_axis(lambda x: np.histogram(x, summary.edges)[0], 0, run.x)
    np.testing.assert_array_equal(summary.histogram, np.moveaxis(counts, 0, -1))
    if np.ndim(bins) == 0:
        q = [0, 0.01, 0.5, 0.9, 1]
        np.testing.assert_allclose(
            summary.quantile(q), np.quantile(run.x, q, axis=0), atol=1 / bins
        )


def test_absorbed_paths_give_quantiles_on_the_boundary():
    summary = wf.summarize(DRIFT, x0=0.1, paths=10_000, rng=0)
    assert summary.quantile([0.5, 0.999]).ravel().tolist() == [0, 1]


def test_a_quantile_beyond_the_edges_is_warned_of():
    summary = wf.summarize(SET_I, paths=10_000, bins=np.linspace(0.3, 0.4, 50), rng=0)
    assert summary.quantile(0.5)[0] == pytest.approx(SET_I.stationary().median(), abs=0.004)
    with pytest.warns(wf.BiasWarning, match="quantile 0.95 lies beyond the edges"):
        summary.quantile([0.5, 0.95])


def test_the_variance_of_a_tiny_spread_keeps_its_digits():
    model = wf.WrightFisher(0, 0, 1e-10)
    summary = wf.summarize(model, x0=0.5, paths=10**6, dt=1, rng=0)
    assert summary.variance[0] / 0.25e-20 == pytest.approx(1, abs=4 * 2**0.5 / 1000)


def test_threads_change_no_bit():
    one, many = (wf.summarize(SET_I, paths=300_000, threads=n, rng=0) for n in (1, 7))
    assert (one.mean, one.variance) == (many.mean, many.variance)


def test_nothing_is_kept_for_each_path():
    summary, peak = with_peak(wf.summarize, SET_I, paths=10**7, dt=1, threads=1)
    assert summary.histogram.sum() == 10**7
    assert peak < 10**7


def test_clamps_are_counted_and_warned_of():
    options = {"scheme": "em", "paths": 50_000, "rng": 0}
    with pytest.warns(wf.BiasWarning, match="'em' clamped") as caught:
        assert wf.summarize(RARE, **options).clamped == wf.simulate(RARE, **options).clamped.sum()
    assert str(caught[0].message) == str(caught[1].message)


@pytest.mark.parametrize("bins", [0, 2.5, [0.5], [0, 0.5, 0.5]])
def test_bad_bins(bins):
    with pytest.raises(ValueError, match="bins must be"):
        wf.summarize(SET_I, bins=bins)
