"""Inputs that break simulators of this kind."""

import _thread
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import mpmath
import numpy as np
import pytest
from helpers import (
    DRIFT,
    NEAR_FIXATION,
    RARE,
    assert_mean,
    assert_moments,
    increments,
    may_be_biased,
    with_peak,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III

STEPPED = ["em", "sd", "perturbed-sd", "hyb", "biss", "matched"]
ANYWHERE = ["em", "sd", "biss", "matched"]


def assert_in_unit_interval(x):
    assert np.all((x >= 0) & (x <= 1))


@may_be_biased
@pytest.mark.parametrize("x0", [0, 1])
@pytest.mark.parametrize(
    ("model", "scheme"),
    [(SET_I, s) for s in STEPPED] + [(m, s) for m in (RARE, SET_II) for s in ANYWHERE],
)
def test_a_path_leaves_an_entrance_or_regular_boundary(model, scheme, x0, backend):
    run = wf.simulate(model, x0=x0, scheme=scheme, paths=4000, dt=0.05, rng=0, backend=backend)
    assert_in_unit_interval(run.x)
    assert np.any(run.final != x0)


@pytest.mark.parametrize("scheme", ANYWHERE)
def test_a_path_stays_on_an_exit(scheme, backend):
    x0 = np.resize([0.0, 1.0], 20)
    run = wf.simulate(DRIFT, x0=x0, scheme=scheme, save_at="steps", rng=0, backend=backend)
    assert np.all(run.x == x0[:, None])


@pytest.mark.parametrize(("x0", "taken"), [(-1e-17, 0), (1 + 2**-52, 1)])
def test_a_start_outside_by_rounding_is_taken(x0, taken):
    assert wf.simulate(SET_I, x0=x0, save_at=[0]).x[0, 0] == taken


@pytest.mark.parametrize("excess", [-1e-12, 1e-12])
def test_a_sum_off_by_rounding_is_taken(excess):
    run = wf.simulate(SET_III, x0=[0.2, 0.3, 0.5 + excess], save_at=[0])
    assert run.x.sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("x0", [-1e-6, 1.001, [0.5, 2]])
def test_a_start_clearly_outside_is_refused(x0):
    with pytest.raises(ValueError, match=r"x0 must be in \[0, 1\]"):
        wf.simulate(SET_I, x0=x0)


@may_be_biased
@pytest.mark.parametrize("scheme", ANYWHERE)
def test_near_fixation_stays_inside(scheme):
    options = {"x0": 0.99, "dt": 0.1, "t_end": 5, "paths": 2000, "rng": 0}
    assert_in_unit_interval(wf.simulate(NEAR_FIXATION, scheme=scheme, save_at="steps", **options).x)


def test_near_fixation_tends_to_its_beta_law():
    law = stats.beta(1.34375, 0.21875)
    x = wf.simulate(NEAR_FIXATION, x0=0.99, dt=0.1, t_end=30, paths=100_000, rng=0).final
    assert_moments(x, law.mean(), law.var())
    points = np.array([0.3, 0.6, 0.8])
    assert_mean(x[:, None] <= points, law.cdf(points), bias=0.002)


RARE_RUN = {"x0": 0.01, "dt": 0.01, "t_end": 10, "paths": 40_000, "rng": 0}


def test_a_rare_allele_keeps_its_mean():
    assert_mean(wf.simulate(RARE, **RARE_RUN).final, 0.01)


@pytest.mark.parametrize("scheme", ["em", "sd"])
def test_clamping_inflates_a_rare_allele_and_warns_once(scheme):
    with pytest.warns(wf.BiasWarning, match="clamped .* biased") as caught:
        run = wf.simulate(RARE, scheme=scheme, **RARE_RUN)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"clamped {run.clamped.sum()} times" in str(caught[0].message)
    assert run.final.mean() > 0.03


@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "matched"])
def test_no_noise_gives_the_flow_of_the_drift(scheme, backend):
    run = wf.simulate(wf.WrightFisher(1, 4, 0), x0=0.9, dt=0.1, scheme=scheme, backend=backend)
    decay = np.exp(-4) if scheme in ("hyb", "matched") else 0.6**10
    assert run.final[0] == pytest.approx(0.25 + 0.65 * decay, rel=1e-13)


@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "matched"])
def test_no_drift_and_no_noise_changes_nothing(scheme, backend):
    run = wf.simulate(wf.WrightFisher(0, 0, 0), x0=[0, 0.3, 1], scheme=scheme, backend=backend)
    np.testing.assert_allclose(run.final, [0, 0.3, 1], rtol=1e-13)


@pytest.mark.parametrize("scheme", ["sd", "hyb"])
def test_beta_zero_leaves_the_bare_rotation(scheme, backend):
    model = wf.WrightFisher(0.25, 0.5, 1)
    run = wf.simulate(model, x0=0.3, scheme=scheme, dW=[[0.4]], backend=backend)
    assert run.final[0] == pytest.approx(np.sin(0.2 + np.arcsin(0.3**0.5)) ** 2, rel=1e-14)


