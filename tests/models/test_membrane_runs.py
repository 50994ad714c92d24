"""A membrane in the engine: currents, twins, workers, results, warnings and bad input."""

import _thread
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, Euler, with_peak

import wfcore as wf
from wfcore.presets import herg, hh_membrane, hh_potassium, hh_sodium

CELL = hh_membrane(10)
LEAK = (0.3, -54.4)
GATE = wf.Channel([("C", "O", lambda v: np.exp(v / 20), 0.5)], count=30, conducting="O")
NOISE = np.random.default_rng(0).normal(8, 20, (5, 50))


def assert_same_run(first, second, tolerance=0.0):
    np.testing.assert_allclose(first.x, second.x, rtol=0, atol=tolerance)
    assert sum(map(len, first.spikes)) > 0
    for ours, theirs in zip(first.spikes, second.spikes, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "model",
    [
        wf.Membrane(CELL.currents | {"herg": (herg(1), 2, -90)}, leak=LEAK).inject(10),
        hh_membrane(1 / 30).inject(NOISE, times=np.arange(50) * 0.073),
        hh_membrane(1e7).inject([-40, 0, 10, 300, 30]),
    ],
    ids=["18 edges", "a trace for each path", "a current for each path"],
)
def test_the_twin_agrees_path_by_path(model, isa):
    options = {"t_end": 4, "paths": 5, "save_at": [0, 0.333, 2, 4], "rng": 3}
    twin = wf.simulate(model, backend="numpy", **options)
    assert_same_run(wf.simulate(model, backend="compiled", **options), twin, 1e-9)


def test_threads_and_workers_change_no_bit_even_where_rates_do_not_pickle():
    cell = wf.Membrane(CELL.currents | {"gate": (GATE, 1, -80)}, leak=LEAK)
    model, options = cell.inject(np.linspace(0, 20, 301)), {"save_at": [5, 20], "rng": 2}
    here = wf.simulate(model, threads=1, **options)
    assert_same_run(wf.simulate(model, threads=3, **options), here)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same_run(wf.simulate(model, executor=pool, **options), here)
    assert_same_run(here.repeat(), here)


def test_a_path_depends_on_no_other_path_and_on_no_save(isa):
    few = wf.simulate(CELL.inject([10]), t_end=50, rng=2)
    many = wf.simulate(CELL.inject([10, -50, 300] * 7), save_at=np.arange(51), rng=2)
    np.testing.assert_array_equal(few.final[0], many.final[0])
    np.testing.assert_allclose(few.spikes[0], many.spikes[0], rtol=1e-13)


def test_one_call_gives_a_firing_rate_curve():
    run = wf.simulate(hh_membrane(1e6).inject([0, 2, 10, 50]), t_end=200, rng=1)
    assert [int(np.sum(times > 100)) for times in run.spikes] == [0, 0, 7, 12]


def test_a_sampled_trace_is_a_step_function_and_is_zero_before_it_starts():
    times = np.arange(1200, dtype=np.float32) * np.float32(0.025)
    sampled = CELL.inject(np.where((times > 4.99) & (times < 19.99), 12, 0), times=times)
    options = {"t_end": 30, "paths": 4, "rng": 1}
    steps = wf.simulate(CELL.inject([12, 0], times=[5, 20]), **options)
    assert_same_run(wf.simulate(sampled, **options), steps, 1e-5)


def test_a_run_with_no_end_does_not_stop_short_of_its_current():
    trace = CELL.inject([0, 10, 10, 10], times=[0, 5, 10, 15])
    assert wf.simulate(trace).t.tolist() == [15]
    assert wf.simulate(trace, save_at=[3]).info["t_end"] == 3


def test_a_long_noisy_trace_is_followed_sample_by_sample():
    from scipy.signal import lfilter

    trace = np.random.default_rng(1).normal(0, 5, (2, 50_000))
    times = np.arange(50_000) * 0.1
    run = wf.simulate(wf.Membrane({}, leak=(0.1, 0)).inject(trace, times), save_at=times + 0.1)
    decay = np.exp(-0.01)
    np.testing.assert_allclose(
        run.voltage, lfilter([10 - 10 * decay], [1, -decay], trace), atol=1e-9
    )


def test_memory_grows_with_the_spikes_and_not_the_steps():
    run, peak = with_peak(wf.simulate, CELL.inject(10), t_end=10_000, paths=4, rng=1)
    assert run.info["steps"] == 10**6
    assert all(np.all(np.diff(times) > 0) and len(times) > 600 for times in run.spikes)
    assert peak < 3e6


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_run_while_its_spikes_pile_up(threads):
    wf.simulate(CELL)  # so that no import is interrupted
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        wf.simulate(CELL.inject(30), t_end=1e4, paths=300, threads=threads)


