"""Estimates, intervals and tests, against reference values and SciPy's optimisers."""

import csv
import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import DATA
from matplotlib.figure import Figure
from scipy import optimize, stats

import wfcore as wf
from wfcore.inference.objectives.frequencies import FrequencyObjective

P = wf.WrightFisher.from_population
CASES = json.loads((DATA / "loglikelihoods.json").read_text())
DEPTH = stats.chi2.ppf(0.95, 1) / 2
TEST = {"bounds": {"s": (-0.3, 0.3)}, "null": {"s": 0}}
RISE = wf.Samples([0, 20, 40, 60], [3, 4, 11, 17], 20)


def selected(s):
    return P(200, selection=s)


def evolved(loci, size, selection, seed, sample=40):
    """Whole copies in discrete generations, with no code of the package."""
    rng = np.random.default_rng(seed)
    x, counts = rng.uniform(size=loci), []
    for generation in range(201):
        if generation % 25 == 0:
            counts.append(rng.binomial(sample, x))
        x = x + selection / 2 * x * (1 - x) / (1 + selection * x)
        x = rng.binomial(2 * size, x) / (2 * size)
    return wf.Samples(np.arange(0, 201, 25), np.transpose(counts), sample)


@pytest.mark.parametrize(
    ("name", "bound", "estimate", "interval", "statistic"),
    [
        ("ASIP", 0.1, 0.00118, (-0.00108, 0.00356), 1.04),
        ("MC1R", 0.02, 0.00693, (0.00047, 0.01392), 4.76),
        ("medionigra", 0.5, -0.11154, (-0.22722, 0.0034), 3.62),
    ],
)
def test_reference_fits(name, bound, estimate, interval, statistic):
    case = CASES[name]
    found = wf.fit(
        lambda s: P(case["size"], selection=s, mutation=case.get("mutation", (0, 0))),
        wf.Samples(case["times"], case["counts"], case["sizes"]),
        bounds={"s": (-bound, bound)},
        null={"s": 0},
    )
    ours = (found.estimate["s"], *found.interval["s"])
    assert ours == pytest.approx((estimate, *interval), abs=0.003 * np.ptp(interval))
    assert found.statistic == pytest.approx(statistic, abs=0.01)
    assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, 1))
    assert found.at_bound is found.uninformative is False


@pytest.mark.parametrize("selection", [0, 0.01])
@pytest.mark.filterwarnings("ignore:the inflation is")  # of the loci that are all selected
def test_intervals_cover_and_neutral_p_values_are_uniform(selection):
    data = evolved(2000, 10_000, selection, seed=1)
    found = wf.fit(lambda s: P(10_000, selection=s), data, {"s": (-0.1, 0.1)}, null={"s": 0})
    low, high = found.interval["s"].T
    assert 0.93 < np.mean((low <= selection) & (selection <= high)) < 0.97
    assert (np.isnan(found.p_value) == data.monomorphic).all()
    tested = found.p_value[~data.monomorphic]
    assert (stats.kstest(tested, "uniform").pvalue > 0.01) == (selection == 0)


def test_strong_selection_is_estimated_as_a_log_fitness():
    x, path = 0.02, []
    for _ in range(81):
        path.append(x)
        x += 0.1 * x * (1 - x) / (1 + 0.2 * x)
    data = wf.Samples(range(0, 81, 20), np.rint(500 * np.array(path[::20])), 500)
    found = wf.fit(lambda s: P(2000, selection=s), data, {"s": (0.1, 0.3)})
    assert found.estimate["s"] == pytest.approx(np.log(1.2), abs=0.003)


def test_a_pooled_fit_recovers_the_size(monkeypatch):
    monkeypatch.setattr(FrequencyObjective, "max_rows", lambda _: 800)
    data = evolved(2000, 500, 0, seed=2)
    found = wf.fit(lambda size: P(size), data, {"size": (50, 50_000)}, pooled=True)
    size, (low, high) = found.estimate["size"], found.interval["size"]
    assert abs(size - 500) < 3 * (high - low) / 3.92 < 50
    totals = wf.loglikelihood(P([low, size, high]), data).sum(axis=0)
    assert totals - found.loglikelihood == pytest.approx([-DEPTH, 0, -DEPTH], abs=0.03)
    assert found.model == P(size)
    assert found.statistic is None and len(found.to_frame()) == 1


