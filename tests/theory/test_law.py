"""The law on the grid: under selection, through epochs, and at the ends of its range."""

import pickle

import mpmath
import numpy as np
import pytest
from helpers import LAWS, Z, law_case
from scipy import integrate, special, stats

import wfcore as wf
from wfcore.theory.diffusion.grid.bessel import log_bessel_factor
from wfcore.theory.diffusion.grid.nodes import lobatto

P = wf.WrightFisher.from_population
FAINT = 1e-13  # selection that changes nothing but the method


def bottleneck(**population):
    return wf.Piecewise((t, P(size, **population)) for t, size in [(0, 2000), (40, 50), (55, 600)])


def test_the_nodes_are_gauss_jacobi_nodes():
    expected = (special.roots_jacobi(64, 0.8, 0.3)[0] + 1) / 2
    np.testing.assert_allclose(lobatto(64, 0.3, 0.8).x[1:-1], expected, rtol=1e-8)


@pytest.mark.parametrize("a", [0, 1e-30, 0.3, 2.9, 3.1, 24, 26, 4e4])
def test_the_boundary_factor_is_a_bessel_function(a):
    z = np.array([1e-200, 1e-3, 1, 24.9, 25.1, 300])
    with mpmath.workdps(60):
        order = mpmath.mpf(a) - 1 if a else 1
        bessel = [float(mpmath.log(mpmath.besseli(order, v))) for v in z]
    expected = bessel - z + np.log(2 * np.pi * z) / 2
    np.testing.assert_allclose(log_bessel_factor(a, z), expected, rtol=1e-12, atol=2e-7)


@pytest.mark.parametrize("name", LAWS)
def test_without_selection_the_grid_has_the_closed_forms(name):
    (exact, x0, t), case = law_case(name), LAWS[name]
    model, x = wf.WrightFisher(*case["k"], selection=FAINT), case["x"]
    assert model.cdf(x, x0, t) == pytest.approx(case["cdf"], abs=1e-7)
    assert model.pdf(x, x0, t) == pytest.approx(exact.pdf(x, x0, t), rel=1e-6)
    assert [model.moment(n, x0, t) for n in (1, 2, 3, 4)] == pytest.approx(
        case["moments"], abs=1e-8
    )
    assert model.variance(x0, t) == pytest.approx(exact.variance(x0, t), rel=1e-6)
    assert model.spectrum(4, x0, t)[-1] == pytest.approx(case["moments"][3], abs=1e-8)


@pytest.mark.parametrize("size", [10, 1e4, 1e7])
@pytest.mark.parametrize("mutation", [(0, 0), (1e-8, 1e-5)])
def test_any_size_from_one_generation_on(size, mutation):
    times, x0 = np.array([0, 1e-6, 1, 30, size, 1000 * size]), np.array([[0.5 / size], [0.4]])
    exact, model = (P(size, mutation=mutation, selection=s / size) for s in (0, FAINT))
    np.testing.assert_allclose(model.mean(x0, times), exact.mean(x0, times), rtol=3e-6)
    np.testing.assert_allclose(model.variance(x0, times), exact.variance(x0, times), rtol=2e-5)


def test_one_generation_of_ten_million():
    """Too short for the mixture. One copy leaves a Poisson number of exponential lineages."""
    model, copy = P(1e7), 0.5e-7
    assert model.cdf(0, copy, 1) == pytest.approx(np.exp(-2), rel=1e-6)
    x = 0.3 + np.array([-1, 0, 2]) * model.variance(0.3, 1) ** 0.5
    assert model.cdf(x, 0.3, 1) == pytest.approx(stats.norm.cdf([-1, 0, 2]), abs=1e-4)
    with pytest.raises(ValueError, match="too short"):
        model.pdf(0.3, 0.3, 1e-3)


@pytest.mark.parametrize(
    ("model", "x0", "t", "dt"),
    [
        (P(300, selection=0.04, dominance=0.1, mutation=(1e-3, 2e-3)), 0.1, 150, 0.5),
        (bottleneck(selection=0.03, dominance=2), 0.02, 90, 0.25),
        (P(1e6, selection=0.01, dominance=0.8), 1e-4, 1200, 2),
    ],
)
def test_selection_against_simulation(model, x0, t, dt):
    paths = 50_000
    final = wf.simulate(model, x0=x0, t_end=t, dt=dt, paths=paths, rng=1).final
    x = np.quantile(final, [0.02, 0.2, 0.4, 0.6, 0.8, 0.98])
    cdf, mean, variance = model.cdf(x, x0, t), model.mean(x0, t), model.variance(x0, t)
    found = (final <= x[:, None]).mean(axis=1)
    assert np.all(np.abs(found - cdf) <= Z * np.sqrt(cdf * (1 - cdf) / paths))
    assert abs(final.mean() - mean) < Z * np.sqrt(variance / paths)
    assert abs(final.var() - variance) < Z * np.std((final - mean) ** 2) / paths**0.5


