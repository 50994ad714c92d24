"""The arguments of `simulate`, and its result."""

import numpy as np
import pytest
from helpers import RARE, Euler, assert_moments, increments

import wfcore as wf
from wfcore.presets import SET_I, SET_II, SET_III


@pytest.mark.parametrize("model", [SET_I, SET_II])
def test_the_main_job(model):
    run = wf.simulate(model, paths=100_000, rng=42)
    x0 = model.k1 / model.k2
    assert_moments(run.final, x0, model.variance(x0, 1))
    assert run.info["backend"] == "compiled"
    assert not run.clamped.any()
    assert np.isnan(run.hit_time).all()


def test_the_presets_are_the_papers():
    assert (SET_I.k1, SET_I.k2, SET_I.k3**2) == pytest.approx((1, 3, 6 / 99))
    assert (SET_II.k1, SET_II.k2, SET_II.k3**2) == pytest.approx((7.0064, 7.0268, 14.0536 / 99))


@pytest.mark.parametrize(
    ("model", "save_at", "shape"),
    [
        (SET_I, "end", (5, 1)),
        (SET_I, "steps", (5, 11)),
        (SET_I, [0.2, 0.5], (5, 2)),
        (SET_III, "end", (5, 1, 3)),
        (SET_III, "steps", (5, 11, 3)),
    ],
)
def test_shapes(model, save_at, shape):
    run = wf.simulate(model, paths=5, dt=0.1, save_at=save_at, rng=0)
    assert (run.x.shape, run.t.shape, run.final.shape) == (shape, shape[1:2], (5, *shape[2:]))
    np.testing.assert_allclose(run.final, wf.simulate(model, paths=5, dt=0.1, rng=0).final)


def test_saves_are_the_steps_of_one_path_across_many_kernel_calls():
    every = wf.simulate(SET_I, paths=300, dt=2**-15, save_at="steps", rng=0)
    some = every.repeat(save_at=[0.25, 0.75])
    np.testing.assert_array_equal(some.x, every.x[:, [2**13, 3 * 2**13]])


def test_each_path_has_its_own_parameters_and_start():
    k2, x0 = np.linspace(1, 5, 70_000), np.linspace(1, 0, 70_000)
    run = wf.simulate(wf.WrightFisher(1, k2, 0), x0=x0)
    np.testing.assert_allclose(run.final, 1 / k2 + (x0 - 1 / k2) * np.exp(-k2), rtol=1e-12)


@pytest.mark.parametrize("rng", [None, 7, [1, 2], np.random.default_rng(0)], ids=type)
def test_info_repeats_the_run(rng):
    run = wf.simulate(RARE, x0=[0.1, 0.2], t_end=0.5, save_at=[0.1, 0.5], rng=rng)
    np.testing.assert_array_equal(run.repeat().x, run.x)


def test_a_repeat_chooses_its_step_again_unless_it_was_given():
    fast = wf.WrightFisher(100, 300, 1)
    assert wf.simulate(SET_I).repeat(model=fast).info["steps"] == 4800
    assert wf.simulate(SET_I, dt=0.1).repeat(model=fast).info["steps"] == 10
    assert wf.simulate(SET_I, dW=increments(2, 8)).repeat(dW=increments(2, 4)).info["steps"] == 4


def test_a_repeat_with_another_scheme_keeps_the_backend_where_it_can():
    options = {"paths": 5, "rng": 0, "backend": "numpy"}
    again = wf.simulate(SET_I, **options).repeat(scheme="exact")
    np.testing.assert_array_equal(again.x, wf.simulate(SET_I, scheme="exact", **options).x)
    assert wf.simulate(SET_I, backend="compiled").repeat(scheme=Euler()).info["backend"] == "numpy"


def test_info_keeps_the_start_that_was_used():
    x0 = np.array([0.1, 0.2])
    run = wf.simulate(SET_I, x0=x0)
    x0[:] = 0.9
    np.testing.assert_array_equal(run.repeat().x, run.x)


