"""Population sizes, selection and epochs."""

import numpy as np
import pytest
from helpers import (
    HARD,
    assert_mean,
    assert_moments,
    assert_same_mean,
    assert_same_moments,
    may_be_biased,
)
from scipy import integrate

import wfcore as wf
from wfcore.presets import SET_I, SET_III

population = wf.WrightFisher.from_population


def test_units():
    diploid = population(50, mutation=(0.01, 0.03), selection=0.1, dominance=0.2)
    assert diploid == wf.WrightFisher(0.01, 0.04, 0.1, selection=0.05, dominance=0.2)
    assert population(100, selection=0.1, ploidy=1) == wf.WrightFisher(0, 0, 0.1, selection=0.1)


def test_one_call_sweeps_a_million_selection_coefficients():
    s = np.linspace(-3, 3, 10**6)
    final = wf.simulate(wf.WrightFisher(0, 0, 0, selection=s), x0=0.2).final
    np.testing.assert_allclose(final, 0.2 * np.exp(s) / (1 + 0.2 * np.expm1(s)), rtol=1e-12)


@pytest.mark.parametrize("dominance", [-0.5, 0, 0.3, 1, 2])
def test_the_splitting_has_order_two(dominance):
    def drift(t, x):
        return 0.1 - 0.3 * x + 6 * x * (1 - x) * (dominance + (1 - 2 * dominance) * x)

    exact = integrate.solve_ivp(drift, (0, 1), [0.3], "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]
    model = wf.WrightFisher(0.1, 0.3, 0, selection=3, dominance=dominance)
    coarse, fine = (wf.simulate(model, x0=0.3, dt=dt).final[0] - exact for dt in (2**-10, 2**-11))
    assert coarse / fine == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("scheme", ["matched", "sd", "hyb", "biss", "em"])
def test_every_scheme_tends_to_wrights_law_under_selection(scheme):
    """The stationary density is Beta's, times exp(γ (2 d x + (1 − 2d) x²))."""
    model = wf.WrightFisher(2, 6, 0.3, selection=4, dominance=0.2)
    x = np.linspace(0.001, 0.999, 4001)
    exponent = (
        (4 / 0.09 - 1) * np.log(x)
        + (8 / 0.09 - 1) * np.log1p(-x)
        + 8 / 0.09 * (0.4 * x + 0.6 * x * x)
    )
    mean = np.average(x, weights=np.exp(exponent))
    assert_mean(wf.simulate(model, scheme=scheme, t_end=3, paths=5000, rng=0).final, mean)


@may_be_biased
def test_perturbed_sd_takes_selection():
    model = wf.WrightFisher(1, 3, 0.2, selection=2)
    runs = (
        wf.simulate(model, scheme=s, dt=0.01, paths=9, rng=0).x for s in (wf.PerturbedSD(0), "sd")
    )
    np.testing.assert_allclose(*runs)


def test_agreement_with_a_binomial_population_through_a_bottleneck():
    S, d, u, v, paths = 0.01, 0.2, 1e-5, 2e-5, 20_000
    rng, x = np.random.default_rng(0), np.full(paths, 0.1)
    for generation in range(600):
        copies = 2 * (200 if 200 <= generation < 260 else 1000)
        x = x * (1 + S * (x + d * (1 - x))) / (1 + S * x * (x + 2 * d * (1 - x)))
        x = rng.binomial(copies, x + u * (1 - x) - v * x) / copies

    large, small = (population(n, mutation=(u, v), selection=S, dominance=d) for n in (1000, 200))
    options = {"x0": 0.1, "t_end": 600, "paths": 5 * paths, "rng": 0}
    y = wf.simulate(wf.Piecewise([(0, large), (200, small), (260, large)]), **options).final
    assert_same_moments(x, y)
    assert_same_mean(*(sample[:, None] < [0.02, 0.2, 0.5, 0.9] for sample in (x, y)))
    with pytest.raises(AssertionError):
        assert_same_moments(x, wf.simulate(large, **options).final)


@pytest.mark.parametrize("scheme", ["matched", "exact"])
def test_a_bottleneck_loses_the_heterozygosity_that_theory_says(scheme):
    model = wf.Piecewise([(0, population(1000)), (33.3, population(10)), (40.1, population(500))])
    x = wf.simulate(model, x0=0.5, t_end=100, dt=50, scheme=scheme, paths=200_000, rng=0).final
    assert_moments(x, 0.5, 0.25 * -np.expm1(-(33.3 / 2000 + 6.8 / 20 + 59.9 / 1000)))


def test_epochs_of_graphs():
    model = wf.Piecewise([(0, SET_III), (0.37, HARD), (5, SET_III)])
    x = wf.simulate(model, paths=50_000, rng=0).final
    assert_mean(x, HARD.mean(SET_III.steady_state(), 0.63))


def test_the_run_lands_on_each_change_of_epoch():
    run = wf.simulate(wf.Piecewise([(0, SET_I), (0.3, SET_I)]), dt=0.25, save_at="steps")
    np.testing.assert_allclose(run.t, [0, 0.15, 0.3, 0.3 + 0.7 / 3, 0.3 + 1.4 / 3, 1])


@pytest.mark.parametrize(
    ("epochs", "message"),
    [
        ([], "epochs must be one or more"),
        ([(1, SET_I)], "first of the epochs must be 0"),
        ([(0, SET_I), (2, SET_I), (1, SET_I)], r"time 1.0 \(index 2\) follows 2.0"),
        ([(0, SET_I), (2, SET_III)], "the model at time 2 must have the states"),
    ],
)
def test_bad_epochs(epochs, message):
    with pytest.raises(ValueError, match=message):
        wf.Piecewise(epochs)
