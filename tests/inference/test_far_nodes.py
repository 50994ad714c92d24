"""A scan predicts the nodes near the bounds, and finds what it would have found without that."""

import numpy as np
import pytest

from wfcore.inference.optimizers.adaptive_grid import AdaptiveGrid

ROWS, DROP = 8192, 1.92
PEAKS = np.append(np.random.default_rng(1).normal(0.5, 0.03, ROWS - 3), [0.02, 0.8, 0.97])[:, None]
STEEPNESS = np.random.default_rng(2).uniform(20, 80, (ROWS, 1))


def hyperbola(u):
    """Like a log-likelihood of selection: a parabola at its peak, and straight far from it."""
    return STEEPNESS * (1 - np.hypot(1, 4 * (u - PEAKS)))


def search(function):
    wanted_at_bounds = []

    def evaluate(points, wanted):
        wanted_at_bounds.append(wanted[:, np.isin(points[:, 0], (0, 1))].sum())
        return function(points[:, 0]).T[wanted.T]

    return AdaptiveGrid(evaluate, ROWS, 1, DROP).estimates(), sum(wanted_at_bounds) / (2 * ROWS)


def test_few_rows_are_evaluated_at_the_bounds_and_all_are_right():
    (maximum, argmax, low, high), at_bounds = search(hyperbola)
    half = np.sqrt((1 + DROP / STEEPNESS) ** 2 - 1) / 4
    assert at_bounds < 0.3
    np.testing.assert_allclose(maximum, 0, atol=0.002)
    for found, expected in ((argmax, PEAKS), (low, PEAKS - half), (high, PEAKS + half)):
        assert (np.abs(found - expected.clip(0, 1)) < 0.01 * half).all()


def test_second_peaks_beyond_a_deep_valley_are_found():
    twice = np.arange(ROWS)[:, None] % 101 == 0
    second = np.where(twice, 3, -np.inf)
    estimates, _ = search(lambda u: np.maximum(hyperbola(u), second - 800 * (u - 0.95) ** 2))
    assert estimates.argmax[twice] == pytest.approx(0.95, abs=0.001)
