"""The chain of a population, against its transition matrix, and its gap to the diffusion."""

import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy import stats

import wfcore as wf
from wfcore.presets import SET_I, SET_III

P = wf.WrightFisher.from_population


def matrix(size, fitness, mutation=(0, 0), after=None):
    """From genotype to genotype, by the book. `fitness` is by the copies of the allele."""
    ploidy = len(fitness) - 1
    x = np.linspace(0, 1, ploidy * size + 1)[:, None]
    weights = stats.binom.pmf(np.arange(ploidy + 1), ploidy, x) * fitness
    alive = weights.sum(axis=1, keepdims=True)
    x = np.divide(weights @ np.linspace(0, 1, ploidy + 1)[:, None], alive, out=x, where=alive > 0)
    x = x * (1 - mutation[1]) + (1 - x) * mutation[0]
    copies = ploidy * (after or size)
    return stats.binom.pmf(np.arange(copies + 1), copies, x)


def assert_law(sample, law):
    counts = np.bincount(np.round(sample * (len(law) - 1)).astype(int), minlength=len(law))
    error = np.sqrt(len(sample) * law * (1 - law))
    np.testing.assert_array_less(np.abs(counts - len(sample) * law), Z * error + (law > 0) + 1e-6)


@pytest.mark.parametrize(
    ("size", "options", "fitness"),
    [
        (1, {}, [1, 1, 1]),
        (1, {"ploidy": 1, "mutation": (0.3, 0.1)}, [1, 1]),
        (6, {"selection": -1, "dominance": 0}, [1, 1, 0]),
        (1, {"selection": -1, "dominance": 0, "mutation": (0.1, 0)}, [1, 1, 0]),
        (6, {"selection": -1, "dominance": 1, "mutation": (0.2, 0)}, [1, 0, 0]),
        (8, {"heterozygote": 0.5, "mutation": (0.02, 0.05)}, [1, 1.5, 1]),
        (60, {"selection": 0.5, "dominance": 0.2}, [1, 1.1, 1.5]),
        (10, {"selection": 2, "ploidy": 1}, [1, 3]),
        (4, {"selection": -0.8, "ploidy": 4}, [1, 0.8, 0.6, 0.4, 0.2]),
    ],
)
def test_the_law_of_a_small_population(size, options, fitness, backend):
    steps = matrix(size, fitness, options.get("mutation", (0, 0)))
    start = len(steps) // 2
    run = wf.simulate(
        P(size, **options), x0=start / (len(steps) - 1), save_at=[1, 4], scheme="chain",
        paths=100_000, rng=3, backend=backend,
    )  # fmt: skip
    assert_law(run.x[:, 0], steps[start])
    assert_law(run.x[:, 1], np.linalg.matrix_power(steps, 4)[start])


def test_epochs():
    model = wf.Piecewise([(0, P(10, selection=0.4)), (0.1 * 30, P(3, selection=-0.5))])
    first, second = matrix(10, [1, 1.2, 1.4]), matrix(3, [1, 0.75, 0.5])
    law = np.linalg.matrix_power(first, 3) @ matrix(10, [1, 0.75, 0.5], after=3) @ second
    run = wf.simulate(model, x0=0.3, t_end=5, scheme=wf.Chain(), paths=100_000, rng=0)
    assert run.info["steps"] == 5
    assert_law(run.final, law[6])


def test_hitting_times_are_whole_generations(backend):
    inner = matrix(5, [1, 1.2, 1.4], (0.2, 0.01))[1:8, 1:8]  # 0 is reached, though 4 N u > 1
    expected = np.linalg.solve(np.eye(7) - inner, np.ones(7))[1]
    run = wf.simulate(
        P(5, selection=0.4, mutation=(0.2, 0.01)), x0=0.2, stop_at=(0, 0.1 + 0.7), t_end=np.inf,
        save_at=[2, 1000], scheme="chain", paths=50_000, rng=0, backend=backend,
    )  # fmt: skip
    assert set(np.unique(run.final)) == {0, 0.8, 0.9, 1}
    assert np.all(run.hit_time % 1 == 0)
    np.testing.assert_array_equal(run.x[:, 1], run.final)
    assert_mean(run.hit_time, expected)


@pytest.mark.parametrize(
    "stop_at",
    [np.float32([0.35, 0.6]), (0.7 - 0.35000000000000003, 0.2 * 3), [np.float32(0.35), 0.6]],
)
def test_a_level_is_as_exact_as_it_was_given(stop_at):
    options = {"x0": 0.5, "t_end": np.inf, "scheme": "chain", "paths": 300, "rng": 1}
    run, exact = (wf.simulate(P(10), stop_at=s, **options) for s in (stop_at, (0.36, 0.59)))
    assert {0.35, 0.6} < set(run.final)
    np.testing.assert_array_equal(run.hit_time, exact.hit_time)


