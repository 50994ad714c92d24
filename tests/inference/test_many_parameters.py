"""Fits of counts by the local search, and of kinks by either search."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import wfcore as wf

P = wf.WrightFisher.from_population
DEPTH = stats.chi2.ppf(0.95, 1) / 2
DIP = wf.Samples([0, 20, 40], [60, 20, 190], 200)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def onset(t, s=0.15):
    return wf.Piecewise([(0, P(500)), (t, P(500, selection=s))])


def epochs(**selection):
    return wf.Piecewise([(10 * k, P(200, selection=s)) for k, s in enumerate(selection.values())])


@pytest.mark.parametrize(
    ("bounds", "guess"),
    [({}, None), ({"s": (0.05, 0.15)}, None), ({"s": (0.05, 0.15)}, {"s": 0.1, "t": 10})],
    ids=["alone", "grid", "local"],
)
def test_an_onset_at_a_sampling_time_reaches_the_maximum(bounds, guess):
    found = wf.fit(onset, DIP, {"t": (1, 39)} | bounds, guess=guess)
    assert found.loglikelihood == pytest.approx(wf.loglikelihood(onset(20), DIP), abs=0.004)
    assert found.estimate["t"] == pytest.approx(20, abs=0.03)


def test_the_end_of_selection_at_a_sampling_time_in_a_scan():
    def model(t):
        return wf.Piecewise([(0, P(500, selection=0.15)), (t, P(500))])

    data = wf.Samples([0, 20, 40], [[20, 170, 110], [30, 185, 130]], 200)
    found = wf.fit(model, data, {"t": (1, 38)})
    assert found.loglikelihood == pytest.approx(wf.loglikelihood(model(20), data), abs=0.004)


def test_four_epochs_against_direct_searches():
    data = wf.Samples(range(0, 41, 10), [10, 19, 30, 24, 25], 50)

    def best(start, held=(), value=()):
        def loss(x):
            whole = np.insert(x, held, value)
            return -wf.loglikelihood(epochs(**dict(zip("abcd", whole, strict=True))), data)

        x, options = np.delete(start, held), {"eps": 1e-4, "gtol": 0.05}
        return -optimize.minimize(loss, x, bounds=[(-0.6, 0.6)] * len(x), options=options).fun

    found = wf.fit(epochs, data, dict.fromkeys("abcd", (-0.6, 0.6)), null={"d": 0.1})
    estimate, top = list(found.estimate.values()), found.loglikelihood
    assert best(estimate, [], []) == pytest.approx(top, abs=0.003)
    assert best(estimate, 1, found.interval["b"][0]) == pytest.approx(top - DEPTH, abs=0.01)
    assert best(estimate, 3, 0.1) == pytest.approx(top - found.statistic / 2, abs=0.005)


def test_a_local_scan_agrees_with_the_grid_and_with_any_workers(capsys):
    data = wf.Samples([0, 10], [[5, 12], [9, 7]], 20)
    question = (lambda s: P(100, selection=s), data, {"s": (-0.5, 0.8), "x0": (0.05, 0.9)})
    options = {"null": {"s": 0}, "guess": {"s": 0}}
    local, grid = wf.fit(*question, **options, threads=1), wf.fit(*question, null={"s": 0})
    for name in ("s", "x0"):
        assert local.interval[name] == pytest.approx(grid.interval[name], abs=0.004)
    assert local.statistic == pytest.approx(grid.statistic, abs=0.01)
    with ThreadPoolExecutor(2) as executor:
        again = wf.fit(*question, **options, executor=executor, progress=True)
    assert pickle.loads(pickle.dumps(again)).to_frame().equals(local.to_frame())
    assert "100%" in capsys.readouterr().err
    s, height = local[0].plot(Figure().subplots(), parameter="s").lines[0].get_data()
    assert np.interp(local.interval["s"][0], s, height) == pytest.approx(-DEPTH, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"guess": [0, 0, 0]}, "guess must be a dict"),
        ({"guess": {"z": 0}}, "each name in guess"),
        ({"guess": {"a": 1}}, r"guess\['a'\] must be in \[0, 0.1\]"),
        ({"rng": "seed"}, "rng must be"),
        ({"bounds": dict.fromkeys("abc", (-2, 2))}, "bounds reach a=-2"),
    ],
)
def test_bad_arguments_of_the_local_search_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.fit(epochs, DIP, **{"bounds": dict.fromkeys("abc", (0, 0.1))} | options)
