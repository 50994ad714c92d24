"""Users' names stay text in every figure."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import wfcore as wf
from wfcore.plots.scans import Scan, plot_scan

NAMES = ["_a", r"$\foo$", r"1\$ & $x_"]
GRAPH = wf.MultiState([(NAMES[0], NAMES[1], 1, 1, 0.1), (NAMES[1], NAMES[2], 1, 1, 0.1)])
DEMES = wf.Metapopulation(dict.fromkeys(NAMES, wf.WrightFisher.from_population(100)))


def drawn(ax, texts):
    ax.figure.canvas.draw()
    assert not any(text.get_parse_math() for text in texts if "$" in text.get_text())
    plt.close(ax.figure)
    return [text.get_text() for text in texts]


@pytest.mark.parametrize("function", [wf.simulate, wf.summarize])
@pytest.mark.parametrize("save_at", ["end", [1, 2]])
def test_demes_in_a_legend(function, save_at):
    ax = function(DEMES, x0=0.5, paths=20, save_at=save_at, rng=1).plot()
    assert drawn(ax, ax.get_legend().get_texts())[:3] == NAMES
    # A legend of the user's own still has every deme, and can be drawn
    assert len(ax.legend().get_texts()) >= 3
    ax.figure.canvas.draw()


def test_the_corners_of_a_triangle():
    ax = wf.simulate(GRAPH, paths=5, rng=1).plot(kind="triangle")
    assert drawn(ax, ax.texts) == NAMES


def test_schemes_in_a_study():
    steps = {"dts": [0.25, 0.125], "reference_dt": 2**-5, "batches": 2}
    schemes = dict.fromkeys(NAMES, "matched")
    study = wf.convergence(wf.presets.SET_I, schemes, reference="matched", rng=1, **steps)
    ax = study.plot(against="seconds")
    assert drawn(ax, ax.get_legend().get_texts()) == NAMES


def test_the_parameter_and_the_loci_of_a_scan():
    ax = plot_scan(Scan(np.ones(3), NAMES[1], np.zeros(3, bool), NAMES, None, None), None)
    assert drawn(ax, [ax.yaxis.label, *ax.get_xticklabels()]) == [NAMES[1], *NAMES]
