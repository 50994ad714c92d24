"""Channels under one protocol for each path."""

import pickle

import numpy as np
import pytest

import wfcore as wf

CHANNEL = wf.Channel(
    [("C", "O", lambda v, c: c * np.exp(v / 40), 1)], count=100, conducting="O", inputs=["c"]
)
HERG = wf.presets.herg(1000)
TIMES = np.array([0, 50, 100, 130])


def relaxed(v, c, start, t):
    """The closed form of the open probability: (paths, times)."""
    opening = (c * np.exp(np.divide(v, 40)))[:, None]
    steady = opening / (opening + 1)
    return steady + (np.reshape(start, (-1, 1)) - steady) * np.exp(-(opening + 1) * t)


def test_the_theory_has_an_axis_of_paths():
    v, c, t = np.array([-40, 0, 40, 0]), np.array([1, 2, 3, 2]), np.array([0, 0.2, 1])
    family = CHANNEL.clamp(v, holding=0, inputs={"c": c})
    assert family.paths == 4
    assert family.members[1] is family.members[3]
    np.testing.assert_allclose(family.steady_state()[:, 1], c / (c + 1))
    np.testing.assert_allclose(family.open_probability(t), relaxed(v, c, c / (c + 1), t))
    np.testing.assert_allclose(family.occupancy(t, [0, 1])[..., 1], relaxed(v, c, 1, t))
    start = np.array([0.1, 0.2, 0.3, 0.4])
    found = family.open_probability(t, np.column_stack([1 - start, start]))
    np.testing.assert_allclose(found, relaxed(v, c, start, t))
    assert pickle.loads(pickle.dumps(family)) == family


def test_each_way_to_write_a_family_gives_the_same_model():
    rows = [[-40, -60], [0, -60], [40, -60]]
    listed = HERG.clamp([wf.Protocol([0, 100], row, holding=-90) for row in rows])
    for voltages in rows, np.array(rows), [[-40, 0, 40], -60]:
        assert HERG.clamp(wf.Protocol([0, 100], voltages, holding=-90)) == listed
    by_holding = HERG.clamp(0, holding=[-120, -40])
    np.testing.assert_allclose(by_holding.steady_state(), HERG.steady_state([-120, -40]))


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
@pytest.mark.parametrize("index", [[0, 1, 2], [0, 0, 1, 1, 0, 0], [1] * 4, [2] * 300 + [0] * 150])
def test_each_path_is_that_of_its_own_protocol(index, backend):
    protocols = [
        wf.Protocol([0, 100], [40, -50], holding=-20),
        wf.Protocol([0, 70], [0, -100], holding=-20),
        wf.Protocol([0, 130], [-80, 60], holding=-20, ramps=True),
    ]
    family = HERG.clamp([protocols[k] for k in index])
    run = wf.simulate(family, save_at=TIMES, rng=1, backend=backend)
    for k in set(index):
        alone = wf.simulate(HERG.clamp(protocols[k]), save_at=TIMES, paths=len(index), rng=1)
        rows = np.equal(index, k)
        np.testing.assert_array_equal(run.x[rows], alone.x[rows])
        np.testing.assert_array_equal(run.current(2, -88)[rows], alone.current(2, -88)[rows])
    assert run.to_xarray().voltage.dims == ("path", "time")


def test_each_path_draws_its_start_from_its_own_steady_state():
    doses = np.repeat([0.1, 1, 10], 2000)
    family = CHANNEL.clamp(0, inputs={"c": doses})
    run = wf.simulate(family, save_at=[0, 1], rng=1, threads=1)
    p = (doses / (doses + 1))[:, None]
    z = ((run.open_fraction - p) / np.sqrt(p * (1 - p) / 100)).reshape(3, 2000, 2)
    assert np.abs(z.mean(axis=1)).max() < 4 / np.sqrt(2000)
    assert np.abs(z.var(axis=1) - 1).max() < 4 * np.sqrt(2.1 / 2000)
    np.testing.assert_array_equal(wf.simulate(family, save_at=[0, 1], rng=1, threads=2).x, run.x)
    np.testing.assert_array_equal(run.to_xarray().c[:, 0], doses)
    summary = wf.summarize(family, save_at=[0, 1], rng=1)
    np.testing.assert_allclose(summary.open_fraction.mean, run.open_fraction.mean(axis=0))


