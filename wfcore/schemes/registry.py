"""The schemes by name, which of them apply to a model, and the method that a run takes."""

import math

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.models.base import Model
from wfcore.models.channels.clamped import MAX_CHANNELS, ClampedChannel
from wfcore.models.membrane.circuit import Circuit
from wfcore.models.populations.structure import Structure
from wfcore.schemes.base import Builtin, Scheme
from wfcore.schemes.biss import BISS
from wfcore.schemes.chain import Chain
from wfcore.schemes.em import EM
from wfcore.schemes.exact import Exact
from wfcore.schemes.hyb import HYB
from wfcore.schemes.matched import MomentMatched
from wfcore.schemes.method import Method
from wfcore.schemes.perturbed import PerturbedSD
from wfcore.schemes.populations.levels import StopAt, checked_levels
from wfcore.schemes.populations.selection import with_selection
from wfcore.schemes.populations.stopping import StoppedChain, StoppedDiffusion
from wfcore.schemes.sd import SD

NAMED: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (MomentMatched(), Chain(), Exact(), SD(), PerturbedSD(), HYB(), BISS(), EM())
}

# The models that are more than a drift and a noise: what messages call each, and its schemes.
_RESTRICTED: dict[type[Model], tuple[str, tuple[type[Builtin], ...]]] = {
    Structure: ("several demes", (MomentMatched, Chain)),
    Circuit: (
        "a membrane, where whole channels move at rates that follow the voltage",
        (MomentMatched,),
    ),
}


def restriction(model: Model) -> tuple[str, tuple[type[Builtin], ...]] | None:
    """The model's description and its schemes, if only some built-in schemes can step it."""
    return next((entry for kind, entry in _RESTRICTED.items() if isinstance(model, kind)), None)


def stepless_scheme(model: Model) -> str | None:
    """The name of the scheme to recommend for going straight from one save time to the next."""
    return "chain" if isinstance(model, ClampedChannel) else None


def default_scheme(model: Model, start: Floats | None, stepwise: bool) -> str:
    """The name of the scheme for a call that gives none.

    A clamped channel that starts from whole channels is drawn exactly, unless the call is
    `stepwise`: it speaks of steps, by `dt`, `dW` or `save_at`. All else is moment-matched.
    """
    if stepwise or not isinstance(model, ClampedChannel) or model.count > MAX_CHANNELS:
        return "matched"
    counts = np.zeros(1) if start is None else start * model.count
    # The margin admits fractions that were rounded to float32.
    whole = np.abs(counts - np.round(counts)) <= 1e-9 + 2e-7 * counts.clip(max=1e4)
    return "chain" if whole.all() else "matched"


def as_scheme(scheme: object, argument: str = "scheme") -> Scheme:
    """The scheme that a user gave as an object or a name. Errors call it `argument`."""
    if isinstance(scheme, str):
        return NAMED.get(scheme.lower()) or NAMED[check.choice(argument, scheme, tuple(NAMED))]
    if not isinstance(scheme, Scheme):
        hint = f"; write {scheme.__name__}()" if isinstance(scheme, type) else ""
        raise TypeError(f"{argument} must be a Scheme or a name, got {check.shown(scheme)}{hint}")
    return scheme


def whole_method(
    scheme: Scheme, model: Model, t_end: float, stop_at: StopAt | None, one_sweep: bool
) -> Method:
    """The scheme's method, with selection and the stop levels around it."""
    if restricted := restriction(model):
        description, allowed = restricted
        if not isinstance(scheme, allowed) or type(scheme).step is not Builtin.step:
            works = " or ".join(repr(kind().name) for kind in allowed)
            raise ValueError(f"scheme {scheme.name!r} does not apply to {description}; use {works}")
    method = with_selection(scheme.method_for(model, one_sweep), model)
    if stop_at is None:
        if t_end == math.inf:
            raise ValueError("t_end=inf could never end without stop_at; give either")
        return method
    levels = checked_levels(stop_at, model, method, scheme.name, t_end)
    return (StoppedChain if method.discrete else StoppedDiffusion)(method, levels)
