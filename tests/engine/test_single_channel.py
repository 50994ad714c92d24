"""Single channels: against closed forms, the exact occupancy and the NumPy twin."""

import pickle

import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy import stats

import wfcore as wf
from wfcore.engine.exit_rates import exit_rates
from wfcore.results.channel_events import ChannelEvents, EventBlock

GATE = wf.Channel([("C", "O", 1, 4)], count=1, conducting="O")
HERG = wf.presets.herg(1)
STAR = wf.Channel(
    [("C", "O1", 3, 1), ("C", "O2", lambda v: v**2, 2), ("I", "C", 0.5, 1), ("O1", "O2", 0, 1)],
    count=1,
    conducting={"O1": 1, "O2": 0.5},
)
MODELS = {
    "constant": STAR.clamp(1, duration=200),
    "steps": HERG.clamp(wf.Protocol([0, 100, 600], [-80, 40, -50], duration=1000)),
    "ramps": STAR.clamp(wf.Protocol([0, 2, 3, 3], [0, 3, 3, -1], duration=5, ramps=True)),
    "function": HERG.clamp(lambda t: 60 * np.sin(t / 50), holding=-80, duration=500),
    "trace": STAR.clamp(wf.Protocol(np.arange(1500) / 300, np.arange(1500) % 4, duration=5)),
}


def states_at(events, t):
    pairs = zip(events.times, events.states, strict=True)
    return np.array([states[np.searchsorted(times, t, "right") - 1] for times, states in pairs])


def first_transitions(events):
    return np.array([times[1] if len(times) > 1 else np.inf for times in events.times])


@pytest.mark.parametrize("name", MODELS)
def test_the_twin_agrees_path_by_path(name, isa):
    compiled, twin = (
        wf.single_channel(MODELS[name], paths=8, rng=3, backend=b) for b in ("compiled", "numpy")
    )
    assert sum(map(len, twin.times)) > 40
    for k in range(8):
        np.testing.assert_array_equal(compiled.states[k], twin.states[k])
        np.testing.assert_allclose(compiled.times[k], twin.times[k], rtol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_the_states_have_the_exact_occupancy(name):
    model, paths = MODELS[name], 8000
    t = np.linspace(0, model.duration, 8)
    events = wf.single_channel(model, paths=paths, rng=1)
    seen = np.eye(len(model.states))[states_at(events, t)].mean(axis=0)
    p = model.occupancy(t)
    assert (np.abs(seen - p) <= Z * np.sqrt(p * (1 - p) / paths) + 1 / paths).all()


def test_each_event_follows_an_edge_in_order_of_time():
    model = MODELS["ramps"]
    events = wf.single_channel(model, paths=500, rng=1)
    moves = set()
    for times, states in zip(events.times, events.states, strict=True):
        assert times[0] == 0
        assert (np.diff([*times, 5]) > 0).all()
        moves |= {(events.names[a], events.names[b]) for a, b in np.c_[states[:-1], states[1:]]}
    both = {("C", "O1"), ("C", "O2"), ("C", "I")}
    assert moves == both | {(b, a) for a, b in both} | {("O2", "O1")}


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda v: v, lambda t: t**2 / 2),
        (lambda v: np.exp(3 * v) / 100, lambda t: np.expm1(3 * t) / 300),
        (lambda v: np.where(v > 0.7, 5.0, 0), lambda t: 5 * np.maximum(t - 0.7, 0)),
    ],
)
def test_the_first_latency_on_a_ramp_has_its_closed_form(rate, integral):
    ramp = wf.Protocol([0, 8], [0, 8], ramps=True)
    model = wf.Channel([("C", "O", rate, 0)], count=1, conducting="O").clamp(ramp, start=[1, 0])
    latency = first_transitions(wf.single_channel(model, 8, 20_000, rng=1))
    assert stats.kstest(integral(latency), "expon").pvalue > 1e-3
    table = exit_rates(model, 8)
    np.testing.assert_allclose(table.hazards[0, 1], integral(8), rtol=1e-5)


def test_a_slow_rate_after_a_huge_one_is_not_lost_to_rounding(isa):
    # The channel waits in A while the rate out of B is huge, and moves to B at time 1.
    channel = wf.Channel(
        [
            ("A", "B", lambda v: np.where(v > 0, 1e9, 0), 0),
            ("B", "C", lambda v: np.where(v > 0, v, 1e20), 0),
        ],
        count=1,
        conducting="B",
    )
    model = channel.clamp(wf.Protocol([0, 1, 1.1, 1.5], [0, 1, 2, 3]), start=[1, 0, 0])
    left = np.array([t[2] for t in wf.single_channel(model, 50, 4000, rng=1).times])
    hazard = np.interp(left, [1, 1.1, 1.5, 51.5], [0, 0.1, 0.9, 150.9])
    assert stats.kstest(hazard, "expon").pvalue > 1e-3


