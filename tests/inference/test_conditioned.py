"""Paths conditioned on their end, on fixation or loss, and on samples."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import assert_mean
from scipy import integrate, stats

import wfcore as wf
from wfcore import _kernels
from wfcore.inference.conditioning.sampling import draw_nodes

P = wf.WrightFisher.from_population


def bottleneck(**population):
    return wf.Piecewise((t, P(size, **population)) for t, size in [(0, 2000), (40, 50), (55, 600)])


def assert_same_law(first, second):
    assert stats.ks_2samp(first, second, method="asymp").pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "x0", "end"),
    [(wf.WrightFisher(0, 0, 1), 0.1, 0.7), (wf.WrightFisher(0.1, 0.5, 1), 0.02, 0.01)],
)
def test_a_neutral_bridge_has_the_law_that_follows_from_pdf(model, x0, end):
    paths, t = 100_000, np.linspace(0, 0.6, 7)
    run = wf.conditioned(model, end, x0=x0, paths=paths, t_end=0.6, save_at=t, rng=1)
    assert np.all(run.x[:, 0] == x0) and np.all(run.x[:, -1] == end) and np.all(run.final == end)
    assert len(np.unique(run.x[:, 3])) > 0.999 * paths
    power = 2 * model.k1 or 1  # the density is smooth in this power of x
    for k in (1, 4):

        def density(v, now=t[k]):
            x = v ** (1 / power)
            return model.pdf(x, x0, now) * model.pdf(end, x, 0.6 - now) * x / v / power

        for x in np.quantile(run.x[:, k], [0.03, 0.3, 0.8]):
            chance = integrate.fixed_quad(density, 0, x**power, n=20)[0] / model.pdf(end, x0, 0.6)
            assert_mean(run.x[:, k] <= x, chance)


@pytest.mark.filterwarnings("ignore:the diffusion does not stand")
@pytest.mark.parametrize(
    ("model", "given"),
    [
        (bottleneck(selection=0.03, dominance=0.1), (0.3, 0.5)),
        (bottleneck(selection=-0.02, dominance=2), (0, 0.01)),
        (bottleneck(selection=0.08), (0.9, 1)),
        (bottleneck(selection=0.01), 0),
    ],
)
def test_against_paths_kept_by_rejection(model, given):
    options = {"x0": 0.1, "t_end": 80, "save_at": [20, 47, 50, 80]}
    plain = wf.simulate(model, dt=0.25, paths=60_000, rng=1, **options)
    low, high = np.broadcast_to(given, 2)
    kept = plain.x[(plain.final >= low) & (plain.final <= high)]
    run = wf.conditioned(model, given, paths=30_000, rng=2, **options)
    assert len(kept) > 3000 and low <= run.final.min() and run.final.max() <= high
    for view in (*np.eye(4), [0, -1, 1, 0]):
        assert_same_law(run.x @ view, kept @ view)


def test_the_whole_range_is_no_condition():
    model = wf.WrightFisher(0.02, 0.2, 1, selection=2)
    run = wf.conditioned(model, (0, 1), x0=0.3, t_end=1, save_at=[0.5, 1], paths=200_000, rng=1)
    for t, values in zip(run.t, run.x.T, strict=True):
        for x in (1e-30, 1e-4, 0.4, 0.99, 1 - 1e-7):
            assert_mean(values <= x, model.cdf(x, 0.3, t))


@pytest.mark.parametrize(("dominance", "time"), [(0.5, 597.7), (0, 1524)])
def test_the_time_of_a_sweep(dominance, time):
    model = P(1e4, selection=0.05, dominance=dominance)
    run = wf.conditioned(model, "fixation", x0=5e-5, paths=50_000, rng=1)
    assert_mean(run.hit_time, time)
    assert np.all(run.x > 0) and np.all(run.final == 1) and np.all(run.x[:, -1] == 1)
    np.testing.assert_array_equal(run.x == 1, run.t >= run.hit_time[:, None])


@pytest.mark.parametrize(
    ("model", "given", "x0"),
    [
        (P(1000), "fixation", 5e-4),
        (P(1000), "loss", 0.3),
        (P(1e7, selection=-1e-3), "fixation", 5e-8),
        (P(1e4, selection=-0.003, dominance=0.1), "fixation", 5e-5),
        (P(1e4, selection=0.01), "loss", 5e-5),
        (P(1e4, selection=0.1, dominance=1), "loss", 0.7),  # with a chance of 1e-790
        (P(1e4, selection=0.1, dominance=-1, mutation=(1e-8, 1e-8)), "loss", 0.9),
        (P(500, selection=0.01, dominance=2), "loss", 0.5),
        (P(500, selection=0.01, mutation=(2e-4, 3e-4)), "fixation", 0.2),
        (P(500, mutation=(1e-3, 1e-4)), "fixation", 0),
        (bottleneck(selection=0.03, dominance=0.2), "fixation", 0.01),
        (bottleneck(mutation=(2e-4, 0)), "loss", 0.05),
        (wf.Piecewise((k, P(50 * 1.01**k, selection=0.02)) for k in range(100)), "loss", 0.05),
    ],
)
@pytest.mark.filterwarnings("ignore:the diffusion does not stand")
def test_times_of_arrival_have_the_mean_of_theory(model, given, x0):
    if x0 == 0:
        with pytest.raises(ValueError, match="given='fixation' cannot happen"):
            wf.conditioned(model, given, x0=x0)
        x0 = 1e-9
    run = wf.conditioned(model, given, x0=x0, paths=40_000, save_at="end", rng=1)
    assert_mean(run.hit_time, model.hitting_time(x0, given=given))


def test_steps_of_the_opposite_selection_give_the_same_paths():
    model = P(500, selection=-0.04, dominance=0.1, mutation=(3e-4, 1e-4))
    run = wf.conditioned(model, "fixation", x0=0.01, save_at=[50, 300], paths=20_000, rng=1)
    # Selection is reversed only under constant parameters.
    twin = P(500, selection=-0.04, dominance=0.1, mutation=(3e-4 + 1e-15, 1e-4))
    epochs = wf.Piecewise([(0, model), (50, twin)])
    assert not np.array_equal(run.repeat(model=epochs, paths=9).x, run.x[:9])
    plain = run.repeat(model=epochs, rng=2)
    for found, expected in zip([*run.x.T, run.hit_time], [*plain.x.T, plain.hit_time], strict=True):
        assert_same_law(found, expected)


def test_sweeps_through_a_bottleneck_against_rejection():
    model, options = (
        bottleneck(selection=0.05, dominance=0.3),
        {"x0": 0.02, "save_at": [30, 50, 200]},
    )
    plain = wf.simulate(model, t_end=np.inf, stop_at=(0, 1), dt=0.5, paths=20_000, rng=1, **options)
    run, fixed = wf.conditioned(model, "fixation", paths=20_000, rng=2, **options), plain.final == 1
    assert_same_law(run.hit_time, plain.hit_time[fixed])
    for found, expected in zip(run.x.T, plain.x[fixed].T, strict=True):
        assert_same_law(found, expected)


def test_a_condition_far_in_the_tail():
    """With so little noise the bridge is all but a straight line in the angle."""
    run = wf.conditioned(P(1e4), 0.75, x0=0.25, t_end=40, save_at=[20], paths=5000, rng=1)
    assert P(1e4, selection=1e-12).pdf(0.75, 0.25, 40) < 1e-100
    assert_mean(run.x[:, 0], 0.5)
    assert run.x.std() == pytest.approx(np.sqrt(0.25 * 10 / 20_000), rel=0.04)


@pytest.mark.parametrize("x0", ["uniform", "stationary", 0.2, stats.beta(2, 8)])
def test_the_posterior_mean_is_a_ratio_of_likelihoods(x0):
    """One more sampled copy carries the allele with the chance E[x | data]."""
    model = bottleneck(selection=0.02, mutation=(1e-4, 1e-4))
    times, counts, sizes = [10, 47, 47 + 1e-8, 90], [1, 9, 1, 30], [20, 20, 1, 40]
    data = wf.Samples(times, counts, sizes)
    run = wf.conditioned(model, data, x0=x0, start=5, paths=20_000, rng=1)
    assert set(times) < set(run.t) and run.t[0] == 5 and run.t[-1] == 90 and len(run.t) > 95
    for k in (1, 30, list(run.t).index(times[2]), -1):
        more = wf.Samples([*times, run.t[k]], [*counts, 1], [*sizes, 1])
        logs = [wf.loglikelihood(model, d, x0=x0, start=5) for d in (more, data)]
        ways = more.counts / more.sizes if run.t[k] in times else np.ones(len(more.times))
        assert_mean(run.x[:, k], np.exp(logs[0] - logs[1]) * ways[more.times == run.t[k]][0])


def test_an_allele_is_absent_before_its_origin():
    data = wf.Samples([0, 100, 300], [0, 2, 15], 20)
    run = wf.conditioned(P(500, selection=0.05), data, x0=1e-3, start=20, paths=50, rng=1)
    assert (
        run.t[:2].tolist() == [0, 20] and np.all(run.x[:, :2] == [0, 1e-3]) and run.x[:, 1:].all()
    )


@pytest.mark.parametrize(("given", "t_end"), [("fixation", None), (0.9, 20)])
def test_strong_selection_warns_as_in_a_plain_run(given, t_end):
    with pytest.warns(wf.BiasWarning, match="selection is so strong"):
        wf.conditioned(P(100, selection=0.5), given, x0=0.01, t_end=t_end, save_at="end")


def test_a_start_for_each_path():
    x0 = np.tile([0.9, 0.1, 1], 5000)
    run = wf.conditioned(P(100), "fixation", x0=x0, t_end=50, save_at=[0, 10], rng=1)
    assert np.all(run.x[:, 0] == x0) and np.all(run.hit_time[2::3] == 0)
    np.testing.assert_array_equal(run.final == 1, run.hit_time <= 50)
    for k in (0, 1):
        assert_mean(run.hit_time[k::3], P(100).hitting_time(x0[k], given="fixation"))


def test_a_seed_gives_the_same_bits_anywhere():
    run = wf.conditioned(P(100), "loss", x0=0.2, paths=20_000, save_at=[5, 50], rng=1, threads=1)
    with ProcessPoolExecutor(1) as pool:
        others = [run.repeat(threads=3), run.repeat(executor=pool), run.repeat(paths=7)]
    for other in others:
        np.testing.assert_array_equal(other.x, run.x[: len(other.x)])
        np.testing.assert_array_equal(other.hit_time, run.hit_time[: len(other.x)])
    assert "conditioned" in repr(run) and run.plot().lines
    assert run.to_xarray().attrs["given"] == "loss"
    assert np.all(run.repeat(given="fixation", paths=5).final == 1)


def test_the_kernel_agrees_with_its_twin(isa):
    rng = np.random.default_rng(0)
    chances = rng.random((30, 13)) * (rng.random((30, 13)) < 0.7)
    step = chances, rng.integers(0, 8, 30), rng.random(20)
    state = rng.integers(0, 30, 1000), rng.random(1000)
    twin = [part.copy() for part in state]
    _kernels.loop.draw_nodes(*step, *state)
    draw_nodes(*step, *twin)
    np.testing.assert_allclose(state, twin, atol=1e-10)


@pytest.mark.parametrize(
    ("model", "given", "options", "message"),
    [
        (P(100), 0.5, {"x0": 0}, "given=0.5 cannot happen at t_end=1 "),
        (wf.Piecewise([(0, P(9))], duration=5), 0.5, {"x0": 0.4, "start": 7}, "start must be bef"),
        (P(100), "loss", {"x0": 1}, "given='loss' cannot happen"),
        (wf.presets.SET_I, "fixation", {}, "given='fixation' cannot happen"),
        (wf.presets.SET_I, 1, {}, "given=1 cannot happen"),
        (P(1e4), (0.9, 1), {}, "below 1e-280"),
        (P(100), wf.Samples([0, 5], [0, 1], 3), {"x0": 0}, "cannot happen"),
        (P(100), wf.Samples([0, 5], [1, 1], 3), {"start": 2}, "before start=2"),
        (P(1e4, selection=0.01, dominance=3), "fixation", {}, "too long to follow"),
        (wf.WrightFisher(1, 2, 0), 0.5, {}, "more noise"),
        (wf.WrightFisher(1, 1, 0), "fixation", {}, "more noise"),
        (P(100), wf.Samples([0, 5], [[1, 1], [0, 1]], 3), {}, "one locus"),
        (P([100, 200]), 0.5, {}, "without arrays"),
        (P(100), (0.5, 0.2), {}, "given must be"),
        (P(100), 2, {}, "given must be in"),
        (P(100), "fixed", {}, "given must be one of"),
        (P(100), 0.5, {"t_end": np.inf}, "t_end must be finite"),
        (P(100), 0.5, {"t_end": 5, "save_at": [6]}, "save_at must be in"),
        (P(100), 0.5, {"x0": None}, "give x0"),
    ],
)
def test_what_cannot_be_is_refused_by_name(model, given, options, message):
    with pytest.raises(ValueError, match=message):
        wf.conditioned(model, given, **{"x0": 0.1} | options)
