"""Protocols and injected currents that are too large are refused before the memory is taken."""

import os
import subprocess
import sys

import myokit
import numpy as np
import pytest

import wfcore as wf

SCRIPT = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import myokit, numpy as np, wfcore as wf

def many(*shape):
    return np.broadcast_to(np.float32(1), shape)

def chain(states):
    return wf.Channel([(k, k + 1, np.exp, 1) for k in range(states)], count=9, conducting=0)

def zigzag(points):
    return wf.Protocol(np.arange(points), np.arange(points) % 2 * 200 - 100, ramps=True)

herg, cell = wf.presets.herg(10), wf.presets.hh_membrane(area=1)
for line in {lines!r}:
    try:
        eval(line)
        print("accepted")
    except ValueError as error:
        print(error)
"""
REFUSALS = {
    "herg.clamp(myokit.pacing.blocktrain(1000, 2), duration=1e10)": "events within duration=1e+10",
    "herg.clamp(myokit.pacing.blocktrain(1, 0.5, limit=10**9))": "1,000,000,000 events",
    "wf.Protocol(range(10**10), range(10**10))": "number of times is 10,000,000,000",
    "wf.Protocol([0], many(10**9))": "number of voltages",
    "wf.Protocol.from_function(np.sin, 1, samples=1e12)": "samples is 1,000,000,000,000",
    "cell.inject(many(10**9), many(10**9))": "number of times",
    "cell.inject(many(10**5, 10**5), np.arange(10**5))": "number of values in current",
    "cell.inject([[0] * 10**5] * 10**5, np.arange(10**5))": "number of values in current",
    "herg.clamp(zigzag(10**5))": "pieces of ramps",
    "chain(200).clamp(wf.Protocol(np.arange(10**6), np.linspace(0, 1, 10**6)))": "distinct",
    "chain(50).clamp(zigzag(2000))": "times the states",
}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_each_refusal_names_its_limit_under_a_cap_of_2_gb():
    command = [sys.executable, "-c", SCRIPT.format(lines=list(REFUSALS))]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    for message, expected in zip(done.stdout.splitlines(), REFUSALS.values(), strict=True):
        assert expected in message
        assert "above the limit of" in message


def test_only_the_events_within_the_duration_count():
    train = myokit.pacing.blocktrain(10, 2, level=30, limit=10**9)
    assert wf.Protocol.from_myokit(train, duration=20).times.tolist() == [0, 2, 10, 12, 20]
    few = myokit.pacing.blocktrain(10, 2, level=30, limit=2)
    assert wf.Protocol.from_myokit(few, duration=1e10).voltage([11, 21]).tolist() == [30, 0]


def test_rates_that_no_table_can_follow_are_refused():
    channel = wf.Channel([("C", "O", lambda v: 2 + np.sin(1e3 * v), 1)], count=9, conducting="O")
    with pytest.raises(ValueError, match=r"too rough .* limit of 262,144 voltages"):
        channel.clamp(wf.Protocol([0, 1], [-80, 40], ramps=True))
