"""q-values, inflation, genomic control and the simulated null."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import wfcore as wf
from wfcore.engine.parallel import Workers
from wfcore.inference.calibration.chi_squared import ChiSquared
from wfcore.inference.calibration.false_discovery import q_values
from wfcore.inference.calibration.simulated_null import SimulatedNull
from wfcore.inference.fitted import covariates_of, simulated_null_of
from wfcore.inference.objectives.null_model import NullModel
from wfcore.models.populations.history import histories

P = wf.WrightFisher.from_population
TIMES = 25 * np.arange(9)
TEST = {"bounds": {"selection": (-0.2, 0.2)}, "null": {"selection": 0}}
RISE = wf.Samples([0, 40, 80], [4, 15, 31], 40)

pytestmark = pytest.mark.filterwarnings("error:the inflation is")


def neutral(size, x, rng, migrants=None):
    """Whole copies at `TIMES`, as (loci, times). Halfway, migrants replace half of them."""
    kept = []
    for generation in range(TIMES[-1] + 1):
        x = (x + migrants) / 2 if migrants is not None and generation == 100 else x
        x = rng.binomial(2 * size, x) / (2 * size)
        kept += [x] * (generation in TIMES)
    return np.transpose(kept)


def scan_of(size, loci, sizes=40, **options):
    rng = np.random.default_rng(1)
    counts = rng.binomial(sizes, neutral(size, rng.random(loci), rng))
    return wf.fit(partial(P, size), wf.Samples(TIMES, counts, sizes), **TEST | options)


def errors_from(level, p_values, draws=np.inf):
    """How far the fraction of p-values below a level is from that level, in standard errors."""
    p = p_values[~np.isnan(p_values)]
    return (np.mean(p < level) - level) / np.sqrt(level * (1 - level) * (1 / len(p) + 1 / draws))


@pytest.fixture(scope="module")
def scan():
    return scan_of(200, 8000)


def test_q_values_are_scipys_among_the_loci_with_a_test():
    p = np.random.default_rng(1).random(500).round(2) ** 3
    p[::7] = np.nan
    q, tested = q_values(p), ~np.isnan(p)
    assert q[tested] == pytest.approx(stats.false_discovery_control(p[tested]))
    assert np.isnan(q[~tested]).all()


def test_one_allele_only_has_no_test_from_a_uniform_start(scan):
    lone = scan.data.monomorphic
    assert lone.sum() > 50
    assert np.array_equal(np.isnan(scan.p_value), lone)
    assert scan.q_value[~lone] == pytest.approx(stats.false_discovery_control(scan.p_value[~lone]))
    assert scan.inflation == pytest.approx(np.median(scan.statistic[~lone]) / stats.chi2.median(1))
    assert np.isnan(scan[lone].inflation)
    assert np.isnan(scan[lone].calibrated("simulation", rng=1).p_value).all()
    lost = wf.Samples([50, 100], [0, 0], 40)
    assert wf.fit(partial(P, 1000), lost, **TEST, x0=0.5, start=0).p_value < 1e-6


def test_indexing_keeps_p_and_q_values(scan):
    for whole in (scan, scan.calibrated("genomic")):
        part, row = whole[10:40][::2], int(np.nanargmin(whole.p_value))
        np.testing.assert_array_equal(part.p_value, whole.p_value[10:40:2])
        np.testing.assert_array_equal(part.q_value, whole.q_value[10:40:2])
        assert whole[row].q_value == whole.q_value[row] > whole[row].p_value
        assert part.calibration == whole.calibration
    assert "genomic control" in repr(part)
    assert pickle.loads(pickle.dumps(part)).calibration == "genomic"


def test_the_q_value_is_the_last_column():
    data = wf.Samples(RISE.times, [RISE.counts, [20, 22, 19]], 40, alleles=["A", "T"])
    found = wf.fit(partial(P, 1000), data, **TEST)
    header, columns = found.columns()
    assert header[-3:] == ["uninformative", "allele", "q_value"]
    assert columns[-1] == pytest.approx(found.p_value * [2, 1])


@pytest.mark.parametrize("size", [50, 200, 2000])
def test_simulation_gives_neutral_whole_copies_their_level(size):
    found = scan_of(size, 10_000 if size < 1000 else 3000)  # and does not warn, though χ² errs
    calibrated = found.calibrated("simulation", rng=2, draws=2 * len(found))
    for level in (0.5, 0.05, 0.005):
        assert abs(errors_from(level, calibrated.p_value, 2 * len(found))) < 3.5
    assert calibrated.inflation == pytest.approx(1, abs=10 / np.sqrt(len(found)))
    assert size > 200 or errors_from(0.05, found.p_value) > 5
    np.testing.assert_array_equal(calibrated.statistic, found.statistic)


def test_each_kind_of_locus_is_ranked_among_its_like():
    rng = np.random.default_rng(1)
    covariates = 3.0 * rng.integers(2, size=(60_000, 2))
    scale = 1 + covariates @ [1, 3]
    null = SimulatedNull(scale * rng.chisquare(1, 60_000), covariates)
    p = null.p_values(scale[:20] * stats.chi2.isf(0.05, 1), covariates[:20], ChiSquared())
    assert len(set(scale[:20])) == 4
    assert p == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / 15_000))


@pytest.mark.parametrize("size", [50, 10**6])
def test_the_first_frequency_is_the_generalized_least_squares_estimate(size):
    data = wf.Samples([0, 2, 6], [[4, 15, 31], [0, 3, 1]], [[40, 40, 40], [0, 10, 20]])
    found = NullModel(histories(P(size), "")[0], None, 0, True).covariates(data)
    for (logit, copies), k, n in zip(found, data.counts, data.sizes, strict=True):
        t, k, n = data.times[n > 0], k[n > 0], n[n > 0]
        weights = np.linalg.inv(np.minimum.outer(t, t) / (2 * size) + np.diag(1 / n)).sum(axis=0)
        expected = (weights @ (k / n) + 0.5) / (weights.sum() + 1)
        assert special.expit(logit) == pytest.approx(expected, rel=0.01)
        assert np.expm1(copies) == pytest.approx(n.sum())


@pytest.mark.parametrize("shared", [True, False])
def test_replicates_pools_and_errors_are_simulated(shared):
    rng, loci = np.random.default_rng(1), 3000
    x0 = rng.random((loci, 1 if shared else 2)) * np.ones(2)
    x = neutral(150, x0.ravel(), rng).reshape(loci, 2, -1)[..., ::4]
    reads = rng.binomial(30, 0.02 + 0.96 * rng.binomial(20, x) / 20)
    data = wf.Samples(TIMES[::4], reads, 30, replicates=["a", "b"], pool_sizes=20, error=0.02)
    found = wf.fit(partial(P, 150), data, **TEST, shared_start=shared)
    p = found.calibrated("simulation", rng=1, draws=10_000).p_value
    assert max(abs(errors_from(level, p, 10_000)) for level in (0.5, 0.05)) < 3.5


def test_simulated_loci_follow_the_history_from_their_start():
    model = wf.Piecewise([(0, P(20)), (30, P(10**6, selection=0.1)), (50, P(10**6))])
    data = wf.Samples([10, 30, 40, 60], np.zeros((2000, 4), int), [100, 100, 0, 100])
    null = NullModel(histories(model, "")[0], 0.2, 30, True)
    drawn = null.simulated(data, np.random.default_rng(1))
    expected = [0, 20, 0, 100 * special.expit(special.logit(0.2) + 0.05 * 20)]
    assert drawn.counts.mean(axis=0) == pytest.approx(expected, abs=4 * 5 / np.sqrt(2000))
    np.testing.assert_array_equal(drawn.sizes, data.sizes)


def test_a_null_with_selection_starts_from_the_first_samples():
    rng, model = np.random.default_rng(1), partial(P, 500)
    run = wf.simulate(model(selection=0.06), x0=rng.random(5000) / 2, save_at=TIMES, rng=rng)
    data = wf.Samples(TIMES, run.sample(40, rng), 40)
    found = wf.fit(model, data, TEST["bounds"], null={"selection": 0.06})
    p = found.calibrated("simulation", rng=1, draws=20_000).p_value
    assert max(abs(errors_from(level, p, 20_000)) for level in (0.5, 0.05)) < 3.5


def test_a_known_start_gives_the_exact_tail_of_one_sample():
    """Without drift the count is binomial, and the statistic grows with its distance from 20."""
    found = wf.fit(partial(P, 10**5), wf.Samples([50], [27], 40), **TEST, x0=0.5, start=0)
    mid_p = 2 * stats.binom.sf(27, 40, 0.5) + stats.binom.pmf(27, 40, 0.5)
    p = found.calibrated("simulation", rng=1, draws=40_000).p_value
    assert p == pytest.approx(mid_p, abs=4 * np.sqrt(mid_p / 40_000))


def test_the_tail_goes_on_beyond_the_draws():
    """Draws whose tail is three times that of χ²."""
    n = 20_000
    draws = stats.chi2.isf((np.arange(n) + 0.5) / n / 3, 1)
    statistics = np.append(stats.chi2.isf([1e-2, 1e-4, 1e-8, 1e-30], 1), [np.inf, np.nan])
    p = SimulatedNull(draws, np.zeros((n, 1))).p_values(statistics, np.zeros((6, 1)), ChiSquared())
    assert p[:5] == pytest.approx([3e-2, 3e-4, 3e-8, 3e-30, 0], rel=0.1, abs=0)
    assert np.isnan(p[5])


def test_a_seed_gives_the_same_bits_anywhere(scan):
    calibrated = partial(scan[:50].calibrated, "simulation", draws=2000)
    alone = calibrated(rng=1, threads=1).p_value
    np.testing.assert_array_equal(calibrated(rng=1, threads=3).p_value, alone)
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(calibrated(rng=1, executor=executor).p_value, alone)
    assert not np.array_equal(calibrated(rng=2).p_value, alone, equal_nan=True)


def test_a_scan_can_be_calibrated_in_blocks(scan):
    blocks = [scan[first : first + 2000] for first in range(0, len(scan), 2000)]
    parts = [simulated_null_of(fit, 5000, (1, k), Workers()) for k, fit in enumerate(blocks)]
    covariates = np.concatenate([covariates_of(fit) for fit in blocks])
    np.testing.assert_array_equal(covariates, covariates_of(scan))
    statistics = np.where(np.isnan(scan.p_value), np.nan, scan.statistic)
    p = SimulatedNull.joined(parts).p_values(statistics, covariates, ChiSquared())
    assert abs(errors_from(0.05, p, 20_000)) < 3.5


def test_a_parameter_that_the_null_makes_meaningless_may_be_free():
    bounds = {"selection": (-0.2, 0.2), "dominance": (0, 1)}
    found = wf.fit(partial(P, 100), RISE, bounds, null={"selection": 0})
    p = found.calibrated("simulation", rng=1, draws=1000).p_value
    assert found.p_value / 3 < p < 3 * found.p_value


class Measured(wf.Emission):
    def log_probability(self, logits, frequency, sd):
        return stats.norm.logpdf(frequency, special.expit(logits), sd)

    def copies(self, frequency, sd):
        return 1 / (4 * sd**2)


class Drawn(Measured):
    def draw(self, frequencies, rng, frequency, sd):
        return rng.normal(frequencies, sd), sd


def test_an_emission_with_a_draw_method_is_simulated():
    rng = np.random.default_rng(1)
    measured = rng.normal(neutral(200, rng.random(1500), rng)[:, ::4], 0.1)
    found = wf.fit(partial(P, 200), wf.Observations(TIMES[::4], [measured, 0.1], Drawn()), **TEST)
    p = found.calibrated("simulation", rng=1, draws=4000).p_value
    assert max(abs(errors_from(level, p, 4000)) for level in (0.5, 0.05)) < 3.5


def test_what_cannot_be_calibrated_is_refused_by_name():
    model, selection = partial(P, 1000), TEST["bounds"]
    sized = wf.fit(lambda size, s: P(size, selection=s), RISE, {"size": (500, 2000), "s": (0, 0.2)},
                   null={"s": 0})  # fmt: skip
    genotypes = wf.Genotypes([0, 40], [[0.01, 0.5, 0.99], [0.99, 0.5, 0.01]])
    for found, message in [
        (sized, "'size' is free"),
        (wf.fit(model, RISE, selection), "give fit a null"),
        (wf.fit(model, RISE, **TEST, pooled=True), "pooled"),
        (wf.fit(model, genotypes, **TEST), "Genotypes cannot"),
    ]:
        with pytest.raises(ValueError, match=message):
            found.calibrated("simulation")
    own = wf.fit(model, wf.Observations([0, 40], [[0.2, 0.5], 0.05], Measured()), **TEST)
    with pytest.raises(NotImplementedError, match="draw method, which Measured lacks"):
        own.calibrated("simulation")
    for method, options, message in [
        ("bootstrap", {}, "method"),
        ("simulation", {"draws": 10}, "draws"),
        ("genomic", {"rng": 1}, "rng"),
        ("genomic", {}, "at least 100 loci"),
    ]:
        with pytest.raises(ValueError, match=message):
            wf.fit(model, RISE, **TEST).calibrated(method, **options)


def test_admixture_warns_and_genomic_control_restores_the_level():
    rng = np.random.default_rng(1)
    ancestral = rng.uniform(0.05, 0.95, 6000)
    x0, migrants = rng.beta(9 * ancestral, 9 * (1 - ancestral), (2, 6000))
    data = wf.Samples(TIMES, rng.binomial(40, neutral(10_000, x0, rng, migrants)), 40)
    with pytest.warns(UserWarning, match="the inflation is 3.*most of them are selected") as caught:
        found = wf.fit(partial(P, 10_000), data, **TEST)
    assert [warning.filename for warning in caught] == [__file__]
    tested = found[~data.monomorphic]  # which does not warn again
    controlled = tested.calibrated("genomic")
    assert np.mean(tested.p_value < 0.05) > 0.2
    assert 0.04 < np.mean(controlled.p_value < 0.05) < 0.06
    assert controlled.p_value == pytest.approx(stats.chi2.sf(tested.statistic / found.inflation, 1))
    assert controlled.inflation == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("null", [ChiSquared(d, bound) for d in (1, 2) for bound in (False, True)])
def test_inflation_is_the_scale_of_the_statistics(null):
    normals = np.random.default_rng(1).normal(size=(null.degrees, 40_000))
    normals[0] = normals[0].clip(0 if null.on_bound else -np.inf)
    statistics = (normals**2).sum(axis=0)
    assert null.inflation(2 * statistics) == pytest.approx(2, rel=0.06)
    assert null.inflation_of_p_values(null.p_values(2 * statistics)) == pytest.approx(2, rel=0.06)
    assert np.mean(null.genomic_control(2 * statistics) < 0.05) == pytest.approx(0.05, abs=0.007)
    np.testing.assert_array_equal(
        null.genomic_control(statistics / 2), null.p_values(statistics / 2)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for some in (*np.split(1.3 * statistics, 200), 50 * statistics[:20], 2 * statistics):
            null.warn_of_inflation(some)
    assert ["40,000 loci" in str(warning.message) for warning in caught] == [True]


def test_the_qq_plot_counts_only_loci_with_a_test(scan):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = scan.plot(figure.add_subplot(), kind="qq")
    p = np.sort(scan.p_value[~scan.data.monomorphic])
    x, y = ax.lines[0].get_data()
    assert y[:100] == pytest.approx(-np.log10(p[:100]))
    assert 10 ** -x[0] == pytest.approx(1 - 0.5 ** (1 / len(p)))
    assert ax.get_legend().get_texts()[0].get_text().startswith(f"{len(p):,} loci")
    with pytest.raises(ValueError, match="no locus has one"):
        scan[scan.data.monomorphic].plot(ax, kind="qq")
