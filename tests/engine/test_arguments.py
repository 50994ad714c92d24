"""Arguments as users really give them: labelled, masked, rounded, or left out."""

from collections import namedtuple
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DRIFT, assert_mean, increments

import wfcore as wf
from wfcore.presets import SET_I, SET_III

GATE = wf.MultiState([wf.Edge("shut", "open", 1, 3, 0.3)])
FRACTIONS = {"open": [0.9, 0.8], "shut": [0.1, 0.2]}
ARRAY = xr.DataArray(list(FRACTIONS.values()), {"state": list(FRACTIONS)}, ("state", "path"))
P = wf.WrightFisher.from_population
f32 = np.float32


def test_the_labels_of_a_series_count():
    x0 = pd.Series({"open": 0.9, "shut": 0.1})
    assert GATE.mean(x0, 0.1)[1] == pytest.approx(0.686, abs=5e-4)
    assert_mean(wf.simulate(GATE, x0=x0, t_end=0.1, paths=5000, rng=0).final, GATE.mean(x0, 0.1))


@pytest.mark.parametrize(
    "x0",
    [
        FRACTIONS,
        pd.DataFrame(FRACTIONS),
        pd.DataFrame(FRACTIONS, index=["first", "second"]),
        pd.DataFrame(FRACTIONS).T,
        pd.DataFrame(FRACTIONS).to_records(index=False),
        pd.DataFrame(FRACTIONS).to_dict("records"),
        [row for _, row in pd.DataFrame(FRACTIONS).iterrows()],
        [namedtuple("Fractions", FRACTIONS)(*row) for row in zip(*FRACTIONS.values(), strict=True)],
        ARRAY,
        ARRAY.T,
        pd.DataFrame([[0.1, 0.9], [0.2, 0.8]]),  # no labels, so by position
    ],
)
def test_labels_count_in_any_container(x0):
    start = wf.simulate(GATE, x0=x0, save_at=[0]).x[:, 0]
    np.testing.assert_allclose(start, [[0.1, 0.9], [0.2, 0.8]])


def test_labels_that_are_numbers():
    def start(model, x0):
        return wf.simulate(model, x0=x0, save_at=[0]).x[0, 0].tolist()

    assert start(SET_III, pd.Series({3: 0.5, 1: 0.25, 2: 0.25})) == [0.25, 0.25, 0.5]
    assert start(SET_III, pd.Series({"3": 1.0})) == [0, 0, 1]
    assert start(SET_III, pd.Series([0.5, 0.25, 0.25])) == [0.5, 0.25, 0.25]
    assert start(wf.MultiState([(1, 0, 1, 1, 1)]), pd.Series([0.75, 0.25])) == [0.25, 0.75]
    with pytest.raises(ValueError, match="x0 names the unknown state 'closed'"):
        start(GATE, pd.Series({"closed": 0.5, "open": 0.5}))
    with pytest.raises(ValueError, match="x0 must not name a state twice"):
        start(GATE, pd.Series([0.5, 0.5], ["open", "open"]))


def test_the_labels_of_a_mutation_matrix_count():
    table = pd.DataFrame({"T": {"A": 0.1, "T": 0}, "A": {"A": 0, "T": 0.3}})
    for states in (None, ["T", "A"]):
        model = wf.MultiState.from_alleles(100, table, states=states)
        assert model.steady_state()[model.states.index("A")] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("voltages", lambda m: wf.Protocol([0, 1], m)),
        ("x0", lambda m: wf.simulate(SET_I, x0=m)),
        ("x0", lambda m: wf.simulate(GATE, x0=[m, m])),
        ("save_at", lambda m: wf.simulate(SET_I, save_at=list(m))),
        ("dW", lambda m: wf.simulate(SET_I, dW=m[None])),
        ("selection", lambda m: P(100, selection=m)),
        ("t_end", lambda m: wf.simulate(SET_I, t_end=m[1])),
    ],
)
def test_a_masked_value_is_refused_by_name(name, call):
    with pytest.raises(ValueError, match=f"{name} must have no masked values"):
        call(np.ma.array([0.5, 0.5], mask=[False, True]))


