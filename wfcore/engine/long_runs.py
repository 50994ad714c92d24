"""Refuse a run that would never finish, and announce one that takes long."""

import math

import numpy as np

from wfcore._checks import Floats
from wfcore.models.base import Model
from wfcore.schemes.registry import stepless_scheme
from wfcore.schemes.stepping.policy import StepPolicy, StepRequest, Steps

LONG = 1e8  # the steps a path from which a run warns, unless the user chose both dt and the end
TOO_LONG = 1e11  # the steps a path beyond which such a run is refused
MOST_STEPS = 1e15  # the steps beyond which any run is refused, even at a step that the user chose


def long_run_note(
    model: Model, policy: StepPolicy, request: StepRequest, chosen: Steps, counts: Floats
) -> str | None:
    """The warning for a long run, if any. `counts` has the steps between each two cuts."""
    cuts, largest = chosen[0], chosen[1] + np.zeros(len(counts))
    endless, steps = cuts[-1] == math.inf, float(counts.sum())
    too_many = counts[np.isfinite(cuts[1:])].sum() > MOST_STEPS
    if request.dt is not None and too_many:
        raise ValueError(f"dt={request.dt:g} would take {steps:.3g} steps; give a larger dt")
    if steps < LONG or (request.dt is not None and not endless):
        return None

    wait = math.inf if too_many else policy.expected_end(model, request.start, float(largest[-1]))
    if endless or wait < cuts[-1]:
        waited = np.diff(np.minimum(cuts, wait)) if wait < math.inf else None
        steps = wait if waited is None else float((waited / largest).sum())
        time = f"{wait:.3g}" if wait < math.inf else "more than 1e+308"
        cost = f"reaching stop_at is expected to take a time of {time}, or {steps:.3g} steps a path"
        remedy = "give a shorter t_end or nearer levels, or ask the model's hitting_time"
    else:
        cost = f"the default step of {largest.min():.3g} takes {steps:.3g} steps a path"
        remedy = "give a shorter t_end, or a larger dt if the scheme takes one and stays accurate"
        if stepless := stepless_scheme(model):
            remedy = f"use scheme={stepless!r}, which takes no steps, or {remedy}"
    if steps > TOO_LONG:
        raise ValueError(f"{cost}, which would never finish; {remedy}")
    return f"{cost}, so the run will be long; to shorten it, {remedy}" if steps >= LONG else None
