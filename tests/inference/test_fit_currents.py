"""Fits of recorded currents: their estimates, intervals, warnings and plot."""

import pickle
import sys
import warnings

import numpy as np
import pytest
from helpers import ROOT
from matplotlib import pyplot
from scipy.optimize import least_squares

import wfcore as wf

sys.path.append(str(ROOT))
from bench import recordings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = np.arange(1, 101) * 0.05
BOUNDS = {"opening": (0.1, 10), "count": (10, 10_000), "unitary": (0.001, 1)}
TRUTH = {"opening": 1.0, "count": 300, "unitary": 0.02}


def gate(opening=1.0, count=300, unitary=0.02, noise=1.0, voltage=50, **options):
    channel = wf.Channel(
        [("C", "O", lambda v: opening * np.exp(v / 50), 1.0)], count=1, conducting="O"
    )
    return wf.Patch(channel.clamp(voltage, holding=-100), unitary, 0, noise, count, **options)


def assert_found(found, truth):
    """Within four standard errors, with an interval that tells something."""
    for name, value in truth.items():
        low, high = found.interval[name]
        assert abs(found.estimate[name] - value) < high - low < value


@pytest.fixture(scope="module")
def found():
    current = gate().record(TIMES, 20, rng=1).current
    return wf.fit(gate, wf.Recording(TIMES, current, time_unit="ms", current_unit="$pA$"), BOUNDS)


def test_fluctuations_tell_the_count_from_the_unitary_current(found):
    assert_found(found, TRUTH)
    assert found.loglikelihood == pytest.approx(wf.loglikelihood(found.model, found.data))
    assert repr(found).startswith("Fit of 20 sweeps, with 95% intervals")
    assert pickle.loads(pickle.dumps(found)).estimate == found.estimate
    with pytest.raises(TypeError, match="cannot be indexed"):
        found[0]


def test_several_protocols_share_the_parameters():
    def patches(**values):
        return [gate(voltage=v, **values) for v in (-30, 50)]

    data = [patch.record(TIMES[::k], 10, rng=k) for k, patch in enumerate(patches(), 1)]
    found = wf.fit(patches, data, BOUNDS, guess=TRUTH, null={"opening": 2})
    assert_found(found, TRUTH)
    assert found.p_value < 1e-6 and len(found.model) == 2
    assert "20 sweeps in 2 recordings" in repr(found)


def test_without_fluctuations_the_fit_is_least_squares():
    data = gate(fluctuations=False).record(TIMES, 3, rng=2)
    found = wf.fit(
        lambda opening, unitary: gate(opening, 300, unitary, fluctuations=False),
        data,
        {name: BOUNDS[name] for name in ("opening", "unitary")},
    )

    def errors(x):
        start, rate = 1 / (1 + np.e**2 / x[0]), x[0] * np.e + 1
        opened = (1 - 1 / rate) + (start - 1 + 1 / rate) * np.exp(-rate * TIMES)
        return (300 * x[1] * 50 * opened - data.current).ravel()

    for name, best in zip(found.estimate, least_squares(errors, [1, 0.02]).x, strict=True):
        assert abs(found.estimate[name] - best) < 0.03 * np.ptp(found.interval[name])


def test_correlated_noise_is_warned_of_and_can_be_fitted():
    data = gate(noise=8, correlation_time=0.1).record(TIMES, 30, rng=3)
    with pytest.warns(UserWarning, match="residuals are not white") as caught:
        wf.fit(lambda noise: gate(noise=noise), data, {"noise": (0.1, 100)})
    assert caught[0].filename == __file__
    found = wf.fit(
        lambda noise, tau: gate(noise=noise, correlation_time=tau),
        data,
        {"noise": (0.1, 100), "tau": (0.01, 1)},
        guess={"noise": 3, "tau": 0.3},
    )
    assert_found(found, {"noise": 8, "tau": 0.1})


def test_a_wrong_noise_is_warned_of():
    data = gate(noise=3, fluctuations=False).record(TIMES, 5, rng=4)
    with pytest.warns(UserWarning, match=r"have \d.* times the variance"):
        wf.fit(lambda count: gate(count=count, fluctuations=False), data, {"count": (10, 1000)})


@pytest.mark.parametrize(("noise", "warned"), [(0.1, True), (5, False)])
def test_few_channels_are_warned_of_unless_noise_hides_them(noise, warned):
    data = gate(count=3, noise=noise).record(TIMES, 20, rng=5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        wf.fit(lambda opening: gate(opening, 3, noise=noise), data, {"opening": (0.1, 10)})
    assert ["too few channels are open" in str(w.message) for w in caught] == [True] * warned


@pytest.mark.parametrize("count", [(10, 10_000), (100, 1000)])
def test_least_squares_cannot_tell_the_count_from_the_unitary_current(count):
    data = gate(fluctuations=False).record(TIMES, 3, rng=6)
    with pytest.warns(UserWarning, match="do not determine count"):
        wf.fit(
            lambda opening, count, unitary: gate(opening, count, unitary, fluctuations=False),
            data,
            BOUNDS | {"count": count},
        )


def test_intervals_cover_the_truth():
    """A small version of `python -m bench current-coverage`: 28 intervals, 95% of which should."""
    fits = [recordings.fit_of_the_chain(seed) for seed in range(4)]
    assert np.sum([recordings.covers(found) for found in fits]) >= 24
    assert max(high / low for found in fits for low, high in found.interval.values()) < 5


@pytest.mark.parametrize("given", [False, True])
def test_the_plot_has_the_data_the_fit_the_band_and_the_residuals(found, given):
    ax = found.plot(pyplot.subplots()[1] if given else None)
    ax.figure.canvas.draw()
    (data, mean), (_, below) = ax.lines, ax.figure.axes
    np.testing.assert_array_equal(data.get_ydata().reshape(20, -1)[:, :-1], found.data.current)
    np.testing.assert_array_equal(mean.get_ydata(), found.model.mean(TIMES))
    top = (found.model.mean(TIMES) + 1.96 * found.model.variance(TIMES) ** 0.5).max()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    assert np.nanstd(below.lines[0].get_ydata()) == pytest.approx(1, abs=0.05)
    assert (ax.get_ylabel(), below.get_xlabel()) == ("current ($pA$)", "time (ms)")
    assert not ax.yaxis.label.get_parse_math()
    pyplot.close(ax.figure)


def test_bad_fits_are_refused_before_the_search():
    data, bounds = gate().record(TIMES, rng=7), {"noise": (0.1, 10)}
    for arguments, options, error, message in [
        ((gate, data, {"noise": (0, 10)}), {}, ValueError, "bounds reach noise=0, where noise"),
        ((gate, [data, data], bounds), {}, TypeError, "each of the 2 recordings"),
        ((gate, [data, None], bounds), {}, TypeError, "data must be a Recording"),
        ((lambda noise: gate().model, data, bounds), {}, TypeError, "must be a Patch"),
        ((gate, wf.Recording([1], [np.nan]), bounds), {}, ValueError, "no sample to fit"),
        ((gate, data, bounds), {"x0": 0.5}, ValueError, "x0 is for allele frequencies"),
    ]:
        with pytest.raises(error, match=message):
            wf.fit(*arguments, **options)