@pytest.mark.parametrize("scheme", ["chain", "matched"])
def test_both_backends_have_each_paths_mean_and_variance(scheme):
    family = CHANNEL.clamp(np.tile([-40, 40], 1000), holding=0, inputs={"c": np.tile([1, 3], 1000)})
    options = {"scheme": scheme, "save_at": [0, 0.2, 1], "rng": 1}
    run, p = wf.simulate(family, **options), family.open_probability([0, 0.2, 1])
    z = ((run.open_fraction - p) / np.sqrt(p * (1 - p) / 100)).reshape(1000, 2, 3)
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(1000)
    assert np.abs(z.var(axis=0) - 1).max() < 4 * np.sqrt(2.5 / 1000)
    np.testing.assert_allclose(wf.simulate(family, backend="numpy", **options).x, run.x, atol=1e-9)


def test_each_path_of_a_diffusion_is_that_of_its_own_protocol():
    dW = np.random.default_rng(1).normal(0, 0.1, (3, 100, 1))
    family = CHANNEL.clamp([-40, 0, 40], inputs={"c": 2})
    options = {"x0": [0.5, 0.5], "dW": dW, "save_at": "steps"}
    run = wf.simulate(family, **options)
    for k, member in enumerate(family.members):
        np.testing.assert_allclose(run.x[k], wf.simulate(member, **options).x[k], atol=1e-12)


def test_a_step_that_is_too_long_for_one_protocol_warns():
    with pytest.warns(wf.BiasWarning, match="too large for a channel"):
        wf.simulate(wf.presets.hh_sodium(1000).clamp([-90, 0], holding=-90), dt=1, t_end=1)


def test_saved_steps_resolve_the_fastest_protocol():
    options = {"scheme": "chain", "save_at": "steps", "t_end": 100}
    fastest = wf.simulate(HERG.clamp(-120), **options)
    np.testing.assert_array_equal(wf.simulate(HERG.clamp([-40, -120]), **options).t, fastest.t)


FAMILY = HERG.clamp([-40, 0, 40])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HERG.clamp([]), "a number or one for each path"),
        (lambda: HERG.clamp([[0, 1]]), "a number or one for each path"),
        (lambda: HERG.clamp([0, np.nan]), "protocol must be finite"),
        (lambda: HERG.clamp([0, 1], holding=[0, 1, 2]), "2 from voltages, 3 from holding"),
        (lambda: HERG.clamp(range(10**5)), "distinct protocols is 100,000"),
        (lambda: HERG.clamp([wf.Protocol([0], [[0], [1]])]), "none may have several"),
        (lambda: CHANNEL.clamp([0, 1], inputs={"c": [1, 2, 3]}), "2 from protocol, 3 from inputs"),
        (lambda: wf.Protocol([0, 1, 2], [[0, 1], 0, [0, 1, 2]]), "same number of paths"),
        (lambda: wf.simulate(FAMILY, paths=5), "numbers of paths must agree"),
        (lambda: FAMILY.occupancy(1, np.eye(4)), "numbers of paths must agree"),
        (lambda: FAMILY.rates_over([0]), "take one of its members"),
        (lambda: wf.summarize(FAMILY).current(1, 0), "summarize each"),
        (
            lambda: wf.simulate(
                CHANNEL.clamp([0, 9], inputs={"c": 1}), scheme=wf.EdgeSplit("exact"), dt=0.1
            ),
            "takes one protocol",
        ),
        (
            lambda: wf.convergence(
                FAMILY, "matched", reference="matched", dts=[0.5], reference_dt=0.25
            ),
            "must have one protocol",
        ),
    ],
)
def test_bad_families_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
