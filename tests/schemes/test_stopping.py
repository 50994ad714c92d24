"""Stop levels and hitting times."""

import numpy as np
import pytest
from helpers import DRIFT, RARE, Z, assert_mean
from scipy import integrate
from scipy.special import betainc, entr

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III


def until(model, stop_at=(0, 1), **options):
    return wf.simulate(model, **{"t_end": np.inf, "stop_at": stop_at, "rng": 0} | options)


def assert_surely_within(sample, expected, share):
    """The sample is large enough that its whole confidence interval lies within the share."""
    assert abs(sample.mean() - expected) + 3 * sample.std() / len(sample) ** 0.5 < share * expected


def exit_time(x, low=0.0, high=1.0):
    """The mean time that pure drift with k3 = 1 takes to leave (low, high)."""
    f_low, f_x, f_high = (2 * (entr(y) + entr(1 - y)) for y in (low, x, high))
    return f_x - np.interp(x, [low, high], [f_low, f_high])


def test_kimuras_fixation_probability_within_half_a_percent():
    run = until(wf.WrightFisher(0, 0, 1, selection=2), x0=0.1, paths=2 * 10**6)
    assert set(np.unique(run.final)) == {0, 1}
    assert_surely_within(run.final, 0.33583091, 0.005)


def test_the_neutral_time_to_absorption_within_one_percent():
    assert_surely_within(until(DRIFT, x0=0.1, paths=10**6).hit_time, 0.65016595, 0.01)


def test_a_single_new_mutant():
    model = wf.WrightFisher.from_population(500, selection=0.01, dominance=0.2)
    assert_mean(until(model, x0=1e-3, paths=10**6).final, model.fixation_probability(1e-3))
    assert_mean(until(DRIFT, x0=1e-3, paths=10**6).hit_time, exit_time(1e-3))


def test_the_bias_of_a_hitting_time_falls_as_the_step():
    """Watching the grid points alone would leave a bias that halves when the step is quartered."""
    exact = exit_time(0.4, 0.2, 0.7)
    options = {"stop_at": (0.2, 0.7), "x0": 0.4, "paths": 10**6}
    for dt in (1 / 16, 1 / 64, 1 / 256):
        assert_mean(until(DRIFT, dt=dt, **options).hit_time, exact, bias=dt / 4)

    watched = wf.simulate(DRIFT, x0=0.4, t_end=3, dt=1 / 256, save_at="steps", paths=5000, rng=0)
    seen = watched.t[np.argmax((watched.x <= 0.2) | (watched.x >= 0.7), axis=1)]
    assert seen.mean() - Z * seen.std() / 5000**0.5 > exact + 4 / 256


def with_inflows(a, b, **selection):
    return wf.WrightFisher(a / 2, (a + b) / 2, 1, **selection)


def by_quadrature(a, b, selection, dominance, x0):
    """The chance of 1 before 0, and the mean time: the scale function and Green's function."""

    def weight(x):
        return np.exp(4 * selection * x * (dominance + (0.5 - dominance) * x))

    def scale_from(end, x):
        near, far = (b, a) if end else (a, b)

        def smooth(u):
            return (1 - u) ** -far / weight(1 - u if end else u)

        return integrate.quad(smooth, 0, abs(end - x), weight="alg", wvar=(-near, 0))[0]

    def occupation(x, end):
        return 2 * scale_from(end, x) * weight(x) * x ** (a - 1) * (1 - x) ** (b - 1)

    chance = scale_from(0, x0) / (scale_from(0, x0) + scale_from(1, x0))
    below, above = integrate.quad(occupation, 0, x0, (0,)), integrate.quad(occupation, x0, 1, (1,))
    return chance, (1 - chance) * below[0] + chance * above[0]


@pytest.mark.parametrize(
    ("a", "b", "selection", "dominance", "paths"),
    [
        (0.1, 0.2, 0, 0.5, 10**5),
        (0.4, 0.9, 0, 0.5, 10**5),
        (0.1, 0.5, 3, 0.2, 10**5),
        (0.7, 0, -2, 1, 10**5),
        (0.99, 0.99, 0, 0.5, 4000),
    ],
)
def test_regular_boundaries_are_hit_as_often_and_as_soon_as_they_should(
    a, b, selection, dominance, paths
):
    chance, time = by_quadrature(a, b, selection, dominance, 0.5)
    run = until(with_inflows(a, b, selection=selection, dominance=dominance), x0=0.5, paths=paths)
    assert_mean(run.final, chance)
    assert_mean(run.hit_time, time)


