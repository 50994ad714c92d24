"""The interval of frequencies that each node stands for, from which a path takes its value.

Without these cells, conditioned paths would show only the frequencies of the nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.epochs import Epoch, History, angle, expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes

_PEAK_CELLS = 16  # next to a regular boundary, the density x^(a−1) is steep in so many cells
_NEARLY_ATOM = 3e-3  # with a smaller exponent a, the peak lies within the boundary's own cell
_POWER_LAW = 36.0  # the logit beyond which a density is a pure power, to rounding


class Cells(NamedTuple):
    """Node j stands for the frequencies from low[j] to low[j] + width[j], all equally likely.

    Only next to a regular boundary do values follow its peak. `exponents` has a and b for those.
    """

    low: Floats
    width: Floats
    exponents: tuple[float, float] = (0.0, 0.0)

    def values(self, nodes: Ints, quantiles: Floats) -> Floats:
        """The frequency at a quantile within the cell of each of some nodes."""
        values = self.width.take(nodes)
        values *= quantiles
        values += self.low.take(nodes)
        for upper, a in enumerate(self.exponents):
            if 0 < a < 1:
                count = _PEAK_CELLS if a > _NEARLY_ATOM else 1
                near = np.flatnonzero(nodes >= len(self.low) - count if upper else nodes < count)
                low, width, q = self.low[nodes[near]], self.width[nodes[near]], quantiles[near]
                low = np.maximum(1 - (low + width), 0) if upper else low
                distance = (low**a * (1 - q) + (low + width) ** a * q) ** (1 / a)
                values[near] = 1 - distance if upper else distance
        return values

    def after_drift(self, history: History, start: float, end: float) -> "Cells":
        """The cells that the drift alone takes these to."""
        edges = (self.low, np.minimum(self.low + self.width, 1))
        low, high = (expit(history.drift_flow(logit(x), start, end)) for x in edges)
        return Cells(low, np.maximum(high - low, 0), self.exponents)


def point_cells(x: Floats) -> Cells:
    """Cells of no width, for frequencies that are known exactly."""
    return Cells(x, np.zeros(len(x)))


def cells_around(nodes: Nodes, a: float, b: float) -> Cells:
    """Cells that meet halfway in angle, for a density with these exponents at the boundaries."""
    u = nodes.u
    edges = np.concatenate([nodes.x[:1], np.sin((u[1:] + u[:-1]) / 4) ** 2, nodes.x[-1:]])
    if not nodes.is_quadrature:
        return Cells(edges[:-1], np.diff(edges))
    count = min(_PEAK_CELLS, len(nodes) // 16)
    edges[1 : count + 1] = _first_edges(u[:count], nodes.width[:count], a)
    from_one = _first_edges(np.pi - u[::-1][:count], nodes.width[::-1][:count], b)
    edges[-2 : -count - 2 : -1] = 1 - from_one
    return Cells(edges[:-1], np.diff(edges), (a, b))


def _first_edges(u: Floats, width: Floats, a: float) -> Floats:
    """The frequencies up to which x^(a−1) has as much mass as the nodes so far give it."""
    if _NEARLY_ATOM < a < 1:
        at_boundary = math.gamma(1 + a) ** 2 * width[0] ** (2 * a)
        masses = np.append(at_boundary, 2 * a * width[1:] * u[1:] ** (2 * a - 1))
        edges = np.cumsum(masses) ** (0.5 / a)
    else:  # the density is flat, beside an atom or what is nearly one
        edges = np.sqrt(2 * np.cumsum(width * u))
        edges[0] = 1e-3 * width[0] * (0 < a < 1)
    return np.asarray(np.sin(edges / 2) ** 2)


def cells_between(low: float, high: float, epoch: Epoch, grid: Nodes) -> tuple[Nodes, Cells]:
    """Nodes and cells for a range, as fine as `grid` and at least eight to a unit of logit."""
    first, last = float(logit(low)), float(logit(high))
    inner = (
        min(-_POWER_LAW, last - 1) if low == 0 else first,
        max(_POWER_LAW, first + 1) if high == 1 else last,
    )
    even = np.linspace(*inner, 16 + math.ceil(8 * (inner[1] - inner[0])))
    edges = np.union1d(even, grid.z[(grid.z > inner[0]) & (grid.z < inner[1])])
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9 * (inner[1] - inner[0])]
    z, x = (edges[1:] + edges[:-1]) / 2, expit(edges).clip(low, high)
    weights = np.diff(edges) * np.sqrt(expit(z) * expit(-z))
    lows, widths = x[:-1], np.diff(x)
    if low == 0:
        z, weights = np.append(-np.inf, z), np.append(_end_weight(edges[0], epoch.a), weights)
        lows, widths = np.append(0, lows), np.append(x[0] * (epoch.a > 0), widths)
    if high == 1:
        z, weights = np.append(z, np.inf), np.append(weights, _end_weight(-edges[-1], epoch.b))
        tail = (1 - x[-1]) * (epoch.b > 0)
        lows, widths = np.append(lows, 1 - tail), np.append(widths, tail)
    return Nodes(z, weights), Cells(lows, widths, (epoch.a * (low == 0), epoch.b * (high == 1)))


def _end_weight(z: float, a: float) -> float:
    """The `Nodes.width` of a boundary's node that stands for all logits below z."""
    return float(angle(np.array(z))) * math.exp(-math.lgamma(1 + a) / a if 0 < a < 1 else 0)
