"""Several demes: the twins, migration at any rate, and all that a run offers."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from demographies import ADMIXED, GRAPHS
from helpers import Euler, assert_covariance, assert_moments, increments
from scipy.linalg import expm

import wfcore as wf

P = wf.WrightFisher.from_population
PATHS = 139  # a full block, and a last one that ends inside a vector
SWEEP = np.linspace(0, 1, PATHS)
each_scheme = pytest.mark.parametrize("scheme", ["matched", "chain"])


def pair(rate, first=None, second=None):
    demes = {"a": first or P(200), "b": second or P(600)}
    return wf.Metapopulation(demes, {("a", "b"): rate, ("b", "a"): 3 * rate})


def assert_twins(model, **options):
    compiled, twin = (
        wf.simulate(model, backend=backend, paths=PATHS, rng=1, **options)
        for backend in ("compiled", "numpy")
    )
    np.testing.assert_allclose(compiled.x, twin.x, rtol=0, atol=1e-11)
    assert np.nanmin(np.ptp(compiled.final, axis=0)) > 0


@pytest.mark.usefixtures("isa")
@each_scheme
@pytest.mark.parametrize("history", GRAPHS.values(), ids=GRAPHS)
def test_twins_through_a_history(history, scheme):
    forces = {"selection": {"A": SWEEP / 50}, "dominance": 0.2, "mutation": {"B": (1e-3, 2e-3)}}
    model = wf.Metapopulation.from_demes(history, start=160, **forces)
    assert_twins(model, x0=0.4, scheme=scheme, save_at=[0, 10, 45, 60, 160])


@pytest.mark.usefixtures("isa")
def test_twins_on_given_increments():
    model = pair(0.01, P(200, selection=0.01))
    assert_twins(model, x0={"a": SWEEP}, t_end=80, dW=increments(PATHS, 8, 2, t_end=80))


@pytest.mark.parametrize("rate", [1e-4, 0.05, 30])
@pytest.mark.parametrize("shape", ["chain", "hub"])
def test_migration_among_many_demes_is_the_matrix_exponential(shape, rate, backend):
    count = 150
    links = pairwise(range(count)) if shape == "chain" else ((0, k) for k in range(1, count))
    rates = {}
    for i, j in links:
        rates[i, j], rates[j, i] = rate, rate / (2 if shape == "chain" else count)
    Q = np.zeros((count, count))
    for (source, dest), m in rates.items():
        Q[dest, [source, dest]] += m, -m
    x0 = np.random.default_rng(0).random(count)
    model = wf.Metapopulation(dict.fromkeys(range(count), wf.WrightFisher(0, 0, 0)), rates)
    run = wf.simulate(model, x0=x0, t_end=20, dt=10, backend=backend)
    np.testing.assert_allclose(run.final[0], expm(20 * Q) @ x0, atol=1e-8)


@pytest.mark.parametrize("rate", [1e-4, 0.01, 1, 1e6])
def test_any_migration_has_the_exact_moments_in_few_steps(rate):
    model, x0 = pair(rate), {"a": 0.9, "b": 0.2}
    run = wf.simulate(model, x0=x0, t_end=300, paths=30_000, rng=1)
    assert run.info["steps"] < 400
    assert not run.clamped.any()
    assert_covariance(run.final, model.mean(x0, 300), model.covariance(x0, 300))


@pytest.mark.parametrize("save_at", ["steps", [30, 30.5, 60]], ids=["steps", "times"])
def test_fast_migration_leaves_the_right_differences_at_every_save(save_at):
    model = pair(0.2)
    run = wf.simulate(model, x0=0.5, t_end=60, save_at=save_at, paths=5000, rng=1)
    middle = len(run.t) // 2
    apart = model.covariance(0.5, run.t[middle]) @ [1, -1] @ [1, -1]
    assert_moments(run.x[:, middle] @ [1, -1], 0, apart)


def test_a_step_that_levels_the_demes_warns():
    with pytest.warns(wf.BiasWarning, match="step of 10 is too long for migration at the rate 0.6"):
        wf.simulate(pair(0.2), x0=0.5, t_end=60, dt=10)
    wf.simulate(pair(0.2), x0=0.5, t_end=60, dt=1)


def test_a_sweep_over_paths_takes_no_more_steps_than_its_strongest():
    def steps(selection):
        deme = P(10_000, selection=selection)
        return wf.simulate(pair(100, deme, deme), x0=0.5, t_end=1000).info["steps"]

    assert steps([-0.01, 0, 0.01]) == steps(0.01)


def test_paths_that_need_different_steps_each_keep_their_law():
    sizes = np.resize([20, 2000, 2000, 2000], 20_000)
    run = wf.simulate(pair(0.002, P(sizes), P(2000)), x0=0.5, t_end=300, rng=1)
    for size in (20, 2000):
        covariance = pair(0.002, P(size), P(2000)).covariance(0.5, 300)
        assert_covariance(run.final[sizes == size], 0.5, covariance)


def test_very_fast_migration_makes_one_population():
    """A lineage is in a for a quarter of the time, so 1/N = (1/4)²/200 + (3/4)²/600."""
    model, merged = pair(1e4), P(800)
    assert model.mean({"a": 1}, 300) == pytest.approx([0.25, 0.25])
    assert model.covariance({"a": 1}, 300) == pytest.approx(merged.variance(0.25, 300), rel=1e-5)

    model, merged = pair(1e4, P(200, selection=0.02), P(600)), P(800, selection=0.005)
    final = wf.simulate(model, x0={"a": 1}, t_end=300, paths=20_000, rng=1).final
    assert_moments(final, merged.mean(0.25, 300), merged.variance(0.25, 300))


@each_scheme
def test_an_allele_that_is_fixed_or_lost_everywhere_stays_so(scheme):
    model = wf.Metapopulation.from_demes(ADMIXED, selection=0.01)
    final = wf.simulate(model, x0=[[0], [1]], scheme=scheme, rng=0).final
    assert final[:, model.exists(400)].tolist() == [[0, 0, 0], [1, 1, 1]]


@each_scheme
def test_demes_without_migration_are_their_own_models(scheme):
    epochs = [(0, P(300, selection=0.02, dominance=0)), (40, P(100, mutation=(1e-3, 0)))]
    demes = {"a": wf.Piecewise(epochs), "b": P(400, heterozygote=0.02)}
    run = wf.simulate(
        wf.Metapopulation(demes), x0=0.3, t_end=90, paths=20_000, scheme=scheme, rng=1
    )
    for x, model in zip(run.final.T, demes.values(), strict=True):
        assert_moments(x, model.mean(0.3, 90), model.variance(0.3, 90))


@each_scheme
def test_a_parameter_per_path_gives_each_path_its_own_model(scheme):
    def final(selection):
        model = wf.Metapopulation.from_demes(ADMIXED, selection={"B": selection})
        return wf.simulate(model, x0=0.3, dt=1, paths=PATHS, scheme=scheme, rng=1).final

    swept = final(SWEEP / 50)
    for path in (5, PATHS - 1):
        np.testing.assert_allclose(swept[path], final(SWEEP[path] / 50)[path], atol=1e-9)


@each_scheme
def test_threads_executors_and_keep_change_no_bit(scheme):
    model = wf.Metapopulation.from_demes(ADMIXED, selection=np.linspace(0, 0.01, 3000))
    assert pickle.loads(pickle.dumps(model)) == model
    run = wf.simulate(model, x0=0.3, save_at=[50, 400], scheme=scheme, rng=1, threads=1)
    np.testing.assert_array_equal(run.repeat(threads=3).x, run.x)
    with ProcessPoolExecutor(2) as pool:
        kept = run.repeat(executor=pool, keep=["C", "ghost"])
    assert kept.states == ("C", "ghost")
    np.testing.assert_array_equal(kept.x, run.x[..., [3, 1]])


def test_a_summary_counts_no_deme_that_does_not_exist():
    model = wf.Metapopulation.from_demes(ADMIXED)
    options = {"x0": 0.3, "save_at": [50, 260, 400], "paths": 500, "rng": 1}
    summary, x = wf.summarize(model, **options), wf.simulate(model, **options).x
    np.testing.assert_allclose(summary.mean, x.mean(axis=0))
    np.testing.assert_allclose(summary.quantile(0.5), np.median(x, axis=0), atol=0.01)
    np.testing.assert_array_equal(summary.histogram.sum(axis=-1), 500 * model.exists(summary.t))
    wide = wf.summarize(model, bins=[-1, 0.5, 2], **options)
    np.testing.assert_array_equal(np.isnan(wide.quantile(0.5)), np.isnan(x[0]))


def test_samples_plots_and_xarray_know_which_demes_exist():
    model = wf.Metapopulation.from_demes(ADMIXED)
    run = wf.simulate(model, x0=0.6, save_at=[50, 400], paths=2000, rng=1)
    counts = run.sample(20, rng=1)
    np.testing.assert_array_equal(np.isnan(counts), np.isnan(run.x))
    x = run.final[:, 3]
    assert_moments(counts[:, 1, 3] - 20 * x, 0, np.mean(20 * x * (1 - x)))
    np.testing.assert_array_equal(run.to_xarray().x.sel(state="ghost"), run.x[..., 1])

    def named(ax):
        return [text.get_text() for text in ax.get_legend().get_texts()]

    assert named(run.plot()) == ["A", "ghost", "B", "C"]
    assert named(run.plot(kind="histogram")) == ["A", "B", "C"]
    assert len(run.repeat(keep=["A", "B", "C"]).plot().figure.axes) == 1  # they form no triangle
    with pytest.raises(ValueError, match="nothing to plot"):
        run.repeat(keep="ghost").plot(kind="histogram")


def test_drift_and_diffusion():
    model = wf.Metapopulation.from_demes(ADMIXED, selection={"B": 0.02})
    x = np.array([0.1, 0.5, 0.3, np.nan])
    drift = [0, 0, 0.01 * 0.21 + 0.002 * 0.2, np.nan]
    np.testing.assert_allclose(model.drift(x, 200), drift)
    sizes = np.array([800, 150, ADMIXED["B"].size_at(200)])
    noise = np.diag(np.sqrt(x * (1 - x))[:3] / np.sqrt(2 * sizes))
    np.testing.assert_allclose(model.diffusion(x[None], 200)[0, :3, :3], noise)


@pytest.mark.parametrize(
    ("demes", "migration", "message"),
    [
        ([P(10)], None, "demes must be a dict"),
        ({}, None, "demes must name one or more"),
        ({"a": wf.presets.SET_III}, None, r"demes\['a'\] must be a WrightFisher"),
        ({"a": P(10)}, {("a", "b"): 0.1}, "migration names the unknown state 'b'"),
        ({"a": P(10)}, {("a", "a"): 0.1}, "two different demes"),
        ({"a": P(10), "b": P(10)}, {("a", "b"): -1}, r"migration\[\('a', 'b'\)\] must be"),
        ({"a": P([1, 2]), "b": P([1, 2, 3])}, None, "deme 'a'.*deme 'b'"),
    ],
)
def test_bad_models_are_refused_by_name(demes, migration, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.Metapopulation(demes, migration)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (pair(0.1), {"x0": None}, "needs x0"),
        (pair(0.1), {"x0": [0.1, 0.2, 0.3]}, r"x0 must .* shape \(2,\)"),
        (pair(0.1), {"x0": {"a": 1.5}}, "x0 must"),
        (pair(0.1), {"x0": np.array([0.5, np.nan])}, "x0 must"),
        (pair(0.5), {"scheme": "chain"}, "migration into deme 'a' must be at most 1"),
        (pair(0.1), {"scheme": "em"}, "'em' does not apply to several demes; use 'matched' or"),
        (pair(0.1), {"scheme": Euler()}, "'Euler' does not apply to several demes"),
        (pair(0.1), {"stop_at": (0, 1)}, "stop_at"),
        (wf.Metapopulation.from_demes(ADMIXED), {"x0": {"C": 0.1}}, "'C', which does not exist"),
    ],
)
def test_bad_runs_are_refused_by_name(model, options, message):
    with pytest.raises(ValueError, match=message):
        wf.simulate(model, **{"x0": 0.5, "t_end": 10} | options)


def test_moments_broadcast_over_times_and_paths_and_refuse_selection():
    model = pair(0.1, P([100, 300]))
    both = model.covariance(0.5, [[5], [9], [20]])
    np.testing.assert_allclose(both[1, 1], pair(0.1, P(300)).covariance(0.5, 9))
    with pytest.raises(ValueError, match="t must broadcast against the 2 paths"):
        model.mean(0.5, [5, 9, 20])
    with pytest.raises(ValueError, match="no closed form under selection"):
        pair(0.1, P(100, selection=0.01)).mean(0.5, 1)
