"""The formulas of `ScalarParameters`, against their definitions."""

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

from wfcore.theory.diffusion.epochs import Epoch, History
from wfcore.theory.diffusion.hitting import fixation_probability
from wfcore.theory.diffusion.parameters import Rates

X = np.linspace(0.05, 0.95, 7)
EPOCH = Epoch(inflow=0.2, outflow=0.5, noise=0.09, s1=0.8, s2=-0.6)
RATES = Rates(*np.array([[0.2], [0.7], [0.3], [0.8], [-0.6]]))


@pytest.mark.parametrize("parameters", [EPOCH, RATES])
def test_the_drift_climbs_mean_fitness_and_the_potential(parameters):
    def mean_fitness(x):
        return 2 * x * (1 - x) * 0.8 - 0.6 * x**2

    def slope(f):
        return (f(X + 1e-6) - f(X - 1e-6)) / 2e-6

    drift = 0.2 * (1 - X) - 0.5 * X + X * (1 - X) * slope(mean_fitness) / 2
    np.testing.assert_allclose(parameters.drift(X), drift, atol=1e-9)
    np.testing.assert_allclose(X * (1 - X) * slope(parameters.drift_potential), drift, atol=1e-9)
    np.testing.assert_allclose(parameters.k3, 0.3)


def test_the_flows_of_selection_have_orders_two_and_four():
    def errors(t):
        exact = solve_ivp(
            lambda _, x: x * (1 - x) * (0.8 - 2.2 * x), (0, t), X, rtol=1e-13, atol=1e-15
        ).y[:, -1]
        steps = RATES.selection_step(X, t), expit(RATES.selection_flow(logit(X), t)[0])
        return np.abs(steps - exact).max(axis=1)

    np.testing.assert_allclose(np.log2(errors(0.1) / errors(0.05)), [3, 5], atol=0.15)


def test_replacing_a_field_keeps_the_formulas():
    assert RATES.has_selection
    assert not RATES.is_additive
    assert RATES._replace(s2=2 * RATES.s1).is_additive
    assert not Rates(*RATES[:3]).has_selection
    assert not EPOCH._replace(s1=0, s2=0).has_selection


def test_one_function_gives_the_probability_of_fixation():
    def expected(a, b, s1, s2, x0):
        def density(x):
            return x**-a * (1 - x) ** -b * mpmath.exp(-2 * s1 * x - (s2 - 2 * s1) * x * x)

        with mpmath.workdps(30):
            return float(mpmath.quad(density, [0, x0]) / mpmath.quad(density, [0, 0.5, 1]))

    x0 = np.array([0.01, 0.6])
    for a, b, s1, s2 in [(0, 0, 2, 4), (0, 0, -3, 1), (0.25, 0.5, 1, 5)]:
        exact = [expected(a, b, s1, s2, x) for x in x0]
        rates = Rates(*np.array([[a / 2], [(a + b) / 2], [1], [s1], [s2]]))
        history = History((Epoch(a / 2, b / 2, 1, s1, s2),))
        np.testing.assert_allclose(fixation_probability(rates, x0), exact, rtol=1e-12)
        np.testing.assert_allclose(fixation_probability(history, x0), exact, rtol=1e-8)
