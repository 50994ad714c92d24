"""Which schemes apply to which model."""

import pytest

import wfcore as wf


@pytest.mark.parametrize("scheme", [None, "hyb", "sd", "biss", "exact"])
def test_a_model_of_ones_own_with_states_is_pointed_to_multistate(scheme):
    class TwoStates(wf.Model):
        states = ("a", "b")

    with pytest.raises(ValueError, match="does not apply to TwoStates; use a MultiState"):
        wf.simulate(TwoStates(), x0=[0.5, 0.5], scheme=scheme)


def test_a_built_in_scheme_with_another_step_does_not_apply_to_a_membrane():
    class Still(wf.MomentMatched):
        def step(self, model, x, t, dt, dW):
            return x

    with pytest.raises(ValueError, match="does not apply to a membrane"):
        wf.simulate(wf.presets.hh_membrane(100), t_end=1, scheme=Still())