def test_imported_channels_fire_as_the_presets_do():
    imported = {
        name: (wf.Channel.from_mmt(DATA / f"{file}.mmt", "i", channel.count), *rest)
        for file, (name, (channel, *rest)) in zip(
            ["hh_sodium", "hh_potassium"], hh_membrane(1e9).currents.items(), strict=True
        )
    }
    first, second = (
        wf.simulate(cell.inject(10), t_end=40, rng=1).spikes[0]
        for cell in (wf.Membrane(imported, leak=LEAK), hh_membrane(1e9))
    )
    assert len(first) == 3
    np.testing.assert_allclose(first, second, atol=0.01)


def test_any_units_will_do():
    def in_si(channel):
        def law(rate):
            return lambda v: 1000 * rate(1000 * v)

        edges = [(a, b, law(f), law(r)) for a, b, f, r in channel.transitions]
        return wf.Channel(edges, count=channel.count, conducting=channel.conducting)

    currents = {k: (in_si(c), 10 * g, e / 1000) for k, (c, g, e) in CELL.currents.items()}
    cell = wf.Membrane(currents, leak=(3, -0.0544), capacitance=0.01, threshold=-0.01, rearm=-0.05)
    run = wf.simulate(cell.inject(0.1), t_end=0.05, rng=1)
    expected = wf.simulate(CELL.inject(10), t_end=50, rng=1)
    assert (run.info["dt"], expected.info["dt"]) == (1e-5, 0.01)
    np.testing.assert_allclose(1000 * run.spikes[0], expected.spikes[0])


def test_the_tables_follow_a_steep_rate_and_cover_the_run():
    steep = wf.Channel([("C", "O", lambda v: np.exp(v / 1.5), 1)], count=9, conducting="O")
    model = wf.Membrane(CELL.currents | {"steep": (steep, 0, 0)}, leak=LEAK)
    circuit = model.inject([-900, 0, 40], times=[1, 1.5, 3]).until(20, np.array([-65.0]))
    # With every channel shut, from the lowest reversal and from the highest.
    low = -3054.4 + (3054.4 - 77) * np.exp(-0.15)
    high = (top := 40 / 0.3 - 54.4) + (50 - top) * np.exp(-0.3 * 17)
    np.testing.assert_allclose(circuit.voltage_range, [low, high])
    voltages = np.linspace(*circuit.voltage_range, 10_001)
    exact = np.hstack([channel.rates_at(voltages)[0] for channel, *_ in model.currents.values()])
    error = np.abs(circuit.table.at(voltages)[0] / exact - 1)
    assert error[voltages > -140].max() < 1.5e-4
    assert error.max() < 1e-3


def test_the_resting_voltage_is_the_lowest_at_which_nothing_moves():
    rates = (lambda v: 1 / (1 + np.exp(-(v + 30) / 4)), lambda v: 1 / (1 + np.exp((v + 30) / 4)))
    persistent = wf.Channel([("C", "O", *rates)], count=10**14, conducting="O")
    bistable = wf.Membrane({"na": (persistent, 2, 50)}, leak=(1, -70))
    assert bistable.resting_voltage == pytest.approx(-70, abs=0.02)
    run = wf.simulate(bistable, x0=[bistable.resting_voltage, 0], t_end=50, rng=1)
    np.testing.assert_allclose(run.final[:, 0], [bistable.resting_voltage, 10], atol=0.01)
    assert CELL.resting_voltage == pytest.approx(-64.99972, abs=1e-5)


def test_a_stiff_channel_shrinks_the_default_step_and_warns_of_a_larger_one():
    """From B a channel is as likely to open as to go back, but a sweep tries one of them first."""
    edges = [("C", "B", lambda v: np.exp(v / 30), 500), ("B", "O", 500, 0.1)]
    cell = wf.Membrane(
        {"stiff": (wf.Channel(edges, count=10**9, conducting="O"), 1, 50)}, leak=LEAK
    )

    def opened(dt):
        return wf.simulate(cell, x0=-200, t_end=8, dt=dt, rng=1).final[0, 1]

    fine = opened(1e-5)
    assert opened(None) == pytest.approx(fine, rel=0.01)
    with pytest.warns(wf.BiasWarning, match="'stiff' are too stiff for a step of 0.05.*give dt="):
        assert abs(opened(0.05) / fine - 1) > 0.2


