"""The paper's schemes against its formulas, written out again, and their conditions."""

import numpy as np
import pytest
from helpers import RARE, assert_mean, increments, may_be_biased, three_states
from hypothesis import given, settings
from hypothesis import strategies as st

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III


def R(v, angle):
    return np.sin(angle + np.arcsin(np.sqrt(v))) ** 2


def scalar_step(scheme, model, y, h, dW):
    k1, k2, k3 = model.k1, model.k2, model.k3
    alpha, beta = k1 - k3**2 / 4, k3**2 / 2 - k2
    inner, drift, noise = y * (1 + beta * h) + alpha * h, (k1 - k2 * y) * h, k3 * np.sqrt(y - y * y)
    if scheme == "em":
        return y + drift + noise * dW
    if scheme == "sd":
        return R(inner, k3 * dW / 2)
    if scheme == "perturbed-sd":
        return R(inner / (1 + (alpha + beta) * h), k3 * dW / 2)
    if scheme == "hyb":
        return alpha * (np.exp(beta * h) - 1) / beta + np.exp(beta * h) * R(y, k3 * dW / 2)
    A, B = k1, k2 - k1
    z = np.maximum(np.minimum(y, 1 - y), min(A * h, B * h, 1 - A * h, 1 - B * h))
    return y + drift + noise * dW * (1 - k2 * h) / (1 + k3 * np.sqrt((1 - z) / z) * np.abs(dW))


@may_be_biased
@pytest.mark.parametrize("scheme", ["em", "sd", "perturbed-sd", "hyb", "biss"])
def test_scalar_formulas(scheme, isa):
    dW, y = increments(99, 32), np.linspace(0.01, 0.95, 99)
    run = wf.simulate(SET_I, x0=y, scheme=scheme, dW=dW)
    for column in dW.T:
        y = scalar_step(scheme, SET_I, y, 1 / 32, column)
    np.testing.assert_allclose(run.final, y, rtol=0, atol=1e-12)


def test_a_schemes_step_can_be_called_directly():
    y, dW = np.array([0.2, 0.7]), np.array([0.3, -0.1])
    np.testing.assert_allclose(
        wf.SD().step(SET_I, y, 0, 0.1, dW), scalar_step("sd", SET_I, y, 0.1, dW)
    )


SET_III_NUMBERS = (1, 2, 3, 1.2, 2.3, 3.4, 0.1271, 0.1798, 0.1291)


def three_state_step(scheme, Y1, Y2, h, W1, W2, W3):
    A1, A2, A3, B1, B2, B3, C1, C2, C3 = SET_III_NUMBERS

    def drift(Y1, Y2):
        return A3 + (A2 - A3) * Y2 - (B1 + B3 + A3) * Y1, A1 + (B1 - A1) * Y1 - (A2 + B2 + A1) * Y2

    Y3, (mu1, mu2) = 1 - Y1 - Y2, drift(Y1, Y2)
    noise1 = -C1 * np.sqrt(Y1 * Y2) * W1 + C2 * np.sqrt(Y1 * Y3) * W2
    noise2 = C1 * np.sqrt(Y1 * Y2) * W1 - C3 * np.sqrt(Y2 * Y3) * W3
    if scheme == "em":
        return Y1 + mu1 * h + noise1, Y2 + mu2 * h + noise2
    if scheme == "sd":
        G1, G2 = (C1**2 * Y2 + C2**2 * Y3) / (1 - Y1), (C1**2 * Y1 + C3**2 * Y3) / (1 - Y2)
        angle1 = (-C1 * np.sqrt(Y2 / (1 - Y1)) * W1 + C2 * np.sqrt(Y3 / (1 - Y1)) * W2) / 2
        angle2 = (C1 * np.sqrt(Y1 / (1 - Y2)) * W1 - C3 * np.sqrt(Y3 / (1 - Y2)) * W3) / 2
        return (
            R(Y1 + (mu1 - G1 * (1 - 2 * Y1) / 4) * h, angle1),
            R(Y2 + (mu2 - G2 * (1 - 2 * Y2) / 4) * h, angle2),
        )
    D = sum(
        C * (np.sqrt(np.maximum(a, b) / np.minimum(a, b)) + np.sqrt(1e-8 / (a * b))) * np.abs(W)
        for C, a, b, W in ((C1, Y1, Y2, W1), (C2, Y1, Y3, W2), (C3, Y2, Y3, W3))
    )
    Y1, Y2 = Y1 + noise1 / (1 + D), Y2 + noise2 / (1 + D)
    mu1, mu2 = drift(Y1, Y2)
    return Y1 + mu1 * h, Y2 + mu2 * h


