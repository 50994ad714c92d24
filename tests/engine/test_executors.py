"""Other processes give the bits of one thread."""

import os
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from helpers import DRIFT, RARE

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III

RUNS = [
    (SET_II, {"save_at": [0.5, 1]}),
    (SET_III, {"dt": 0.1}),
    (RARE, {"scheme": "exact"}),
    (DRIFT, {"x0": np.linspace(0, 1, 100_000), "stop_at": (0, 1), "t_end": np.inf, "dt": 0.05}),
    (wf.WrightFisher(1, 3, np.linspace(0, 1, 100_000)), {"threads": 2}),
    (wf.presets.herg(50).clamp(wf.Protocol([0], [0])), {"dt": 0.1}),
]


def assert_same_bits(executor, model, **options):
    options = {"paths": 100_000, "rng": 4} | options
    for function, fields in (
        (wf.simulate, ("x", "final", "hit_time", "clamped")),
        (wf.summarize, ("mean", "variance", "histogram")),
    ):
        there = function(model, executor=executor, **options)
        here = function(model, **options | {"threads": 1})
        for field in fields:
            np.testing.assert_array_equal(getattr(there, field), getattr(here, field))


def test_a_process_pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for model, options in RUNS:
            assert_same_bits(pool, model, **options)


def test_tasks_are_small_and_few_are_in_flight():
    futures, sizes, unfinished = [], [], []

    class Watched(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            sizes.append(len(pickle.dumps((function, arguments))))
            futures.append(super().submit(function, *arguments))
            unfinished.append(sum(not future.done() for future in futures))
            return futures[-1]

    with Watched(2) as pool:
        wf.summarize(SET_I, paths=10**7, dt=0.5, executor=pool)
    assert len(futures) > 30
    assert max(unfinished) <= 4
    assert max(sizes) < 10_000


def test_an_error_in_a_task_or_a_thread_reaches_the_caller():
    class Broken(wf.Scheme):
        def step(self, model, x, t, dt, dW):
            if threading.current_thread() is not threading.main_thread():
                raise KeyError("in the step")
            return x

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyError, match="in the step"):
        wf.simulate(SET_I, scheme=Broken(), paths=100_000, executor=pool)
    with pytest.raises(KeyError, match="in the step"):
        wf.simulate(SET_I, scheme=Broken(), paths=100_000, dt=1e-7, threads=3)


def test_a_dask_cluster_even_when_a_worker_dies(tmp_path):
    grave = str(tmp_path / "died")

    class DieOnce(WorkerPlugin):
        """Ends one worker's process as it starts its second task."""

        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 2:
                try:
                    os.mkdir(grave)
                except FileExistsError:
                    return
                os._exit(1)

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster) as client,
    ):
        for model, options in RUNS:
            assert_same_bits(client, model, **options)
        client.register_plugin(DieOnce())
        assert_same_bits(client, SET_II, paths=3 * 10**6)
    assert os.path.exists(grave)
