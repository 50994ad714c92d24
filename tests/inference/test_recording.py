"""The container of recorded currents."""

import pickle

import numpy as np
import pytest

import wfcore as wf

TIMES = [0, 0.5, 1]
CURRENT = np.array([[1, 2, 3], [4, np.nan, 6], [7, 8, 9]])
STEPS = [wf.Protocol([0], [v], holding=-80) for v in (-40, 0, 40)]


def test_the_arrays_are_read_only_copies():
    current = CURRENT.copy()
    data = wf.Recording(TIMES, current, voltage=[0, 1, 2])
    current[:] = 0
    for kept in data, pickle.loads(pickle.dumps(data)):
        np.testing.assert_array_equal(kept.current, CURRENT)
        assert kept == data
        assert not any(a.flags.writeable for a in (kept.times, kept.current, kept.voltage))
    with pytest.raises(AttributeError, match="immutable"):
        data.current = current


def test_a_masked_sample_is_left_out():
    masked = np.ma.masked_equal([1, 2, 3], 2)
    np.testing.assert_array_equal(wf.Recording(TIMES, masked).current, [1, np.nan, 3])
    np.testing.assert_array_equal(wf.Recording(TIMES, [masked]).current, [[1, np.nan, 3]])


def test_an_index_selects_sweeps_with_their_voltages_and_protocols():
    data = wf.Recording(TIMES, CURRENT, voltage=-CURRENT, protocol=STEPS, time_unit="ms")
    assert len(data) == 3
    assert [sweep.protocol for sweep in data] == STEPS
    assert data[-1].current.tolist() == [7, 8, 9]
    assert data[-1].by_sweep.shape == (1, 3)
    for key in slice(0, None, 2), [0, 2], np.array([True, False, True]):
        part = data[key]
        np.testing.assert_array_equal(part.voltage, -CURRENT[::2])
        assert (part.protocol, part.time_unit) == ((STEPS[0], STEPS[2]), "ms")
    for key in 3, slice(0, 0):
        with pytest.raises(IndexError):
            data[key]
    with pytest.raises(TypeError, match="by sweep alone"):
        data[0, 1]


def test_a_family_of_protocols_is_divided_among_the_sweeps():
    family = wf.Protocol([0], [[-40], [0], [40]], holding=-80)
    assert wf.Recording(TIMES, CURRENT, protocol=family).protocol == tuple(STEPS)
    with pytest.raises(ValueError, match="one for each of 2 sweeps, got 3"):
        wf.Recording(TIMES, CURRENT[:2], protocol=family)


def test_equal_protocols_become_one():
    assert wf.Recording(TIMES, CURRENT, protocol=[STEPS[0]] * 3).protocol == STEPS[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": [0, 1, 1]}, "times must be sorted"),
        ({"times": [-1, 0, 1]}, "times must be at least 0"),
        ({"current": np.ones((3, 2))}, r"current must have shape \(3,\).*transpose"),
        ({"current": [1, np.inf, 2]}, "current must be finite or NaN, got inf at index 1"),
        ({"current": [[1, 2, 3], [1]]}, "current must be an array of numbers"),
        ({"current": ["1", "2", "3"]}, "current must be an array of numbers"),
        ({"voltage": np.ones((2, 3))}, "voltage must have the shape of times"),
        ({"protocol": STEPS[:2]}, "one for each of 3 sweeps, got 2"),
        ({"protocol": -80}, "protocol must be a Protocol"),
        ({"current_unit": 1e-12}, "current_unit must be a string"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wf.Recording(**{"times": TIMES, "current": CURRENT} | given)
