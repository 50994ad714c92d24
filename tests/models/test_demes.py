"""Demes graphs, against msprime, a binomial loop that reads them itself, and closed forms."""

import sys

import demes
import msprime
import numpy as np
import pandas as pd
import pytest
import stdpopsim
from demographies import ADMIXED, GRAPHS, ONE_WAY, OUT_OF_AFRICA, PULSES, graph
from helpers import ROOT, assert_covariance, assert_mean, assert_same_moments
from scipy import integrate

import wfcore as wf

sys.path.append(str(ROOT))
from bench.demography import binomial_loop, uncoalesced

pytestmark = pytest.mark.filterwarnings("ignore:Multiple pulses")
from_demes = wf.Metapopulation.from_demes
each_graph = pytest.mark.parametrize("history", GRAPHS.values(), ids=GRAPHS)
each_scheme = pytest.mark.parametrize("scheme", ["matched", "chain"])


def lone(*epochs):
    return graph(f"demes: [{{name: A, epochs: [{', '.join(f'{{{e}}}' for e in epochs)}]}}]")


@each_graph
def test_second_moments_are_msprimes_probabilities_of_no_coalescence(history):
    model = from_demes(history, start=500)
    now = model.exists(500)
    mean, covariance = model.mean(0.3, 500)[now], model.covariance(0.3, 500)[np.ix_(now, now)]
    names = np.array(model.states)[now].tolist()
    apart = uncoalesced(msprime.Demography.from_demes(history), names, 500)
    np.testing.assert_allclose(mean, 0.3, rtol=1e-10)
    np.testing.assert_allclose(1 - covariance / 0.21, apart, atol=1e-5)


@each_graph
@each_scheme
def test_paths_have_the_exact_moments(history, scheme):
    model = from_demes(history, mutation={"B": (4e-4, 1e-4)})
    run = wf.simulate(model, x0=0.3, save_at=[260, 400], paths=20_000, scheme=scheme, rng=1)
    for k, t in enumerate(run.t):
        now = model.exists(t)
        covariance = model.covariance(0.3, t)[np.ix_(now, now)]
        assert_covariance(run.x[:, k, now], model.mean(0.3, t)[now], covariance)


@each_graph
@each_scheme
def test_selection_against_a_binomial_loop(history, scheme):
    selection = {"A": 0.01, "B": -0.008, "ghost": 0.015}
    selection = {name: s for name, s in selection.items() if name in history}
    loop = binomial_loop(history, 400, {history.demes[0].name: 0.2}, selection)(6000)
    model = from_demes(history, selection=selection)
    final = wf.simulate(model, x0=0.2, paths=20_000, scheme=scheme, rng=1).final
    now = model.exists(400)
    assert_same_moments(final[:, now], loop[:, now])


def test_every_model_of_stdpopsim_runs():
    entries = list(stdpopsim.all_demographic_models())
    assert len(entries) >= 30
    for entry in entries:
        history = entry.model.to_demes()
        run = wf.simulate(from_demes(history), x0=0.3, paths=256, rng=0)
        now = np.array([deme.end_time == 0 for deme in history.demes])
        assert np.isnan(run.final[:, ~now]).all(), entry.id
        assert ((run.final[:, now] >= 0) & (run.final[:, now] <= 1)).all(), entry.id
        assert run.final[:, now].mean() == pytest.approx(0.3, abs=4 * (0.21 / 256) ** 0.5), entry.id


@each_scheme
def test_a_deme_is_nan_only_while_it_does_not_exist(scheme, backend):
    times = np.array([0, 99, 100, 249, 250, 280, 281, 400])
    options = {"x0": 0.4, "save_at": times, "paths": 3, "scheme": scheme, "backend": backend}
    model = from_demes(ADMIXED)
    x = wf.simulate(model, **options, rng=0).x
    exists = np.array(
        [[d.start_time >= 400 - t >= d.end_time for d in ADMIXED.demes] for t in times]
    )
    assert (np.isnan(x) != exists).all()
    assert (np.isnan(model.mean(0.4, times)) != exists).all()
    np.testing.assert_array_equal(x[:, 2, 2], x[:, 2, 0])
    np.testing.assert_allclose(x[:, 4, 3], x[:, 4, :3] @ [0.2, 0.5, 0.3], rtol=1e-14)


