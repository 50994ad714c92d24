"""The compiled backward pass against its NumPy twin, locus by locus."""

import numpy as np
import pytest
from scipy import special

import wfcore as wf
from wfcore.inference.likelihoods.compiled import CompiledSeries, is_compiled
from wfcore.inference.likelihoods.evaluation import TabledSeries
from wfcore.inference.likelihoods.hmm import Design, build_hmm
from wfcore.models.populations.history import histories

P = wf.WrightFisher.from_population
FREQUENCIES = np.array([0, 0.004, 0.02, 0.1, 0.5, 0.9, 0.99, 1, 0.3])[:, None]
MODELS = {
    "neutral": (P(3000), "uniform", 0),
    "at odds": (P(3000, selection=-0.25, mutation=(1e-7, 1e-7)), "uniform", 0),
    "new mutation": (P(3000, selection=0.1, mutation=(1e-6, 1e-6)), 0.0, -10),
    "young": (P(1000, selection=0.05, dominance=0.1), 0.01, 8),
    "epochs": (wf.Piecewise([(0, P(50)), (7, P(1e5, selection=0.2)), (20, P(800))]), 0.4, 0),
}


def lone_genomes(kind):
    """Frequencies from absent to fixed, and one that rises; some individuals share a date."""
    rng = np.random.default_rng(1)
    times = np.sort(np.round(rng.uniform(0, 40, 90), 1))
    x = np.vstack([FREQUENCIES * np.ones(90), special.expit(0.2 * times - 5)] * 4)
    if kind == "calls":
        sizes = rng.choice([0, 0, 1, 1, 1, 2, 5], x.shape)
        return wf.Samples(times, rng.binomial(sizes, x), sizes)
    if kind == "errors":
        return wf.Samples(times, rng.binomial(1, x), 1, error=0.02)
    depth, per_read = rng.poisson(1.5, x.shape), np.array([0, 0.5, 0.99])
    reads = rng.binomial(depth, per_read[rng.binomial(2, x)])[..., None]
    likelihoods = 0.5 * per_read**reads * (1 - per_read) ** (depth[..., None] - reads)
    return wf.Genotypes(times, likelihoods.astype(kind))


@pytest.mark.parametrize("kind", ["calls", "errors", "float64", "float32"])
@pytest.mark.parametrize("name", MODELS)
def test_the_kernel_agrees_with_its_twin(name, kind, isa):
    (model, x0, start), data = MODELS[name], lone_genomes(kind)
    design = Design.of(data, True)
    assert is_compiled(data.emission, design)
    hmm = build_hmm(*histories(model, "the test"), design, x0, start)
    twin = TabledSeries(data.emission, data.by_locus).loglikelihood(hmm)
    compiled, loci = CompiledSeries(data.emission, data.by_locus), np.arange(len(data))
    for pruning, tolerance in ((0, 1e-9), (1e-5, 2e-3)):
        found = compiled.loglikelihood(hmm, loci, lambda: None, pruning)
        assert np.array_equal(np.isnan(found), np.isinf(twin))
        np.testing.assert_allclose(np.nan_to_num(found, nan=-np.inf), twin, atol=tolerance, rtol=0)
    np.testing.assert_allclose(wf.loglikelihood(model, data, x0=x0, start=start), twin, atol=2e-3)


@pytest.mark.parametrize(("size", "expected"), [(4, -753.306), (12, -1929.496)])
def test_a_jump_that_the_model_cannot_follow_is_not_lost_to_underflow(size, expected):
    """The values are those of the pass in log space."""
    times = np.arange(300.0)
    data = wf.Samples(times, np.tile(np.where(times < 150, 0, size), (33, 1)), size)
    assert wf.loglikelihood(P(1e5), data) == pytest.approx(expected, abs=0.01)


def test_replicates_with_their_own_starts_add_up():
    data = lone_genomes("calls")
    counts, sizes = (values.reshape(20, 2, -1) for values in (data.counts, data.sizes))
    paired = wf.Samples(data.times, counts, sizes, replicates=["a", "b"])
    alone = wf.loglikelihood(P(3000), data).reshape(20, 2).sum(axis=1)
    np.testing.assert_allclose(wf.loglikelihood(P(3000), paired, shared_start=False), alone)


def test_a_locus_alone_takes_other_steps_to_the_same_value():
    """By generation, with gaps: alone it takes equal steps in NumPy, and in a scan held samples."""
    rng = np.random.default_rng(3)
    times = np.sort(rng.choice(120, 70, replace=False))
    data = wf.Samples(times, rng.binomial(4, special.expit(0.03 * times - 2), (40, 70)), 4)
    model = wf.Piecewise([(0, P(1e4, selection=0.08)), (52, P(3000, selection=0.03))])
    alone = [wf.loglikelihood(model, data[k]) for k in range(3)]
    np.testing.assert_allclose(wf.loglikelihood(model, data)[:3], alone, atol=0.004, rtol=0)
