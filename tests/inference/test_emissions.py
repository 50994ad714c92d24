"""Pools, read errors, replicates and genotype likelihoods, against sums written out in full."""

import json
import pickle

import numpy as np
import pytest
from helpers import DATA, Z
from matplotlib.figure import Figure
from scipy import special, stats

import wfcore as wf

P = wf.WrightFisher.from_population
CASES = json.loads((DATA / "observations.json").read_text())
X = np.array([0, 1e-12, 1e-4, 0.003, 0.2, 0.5, 0.97, 1 - 1e-6, 1])


def data_of(case):
    if "likelihoods" in case:
        return wf.Genotypes(case["times"], case["likelihoods"])
    replicates = range(len(case["counts"])) if np.ndim(case["counts"]) == 2 else None
    options = {name: case[name] for name in ("pool_sizes", "error") if name in case}
    return wf.Samples(
        case["times"], case["counts"], case["sizes"], replicates=replicates, **options
    )


def evolved(rng, x, size, selection, times):
    """Whole copies in discrete generations, with no code of the package. Times come last."""
    path = []
    for generation in range(times[-1] + 1):
        path += [x] * list(times).count(generation)
        x = x + selection / 2 * x * (1 - x) / (1 + selection * x)
        x = rng.binomial(2 * size, x) / (2 * size)
    return np.stack(path, axis=-1)


def pooled_reads(rng, x, times, **options):
    depth = rng.poisson(80, x.shape)
    counts = rng.binomial(depth, rng.binomial(100, x) / 100)
    return wf.Samples(times, counts, depth, pool_sizes=100, **options)


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    case = CASES[name]
    selection, expected = np.transpose(case["values"])
    model, shared = P(case["size"], selection=selection), case.get("shared_start", True)
    found = wf.loglikelihood(model, data_of(case), shared_start=shared)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize("pool", [1, 2, 40, 300, 1000, 20_000])
@pytest.mark.parametrize("error", [0, 0.02])
def test_a_pool_is_the_sum_over_its_counts(pool, error):
    counts, sizes = np.array([[0, 1, 3, 40, 79, 900, 0], [80, 80, 500, 80, 80, 1000, 0]])[..., None]
    emission = wf.Samples([0], [1], 1, pool_sizes=pool, error=error).emission
    j = np.arange(pool + 1)
    reads = stats.binom.logpmf(counts, sizes, error + (1 - 2 * error) * j / pool)
    with np.errstate(divide="ignore"):
        expected = special.logsumexp(
            reads[:, None] + stats.binom.logpmf(j, pool, X[:, None]), axis=2
        )
    observed = counts, sizes, np.full_like(counts, pool)
    found = emission.log_probability(special.logit(X), *observed)
    np.testing.assert_allclose(found[expected > -300], expected[expected > -300], atol=1e-5)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
    log_scale, scaled = emission.scaled(*observed)
    found = scaled(special.logit(X), slice(None))
    np.testing.assert_allclose(found, np.exp(expected - log_scale[:, None]), rtol=1e-4, atol=1e-130)


def test_the_probabilities_of_all_reads_of_two_replicates_add_up_to_one():
    counts = np.indices((3, 4, 1, 2, 3, 3)).reshape(6, -1).T.reshape(-1, 2, 3)
    sizes, pools = [[2, 3, 0], [1, 2, 2]], [[4, 6, 0], [2, 400, 3]]
    data = wf.Samples(
        [0, 30, 30], counts, sizes, replicates=["a", "b"], pool_sizes=pools, error=0.1
    )
    for shared in (True, False):
        values = wf.loglikelihood(P(100, selection=0.05), data, shared_start=shared)
        assert np.exp(values).sum() == pytest.approx(1, abs=1e-4)


def test_replicates_are_independent_given_their_start():
    data, model = data_of(CASES["replicate pools"]), P(300, selection=0.1)
    alone = wf.Samples(data.times, data.counts, data.sizes, pool_sizes=100)
    assert wf.loglikelihood(model, data, shared_start=False) == pytest.approx(
        wf.loglikelihood(model, alone).sum()
    )
    assert wf.loglikelihood(model, data, x0=0.2) == pytest.approx(
        wf.loglikelihood(model, alone, x0=0.2).sum()
    )


def test_replicates_that_contradict_each_other_do_not_underflow():
    data = wf.Samples([0], [[0], [900], [0], [900]], 900, replicates=range(4))
    assert wf.loglikelihood(P(100), data) == pytest.approx(special.betaln(1801, 1801), abs=1e-3)


