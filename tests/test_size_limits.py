"""Inputs of any size are done, or refused by an error that names the argument and the limit."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import betabinom

import wfcore as wf

P = wf.WrightFisher.from_population

CAPPED = """
import itertools, json, resource, sys
import numpy as np, wfcore as wf
from wfcore.presets import SET_I
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
P, STUDY = wf.WrightFisher.from_population, {"reference": "matched", "dts": [0.5]}
line = lambda n: wf.MultiState([(k, k + 1, 1, 1, 0.1) for k in range(n - 1)])
demes = lambda n: wf.Metapopulation(dict.fromkeys(range(n), P(100)))
sweep = lambda **options: wf.conditioned(P(100), 0.5, x0=0.5, t_end=10, **options)
for call in json.load(sys.stdin):
    try:
        eval(call)
        print("done")
    except Exception as error:
        print(isinstance(error, ValueError), error)
"""

REFUSALS = {
    "P(100).spectrum(10**8, 0.5, 10)": "n must be at most the limit of 1,000,000,",
    "P(100).spectrum(10**6, np.full(1000, 0.5), 10)": "values for x0 and t would take",
    "P(100).moment(3e9, 0.5, 10)": "n must be at most the limit of 1,000,000,000",
    "P(100).moment(1000, 0.5, np.arange(1000))": "moment with n=1,000 would take",
    "P(100).mean(np.zeros((10**5, 1)), np.ones(10**5))": "values for x0 and t would take",
    "P(100, selection=0.1).mean(0.5, np.arange(10**6))": "t has 1,000,000 distinct times",
    "P(10**400)": "size must be at most 1.8e+308",
    "sweep(paths=10**12)": "paths must be at most the limit of 100,000,000,000",
    "wf.conditioned(P(100), 0.5, x0=np.linspace(0.1, 0.9, 10**6))": "distinct values of x0",
    "sweep(paths=10**7)": "10,000,000 paths at 100 times would take 8.3 GB",
    "sweep(save_at=np.linspace(0, 10, 10**6))": "save_at has 1,000,000 times, and the limit is",
    "wf.simulate(SET_I, paths=2 * 10**8)": "200,000,000 paths at 1 times would take 3.2 GB",
    "wf.simulate(SET_I, save_at=range(10**10))": "save_at=range(0, 10000000000) would take",
    "wf.summarize(SET_I, paths=10**30)": "paths must be at most the limit",
    "wf.summarize(SET_I, save_at=np.linspace(0, 1, 10**6))": "fewer times with save_at",
    "wf.summarize(SET_I, bins=10**9)": "bins=1,000,000,000 would take",
    "wf.convergence(SET_I, 'sd', reference_dt=0.25, batches=10**8, **STUDY)": "fewer batches",
    "wf.convergence(SET_I, 'sd', reference_dt=2.0**-60, **STUDY)": "reference_dt must be at least",
    "demes(10**6)": "demes has 1,000,000 demes, and the limit is 200,000",
    "demes(4000).covariance(0.5, 1)": "4,000 demes for covariance, and the limit is 3,000",
    "wf.Piecewise(zip(itertools.count(), itertools.repeat(SET_I)))": "more epochs than the limit",
    "wf.MultiState([(0, 1, 1, 1, 1)] * 10**6)": "edges has 1,000,000 edges, and the limit",
    "wf.MultiState.from_alleles(100, np.ones((2000, 2000)))": "mutation has 2,000 alleles",
    "line(3000).steady_state()": "3,000 states for steady_state, and the limit is 2,048",
    "line(100).covariance({0: 1}, 1)": "100 states for covariance, and the limit is 64",
    "line(100).mean({0: 1}, np.ones(10**5))": "100,000 values of x0 and t would take",
}
DONE = [
    "wf.simulate(SET_I, paths=100).sample(10**8)",
    "wf.simulate(SET_I, paths=10**6, dt=0.25, threads=10**6)",
    "wf.simulate(line(16_000), x0={0: 1}, t_end=1e-3, dt=1e-3)",
]


@pytest.fixture(scope="module")
def outcomes():
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on the address space")
    calls = [*REFUSALS, *DONE]
    command = [sys.executable, "-c", CAPPED]
    done = subprocess.run(command, input=json.dumps(calls), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return dict(zip(calls, done.stdout.splitlines(), strict=True))


@pytest.mark.parametrize("call", REFUSALS)
def test_a_refusal_under_a_cap_of_2_gb(call, outcomes):
    assert outcomes[call].startswith("True")
    assert REFUSALS[call] in outcomes[call]


@pytest.mark.parametrize("call", DONE)
def test_work_under_a_cap_of_2_gb(call, outcomes):
    assert outcomes[call] == "done"


def test_a_large_sample_has_the_beta_binomial_law():
    n, model = 50_000, wf.WrightFisher(1, 2.5, 1)  # stationary at Beta(2, 3)
    exact = betabinom.pmf(np.arange(n + 1), n, 2, 3)
    np.testing.assert_allclose(model.spectrum(n, 0.5, np.inf), exact, rtol=1e-6)


def test_a_high_neutral_moment_is_that_of_the_beta_law():
    n = 10**5
    exact = 24 / ((n + 2) * (n + 3) * (n + 4))
    assert wf.WrightFisher(1, 2.5, 1).moment(n, 0.5, 20) == pytest.approx(exact, rel=1e-4, abs=0)


def test_many_times_in_any_order_have_the_means_of_each_alone():
    model = P(1000, selection=0.01)
    times = np.random.default_rng(0).permutation(np.linspace(0, 500, 2501))
    means = model.mean(0.2, times)
    np.testing.assert_allclose(means[:4], [model.mean(0.2, t) for t in times[:4]], atol=1e-6)
    assert np.all(np.diff(means[np.argsort(times)]) > 0)
