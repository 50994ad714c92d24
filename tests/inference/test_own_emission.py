"""A kind of data that the package does not have, added through its public names."""

import numpy as np
import pytest
from scipy import special, stats

import wfcore as wf


class Measured(wf.Emission):
    """A frequency that was measured with a normal error."""

    def log_probability(self, logits, frequency, sd):
        return stats.norm.logpdf(frequency, special.expit(logits), sd)

    def copies(self, frequency, sd):
        return 1 / (4 * sd**2)


def population(s):
    return wf.WrightFisher.from_population(2000, selection=s)


def test_an_emission_of_ones_own_is_fitted():
    rng, times = np.random.default_rng(1), np.arange(0, 61, 10)
    x = wf.simulate(population(0.06), x0=0.2, save_at=times, paths=400, rng=rng).x
    data = wf.Observations(times, [rng.normal(x, 0.02), 0.02], Measured())
    found = wf.fit(population, data, {"s": (-0.1, 0.2)}, x0=0.2)
    low, high = found.interval["s"].T
    covered = np.mean((low < 0.06) & (high > 0.06))
    assert covered == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))
    assert found.loglikelihood.mean() > 0  # a density may exceed 1

    posterior = wf.conditioned(population(0.06), data[0], paths=2000, save_at=times, rng=1).x
    assert np.all(np.abs(posterior.mean(axis=0) - x[0]) < 4 * posterior.std(axis=0))
    assert np.all(posterior.std(axis=0) < 0.02)
    assert found[0].plot(kind="data").get_ylabel() == "frequency"
