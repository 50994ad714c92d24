"""From the `scheme` that a user names to the method that a run takes."""

import math

from wfcore import _checks as check
from wfcore.models.base import Model
from wfcore.schemes.base import Scheme
from wfcore.schemes.biss import BISS
from wfcore.schemes.chain import Chain
from wfcore.schemes.em import EM
from wfcore.schemes.exact import Exact
from wfcore.schemes.hyb import HYB
from wfcore.schemes.matched import MomentMatched
from wfcore.schemes.method import Method
from wfcore.schemes.perturbed import PerturbedSD
from wfcore.schemes.populations.levels import StopAt, Watched, checked_levels
from wfcore.schemes.populations.selection import with_selection
from wfcore.schemes.populations.stopping import Stopped
from wfcore.schemes.sd import SD

NAMED: dict[str, Scheme] = {
    scheme.name: scheme
    for scheme in (MomentMatched(), Chain(), Exact(), SD(), PerturbedSD(), HYB(), BISS(), EM())
}


def as_scheme(scheme: object, argument: str = "scheme") -> Scheme:
    """A scheme, from itself or its name."""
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
    method = with_selection(scheme.method_for(model, one_sweep), model)
    if stop_at is None:
        if t_end == math.inf:
            raise ValueError("t_end=inf could never end without stop_at; give either")
        return method
    levels = checked_levels(stop_at, model, method, scheme.name, t_end)
    return Watched(method, levels) if method.discrete else Stopped(method, levels)
