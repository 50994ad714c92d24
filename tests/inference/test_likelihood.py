"""The likelihood of counts over time."""

import json
import pickle

import numpy as np
import pytest
from helpers import DATA
from scipy import integrate, linalg, special, stats

import wfcore as wf
from wfcore.inference.likelihoods.evaluation import TabledSeries
from wfcore.inference.likelihoods.hmm import Design, build_hmm
from wfcore.models.populations.history import histories
from wfcore.theory.diffusion.epochs import History
from wfcore.theory.diffusion.grid import short_step
from wfcore.theory.diffusion.grid.cache import MatrixCache

P = wf.WrightFisher.from_population
CASES = json.loads((DATA / "loglikelihoods.json").read_text())


def population(size, mutation, selection, heterozygote):
    return P(size, mutation=mutation, selection=selection, heterozygote=heterozygote)


def samples(name):
    return wf.Samples(*(CASES[name][key] for key in ("times", "counts", "sizes")))


def prepared(model, data, x0="uniform", start=None, **options):
    design, origin = (
        Design(data.times, data.copies),
        data.times[0] if start is None else start,
    )
    return build_hmm(*histories(model, "the test"), design, x0, origin, **options)


def evaluated(hmm, data):
    return TabledSeries(data.emission, data.by_locus).loglikelihood(hmm)


def neutral(model, data, beta=(1, 1)):
    """Exact: the probability of later samples is a polynomial in x, whose Bernstein coefficients
    change as a Moran model does."""
    coefficients = np.ones(1)
    cuts = np.union1d(data.times, model.breaks[model.breaks < data.times[-1]])[::-1]
    for later, now in zip([cuts[0], *cuts], cuts, strict=False):
        n, k, epoch = len(coefficients) - 1, np.arange(len(coefficients)), model.at(now)
        drift = epoch.k3**2 * k * (n - k) / 2
        up, down = drift + epoch.k1 * (n - k), drift + (epoch.k2 - epoch.k1) * k
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        coefficients = linalg.expm(rates * (later - now)) @ coefficients
        for count, size in zip(
            *(v[data.times == now] for v in (data.counts, data.sizes)), strict=True
        ):
            grown = np.zeros(n + size + 1)
            share = (
                special.comb(n, k) * special.comb(size, count) / special.comb(n + size, k + count)
            )
            grown[k + count] = coefficients * share
            coefficients = grown
    n = len(coefficients) - 1
    return np.log(coefficients @ stats.betabinom.pmf(np.arange(n + 1), n, *beta))


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    case = CASES[name]
    sizes = case["size"] if isinstance(case["size"], list) else [[0, case["size"]]]
    best = max(value for *_, value in case["values"])
    for *fitness, value in case["values"]:
        mutation = case.get("mutation", (0, 0))
        model = wf.Piecewise((t, population(size, mutation, *fitness)) for t, size in sizes)
        found = wf.loglikelihood(model, samples(name), x0=case.get("x0", "uniform"))
        assert found == pytest.approx(value, abs=0.003 + 2e-4 * (best - value))


@pytest.mark.parametrize("size", [10, 300, 1e4, 1e7])
def test_many_lone_genomes_at_odd_times(size):
    rng = np.random.default_rng(1)
    times = np.append(rng.uniform(0, 100, 78), [50, 50 + 1e-9])
    model = wf.Piecewise(
        (t, P(size * scale, mutation=(2e-4, 1e-4)))
        for t, scale in [(0, 1), (30, 0.2), (30 + 1e-7, 0.5), (times[0] + 1e-8, 2)]
    )
    for frequency in (0.03, 0.5):
        data = wf.Samples(times, rng.binomial(1, frequency, 80), 1)
        later = wf.Samples(
            np.append(0, data.times), np.append(0, data.counts), np.append(0, data.sizes)
        )
        found = wf.loglikelihood(model, data, start=0)
        assert found == pytest.approx(neutral(model, later), abs=3e-3)


def test_lone_genomes_while_mutation_outweighs_the_noise():
    model = P(150_000, mutation=(2e-4, 1e-4))
    data = wf.Samples(np.arange(120) / 4, np.isin(np.arange(120), [2, 100]).astype(int), 1)
    assert wf.loglikelihood(model, data) == pytest.approx(neutral(model, data), abs=2e-3)


