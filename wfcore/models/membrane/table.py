"""The rates of a membrane's channels, as a table over voltage that is interpolated linearly.

The kernel cannot call a user's rate functions, so it looks them up here. The grid is refined by
halves until second differences show that interpolation is accurate between the reversals.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore.models.channels.clamped import Kinetics

_DENSITIES = 1024.0 * 2 ** np.arange(9)  # nodes per span, tried in turn
# The largest relative error of an interpolated rate at each density. The largest tables are slow
# to make and to read, so only a larger error calls for them.
_TOLERANCES = np.where(_DENSITIES < 2**14, 1e-4, 1e-3)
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
    centre, span = float(reversals.max() + reversals.min()) / 2, _span(reversals, low, high)
    if not _fits(VoltageGrid(centre, span, _DENSITIES[0]), low, high):
        raise ValueError(
            f"that range is too wide for a table of the rates, whose limit is {_MAX_NODES:,} rows"
        )
    checked = span if reversals.any() else np.inf
    for density, tolerance in zip(_DENSITIES, _TOLERANCES, strict=True):
        axis = VoltageGrid(centre, span, density)
        ends = axis.position(np.array([low, high]))
        first = math.floor(ends[0]) - 1
        voltages = axis.voltage(np.arange(first, math.ceil(ends[1]) + 2.0))
        edges = [both for channel in channels for both in _by_edge(channel, voltages)]
        inside = np.abs(voltages - centre) <= checked
        if all(_resolved(both[inside], tolerance) for both in edges):
            break
        if density == _DENSITIES[-1] or not _fits(axis._replace(density=2 * density), low, high):
            if not all(_resolved(both[inside], _TOLERANCES[-1]) for both in edges):
                _warn_of_rough_rates(len(voltages))
            break

    distinct = {both.tobytes(): both for both in edges}
    numbers = {key: number for number, key in enumerate(distinct)}
    rates = np.zeros((len(voltages), 4 * math.ceil(len(distinct) / 2)))
    for number, both in enumerate(distinct.values()):
        rates[:, 2 * number : 2 * number + 2] = both
    return RateTable(axis, first, rates, np.array([numbers[e.tobytes()] for e in edges], np.int64))


def _span(reversals: Floats, low: float, high: float) -> float:
    """Return the scale of the voltage: that of the reversals, or if all are 0, that of the run."""
    span = max(float(np.ptp(reversals)), abs(float(reversals.max() + reversals.min())) / 2)
    # A grid whose span is 1 resolves a run of 1 to 1000 units, and is the same for all such runs.
    farthest = max(abs(low), abs(high))
    return span or (1.0 if farthest == 0 or 1 <= farthest <= 1000 else farthest)


def _fits(axis: VoltageGrid, low: float, high: float) -> bool:
    """Test whether the nodes from `low` to `high` are within the limit."""
    return bool(np.ptp(axis.position(np.array([low, high]))) < _MAX_NODES)


def _warn_of_rough_rates(nodes: int) -> None:
    warnings.warn(
        f"the channels' rates are too rough for a table of {nodes:,} voltages, so some are more "
        f"than {_TOLERANCES[-1]:.1%} off; smooth the rates, and give them and the reversals the "
        "same unit of voltage",
        stacklevel=2,
    )


def _by_edge(channel: Kinetics, voltages: Floats) -> Floats:
    """Return the forward and the backward rates as one array of shape (edges, voltages, 2)."""
    return np.stack([rates.T for rates in channel.rates_at(voltages)], axis=-1)


def _resolved(rates: Floats, tolerance: float) -> bool:
    """Test whether linear interpolation is accurate, except in 16 intervals for jumps or kinks."""
    error = np.abs(np.diff(rates, 2, axis=0)) / 8
    # A rate below a millionth of its peak needs no relative accuracy.
    size = rates[1:-1] + 1e-6 * rates.max(axis=0, initial=0)
    return bool(np.all((error > tolerance * size).sum(axis=0) <= 16))