@pytest.mark.parametrize(
    ("model", "other", "bounds", "fixed"),
    [
        (lambda s, h: P(200, selection=s, dominance=h), "h", (0, 1), {}),
        (lambda s, t: wf.Piecewise([(0, P(200)), (t, selected(s))]), "t", (0, 55), {}),
        (selected, "x0", (0, 1), {}),
        (selected, "start", (-150, 30), {"x0": 0.01}),
    ],
    ids=["dominance", "onset", "x0", "age"],
)
def test_two_parameters_against_direct_searches(model, other, bounds, fixed):
    def height(s, value):
        if other in ("x0", "start"):
            return max(wf.loglikelihood(model(s), RISE, **fixed, **{other: value}), -99)
        return wf.loglikelihood(model(s, value), RISE)

    def best(function, span):
        return -optimize.minimize_scalar(lambda v: -function(v), bounds=span).fun

    found = wf.fit(model, RISE, {"s": (-0.1, 0.4), other: bounds}, null={"s": 0}, **fixed)
    top = found.loglikelihood
    assert height(*found.estimate.values()) == pytest.approx(top, abs=0.01)
    low = found.interval["s"][0]
    assert best(lambda v: height(low, v), bounds) == pytest.approx(top - DEPTH, abs=0.02)
    assert best(lambda v: height(0, v), bounds) == pytest.approx(
        top - found.statistic / 2, abs=0.02
    )
    for end in set(found.interval[other]) - set(bounds):
        there = best(lambda s, end=end: height(s, end), (-0.1, 0.4))
        assert there == pytest.approx(top - DEPTH, abs=0.05)


def test_three_parameters():
    def model(s, h, size):
        return P(size, selection=s, dominance=h)

    bounds = {"s": (0.05, 0.2), "h": (0.3, 0.7), "size": (100, 200)}
    found = wf.fit(model, RISE, bounds, null={"s": 0.05, "h": 0.5})
    direct = optimize.minimize(
        lambda v: -wf.loglikelihood(model(*v), RISE), [0.1, 0.5, 190], bounds=bounds.values(),
        method="Nelder-Mead", options={"xatol": 0.01},
    )  # fmt: skip
    assert found.loglikelihood == pytest.approx(-direct.fun, abs=0.01)
    assert found.estimate["s"] == pytest.approx(direct.x[0], abs=0.002)
    assert found.at_bound and found.estimate["size"] == 200
    assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, [1, 2]).mean())


@pytest.fixture(scope="module")
def scan():
    counts = [[3, 4, 11, 17], [0, 0, 0, 0], [7, 0, 0, 0], [20, 0, 0, 0], [9, 9, 8, 9]]
    sizes = [[20] * 4, [0] * 4, [20, 0, 0, 0], [20] * 4, [20] * 4]
    loci = ["=rise", "none", "once", "crash", "still"]
    data = wf.Samples(RISE.times, counts, sizes, loci, chromosomes=[*"11122"], positions=range(5))
    return wf.fit(lambda s: selected(s), data, **TEST)


def test_flags(scan):
    assert scan.at_bound.tolist() == [False, False, False, True, False]
    assert scan.uninformative.tolist() == [False, True, True, False, False]
    assert scan.estimate["s"][1:4] == pytest.approx([np.nan, np.nan, -0.3], nan_ok=True)
    assert scan.interval["s"][1:3].tolist() == [[-0.3, 0.3]] * 2
    assert scan.p_value[1:3] == pytest.approx([np.nan, 1], nan_ok=True, abs=0)
    assert scan.loglikelihood[1:3] == pytest.approx([0, -np.log(21)], abs=1e-3)


def test_one_allele_says_nothing_unless_the_start_is_known():
    data = wf.Samples(RISE.times, [[0] * 4, [20] * 4, [1, 0, 0, 0]], 20)
    assert wf.fit(selected, data, **TEST).uninformative.tolist() == [True, True, False]
    assert not wf.fit(selected, data, **TEST, x0=0.5, start=-20).uninformative.any()


def test_a_locus_is_fitted_as_if_alone(scan):
    alone = wf.fit(selected, RISE, **TEST)
    assert scan["=rise"].interval["s"] == pytest.approx(alone.interval["s"], abs=1e-4)
    assert scan[scan.at_bound].data.loci == ("crash",)
    assert "crash" in scan and "other" not in scan
    assert scan[0].model == selected(scan.estimate["s"][0])
    with pytest.raises(ValueError, match="one locus of the 5"):
        _ = scan.model


def test_a_null_on_a_bound_halves_the_p_value(scan):
    found = wf.fit(selected, scan.data, {"s": (0, 0.3)}, null={"s": 0})
    assert found.p_value[[0, 3]] == pytest.approx([scan.p_value[0] / 2, 1], rel=0.01)


def test_impossible_counts_are_flagged_and_counted():
    data = wf.Samples([0, 10], [[0, 3], [1, 3]], 10)
    with pytest.warns(UserWarning, match="1 of the loci cannot happen"):
        found = wf.fit(selected, data, **TEST, x0=0.1, start=5)
    assert np.isfinite(found.interval["s"]).tolist() == [[True] * 2, [False] * 2]
    assert found.loglikelihood[1] == -np.inf and found.uninformative[1]
    with pytest.raises(ValueError, match="there is no estimate"):
        found[1].plot()