@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "matched"])
def test_tiny_noise_keeps_its_digits(scheme, backend):
    model = wf.WrightFisher(1e-14, 2e-14, 1e-7)
    run = wf.simulate(model, x0=0.5, scheme=scheme, dW=[[1.0]], backend=backend)
    assert run.final[0] - 0.5 == pytest.approx(0.5e-7, rel=1e-6)


STIFF = wf.WrightFisher(300, 1000, 1)


def test_a_stiff_step_is_taken_by_the_schemes_that_can(backend):
    options = {"x0": 0.9, "dt": 1, "paths": 20_000, "rng": 0, "backend": backend}
    assert_moments(wf.simulate(STIFF, **options).final, 0.3, stats.beta(600, 1400).var())
    np.testing.assert_allclose(wf.simulate(STIFF, scheme="hyb", **options).final, 299.75 / 999.5)


@may_be_biased
@pytest.mark.parametrize(
    ("scheme", "largest"),
    [("sd", 1 / 699.75), ("perturbed-sd", 1 / 999.5), ("biss", 1e-3), ("em", 2e-3)],
)
def test_a_stiff_step_is_refused_with_the_largest_that_works(scheme, largest):
    with pytest.raises(ValueError, match="largest dt that works") as caught:
        wf.simulate(STIFF, dt=1, scheme=scheme)
    named = float(str(caught.value).split("works is ")[1].split(";")[0])
    assert named == pytest.approx(largest, rel=2e-5)
    assert wf.simulate(STIFF, dt=named, t_end=named, scheme=scheme).info["steps"] == 1


@pytest.mark.parametrize("size", [0.01, 0.3, 3, 30, 3000])
def test_large_angles_are_as_accurate_as_small_ones(size, isa):
    dW = size * np.random.default_rng(0).uniform(-1, 1, (40, 1))
    run = wf.simulate(wf.WrightFisher(1, 2, 2), x0=0.25, scheme="sd", dW=dW)
    with mpmath.workdps(30):
        exact = [float(mpmath.sin(w + mpmath.pi / 6) ** 2) for w in dW[:, 0].tolist()]
    np.testing.assert_allclose(run.final, exact, rtol=0, atol=1e-15)


def test_a_turn_that_ends_on_one_never_passes_it(isa):
    angle = np.random.default_rng(0).uniform(0.01, 0.2, 200_000)
    model = wf.WrightFisher(1 + 1e-12, 2 + 2e-12, 2)  # just enough drift that nothing is clamped
    run = wf.simulate(model, x0=np.cos(angle) ** 2, scheme="sd", dW=angle[:, None])
    assert 1 - 1e-15 < run.final.min() <= run.final.max() == 1


@pytest.mark.parametrize(
    ("t_end", "dt", "steps"), [(1, 1e-4, 10_000), (2.3, 0.01, 230), (1, 0.03, 34), (1, 5, 1)]
)
def test_rounding_adds_no_step(t_end, dt, steps):
    run = wf.simulate(SET_I, t_end=t_end, dt=dt, save_at="steps")
    assert (run.info["steps"], run.x.shape, run.t[0], run.t[-1]) == (
        steps,
        (1, steps + 1),
        0,
        t_end,
    )
    np.testing.assert_allclose(np.diff(run.t), t_end / steps)


def test_every_save_time_is_returned_as_asked(backend):
    times = [0, 1e-300, 0.123, 0.3, 0.1 + 0.2, 0.7 - 1e-16, 1]
    flow = wf.WrightFisher(1, 4, 0)
    run = wf.simulate(flow, x0=0.9, dt=0.1, save_at=times, backend=backend)
    assert run.t.tolist() == times
    np.testing.assert_allclose(run.x[0], 0.25 + 0.65 * np.exp(-4 * run.t), rtol=1e-13)
    assert wf.simulate(flow, dt=0.1, save_at=times[3:]).info["steps"] == 10


@given(st.lists(st.floats(0, 3), min_size=1, max_size=8), st.floats(0.01, 4))
def test_any_save_times_are_met(times, dt):
    run = wf.simulate(wf.WrightFisher(0, 1, 0), x0=1, t_end=3, dt=dt, save_at=sorted(times))
    np.testing.assert_allclose(run.x[0], np.exp(-np.sort(times)), rtol=1e-10)
    assert run.final[0] == pytest.approx(np.exp(-3), rel=1e-10)


@pytest.mark.parametrize("save_at", [[0.5, 0.2], [-0.1], [1.1], [], [[0.5]], "all"])
def test_bad_save_times_are_refused(save_at):
    with pytest.raises(ValueError, match="save_at"):
        wf.simulate(SET_I, t_end=1, save_at=save_at)


def test_no_array_is_as_long_as_the_steps():
    options = {"scheme": "sd", "save_at": np.linspace(0.1, 1, 10), "rng": 0}
    wf.simulate(SET_I, **options)
    run, peak = with_peak(wf.simulate, SET_I, dt=1e-7, **options)
    assert (run.info["steps"], run.x.shape) == (10**7, (1, 10))
    assert peak < 10**7 / 8


def test_a_result_larger_than_memory_is_refused():
    with pytest.raises(ValueError, match=r"800,\d+\.\d GB.*save_at.*summarize"):
        wf.simulate(SET_I, paths=1e9, dt=1e-5, save_at="steps")