@pytest.mark.parametrize(("selection", "dominance"), [(0.1, 0.5), (-0.05, 0), (0.015, 3)])
def test_steps_that_hold_samples_agree_with_a_step_for_each(selection, dominance):
    rng = np.random.default_rng(3)
    model = wf.Piecewise(
        (t, P(size, selection=selection, dominance=dominance)) for t, size in [(0, 3000), (21, 900)]
    )
    times = np.unique(rng.integers(0, 100, 70)) / 2
    data = wf.Samples(times, rng.binomial(2, model.mean(0.3, times), (5, len(times))), 2)
    held = wf.loglikelihood(model, data)
    apart = evaluated(prepared(model, data, hold_samples=False), data)
    assert 0 < np.abs(held - apart).max() < 3e-3


@pytest.mark.parametrize("beta", [(1, 1), (0.5, 0.5), (0.02, 3), (300, 200), (2000, 1)])
def test_a_law_at_the_start(beta):
    model, data = P(500), wf.Samples([0, 20, 50], [1, 6, 11], 30)
    found = wf.loglikelihood(model, data, x0=stats.beta(*beta))
    assert found == pytest.approx(neutral(model, data, beta), rel=3e-4)


@pytest.mark.parametrize("mutation", [(1e-9, 1e-8), (2e-4, 7e-4), (0.02, 0.01)])
def test_a_stationary_start(mutation):
    model, data = P(500, mutation=mutation), wf.Samples([0, 20, 50], [0, 6, 11], 30)
    found = wf.loglikelihood(model, data, x0="stationary")
    assert found == pytest.approx(neutral(model, data, 2000 * np.array(mutation)), abs=2e-3)


def test_without_noise_the_frequency_follows_its_drift():
    model = wf.WrightFisher(0.01, 0.03, 0, selection=0.4, dominance=0.1)
    data = wf.Samples([0, 4, 9], [2, 9, 17], 20)
    path = integrate.solve_ivp(
        lambda t, x: model.drift(x), (0, 9), [0.2], t_eval=data.times, rtol=1e-10, atol=1e-12
    )
    expected = stats.binom.logpmf(data.counts, 20, path.y[0]).sum()
    assert wf.loglikelihood(model, data, x0=0.2) == pytest.approx(expected, abs=1e-3)


def test_the_probabilities_of_all_counts_add_up_to_one():
    counts = np.indices((5, 1, 4, 6)).reshape(4, -1).T
    data = wf.Samples([0, 5, 30, 70], counts, [4, 0, 3, 5])
    values = wf.loglikelihood(P(200, selection=[-0.3, 0.05], dominance=0.2), data)
    assert values.shape == (120, 2)
    np.testing.assert_allclose(np.exp(values).sum(axis=0), 1, rtol=1e-6)


def test_loci_that_share_work_get_what_they_get_alone():
    rng = np.random.default_rng(2)
    sizes = rng.choice([0, 3, 3, 3], (3000, 7))
    data = wf.Samples(10 * np.arange(7), rng.binomial(sizes, 0.2), sizes)
    ends = TabledSeries(data.emission, data.by_locus).shared_ends
    assert len(ends.beginnings) == len(ends.endings) == 3
    hmm = pickle.loads(pickle.dumps(prepared(P(300, selection=0.1), data)))
    alone = [evaluated(hmm, locus)[0] for locus in data[:20]]
    np.testing.assert_allclose(evaluated(hmm, data)[:20], alone, rtol=1e-12)


def test_far_out_it_is_finite_and_keeps_falling():
    values = wf.loglikelihood(P(1e4, selection=[0.1, 0, -0.1, -0.3, -0.6, -1]), samples("sweep"))
    assert np.all(np.isfinite(values)) and np.all(np.diff(values) < 0) and values[-1] < -1000


def test_a_probability_below_the_least_double():
    model, data = P(1e5), wf.Samples([0, 10, 20], [0, 330, 0], 330)
    assert wf.loglikelihood(model, data) == pytest.approx(neutral(model, data), rel=1e-4)


