"""The stretch of frequencies that each node stands for, from which a path takes its value."""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.epochs import Epoch, History, angle, expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes

_PEAK = 16  # the cells in which a peak is steep
_FAINT = 3e-3  # a peak with a smaller power has its mass in the boundary's own cell
_FAR = 36.0  # the logit beyond which a density is a pure power of the distance to its boundary


class Cells(NamedTuple):
    """Node j has the values from low[j] to low[j] + span[j], all equally likely.

    Only next to a regular boundary do they follow its peak. `peaks` has a and b for those.
    """

    low: Floats
    span: Floats
    peaks: tuple[float, float] = (0.0, 0.0)

    def values(self, nodes: Ints, places: Floats) -> Floats:
        values = self.span.take(nodes)
        values *= places
        values += self.low.take(nodes)
        for side, a in enumerate(self.peaks):
            if 0 < a < 1:
                count = _PEAK if a > _FAINT else 1
                near = np.flatnonzero(nodes >= len(self.low) - count if side else nodes < count)
                low, span, place = self.low[nodes[near]], self.span[nodes[near]], places[near]
                low = np.maximum(1 - (low + span), 0) if side else low
                distance = (low**a * (1 - place) + (low + span) ** a * place) ** (1 / a)
                values[near] = 1 - distance if side else distance
        return values


def exactly(x: Floats) -> Cells:
    return Cells(x, np.zeros(len(x)))


def around(nodes: Nodes, a: float, b: float) -> Cells:
    """Cells that meet halfway in angle, for a density with these powers at the boundaries."""
    u = nodes.u
    edges = np.concatenate([nodes.x[:1], np.sin((u[1:] + u[:-1]) / 4) ** 2, nodes.x[-1:]])
    if not nodes.whole:
        return Cells(edges[:-1], np.diff(edges))
    count = min(_PEAK, len(nodes) // 16)
    edges[1 : count + 1] = _first_edges(u[:count], nodes.width[:count], a)
    edges[-2 : -count - 2 : -1] = 1 - _first_edges(
        np.pi - u[::-1][:count], nodes.width[::-1][:count], b
    )
    return Cells(edges[:-1], np.diff(edges), (a, b))


def _first_edges(u: Floats, width: Floats, a: float) -> Floats:
    """Where the pure power has as much mass as the nodes so far give it."""
    if _FAINT < a < 1:
        masses = np.append(
            math.gamma(1 + a) ** 2 * width[0] ** (2 * a), 2 * a * width[1:] * u[1:] ** (2 * a - 1)
        )
        edges = np.cumsum(masses) ** (0.5 / a)
    else:  # the density is flat, beside an atom or what is nearly one
        edges = np.sqrt(2 * np.cumsum(width * u))
        edges[0] = 1e-3 * width[0] * (0 < a < 1)
    return np.asarray(np.sin(edges / 2) ** 2)


def drifted(cells: Cells, history: History, start: float, end: float) -> Cells:
    """Where the drift takes them."""
    edges = (cells.low, np.minimum(cells.low + cells.span, 1))
    low, high = (expit(history.drift_flow(logit(x), start, end)) for x in edges)
    return Cells(low, np.maximum(high - low, 0), cells.peaks)


def between(low: float, high: float, epoch: Epoch, grid: Nodes) -> tuple[Nodes, Cells]:
    """Nodes and cells for a range, as fine as `grid` and finer towards a boundary."""
    first, last = float(logit(low)), float(logit(high))
    inner = (
        min(-_FAR, last - 1) if low == 0 else first,
        max(_FAR, first + 1) if high == 1 else last,
    )
    even = np.linspace(*inner, 16 + math.ceil(8 * (inner[1] - inner[0])))
    edges = np.union1d(even, grid.z[(grid.z > inner[0]) & (grid.z < inner[1])])
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9 * (inner[1] - inner[0])]
    z, x = (edges[1:] + edges[:-1]) / 2, expit(edges).clip(low, high)
    width = np.diff(edges) * np.sqrt(expit(z) * expit(-z))
    starts, spans = x[:-1], np.diff(x)
    if low == 0:
        z, width = np.append(-np.inf, z), np.append(_end_width(edges[0], epoch.a), width)
        starts, spans = np.append(0, starts), np.append(x[0] * (epoch.a > 0), spans)
    if high == 1:
        z, width = np.append(z, np.inf), np.append(width, _end_width(-edges[-1], epoch.b))
        tail = (1 - x[-1]) * (epoch.b > 0)
        starts, spans = np.append(starts, 1 - tail), np.append(spans, tail)
    return Nodes(z, width), Cells(starts, spans, (epoch.a * (low == 0), epoch.b * (high == 1)))


def _end_width(z: float, a: float) -> float:
    """The width of a boundary's node that stands for all below z."""
    return float(angle(np.array(z))) * math.exp(-math.lgamma(1 + a) / a if 0 < a < 1 else 0)
