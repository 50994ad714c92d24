"""A membrane counts its spikes, or says that `rearm` or the units keep it from doing so."""

import numpy as np
import pytest

import wfcore as wf

pytestmark = pytest.mark.filterwarnings("error")


def swinging(low, **levels):
    """A passive cell that is driven 15 times from `low` to 35 mV, after a start at −70."""
    cell = wf.Membrane({}, leak=(1, -70), **levels)
    return cell.inject(np.tile([105, low + 70], 15), times=10 * np.arange(30))


@pytest.mark.parametrize("low", [-42, -23])
def test_a_cell_that_never_falls_below_rearm_is_told_the_level_that_works(low, backend):
    with pytest.warns(wf.BiasWarning, match="14 of 15 rises .*rearm=-50.* rearm=-20"):
        run = wf.simulate(swinging(low), t_end=300, dt=2, backend=backend)
    assert len(run.spikes[0]) == 1
    assert (
        len(wf.simulate(swinging(low, rearm=-20), t_end=300, dt=2, backend=backend).spikes[0]) == 15
    )


def test_a_cell_of_few_channels_warns_too():
    few = {"i": (wf.Channel([("C", "O", 1, 1)], count=9, conducting="O"), 0.01, -70)}
    cell = wf.Membrane(few, leak=(1, -70)).inject(np.tile([105, 28], 15), times=10 * np.arange(30))
    with pytest.warns(wf.BiasWarning, match="14 of 15 rises"):
        wf.simulate(cell, t_end=300, rng=1)


def test_a_summary_warns_too():
    with pytest.warns(wf.BiasWarning, match="42 of 45 rises"):
        summary = wf.summarize(swinging(-42), t_end=300, paths=3)
    assert summary.spike_count[-1] == 1


def test_one_path_among_many_is_enough():
    currents = np.tile([105.0, 0], (100, 15))
    currents[7, 1::2] = 28
    cell = wf.Membrane({}, leak=(1, -70)).inject(currents, times=10 * np.arange(30))
    with pytest.warns(wf.BiasWarning, match="14 of 1500 rises"):
        wf.simulate(cell, t_end=300)


def test_jitter_about_the_threshold_is_no_missed_spike(backend):
    assert len(wf.simulate(swinging(-15), t_end=300, dt=2, backend=backend).spikes[0]) == 1


@pytest.mark.parametrize(("area", "current"), [(0.5, 0), (1, 10), (10, 40)])
def test_the_noise_of_a_small_patch_gives_no_warning(area, current):
    run = wf.simulate(wf.presets.hh_membrane(area).inject(current), t_end=300, paths=32, rng=1)
    assert all(np.isfinite(times).all() and len(times) > 5 for times in run.spikes)


@pytest.mark.parametrize(
    ("reversal", "leak", "levels", "message"),
    [
        (0.05, -0.065, {}, "in volts"),
        (0.05, -0.065, {"threshold": -0.01}, "in volts"),
        (115, -12, {}, "run from -12 to 115"),  # measured from rest, as Hodgkin and Huxley did
    ],
)
def test_default_levels_that_the_cell_cannot_reach(reversal, leak, levels, message):
    currents = {"i": (wf.Channel([("C", "O", 1, 1)], count=9, conducting="O"), 1, reversal)}
    with pytest.warns(UserWarning, match=message):
        wf.Membrane(currents, leak=(1, leak), **levels)
    wf.Membrane(currents, leak=(1, leak), threshold=reversal / 2, rearm=leak / 2)
