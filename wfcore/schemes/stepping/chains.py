"""The step policies of the discrete processes.

A population steps by one generation, so every time must be whole. A clamped channel is drawn
exactly over any interval, changes of voltage included.
"""

from collections.abc import Iterator

import numpy as np

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.populations.structure import Structure
from wfcore.schemes.stepping.policy import MATCHED_RESOLUTION, PlannedRun, StepPolicy, StepRequest
from wfcore.theory.diffusion.parameters import Rates

_TOLERATED_ROUNDING = 0.01  # the relative change in size · ploidy beyond which a run warns


def generation_policy(model: Model) -> StepPolicy:
    """The policy of the Wright-Fisher chain, of one population or of several demes."""
    if model.smooth:  # each generation takes the piece that holds at its middle
        breaks = np.unique(np.ceil(model.breaks[model.breaks > 0.5] - 0.5))
    else:
        breaks = _times.snap(model.breaks, np.round(model.breaks), model.precision)
    policy = StepPolicy(breaks=breaks, biases=(_rounded_sizes,))
    if isinstance(model, Structure):
        return policy._replace(align=_deme_generations)
    return policy._replace(align=_whole_generations, check=_check_population)


def channel_chain_policy(model: ClampedChannel) -> StepPolicy:
    """The policy of whole channels under a clamp."""
    exact = StepPolicy(MATCHED_RESOLUTION, align=_saved_breaks, exact=True)
    return exact._replace(breaks=np.empty(0), varies=model.schedule.has_ramps)


def whole_copies(rates: Rates) -> Floats:
    """The copies in the population, 1/k3², rounded to a whole number of at least 1."""
    return np.maximum(np.round(rates.k3**-2), 1)


def _saved_breaks(model: ClampedChannel, request: StepRequest) -> StepRequest:
    """The request, cut at the changes of voltage if it saves every step, as a diffusion's is."""
    if not request.saves_steps:
        return request
    breaks = model.breaks[model.breaks < request.cuts[-1]]
    return request._replace(cuts=np.union1d(request.cuts, breaks))


def _whole_generations(model: Model, request: StepRequest) -> StepRequest:
    """The request with a step of 1. Its times must be whole; a Demes history's end is rounded."""
    cuts, dt, present = request.cuts, request.dt, model.duration or 0
    if model.smooth and present > 0.5 and _times.same(cuts[-1], present):
        cuts = np.append(cuts[:-1], np.ceil(present - 0.5))
    if dt is not None:
        check.require("dt", dt, dt == 1, "1 or left out: the chain steps by generations")
    whole = np.round(cuts)
    off = cuts[~_times.same(cuts, whole, request.precision)]
    if off.size:
        source = "t_end" if off[0] == cuts[-1] else "save_at or the start of an epoch"
        raise ValueError(
            f"scheme 'chain' steps by whole generations, but {source} has the time {off[0]:.15g}; "
            "round it, or use 'matched'"
        )
    return request._replace(cuts=np.unique(whole), dt=1.0)


def _deme_generations(model: Structure, request: StepRequest) -> StepRequest:
    """The request in whole generations, once every deme is known to be a real population."""
    request = _whole_generations(model, request)
    _require_population(model.deme_epochs.extreme_rates(request.cuts[-1]))
    for epoch in np.unique(model.epoch_at(request.cuts[:-1] + 0.5)):
        inflow = model.migration_graph(epoch).inflow(model.width)
        name = f"migration into deme {model.states[inflow.argmax()]!r}"
        wanted = "at most 1 in all for scheme 'chain', where it is a fraction of the parents"
        check.require(name, inflow.max(), inflow.max() <= 1 + 1e-9, wanted)
    return request


def _check_population(model: Proportions, window: Segments) -> None:
    _require_population(model.edge_rates(window.middle))


def _require_population(rates: Rates) -> None:
    if not rates.ploidy.all():
        raise ValueError(
            "scheme 'chain' needs a model that was made by from_population or from_demes, or a "
            "clamped Channel; use 'matched'"
        )
    most = np.max(np.maximum(rates.k1, rates.k2 - rates.k1))
    check.require("mutation", most, most <= 1 + check.ROUNDING, "at most 1 for scheme 'chain'")
    most = np.max(whole_copies(rates))
    check.require("size · ploidy", most, most <= 1e12, "at most 1e12 for scheme 'chain'")


def _rounded_sizes(model: Proportions | Structure, run: PlannedRun) -> Iterator[str]:
    if isinstance(model, Structure):
        rates = model.deme_epochs.extreme_rates(run.t_end)
    else:
        rates = model.edge_rates(run.segments.middle)
    change = float(np.max(np.abs(whole_copies(rates) * rates.k3**2 - 1)))
    if change > _TOLERATED_ROUNDING:
        yield (
            f"scheme 'chain' rounded size · ploidy to whole copies, by up to {change:.1%}, so the "
            "result is biased; give a whole size"
        )
