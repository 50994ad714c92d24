"""A special case for speed: a cache of the plans of small runs.

Planning takes longer than a short run, and a loop of short runs repeats its arguments.
`cached_plan` gives the same plan as `make_plan`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from wfcore._checks import Floats
from wfcore._frozen import are_frozen
from wfcore.engine.plan import Plan, RunSettings, make_plan
from wfcore.schemes.registry import stepless_scheme

_MAX_ENTRIES = 2**18  # of the transition matrices in a cached plan, which bounds its memory


def cached_plan(settings: RunSettings, start: Floats | None) -> Plan:
    """The plan of a run, from the cache if its model and scheme are immutable and it is small."""
    if not (are_frozen(settings.model, settings.scheme) and _is_small(settings, start)):
        return make_plan(settings, start)
    arrays = settings.save_at, start
    saves, x0 = (tuple(v.tolist()) if isinstance(v, np.ndarray) else v for v in arrays)
    hashable: Any = settings._replace(save_at="")
    return _plan(hashable, saves, x0, id(settings.model), id(settings.scheme))


def _is_small(settings: RunSettings, start: Floats | None) -> bool:
    """Whether the plan and its coefficients take little memory."""
    model, saves = settings.model, settings.save_at
    if start is None:  # a clamped channel, with at most a transition matrix for each save
        few = (model.breaks.size + np.size(saves)) * model.width**2 <= _MAX_ENTRIES
        stepless = settings.scheme.name == stepless_scheme(model)
        return few and stepless and not np.array_equal(saves, "steps")
    constant = not (model.paths or model.varies or model.breaks.size)
    return constant and settings.stop_at is None and type(saves) is str and start.ndim == 1


@lru_cache(maxsize=16)
def _plan(settings: Any, saves: Any, start: Any, *identities: int) -> Plan:
    """`make_plan` with tuples for arrays. The identities keep equal models' plans apart."""
    settings = settings._replace(save_at=saves if isinstance(saves, str) else np.array(saves))
    return make_plan(settings, None if start is None else np.array(start))
