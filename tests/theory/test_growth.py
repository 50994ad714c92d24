"""The law and the likelihood through a changing size, whose many epochs are merged."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm
from scipy.special import ive
from scipy.stats import binom

import wfcore as wf
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.grid.bessel import log_bessel_factor_by_block
from wfcore.theory.diffusion.grid.merging import Period, merge_periods
from wfcore.theory.diffusion.grid.propagator import Accuracy

demes = pytest.importorskip("demes")

AFRICA = 14_474, 432_125  # the first and last size of the growth in stdpopsim's Africa_1T12
LENGTH = 204.6
MUTATION = {"mutation": (1.25e-8, 1.25e-8)}
ACCURACY = Accuracy(drift=0.08, noise=4e-3, spacing=1.25, truncation=7)


def growing(sizes, function="exponential", **population):
    builder = demes.Builder()
    change = {"start_size": sizes[0], "end_size": sizes[1], "size_function": function}
    builder.add_deme("A", epochs=[{"start_size": sizes[0], "end_time": LENGTH}, change])
    return wf.Piecewise.from_demes(builder.resolve(), "A", **population)


def jagged(**population):
    sizes = 10 ** np.random.default_rng(1).uniform(3, 5, 60)
    models = (wf.WrightFisher.from_population(size, **population) for size in sizes)
    return wf.Piecewise(zip(np.arange(60) * LENGTH / 60, models, strict=True))


def by_collocation(model, x0, times, emissions, degree=56):
    """E[Π emission(x(time))], from the backward equation at Chebyshev points, epoch by epoch."""
    x = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    signs = np.r_[2, np.ones(degree - 1), 2] * (-1.0) ** np.arange(degree + 1)
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(degree + 1))
    slope -= np.diag(slope.sum(axis=1))
    noise, values = (x * (1 - x) / 2)[:, None] * (slope @ slope), 1.0
    for (start, end), emission in list(zip(pairwise([0, *times]), emissions, strict=True))[::-1]:
        values = values * emission(x[:, None])
        cuts = [start, *(t for t in model.breaks if start < t < end), end]
        for early, late in list(pairwise(cuts))[::-1]:
            epoch = model.at(early)
            generator = epoch.k3**2 * noise + epoch.drift(x)[:, None] * slope
            values = expm(generator * (late - early)) @ values
    return BarycentricInterpolator(x, values)(x0)


@pytest.mark.parametrize("sizes", [AFRICA, (50, 5000), (10**6, 200)])
@pytest.mark.parametrize("function", ["exponential", "linear"])
def test_heterozygosity_decays_by_the_integral_of_one_over_the_size(sizes, function):
    first, last = sizes
    ratio = np.log(last / first)
    mean = ratio / (last - first) if function == "linear" else (1 / first - 1 / last) / ratio
    heterozygosity = growing(sizes, function).spectrum(2, 0.2, LENGTH)[1]
    assert heterozygosity == pytest.approx(0.32 * np.exp(-LENGTH * mean / 2), rel=1e-7)


CASES = {
    "favoured": (lambda: growing(AFRICA, selection=0.01), 0.2),
    "rare and harmful": (lambda: growing(AFRICA, selection=-0.01), 0.002),
    "recessive": (lambda: growing(AFRICA, selection=0.01, dominance=0), 0.3),
    "new mutations": (lambda: growing(AFRICA, **MUTATION), 0.0),
    "new harmful mutations": (lambda: growing(AFRICA, selection=-0.005, **MUTATION), 0.0),
    "linear": (lambda: growing((500, 20_000), "linear", selection=0.01), 0.05),
    "shrinking": (lambda: growing((10_000, 300), selection=0.01), 0.1),
    "jagged": (lambda: jagged(selection=0.01), 0.1),
}


@pytest.mark.parametrize("case", CASES)
def test_the_spectrum_through_a_changing_size_solves_the_backward_equation(case):
    model, x0 = CASES[case][0](), CASES[case][1]
    exact = by_collocation(model, x0, [LENGTH], [lambda x: binom.pmf(np.arange(21), 20, x)])
    spectrum = model.spectrum(20, x0, LENGTH)
    np.testing.assert_allclose(spectrum, exact, rtol=0, atol=3e-7)
    np.testing.assert_allclose(spectrum, exact, rtol=1e-4, atol=1e-13)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("samples", "size", "tolerance"), [(2, 15, 5e-4), (60, 1, 3e-3)])
def test_the_likelihood_through_a_changing_size_solves_the_backward_equation(
    case, samples, size, tolerance
):
    model, x0, rng = CASES[case][0](), CASES[case][1], np.random.default_rng(2)
    times = np.sort(np.append(rng.uniform(20, LENGTH, samples - 1), LENGTH))
    counts = rng.binomial(size, x0, (3, samples))
    counts[0, -1] = 1
    emissions = [lambda x, count=count: binom.pmf(count, size, x) for count in counts.T]
    exact = np.log(by_collocation(model, x0, times, emissions))
    values = wf.loglikelihood(model, wf.Samples(times, counts, size), x0=x0, start=0)
    np.testing.assert_allclose(values, exact, rtol=0, atol=tolerance)


def test_the_density_of_new_mutations_follows_the_latest_size():
    """Rare alleles are a branching process with immigration, of known Laplace transform."""
    model = growing((2000, 20_000), mutation=(1e-7, 0))
    z = np.linspace(-22, 0, 2000)
    x, rates = np.exp(z), np.array([1e3, 1e5, 1e7])
    mass = -np.expm1(-rates[:, None] * x) * x * model.pdf(x, 0, LENGTH)
    noise = np.array([epoch.k3**2 for _, epoch in model.epochs])[::-1]
    to_come = np.cumsum(np.append(0, noise * np.diff([0, *model.breaks, LENGTH])[::-1]))
    exponent = np.diff(np.log1p(rates[:, None] * to_come / 2)) @ (2e-7 / noise)
    np.testing.assert_allclose(mass.sum(axis=1) * (z[1] - z[0]), -np.expm1(-exponent), rtol=1e-3)


@pytest.mark.parametrize(
    ("drift", "most"),
    [((0, 0, 0, 0), 1), ((0, 0, 0.005, 0.01), 4), ((1e-8, 1e-8, 0, 0), 10)],
)
def test_hundreds_of_periods_become_a_few_with_the_same_length_and_noise(drift, most):
    noise = 1 / (2 * np.geomspace(*AFRICA, 340))
    periods = [Period(Epoch(*drift[:2], value, *drift[2:]), 0.6) for value in noise]
    merged = merge_periods(periods, ACCURACY, 20)
    assert len(merged) <= most
    assert sum(period.length for period in merged) == pytest.approx(204, rel=1e-12)
    total = sum(period.epoch.noise * period.length for period in merged)
    assert total == pytest.approx(0.6 * noise.sum(), rel=1e-12)


def test_a_bottleneck_under_selection_and_a_change_of_selection_are_kept():
    large, small = Epoch(0, 0, 1e-4, 0.01, 0.02), Epoch(0, 0, 1e-2, 0.01, 0.02)
    bottleneck = [Period(large, 500), Period(small, 20), Period(large, 500)]
    assert merge_periods(bottleneck, ACCURACY, 20) == bottleneck
    reversal = [Period(large, 0.1), Period(large.mirrored(), 0.1)] * 5
    assert merge_periods(reversal, ACCURACY, 20) == reversal


@pytest.mark.parametrize("a", [0, 0.3, 2.9, 3, 40])
def test_the_bessel_factor_by_block_is_that_of_scipy(a):
    u, v = np.geomspace(1, 1e4, 80).reshape(20, 4, 1), np.geomspace(1, 1e4, 100).reshape(20, 1, 5)
    exact = np.log(np.sqrt(2 * np.pi * u * v) * ive(a - 1, u * v))
    np.testing.assert_allclose(log_bessel_factor_by_block(a, u, v), exact, rtol=1e-7, atol=1e-6)