@pytest.mark.parametrize(
    "model",
    [
        P(10, selection=0.3, dominance=0, mutation=(1e-3, 0.02)),
        P(1000, selection=-0.02, dominance=0.2, mutation=(1e-4, 1e-5)),
        P(1000, selection=0.0005, dominance=-20, mutation=(1e-5, 1e-5)),
        P(1e6, selection=0.005, dominance=2, mutation=(1e-8, 1e-8)),
    ],
)
def test_the_law_tends_to_wrights(model):
    law = model.stationary()
    x = law.ppf([0.01, 0.3, 0.6, 0.8])
    assert model.cdf(x, 0.3, 1e13) == pytest.approx(law.cdf(x), abs=3e-4)
    assert model.spectrum(6, 0.3, 1e13) == pytest.approx(model.spectrum(6, 0, np.inf), abs=3e-4)


@pytest.mark.parametrize(("a", "b", "gamma"), [(1e-4, 2e-3, 3), (0.4, 2.5, -30), (3, 0.5, -2e4)])
def test_wrights_law(a, b, gamma):
    law = pickle.loads(
        pickle.dumps(wf.WrightFisher(a / 2, (a + b) / 2, 1, selection=gamma / 2).stationary())
    )

    def integral(n):
        return mpmath.beta(a + n, b) * mpmath.hyp1f1(a + n, a + b + n, gamma)

    mean = float(integral(1) / integral(0))
    assert law.mean() == pytest.approx(mean, rel=1e-7)
    assert law.var() == pytest.approx(float(integral(2) / integral(0)) - mean**2, rel=1e-7)
    x = np.array([1e-300, 1e-9, mean, 0.999])
    logs = (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) + gamma * x - float(mpmath.log(integral(0)))
    np.testing.assert_allclose(law.logpdf(x), logs, rtol=1e-7, atol=1e-6)
    mass = integrate.quad(law.pdf, mean / 2, mean)[0]
    assert law.cdf(mean) - law.cdf(mean / 2) == pytest.approx(mass, rel=1e-6)
    x = np.array([1e-30, mean / 3, mean])
    np.testing.assert_allclose(law.ppf(law.cdf(x)), x, rtol=1e-7)
    assert abs(law.rvs(20_000, random_state=1).mean() - mean) < Z * law.std() / 20_000**0.5


def test_neutral_epochs_keep_their_closed_forms():
    exact, model = (bottleneck(mutation=(1e-3, 4e-3), selection=s) for s in (0, FAINT))
    t = np.array([20, 40, 47, 300])
    for name, lead in (("mean", ()), ("variance", ()), ("moment", (5,))):
        found, expected = (getattr(m, name)(*lead, 0.2, t) for m in (model, exact))
        np.testing.assert_allclose(found, expected, rtol=2e-6)
    # With no mutation a change of size is only a change of clock.
    x, clock = [0, 0.1, 0.5], 40 / 4000 + 15 / 100 + 45 / 1200
    drift = wf.WrightFisher(0, 0, 1)
    assert bottleneck().cdf(x, 0.2, 100) == pytest.approx(drift.cdf(x, 0.2, clock), abs=1e-7)


def test_a_time_that_rounds_past_an_epochs_start_is_that_start():
    first = P(1000, selection=0.02)
    model = wf.Piecewise([(0, first), (150.1, P(20, selection=0.02))])
    for t in (np.nextafter(150.1, 151), np.float32(150.1)):
        assert model.cdf(0.3, 0.1, t) == first.cdf(0.3, 0.1, 150.1)


def test_the_spectrum():
    model = P(500, mutation=(1e-4, 3e-4))
    expected = stats.betabinom.pmf(np.arange(21), 20, 0.2, 0.6)
    np.testing.assert_allclose(model.spectrum(20, 0.5, np.inf), expected, rtol=1e-7)
    both = model.spectrum(20, [0.1, 0.5], [[0], [30], [np.inf]])
    assert both.shape == (3, 2, 21)
    np.testing.assert_allclose(both[0, 0], stats.binom.pmf(np.arange(21), 20, 0.1))
    for absorbed in (P(100, selection=0.02, dominance=0.1), bottleneck(selection=0.01)):
        fixed = absorbed.fixation_probability(0.05)
        assert absorbed.spectrum(2, 0.05, np.inf) == pytest.approx([1 - fixed, 0, fixed], abs=1e-5)
        assert absorbed.mean(0.05, 1e6) == pytest.approx(fixed, abs=1e-5)


