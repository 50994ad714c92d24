"""Blocks of conditioned paths, drawn forwards from node to node.

One uniform a step chooses the next node by inverting the distribution function. Its remainder is
again uniform, and places the path within that node's cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore.engine.progress import Report
from wfcore.inference.conditioning.conditions import Absorption, Condition
from wfcore.inference.conditioning.h_transform import ConditionedStep
from wfcore.theory.diffusion.epochs import History


class DrawnPaths(NamedTuple):
    """A block of paths, and the rows of the result that it fills."""

    rows: slice
    x: tuple[Floats, ...]  # (paths, times) for each replicate
    hit_time: Floats


@dataclass(frozen=True)
class PathsToDraw:
    """The paths with the numbers from `first` on, which start at `nodes` of the first step."""

    history: History
    condition: Condition
    steps: list[ConditionedStep]
    times: Floats  # at which values are kept; a time before the first step's has the value 0
    key: int
    nodes: Ints
    first: int = 0

    def __len__(self) -> int:
        return len(self.nodes)

    def split(self, size: int) -> Iterator[Self]:
        """Blocks of `size` paths."""
        for k in range(0, len(self), size):
            yield replace(self, nodes=self.nodes[k : k + size], first=self.first + k)


def draw_paths(job: PathsToDraw, report: Report) -> DrawnPaths:
    """Draw a block of paths of each replicate."""
    x, hit_time = zip(
        *(_draw_series(job, k, report) for k in range(job.condition.series)), strict=True
    )
    report(len(job))
    return DrawnPaths(slice(job.first, job.first + len(job)), x, hit_time[0])


def _draw_series(job: PathsToDraw, series: int, report: Report) -> tuple[Floats, Floats]:
    """One replicate's paths and hitting times. Under `Absorption` they go on until all end."""
    steps, nodes, size = job.steps, job.nodes.copy(), len(job)
    absorption = job.condition if isinstance(job.condition, Absorption) else None
    x, hit_time = np.zeros((len(job.times), size)), np.full(size, np.nan)
    if absorption and absorption.sign > 0:
        x[:] = 1
    paths, quantiles = job.first + np.arange(size), np.full(size, 0.5)
    t_before, z_before, origins = steps[0].t, steps[0].z, nodes
    for k in count() if absorption else range(len(steps)):
        step, repeats = steps[min(k, len(steps) - 1)], k + 1 - len(steps)
        t = step.t + repeats * (steps[-1].t - steps[-2].t) if repeats > 0 else step.t
        if step.matrix is not None:
            origins = nodes.copy() if absorption else nodes
            shared = k == 0 and job.condition.joined > 1
            quantiles = Draws(job.key, paths, k).uniforms(0 if shared else series)[0]
            _kernels.loop.draw_nodes(*step.matrix, step.h[series], nodes, quantiles)
        if absorption and (step.matrix is not None or k == 0):
            boundary = len(step.z) - 1 if absorption.sign > 0 else 0
            if np.isinf(step.z[boundary]) and (ended := nodes == boundary).any():
                epoch, z = job.history.at((t_before + t) / 2), z_before[origins[ended]]
                wait = (
                    absorption.time_within_step(epoch, t - t_before, z, quantiles[ended])
                    if k
                    else 0.0
                )
                hit_time[paths[ended] - job.first] = t_before + wait
                paths, nodes, quantiles = paths[~ended], nodes[~ended], quantiles[~ended]
            t_before, z_before = t, step.z
        if not paths.size:
            break
        for row in np.flatnonzero(job.times == t):
            columns = slice(None) if len(paths) == size else paths - job.first
            x[row, columns] = step.cells.values(nodes, quantiles)
        report(0)
    return x.T, hit_time


def draw_nodes(rows: Floats, firsts: Ints, h: Floats, nodes: Ints, uniforms: Floats) -> None:
    """The NumPy twin of the kernel of this name: move `nodes`, and reduce `uniforms`."""
    terms = rows[nodes] * h[firsts[nodes, None] + np.arange(rows.shape[1])]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    level, paths = uniforms * sums[:, -1], np.arange(len(nodes))
    k = (sums < level[:, None]).sum(axis=1) - 1
    nodes[:] = firsts[nodes] + k
    uniforms[:] = (level - sums[paths, k]) / (sums[paths, k + 1] - sums[paths, k])
