"""The default scheme."""

import mpmath
import numpy as np
import pytest
from helpers import LAWS, law_case, wasserstein
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import wfcore as wf
from wfcore.presets import SET_I

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def exact_moments(model, x0):
    """The mean and variance at t = 1, from the moment equations in high precision."""
    with mpmath.workdps(60):
        k1, k2, noise = mpmath.mpf(model.k1), mpmath.mpf(model.k2), mpmath.mpf(model.k3) ** 2
        system = mpmath.matrix([[0, 0, 0], [k1, -k2, 0], [0, 2 * k1 + noise, -2 * k2 - noise]])
        _, first, second = mpmath.expm(system) * mpmath.matrix([1, x0, mpmath.mpf(x0) ** 2])
        return float(first), float(abs(second - first**2))


def quadrature(step):
    """Points and weights for a standard normal, crowded where the step leaves a boundary."""
    edges = [np.linspace(-14, 14, 57)]
    for boundary, inward in ((0, 1), (1, -1)):
        on, off = -14.0 * inward, 14.0 * inward
        if list(step(np.array([on, off])) == boundary) == [True, False]:
            for _ in range(10):
                z = np.linspace(on, off, 65)
                first = np.argmax(step(z) != boundary)
                on, off = z[first - 1], z[first]
            edges.append(on + inward * np.append(0, 2.0 ** -np.arange(50)))
    cuts = np.unique(np.concatenate(edges))
    half = np.diff(cuts)[:, None] / 2
    z = (cuts[:-1, None] + half * (1 + NODES)).ravel()
    return z, (half * WEIGHTS).ravel() * stats.norm.pdf(z)


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@settings(max_examples=200)
@given(
    noise=powers(-12, 2),
    k2=st.one_of(st.just(0.0), powers(-12, 3)),
    share=st.one_of(st.sampled_from([0.0, 1.0]), powers(-9, 0), st.floats(0.01, 0.99)),
    x0=st.one_of(st.sampled_from([0, 1e-15, 1e-6, 1 - 1e-6, 1 - 2**-53, 1]), st.floats(0.01, 0.99)),
)
@example(noise=100, k2=0, share=0, x0=0.5)
@example(noise=100, k2=1000, share=1, x0=0)
@example(noise=1e-12, k2=1000, share=0.5, x0=1)
def test_one_step_has_the_exact_mean_and_variance(noise, k2, share, x0):
    model = wf.WrightFisher(share * k2, k2, noise**0.5)
    mean, variance = exact_moments(model, x0)
    for backend in ("compiled", "numpy"):

        def step(z, backend=backend):
            return wf.simulate(model, x0=x0, dW=z[:, None], backend=backend).final

        z, weight = quadrature(step)
        y = step(z)
        # The tolerance is relative, but for the spacing of the floats around the mean.
        spacing = 4e-16 * mean + 1e-40
        assert weight @ y == pytest.approx(mean, rel=1e-9, abs=1e-40)
        floor = spacing * (variance**0.5 + spacing) + 4e-16 * min(mean, 1 - mean + 1e-15) * (
            mean > 0.5
        )
        assert weight @ (y - mean) ** 2 == pytest.approx(variance, rel=1e-9, abs=floor + 1e-40)


@pytest.mark.parametrize("scale", [1e-20, 1e-100])
def test_small_frequencies_keep_their_relative_precision(scale, isa):
    """Near 0 the model is self-similar: shrinking x0 and k3² together shrinks the paths."""
    small, smaller = (
        wf.simulate(wf.WrightFisher(0, 0, size**0.5), x0=size, paths=500, dt=0.25, rng=0).final
        / size
        for size in (1e-14, scale)
    )
    assert 0 < np.mean(small == 0) < 0.5
    np.testing.assert_allclose(smaller, small, rtol=1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_the_default_is_within_one_percent_of_the_exact_law(name):
    model, x0, t = law_case(name)
    run = wf.simulate(model, x0=x0, t_end=t, paths=10**6, rng=1)
    assert wasserstein(run.final, model, x0, t) < 0.01
    assert not run.clamped.any()


def test_the_same_distance_rejects_sd():
    model, x0, t = law_case("rare_allele")
    with pytest.warns(wf.BiasWarning):
        run = wf.simulate(model, x0=x0, scheme="sd", dt=1 / 128, paths=10**5, rng=1)
    assert wasserstein(run.final, model, x0, t) > 1


def test_strong_order_one_towards_the_paths_of_sd():
    dts = 2.0 ** -np.arange(3, 9)
    study = wf.convergence(SET_I, ["matched"], reference="sd", dts=dts, reference_dt=2**-13, rng=1)
    assert study.orders["matched"] == pytest.approx(1, abs=0.03)
    measured_elsewhere = np.array([4951, 2510, 1284, 639, 319, 159]) * 1e-6
    np.testing.assert_allclose(study.errors["matched"], measured_elsewhere, rtol=0.05)