def test_a_level_much_closer_to_a_boundary_than_a_step():
    """With a = 1, the mean time from x0 down to a level is 2 log(x0/level)."""
    run = until(with_inflows(1, 1), (1e-4, None), x0=0.5, paths=10_000)
    assert_mean(run.hit_time, 2 * np.log(5000))


def test_levels_close_to_both_boundaries():
    model, levels = with_inflows(0.4, 0.6), (3e-3, 1 - 1e-8)
    run = until(model, levels, x0=0.5, paths=50_000)
    low, start, high = (betainc(0.6, 0.4, x) for x in (levels[0], 0.5, levels[1]))
    assert_mean(run.final == levels[1], (start - low) / (high - low))
    assert_mean(run.hit_time, model.hitting_time(0.5, levels))


@pytest.mark.parametrize("levels", [(0, 1), (1e-3, 1 - 1e-6)])
def test_the_steps_near_a_level_agree_with_their_twins(levels, isa):
    model = with_inflows(np.linspace(0, 0.95, 301), 0.6, selection=1.5, dominance=0.2)
    run = until(model, levels, x0=np.linspace(0.99, 0.01, 301), t_end=0.5, dt=1 / 64)
    twin = run.repeat(backend="numpy")
    assert all(np.sum((run.final == level) & (run.hit_time > 0)) > 5 for level in levels)
    np.testing.assert_allclose(run.hit_time, twin.hit_time, atol=1e-7)
    np.testing.assert_allclose(run.final, twin.final, atol=1e-7)


def test_the_mean_time_to_one_level():
    def speed_below(y):
        return SET_I.stationary().cdf(y) / SET_I.stationary().pdf(y) * 2 / SET_I.diffusion(y) ** 2

    run = until(SET_I, (None, 0.38), paths=100_000)
    assert np.all(run.final == 0.38)
    assert_mean(run.hit_time, integrate.quad(speed_below, 1 / 3, 0.38)[0])


def test_a_path_stays_where_it_stops(backend):
    x0 = np.append([0.1, 0.3], np.full(500, 0.33))
    run = wf.simulate(
        SET_I, x0=x0, stop_at=(0.3, 0.4), save_at="steps", dt=0.02, rng=0, backend=backend
    )
    assert run.hit_time[:2].tolist() == [0, 0]
    assert np.all(run.x[0] == 0.1)
    stopped = run.t >= run.hit_time[:, None]
    assert np.all(np.isin(run.x[1:], (0.3, 0.4)) == stopped[1:])
    assert 0 < np.isnan(run.hit_time).sum() < 250

    free = run.repeat(stop_at=None)
    np.testing.assert_allclose(run.x[~stopped], free.x[~stopped], atol=1e-13)


def test_save_times_in_a_run_without_an_end():
    run = until(DRIFT, x0=0.3, save_at=[0.5, 1000], paths=50_000)
    assert_mean(run.x[:, 0] * (1 - run.x[:, 0]), 0.21 * np.exp(-0.5))
    np.testing.assert_array_equal(run.x[:, 1], run.final)


def test_without_noise_the_time_is_that_of_the_flow():
    run = until(wf.WrightFisher(1, 1, 0), (None, 0.5), x0=0)
    assert run.hit_time[0] == pytest.approx(np.log(2), rel=1e-4)


def test_selection_that_starts_later():
    model = wf.Piecewise([(0, DRIFT), (0.2, wf.WrightFisher(0, 0, 1, selection=3))])
    then = wf.simulate(DRIFT, x0=0.1, t_end=0.2, scheme="exact", paths=10**6, rng=1).final
    expected = model.at(1).fixation_probability(then).mean()
    assert_mean(until(model, x0=0.1, paths=100_000).final, expected)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SET_I, {"stop_at": None}, "could never end without stop_at"),
        (SET_I, {}, "could never end"),
        (SET_II, {"stop_at": (0, None)}, "could never end"),
        (DRIFT, {"stop_at": (None, 0.9), "x0": 0.5}, "could never end"),
        (wf.WrightFisher(1, 2, 0), {"stop_at": (0.1, 0.9)}, "could never end"),
        (wf.Piecewise([(0, RARE), (1, SET_I)]), {}, "could never end"),
        (DRIFT, {"scheme": "sd", "x0": 0.5}, "'sd' never lands"),
        (RARE, {"stop_at": (0.9, 0.1)}, "stop_at must have low < high"),
        (RARE, {"stop_at": (0, np.nan)}, "stop_at must be finite"),
        (RARE, {"save_at": "steps"}, "needs a finite t_end"),
        (SET_III, {}, "stop_at needs a scalar"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        until(model, **options)