def test_the_default_step_follows_the_membrane():
    slow = wf.Membrane(CELL.currents, leak=LEAK, capacitance=100)
    quick = wf.Membrane(CELL.currents, leak=LEAK, capacitance=0.1)
    assert [wf.simulate(c, t_end=10).info["dt"] for c in (slow, CELL, quick)] == [0.02, 0.01, 0.001]


def test_summaries_bin_each_state_over_its_own_range():
    options = {"save_at": [0, 2, 15], "t_end": 20, "paths": 300, "rng": 1}
    run, summary = wf.simulate(CELL.inject(10), **options), wf.summarize(CELL.inject(10), **options)
    np.testing.assert_allclose(summary.mean, run.x.mean(axis=0))
    np.testing.assert_array_equal(summary.edges[:, [0, -1]], [[-77, 50], [0, 1], [0, 1]])
    for k, edges in enumerate(summary.edges):
        np.testing.assert_array_equal(
            summary.histogram[2, k], np.histogram(run.x[:, 2, k], edges)[0]
        )
    error = np.abs(summary.quantile(0.5) - np.quantile(run.x, 0.5, axis=0, method="inverted_cdf"))
    assert np.all(error <= np.diff(summary.edges)[:, 0])
    spikes = np.concatenate(run.spikes)
    np.testing.assert_allclose(summary.spike_count, [np.sum(spikes <= t) / 300 for t in run.t])
    own = wf.summarize(CELL.inject(10), keep="voltage", bins=[-80, -60, 60], **options)
    assert own.histogram[2, 0, 0] == np.sum(run.voltage[:, 2] < -60)
    assert summary.plot().get_ylabel() == "voltage"
    plt.close("all")


def test_xarray_holds_the_spikes(tmp_path):
    run = wf.simulate(hh_membrane(1000).inject([10, 0, 20]), save_at=[10, 40], rng=1)
    data = run.to_xarray()
    np.testing.assert_array_equal(data.voltage, run.voltage)
    assert data.spike_count.values.tolist() == [len(times) for times in run.spikes]
    np.testing.assert_array_equal(data.spike_time[data.spike_path == 2], run.spikes[2])
    data.to_netcdf(tmp_path / "run.nc", engine="scipy")


def test_the_attributes_tell_imported_channels_apart():
    def attributes(calcium):
        channel = wf.Channel.from_mmt(DATA / "cell.mmt", "full", 9, values={"calcium.Ca": calcium})
        cell = wf.Membrane({"k": (channel, 1, -77)}, leak=LEAK)
        return wf.simulate(cell, dt=0.01, rng=1).to_xarray().attrs

    assert attributes(1) == attributes(1) != attributes(2)


def test_plots_show_traces_and_a_raster():
    run = wf.simulate(CELL.inject(10), save_at=np.linspace(0, 40, 201), paths=6, rng=1)
    traces, raster = run.plot().figure.axes
    np.testing.assert_array_equal(traces.lines[0].get_ydata(), run.voltage[0])
    for ax in (raster, run.plot(kind="raster"), run.repeat(save_at="end", t_end=40).plot()):
        ticks = [segment[0, 0] for segment in ax.collections[0].get_segments()]
        np.testing.assert_allclose(ticks, np.concatenate(run.spikes))
    assert run.plot(kind="histogram").get_xlabel().startswith("voltage")
    assert len(run.repeat(keep=["na", "k"]).plot(kind="paths").lines) == 12
    plt.close("all")


@pytest.mark.parametrize("scheme", ["em", "sd", "hyb", "biss", "exact", "chain", Euler()])
def test_other_schemes_are_refused_with_a_reason(scheme):
    with pytest.raises(
        ValueError, match=r"does not apply to a membrane.*whole channels.*'matched'"
    ):
        wf.simulate(CELL, scheme=scheme)


def test_a_rate_that_fails_at_a_reachable_voltage_is_refused_before_the_run():
    linear = wf.Channel([("C", "O", lambda v: (v + 100) / 50, 1)], count=5, conducting="O")
    cell = wf.Membrane({"k": (linear, 1, -77)}, leak=LEAK)
    assert wf.simulate(cell.inject(-10), t_end=50).final[0, 0] > -100
    with pytest.raises(ValueError, match=r"from -154.4 to -54.4, but the rate of .*'C' -> 'O'"):
        wf.simulate(cell.inject(-30), t_end=500)