def test_sure_genotypes_are_counts():
    rng = np.random.default_rng(0)
    times, genotypes = rng.integers(0, 9, 60) * 12.0, rng.binomial(2, 0.3, (5, 60))
    data, counts = wf.Genotypes(times, np.eye(3)[genotypes]), wf.Samples(times, genotypes, 2)
    model = P(500, selection=0.03, dominance=0.2)
    ways = np.log(special.comb(counts.sizes, counts.counts)).sum(axis=1)
    expected = wf.loglikelihood(model, counts) - ways + np.log(2) * (genotypes == 1).sum(axis=1)
    np.testing.assert_allclose(wf.loglikelihood(model, data), expected, atol=2e-3)
    scaled = wf.Genotypes(
        np.append(times, 5),
        np.pad(np.eye(3)[genotypes] / 2, [(0, 0), (0, 1), (0, 0)], constant_values=0.5),
    )
    np.testing.assert_allclose(
        wf.loglikelihood(model, scaled), expected + 61 * np.log(0.5), atol=2e-3
    )


def test_ten_replicates_find_weak_selection():
    rng, times = np.random.default_rng(1), np.arange(0, 61, 10)
    start = np.repeat(rng.uniform(0.2, 0.8, (600, 1)), 10, axis=1)
    data = pooled_reads(rng, evolved(rng, start, 300, 0.04, times), times, replicates=range(10))
    with pytest.warns(UserWarning, match="the inflation is"):  # every locus is selected
        found = wf.fit(lambda s: P(300, selection=s), data, {"s": (-0.2, 0.2)}, null={"s": 0})
    low, high = found.interval["s"].T
    assert np.mean(found.p_value < 0.05) >= 0.95
    assert np.mean((low < 0.04) & (high > 0.04)) == pytest.approx(0.95, abs=Z * 0.009)


def test_pools_recover_the_size():
    rng, times = np.random.default_rng(2), np.arange(0, 61, 10)
    data = pooled_reads(rng, evolved(rng, rng.random(2000), 300, 0, times), times)
    found = wf.fit(lambda size: P(size), data, {"size": (30, 3000)}, pooled=True)
    assert found.estimate["size"] == pytest.approx(300, rel=0.1)


def test_genotype_likelihoods_at_a_depth_of_one_are_calibrated_and_beat_one_read():
    rng, times, loci = np.random.default_rng(3), np.repeat(np.arange(0, 151, 15), 40), 6000
    genotypes = rng.binomial(2, evolved(rng, rng.random(loci), 10_000, 0, times))
    depth, per_read = rng.poisson(1, genotypes.shape), np.array([0.01, 0.5, 0.99])
    reads = rng.binomial(depth, per_read[genotypes])
    likelihoods = per_read ** reads[..., None] * (1 - per_read) ** (depth - reads)[..., None]
    one_read = rng.random(depth.shape) * depth < reads
    by_likelihoods, by_read = (
        wf.fit(lambda s: P(10_000, selection=s), data, {"s": (-0.1, 0.1)}, null={"s": 0})
        for data in (
            wf.Genotypes(times, likelihoods),
            wf.Samples(times, 1 * one_read, 1 * (depth > 0), error=0.01),
        )
    )
    assert 0.04 <= np.mean(by_likelihoods.p_value < 0.05) <= 0.065
    widths = [np.median(np.diff(found.interval["s"])) for found in (by_likelihoods, by_read)]
    assert widths[0] < 0.97 * widths[1]


@pytest.mark.parametrize("shared", [True, False])
def test_posterior_paths_of_replicates_against_importance_sampling(shared):
    rng, times, model = np.random.default_rng(4), [0, 10, 25], P(200, selection=0.04)
    counts, sizes = np.array([[[1, 4, 5], [3, 0, 2]], [[6, 6, 6], [6, 0, 6]]])
    data = wf.Samples(times, counts, sizes, replicates=["a", "b"], error=0.05)
    run = wf.conditioned(model, data, shared_start=shared, save_at=times, paths=20_000, rng=1)
    assert run.states == ("a", "b") and np.array_equal(*run.x[:, 0].T) == shared

    start = rng.random((200_000, 1 if shared else 2)) * np.ones(2)
    x = wf.simulate(model, x0=start.ravel(), save_at=times, rng=2).x.reshape(-1, 2, 3)
    weights = stats.binom.pmf(counts, sizes, 0.05 + 0.9 * x).prod(axis=(1, 2))
    effective = weights.sum() ** 2 / (weights**2).sum()
    for statistic in (lambda x: x, lambda x: x[:, 0] * x[:, 1]):
        ours = statistic(run.x.transpose(0, 2, 1))
        error = ours.std(axis=0) * np.sqrt(1 / effective + 1 / len(ours))
        expected = np.average(statistic(x), axis=0, weights=weights)
        assert np.all(np.abs(ours.mean(axis=0) - expected) < Z * error)


