"""A subclass's own equation is followed or refused, and never replaced by its parent's."""

import numpy as np
import pytest

import wfcore as wf

DATA = wf.Samples([0, 1], [3, 6], 10)
EDGES = [("a", "b", 1, 3, 0.1)]
IGNORED = "would ignore the drift or diffusion"


def overriding(parent, name):
    def changed(self, x, t=0.0):
        return getattr(parent, name)(self, x, t) + 0.1

    return type("Own", (parent,), {name: changed})


SCALAR_CALLS = {
    "mean": lambda m: m.mean(0.5, 1),
    "variance": lambda m: m.variance(0.5, 1),
    "moment": lambda m: m.moment(3, 0.5, 1),
    "spectrum": lambda m: m.spectrum(3, 0.5, 1),
    "pdf": lambda m: m.pdf(0.5, 0.5, 1),
    "cdf": lambda m: m.cdf(0.5, 0.5, 1),
    "hitting_time": lambda m: m.hitting_time(0.5),
    "fixation_probability": lambda m: m.fixation_probability(0.5),
    "loglikelihood": lambda m: wf.loglikelihood(m, DATA),
    "fit": lambda m: wf.fit(lambda s: m, DATA, bounds={"s": (0, 1)}),
    "conditioned": lambda m: wf.conditioned(m, 0.5, x0=0.5),
    "simulate": lambda m: wf.simulate(m, x0=0.5),
}


@pytest.mark.parametrize("name", ["drift", "diffusion"])
@pytest.mark.parametrize("call", SCALAR_CALLS)
def test_scalar_theory_refuses(name, call):
    own, plain = overriding(wf.WrightFisher, name)(0.1, 0.3, 1), wf.WrightFisher(0.1, 0.3, 1)
    epochs = wf.Piecewise([(0, plain), (0.5, own)])
    for model in (own, epochs, overriding(wf.Piecewise, name)([(0, plain)])):
        with pytest.raises(ValueError, match=IGNORED):
            SCALAR_CALLS[call](model)


def test_the_stationary_law_and_the_boundaries_refuse():
    model = overriding(wf.WrightFisher, "diffusion")(1, 3, 1)
    for call in (model.stationary, lambda: model.scale(0.3), lambda: model.boundaries):
        with pytest.raises(ValueError, match=IGNORED):
            call()
    assert model.known_density(np.array([0.5]), None, 1) is None
    assert model.steady_state() == 1 / 3  # the drift is still the parent's


@pytest.mark.parametrize(
    ("parent", "arguments"),
    [(wf.WrightFisher, (1, 3, 1)), (wf.CIR, (1, 3, 1)), (wf.MultiState, (EDGES,))],
)
def test_a_steady_state_that_the_drift_would_move_is_warned_of(parent, arguments):
    with pytest.warns(UserWarning, match="give x0"):
        overriding(parent, "drift")(*arguments).steady_state()


@pytest.mark.parametrize(
    ("parent", "argument"),
    [(wf.MultiState, EDGES), (wf.Metapopulation, dict.fromkeys("ab", wf.presets.SET_I))],
)
def test_graphs_and_demes_refuse(parent, argument):
    model = overriding(parent, "drift")(argument)
    for call in (model.mean, model.covariance, lambda x0, t: wf.simulate(model, x0=x0)):
        with pytest.raises(ValueError, match=IGNORED):
            call([0.5, 0.5], 1)


class TwoStates(wf.Model):
    states = ("a", "b")

    def drift(self, x, t=0.0):
        return x[:, ::-1] - x

    def diffusion(self, x, t=0.0):
        return np.zeros((len(x), 2, 1)) + [[0.01], [-0.01]]  # noqa: RUF005


@pytest.mark.parametrize("scheme", [None, "sd", "hyb", "exact"])
def test_a_model_of_two_states_is_told_what_does_apply(scheme):
    with pytest.raises(ValueError, match="does not apply to TwoStates; use a MultiState"):
        wf.simulate(TwoStates(), x0=[0.9, 0.1], paths=5, scheme=scheme)


def test_euler_steps_a_model_of_two_states():
    run = wf.simulate(
        TwoStates(), x0={"a": 0.9, "b": 0.1}, scheme="em", dW=np.full((3, 1, 1), 2), t_end=0.25
    )
    np.testing.assert_allclose(run.final, [[0.9 - 0.2 + 0.02, 0.1 + 0.2 - 0.02]] * 3)
