"""Whole channels under a clamp, against the binomial law and the chain's own theory."""

import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import CLAMPS, ROOT, assert_mean, assert_moments, may_be_biased
from scipy import stats
from scipy.linalg import expm

import wfcore as wf
from wfcore.presets import herg, hh_potassium, hh_sodium

sys.path.append(str(ROOT))
from bench.channels import iyer_sodium


def above_zero(v):
    return 1.0 * (v > 0)


def tail(count):
    """Below 0 mV, B empties 50,000 times as fast as O fills it."""
    transitions = [("C", "B", above_zero, lambda v: 1000.0 * (v < 0)), ("B", "O", above_zero, 0.02)]
    return wf.Channel(transitions, count=count, conducting="O")


def flicker(count, rate=1e9):
    transitions = [("A", "B", rate, rate), ("B", "O", lambda v: np.exp(v / 40), 0.5)]
    return wf.Channel(transitions, count=count, conducting="O")


CASES = {
    **CLAMPS,
    tail: (wf.Protocol([0], [-80], holding=20), [0.001, 5, 20]),
    flicker: (wf.Protocol([0], [0], holding=-80), [1e-9, 0.3, 1, 2]),
    iyer_sodium: (wf.Protocol([0, 2], [-20, -120], holding=-100), [0.2, 0.5, 1.5, 2.01]),
}


def transitions(channel, protocol, begin, end):
    """One channel's transition probabilities, by SciPy."""
    cuts = np.clip(np.append(protocol.times, np.inf), begin, end)
    P = np.eye(len(channel.states))
    for voltage, span in zip(protocol.voltages, np.diff(cuts), strict=True):
        Q = np.zeros_like(P)
        for source, target, *rates in channel.transitions:
            i, j = channel.states.index(source), channel.states.index(target)
            Q[i, j], Q[j, i] = (rate(voltage) if callable(rate) else rate for rate in rates)
        P = P @ expm((Q - np.diag(Q.sum(axis=1))) * span)
    return P


def assert_binomial(fractions, count, p):
    """A chi-square test at the level 10⁻⁴, on up to 40 cells."""
    law, drawn = stats.binom(count, p), np.round(fractions * count)
    levels = [0.001, *np.linspace(0.02, 0.98, 37), 0.999]
    tops = np.unique(law.ppf(levels))
    tops = tops[law.sf(tops) * len(drawn) > 5]
    expected = np.diff([0, *law.cdf(tops), 1]) * len(drawn)
    found = np.bincount(np.searchsorted(tops, drawn), minlength=len(expected))
    assert len(tops) > 0
    assert stats.chisquare(found, expected).pvalue > 1e-4


@pytest.mark.parametrize("count", [30, 1000, 10**9])
@pytest.mark.parametrize("make", CASES)
def test_the_number_open_is_binomial_with_the_chains_covariance(make, count):
    channel, (protocol, times) = make(count), CASES[make]
    run = wf.simulate(channel.clamp(protocol), t_end=times[-1], save_at=times, paths=20_000, rng=0)
    assert run.info["scheme"].name == "chain"
    opens = np.array([state in channel.conducting for state in channel.states], dtype=float)
    start = channel.steady_state(protocol.holding)
    m = [start @ transitions(channel, protocol, 0, t) for t in times]
    # SciPy's expm keeps 7 digits at rates of 10⁹, which 10⁹ channels could tell apart.
    p = run.info["model"].open_probability(times)
    np.testing.assert_allclose(p, np.array(m) @ opens, rtol=1e-6)

    for k in range(len(times)):
        assert_binomial(run.open_fraction[:, k], count, p[k])
    centred = run.open_fraction - p
    for k in range(len(times) - 1):
        both = m[k] * opens @ transitions(channel, protocol, times[k], times[k + 1]) @ opens
        assert_mean(centred[:, k] * centred[:, k + 1], (both - p[k] * p[k + 1]) / count)


def test_a_fast_exchange_is_one_state():
    """With A and B even at all times, O opens at rate ½ and closes at rate ½."""
    model = flicker(10**9, rate=1e12).clamp(0, start={"A": 1})
    run = wf.simulate(model, t_end=2, paths=5000, rng=0)
    assert_binomial(run.open_fraction[:, 0], 10**9, -math.expm1(-2) / 2)


@pytest.mark.parametrize("make", [hh_sodium, flicker])
def test_under_a_ramp_and_a_wave(make):
    model = make(5000).clamp(lambda t: -70 + 20 * t + 15 * np.sin(4 * t), duration=5)
    run = wf.simulate(model, save_at=[1.3, 2, 3.7, 5], paths=10_000, rng=0)
    for k, p in enumerate(model.open_probability(run.t)):
        assert_binomial(run.open_fraction[:, k], 5000, p)