def test_arrays_of_selection_broadcast():
    model, t = P(100, selection=[0, 0.1, -0.1]), np.array([[5], [50]])
    for name, lead in (("mean", ()), ("moment", (3,)), ("cdf", (0.2,))):
        expected = [getattr(P(100, selection=0.1), name)(*lead, 0.1, time) for time in t[:, 0]]
        np.testing.assert_allclose(getattr(model, name)(*lead, 0.1, t)[:, 1], expected, rtol=1e-5)
    with pytest.raises(ValueError, match=r"x \(2,\), the model's arrays \(3,\)"):
        model.cdf([0.1, 0.2], 0.1, 5)
    law = P(100, selection=[0, 0.1], mutation=(0.01, 0.03)).stationary()
    assert law.mean()[0] == pytest.approx(0.25) and law.rvs((5, 2)).shape == (5, 2)


def test_without_noise():
    model = wf.WrightFisher(0, 0, 0, selection=1)
    assert model.mean(0.5, 2) == pytest.approx(special.expit(2)) and model.variance(0.5, 2) == 0
    assert model.cdf([0.88, 0.89], 0.5, 2).tolist() == [0, 1]
    assert model.hitting_time(0.5, (None, special.expit(2))) == pytest.approx(2)


def test_a_density_may_overflow():
    model, x = wf.WrightFisher(1e-3, 2e-3, 1), np.array([1e-100, 1e-310, 5e-324, 0])
    faint = wf.WrightFisher(1e-3, 2e-3, 1, selection=FAINT)
    for values in (m.pdf(x, 0.5, 1) for m in (model, faint)):
        assert values[1] == pytest.approx(values[0] * 1e210**0.998, rel=1e-6)
        assert values[2] == values[3] == np.inf
    for values in (m.stationary().pdf(x) for m in (model, faint)):
        assert values[1] == pytest.approx(values[0] * 1e210**0.998, rel=1e-6)


def test_what_the_grid_cannot_resolve_is_refused():
    with pytest.raises(ValueError, match="Use `simulate`"):
        P(1e9, selection=0.1).mean(0.1, 100)
    with pytest.raises(ValueError, match="mean needs a model that is a WrightFisher"):
        wf.Piecewise([(0, wf.presets.SET_III)]).mean(0.1, 1)


def test_the_plot_draws_the_density_under_selection():
    model = bottleneck(selection=0.02)
    (line,) = wf.simulate(model, x0=0.3, t_end=60, paths=100, rng=1).plot().lines
    np.testing.assert_allclose(line.get_ydata(), model.pdf(line.get_xdata(), 0.3, 60))


def test_neutral_hitting_times():
    model, x = wf.WrightFisher(0, 0, 1), np.array([1e-9, 0.1, 0.5])
    lost, fixed = -2 * x * np.log(x), -2 * (1 - x) * np.log1p(-x)
    np.testing.assert_allclose(model.hitting_time(x), lost + fixed, rtol=1e-7)
    np.testing.assert_allclose(model.hitting_time(x, given="fixation"), fixed / x, rtol=1e-7)
    np.testing.assert_allclose(model.hitting_time(x, given="loss"), lost / (1 - x), rtol=1e-7)
    inner = model.hitting_time(0.5) - model.hitting_time([0.2, 0.7]) @ [0.4, 0.6]
    assert model.hitting_time([0.1, 0.5], (0.2, 0.7)) == pytest.approx([0, inner], rel=1e-7)


def test_the_time_of_a_sweep():
    sweeps = P(1e4, selection=[0.05, 0.05, -0.05], dominance=[0.5, 0, 0.5])
    times = sweeps.hitting_time(5e-5, given="fixation")
    assert times == pytest.approx([597.7, 1524, 597.7], rel=1e-4)


def test_a_hitting_time_with_one_level():
    a, b = 0.4, 0.9
    model = wf.WrightFisher(a / 2, (a + b) / 2, 1)
    expected = integrate.quad(
        lambda y: 2 * special.betainc(a, b, y) * special.beta(a, b) / y**a / (1 - y) ** b, 0.1, 0.8
    )[0]
    assert model.hitting_time(0.1, (None, 0.8)) == pytest.approx(expected, rel=1e-7)