def test_parameters_per_path_on_any_threads_and_either_backend(isa):
    n = 20_000
    model = P(np.geomspace(1, 1e8, n).round(), heterozygote=np.linspace(-1, 1, n), selection=0.1)
    run = wf.simulate(model, x0=0.4, t_end=60, scheme="chain", rng=0, threads=1)
    np.testing.assert_array_equal(run.repeat(threads=3).x, run.x)
    twin = run.repeat(backend="numpy")
    assert np.mean(twin.x != run.x) < 1e-3  # rounding may tip a draw


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (P(100), {"t_end": 2.5}, "t_end has the time 2.5"),
        (P(100), {"save_at": [0.5, 2]}, "save_at or the start of an epoch has the time 0.5"),
        (wf.Piecewise([(0, P(9)), (1.5, P(5))]), {"t_end": 3}, "epoch has the time 1.5"),
        (P(100), {"dt": 0.5}, "dt must be 1"),
        (P(100), {"dW": np.zeros((1, 1))}, "takes no increments"),
        (P(100, mutation=(2, 0)), {}, "mutation must be at most 1"),
        (SET_I, {}, "made by from_population"),
        (wf.Piecewise([(0, P(9)), (1, SET_I)]), {"t_end": 3}, "made by from_population"),
        (wf.CIR(1, 1, 1), {}, "made by from_population"),
        (SET_III, {"x0": None}, "made by from_population"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        wf.simulate(model, scheme="chain", **{"x0": 0.5} | options)


def test_a_size_that_is_rounded_is_warned_of():
    with pytest.warns(wf.BiasWarning, match="rounded size · ploidy to whole copies, by up to 4.2%"):
        wf.simulate(P(2.4), x0=0.5, scheme="chain")


@pytest.mark.parametrize(
    ("model", "x0", "t_end", "gap", "statistic", "right"),
    [
        (P(10_000, selection=-1, dominance=0), 0.5, 5, "selection is so strong", None, 1 / 7),
        (P(10**6, selection=0.5), 0.01, 20, "change is 2\\d% off", None, 0.4378),
        (P(1), 0.5, 3, "only 2 copies.* 21% off", lambda x: 2 * x * (1 - x), 1 / 16),
        (P(10**6, selection=1, ploidy=1), 0.01, 5, "selection is so strong", None, 32 / 131),
        (P(10**6, mutation=(0.5, 0)), 0, 2, "mutation is so fast.* 21% off", None, 0.75),
    ],
)
def test_a_diffusion_that_cannot_stand_for_its_population(model, x0, t_end, gap, statistic, right):
    with pytest.warns(wf.BiasWarning, match=f'{gap}.*scheme="chain"'):
        run = wf.simulate(model, x0=x0, t_end=t_end, paths=20_000, rng=0)
    final = run.repeat(scheme="chain").final
    assert_mean(statistic(final) if statistic else final, right, bias=2e-4)


def test_an_epoch_or_one_path_is_enough_to_warn_but_only_if_it_is_run():
    late = wf.Piecewise([(0, P(1000)), (10, P(2))])
    wf.simulate(late, x0=0.5, t_end=10)
    for model in (late, P(1000, selection=[0, 0.4, 0])):
        with pytest.warns(wf.BiasWarning, match="does not stand for this population"):
            wf.summarize(model, x0=0.5, t_end=11)


@pytest.mark.parametrize("selection", [-0.05, 0.05])
@pytest.mark.parametrize("dominance", [0, 0.5, 1])
def test_ordinary_selection_is_quiet(selection, dominance, recwarn):
    wf.simulate(P(1000, selection=selection, dominance=dominance), x0=0.5, t_end=200)
    wf.simulate(P(10**6, selection=-1, dominance=0, mutation=(1e-8, 0)), x0=0, t_end=20)
    assert not recwarn.list


def test_a_run_reports_all_its_causes_of_bias():
    causes = "selection is so.*mutation is so.*only 6 copies.*adds the drift.*clamped"
    with pytest.warns(wf.BiasWarning, match=causes) as caught:
        wf.simulate(P(3, selection=0.5, mutation=(0.01, 0.4)), x0=0, scheme="perturbed-sd")
    assert len(caught) == 1


def test_heterozygote():
    x = np.linspace(0, 1, 9)
    model = P(500, heterozygote=0.02)
    np.testing.assert_allclose(model.drift(x), 0.02 * x * (1 - x) * (1 - 2 * x), atol=1e-17)
    assert model != P(500) and "heterozygote=0.02" in repr(model)
    same = P(500, selection=0.04, heterozygote=0.01), P(500, selection=0.04, dominance=0.25)
    np.testing.assert_array_equal(*(wf.simulate(m, x0=0.3, t_end=50, rng=0).x for m in same))
    assert same[0].dominance == 0.25
    for options in ({"dominance": 0}, {"ploidy": 1}, {"heterozygote": -2}):
        with pytest.raises(ValueError, match="heterozygote"):
            P(500, **{"heterozygote": 0.1} | options)
