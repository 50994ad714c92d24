"""Blocks of conditioned paths, taken along their legs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._random import Draws
from wfcore.engine.progress import Report
from wfcore.inference.conditioning.conditions import Arrival, Condition
from wfcore.inference.conditioning.course import Leg
from wfcore.theory.diffusion.epochs import History


class Walked(NamedTuple):
    rows: slice
    x: Floats  # (paths, times)
    hit_time: Floats


@dataclass(frozen=True)
class Walk:
    """The paths with the numbers from `first` on, which start at `nodes` of the first leg."""

    history: History
    condition: Condition
    legs: list[Leg]
    times: Floats  # at which values are kept; a time before the first leg's has the value 0
    key: int
    nodes: Ints
    first: int = 0

    def __len__(self) -> int:
        return len(self.nodes)

    def split(self, size: int) -> Iterator[Self]:
        for k in range(0, len(self), size):
            yield replace(self, nodes=self.nodes[k : k + size], first=self.first + k)


def walk(job: Walk, report: Report) -> Walked:
    legs, nodes, size = job.legs, job.nodes.copy(), len(job)
    arrival = job.condition if isinstance(job.condition, Arrival) else None
    x, hit_time = np.zeros((len(job.times), size)), np.full(size, np.nan)
    if arrival and arrival.sign > 0:
        x[:] = 1
    paths, places = job.first + np.arange(size), np.full(size, 0.5)
    begun, before, origins = legs[0].t, legs[0].z, nodes

    for k in count() if arrival else range(len(legs)):
        leg = legs[min(k, len(legs) - 1)]
        t = leg.t + max(k + 1 - len(legs), 0) * (legs[-1].t - legs[-2].t) if arrival else leg.t
        if leg.step is not None:
            origins = nodes.copy() if arrival else nodes
            places = Draws(job.key, paths, k).uniforms()[0]
            _kernels.loop.draw_nodes(*leg.step, leg.weights, nodes, places)
        if arrival and (leg.step is not None or k == 0):
            end = len(leg.z) - 1 if arrival.sign > 0 else 0
            if np.isinf(leg.z[end]) and (ended := nodes == end).any():
                epoch, z = job.history.at((begun + t) / 2), before[origins[ended]]
                wait = arrival.wait(epoch, t - begun, z, places[ended]) if k else 0.0
                hit_time[paths[ended] - job.first] = begun + wait
                paths, nodes, places = paths[~ended], nodes[~ended], places[~ended]
            begun, before = t, leg.z
        if not paths.size:
            break
        for row in np.flatnonzero(job.times == t):
            columns = slice(None) if len(paths) == size else paths - job.first
            x[row, columns] = leg.cells.values(nodes, places)
        report(0)
    report(size)
    return Walked(slice(job.first, job.first + size), x.T, hit_time)


def draw_nodes(
    chances: Floats, firsts: Ints, weights: Floats, nodes: Ints, uniforms: Floats
) -> None:
    """The NumPy twin of the kernel of this name."""
    terms = chances[nodes] * weights[firsts[nodes, None] + np.arange(chances.shape[1])]
    sums = np.pad(np.cumsum(terms, axis=1), ((0, 0), (1, 0)))
    aim, rows = uniforms * sums[:, -1], np.arange(len(nodes))
    k = (sums < aim[:, None]).sum(axis=1) - 1
    nodes[:] = firsts[nodes] + k
    uniforms[:] = (aim - sums[rows, k]) / (sums[rows, k + 1] - sums[rows, k])
