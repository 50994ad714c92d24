"""What the pictures hold."""

import numpy as np
import pytest
from matplotlib import pyplot as plt

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_paths():
    run = wf.simulate(SET_I, paths=50, save_at="steps")
    lines = run.plot(max_paths=7).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], run.x[:7])


@pytest.mark.parametrize("model", [SET_I, SET_II])
def test_the_histogram_has_the_exact_density_over_it(model):
    ax = wf.simulate(model, x0=0.9, t_end=0.5, paths=10_000, rng=0).plot()
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, model.pdf(x, 0.9, 0.5))
    assert sum(bar.get_width() * bar.get_height() for bar in ax.patches) == pytest.approx(1)


@pytest.mark.parametrize("size", [20, 1000])
def test_the_histogram_of_a_chain_is_no_comb(size):
    model = wf.WrightFisher.from_population(size)
    run = wf.simulate(model, x0=0.5, t_end=1, scheme="chain", paths=40_000, rng=0)
    bars = run.plot().patches
    edges = np.array([[bar.get_x(), bar.get_x() + bar.get_width()] for bar in bars]) * 2 * size
    np.testing.assert_allclose(edges % 1, 0.5)
    tallest = max(bar.get_height() for bar in bars)
    assert tallest == pytest.approx((4 * size / np.pi) ** 0.5, rel=0.1)  # that of the normal law


@pytest.mark.parametrize(
    "model",
    [
        wf.WrightFisher(1, 3, 0),
        wf.WrightFisher(1, 3, [1, 2]),
    ],
)
def test_no_density_is_drawn_where_none_is_known(model):
    ax = wf.simulate(model).plot()
    assert ax.patches and not ax.lines


def test_three_states_over_time_and_in_a_triangle():
    run = wf.simulate(SET_III, x0={3: 1}, paths=4, save_at="steps")
    over_time, triangle = run.plot().figure.axes
    assert [text.get_text() for text in over_time.get_legend().get_texts()] == ["1", "2", "3"]
    assert (len(over_time.lines), len(triangle.lines)) == (12, 4)
    np.testing.assert_allclose(triangle.lines[0].get_xydata()[0], [0.5, 0.75**0.5])
    with pytest.raises(ValueError, match="kind must be one of"):
        wf.simulate(SET_I).plot(kind="triangle")


@pytest.mark.parametrize("save_at", ["steps", "end"])
@pytest.mark.parametrize(("model", "bands"), [(SET_I, 2), (SET_III, 6)])
def test_the_fan_chart(model, bands, save_at):
    summary = wf.summarize(model, paths=1000, save_at=save_at)
    ax = summary.plot()
    assert len(ax.collections) == bands
    median = summary.quantile(0.5).reshape(len(summary.t), -1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), median[:, 0])


def test_a_study_has_intervals_and_slope_guides():
    study = wf.convergence(SET_I, "sd", reference="hyb", dts=[0.1, 0.05], reference_dt=0.01, rng=0)
    ax = study.plot()
    bars = ax.containers[0].lines[2][0].get_segments()
    np.testing.assert_allclose([bar[:, 1] for bar in bars], study.intervals["sd"])
    assert {"slope ½", "slope 1"} < {text.get_text() for text in ax.get_legend().get_texts()}


@pytest.mark.parametrize("value", [0.0, 1e20])
def test_equal_values_of_any_size_have_a_histogram(value):
    bars = wf.simulate(wf.CIR(0, 0, 0), x0=value, scheme="em", dt=1, paths=5).plot().patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == pytest.approx(1)