def test_a_mask_that_hides_nothing_will_do():
    assert wf.simulate(SET_I, x0=np.ma.array([0.5, 0.2], mask=False)).x.shape == (2, 1)


@pytest.mark.parametrize(
    ("options", "steps"),
    [
        ({"dt": f32(0.01)}, 100),
        ({"dt": f32(0.01), "dW": increments(2, 100)}, 100),
        ({"dt": f32(1 / 3)}, 3),
        ({"dt": f32(2**-13)}, 2**13),
        ({"dt": np.float16(0.1)}, 10),
        ({"dt": f32(0.0099)}, 102),
        ({"dt": 0.1, "t_end": f32(0.3)}, 3),
        ({"dt": 0.1, "t_end": 0.3, "save_at": f32([0.1, 0.3])}, 3),
        ({"dt": 0.01, "save_at": np.arange(0, 1, 0.1, dtype=f32)}, 100),
        ({"dW": increments(2, 100), "save_at": [f32(0.07), f32(0.3)]}, 100),
    ],
)
def test_times_are_the_same_to_the_precision_that_they_had(options, steps):
    run = wf.simulate(SET_I, **options)
    assert run.info["steps"] == steps
    np.testing.assert_array_equal(run.repeat().x, run.x)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SET_I, lambda v: {"x0": 0.3, "stop_at": v}),
        (SET_I, lambda v: {"x0": pd.Series(v, copy=False)}),
        (SET_I, lambda v: {"x0": memoryview(v)}),
        (SET_I, lambda v: {"save_at": xr.DataArray(v)}),
        (SET_I, lambda v: {"dt": v[0, ...], "t_end": v[1, ...]}),
        (GATE, lambda v: {"x0": {"open": v, "shut": v[::-1]}}),
        (GATE, lambda v: {"x0": MappingProxyType({"open": v, "shut": v[::-1]})}),
        (GATE, lambda v: {"x0": [v, v]}),
    ],
)
def test_a_later_edit_of_an_argument_changes_no_repeat(model, options):
    values = np.array([0.25, 0.75])
    run = wf.simulate(model, rng=0, **options(values))
    record = repr(run.info)
    values[:] = 0.4, 0.6
    assert repr(run.info) == record
    np.testing.assert_array_equal(run.repeat().x, run.x)


def test_a_save_that_is_a_change_of_epoch_but_for_rounding():
    model = wf.Piecewise([(0, SET_I), (0.7, DRIFT)])
    for save_at in (f32([0.7]), [7 * 0.1]):
        run = wf.simulate(model, save_at=save_at, scheme="exact")
        assert run.info["steps"] == 2
        assert model.at(run.t[0]) == DRIFT
    assert wf.Piecewise([(0, SET_I), (3 * 0.1, DRIFT)]).at(0.3) == DRIFT


def test_the_default_end():
    assert wf.simulate(SET_I, save_at=[0.5]).info["t_end"] == 1
    assert wf.simulate(SET_I, save_at=[0.5, 7]).info["t_end"] == 7
    assert wf.simulate(SET_I).repeat(save_at=[3]).t.tolist() == [3]
    history = wf.Piecewise([(0, SET_I), (5, DRIFT)], duration=8)
    assert wf.summarize(history).t.tolist() == [8]
    assert wf.simulate(history, t_end=2).t.tolist() == [2]
    with pytest.raises(ValueError, match="save_at must be at most t_end=8"):
        wf.simulate(history, save_at=[9])


def test_info_has_the_step_that_was_taken():
    run = wf.simulate(wf.WrightFisher(5, 13.3, 1), save_at=np.linspace(0, 8, 2001))
    assert (run.info["steps"], run.info["dt"]) == (2000, pytest.approx(0.004))
    assert wf.simulate(SET_I, dt=0.3, save_at=[0.1]).info["step_range"] == pytest.approx((0.1, 0.3))


