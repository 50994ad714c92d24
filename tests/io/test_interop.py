"""Myokit, Demes and xarray, each the real package."""

import demes
import myokit
import numpy as np
import pytest
import xarray
from helpers import CLAMPS, DATA, assert_same_moments
from myokit.lib import markov
from scipy import integrate

import wfcore as wf
from wfcore.presets import SET_I, SET_III


def linear_model(preset):
    model = myokit.load_model(str(DATA / f"{preset.__name__}.mmt"))
    return markov.LinearModel.from_component(model.get("i"))


def in_myokit(protocol, t_end):
    steps = myokit.Protocol()
    for level, length in zip(protocol.voltages, np.diff([*protocol.times, t_end]), strict=True):
        steps.add_step(level, length)
    return steps


@pytest.mark.parametrize("preset", CLAMPS)
def test_a_myokit_model_gives_the_preset_and_myokits_mean(preset):
    linear, (protocol, times) = linear_model(preset), CLAMPS[preset]
    steps = in_myokit(protocol, times[-1] + 1)
    channel = wf.Channel.from_myokit(linear, 100)
    model = channel.clamp(wf.Protocol.from_myokit(steps, holding=protocol.holding))
    expected = preset(100).clamp(protocol).open_probability(times)
    np.testing.assert_allclose(model.open_probability(times), expected, rtol=1e-9)

    simulation = markov.AnalyticalSimulation(linear, steps)
    simulation.set_state(linear.steady_state(protocol.holding))
    log = simulation.run(times[-1] + 1, log_times=np.array(times))
    np.testing.assert_allclose(
        model.occupancy(times).T, [log[s] for s in channel.states], atol=1e-8
    )


@pytest.mark.parametrize("preset", CLAMPS)
def test_against_myokits_discrete_simulation(preset):
    linear, (protocol, times), count = linear_model(preset), CLAMPS[preset], 100
    steps = in_myokit(protocol, times[-1])
    channel = wf.Channel.from_myokit(linear, count)
    np.random.seed(0)  # noqa: NPY002  (Myokit draws from the global generator)

    def sweep():
        simulation = markov.DiscreteSimulation(linear, steps, nchannels=count)
        start = np.random.multinomial(count, channel.steady_state(protocol.holding))  # noqa: NPY002
        simulation.set_state(start.tolist())
        log = simulation.run(times[-1])
        before = np.searchsorted(log.time(), times, side="right") - 1
        return np.array(log[channel.conducting[0]])[before] / count

    run = wf.simulate(channel.clamp(protocol), t_end=times[-1], save_at=times, paths=10_000, rng=0)
    assert_same_moments(np.array([sweep() for _ in range(200)]), run.open_fraction)


def test_a_myokit_protocol_with_gaps_and_repeats():
    pulses = myokit.pacing.blocktrain(period=10, duration=2, offset=1, level=30)
    protocol = wf.Protocol.from_myokit(pulses, duration=25)
    t = np.arange(0, 25, 0.5)
    assert protocol.voltage(t).tolist() == pulses.value_at_times(t)
    with pytest.raises(ValueError, match="duration must be given"):
        wf.Protocol.from_myokit(pulses)


def history(**more):
    builder = demes.Builder(time_units="years", generation_time=25)
    builder.add_deme(
        "A",
        epochs=[
            {"start_size": 7000, "end_time": 50_000},
            {"start_size": 500, "end_time": 40_000},
            {"start_size": 1000, "end_size": 90_000, "end_time": 10_000},
            {"end_size": 2000, "size_function": "linear"},
        ],
    )
    builder.add_deme("B", epochs=[{"start_size": 100}])
    for kind, fields in more.items():
        getattr(builder, f"add_{kind}")(**fields)
    return builder.resolve()


@pytest.mark.parametrize(("start", "duration"), [(None, 2000), (3000, 3000), (1000, 1000)])
def test_a_demes_history_keeps_its_sizes_and_its_drift(start, duration):
    model = wf.Piecewise.from_demes(history(), "A", start=start, selection=0.02)
    deme = history().in_generations()["A"]
    assert model.duration == duration
    assert model.at(5).selection == 0.01
    for t in np.linspace(1, duration - 1, 37):
        assert 0.5 / model.at(t).k3 ** 2 == pytest.approx(deme.size_at(duration - t), rel=0.006)

    starts, epochs = zip(*model.epochs, strict=True)
    drift = np.diff([*starts, duration]) @ [epoch.k3**2 for epoch in epochs]
    exact = integrate.quad(
        lambda ago: 0.5 / deme.size_at(ago), 0, duration, points=[400, 1600, 2000]
    )
    assert drift == pytest.approx(exact[0], rel=1e-8)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ({"migration": {"source": "B", "dest": "A", "rate": 1e-4}}, "takes migration from 'B'"),
        (
            {"pulse": {"sources": ["B"], "dest": "A", "time": 500, "proportions": [0.1]}},
            "a pulse of migration from 'B'",
        ),
    ],
)
def test_migration_is_refused_by_name(flow, message):
    with pytest.raises(ValueError, match=message):
        wf.Piecewise.from_demes(history(**flow), "A")
    assert wf.Piecewise.from_demes(history(**flow), "B").at(0).k3 == 200**-0.5


def test_an_unknown_deme():
    with pytest.raises(ValueError, match="deme must be one of 'A', 'B', got 'C'"):
        wf.Piecewise.from_demes(history(), "C")


def test_xarray_names_dimensions_and_states():
    run = wf.simulate(SET_III, paths=4, save_at=[0.5, 1], rng=0)
    data = run.to_xarray()
    assert data.x.dims == ("path", "time", "state")
    np.testing.assert_array_equal(data.x.sel(time=0.5, state=2), run.x[:, 0, 1])
    assert wf.simulate(SET_I).to_xarray().x.dims == ("path", "time")


def test_xarray_of_a_channel_can_be_saved(tmp_path):
    run = wf.simulate(wf.presets.herg(50).clamp(wf.Protocol([0], [20])), paths=3, save_at="steps")
    run.to_xarray().to_netcdf(tmp_path / "run.nc", engine="scipy")
    data = xarray.load_dataset(tmp_path / "run.nc", engine="scipy")
    np.testing.assert_array_equal(data.open_fraction, data.x.sel(state="O"))
    assert np.all(data.voltage == 20)