def test_the_diffusion_under_a_ramp():
    model = hh_potassium(500).clamp(wf.Protocol([0, 8], [-70, 50], ramps=True))
    run = wf.simulate(model, scheme="matched", t_end=8, save_at=[3, 8], paths=5000, rng=0)
    p = model.open_probability(run.t)
    assert_moments(run.open_fraction, p, p * (1 - p) / 500)


def test_a_sampled_trace_takes_one_draw_for_each_save():
    t = np.arange(100_000) * 0.1
    model = herg(1000).clamp(wf.Protocol(t, -30 + 60 * np.sin(t / 150), holding=-80))
    run = wf.simulate(model, t_end=10_000, save_at=[500, 5000, 10_000], paths=10_000, rng=0)
    assert run.info["steps"] == 3
    for k, p in enumerate(model.open_probability(run.t)):
        assert_binomial(run.open_fraction[:, k], 1000, p)


def test_dwell_times_of_one_channel():
    """Open times are exponential, and shut times a mixture of two exponentials."""
    channel = wf.Channel([("C", "O", 0.5, 1), ("O", "B", 1, 8)], count=1, conducting="O")
    h = 0.0005
    t = np.arange(2_000_001) * h
    record = wf.simulate(channel.clamp(0), save_at=t, keep=["O"], paths=4, rng=0).open_fraction
    assert set(np.unique(record)) == {0, 1}
    opened, shut = [], []
    for path in record:
        changes = np.flatnonzero(np.diff(path)) + 1
        dwells, is_open = np.diff(changes) * h, path[changes[:-1]] == 1
        opened.extend(dwells[is_open])
        shut.extend(dwells[~is_open])
    assert len(opened) > 2000
    assert stats.kstest(opened, stats.expon(scale=1 / 2).cdf).pvalue > 0.001
    assert stats.kstest(shut, lambda s: 1 - (np.exp(-s / 2) + np.exp(-8 * s)) / 2).pvalue > 0.001


@pytest.mark.parametrize("count", [1, 7])
def test_a_start_is_rounded_without_bias(count):
    x0 = np.array([0.3, 0, 0.45, 0.25, 0])
    options = {"x0": x0, "save_at": [0], "paths": 20_000, "rng": 0}
    start = count * wf.simulate(hh_potassium(count).clamp(0), scheme="chain", **options).x[:, 0]
    np.testing.assert_allclose(start, np.round(start), atol=1e-12)
    assert np.abs(start - count * x0).max() < 1
    assert_mean(start, count * x0)


def test_whole_starts_are_kept_path_by_path():
    channel = wf.Channel([("C", "O", 1, 2)], count=10, conducting="O")
    x0 = np.tile([[1, 0], [0.3, 0.7]], (10_000, 1))
    run = wf.simulate(channel.clamp(0), x0=x0, t_end=0.2, save_at=[0, 0.2], rng=0)
    np.testing.assert_array_equal(run.x[:, 0], x0)
    opens, stays = (1 - math.exp(-0.6)) / 3, (1 + 2 * math.exp(-0.6)) / 3
    assert_binomial(run.open_fraction[::2, 1], 10, opens)
    variance = (3 * opens * (1 - opens) + 7 * stays * (1 - stays)) / 100
    assert_moments(run.open_fraction[1::2, 1], 0.3 * opens + 0.7 * stays, variance)


@pytest.mark.parametrize(
    ("options", "scheme"),
    [
        ({}, "chain"),
        ({"x0": {"C": 0.7, "O": 0.3}}, "chain"),
        ({"x0": np.float32([0.7, 0.1, 0.1, 0.1])}, "chain"),
        ({"x0": {"C": 0.75, "O": 0.25}}, "matched"),
        ({"dt": 0.1}, "matched"),
        ({"dW": np.zeros((1, 8, 4))}, "matched"),
        ({"save_at": "steps"}, "matched"),
    ],
)
def test_the_default_scheme(options, scheme):
    assert wf.simulate(herg(10).clamp(0), **options).info["scheme"].name == scheme


def test_saving_steps_gives_the_diffusions_times():
    model = hh_potassium(50).clamp(wf.Protocol([0, 0.33], [20, -40]))
    chain, matched = (wf.simulate(model, scheme=s, save_at="steps") for s in ("chain", "matched"))
    np.testing.assert_allclose(chain.t, matched.t)