def test_waits_that_are_long_or_endless():
    assert 1e70 < P(1e4, selection=0.01, dominance=3).hitting_time(0.5) < 1e71
    assert P(1e6, selection=0.01, dominance=3).hitting_time(0.5) == np.inf
    assert wf.presets.SET_I.hitting_time(0.5) == P(100).hitting_time(0.5, (None, 1)) == np.inf
    for model, x0 in ((wf.presets.SET_I, 0.5), (P(100), 0), (bottleneck(), 0)):
        with pytest.raises(ValueError, match="given='fixation' cannot happen"):
            model.hitting_time(x0, given="fixation")


@pytest.mark.parametrize(
    ("population", "stop_at", "given"),
    [
        ({"selection": 0.05}, (0, 1), "fixation"),
        ({"selection": -0.01, "dominance": 0}, (0, 1), "fixation"),
        ({"mutation": (1e-4, 2e-4)}, (0, 1), "loss"),
        ({"mutation": (1e-5, 2e-3), "selection": 0.01}, (None, 0.6), None),
    ],
)
def test_epochs_that_barely_differ_have_one_epochs_hitting_time(population, stop_at, given):
    model = wf.Piecewise([(0, P(1000, **population)), (3000, P(1000.000001, **population))])
    found, expected = (
        m.hitting_time([5e-4, 0.3], stop_at, given=given) for m in (model, model.at(0))
    )
    assert found == pytest.approx(expected, rel=1e-4)


def test_fixation_through_epochs_at_the_extremes():
    # Under the later balance, all that is not lost by then fixes, after more than 1e308.
    model = wf.Piecewise([(0, P(100)), (100, P(1e5, selection=0.01, dominance=3))])
    assert model.fixation_probability(0.1) == pytest.approx(1 - P(100).cdf(0, 0.1, 100), abs=1e-3)
    assert model.hitting_time(0.1) == np.inf
    x0 = np.array([1e-100, 1e-15, 0.3])
    np.testing.assert_allclose(bottleneck().fixation_probability(x0), x0, rtol=1e-4)


def test_a_rare_end_through_epochs_is_right_or_refused():
    sizes = [(0, 10**6), (1000, 30_000), (1500, 10**6)]
    model = wf.Piecewise((t, P(size, selection=-1e-4)) for t, size in sizes)
    probability = model.fixation_probability(5e-7)
    assert probability < 1e-80 and probability / model.mean(5e-7, np.inf) == pytest.approx(
        1, abs=0.01
    )
    times = wf.conditioned(model, "fixation", x0=5e-7, paths=4000, save_at="end", rng=1).hit_time
    assert abs(times.mean() - model.hitting_time(5e-7, given="fixation")) < Z * stats.sem(times)
    # Mutation keeps paths from 0, but for half a generation.
    sizes = [(0, 200), (1, 10), (1.5, 200)]
    model = wf.Piecewise((t, P(size, mutation=(0.005, 0))) for t, size in sizes)
    with pytest.raises(ValueError, match="too small to follow"):
        model.hitting_time(0.997, given="loss")


def test_a_hitting_time_through_a_bottleneck():
    model = bottleneck(selection=0.03)
    run = wf.simulate(model, x0=0.1, t_end=np.inf, stop_at=(0.02, 0.6), dt=0.2, paths=20_000, rng=1)
    for given, times in ((None, run.hit_time), ("loss", run.hit_time[run.final < 0.1])):
        expected = model.hitting_time(0.1, (0.02, 0.6), given=given)
        assert abs(times.mean() - expected) < Z * stats.sem(times)


def test_one_mutant_in_two_generations_keeps_a_boundary_out_of_reach_despite_rounding():
    model = P(1e7, mutation=(0.25 / 1e7, 0.25 / 1e7))
    assert 2 * model.k1 / model.k3**2 < 1
    assert model.boundaries == ("entrance", "entrance")
    assert model.hitting_time(0.5) == np.inf
    with pytest.raises(ValueError, match="reaches no boundary"):
        model.fixation_probability(0.5)


def test_a_brief_bottleneck_in_a_huge_population_is_all_of_its_drift():
    history = wf.Piecewise((t, P(size)) for t, size in [(0, 1e7), (2, 10), (7, 1e7)])
    x, same_noise = [0.1, 0.3, 0.8], 5 + 4e-6
    assert history.cdf(x, 0.3, 9) == pytest.approx(P(10).cdf(x, 0.3, same_noise), abs=1e-6)
