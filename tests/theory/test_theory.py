"""The closed forms of the scalar model."""

import mpmath
import numpy as np
import pytest
from helpers import DRIFT, LAWS, NEAR_FIXATION, RARE, law_case
from scipy import integrate, special, stats

import wfcore as wf
from wfcore.presets import SET_I, SET_II
from wfcore.theory.diffusion.lineages import lineage_law


@pytest.mark.parametrize("name", LAWS)
def test_reference_laws(name):
    (model, x0, t), case = law_case(name), LAWS[name]
    first, second = case["moments"][:2]
    assert [model.moment(n, x0, t) for n in range(5)] == pytest.approx(
        [1, *case["moments"]], abs=1e-9
    )
    assert model.cdf(case["x"], x0, t) == pytest.approx(case["cdf"], abs=1e-9)
    assert model.mean(x0, t) == pytest.approx(first, abs=1e-12)
    assert model.variance(x0, t) == pytest.approx(second - first**2, abs=1e-12)


@pytest.mark.parametrize("name", LAWS)
def test_pdf_integrates_to_the_cdf(name):
    (model, x0, t), case = law_case(name), LAWS[name]
    x, cdf = case["x"], case["cdf"]
    mass = integrate.fixed_quad(lambda y: model.pdf(y, x0, t), x[2], x[3], n=200)[0]
    assert mass == pytest.approx(cdf[3] - cdf[2], abs=1e-9)


@pytest.mark.parametrize(("theta", "tau"), [(0.5, 0.05), (198, 0.02), (1.56, 0.64), (1e-3, 5)])
def test_the_lineages_follow_their_series(theta, tau):
    def probability(m):
        return sum(
            (-1) ** (k - m)
            * (2 * k + th - 1)
            * mpmath.rf(m + th, k - 1)
            / (mpmath.factorial(m) * mpmath.factorial(k - m))
            * mpmath.exp(-k * (k + th - 1) * tau / 2)
            for k in range(m, m + 160)
        )

    counts, cumulative = lineage_law(theta, tau)
    with mpmath.workdps(120):
        th = mpmath.mpf(theta)
        series = [float(probability(int(m))) for m in counts[:60]]
    np.testing.assert_allclose(cumulative[:60], np.cumsum(series), rtol=0, atol=1e-11)


@pytest.mark.parametrize("t", [1e-5, 1e-3, 0.1, 100, 1000])
def test_the_density_has_the_right_moments_at_any_time(t):
    model = wf.WrightFisher(2, 5, 1)
    mean, variance = model.mean(0.3, t), model.variance(0.3, t)
    ends = np.clip(mean + np.array([-10, 10]) * variance**0.5, 0, 1)

    def terms(x):
        return model.pdf(x, 0.3, t) * ((x - mean) / variance**0.5) ** np.arange(3)[:, None]

    assert integrate.fixed_quad(terms, *ends, n=80)[0] == pytest.approx([1, 0, 1], abs=1e-8)


def test_variance_keeps_its_digits():
    assert wf.WrightFisher(0, 0, 1e-9).variance(0.5, 1) == pytest.approx(0.25e-18, rel=1e-14, abs=0)


def test_arguments_broadcast():
    model, t = wf.WrightFisher([1, 0.01], [3, 1], [0.5, 2]), np.array([[0.5], [1], [2]])
    for name, lead in (("mean", ()), ("variance", ()), ("moment", (3,)), ("cdf", (0.2,))):
        expected = [getattr(RARE, name)(*lead, 0.1, time) for time in t[:, 0]]
        np.testing.assert_allclose(getattr(model, name)(*lead, 0.1, t)[:, 1], expected)


def test_stationary():
    law, x = NEAR_FIXATION.stationary(), np.linspace(0.1, 0.9, 5)
    np.testing.assert_allclose(law.cdf(x), stats.beta.cdf(x, 1.34375, 0.21875))
    np.testing.assert_allclose(NEAR_FIXATION.cdf(x, 0.2, 80), law.cdf(x), atol=1e-12)
    with pytest.raises(ValueError, match="absorbed"):
        DRIFT.stationary()


@pytest.mark.parametrize(
    ("model", "kinds"),
    [
        (SET_I, ("entrance", "entrance")),
        (SET_II, ("entrance", "regular")),
        (RARE, ("regular", "regular")),
        (DRIFT, ("exit", "exit")),
        (wf.WrightFisher(0.5, 0.5, 1), ("entrance", "exit")),
    ],
)
def test_boundaries_agree_with_the_scale_function(model, kinds):
    assert model.boundaries == kinds
    assert list(np.isinf(model.scale([0, 1]))) == [kind == "entrance" for kind in kinds]


def test_scale_is_an_incomplete_beta_function():
    x, (p, q) = np.array([0, 1e-9, 0.2, 0.5, 0.99, 1]), (1 - 0.005, 1 - 0.495)
    expected = special.beta(p, q) * (special.betainc(p, q, x) - special.betainc(p, q, 0.5))
    np.testing.assert_allclose(RARE.scale(x), expected, rtol=1e-10)


def test_fixation_probability():
    def probability(**selection):
        return wf.WrightFisher(0, 0, 1, **selection).fixation_probability(0.1)

    assert probability() == pytest.approx(0.1)
    assert probability(selection=2) == pytest.approx(0.33583091, abs=1e-8)
    assert probability(selection=2, dominance=0.5 + 1e-12) == pytest.approx(0.33583091, abs=1e-8)
    assert probability(selection=2, dominance=0) == pytest.approx(special.erf(0.2) / special.erf(2))
    assert probability(selection=[-1e4, 1e4]) == pytest.approx([0, 1])


def test_a_balanced_polymorphism_needs_no_mutation():
    population = wf.WrightFisher.from_population
    model = population(1000, selection=[0, -0.01, 0.01], heterozygote=0.02)
    assert model.steady_state() == pytest.approx([1 / 2, 2 / 5, 2 / 3])
    for heterozygote in (-0.01, 0, 0.005, 0.01, [0.02, 0.01]):
        with pytest.raises(ValueError, match="no unique steady state"):
            population(1000, selection=0.01, heterozygote=heterozygote).steady_state()


def test_steady_state_under_selection():
    """Mutation-selection balance: a recessive harmful allele sits near √(u/S)."""
    for back in (0, 1e-9):
        model = wf.WrightFisher.from_population(
            1e6, mutation=(1e-8, back), selection=-0.1, dominance=0
        )
        assert model.steady_state() == pytest.approx((1e-8 / 0.1) ** 0.5, rel=1e-3)
    with pytest.raises(ValueError, match="no unique steady state"):
        wf.WrightFisher(0.01, 0.02, 1, selection=1, dominance=-2).steady_state()
