"""The search for peaks and intervals, on functions whose answers are known."""

import numpy as np
import pytest

from wfcore.inference.optimizers.adaptive_grid import AdaptiveGrid

DEPTH = 2.0


def search(function, dimensions, loci=1):
    """`function` takes a row of points for each parameter, and gives (loci, points)."""
    calls = []

    def evaluate(points, wanted):
        calls.append(wanted.sum())
        return np.broadcast_to(function(*points.T), wanted.shape).T[wanted.T]

    surface = AdaptiveGrid(evaluate, loci, dimensions, DEPTH)
    assert surface.resolved
    return surface.estimates(), sum(calls)


def test_peaks_of_every_width_share_one_grid():
    centre, width = np.random.default_rng(1).uniform(0.3, 0.7, 60), np.geomspace(1e-4, 0.1, 60)
    root = np.arccosh(1 + DEPTH * (3 * width) ** 2) / 3

    def function(x):
        return (1 - np.cosh(3 * (x - centre[:, None]))) / (3 * width[:, None]) ** 2

    found, evaluations = search(function, 1, 60)
    for ours, exact in zip(found[1:], (centre, centre - root, centre + root), strict=True):
        assert np.abs((ours[:, 0] - exact) / root).max() < 0.005
    assert np.abs(found.maximum).max() < 0.005
    assert evaluations < 25 * 60


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_thin_ridge_has_the_marginal_intervals(dimensions):
    centre, sd = np.array([0.41, 0.63, 0.5])[:dimensions], np.array([0.05, 0.1, 0.01])[:dimensions]
    precision = np.linalg.inv((0.99 + 0.01 * np.eye(dimensions)) * np.outer(sd, sd))

    def function(*x):
        gap = np.transpose(x) - centre
        return -np.einsum("pi,ij,pj->p", gap, precision, gap) / 2

    found, _ = search(function, dimensions)
    assert np.array(found[1:])[:, 0] == pytest.approx(centre + np.outer([0, -2, 2], sd), abs=1e-3)


@pytest.mark.parametrize(
    ("function", "top", "answer"),
    [
        (lambda x: -20 * np.abs(x - 0.37), 0, (0.37, 0.27, 0.47)),
        (lambda x: -10 * x, 0, (0, 0, 0.2)),
        (lambda x: -np.exp(20 * (0.1 - x)) * 2, 0, (1, 0.1, 1)),
        (lambda x: np.where(x < 0.6, 10 * x, -np.inf), 6, (0.6, 0.4, 0.6)),
        (lambda x: 10 * x - 5 * (x > 0.6), 6, (0.6, 0.4, 1)),
        (lambda x: 1.5 * (x > 0.5) - 200 * (abs(x - 0.5) - 0.3) ** 2, 1.5, (0.8, 0.15, 0.9)),
        (lambda x: 1e-5 * np.sin(40 * x), 0, (np.nan, 0, 1)),
    ],
    ids=["kink", "bound", "plateau", "cliff", "jump", "two peaks", "level"],
)  # fmt: skip
def test_awkward_shapes(function, top, answer):
    found, _ = search(function, 1)
    assert found.maximum[0] == pytest.approx(top, abs=0.05)
    assert np.ravel(found[1:]) == pytest.approx(answer, abs=0.005, nan_ok=True)


def test_the_estimate_on_a_level_ridge_lies_on_it():
    found, _ = search(lambda x, y: -100 * (x + y - 0.9) ** 2, 2)
    assert found.argmax.sum() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(
    ("kink", "left", "right"), [(0.45, 30, 30), (0.37, 3, 300), (0.55, 3.3, 3), (0.61, 3.5, 1.2)]
)
def test_a_kink_at_the_maximum_is_reached(dimensions, kink, left, right):
    def function(x, y=None):
        height = np.minimum(left * (x - kink), right * (kink - x)) - 20 * (x - kink) ** 2
        return height if y is None else height - 50 * (y - x / 2 - 0.2) ** 2

    found, _ = search(function, dimensions)
    assert found.maximum[0] == pytest.approx(0, abs=0.015)
    assert found.argmax[0, 0] == pytest.approx(kink, abs=0.003)
