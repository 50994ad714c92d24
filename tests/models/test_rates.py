"""Rates that are 0/0 take their limit, and no other rate is touched."""

import math

import myokit
import numpy as np
import pytest
from helpers import DATA
from myokit.lib import markov
from scipy.interpolate import interp1d
from scipy.special import exprel

import wfcore as wf

BESIDE = np.append(0, np.outer([-1, 1], np.geomspace(1e-18, 1, 200)))


def at(rate, voltages):
    channel = wf.Channel([("C", "O", rate, 1)], count=10, conducting="O")
    return channel.rates_at(np.array(voltages, dtype=float))[0][:, 0]


@pytest.mark.parametrize(
    ("rate", "point", "scale"),
    [
        (lambda v: 0.1 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), -55, 10),
        (lambda v: 0.1 * (v + 55) / (1 - math.exp(-(v + 55) / 10)), -55, 10),
        (lambda v: (0.1 * v + 4.713) / (1 - np.exp(-0.1 * v - 4.713)), -47.13, 10),
        (lambda v: 1 if v == -55 else 0.1 * (v + 55) / (1 - math.exp(-(v + 55) / 10)), -55, 10),
        (lambda v: v / 26 * np.exp(v / 26) / (np.exp(v / 26) - 1), 0, 26),
        (lambda v: 200 * (v + 0.04) / (1 - np.exp(-200 * (v + 0.04))), -0.04, 0.005),
    ],
)
def test_the_limit_at_the_point_and_beside_it(rate, point, scale):
    voltages = point + BESIDE * scale
    np.testing.assert_allclose(
        at(rate, voltages), 1 / exprel((point - voltages) / scale), rtol=1e-8
    )


def test_a_double_zero():
    values = at(lambda v: (np.exp(v / 9) - 1 - v / 9) / (v / 9) ** 2, [0, 1e-14, -1e-9, 1e-6])
    np.testing.assert_allclose(values, 0.5, rtol=1e-6)


def test_a_myokit_model_at_its_singular_voltage():
    cell = myokit.load_model(str(DATA / "hh_potassium.mmt"))
    channel = wf.Channel.from_myokit(markov.LinearModel.from_component(cell.get("i")), 10)
    open_ = channel.steady_state([-54.99999999999999, -55])[:, -1]
    np.testing.assert_allclose(open_, (0.1 / (0.1 + 0.125 * math.exp(-1 / 8))) ** 4, rtol=1e-9)


@pytest.mark.parametrize(
    "rate",
    [
        lambda v: 1.0 * (v > 0),
        lambda v: 1000 if v >= 0 else 0,
        lambda v: np.maximum(v, 0),
        lambda v: 5 if v == 0 else 1,
        lambda v: 5 if abs(v) < 1e-10 else 1 + v * v,
        lambda v: np.exp(np.float32(v) / np.float32(7)),
        lambda v: {0: 2, 1e-15: 3, -1e-12: 4, 1e-9: 5, 40: 6}[v],
        interp1d([-1e-12, 40], [1, 2]),
    ],
)
def test_jumps_kinks_and_tables_are_left_alone(rate):
    voltages = [0, 1e-15, -1e-12, 1e-9, 40]
    assert at(rate, voltages).tolist() == [float(rate(v)) for v in voltages]


@pytest.mark.parametrize(
    "rate", [lambda v: 1 / v**2, lambda v: 2 + v / abs(v), lambda v: v * np.nan]
)
def test_a_point_without_a_limit_is_refused(rate):
    with pytest.raises(ValueError, match=r"'C' -> 'O' must be finite .* at voltage 0"):
        at(rate, [0])