def test_a_model_will_do_if_only_x0_is_free():
    found = wf.fit(P(200), wf.Samples([0], [5], 20), {"x0": (0, 1)}, confidence=0.9)
    assert found.estimate["x0"] == pytest.approx(0.25, abs=1e-3)
    heights = stats.binom.logpmf(5, 20, found.interval["x0"]) - stats.binom.logpmf(5, 20, 0.25)
    assert heights == pytest.approx([-stats.chi2.ppf(0.9, 1) / 2] * 2, abs=0.01)


def test_workers_change_no_bit_and_progress_ends_at_the_total(scan, capsys, monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for where in ({"threads": 1}, {"threads": 3}, {"executor": executor, "progress": True}):
            found = wf.fit(lambda s: selected(s), scan.data, **TEST, **where)
            assert found.to_frame().equals(scan.to_frame())
    assert "100%" in capsys.readouterr().err
    monkeypatch.setattr(FrequencyObjective, "max_rows", lambda _: 2)
    in_blocks = wf.fit(selected, scan.data, **TEST)
    assert in_blocks.interval["s"] == pytest.approx(scan.interval["s"], abs=1e-4)


def test_tables(scan, tmp_path):
    scan.to_csv(tmp_path / "fits.csv")
    header, *rows = csv.reader((tmp_path / "fits.csv").read_text().splitlines())
    assert header == list(scan.to_frame()) == repr(scan).splitlines()[1].split()
    assert header[:6] == ["locus", "chromosome", "position", "s", "s_low", "s_high"]
    assert rows[0][0] == "'=rise" and scan.to_frame().locus[0] == "=rise"
    assert [float(row[5]) for row in rows] == scan.interval["s"][:, 1].tolist()
    assert pickle.loads(pickle.dumps(scan)).to_frame().equals(scan.to_frame())
    clash = wf.fit(
        lambda p_value: selected(p_value), RISE, {"p_value": (0, 1)}, null={"p_value": 0}
    )
    assert clash.to_frame().p_value[0] == clash.p_value


def test_plots(scan):
    def axes():
        return Figure().subplots()

    ax = scan.plot(axes())
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:2]])
    assert drawn == pytest.approx(-np.log10(scan.p_value[~scan.uninformative]))
    assert len(ax.lines[2].get_ydata()) == (scan.uninformative & ~np.isnan(scan.p_value)).sum()
    assert [text.get_text() for text in ax.texts] == ["crash"]
    s, height = scan[0].plot(axes()).lines[0].get_data()
    exact = wf.loglikelihood(selected(s[-40]), RISE) - scan.loglikelihood[0]
    assert height[-40] == pytest.approx(exact, abs=0.02)
    t, median = scan[0].plot(axes(), kind="data").lines[0].get_data()
    assert np.interp(RISE.times, t, median) == pytest.approx(RISE.counts / 20, abs=0.1)
    both = wf.fit(lambda s: selected(s), RISE, {"s": (0.05, 0.15), "x0": (0.1, 0.2)})
    ax = both.plot(axes(), parameter=("x0", "s"))
    assert (ax.get_xlabel(), ax.get_xlim()) == ("x0", (0.1, 0.2))
    assert both.plot(axes(), parameter="x0").get_ylabel().startswith("log-likelihood")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {}}, "at least one parameter"),
        ({"bounds": (0, 1)}, "bounds must be a dict"),
        ({"bounds": {"s": (1, 0)}}, "low < high"),
        ({"bounds": {"s": (0, np.inf)}}, "must be finite"),
        ({"bounds": {"t": (0, 1)}}, r"function of the names in bounds, \(t\)"),
        ({"bounds": {"s": (-2, 0)}}, "bounds reach s=-2, where selection must be"),
        ({"model": lambda s: P(s), "bounds": {"s": (0, 9)}}, "bounds reach s=0, where size"),
        ({"bounds": {"s": (0, 1), "x0": (0, 2)}}, "bounds of x0"),
        ({"bounds": {"s": (0, 1), "start": (0, 2)}, "start": 0}, "start is free"),
        ({"null": {"h": 0}}, "each name in null"),
        ({"null": {"s": 1}}, r"null\['s'\] must be in \[-0.3, 0.3\]"),
        ({"confidence": 95}, "confidence must be between 0 and 1"),
        ({"x0": "flat"}, "x0 must be"),
        ({"threads": 0}, "threads"),
        ({"data": [1, 2]}, "data must be a Samples"),
        ({"model": P(200)}, "must be a function"),
        ({"model": lambda s: None}, "fit needs a model"),
        ({"model": lambda s: selected([s, s])}, "no arrays"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.fit(**{"model": selected, "data": RISE, "bounds": TEST["bounds"]} | options)


def test_counts_that_are_all_but_certain_have_a_probability_of_at_most_one():
    lost = wf.Samples([200], [0], 40)
    found = wf.fit(lambda s: P(100, selection=s), lost, {"s": (-0.2, 0.2)}, x0=0.01, start=0)
    assert -1e-6 < found.loglikelihood <= 0