@pytest.mark.parametrize("container", [pd.Series, lambda *both: pd.Series(*both).to_xarray()])
def test_labels_that_are_text_name_demes(container):
    def model(*labels):
        return from_demes(PULSES, selection=container([0.01, 0.02], list(labels)))

    assert model("C", "A") == from_demes(PULSES, selection={"A": 0.02, "C": 0.01})
    assert model(7, 3) == from_demes(PULSES, selection=[0.01, 0.02])
    with pytest.raises(ValueError, match="selection names the unknown state 'c'"):
        model("c", "a")


def test_pulses_act_in_their_stated_order():
    x0 = {"A": 1, "B": 0, "C": 0}
    assert from_demes(PULSES, start=150).mean(x0, 60)[1:] == pytest.approx([1, 0.6, 0.24])
    swapped = PULSES.asdict()
    swapped["pulses"][:2] = swapped["pulses"][1::-1]
    model = from_demes(demes.Graph.fromdict(swapped), start=150)
    assert model.mean(x0, 60)[1:] == pytest.approx([1, 0.6, 0])


def test_migration_starts_and_ends_in_generations():
    model = from_demes(ONE_WAY, start=350)
    mean = model.mean({"A": 1}, [50, 150, 300, 350])[:, 2]
    assert mean == pytest.approx(-np.expm1(-0.003 * np.array([0, 100, 250, 250])), abs=1e-10)


@pytest.mark.parametrize("function", ["exponential", "linear"])
@pytest.mark.parametrize("sizes", [(100, 1e8), (1e8, 100)])
def test_steep_growth_takes_few_steps_and_keeps_its_drift(function, sizes):
    history = lone(
        "start_size: 500, end_time: 300",
        f"start_size: {sizes[0]}, end_size: {sizes[1]}, size_function: {function}",
    )
    near_ends = np.geomspace(1e-5, 100, 30)
    drift = integrate.quad(
        lambda ago: 0.5 / history["A"].size_at(ago),
        0,
        300,
        points=[*near_ends, *300 - near_ends],
        limit=500,
    )[0]
    model, variance = from_demes(history), -0.25 * np.expm1(-drift)
    assert model.covariance(0.5, 300)[0, 0] == pytest.approx(variance, rel=1e-6)
    run = wf.simulate(model, x0=0.5, paths=50_000, rng=0)
    assert run.info["steps"] < 100  # the size changes 1,382 times by 1%
    assert_mean((run.final - 0.5) ** 2, variance)


def test_selfing_is_a_smaller_population_with_more_homozygotes():
    selfing = lone("start_size: 600, selfing_rate: 0.5")  # F = 1/3
    forces = {"selection": 0.012, "dominance": 0.25}
    same = wf.WrightFisher.from_population(450, selection=0.016, heterozygote=0.006)
    options = {"x0": 0.2, "t_end": 100, "dt": 5, "paths": 50, "rng": 1}
    expected = wf.simulate(same, **options).final
    for model in from_demes(selfing, **forces), wf.Piecewise.from_demes(selfing, "A", **forces):
        np.testing.assert_allclose(
            wf.simulate(model, **options).final.ravel(), expected, atol=1e-12
        )


def test_cloning_is_refused_by_name_unless_haploid():
    clonal = lone("start_size: 600, cloning_rate: 0.5")
    with pytest.raises(ValueError, match="deme 'A' has a cloning_rate"):
        from_demes(clonal)
    variance = from_demes(clonal, ploidy=1).covariance(0.5, 600)
    assert variance == pytest.approx(-0.25 * np.expm1(-1))


@pytest.mark.parametrize(("first", "last"), [(1000, 1000.0000000000002), (7300 * 1.1, 8030)])
@pytest.mark.parametrize("function", ["exponential", "linear"])
def test_sizes_that_differ_by_rounding_are_one_size(first, last, function):
    history = lone(
        "start_size: 50, end_time: 100",
        f"start_size: {first!r}, end_size: {last!r}, size_function: {function}",
    )
    ((_, model),) = wf.Piecewise.from_demes(history, "A").epochs
    assert 0.5 / model.k3**2 == pytest.approx(last)
    variance = from_demes(history).covariance(0.5, 100)
    assert variance == pytest.approx(-0.25 * np.expm1(-50 / last))


def test_a_run_lasts_until_the_present():
    for model in from_demes(OUT_OF_AFRICA), wf.Piecewise.from_demes(OUT_OF_AFRICA, "AMH"):
        assert wf.simulate(model, x0=0.5).t == model.duration
    assert model.duration == 3200
    with pytest.raises(ValueError, match="t_end must be at most the duration, 8800"):
        wf.simulate(from_demes(OUT_OF_AFRICA), x0=0.5, t_end=9000)


