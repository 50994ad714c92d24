"""Convergence studies."""

import csv

import numpy as np
import pytest
from helpers import HARD, Euler, may_be_biased, with_peak
from scipy import stats

import wfcore as wf
from wfcore import _random
from wfcore.presets import SET_I, SET_III

SMALL = {
    "dts": [1 / 4, 1 / 16],
    "reference_dt": 1 / 256,
    "batches": 10,
    "batch_size": 300,
    "rng": 1,
}


def by_hand(model, scheme, reference, steps):
    """The squared gaps, (paths, times), from `simulate` on the Brownian paths of seed 1."""
    edges = len(model.edges) if model.states else 1
    fine = _random.normals(_random.resolve(1)[0], np.arange(3000), 0, 256, edges) / 16
    fine = fine.transpose(2, 0, 1)
    coarse = fine.reshape(3000, steps, -1, edges).sum(axis=2)
    truth = wf.simulate(model, scheme=reference, dW=fine, save_at="steps")
    gaps = (
        wf.simulate(model, scheme=scheme, dW=coarse, save_at="steps").x
        - truth.x[:, :: 256 // steps]
    )
    return (gaps[..., :-1] ** 2).sum(axis=-1) if model.states else gaps**2, truth.clamped == 0


@pytest.mark.parametrize("norm", ["end", "max"])
@pytest.mark.parametrize("model", [SET_I, SET_III], ids=["scalar", "graph"])
def test_errors_and_intervals_are_those_of_whole_paths(model, norm, backend):
    study = wf.convergence(model, ["matched"], reference="sd", norm=norm, backend=backend, **SMALL)
    for k, steps in enumerate((4, 16)):
        squares = by_hand(model, "matched", "sd", steps)[0]
        means = (
            (squares[:, -1] if norm == "end" else squares.max(axis=1)).reshape(10, -1).mean(axis=1)
        )
        assert study.errors["matched"][k] == pytest.approx(means.mean() ** 0.5, rel=1e-9)
        interval = stats.t.interval(0.98, 9, means.mean(), stats.sem(means))
        np.testing.assert_allclose(study.intervals["matched"][k] ** 2, interval, rtol=1e-9)
    first, second = study.errors["matched"]
    assert study.orders["matched"] == pytest.approx(np.log(first / second) / np.log(4))


@may_be_biased
def test_an_em_reference_drops_the_paths_that_left():
    with pytest.warns(wf.BiasWarning, match="paths were dropped"):
        study = wf.convergence(HARD, "matched", reference="em", **SMALL)
    squares, stayed = by_hand(HARD, "matched", "em", 16)
    assert 0 < study.paths == stayed.sum() == 3000 - study.dropped < 1500
    assert study.errors["matched"][1] == pytest.approx(squares[stayed, -1].mean() ** 0.5)


def test_a_users_scheme_and_a_wrong_one():
    class Driftless(wf.Scheme):
        def step(self, model, x, t, dt, dW):
            return x + model.diffusion(x) * dW

    options = SMALL | {"dts": [1 / 8, 1 / 32], "t_end": 0.5}
    study = wf.convergence(SET_I, [Euler(), "em", Driftless()], reference="hyb", **options)
    np.testing.assert_allclose(study.errors["Euler"], study.errors["em"])
    assert study.orders["em"] > 0.8 > 0.1 > study.orders["Driftless"]
    assert np.all(study.seconds["Euler"] >= 0) and study.seconds["Euler"].sum() > 0


def test_threads_change_no_bit():
    one, two = (wf.convergence(SET_I, "sd", reference="hyb", threads=n, **SMALL) for n in (1, 2))
    np.testing.assert_array_equal(one.errors["sd"], two.errors["sd"])


def test_the_fine_increments_are_never_all_held():
    wf.convergence(SET_I, "sd", reference="hyb", **SMALL)
    _, peak = with_peak(
        wf.convergence, SET_I, "sd", reference="hyb", threads=1, **SMALL | {"reference_dt": 2**-13}
    )
    assert peak < 3000 * 2**13 * 8 / 10


def test_csv(tmp_path):
    study = wf.convergence(SET_I, {"a": "sd", "b": "biss"}, reference="hyb", **SMALL)
    study.to_csv(tmp_path / "study.csv")
    header, _, row = csv.reader((tmp_path / "study.csv").read_text().splitlines())
    assert header == ["dt", "a", "b", "a_low", "a_high", "b_low", "b_high"]
    errors, intervals = study.errors, study.intervals
    expected = [1 / 16, errors["a"][1], errors["b"][1], *intervals["a"][1], *intervals["b"][1]]
    assert list(map(float, row)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dts": [0.3]}, "dts must be t_end=1 over a whole number"),
        ({"dts": [0.2]}, "dts must be a multiple of reference_dt"),
        ({"dts": [1]}, "dts gives a step of 1, too large"),
        ({"dts": []}, "dts must be a list"),
        ({"batches": 1}, "batches must be at least 2"),
        ({"confidence": 98}, "confidence must be between"),
        ({"norm": "sup"}, "norm must be one of"),
        ({"reference": "exact"}, "takes no increments"),
        ({"schemes": ["sd", wf.SD(1e-3)]}, "schemes must differ in name"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        wf.convergence(SET_I, **SMALL | {"schemes": "sd", "reference": "hyb"} | options)


def test_a_model_with_a_step_of_its_own_is_refused():
    with pytest.raises(ValueError, match="model must be scalar or a graph"):
        wf.convergence(
            wf.presets.hh_membrane(10), ["matched"], reference="matched", dts=0.1, reference_dt=0.01
        )


def test_a_study_does_not_go_past_its_protocol():
    model = wf.presets.herg(100).clamp(lambda t: 20 * t, duration=0.5)
    with pytest.raises(ValueError, match="duration"):
        wf.convergence(model, ["em"], reference="matched", dts=0.1, reference_dt=0.01)