def test_an_allele_that_lingers_long_after_it_should_have_gone():
    """Heterozygosity starts at 1/3, and decays at the rate 1/2N."""
    data = wf.Samples([0, 40_000], [0, 1], [0, 2])
    assert wf.loglikelihood(P(10), data) == pytest.approx(np.log(1 / 3) - 2000, rel=1e-4)
    data = wf.Samples([0, 3000, 6000], [3, 5, 9], 10)
    values = wf.loglikelihood(P(1000, selection=[0.1, 0.5, 1]), data)
    np.testing.assert_allclose(values, [-300, -1500, -3000], atol=15)  # it decays at about s/2


@pytest.mark.parametrize("selection", [0, 0.02])
def test_joining_the_epochs_of_a_growing_size_changes_little(selection, monkeypatch):
    model = wf.Piecewise(
        (2 * k, P(200 * 1.01**k, selection=selection, mutation=(1e-5, 1e-5))) for k in range(150)
    )
    data = wf.Samples([0, 71, 150, 300], [[2, 9, 20, 33], [0, 0, 0, 3]], 40)
    joined = wf.loglikelihood(model, data)
    monkeypatch.setattr(History, "coarsened", lambda history, *_: history)
    assert 0 < np.abs(joined - wf.loglikelihood(model, data)).max() < 3e-3


def test_only_impossible_counts_give_minus_infinity():
    data = wf.Samples([0, 10], [[0, 0], [0, 1], [1, 1]], 5)
    assert wf.loglikelihood(P(100), data, x0=0).tolist() == [0, -np.inf, -np.inf]
    mutating = wf.loglikelihood(P(100, mutation=(1e-30, 0)), data, x0=0)
    assert mutating[1] == pytest.approx(np.log(5e-29), abs=0.2) and mutating[2] == -np.inf
    young = wf.loglikelihood(P(100), data, x0=0.005, start=4)
    alone = wf.loglikelihood(P(100), wf.Samples([6], [[0], [1]], 5), x0=0.005, start=0)
    assert young.tolist() == pytest.approx([*alone, -np.inf])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": "flat"}, "x0 must be one of"),
        ({"x0": 1.5}, "x0 must be in"),
        ({"x0": [0.1, 0.2]}, "x0 must be one number"),
        ({"x0": stats.norm()}, "x0 must be a law on"),
        ({"x0": stats.beta}, "x0 must be a frozen law"),
        ({"x0": "stationary"}, "mutation both ways"),
        ({"start": np.nan}, "start must be"),
        ({"model": wf.CIR(1, 1, 1)}, "needs a model that is a WrightFisher"),
        ({"data": [1, 2]}, "data must be a Samples"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.loglikelihood(**{"model": P(100), "data": samples("lost")} | arguments)


def test_likelihoods_that_share_their_transitions_build_fewer_and_keep_their_bits(monkeypatch):
    steps, step = [], short_step.step
    monkeypatch.setattr(short_step, "step", lambda *given: steps.append(1) or step(*given))
    data = wf.Samples([0, 70, 110, 200, 230], [0, 0, 3, 14, 18], 20)

    def ages(shared):
        steps.clear()
        values = [
            evaluated(prepared(P(500, selection=s), data, 0.001, start, cache=shared), data)
            for s in (0.02, 0.05)
            for start in (-30, -20, -10, 10, 20)
        ]
        return np.ravel(values).tolist(), len(steps)

    (alone, many), (together, few) = ages(None), ages(MatrixCache(2**22))
    assert together == alone == ages(MatrixCache(1))[0]
    assert few < 0.7 * many


def test_samples_at_irregular_times_take_few_steps_to_the_same_value(monkeypatch):
    steps, step = [], short_step.step
    monkeypatch.setattr(short_step, "step", lambda *given: steps.append(1) or step(*given))
    rng = np.random.default_rng(1)
    times = np.sort(rng.uniform(0, 80, 80))
    data = wf.Samples(times, rng.binomial(1, 1 / (1 + np.exp(4 - 0.1 * times))), 1)
    model = P(300, selection=0.2, dominance=0.2)

    (few,), built = evaluated(prepared(model, data), data), len(steps)
    (many,) = evaluated(prepared(model, data, hold_samples=False), data)
    assert few == pytest.approx(many, abs=2e-3)
    assert 2 * built < len(steps) - built
