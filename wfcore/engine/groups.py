"""Group paths by the default step that they need, so that one fast path does not slow the rest."""

import numpy as np

from wfcore.engine.job import Job
from wfcore.engine.plan import Recipe, plan_steps

_WORTH_A_PLAN = 2**17  # steps of one path that take as long as planning a group


def groups_of(job: Job, recipe: Recipe) -> tuple[Job, ...]:
    """Groups within which the steps differ by a factor of 2 at most, the longest first.

    A path keeps its number, and so its random numbers. There are none if one step suits all.
    """
    model, method, grid = recipe.model, job.plan.method, job.plan.grid
    one_grid = recipe.dt is not None or recipe.given or grid.save_steps is None
    if one_grid or method.exact or method.discrete or not model.paths or job.x0 is None:
        return ()
    pace = np.maximum(model.largest_rates_by_path(recipe.t_end), max(2 / recipe.t_end, 1e-300))
    if np.ndim(pace) == 0:
        return ()
    halvings = np.log2(pace.max() / pace).astype(np.int64)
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
        groups.append(
            job.part(some, plan_steps(recipe._replace(model=model.for_paths(some)), start))
        )
    return tuple(groups)
