"""The rates of a membrane's channels, as a table over voltage that is interpolated linearly.

The kernel cannot call a user's rate functions, so it looks them up here. The grid is refined by
halves until second differences show that interpolation is accurate between the reversals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore.models.channels.clamped import Kinetics

_DENSITIES = 1024.0 * 2 ** np.arange(
    5
)  # nodes per span, tried in turn until the rates are resolved
_TOLERANCE = 1e-4  # the largest relative error of an interpolated rate
_MAX_NODES = 2**20  # bounds a table's memory, at 16 MB for each pair of rates


class VoltageGrid(NamedTuple):
    """The voltages of a table's nodes: node k is the voltage whose `position` is k.

    The nodes are about span/density apart near the centre, and thin out slowly beyond the span.
    They do not depend on the table's range, so neither does a path.
    """

    centre: float
    span: float
    density: float

    def position(self, voltage: Value) -> Floats:
        """Return the position of each voltage on the grid, in nodes from the centre."""
        x = (voltage - self.centre) / self.span
        return np.asarray(self.density * x / np.sqrt(1 + np.abs(x)))

    def voltage(self, position: Value) -> Floats:
        """Return the voltage at each position: the inverse of `position`."""
        p = position / self.density
        return np.asarray(self.centre + self.span * p * (np.abs(p) / 2 + np.sqrt(1 + p * p / 4)))


class RateTable(NamedTuple):
    """The rates at each node. Edges with equal rates, such as like gates, use the same columns."""

    axis: VoltageGrid
    first: int  # the node of the first row
    rates: Floats  # (nodes, 2 · pairs): forward, backward; padded to an even number of pairs
    pair: Ints  # the index of each edge's pair of columns

    def at(self, voltages: Floats) -> tuple[Floats, Floats]:
        """Interpolate the forward and the backward rates, each (voltages, edges)."""
        position = self.axis.position(voltages)
        node = np.floor(position)
        row = node.astype(np.int64) - self.first
        low = self.rates[row]
        interpolated = low + (position - node)[:, None] * (self.rates[row + 1] - low)
        return interpolated[:, 2 * self.pair], interpolated[:, 2 * self.pair + 1]


def tabulate(channels: Sequence[Kinetics], reversals: Floats, low: float, high: float) -> RateTable:
    """Tabulate the channels' rates from `low` to `high`, on nodes as dense as the rates need."""
    centre = float(reversals.max() + reversals.min()) / 2
    span = float(np.ptp(reversals)) if np.ptp(reversals) > abs(centre) else abs(centre) or 1.0
    for density in _DENSITIES:
        axis = VoltageGrid(centre, span, density)
        ends = axis.position(np.array([low, high]))
        if not np.ptp(ends) < _MAX_NODES:
            raise ValueError("that range is too wide for a table of the rates")
        first = math.floor(ends[0]) - 1
        voltages = axis.voltage(np.arange(first, math.ceil(ends[1]) + 2.0))
        edges = [both for channel in channels for both in _by_edge(channel, voltages)]
        if all(_resolved(both[np.abs(voltages - centre) <= span]) for both in edges):
            break

    distinct = {both.tobytes(): both for both in edges}
    numbers = {key: number for number, key in enumerate(distinct)}
    rates = np.zeros((len(voltages), 4 * math.ceil(len(distinct) / 2)))
    for number, both in enumerate(distinct.values()):
        rates[:, 2 * number : 2 * number + 2] = both
    return RateTable(axis, first, rates, np.array([numbers[e.tobytes()] for e in edges], np.int64))


def _by_edge(channel: Kinetics, voltages: Floats) -> Floats:
    """Return the forward and the backward rates as one array of shape (edges, voltages, 2)."""
    return np.stack([rates.T for rates in channel.rates_at(voltages)], axis=-1)


def _resolved(rates: Floats) -> bool:
    """Test whether linear interpolation is accurate, except in 16 intervals for jumps or kinks."""
    error = np.abs(np.diff(rates, 2, axis=0)) / 8
    # A rate below a millionth of its peak needs no relative accuracy.
    size = rates[1:-1] + 1e-6 * rates.max(axis=0, initial=0)
    return bool(np.all((error > _TOLERANCE * size).sum(axis=0) <= 16))