def test_the_chain_takes_each_event_to_the_nearest_generation():
    history = lone(
        "start_size: 1e9, end_time: 10.3", "start_size: 1, end_time: 0.2", "start_size: 1e9"
    )
    for model in from_demes(history), wf.Piecewise.from_demes(history, "A"):
        run = wf.simulate(model, x0=0.5, scheme="chain", paths=20_000, rng=0)
        assert run.t == 10
        assert_mean(run.final * (1 - run.final), 0.25 * 0.5**10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_may_have_any_encoding(encoding, tmp_path):
    text = OUT_OF_AFRICA.read_text().replace("Hernandez", "Hernández")
    (tmp_path / "a.yaml").write_text(text, encoding, newline="\r\n")
    assert from_demes(tmp_path / "a.yaml") == from_demes(demes.load(OUT_OF_AFRICA))


def test_what_is_no_graph_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("demes: []")
    for given, message in [
        (tmp_path / "a.yaml", "a.yaml is not a Demes file: .*time_units"),
        (OUT_OF_AFRICA.read_text(), "use demes.loads"),
        (demes.Builder(), r"call its resolve\(\)"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            from_demes(given)


def test_what_cannot_run_is_refused():
    with pytest.raises(ValueError, match="start must be before the last deme ends, 50 "):
        from_demes(lone("start_size: 100, end_time: 50"), start=10)
    vast = from_demes(lone("start_size: 100, end_time: 50", "end_size: 1e13"))
    with pytest.raises(ValueError, match="at most 1e12 for scheme 'chain'"):
        wf.simulate(vast, x0=0.5, scheme="chain")


def test_a_history_that_never_changes_asks_for_a_start():
    constant = lone("start_size: 100")
    for model in from_demes(constant), wf.Piecewise.from_demes(constant, "A"):
        with pytest.raises(ValueError, match="give from_demes a start"):
            wf.simulate(model, x0=0.5, t_end=model.duration)
    with pytest.raises(ValueError, match="give from_demes a start"):
        wf.conditioned(model, 0.4, x0=0.5)
    assert wf.simulate(from_demes(constant, start=70), x0=0.5).t == 70


def test_demes_that_always_exchange_the_same_migrants_ask_for_a_start():
    islands = graph("""
defaults: {epoch: {start_size: 100}}
demes: [{name: A}, {name: B}]
migrations: [{demes: [A, B], rate: 0.01}]
""")
    with pytest.raises(ValueError, match="give from_demes a start"):
        wf.summarize(from_demes(islands), x0=0.5)
    assert wf.summarize(from_demes(islands, start=30), x0=0.5).t == 30


def test_piecewise_follows_a_closed_line_of_ancestors():
    line = graph("""
demes:
  - {name: old, epochs: [{start_size: 900, end_time: 300}, {end_size: 100}]}
  - {name: middle, ancestors: [old], start_time: 200, epochs: [{start_size: 50, end_time: 80}]}
  - {name: young, ancestors: [middle], epochs: [{start_size: 700}]}
migrations: [{source: young, dest: old, rate: 0.01}]
""")
    model = wf.Piecewise.from_demes(line, "young", start=350)
    sizes = [0.5 / model.at(t).k3 ** 2 for t in (10, 149, 151, 271)]
    assert sizes == pytest.approx([900, line["old"].size_at(201), 50, 700], rel=0.006)
    exact = from_demes(line, start=350).covariance(0.3, 350)[2, 2]
    assert model.variance(0.3, model.duration) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("history", "deme", "cause"),
    [
        (ONE_WAY, "C", "migration from 'B'"),
        (PULSES, "B", "a pulse of migration from 'A'"),
        (ADMIXED, "C", "its founders from 'A' and 'ghost' and 'B'"),
    ],
)
def test_an_open_line_names_metapopulation(history, deme, cause):
    with pytest.raises(ValueError, match=f"{cause}.*use Metapopulation.from_demes"):
        wf.Piecewise.from_demes(history, deme, start=450)


def test_a_labelled_state_of_a_run_starts_another():
    model = wf.Metapopulation.from_demes(ONE_WAY, start=100)  # "root" has ended by then
    first = wf.simulate(model, x0=0.3, t_end=5, paths=4, rng=0)
    expected, labelled = first.repeat(x0=first.final).x, first.to_xarray().final[:, ::-1]
    for x0 in (labelled, labelled.to_pandas()):
        np.testing.assert_array_equal(first.repeat(x0=x0).x, expected)
    with pytest.raises(ValueError, match=r"x0\['A'\] must be finite"):
        first.repeat(x0={"A": np.nan, "B": 0.5})