@pytest.mark.parametrize(
    "changes",
    [
        {"x0": np.append(np.full(2000, 0.5), np.full(2000, 0.4))[np.r_[0:1000, 3999, 1001:4000]]},
        {"x0": 0.4},
        {"scheme": wf.SD(tolerance=1e-3)},
        {"model": wf.WrightFisher(1, 3, np.where(np.arange(4000) == 2000, 0.1, 0.2))},
    ],
)
def test_the_attributes_of_different_runs_differ(changes):
    model, x0 = wf.WrightFisher(1, 3, np.full(4000, 0.2)), np.repeat([0.5, 0.4], 2000)
    run = wf.simulate(model, x0=x0, scheme="sd", dt=0.25, rng=0)
    assert run.repeat().to_xarray().attrs == run.to_xarray().attrs
    assert run.repeat(**changes).to_xarray().attrs != run.to_xarray().attrs


def test_keep(backend):
    whole = wf.simulate(SET_III, save_at=[0, 0.5], paths=300, rng=0, backend=backend)
    part = whole.repeat(keep=[3, 1])
    assert part.states == (3, 1) and part.to_xarray().state.values.tolist() == [3, 1]
    np.testing.assert_array_equal(part.x, whole.x[..., [2, 0]])
    np.testing.assert_array_equal(part.final, whole.final[:, [2, 0]])
    summary = wf.summarize(SET_III, save_at=[0, 0.5], paths=300, rng=0, keep=2)
    assert summary.states == (2,)
    np.testing.assert_allclose(summary.mean[:, 0], whole.x[..., 1].mean(axis=0))
    for model, keep in ((SET_III, [4]), (SET_III, []), (SET_III, [1, 1]), (SET_I, [0])):
        with pytest.raises(ValueError, match="keep"):
            wf.simulate(model, keep=keep)


@pytest.mark.parametrize("keep", [[True, False], np.array([False, True]), True, [[0]], slice(1)])
def test_keep_takes_names_and_no_index(keep):
    alleles = wf.MultiState.from_alleles(10, [[0, 0.1], [0.1, 0]])
    with pytest.raises(ValueError, match=r"keep names the unknown state .* states are \(0, 1\)"):
        wf.simulate(alleles, keep=keep)


def test_sizes_that_could_be_by_time_or_by_state_are_refused():
    run = wf.simulate(SET_III, save_at=[1, 2, 3], rng=0)
    with pytest.raises(ValueError, match="sizes could be by time or by state"):
        run.sample([0, 10, 100])
    assert run.sample([[0], [10], [100]]).sum(axis=-1).tolist() == [[0, 10, 100]]
    assert run.sample([7, 7, 7]).sum(axis=-1).tolist() == [[7, 7, 7]]
    for by_state in ([[0, 0, 1000]], {3: 1000}, pd.Series({3: 1000, 1: 0, 2: 0})):
        assert run.sample(by_state, rng=0).any(axis=(0, 1)).tolist() == [False, False, True]


def test_samples_of_a_run():
    run = wf.simulate(DRIFT, x0=0.3, save_at=[0, 1, 2], paths=20_000, rng=0)
    sizes = np.array([10, 40, 0])
    counts = run.sample(sizes, rng=0)
    assert counts.shape == run.x.shape and counts.dtype.kind == "i"
    assert_mean(counts - sizes * run.x, 0)
    assert_mean((counts - sizes * run.x) ** 2 - sizes * run.x * (1 - run.x), 0)
    np.testing.assert_array_equal(run.sample(sizes, rng=0), counts)

    graph = wf.simulate(SET_III, save_at=[0.5, 1], paths=5000, rng=0)
    assert np.all(graph.sample([5, 9]).sum(axis=-1) == [5, 9])
    assert_mean(graph.repeat(keep=[2]).sample(50, rng=1)[..., 0] - 50 * graph.x[..., 1], 0)
    for sizes in (-1, 2.5, 1e19, [1, 2]):
        with pytest.raises(ValueError, match="sizes must"):
            run.sample(sizes)
    with pytest.raises(ValueError, match="sample needs proportions"):
        wf.simulate(wf.CIR(1, 1, 1), scheme="sd").sample(5)
