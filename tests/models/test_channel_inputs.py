"""Conductance levels, and the rates of a clamped channel over time."""

import pickle

import numpy as np
import pytest

import wfcore as wf

LEVELS = {"S": 0.4, "O": 1}


def stepped(conducting=LEVELS):
    transitions = [("C", "S", lambda v: np.exp(v / 20), 1), ("S", "O", 2, 1)]
    return wf.Channel(transitions, count=50, conducting=conducting)


def test_levels_weigh_the_open_fraction_but_not_the_open_probability():
    channel = stepped({"C": 0} | LEVELS)
    assert (channel.conducting, channel.conductances.tolist()) == (("S", "O"), [0, 0.4, 1])
    model = channel.clamp(0)
    assert model.open_probability(1) == pytest.approx(0.75)
    run = wf.simulate(model, paths=5, rng=1)
    np.testing.assert_allclose(run.current(2, -10), 20 * run.x @ [0, 0.4, 1])
    assert model != stepped(["S", "O"]).clamp(0)


@pytest.mark.parametrize("levels", [{"O": 2}, {"O": -1}, {"O": np.nan}, {"O": 0}, {"X": 1}, {}])
def test_bad_levels_are_refused(levels):
    with pytest.raises(ValueError, match="conducting"):
        stepped(levels)


def test_a_membrane_refuses_levels():
    with pytest.raises(ValueError, match="conductance levels"):
        wf.Membrane({"k": (stepped(), 1, -80)})


def test_rates_over_time_are_exact_on_either_side_of_a_jump():
    model = stepped().clamp(wf.Protocol([0, 1, 1], [-20, 20, 0], ramps=True))
    assert model.constant_epochs.tolist() == [False, True]
    times, exact = np.array([0.3, 1, 1]), np.exp([-0.4, 1, 0])
    for each, tolerance in (model, 1e-14), (pickle.loads(pickle.dumps(model)), 1e-7):
        forward, _ = each.rates_over(times, np.array([0, 0, 1]))
        np.testing.assert_allclose(forward[:, 0], exact, rtol=tolerance)
    assert model.rates_over([1])[0][0, 0] == 1