def test_plots_show_each_replicate_with_jeffreys_intervals():
    data = wf.Samples([0, 10], [[3, 9], [0, 0]], [[20, 20], [20, 0]], replicates=["_a", "$b"])
    found = wf.fit(lambda s: P(300, selection=s), data, {"s": (-0.3, 0.3)})
    ax = found.plot(Figure().subplots(), kind="data")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_a", "$b"]
    first, second = ([bar[:, 1] for bar in dots[2][0].get_segments()] for dots in ax.containers)
    expected = stats.beta.ppf([0.025, 0.975], [[3.5], [9.5]], [[17.5], [11.5]])
    np.testing.assert_allclose(first, expected, atol=1e-4)
    assert len(second) == 1


def test_a_plot_of_genotypes_pools_them_into_windows():
    rng = np.random.default_rng(5)
    reads = rng.random(600) < np.repeat([0.2, 0.8], 300)
    data = wf.Genotypes(np.arange(600), np.where(reads[:, None], [0, 0.5, 1], [1, 0.5, 0]))
    estimates = data.plot(Figure().subplots()).containers[0][0].get_ydata()
    np.testing.assert_allclose(
        np.array(estimates, float), reads.reshape(15, 40).mean(axis=1), atol=1e-3
    )


def test_indexing_and_tables_keep_the_labels():
    counts = np.arange(12).reshape(2, 2, 3) * 10
    options = {"replicates": [1, 2], "pool_sizes": [50, 60, 70], "alleles": ["A", "T"]}
    data = wf.Samples([5, 0, 5], counts, 120, ["p", "q"], **options)
    assert data["q"].counts.tolist() == [[70, 60, 80], [100, 90, 110]]
    assert data["q"].pool_sizes.tolist() == [[60, 50, 70]] * 2 and data["q"].alleles == ("T",)
    assert (data.counts * 100).max() == 11_000 and pickle.loads(pickle.dumps(data)) == data
    table = wf.fit(lambda s: P(300, selection=s), data, {"s": (-0.3, 0.3)}).to_frame()
    assert table.columns[-1] == "allele" and table.allele.tolist() == ["A", "T"]
    assert wf.Samples([0, 0, 0], [100, 100, 100], 120).counts.tolist() == [300]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wf.Samples([0], [[[1]]], 2), "give replicates"),
        (lambda: wf.Samples([0], [[1]], 2, replicates=[1, 2]), "2 replicates and 1 times"),
        (lambda: wf.Samples([0], [[1], [1]], 2, replicates=[1, 1]), "each population once"),
        (lambda: wf.Samples([0], [[1], [1]], 2, replicates=2), "replicates must be a list"),
        (lambda: wf.Samples([0], [1], 2, pool_sizes=0), "pool_sizes must be from 1"),
        (
            lambda: wf.Samples([0], [1], 2, pool_sizes=10**7),
            "pool_sizes must be from 1 to 1,000,000",
        ),
        (lambda: wf.Samples([0], [1], 2, pool_sizes=[4, 4]), "pool_sizes must broadcast"),
        (lambda: wf.Samples([0], [1], 2, error=0.5), "error must be at least 0 and below 0.5"),
        (lambda: wf.Genotypes([0], [[1, 1]]), r"likelihoods must have shape \(1, 3\)"),
        (lambda: wf.Genotypes([0], [[0, -1, -3]]), "not their logarithms"),
        (lambda: wf.Genotypes([0], [[0, 3, 30]]), "Phred"),
        (lambda: wf.Genotypes([0], [[0, 0, 0]]), "1, 1, 1 is no data"),
        (lambda: wf.Genotypes([0], np.full((1, 3), np.nan, np.float32)), "must be finite"),
        (
            lambda: wf.loglikelihood(P(9), wf.Samples([0], [1], 2), shared_start="no"),
            "shared_start",
        ),
        (lambda: wf.loglikelihood(P(9), wf.Samples([0], [1], 10**8)), "sizes must be at most"),
        (lambda: wf.conditioned(P(9), wf.Samples([0], [1], 10**8)), "sizes must be at most"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