STUCK = wf.Channel([("A", "B", 0, 1), ("B", "C", 1, 0)], count=4, conducting="C")


@pytest.mark.parametrize(
    "x0",
    [
        {"voltage": [-70, -60]},
        pd.DataFrame({"voltage": [-70, -60]}),
        pd.DataFrame({"voltage": [-70, -60]}).T,
        pd.Series({"first cell": -70, "second cell": -60}),
        xr.DataArray([[-70], [-60]], {"state": ["voltage"]}, ("path", "state")),
    ],
)
def test_labelled_starts_and_currents_for_each_path(x0):
    passive = wf.Membrane({}, leak=(1, -65)).inject(pd.Series([5, 10], [3, 7]))
    run = wf.simulate(passive, x0=x0, save_at=[0, 40])
    np.testing.assert_allclose(run.voltage, [[-70, -60], [-60, -55]])


def test_the_initial_occupancy_chooses_among_steady_states():
    channel = wf.Channel(STUCK.transitions, count=4, conducting="C", initial={"C": 1})
    run = wf.simulate(wf.Membrane({"k": (channel, 1, -80)}, leak=(1, -60)))
    np.testing.assert_allclose(run.final, [[-70, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wf.Membrane([hh_sodium(5)]), "currents must be a dict"),
        (lambda: wf.Membrane({}), "currents is empty"),
        (lambda: wf.Membrane({"k": hh_potassium(5)}), r"currents\['k'\] must be \(Channel"),
        (lambda: wf.Membrane({"k": (GATE, -1, 0)}), r"conductance of currents\['k'\]"),
        (lambda: wf.Membrane({"k": (GATE, 1, np.nan)}), "reversal of currents"),
        (lambda: wf.Membrane({"k": (hh_potassium(10**16), 1, 0)}), "count of currents"),
        (lambda: wf.Membrane({"voltage": (GATE, 1, 0)}), "may not name"),
        (lambda: wf.Membrane({}, leak=0.3), "leak must be"),
        (lambda: wf.Membrane({}, leak=LEAK, capacitance=0), "capacitance must be positive"),
        (lambda: wf.Membrane({}, leak=LEAK, threshold=-60), "rearm must be at most"),
        (lambda: hh_membrane(0.01), "area must be"),
        (lambda: CELL.inject(np.ones((2, 3))), "needs times"),
        (lambda: CELL.inject([1, np.inf]), "current must be finite"),
        (lambda: CELL.inject([1, 2], times=[0, 1, 2]), "a value for each of the times"),
        (lambda: CELL.inject([1, 2], times=[1, 0]), "times must be sorted"),
        (lambda: wf.simulate(CELL.inject([1, 2]), paths=3), "numbers of paths must agree"),
        (lambda: wf.simulate(CELL, x0=np.zeros((2, 3))), "x0 must be a voltage"),
        (lambda: wf.simulate(CELL, x0={"na": 0.5}), "x0 must be a voltage"),
        (lambda: wf.simulate(CELL, x0=pd.Series({"na": 0, "k": 0, "voltage": -60})), "for .'na'"),
        (lambda: wf.simulate(CELL, x0=pd.DataFrame({"k": [0.1, 0.2]})), "values for .'k'"),
        (lambda: CELL.inject(pd.Series([0, 10], [0, 0.5])), "labelled by time, so it needs times"),
        (lambda: CELL.inject(xr.DataArray([0, 10], dims="time")), "labelled by time"),
        (lambda: wf.simulate(CELL, x0=[-68.8, 0, 0.04]), "looks like a state"),
        (lambda: wf.MomentMatched().step(CELL, [[0, 0, 0]], 0, 1, [[0]]), "run it with simulate"),
        (lambda: CELL.inject(np.sin), r"inject\(f\(times\), times\)"),
        (lambda: wf.simulate(CELL, t_end=np.inf), "t_end must be finite"),
        (lambda: wf.simulate(CELL, stop_at=(None, 0)), "stop_at needs"),
        (lambda: wf.simulate(CELL, dW=np.zeros((1, 4))), "takes no increments"),
        (lambda: wf.simulate(CELL, normals="float32"), "on this model takes none"),
        (lambda: wf.simulate(CELL.inject(1e12)), "too wide for a table"),
        (lambda: wf.simulate(wf.Membrane({"k": (STUCK, 1, 0)})), "no unique steady state"),
        (lambda: wf.simulate(CELL, keep="na").voltage, "voltage needs"),
        (lambda: wf.simulate(wf.presets.SET_I).spikes, "spikes needs"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        call()