HERG = wf.presets.herg(50).clamp(wf.Protocol([0], [0]))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SET_II, {"dt": 1e-3}),
        (SET_II, {"scheme": "exact"}),
        (SET_II, {"dt": 0.1, "backend": "numpy"}),
        (SET_III, {"dt": 0.01}),
        (HERG, {"dt": 0.02}),
        (DRIFT, {"x0": 0.2, "stop_at": (0, 1), "dt": 0.01}),
    ],
)
def test_threads_and_the_number_of_paths_change_no_bit(model, options):
    one, *others = (
        wf.simulate(model, paths=40_000, threads=n, rng=5, **options) for n in (1, 2, 7)
    )
    for run in others:
        np.testing.assert_array_equal(run.x, one.x)
        np.testing.assert_array_equal(run.hit_time, one.hit_time)
    np.testing.assert_array_equal(wf.simulate(model, paths=10, rng=5, **options).x, one.x[:10])


def test_everything_pickles():
    gate = wf.Channel([("C", "O", lambda v: 1 + v * v, 1)], count=9, conducting="O")
    things = [SET_I, SET_III, wf.WrightFisher([1, 2], 3, 1), wf.Piecewise([(0, SET_I), (1, RARE)])]
    things += [wf.presets.hh_sodium(9), gate.clamp(wf.Protocol([0], [1])), wf.CEV(1, 1, 1, 0.7)]
    things += [wf.SD(1e-5), wf.PerturbedSD(2), wf.EdgeSplit("hyb"), wf.Exact(), wf.MomentMatched()]
    assert pickle.loads(pickle.dumps(things)) == things


def test_runs_without_a_seed_differ_between_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        runs = list(pool.map(wf.simulate, [SET_I] * 4))
    assert len({run.final[0] for run in runs}) == 4
    assert runs[0].repeat().final == runs[0].final


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 1},
        {"paths": 10_000, "threads": 3},
        {"paths": 20_000, "threads": 3, "backend": "numpy"},
    ],
)
def test_ctrl_c_stops_a_run_and_its_threads(options):
    """The run would take hours. Processor time is used, since a busy machine leaves it alone."""
    pressed = []

    def press():
        pressed.append(time.process_time())
        _thread.interrupt_main()

    before, timer = set(threading.enumerate()), threading.Timer(0.5, press)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        wf.simulate(SET_I, dt=1e-11, **options)
    assert time.process_time() - pressed[0] < 0.5 * options.get("threads", 1)
    timer.join()
    assert set(threading.enumerate()) <= before


def test_calls_from_worker_threads():
    def run(seed):
        return wf.simulate(SET_II, paths=50_000, threads=2, rng=seed).final

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(3))), [run(k) for k in range(3)])


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "strided": lambda values: np.repeat(values, 2, axis=-1)[..., ::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "float32": lambda values: values.astype(np.float32),
    "big-endian": lambda values: values.astype(">f8"),
    "integer": lambda values: values.astype(int),
    "list": lambda values: values.tolist(),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_kind_of_array_gives_the_same_result(form, backend):
    def run(k2, x0, dW, save_at):
        model = wf.WrightFisher(1, k2, 0.5)
        return wf.simulate(model, x0=x0, dW=dW, t_end=4, save_at=save_at, backend=backend).x

    paths = np.arange(150.0)
    clean = [2 + paths % 5, paths % 2, np.round(increments(150, 8, t_end=8)), np.arange(1.0, 4)]
    given = [FORMS[form](values.copy()) for values in clean]
    np.testing.assert_array_equal(run(*given), run(*clean))
    for after, before in zip(given, clean, strict=True):
        np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("name", ["x0", "t_end", "dt", "paths", "dW", "save_at", "threads"])
def test_nan_and_infinity_are_refused_by_name(name, bad):
    with pytest.raises(ValueError, match=name):
        wf.simulate(SET_I, **{name: {"dW": [[0, bad]], "save_at": [bad]}.get(name, bad)})


@pytest.mark.parametrize("bad", [np.nan, np.inf, [1, np.nan]])
@pytest.mark.parametrize("name", ["k1", "k2", "k3", "selection", "dominance"])
def test_nan_and_infinity_in_a_model_are_refused_by_name(name, bad):
    with pytest.raises(ValueError, match=name):
        wf.WrightFisher(**{"k1": 1, "k2": 2, "k3": 1, name: bad})


def test_a_whole_float_counts_paths():
    assert wf.simulate(SET_I, paths=1e5, dt=1).x.shape == (100_000, 1)


@pytest.mark.parametrize(
    ("channel", "voltage", "last", "limit"),
    [(wf.presets.hh_potassium, -55, 3, 0.1), (wf.presets.hh_sodium, -40, 2, 1.0)],
)
def test_hodgkin_huxley_rates_at_their_singular_voltages(channel, voltage, last, limit):
    alpha = channel(10).transitions[last][2]
    assert alpha(voltage) == limit
    assert alpha(voltage + 1e-9) == pytest.approx(limit, rel=1e-9)