def test_what_the_chain_and_the_diffusion_refuse():
    with pytest.raises(ValueError, match="one channel takes scheme='chain'"):
        wf.simulate(herg(1).clamp(0), dt=0.1)
    with pytest.raises(ValueError, match="takes no increments"):
        wf.simulate(herg(9).clamp(0), scheme="chain", dW=np.zeros((1, 8, 4)))
    with pytest.raises(ValueError, match="duration"):
        wf.simulate(herg(9).clamp(np.sqrt, duration=500), t_end=650)


@pytest.mark.parametrize("make", [herg, iyer_sodium, flicker])
def test_the_twin_takes_the_same_paths(make, isa):
    ramp = wf.Protocol([0, 1, 1, 3], [-90, 20, -40, -40], ramps=True)
    for protocol in (CASES[make][0], ramp):
        options = {"t_end": 3, "save_at": np.linspace(0, 3, 8), "paths": 133, "rng": 0}
        model = make(2000).clamp(protocol)
        np.testing.assert_array_equal(
            wf.simulate(model, backend="compiled", **options).x,
            wf.simulate(model, backend="numpy", **options).x,
        )


def test_a_seed_gives_the_same_bits_anywhere():
    model = hh_sodium(300).clamp(lambda t: 30 * np.sin(t) - 40, duration=4)
    options = {"save_at": np.linspace(0, 4, 200), "paths": 700, "rng": 3}
    x = wf.simulate(model, threads=1, **options).x
    np.testing.assert_array_equal(wf.simulate(model, threads=3, **options).x, x)
    np.testing.assert_array_equal(wf.simulate(model, **options | {"paths": 1}).x, x[:1])
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        np.testing.assert_array_equal(wf.simulate(model, executor=pool, **options).x, x)


def test_a_loop_of_lone_sweeps_follows_its_arguments():
    model, saves = herg(10**9).clamp(40, holding=-80), np.array([10.0, 50])
    for _ in range(2):
        first, again = (wf.simulate(model, save_at=saves, t_end=200, rng=k) for k in range(2))
        assert np.all(first.open_fraction != again.open_fraction)
        np.testing.assert_allclose(again.open_fraction[0], model.open_probability(saves), rtol=0.01)
        saves *= 3


@pytest.mark.parametrize("keep", [None, ["O2", "C0", "O1"]])
def test_a_summary_has_the_moments_of_the_current(keep):
    model = iyer_sodium(500).clamp(CASES[iyer_sodium][0])
    options = {"save_at": np.linspace(0, 2.01, 30), "paths": 5000, "keep": keep, "rng": 0}
    run, summary = wf.simulate(model, **options), wf.summarize(model, **options)
    pairs = (summary.open_fraction, run.open_fraction), (summary.current(2, 60), run.current(2, 60))
    for moments, paths in pairs:
        np.testing.assert_allclose(moments.mean, paths.mean(axis=0), rtol=1e-10)
        np.testing.assert_allclose(moments.variance, paths.var(axis=0, ddof=1), rtol=1e-10)


def test_a_summary_without_the_open_states_has_no_current():
    with pytest.raises(AttributeError, match="Channel"):
        wf.summarize(wf.presets.SET_I).current(1, 0)
    with pytest.raises(AttributeError, match="keep"):
        _ = wf.summarize(iyer_sodium(9).clamp(0), keep=["O1"]).open_fraction


@may_be_biased
@pytest.mark.parametrize(
    ("model", "t_end", "dt", "warns"),
    [
        (tail(1000).clamp(-80, holding=20), 20, 0.1, True),
        (tail(1000).clamp(-80, holding=20), 2, 0.01, True),
        (iyer_sodium(1000).clamp(-20, holding=-100), 0.5, 0.1, True),
        (hh_potassium(1000).clamp(40, holding=-80), 2, 2, True),
        (hh_potassium(1000).clamp(40, holding=-80), 10, 0.2, False),
        (hh_sodium(1000).clamp(-20, holding=-80), 2, 0.01, False),
        (wf.Channel([("C", "O", 1e3, 1e3)], count=100, conducting="O").clamp(0), 3, 1, False),
    ],
)
def test_a_large_step_warns_exactly_when_it_is_wrong(model, t_end, dt, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = wf.simulate(model, t_end=t_end, dt=dt, paths=10_000, rng=0).open_fraction
    p = model.open_probability(t_end)
    error = max(abs(x.mean() / p - 1), abs(x.std() / math.sqrt(p * (1 - p) / model.count) - 1))
    assert (error > 0.04) == warns
    assert ["scheme='chain'" in str(warning.message) for warning in caught] == [True] * warns


def test_the_warning_gives_the_size_of_the_error():
    with pytest.warns(wf.BiasWarning, match="t=20 .* sd of about 0.103, not 0.015"):
        wf.simulate(tail(1000).clamp(-80, holding=20), t_end=20, dt=0.1)
