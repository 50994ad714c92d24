"""Reference cases, and statistical assertions whose tolerances are standard errors."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import wfcore as wf
from wfcore.presets import herg, hh_potassium, hh_sodium

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
LAWS = json.loads((DATA / "exact_laws.json").read_text())
Z = 4  # standard errors

RARE = wf.WrightFisher(0.01, 1, 2)
NEAR_FIXATION = wf.WrightFisher(0.43, 0.5, 0.8)
DRIFT = wf.WrightFisher(0, 0, 1)

# For each channel, a protocol of several steps and the times to look at.
CLAMPS = {
    hh_potassium: (wf.Protocol([0, 4, 8], [20, -40, 70], holding=-70), [1, 3, 5, 7, 9, 11]),
    hh_sodium: (wf.Protocol([0, 1.5, 4], [-20, -70, 10], holding=-75), [0.5, 1.4, 4.2, 4.6, 5.5]),
    herg: (wf.Protocol([0, 400, 600], [40, -50, -110], holding=-80), [100, 390, 420, 590, 610]),
}

may_be_biased = pytest.mark.filterwarnings("ignore::wfcore.BiasWarning")


class Euler(wf.Scheme):
    """A scheme as a user would write it."""

    def step(self, model, x, t, dt, dW):
        b = model.diffusion(x, t)
        return (
            x + model.drift(x, t) * dt + ((b @ dW[..., None])[..., 0] if model.states else b * dW)
        )


def three_states(A1, A2, A3, B1, B2, B3, C1, C2, C3):
    """The paper's system, from its own names for the parameters."""
    return wf.MultiState([(1, 2, B1, A2, C1), (3, 1, A3, B3, C2), (2, 3, B2, A1, C3)])


HARD = three_states(1, 2, 3, 1.2, 0.05, 0.05, 0.4, 0.5, 0.4)


def law_case(name):
    case = LAWS[name]
    return wf.WrightFisher(*case["k"]), case["x0"], case["t"]


def increments(paths, steps, *edges, t_end=1.0):
    return np.random.default_rng(0).normal(0, (t_end / steps) ** 0.5, (paths, steps, *edges))


def with_peak(function, *arguments, **options):
    """What a call returns, and the most bytes that it held at once."""
    tracemalloc.start()
    try:
        return function(*arguments, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_mean(sample, expected, bias=0.0):
    """The mean over the first axis is within Z standard errors, and `bias`, of `expected`."""
    sample = np.asarray(sample, dtype=float)
    error = sample.std(axis=0) / len(sample) ** 0.5
    np.testing.assert_array_less(np.abs(sample.mean(axis=0) - expected), Z * error + bias + 1e-15)


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((sample - mean) ** 2, variance)


def assert_covariance(sample, mean, covariance):
    assert_mean(sample, mean)
    centred = sample - mean
    assert_mean(centred[:, :, None] * centred[:, None, :], covariance)


def assert_same_mean(first, second):
    error = np.sqrt(np.var(first, axis=0) / len(first) + np.var(second, axis=0) / len(second))
    np.testing.assert_array_less(np.abs(first.mean(axis=0) - second.mean(axis=0)), Z * error)


def assert_same_moments(first, second):
    assert_same_mean(first, second)
    assert_same_mean((first - first.mean(axis=0)) ** 2, (second - second.mean(axis=0)) ** 2)


def assert_on_simplex(x):
    assert x.min() >= 0
    assert np.abs(x.sum(axis=-1) - 1).max() <= 1e-12


def cdf_gaps(sample, model, x0, t):
    """Points that crowd at both boundaries, and how far the sample's law is from the exact one.

    They stop short of 0 and 1, onto which floats round a share of a peaked law.
    """
    centre, sd = model.mean(x0, t), model.variance(x0, t) ** 0.5
    bulk = np.clip(centre + sd * np.linspace(-7, 7, 301), 1e-11, 1 - 1e-11)
    x = np.unique(np.concatenate([expit(np.linspace(-25, 25, 301)), bulk]))
    share = np.searchsorted(np.sort(sample), x, side="right") / len(sample)
    return x, np.abs(share - model.cdf(x, x0, t))


def wasserstein(sample, model, x0, t):
    """The Wasserstein-1 distance to the exact law, in units of its sd."""
    x, gap = cdf_gaps(sample, model, x0, t)
    return np.diff(x) @ (gap[1:] + gap[:-1]) / 2 / model.variance(x0, t) ** 0.5


def fits_law(sample, model, x0, t):
    """Kolmogorov's test, at the level 0.001."""
    return cdf_gaps(sample, model, x0, t)[1].max() * len(sample) ** 0.5 < 1.95
