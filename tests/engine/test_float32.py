"""`normals="float32"` as a user meets it. test_generator.py has the normals themselves."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import RARE, Euler, assert_moments, increments, wasserstein

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III

SINGLE = {"normals": "float32", "rng": 1}
MANY_EDGES = wf.MultiState.from_alleles(500, np.full((7, 7), 0.2))


@pytest.mark.usefixtures("isa")
@pytest.mark.parametrize("paths", [1, 203])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SET_I, {"scheme": "sd"}),
        (SET_I, {"stop_at": (0.2, 0.4)}),
        (SET_II, {}),
        (SET_III, {"scheme": "sd"}),
        (SET_III, {}),
        (MANY_EDGES, {}),
    ],
)
def test_both_backends_take_the_same_normals(model, options, paths):
    run = wf.simulate(model, paths=paths, dt=1 / 37, save_at="steps", **SINGLE, **options)
    assert run.x.dtype == np.float64
    np.testing.assert_allclose(run.x, run.repeat(backend="numpy").x, rtol=0, atol=1e-12)
    assert np.abs(run.x - run.repeat(normals="float64").x).max() > 1e-4


def test_a_users_scheme_takes_them_too():
    run = wf.simulate(SET_I, scheme="em", paths=9, dt=0.1, **SINGLE)
    np.testing.assert_allclose(run.repeat(scheme=Euler()).x, run.x, rtol=1e-13)


@pytest.mark.parametrize("model", [SET_I, SET_III], ids=["scalar", "graph"])
def test_no_bit_depends_on_how_the_work_is_shared(model):
    run = wf.simulate(model, paths=9001, dt=1 / 1001, scheme="sd", threads=1, **SINGLE)
    np.testing.assert_array_equal(run.repeat(threads=3).x, run.x)
    for paths in (1, 2, 131):
        np.testing.assert_array_equal(run.repeat(paths=paths).x, run.x[:paths])
    with ProcessPoolExecutor(2) as pool:
        np.testing.assert_array_equal(run.repeat(executor=pool).x, run.x)


@pytest.mark.parametrize(("model", "x0"), [(SET_I, 0.1), (SET_II, 0.9), (RARE, 0.01)])
def test_the_law(model, x0):
    final = wf.simulate(model, x0=x0, paths=200_000, **SINGLE).final
    assert_moments(final, model.mean(x0, 1), model.variance(x0, 1))
    assert wasserstein(final, model, x0, 1) < 0.01


def test_summarize_has_the_same_paths():
    summary, run = (call(SET_I, paths=1000, **SINGLE) for call in (wf.summarize, wf.simulate))
    assert summary.mean[-1] == pytest.approx(run.final.mean(), rel=1e-13)
    assert summary.info["normals"] == "float32"


@pytest.mark.parametrize("given", ["float32", np.float32, np.dtype("f4"), "float64", np.float64])
def test_info_names_the_precision(given):
    run = wf.simulate(SET_I, normals=given)
    assert run.info["normals"] == np.dtype(given).name
    assert run.repeat().final == run.final


@pytest.mark.parametrize("given", ["float16", "single", 32, None, True, np.float16, np.ones(2)])
def test_other_values_are_refused(given):
    with pytest.raises(ValueError, match="normals must be one of 'float64', 'float32'"):
        wf.simulate(SET_I, normals=given)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (SET_I, {"dW": increments(2, 4)}, "dW"),
        (SET_I, {"scheme": "exact"}, "'exact'"),
        (wf.presets.herg(10).clamp(wf.Protocol([0], [40])), {}, "'chain'"),
    ],
)
def test_it_is_refused_where_no_normals_are_drawn(model, options, cause):
    with pytest.raises(ValueError, match=f"normals='float32' does not apply, as .*{cause}"):
        wf.simulate(model, **SINGLE, **options)