@pytest.mark.parametrize("scheme", ["em", "sd", "biss"])
def test_three_state_formulas(scheme, isa):
    assert three_states(*SET_III_NUMBERS) == SET_III
    dW, (Y1, Y2, _) = increments(99, 256, 3), SET_III.steady_state()
    run = wf.simulate(SET_III, scheme=scheme, dW=dW, backend="compiled")
    for step in dW.transpose(1, 2, 0):
        Y1, Y2 = three_state_step(scheme, Y1, Y2, 1 / 256, *step)
    np.testing.assert_allclose(run.final.T, [Y1, Y2, 1 - Y1 - Y2], rtol=0, atol=1e-12)


def test_sd_takes_every_step_up_to_its_true_bound():
    assert not wf.simulate(SET_I, x0=[0, 1], scheme="sd", dt=0.5038, t_end=0.5038).clamped.any()
    with pytest.raises(ValueError, match=r"largest dt that works is 0\.5038"):
        wf.simulate(SET_I, scheme="sd", dt=0.504, t_end=0.504)


def test_sd_clamps_where_no_step_is_small_enough():
    with pytest.warns(wf.BiasWarning, match="'sd' clamped"):
        run = wf.simulate(SET_II, scheme="sd", dt=1e-4, paths=100, rng=0)
    assert run.clamped.any()


@pytest.mark.parametrize("model", [SET_II, RARE])
def test_hyb_outside_its_range_names_a_scheme_that_works(model):
    with pytest.raises(ValueError, match=r"'hyb' needs .* use 'matched'"):
        wf.simulate(model, scheme="hyb")


def test_perturbed_sd_warns_of_the_drift_that_it_adds():
    with pytest.warns(wf.BiasWarning, match=r"adds the drift \+1\.985·x"):
        run = wf.simulate(SET_I, scheme="perturbed-sd", dt=2**-11, paths=10_000, rng=0)
    slower = wf.WrightFisher(1, 1 + SET_I.k3**2 / 4, SET_I.k3)
    assert_mean(run.final, slower.mean(1 / 3, 1))


def test_perturbed_sd_needs_weak_noise():
    with pytest.raises(ValueError, match="k3 must be below"):
        wf.simulate(RARE, scheme="perturbed-sd")


SIZES = st.one_of(st.just(0.0), st.floats(-12, 3).map(lambda power: 10**power))


@may_be_biased
@settings(max_examples=300)
@given(SIZES, SIZES, SIZES, st.sampled_from(["em", "sd", "perturbed-sd", "hyb", "biss", "matched"]))
def test_no_scheme_returns_nan_or_leaves_the_interval(up, down, noise, scheme):
    model = wf.WrightFisher(up, up + down, noise)
    x0 = np.repeat([0, 5e-324, 1e-300, 1e-17, 0.3, 0.5, 1 - 2**-53, 1], 8)
    for backend in ("compiled", "numpy"):
        try:
            run = wf.simulate(
                model, x0=x0, dt=0.125, scheme=scheme, save_at="steps", rng=0, backend=backend
            )
        except ValueError as refusal:
            assert "'matched'" in str(refusal) and scheme != "matched"
        else:
            assert np.all((run.x >= 0) & (run.x <= 1))


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("end", [0, 1])
def test_a_turn_onto_a_boundary_stays_within_it(end):
    """Without drift, SD is the bare rotation, whose compiled form has no clip for small angles."""
    angle = np.geomspace(1e-9, 0.3, 50_000)
    x0 = np.abs(end - np.sin(angle) ** 2)
    dW = (2 * end - 1) * 2 * np.arcsin(np.sqrt(np.abs(end - x0)))[:, None]
    final = wf.simulate(wf.WrightFisher(0.25, 0.5, 1), x0=x0, scheme="sd", dW=dW).final
    assert np.all((final >= 0) & (final <= 1))
    assert np.all(np.abs(final - end) <= 3e-15 * angle**2 + 2e-16 * end)
