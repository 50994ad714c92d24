"""A model can be added through the public names alone."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import wfcore as wf

TIMES = np.array([0.5, 1, 2])


class Seasonal(wf.Proportions):
    """dx = (1 + sin 3t − 3x) dt + ½ √(x (1 − x)) dW, with its heterozygosity as an observable."""

    varies = True

    def edge_rates(self, times):
        k1 = 1 + np.sin(3 * times)[:, None, None]
        return wf.Rates(k1, np.full_like(k1, 3), np.full_like(k1, 0.5))

    def at(self, t):
        return wf.WrightFisher(1 + np.sin(3 * t), 3, 0.5)

    def largest_rate(self, times):
        return 3.0

    def observables(self, t, x, states):
        x = x.reshape(-1, len(t))
        return {"heterozygosity": 2 * x * (1 - x)}


class Gate(wf.Proportions):
    """Two states, and an observable that is not linear in them."""

    states = ("closed", "open")

    def edge_rates(self, times):
        return wf.Rates(*np.reshape([1.0, 4.0, 0.5], (3, 1, 1, 1)))

    def at(self, t):
        return wf.MultiState([("closed", "open", 1, 3, 0.5)])

    def largest_rate(self, times):
        return 4.0

    def checked_start(self, x0):
        return self, np.array([1.0, 0.0])

    def observables(self, t, x, states):
        return {"open_fraction": x[..., 1] ** 2}


def assert_mean(values, expected):
    stderr = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4 * stderr)


def test_a_scalar_model_has_the_moments_of_its_equation():
    def rates(t, moments):
        (mean, square), k1 = moments, 1 + np.sin(3 * t)
        return k1 - 3 * mean, 2 * k1 * mean - 6 * square + (mean - square) / 4

    mean, square = solve_ivp(rates, (0, 2), [0.1, 0.01], t_eval=TIMES, rtol=1e-9, atol=1e-12).y
    run = wf.simulate(Seasonal(), x0=0.1, save_at=TIMES, paths=20_000, rng=1)
    assert run.info["backend"] == "compiled"
    assert_mean(run.x, mean)
    assert_mean(run.to_xarray().heterozygosity.values, 2 * (mean - square))


def test_a_graph_has_the_mean_of_its_equation():
    run = wf.simulate(Gate(), save_at=TIMES, paths=20_000, rng=1)
    assert_mean(run.x[..., 1], (1 - np.exp(-4 * TIMES)) / 4)


@pytest.mark.parametrize("model", [Seasonal(), Gate()], ids=["scalar", "graph"])
def test_both_backends_give_the_same_paths(model):
    run = wf.simulate(model, x0=0.1, save_at=TIMES, paths=50, rng=1)
    np.testing.assert_allclose(run.repeat(backend="numpy").x, run.x, atol=1e-9)


def test_a_summary_has_the_moments_of_an_observable_that_is_not_linear():
    options = {"save_at": TIMES, "paths": 70_000, "dt": 0.25, "rng": 1}
    values = wf.simulate(Gate(), **options).open_fraction
    mean, variance = wf.summarize(Gate(), **options).open_fraction
    np.testing.assert_allclose(mean, values.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(variance, values.var(axis=0, ddof=1), rtol=1e-10)


def test_a_model_says_what_its_events_mean():
    class Bursting(wf.Membrane):
        def read_events(self, records):
            return {"spike": records, "late_spike": records[records[:, 1] > 20]}

    cell = Bursting(wf.presets.hh_membrane(1000).currents, leak=(0.3, -54.4)).inject([10, 0, 20])
    run = wf.simulate(cell, t_end=40, rng=1)
    late, data = [times[times > 20] for times in run.spikes], run.to_xarray()
    assert data.late_spike_count.values.tolist() == [len(times) for times in late]
    np.testing.assert_array_equal(data.late_spike_time, np.concatenate(late))
    assert 0 < data.sizes["late_spike"] < data.sizes["spike"]