def test_models_are_immutable_and_readable():
    k1 = np.array([1.0, 2.0])
    model = wf.WrightFisher(k1, 3, 0.5)
    k1[0] = 99
    with pytest.raises(AttributeError, match="immutable"):
        model.k2 = 4
    with pytest.raises(ValueError, match="read-only"):
        model.k1[0] = 0
    assert repr(model).startswith("WrightFisher(k1=array([1., 2.]), k2=3.0, k3=0.5")


@pytest.mark.parametrize("model", [SET_I, SET_III, wf.WrightFisher(1, 3, 0.2, selection=2)])
def test_a_users_scheme_gets_the_same_random_numbers(model):
    own, built_in = (
        wf.simulate(model, scheme=s, dt=0.02, paths=50, rng=3) for s in (Euler(), "em")
    )
    assert own.info["backend"] == "numpy"
    np.testing.assert_allclose(own.x, built_in.x, atol=1e-13)


def test_a_users_scheme_is_clamped_counted_and_warned_of():
    options = {"dt": 0.1, "paths": 50, "rng": 3}
    with pytest.warns(wf.BiasWarning, match="clamped"):
        own, built_in = (wf.simulate(RARE, scheme=s, **options) for s in (Euler(), "em"))
    np.testing.assert_array_equal(own.clamped, built_in.clamped)


def test_a_users_nan_is_an_error():
    class Broken(wf.Scheme):
        def step(self, model, x, t, dt, dW):
            return x * np.nan

    with pytest.raises(FloatingPointError, match="Broken gave NaN"):
        wf.simulate(SET_I, scheme=Broken())


def test_progress(capsys):
    wf.simulate(SET_I, paths=1000)
    assert capsys.readouterr() == ("", "")
    wf.simulate(SET_I, paths=100_000, dt=0.01, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"paths": 0}, ValueError, "paths must be at least 1, got 0"),
        ({"paths": 2.5}, ValueError, "paths must be a whole number"),
        ({"paths": "9"}, TypeError, "paths must be a number"),
        ({"dt": 0}, ValueError, "dt must be positive"),
        ({"dt": -1}, ValueError, "dt must be positive"),
        ({"dt": 1e-300}, ValueError, "dt=1e-300 would take"),
        ({"t_end": 0}, ValueError, "t_end must be positive"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
        ({"x0": [0.1, 0.2], "paths": 3}, ValueError, "3 from paths, 2 from x0"),
        ({"x0": [[0.1]]}, ValueError, "x0 must be a number or one per path"),
        ({"scheme": "rk4"}, ValueError, "scheme must be one of 'matched'"),
        ({"scheme": wf.SD}, TypeError, r"write SD\(\)"),
        ({"scheme": wf.Scheme()}, TypeError, "must define step"),
        (
            {"scheme": Euler(), "backend": "compiled"},
            ValueError,
            "backend='compiled' has no kernel",
        ),
        ({"backend": "gpu"}, ValueError, "backend must be one of"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"dW": [0.1, 0.2]}, ValueError, r"dW must have shape \(paths, steps\)"),
        ({"dW": increments(2, 4), "dt": 0.1}, ValueError, "dt=0.1 does not fit dW"),
        ({"dW": increments(2, 4), "save_at": [0.3]}, ValueError, "0.3, from save_at"),
        ({"progress": "yes"}, TypeError, "progress must be"),
        ({"executor": 4}, TypeError, "executor must be"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        wf.simulate(SET_I, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wf.WrightFisher(2, 1, 1), "k1 must be at most k2, got 2"),
        (lambda: wf.WrightFisher(0, 1, [1, -1]), "k3 must be at least 0, got -1.0 at index 1"),
        (lambda: wf.WrightFisher([0, 0], 1, [1, 1, 1]), "2 from k1, 3 from k3"),
        (lambda: wf.WrightFisher.from_channel(1, 1, 1), "count must be at least 2"),
        (lambda: wf.WrightFisher.from_population(0), "size must be positive"),
        (lambda: wf.WrightFisher.from_population(9, mutation=(-1, 0)), r"mutation\[0\]"),
        (lambda: wf.WrightFisher.from_population(9, selection=-0.5, dominance=5), "dominance must"),
        (lambda: wf.simulate(wf.WrightFisher(0, 0, 1)), "no unique steady state; give x0"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(ValueError, match=message):
        make()
