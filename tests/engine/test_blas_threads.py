"""BLAS keeps to one thread during a call that takes `threads`, and gets its own back after."""

import os
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import wfcore as wf
from wfcore.engine.parallel import _task
from wfcore.presets import SET_I


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


class Calling(wf.Scheme):
    def __init__(self, function):
        self.function = function

    def step(self, model, x, t, dt, dW):
        self.function()
        return x


@pytest.fixture(autouse=True)
def two_blas_threads():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads")
        yield
        assert blas_threads() == {2}


@pytest.mark.parametrize("threads", [1, 2, None])
def test_runs_and_studies_hold_blas(threads):
    seen = set()
    scheme = Calling(lambda: seen.update(blas_threads()))
    for run in (wf.simulate, wf.summarize):
        run(SET_I, scheme=scheme, dt=1, paths=20_000, threads=threads)
    wf.convergence(SET_I, scheme, reference="matched", dts=[1], reference_dt=1, threads=threads)
    assert seen == {1}


def test_a_task_holds_blas_in_its_worker():
    assert _task(lambda block, report: blas_threads(), [None], 1) == [{1}]


def test_the_set_up_of_conditioned_paths_holds_blas():
    seen = set()

    def watch(frame, event, argument):
        if event == "call" and frame.f_code.co_name == "build_grids":
            seen.update(blas_threads())

    sys.setprofile(watch)
    try:
        wf.conditioned(SET_I, 0.4, x0=0.3, t_end=0.1, save_at="end", threads=1)
    finally:
        sys.setprofile(None)
    assert seen == {1}


def test_blas_is_restored_after_an_error():
    with pytest.raises(ZeroDivisionError):
        wf.simulate(SET_I, scheme=Calling(lambda: 1 / 0))


def test_a_call_that_outlasts_an_earlier_one_keeps_its_hold():
    first_began, second_began, seen = threading.Event(), threading.Event(), set()

    def first():
        first_began.set()
        assert second_began.wait(60)

    def second():
        second_began.set()
        earlier.result(60)
        seen.update(blas_threads())

    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(wf.simulate, SET_I, scheme=Calling(first), dt=1)
        assert first_began.wait(60)
        wf.simulate(SET_I, scheme=Calling(second), dt=1)
    assert seen == {1}


def test_a_blas_that_loads_during_a_run_is_held_and_restored():
    code = """
import sys, wfcore as wf
assert "threadpoolctl" not in sys.modules
from threadpoolctl import threadpool_info
threads = lambda: sorted({pool["num_threads"] for pool in threadpool_info()})
before, seen = threads(), []
class Late(wf.Scheme):
    def step(self, model, x, t, dt, dW):
        import scipy.linalg
        seen.append(threads())
        return x
wf.simulate(wf.presets.SET_I, scheme=Late(), dt=1, paths=10_000, threads=1)
print(seen[-1], threads() == before)
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.strip() == b"[1] True", done.stderr


@pytest.mark.parametrize("how", ["shutdown", "cancel"])
def test_a_cancelled_task_raises(how):
    release, queued = threading.Event(), []

    class Cancelling(ThreadPoolExecutor):
        def submit(self, *arguments):
            queued.append(super().submit(*arguments))
            self.shutdown(wait=False, cancel_futures=True) if how == "shutdown" else queued[
                0
            ].cancel()
            return queued[0]

    with Cancelling(1) as pool:
        ThreadPoolExecutor.submit(pool, release.wait, 60)
        try:
            with pytest.raises(CancelledError, match="cancelled on its executor"):
                wf.simulate(SET_I, executor=pool)
        finally:
            release.set()
