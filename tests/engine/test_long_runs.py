"""Runs that would never finish are refused, and long ones can be watched and stopped."""

import itertools
import re
import sys
import threading
import warnings
from concurrent.futures import Future
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DRIFT, may_be_biased, with_peak

import wfcore as wf
from wfcore.engine import progress
from wfcore.presets import SET_I, hh_sodium

P = wf.WrightFisher.from_population
FLICKER = wf.Channel([("A", "B", 1e12, 1e12), ("B", "O", 1, 0.5)], count=100, conducting="O")


@pytest.mark.parametrize(
    ("model", "t_end", "message"),
    [
        (FLICKER.clamp(wf.Protocol([0], [0])), 2, r"6.4e\+13 steps.*scheme='chain'"),
        (hh_sodium(100).clamp(wf.Protocol([0], [-500])), 2, r"e\+1\d steps.*scheme='chain'"),
        (wf.WrightFisher(1, 1e12, 1), 1, r"1.6e\+13 steps.*a larger dt"),
        (SET_I, 1e300, r"e\+301 steps.*a shorter t_end"),
    ],
)
def test_a_default_step_that_would_never_finish(model, t_end, message):
    with pytest.raises(ValueError, match=message):
        wf.simulate(model, scheme="matched", t_end=t_end)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (P(10_000, selection=0.01, dominance=3), {}),
        (P(10_000, selection=0.01, dominance=3), {"scheme": "chain"}),
        (P(10_000, selection=0.01, dominance=3), {"dt": 10}),
        (P(10_000, heterozygote=np.where(np.arange(5000) == 77, 0.01, 0)), {}),
        (SET_I, {"stop_at": (None, 0.9)}),
        (wf.Piecewise([(0, P(100)), (5, P(10**6, heterozygote=0.01))]), {}),
    ],
)
def test_a_wait_that_would_never_end(model, options):
    with pytest.raises(ValueError, match=r"expected to take a time of .*\de\+\d+"):
        wf.simulate(model, **{"x0": 0.5, "stop_at": (0, 1), "t_end": np.inf} | options)


def test_the_refusal_gives_the_expected_time():
    model = P(10_000, selection=0.01, dominance=3)
    with pytest.raises(ValueError, match=re.escape(f"{model.hitting_time(0.5):.3g}")):
        wf.simulate(model, x0=0.5, stop_at=(0, 1), t_end=np.inf)


def test_a_far_end_is_no_obstacle_to_paths_that_stop():
    assert wf.simulate(DRIFT, x0=0.5, stop_at=(0, 1), t_end=1e11, rng=0).hit_time < 100


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (SET_I, {"t_end": 1e7}),
        (P(10_000, heterozygote=0.0015), {"x0": 0.5, "stop_at": (0, 1), "t_end": np.inf}),
    ],
)
def test_a_long_run_warns_before_it_starts(model, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=r"e\+(08|09|10) steps a path, so the run will be"):
            wf.simulate(model, **options)


@may_be_biased
@pytest.mark.parametrize("scheme", ["matched", "biss"])
def test_memory_and_the_first_report_do_not_wait_on_the_steps(scheme, monkeypatch):
    def interrupt(self, work):
        raise KeyboardInterrupt

    def start(dt):
        with pytest.raises(KeyboardInterrupt):
            wf.simulate(model, scheme=scheme, dt=dt, t_end=1)

    model = wf.presets.herg(1000).clamp(wf.Protocol([0], [0]))
    monkeypatch.setattr(progress.Progress, "report", interrupt)
    assert with_peak(start, 1e-13)[1] < 1.2 * with_peak(start, 1e-6)[1]


def small_fit():
    data = wf.Samples([0, 10], [[3, 6], [5, 4]], 10)
    wf.fit(lambda s: P(100, selection=s), data, bounds={"s": (-0.1, 0.1)})


@pytest.mark.parametrize(
    ("work", "unit"),
    [
        (lambda: wf.simulate(SET_I, paths=1000), "paths"),
        (lambda: wf.summarize(hh_sodium(100).clamp(0), paths=1000), "paths"),
        (small_fit, "loci"),
    ],
)
def test_a_bar_appears_in_a_notebook_once_a_run_is_long(work, unit, monkeypatch, capsys):
    kernel = SimpleNamespace(kernel=object())
    for shell, seconds, shown in ((None, 60, False), (kernel, 60, True), (kernel, 0, False)):
        clock = itertools.count(0, seconds)  # so many seconds pass between any two readings
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=clock.__next__))
        notebook = SimpleNamespace(get_ipython=lambda shell=shell: shell)
        monkeypatch.setitem(sys.modules, "IPython", notebook)
        work()
        assert (unit in capsys.readouterr().err) == shown


@pytest.mark.parametrize(("as_executor", "at_first"), [(False, 0), (True, 0), (False, 1)])
def test_workers_that_arrive_after_the_call_get_two_tasks_each(as_executor, at_first):
    """A stand-in for a Dask cluster, which starts on its tasks only when it has enough of them."""
    workers, tasks = dict.fromkeys(range(at_first), 2), []

    def submit(function, *arguments):
        tasks.append((Future(), function, arguments))
        if len(tasks) == 4:
            threading.Timer(0.05, workers.update, [dict.fromkeys(range(5), 2)]).start()
        if len(tasks) >= 20:
            for future, work, given in tasks:
                if not future.done():
                    future.set_result(work(*given))
        return tasks[-1][0]

    client = SimpleNamespace(nthreads=lambda: dict(workers))
    executor = SimpleNamespace(submit=submit, _client=client)
    client.get_executor = lambda **options: executor
    rescue = threading.Timer(20, lambda: tasks[0][0].set_exception(TimeoutError(len(tasks))))
    rescue.start()
    try:
        run = wf.simulate(SET_I, paths=10**6, dt=1, executor=executor if as_executor else client)
    finally:
        rescue.cancel()
    np.testing.assert_array_equal(run.repeat().x, run.x)
