"""The general semi-discrete method, and the three models that come with it."""

import numpy as np
import pytest
from helpers import Euler, assert_moments, increments, may_be_biased
from scipy import stats

import wfcore as wf
from wfcore.presets import SET_I

MODELS = [wf.CIR(2, 2, 1), wf.CEV(1, 2, 0.8, 0.75), wf.ThreeHalves(2, 4, 1)]


def assert_same_paths(model, scheme, other):
    options = {"dW": increments(50, 64), "save_at": "steps"}
    paths, expected = (wf.simulate(model, scheme=s, **options).x for s in (scheme, other))
    np.testing.assert_allclose(paths, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("model", [SET_I, wf.CIR(2, 2, 0.5)], ids=repr)
def test_freezing_everything_gives_euler(model):
    def flow(start, y, t, dt, dW):
        return start + model.drift(y) * dt + model.diffusion(y) * dW

    assert_same_paths(model, wf.SemiDiscrete(lambda y, t: 0, flow), "em")


def test_the_papers_split_gives_sd():
    k1, k2, k3 = SET_I.k1, SET_I.k2, SET_I.k3
    scheme = wf.SemiDiscrete(
        lambda y, t: k1 - k3**2 / 4 + (k3**2 / 2 - k2) * y,
        lambda start, y, t, dt, dW: np.sin(k3 * dW / 2 + np.arcsin(np.sqrt(start))) ** 2,
    )
    assert_same_paths(SET_I, scheme, "sd")


def test_a_users_equation_with_time_in_it():
    """dx = t x dt + x dW is solved by exp((t² − t)/2 + W)."""
    model = wf.Equation(lambda x, t: t * x, lambda x, t: x, domain=(0, np.inf))
    scheme = wf.SemiDiscrete(
        lambda y, t: t * y, lambda start, y, t, dt, dW: start * np.exp(dW - dt / 2), name="mine"
    )
    dW = increments(20, 2000)
    final = wf.simulate(model, x0=1, scheme=scheme, dW=dW).final
    np.testing.assert_allclose(final, np.exp(dW.sum(axis=1)), rtol=1e-3)

    options = {"x0": 1, "dts": [1 / 16, 1 / 64], "reference_dt": 2**-11, "batches": 10, "rng": 0}
    study = wf.convergence(model, [scheme], reference=scheme, **options)
    assert study.orders["mine"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_sd_stays_positive_at_steps_where_euler_does_not(model):
    options = {"dt": 0.25, "t_end": 2, "paths": 20_000, "save_at": "steps", "rng": 0}
    assert wf.simulate(model, scheme="sd", **options).x.min() > 0
    with pytest.warns(wf.BiasWarning, match="'em' clamped"):
        assert wf.simulate(model, scheme="em", **options).x.min() == 0


@may_be_biased
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_sd_converges_to_the_paths_of_fine_euler_steps(model):
    dts = 2.0 ** -np.arange(3, 9)
    study = wf.convergence(
        model, "sd", reference="em", dts=dts, reference_dt=2**-13, batches=10, rng=0
    )
    assert np.all(np.diff(study.errors["sd"]) < 0)
    assert study.orders["sd"] > 0.45


def test_cir_meets_its_noncentral_chi_squared_law():
    k1, k2, k3, x0 = 1, 2, 1.2, 0.1
    x = wf.simulate(wf.CIR(k1, k2, k3), x0=x0, scheme="sd", dt=2**-9, paths=50_000, rng=0).final
    scale = k3**2 * (1 - np.exp(-k2)) / (4 * k2)
    law = stats.ncx2(4 * k1 / k3**2, x0 * np.exp(-k2) / scale, scale=scale)
    assert stats.kstest(x, law.cdf).pvalue > 1e-3
    assert_moments(x, law.mean(), law.var())


class Pushed(wf.WrightFisher):
    def drift(self, x, t=0.0):
        return np.full_like(x, 0.5)


def test_a_subclass_without_x0_starts_at_its_parents_steady_state_and_says_so():
    with pytest.warns(UserWarning, match="give x0"):
        assert wf.simulate(Pushed(1, 3, 0), scheme=Euler()).final == pytest.approx(1 / 3 + 0.5)


@pytest.mark.filterwarnings("ignore:steady_state, the default start")
@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: wf.Piecewise([(0, m), (0.5, m)])])
def test_the_drift_of_a_subclass_is_never_ignored(wrap):
    model = wrap(Pushed(1, 3, 0))
    for scheme in ("matched", "em", "exact"):
        with pytest.raises(ValueError, match="would ignore the drift"):
            wf.simulate(model, scheme=scheme)
    with pytest.raises(ValueError, match=r"demes\['a'\] must have no drift"):
        wf.Metapopulation({"a": model})
    with pytest.raises(ValueError, match="selection would hide the drift"):
        wf.simulate(wrap(Pushed(1, 3, 0, selection=1)), scheme=Euler())
    for scheme in (Euler(), wf.SemiDiscrete(model.drift, lambda start, *rest: start)):
        assert wf.simulate(model, x0=0.1, scheme=scheme).final == pytest.approx(0.6)


def test_a_function_with_the_wrong_arguments_is_named():
    with pytest.raises(TypeError, match=r"drift must be a function of \(x, t\)"):
        wf.Equation(lambda x: x, np.multiply)
    with pytest.raises(TypeError, match="flow must be a function of"):
        wf.SemiDiscrete(lambda y, t: 0, 3)


def test_the_largest_cev_step_is_where_the_root_first_fails():
    model, y = wf.CEV(0.1, 1, 2, 0.75), np.geomspace(1e-8, 10, 100_000)
    largest = 1 / np.max(-(0.1 - y - y**0.5) / y)
    assert not wf.simulate(model, x0=y, scheme="sd", t_end=0.999 * largest, dt=9).clamped.any()
    with pytest.raises(ValueError, match="largest dt that works"):
        wf.simulate(model, scheme="sd", t_end=1.001 * largest, dt=9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wf.simulate(wf.CIR(0.1, 1, 1), scheme="sd"), "k1 must be at least k3²/4"),
        (
            lambda: wf.simulate(wf.CIR(1, 4, 1), scheme="sd", dt=0.5),
            "largest dt that works is 0.25",
        ),
        (lambda: wf.simulate(wf.CIR(1, 4, 1)), "'matched' does not apply to CIR; use 'em'"),
        (lambda: wf.simulate(wf.CIR(1, 4, 1), x0=-1, scheme="sd"), "x0 must be in"),
        (lambda: wf.CEV(1, 1, 1, 0.5), "q must be between"),
        (lambda: wf.ThreeHalves(1, -1, 1), "k2 must be at least 0"),
    ],
)
def test_conditions(make, message):
    with pytest.raises(ValueError, match=message):
        make()