def test_a_path_depends_on_neither_threads_nor_the_other_paths():
    model = GATE.clamp(0)
    one = wf.single_channel(model, 9000, 11, rng=5, threads=1)
    assert one == wf.single_channel(model, 9000, 11, rng=5, threads=3)
    assert one != wf.single_channel(model, 9000, 11, rng=6)
    shorter = wf.single_channel(model, 100, 3, rng=5).times[2]
    np.testing.assert_array_equal(shorter, one.times[2][: len(shorter)])
    unseeded = wf.single_channel(model, 10)
    assert unseeded == wf.single_channel(model, 10, rng=unseeded.rng)


def test_events_are_read_only_and_pickle():
    events = wf.single_channel(pickle.loads(pickle.dumps(MODELS["ramps"])), paths=3, rng=1)
    copy = pickle.loads(pickle.dumps(events))
    assert copy == events
    assert not copy.times[1].flags.writeable
    assert "in 3 paths, up to time 5" in repr(copy)


def test_inputs_and_families_give_each_path_its_protocol():
    binding = [("R", "AR", lambda v, agonist: v * agonist, 0)]
    receptor = wf.Channel(binding, count=1, conducting="AR", inputs=["agonist"])
    rising = wf.Protocol([0, 10], [0, 10], ramps=True)
    voltages = np.tile([1.0, 1.0, 4.0], 400)
    family = receptor.clamp(voltages, inputs={"agonist": rising}, start=[1, 0])
    events = wf.single_channel(family, 10, rng=1)
    assert stats.kstest(voltages * first_transitions(events) ** 2 / 2, "expon").pvalue > 1e-3
    alone = wf.single_channel(family.members[2], 10, 3, rng=1)
    np.testing.assert_array_equal(events.times[2], alone.times[2])
    with pytest.raises(ValueError, match="numbers of paths must agree"):
        wf.single_channel(family, 10, 2)


def test_the_limit_on_events_is_exact(backend):
    model = GATE.clamp(0)
    count = sum(map(len, wf.single_channel(model, 100, 4, rng=1).times))
    assert len(wf.single_channel(model, 100, 4, 1, max_events=count, backend=backend)) == 4
    for t_end in 100, 1e15:
        with pytest.raises(ValueError, match=f"more than max_events={count - 1}"):
            wf.single_channel(model, t_end, 4, 1, max_events=count - 1, backend=backend)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": GATE}, "model must be a channel under a protocol"),
        ({"t_end": None}, "t_end must be given"),
        ({"t_end": 0}, "t_end must be positive"),
        ({"model": MODELS["function"], "t_end": 501}, "t_end must be at most"),
        ({"paths": 0}, "paths must be at least 1"),
        ({"paths": 10**12}, "paths must be at most max_events"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"backend": "c"}, "backend must be one of"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.single_channel(**{"model": GATE.clamp(0), "t_end": 1} | given)


def test_dwell_times_of_a_written_record():
    # States 1 and 2 are open. The second path starts as the first ends, shut.
    times = np.array([0, 2, 3, 5, 5.25, 8, 12, 12.5, 14, 17, 0, 1, 4])
    states = np.array([0, 1, 2, 0, 1, 0, 2, 0, 1, 0, 0, 1, 0], np.int32)
    block = EventBlock(times, states, np.array([10, 13]))
    events = ChannelEvents([block], 17.5, "CAB", np.array([0, 0.5, 1]), 0)
    assert events.dwell_times("open").tolist() == [3, 2.75, 0.5, 3, 3]
    assert events.dwell_times("shut").tolist() == [0.25, 4, 1.5]
    assert events.dwell_times("open", resolution=0.5).tolist() == [6, 0.5, 3, 3]
    assert events.dwell_times("open", resolution=1).tolist() == [6, 3]
    assert events.dwell_times("shut", resolution=1).tolist() == [6]
    assert events.dwell_times("shut", resolution=100).size == 0
    with pytest.raises(ValueError, match="kind must be one of 'open', 'shut'"):
        events.dwell_times("closed")
    with pytest.raises(ValueError, match="resolution must be at least 0"):
        events.dwell_times("open", -1)


@pytest.mark.parametrize("dead", [0, 0.2])
def test_a_dead_time_lengthens_the_periods_as_theory_says(dead):
    # An apparent period holds a geometric number of missed periods of the other kind.
    events = wf.single_channel(GATE.clamp(0), 50_000, 2, rng=1)
    for kind, other in ("open", 1), ("shut", 0.25):
        assert_mean(events.dwell_times(kind, dead), 1.25 * np.exp(dead / other) - other)
