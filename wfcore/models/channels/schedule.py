"""A channel's rates over the time of a protocol, and its transition probabilities.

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

_NODES = 8193  # voltages at which the rates under ramps are known
_CHANGE = 0.02  # of the log of a rate, in one piece
_FINEST = 4  # nodes to a piece: a rate that jumps would ask for ever shorter ones
_ENTRIES = 2**17  # of the matrices to hold at a time
# A fast state lags by a sixth of a piece, so the pieces before a time that is asked for shrink.
_APPROACH = np.append(4.0 ** -np.arange(1, 6), 0)


class Schedule:
    """It keeps the rates as a table by voltage, so it always pickles.

    Attributes
    ----------
    epochs : array
        The times at which a step or a ramp of the protocol starts.
    pace : array
        The fastest rate in each epoch, of the channel or of the change in its rates.
    starts : array
        The times at which a piece starts.
    """

    def __init__(
        self, ends: Ints, rates_at: Callable[[Floats], tuple[Floats, Floats]], protocol: Protocol
    ) -> None:
        self.ends, self.precision = ends, protocol.precision
        corners = np.union1d(0, protocol.times)
        self.epochs = epochs = corners[corners < protocol.horizon * (1 - self.precision)]
        stops = np.append(corners[1:], corners[-1] + 1)[: len(epochs)].clip(max=protocol.horizon)
        reached = np.searchsorted(protocol.times, epochs, side="right")
        first, last = protocol.along(reached, epochs), protocol.along(reached, stops)
        sloped = first != last
        self.has_ramps = bool(sloped.any())

        swept = np.append(first[sloped], last[sloped])
        nodes = np.linspace(swept.min(), swept.max(), _NODES) if self.has_ramps else swept
        self._voltages = np.unique(np.concatenate([[protocol.holding], first[~sloped], nodes]))
        self.table = np.stack(rates_at(self._voltages), axis=1)  # (voltages, 2, edges)
        self.at_holding = self._generator(np.array([protocol.holding]))[0]

        climb = np.abs(last - first) / self._reach(nodes)
        pieces = np.ceil(climb).clip(min=1).astype(np.int64)
        epoch, rank = _spread(pieces)
        self.starts = epochs[epoch] + rank / pieces[epoch] * (stops - epochs)[epoch]
        self._first = first[epoch] + rank / pieces[epoch] * (last - first)[epoch]
        self._slope = ((last - first) / (stops - epochs))[epoch]
        self._length = np.where(sloped, (stops - epochs) / pieces, 0)[epoch]

        by_voltage = chains.largest_rate(ends, self.table[:, 0], self.table[:, 1])
        ends_of_pieces = self._first, self._first + self._slope * self._length
        self._pace = np.interp(ends_of_pieces, self._voltages, by_voltage).max(axis=0)
        fastest = np.maximum.reduceat(self._pace, np.flatnonzero(rank == 0))
        self.pace: Floats = np.maximum(fastest, _CHANGE * climb / (stops - epochs))

    def piece_at(self, times: Floats) -> Ints:
        return _times.passed(self.starts, times, self.precision) - 1

    def rates(self, times: Floats) -> tuple[Floats, Floats]:
        """The forward and the backward rates, each (times, edges)."""
        rates = self._rates_at(self._voltage(self.piece_at(times), times))
        return rates[:, 0], rates[:, 1]

    def flows(self, begin: Floats, end: Floats) -> Floats:
        """For each interval, the chance that a channel goes from state i to state j in it."""
        begin, end = (_times.snap(t, self.epochs, self.precision) for t in (begin, end))
        owner = np.arange(len(begin))
        result = np.tile(np.eye(len(self.at_holding)), (len(begin), 1, 1))
        if self.has_ramps:
            piece = (np.searchsorted(self.starts, end) - 1).clip(0)
            stiff = np.where(self._length * self._pace > 1, self._length, 0)[piece]
            cuts = np.maximum(end[:, None] - stiff[:, None] * _APPROACH, begin[:, None])
            begin, end = np.column_stack([begin, cuts[:, :-1]]).ravel(), cuts.ravel()
            owner = owner.repeat(len(_APPROACH))

        first = np.searchsorted(self.starts, begin, side="right") - 1
        interval, rank = _spread(
            np.where(end > begin, np.searchsorted(self.starts, end) - first, 0)
        )
        limits = np.append(self.starts, np.inf)
        for part in self.chunks(len(interval)):
            which = interval[part]
            piece = first[which] + rank[part]
            since = np.maximum(begin[which], limits[piece])
            span = np.minimum(end[which], limits[piece + 1]) - since
            owners, products = chains.chained(owner[which], self._within(piece, since, span))
            result[owners] = result[owners] @ products
        return result

    def shares_at_starts(self, start: Floats) -> Floats:
        """The mean share of each state at the start of each piece."""
        result = np.empty((len(self.starts), len(start)))
        result[0], spans = start, np.diff(self.starts)
        for part in self.chunks(len(spans)):
            piece = np.arange(part.start, part.stop)
            for k, flow in enumerate(
                self._within(piece, self.starts[part], spans[part]), part.start
            ):
                result[k + 1] = result[k] @ flow
        return result

    def chunks(self, count: int) -> Iterator[slice]:
        """Slices of a stack of matrices that is too large to hold."""
        size = max(_ENTRIES // self.at_holding.size, 1)
        return (slice(k, min(k + size, count)) for k in range(0, count, size))

    def _within(self, piece: Ints, since: Floats, span: Floats) -> Floats:
        def flow(place: float, share: float) -> Floats:
            Q = self._generator(self._voltage(piece, since + place * span))
            return chains.transition_matrix(Q * (share * span)[:, None, None])

        return flow(1 / 6, 1 / 2) @ flow(5 / 6, 1 / 2) if self.has_ramps else flow(0, 1)

    def _voltage(self, piece: Ints, times: Floats) -> Floats:
        return np.asarray(self._first[piece] + self._slope[piece] * (times - self.starts[piece]))

    def _generator(self, voltages: Floats) -> Floats:
        rates = self._rates_at(voltages)
        return chains.generator(self.ends, rates[:, 0], rates[:, 1])

    def _rates_at(self, voltages: Floats) -> Floats:
        """Exact at the voltage of a step, and interpolated on a ramp."""
        if not self.has_ramps:
            return self.table[np.searchsorted(self._voltages, voltages)]
        place = np.interp(voltages, self._voltages, np.arange(len(self._voltages)))
        below = np.minimum(place.astype(np.int64), len(self._voltages) - 2)
        share = (place - below)[:, None, None]
        return np.asarray((1 - share) * self.table[below] + share * self.table[below + 1])

    def _reach(self, nodes: Floats) -> float:
        """The change of voltage that one piece may span."""
        if not self.has_ramps:
            return np.inf
        logs = np.log(self._rates_at(nodes) + np.finfo(float).tiny)
        steepest = np.abs(np.diff(logs, axis=0)).max()
        return float(np.ptp(nodes) / _NODES * np.clip(_CHANGE / (steepest + 1e-30), _FINEST, None))


def _spread(counts: Ints) -> tuple[Ints, Ints]:
    """For counts[k] items in each group k: every item's group, and its rank there."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
