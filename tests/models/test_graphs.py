"""Any number of states."""

import warnings

import numpy as np
import pytest
from helpers import (
    HARD,
    RARE,
    Euler,
    assert_covariance,
    assert_mean,
    assert_on_simplex,
    increments,
    may_be_biased,
    wasserstein,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import wfcore as wf
from wfcore.presets import SET_I, SET_III

SCHEMES = ["matched", "em", "sd", "biss", *map(wf.EdgeSplit, ("em", "sd", "biss"))]


def test_states_and_steady_state():
    np.testing.assert_allclose(SET_III.steady_state(), [0.368083, 0.202569, 0.429348], atol=1e-6)
    edges = [wf.Edge("b", "a", 1, 3, 0.1)]
    assert wf.MultiState(edges).states == ("b", "a")
    assert wf.MultiState(edges, states="ab").steady_state() == pytest.approx([0.25, 0.75])
    assert wf.simulate(SET_III, x0={2: 1}, save_at=[0]).x.tolist() == [[[0, 1, 0]]]


def test_mean_and_covariance_solve_the_moment_equations():
    def slope(t, packed):
        m, S = packed[:3], packed[3:].reshape(3, 3)
        dm, dS = np.zeros(3), np.zeros((3, 3))
        for e in HARD.edges:
            i, j = e.source - 1, e.target - 1
            d = np.eye(3)[j] - np.eye(3)[i]
            dm += d * (e.forward * m[i] - e.backward * m[j])
            flow = np.outer(d, e.forward * S[i] - e.backward * S[j])
            dS += flow + flow.T + e.noise**2 * S[i, j] * np.outer(d, d)
        return np.append(dm, dS)

    x0, t = np.array([0.2, 0.3, 0.5]), [0.1, 1]
    start = np.append(x0, np.outer(x0, x0))
    solved = integrate.solve_ivp(slope, (0, 1), start, t_eval=t, rtol=1e-12, atol=1e-14).y.T
    m, S = solved[:, :3], solved[:, 3:].reshape(2, 3, 3)
    np.testing.assert_allclose(HARD.mean(x0, t), m, atol=1e-10)
    np.testing.assert_allclose(HARD.covariance(x0, t), S - m[:, :, None] * m[:, None], atol=1e-10)


def random_graph(states, seed):
    rng = np.random.default_rng(seed)
    pairs = {(int(rng.integers(k)), k) for k in range(1, states)}
    pairs |= {tuple(sorted(rng.choice(states, 2, replace=False).tolist())) for _ in range(states)}
    rates = rng.uniform(0, 2, (len(pairs), 3)) * (rng.random((len(pairs), 3)) > 0.2)
    return wf.MultiState([(*pair, *row) for pair, row in zip(sorted(pairs), rates, strict=True)])


@may_be_biased
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@settings(max_examples=15)
@given(states=st.integers(2, 30), seed=st.integers(0, 10**6))
def test_every_scheme_stays_on_the_simplex(scheme, states, seed):
    vertices = np.eye(states)
    faces = (vertices + np.roll(vertices, 1, axis=0)) / 2
    x0 = np.concatenate([vertices, faces, (1 - vertices) / (states - 1)])
    for backend in ("auto", "numpy"):
        options = {"t_end": 0.1, "dt": 0.025, "save_at": "steps", "rng": seed, "backend": backend}
        assert_on_simplex(
            wf.simulate(random_graph(states, seed), x0=x0, scheme=scheme, **options).x
        )


@may_be_biased
@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_the_simplex_holds_after_a_million_steps(scheme):
    x0 = [[1, 0, 0], [0, 0.5, 0.5]]
    run = wf.simulate(HARD, x0=x0, scheme=scheme, t_end=1e4, dt=0.01, rng=0)
    assert run.info["steps"] == 10**6
    assert_on_simplex(run.final)


@pytest.mark.parametrize("scheme", ["em", "sd"])
def test_the_papers_schemes_report_leaving_the_simplex(scheme):
    with pytest.warns(wf.BiasWarning, match=f"'{scheme}' clamped"):
        run = wf.simulate(HARD, scheme=scheme, paths=2000, rng=0)
    assert np.mean(run.clamped > 0) > 0.7


@pytest.mark.parametrize("x0", [HARD.steady_state(), [0, 0, 1]], ids=["steady", "vertex"])
@pytest.mark.parametrize("model", [HARD, SET_III], ids=["hard", "set_iii"])
def test_the_default_meets_the_exact_moments_without_a_clamp(model, x0):
    run = wf.simulate(model, x0=x0, paths=100_000, rng=0)
    assert not run.clamped.any()
    assert_covariance(run.final, model.mean(x0, 1), model.covariance(x0, 1))


STIFF = wf.MultiState([("A", "B", 1e3, 1e5, 0.1), ("B", "O", 100, 1, 0.1)])
FLICKERING = wf.MultiState([("A", "B", 1e12, 1e12, 0.1), ("B", "O", 1, 0.5, 0.1)])


@pytest.mark.parametrize(
    ("model", "dt", "warns"),
    [(STIFF, 0.1, True), (STIFF, 0.01, True), (STIFF, 1e-4, False), (FLICKERING, 0.1, False)],
)
def test_a_step_warns_exactly_when_it_is_too_large_for_a_stiff_graph(model, dt, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        x = wf.simulate(model, x0={"A": 1}, t_end=1, dt=dt, paths=128, rng=0).final
    assert (np.abs(x.mean(axis=0) - model.mean({"A": 1}, 1)).max() > 0.02) == warns
    assert ["too large for a graph" in str(w.message) for w in caught] == [True] * warns


def test_a_stiff_epoch_warns_too():
    calm = wf.MultiState([("A", "B", 1, 1, 0.1), ("B", "O", 1, 1, 0.1)])
    model = wf.Piecewise([(0, calm), (1, STIFF)])
    wf.simulate(model, t_end=1, dt=0.1)
    with pytest.warns(wf.BiasWarning, match="rates of up to 1.01e"):
        wf.simulate(model, t_end=3, dt=0.1)


def test_the_sweep_there_and_back_has_weak_order_two():
    model = wf.MultiState([(e.source, e.target, e.forward, e.backward, 0) for e in SET_III.edges])

    def error(**options):
        run = wf.simulate(model, x0=[1, 0, 0], t_end=0.5, **options)
        return np.abs(run.final - model.mean([1, 0, 0], 0.5)).max()

    assert error(dt=1 / 64) / error(dt=1 / 128) == pytest.approx(4, rel=0.02)
    assert error(dW=np.zeros((1, 32, 3))) / error(dW=np.zeros((1, 64, 3))) == pytest.approx(
        2, rel=0.05
    )


@pytest.mark.parametrize("tolerance", [1e-8, 0.01])
def test_the_tolerance_is_the_users(tolerance, backend):
    options = {"x0": [1, 0, 0], "t_end": 1e-30, "dW": np.zeros((1, 1, 3)), "backend": backend}
    with pytest.warns(wf.BiasWarning, match="clamped 1 times"):
        sd = wf.simulate(SET_III, scheme=wf.SD(tolerance), **options).final[0]
        biss = wf.simulate(SET_III, scheme=wf.BISS(tolerance), **options).final[0]
    assert sd == pytest.approx([1 - tolerance, tolerance / 2, tolerance / 2], rel=1e-6)
    assert biss == pytest.approx([1 - 2 * tolerance, tolerance, tolerance], rel=1e-6)


def as_graph(model):
    return wf.MultiState([wf.Edge("other", "x", model.k1, model.k2 - model.k1, model.k3)])


@pytest.mark.parametrize(
    "scheme", ["matched", "em", wf.EdgeSplit("sd"), wf.EdgeSplit("hyb")], ids=str
)
def test_two_states_follow_the_scalar_paths(scheme):
    graph, scalar = (
        wf.simulate(model, scheme=scheme, dW=increments(50, 20))
        for model in (as_graph(SET_I), SET_I)
    )
    np.testing.assert_allclose(graph.final[:, 1], scalar.final, atol=1e-13)


def test_two_states_have_the_scalar_law():
    run = wf.simulate(as_graph(RARE), x0=[0.99, 0.01], paths=500_000, rng=0)
    assert wasserstein(run.final[:, 1], RARE, 0.01, 1) < 0.01


def test_k_alleles_tend_to_their_dirichlet_law():
    alpha = np.array([0.4, 1, 2, 3])
    model = wf.MultiState.from_alleles(50, np.tile(alpha / 200, (4, 1)))
    x = wf.simulate(model, x0=[1, 0, 0, 0], t_end=400, paths=30_000, rng=0).final
    mean, total = alpha / alpha.sum(), alpha.sum()
    assert_covariance(x, mean, (np.diag(mean) - np.outer(mean, mean)) / (total + 1))
    for level in (0.3, 0.6, 0.9):
        assert_mean(x <= stats.beta.ppf(level, alpha, total - alpha), level)


def test_an_allele_that_is_fixed_has_a_frequency_of_exactly_one():
    model, x0 = wf.MultiState.from_alleles(5, np.zeros((3, 3))), [0.1, 0.3, 0.6]
    final = wf.simulate(model, x0=x0, t_end=300, paths=1000, rng=0).final
    assert set(final.ravel()) == {0, 1}
    assert_mean(final, x0)


def test_exact_draws_edge_by_edge():
    x0 = [0, 0, 1]
    x = wf.simulate(HARD, x0=x0, scheme=wf.EdgeSplit("exact"), dt=0.02, paths=20_000, rng=0).final
    assert_on_simplex(x)
    assert_covariance(x, HARD.mean(x0, 1), HARD.covariance(x0, 1))


def test_a_users_scalar_scheme_goes_edge_by_edge():
    own, built_in = (
        wf.simulate(SET_III, scheme=wf.EdgeSplit(s), dt=0.02, paths=9, rng=0)
        for s in (Euler(), "em")
    )
    np.testing.assert_allclose(own.x, built_in.x, atol=1e-13)


AB = ("a", "b", 1, 1, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: wf.Edge("a", "b", -1, 1, 1),
            "forward rate of the edge 'a' -> 'b' must be at least",
        ),
        (lambda: wf.MultiState([("a", "a", 1, 1, 1)]), "'a' -> 'a' is a self-loop"),
        (lambda: wf.MultiState([AB, ("b", "a", 1, 1, 1)]), "'b' -> 'a' is given twice"),
        (lambda: wf.MultiState([AB], states=["a"]), "unknown state 'b'"),
        (lambda: wf.MultiState([]), "edges is empty"),
        (lambda: wf.MultiState.from_alleles(9, [[0, -1], [0, 0]]), "mutation must be at least 0"),
        (lambda: wf.simulate(SET_III, x0={4: 1}), "x0 names the unknown state 4"),
        (lambda: wf.simulate(SET_III, x0=[0.5, 0.4, 0.2]), "x0 must be on the simplex"),
        (lambda: wf.simulate(SET_III, x0=[0.5, 0.5]), r"x0 must have shape \(3,\)"),
        (lambda: wf.simulate(wf.MultiState([AB, ("c", "d", 1, 1, 1)])), "no unique steady state"),
        (lambda: wf.simulate(SET_III, scheme="hyb"), "'hyb' does not apply to a graph"),
        (lambda: wf.simulate(SET_III, dW=increments(2, 4)), r"\(paths, steps, 3\)"),
        (lambda: wf.SD(tolerance=0), "tolerance must be"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
