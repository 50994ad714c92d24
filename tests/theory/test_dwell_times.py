"""The law of open and shut times, and their histogram."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import wfcore as wf

# The five-state scheme of Colquhoun and Hawkes (1982), with rates per second.
RECEPTOR = wf.Channel(
    [
        ("R", "AR", lambda v, c: 1e8 * c, 2000),
        ("AR", "A2R", lambda v, c: 5e8 * c, 4000),
        ("AR", "AR*", 15, 3000),
        ("A2R", "A2R*", 15000, 500),
        ("AR*", "A2R*", lambda v, c: 5e8 * c, 0.666667),
    ],
    count=1,
    conducting={"AR*": 0.4, "A2R*": 1},
    inputs=["agonist"],
)
LOW = {"agonist": 1e-7}
GATE = wf.Channel([("C", "O", 1, 4)], count=1, conducting="O")


def test_the_receptor_has_its_reference_dwell_times():
    open_, shut = (RECEPTOR.dwell_time_law(kind, -100, inputs=LOW) for kind in ("open", "shut"))
    assert open_.mean() == pytest.approx(1.87654e-3, rel=3e-6)
    assert shut.mean() == pytest.approx(0.992654, rel=3e-6)
    assert open_.mean() / (open_.mean() + shut.mean()) == pytest.approx(0.00188686, rel=3e-6)
    np.testing.assert_allclose(open_.time_constants, [0.327867e-3, 1.99739e-3], rtol=3e-6)


@pytest.mark.parametrize("kind", ["open", "shut"])
def test_simulated_periods_follow_the_law(kind):
    events = wf.single_channel(RECEPTOR.clamp(-100, inputs=LOW), 20_000, rng=1)
    law = RECEPTOR.dwell_time_law(kind, -100, inputs=LOW)
    assert stats.kstest(events.dwell_times(kind), law.cdf).pvalue > 1e-3


def test_equal_time_constants_give_a_gamma_law():
    cycle = [("C", "A", 1, 0), ("A", "B", 3, 0), ("B", "C", 3, 0)]
    law = wf.Channel(cycle, count=1, conducting=["A", "B"]).dwell_time_law("open", 0)
    t, gamma = np.array([[-1, 0, 1e-9], [1, 60, 1e300]]), stats.gamma(2, scale=1 / 3)
    for name in "pdf", "cdf", "sf":
        np.testing.assert_allclose(getattr(law, name)(t), getattr(gamma, name)(t), rtol=1e-11)
    assert (law.cdf(np.inf), law.mean()) == (1, pytest.approx(2 / 3))
    np.testing.assert_allclose(law.time_constants, [1 / 3, 1 / 3])


def test_a_stiff_channel_keeps_its_slow_time_constant():
    chain = [("A", "B", 1e12, 1e12), ("B", "O", 1e-5, 1)]
    law = wf.Channel(chain, count=1, conducting="O").dwell_time_law("shut", 0)
    np.testing.assert_allclose(law.time_constants, [5e-13, 2e5], rtol=1e-12)
    assert law.mean() == pytest.approx(2e5, rel=1e-12)
    assert law.sf(2e5) == pytest.approx(np.exp(-1), rel=1e-9)


def test_a_cycle_out_of_balance_has_complex_time_constants():
    cycle = [("A", "B", 1, 0), ("B", "C", 1, 0), ("C", "A", 1, 0), ("A", "O", 1, 1)]
    law = wf.Channel(cycle, count=1, conducting="O").dwell_time_law("shut", 0)
    # The characteristic polynomial is (2 − x)(1 − x)² − 1.
    roots = 1 / np.roots([-1, 4, -5, 1])
    np.testing.assert_allclose(law.time_constants, np.sort(roots))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("closed", 0, LOW), "kind must be one of"),
        (("open", [0, 1], LOW), "voltage must be a number"),
        (("open", 0, None), "agonist"),
        (("open", 0, {"agonist": [1, 2]}), "agonist.* must be a number"),
        (("open", 0, {"agonist": 0}), "never opens or never shuts"),
    ],
)
def test_bad_conditions_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        RECEPTOR.dwell_time_law(*arguments)


@pytest.mark.parametrize("dead", [0, 0.01])
def test_the_histogram_counts_every_period_under_the_law(dead):
    events = wf.single_channel(GATE.clamp(0), 50_000, rng=1)
    law = GATE.dwell_time_law("open", 0)
    ax = events.plot_dwell_times("open", Figure().subplots(), resolution=dead, law=law)
    counts, edges, _ = ax.patches[0].get_data()
    assert counts.sum() == len(events.dwell_times("open", dead))
    np.testing.assert_allclose(np.diff(np.log10(edges)), 0.1)
    t, expected = ax.lines[0].get_data()
    assert t[expected.argmax()] == pytest.approx(0.25, rel=0.03)
    assert counts.max() == pytest.approx(expected.max(), rel=4 / np.sqrt(counts.max()))
    assert ax.get_xscale() == "log"
    assert ax.yaxis.get_transform().transform(np.array([9.0])) == 3


def test_a_histogram_refuses_the_wrong_law_and_an_empty_record():
    events = wf.single_channel(GATE.clamp(0), 1e-6, rng=1)
    with pytest.raises(ValueError, match="law must be that of open times"):
        events.plot_dwell_times("open", law=GATE.dwell_time_law("shut", 0))
    with pytest.raises(ValueError, match="no complete open period"):
        events.plot_dwell_times("open")
