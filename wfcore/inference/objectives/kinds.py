"""The objective that each kind of data gets."""

from typing import Any

from wfcore.inference.data.observations import checked_data
from wfcore.inference.likelihoods import kalman
from wfcore.inference.likelihoods.priors import Prior
from wfcore.inference.objectives.base import Objective
from wfcore.inference.objectives.currents import CurrentObjective
from wfcore.inference.objectives.frequencies import FrequencyObjective
from wfcore.inference.objectives.model_function import Interior


def objective_of(
    model: Any, interior: Interior, data: Any, x0: Prior, start: float | None, shared_start: bool
) -> Objective:
    """The objective of these arguments of `fit`."""
    if kalman.is_recorded(data):
        kalman.refuse_allele_options(x0, start, shared_start)
        return CurrentObjective(model, interior, data)
    return FrequencyObjective(model, interior, checked_data(data), x0, start, shared_start)
