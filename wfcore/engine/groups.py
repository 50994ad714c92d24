"""Paths that run in groups: by the default step that each needs, or by their protocol.

Paths with their own parameters would otherwise all take the step of the fastest. Each group gets a
plan of its own, so grouping changes the steps of a path, but not its law.

Channels under one protocol for each path share a time grid, and each group has one protocol.
"""

import numpy as np

from wfcore.engine.job import Job
from wfcore.engine.plan import RunSettings, plan_steps
from wfcore.models.channels.family import ClampedFamily
from wfcore.schemes.stepping.policy import MIN_TIME_SCALES

_WORTH_A_PLAN = 2**17  # the steps of one path that take as long as planning a group


def groups_of(job: Job, settings: RunSettings) -> tuple[Job, ...]:
    """Groups within which the steps differ by a factor of 2 at most, the longest first.

    A path keeps its number, and so its random numbers. There are no groups if one step suits all.
    """
    model, method, grid = settings.model, job.plan.method, job.plan.grid
    if isinstance(model, ClampedFamily):
        if not (method.brownian or method.discrete):  # groups would reuse NumPy's generators
            raise ValueError(
                f"scheme {settings.scheme.name!r} takes one protocol for all paths; simulate each "
                "of the model's members"
            )
        return tuple(job.part(rows, job.plan.for_paths(rows)) for _, rows in model._groups())
    one_grid = settings.dt is not None or settings.given or grid.save_steps is None
    no_default = job.plan.policy.exact or method.discrete
    if one_grid or no_default or not model.paths or job.x0 is None:
        return ()
    least_rate = max(MIN_TIME_SCALES / settings.t_end, 1e-300)
    rates = np.maximum(model.largest_rates_by_path(settings.t_end), least_rate)
    if np.ndim(rates) == 0:
        return ()
    halvings = np.log2(rates.max() / rates).astype(np.int64)
    counts = np.bincount(halvings)

    # A group that would save less than its plan costs joins the one before.
    leaders, leader = np.zeros(len(counts), np.int64), 0
    for k in range(1, len(counts)):
        saved = grid.steps * (0.5**leader - 0.5**k) * counts[k:].sum()
        if counts[k] and saved > _WORTH_A_PLAN:
            leader = k
        leaders[k] = leader
    if leader == 0:
        return ()

    groups, chosen = [], leaders[halvings]
    for leader in np.unique(leaders):
        some = np.flatnonzero(chosen == leader)
        start = job.x0 if job.x0.ndim == 1 else job.x0[some]
        plan = plan_steps(settings._replace(model=model.for_paths(some)), start)
        groups.append(job.part(some, plan))
    return tuple(groups)
