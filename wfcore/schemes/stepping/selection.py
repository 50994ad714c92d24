"""The rate that the default step resolves under selection.

Selection counts only at the frequencies that paths can reach from their start, so a recessive
allele that stays rare takes few steps. `wfcore.theory.diffusion.largest_rate` finds that rate.
"""

import numpy as np

from wfcore._checks import Floats
from wfcore.models.base import Proportions
from wfcore.schemes.stepping.policy import StepRequest
from wfcore.theory.diffusion.largest_rate import largest_rates


def rate_with_selection(model: Proportions, request: StepRequest) -> Floats:
    """The largest rate of drift, mutation and selection in each interval between the cuts."""
    assert request.start is not None
    starts = np.append(0, model.breaks[model.breaks < request.cuts[-1]])
    lengths = np.diff(starts, append=request.cuts[-1])
    epochs = (model.edge_rates(np.array([t]))[:5] for t in starts)
    rates = largest_rates(epochs, lengths, request.start[..., 0])
    return rates[np.minimum(model.epoch_at(request.cuts[:-1]), len(rates) - 1)]
