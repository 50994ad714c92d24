"""The default step follows the rules that the policy states, and a method may set its own."""

import pytest

import wfcore as wf
from wfcore.schemes.method import Method
from wfcore.schemes.stepping.policy import StepPolicy


@pytest.mark.parametrize(
    ("k2", "k3", "t_end", "scheme", "step"),
    [
        (4, 1, 8, "matched", 1 / (16 * 4)),
        (1, 2, 8, "matched", 1 / (16 * 2**2)),
        (4, 1, 1 / 4, "matched", 1 / 4 / 32),
        (4, 1, 8, "sd", 1 / (128 * 4)),
    ],
)
def test_the_default_step_resolves_the_shortest_time_scale(k2, k3, t_end, scheme, step):
    run = wf.simulate(wf.WrightFisher(k2 / 2, k2, k3), t_end=t_end, scheme=scheme)
    assert run.info["dt"] == pytest.approx(step)


class StillMethod(Method):
    def step(self, model, x, step):
        return x, False

    def policy(self, model):
        return StepPolicy(max_step=lambda *_: 2**-12, biases=(lambda *_: iter(["nothing moves"]),))


class Still(wf.Scheme):
    def method_for(self, model, one_sweep):
        return StillMethod()


@pytest.mark.parametrize("stop_at", [None, (0.001, 0.999)])
@pytest.mark.parametrize("selection", [0, 1])
def test_a_policy_holds_under_selection_and_stop_levels(selection, stop_at):
    model = wf.WrightFisher(1, 2, 0.1, selection=selection)
    options = {"x0": 0.5, "t_end": 1 / 8, "scheme": Still(), "stop_at": stop_at}
    with pytest.warns(wf.BiasWarning, match="nothing moves"):
        assert wf.simulate(model, **options).info["dt"] == 2**-12
    with pytest.raises(ValueError, match=r"the largest dt that works is 0\.00024414"):
        wf.simulate(model, dt=0.01, **options)
