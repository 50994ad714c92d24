"""Each compiled step against its NumPy twin, path by path, on every instruction set."""

import numpy as np
import pytest
from helpers import DRIFT, HARD, NEAR_FIXATION, RARE, increments, may_be_biased

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III

pytestmark = [pytest.mark.usefixtures("isa"), may_be_biased]
PATHS = 203  # a full block, and a last one that ends inside a vector
SWEEP = np.linspace(0, 1, PATHS)


def assert_twins(model, **options):
    compiled, twin = (
        wf.simulate(model, backend=backend, **{"save_at": "steps", "rng": 1} | options)
        for backend in ("compiled", "numpy")
    )
    assert (compiled.info["backend"], twin.info["backend"]) == ("compiled", "numpy")
    np.testing.assert_allclose(compiled.x, twin.x, rtol=0, atol=1e-12, equal_nan=False)
    np.testing.assert_allclose(compiled.hit_time, twin.hit_time, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(compiled.clamped, twin.clamped)
    assert np.ptp(compiled.x[:, -1]) > 0
    return compiled


@pytest.mark.parametrize("scheme", ["em", "sd", "perturbed-sd", "hyb", "biss", "matched"])
@pytest.mark.parametrize("steps", [4, 1024])
def test_set_i(scheme, steps):
    assert_twins(SET_I, scheme=scheme, dW=increments(PATHS, steps))


@pytest.mark.parametrize("scheme", ["em", "sd", wf.PerturbedSD(2), "biss", "matched"])
def test_set_ii(scheme):
    assert_twins(SET_II, scheme=scheme, dW=increments(PATHS, 64))


@pytest.mark.parametrize("scheme", ["em", "sd", "biss", "matched"])
@pytest.mark.parametrize("model", [RARE, NEAR_FIXATION, DRIFT], ids=["rare", "fixation", "drift"])
def test_at_the_boundaries(scheme, model):
    assert_twins(model, x0=SWEEP, scheme=scheme, dW=increments(PATHS, 8))


@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "matched"])
def test_drawn_increments_and_parameters_per_path(scheme):
    model = wf.WrightFisher(1 + SWEEP, 3 + SWEEP, SWEEP / 2)
    assert_twins(model, x0=SWEEP, scheme=scheme, dt=0.03, save_at=[0, 0.1, 0.1, 0.77])


@pytest.mark.parametrize("dominance", [0.5, 0.0, 2 * SWEEP - 0.5], ids=["none", "recessive", "any"])
@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "matched"])
def test_selection(scheme, dominance):
    model = wf.WrightFisher(1, 3, 0.5, selection=8 * SWEEP - 4, dominance=dominance)
    assert_twins(model, x0=0.3, scheme=scheme, dt=1 / 32)


@pytest.mark.parametrize(
    ("model", "stop_at"),
    [
        (SET_I, (0.3, 0.4)),
        (SET_I, (None, 0.37)),
        (wf.WrightFisher(0, 0, 1, selection=1), (0, 1)),
        (wf.WrightFisher(0.2, 0.3, 1), (0, 1)),
    ],
)
def test_stopping(model, stop_at):
    run = assert_twins(model, x0=0.34, paths=PATHS, dt=1 / 32, stop_at=stop_at)
    assert 0 < np.isnan(run.hit_time).sum() < PATHS


def test_stopping_a_chain():
    model = wf.WrightFisher.from_population(50, selection=0.02)
    run = assert_twins(model, scheme="chain", x0=0.3, paths=PATHS, t_end=20, stop_at=(0.1, 0.5))
    assert 0 < np.isnan(run.hit_time).sum() < PATHS


def test_epochs():
    other = wf.WrightFisher(0.5, 1, 0.3 + SWEEP / 4, selection=2)
    assert_twins(wf.Piecewise([(0, SET_I), (0.3, other), (0.35, SET_I)]), dt=0.02)


GRAPH_SCHEMES = ["em", "sd", "biss", "matched", *map(wf.EdgeSplit, ("em", "sd", "hyb", "biss"))]


@pytest.mark.parametrize("scheme", GRAPH_SCHEMES, ids=str)
def test_set_iii(scheme):
    assert_twins(SET_III, scheme=scheme, dW=increments(PATHS, 128, 3))
    assert_twins(SET_III, scheme=scheme, paths=PATHS, dt=1 / 16)


@pytest.mark.parametrize("scheme", ["em", wf.SD(1e-3), wf.BISS(1e-3), "matched"], ids=str)
def test_graph_clamps(scheme):
    x0 = np.resize([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.5, 0], [0.9, 0.05, 0.05]], (PATHS, 3))
    run = assert_twins(HARD, x0=x0, scheme=scheme, t_end=0.25, dt=1 / 16)
    assert run.clamped.any() == (scheme != "matched")


@pytest.mark.parametrize("scheme", ["em", "sd", "biss", "matched"])
def test_many_edges(scheme):
    model = wf.MultiState.from_alleles(500, np.random.default_rng(0).uniform(0.1, 0.3, (9, 9)))
    assert_twins(model, scheme=scheme, paths=PATHS, dt=1 / 8)


@pytest.mark.parametrize("noise", [0, 1e-9, 0.02, 0.038, 0.04, 0.2, 0.3, 0.6, 3])
def test_a_matched_step_on_both_sides_of_each_series(noise):
    """From next to a boundary to the middle, and far into the normal's tails."""
    near = np.geomspace(1e-12, 0.5, 20)
    y, z = (v.ravel() for v in np.meshgrid([0, 1, *near, *(1 - near)], np.linspace(-9, 9, 37)))
    graph = wf.MultiState([("a", "b", 0.01, 0.002, noise), ("b", "c", 0, 0, noise)])
    x0 = np.column_stack([(1 - y) / 4, y / 4, 0 * y + 0.75])
    assert_twins(graph, x0=x0, dW=np.column_stack([z, z[::-1]])[:, None])
    assert_twins(wf.WrightFisher(0, 0.002, noise), x0=y, dW=z[:, None])


def test_clamped_channel():
    model = wf.presets.herg(1000).clamp(wf.Protocol([0, 30], [40, -50], holding=0))
    assert_twins(model, paths=PATHS, t_end=60, dt=2)
