"""A channel's rates over the time of a protocol, and its transition matrices.

A step is one matrix exponential. A ramp is cut into pieces in which no rate changes by more than
2%. Each takes two exponentials of half its length, with the rates at ⅙ and ⅚ of it.
For rates that are linear in time this is the commutator-free Magnus method of order 4 (Blanes and
Moan, 2006), and every factor is a stochastic matrix.
"""

from collections.abc import Callable, Iterator

import numpy as np

from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore.models.channels.protocol import Protocol
from wfcore.theory.markov import chains

_NODES = 8193  # equally spaced voltages at which the rates under ramps are tabulated
_MAX_LOG_CHANGE = 0.02  # the most that the logarithm of a rate changes in one piece
_MIN_NODES = 4  # the fewest nodes in a piece: a rate that jumps would ask for ever shorter ones
_MAX_ENTRIES = 2**17  # the most matrix entries to hold at a time: 1 MB
# A fast state lags by a sixth of a piece, so the last piece before a requested time is cut into
# shrinking substeps. These are their distances from that time, as fractions of a piece.
_SUBSTEPS = np.append(4.0 ** -np.arange(1, 6), 0)


class Schedule:
    """The rates of a channel under a protocol, tabulated by voltage so that they pickle.

    Attributes
    ----------
    epochs : array
        The times at which a step or a ramp of the protocol starts.
    pace : array
        The largest rate in each epoch: of the channel, or of the relative change in its rates.
    starts : array
        The times at which a piece starts. A step is one piece, and a ramp is many.
    table : (voltages, 2, edges) array
        The forward and the backward rates.
    at_holding : (states, states) array
        The generator matrix at the holding voltage.
    """

    def __init__(
        self, ends: Ints, rates_at: Callable[[Floats], tuple[Floats, Floats]], protocol: Protocol
    ) -> None:
        self.ends, self.precision = ends, protocol.precision
        corners = np.union1d(0, protocol.times)
        self.epochs = epochs = corners[corners < protocol.horizon * (1 - self.precision)]
        stops = np.append(corners[1:], corners[-1] + 1)[: len(epochs)].clip(max=protocol.horizon)
        passed = np.searchsorted(protocol.times, epochs, side="right")
        first, last = protocol.along(passed, epochs), protocol.along(passed, stops)
        sloped = first != last
        self.has_ramps = bool(sloped.any())

        swept = np.append(first[sloped], last[sloped])
        nodes = np.linspace(swept.min(), swept.max(), _NODES) if self.has_ramps else swept
        self._voltages = np.unique(np.concatenate([[protocol.holding], first[~sloped], nodes]))
        self.table = np.stack(rates_at(self._voltages), axis=1)  # (voltages, 2, edges)
        self.at_holding = self._generator(np.array([protocol.holding]))[0]

        needed = np.abs(last - first) / self._voltage_per_piece(nodes)
        pieces = np.ceil(needed).clip(min=1).astype(np.int64)
        epoch, rank = _enumerate_groups(pieces)
        # For each piece: its start, its first voltage, its slope, and its length if on a ramp.
        self.starts = epochs[epoch] + rank / pieces[epoch] * (stops - epochs)[epoch]
        self._first = first[epoch] + rank / pieces[epoch] * (last - first)[epoch]
        self._slope = ((last - first) / (stops - epochs))[epoch]
        self._length = np.where(sloped, (stops - epochs) / pieces, 0)[epoch]

        by_voltage = chains.largest_rate(ends, self.table[:, 0], self.table[:, 1])
        ends_of_pieces = self._first, self._first + self._slope * self._length
        self._largest_rate = np.interp(ends_of_pieces, self._voltages, by_voltage).max(axis=0)
        largest = np.maximum.reduceat(self._largest_rate, np.flatnonzero(rank == 0))
        self.largest_rates: Floats = np.maximum(
            largest, _MAX_LOG_CHANGE * needed / (stops - epochs)
        )

    def piece_at(self, times: Floats) -> Ints:
        """Return the index of the piece that each time lies in."""
        return _times.count_reached(self.starts, times, self.precision) - 1

    def rates(self, times: Floats) -> tuple[Floats, Floats]:
        """Return the forward and the backward rates, each (times, edges)."""
        rates = self._rates_at(self._voltage(self.piece_at(times), times))
        return rates[:, 0], rates[:, 1]

    def transition_matrices(self, begin: Floats, end: Floats) -> Floats:
        """Return the transition matrix of each interval of time: (intervals, states, states).

        Each interval is cut where pieces start, and the matrices of its parts are multiplied.
        """
        begin, end = (_times.snap(t, self.epochs, self.precision) for t in (begin, end))
        owner = np.arange(len(begin))
        result = np.tile(np.eye(len(self.at_holding)), (len(begin), 1, 1))
        if self.has_ramps:
            piece = (np.searchsorted(self.starts, end) - 1).clip(0)
            stiff = np.where(self._length * self._largest_rate > 1, self._length, 0)[piece]
            cuts = np.maximum(end[:, None] - stiff[:, None] * _SUBSTEPS, begin[:, None])
            begin, end = np.column_stack([begin, cuts[:, :-1]]).ravel(), cuts.ravel()
            owner = owner.repeat(len(_SUBSTEPS))

        first = np.searchsorted(self.starts, begin, side="right") - 1
        pieces = np.where(end > begin, np.searchsorted(self.starts, end) - first, 0)
        interval, rank = _enumerate_groups(pieces)
        limits = np.append(self.starts, np.inf)
        for part in self.chunks(len(interval)):
            which = interval[part]
            piece = first[which] + rank[part]
            since = np.maximum(begin[which], limits[piece])
            span = np.minimum(end[which], limits[piece + 1]) - since
            transitions = self._transitions_within(piece, since, span)
            owners, products = chains.grouped_products(owner[which], transitions)
            result[owners] = result[owners] @ products
        return result

    def occupancy_at_starts(self, start: Floats) -> Floats:
        """Return the mean occupancy at the start of each piece, from `start` at time 0."""
        result = np.empty((len(self.starts), len(start)))
        result[0], spans = start, np.diff(self.starts)
        for part in self.chunks(len(spans)):
            piece = np.arange(part.start, part.stop)
            transitions = self._transitions_within(piece, self.starts[part], spans[part])
            for k, transition in enumerate(transitions, part.start):
                result[k + 1] = result[k] @ transition
        return result

    def chunks(self, count: int) -> Iterator[slice]:
        """Cut a stack of `count` transition matrices into slices that are small enough to hold."""
        size = max(_MAX_ENTRIES // self.at_holding.size, 1)
        return (slice(k, min(k + size, count)) for k in range(0, count, size))

    def _transitions_within(self, piece: Ints, since: Floats, span: Floats) -> Floats:
        """Return the transition matrices of intervals that each lie within one piece."""

        def factor(position: float, fraction: float) -> Floats:
            Q = self._generator(self._voltage(piece, since + position * span))
            return chains.transition_matrix(Q * (fraction * span)[:, None, None])

        return factor(1 / 6, 1 / 2) @ factor(5 / 6, 1 / 2) if self.has_ramps else factor(0, 1)

    def _voltage(self, piece: Ints, times: Floats) -> Floats:
        return np.asarray(self._first[piece] + self._slope[piece] * (times - self.starts[piece]))

    def _generator(self, voltages: Floats) -> Floats:
        rates = self._rates_at(voltages)
        return chains.generator(self.ends, rates[:, 0], rates[:, 1])

    def _rates_at(self, voltages: Floats) -> Floats:
        """Look up the rates: exact at the voltage of a step, and interpolated on a ramp."""
        if not self.has_ramps:
            return self.table[np.searchsorted(self._voltages, voltages)]
        position = np.interp(voltages, self._voltages, np.arange(len(self._voltages)))
        below = np.minimum(position.astype(np.int64), len(self._voltages) - 2)
        fraction = (position - below)[:, None, None]
        return np.asarray((1 - fraction) * self.table[below] + fraction * self.table[below + 1])

    def _voltage_per_piece(self, nodes: Floats) -> float:
        """Return the largest change of voltage that one piece may span."""
        if not self.has_ramps:
            return np.inf
        logs = np.log(self._rates_at(nodes) + np.finfo(float).tiny)
        steepest = np.abs(np.diff(logs, axis=0)).max()
        return float(np.ptp(nodes) / _NODES * max(_MAX_LOG_CHANGE / (steepest + 1e-30), _MIN_NODES))


def _enumerate_groups(counts: Ints) -> tuple[Ints, Ints]:
    """Return each item's group and its rank there, for counts[k] items in group k."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
