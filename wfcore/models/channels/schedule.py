"""A channel's rates over the time of a protocol, and its transition matrices.

A step is one matrix exponential. A ramp is cut into pieces in which no rate changes by more than
2%. Each takes two exponentials of half its length, with the rates at ⅙ and ⅚ of it.
For rates that are linear in time this is the commutator-free Magnus method of order 4 (Blanes and
Moan, 2006), and every factor is a stochastic matrix.

The rates on ramps are interpolated between evenly spaced voltages, and all pieces span the same
voltage. Where the rates are too steep for that, both follow the rates instead; see `refinement`.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore.models.channels import limits, refinement
from wfcore.models.channels.protocol import Epochs, Protocol
from wfcore.models.channels.refinement import EVEN_NODES, Nodes, RatesAt
from wfcore.theory.markov import chains

MAX_LOG_CHANGE = 0.02  # the most that the logarithm of a rate changes in one piece
_MIN_NODES = 4  # the fewest nodes in a piece: a rate that jumps would ask for ever shorter ones
_STEEP = 0.05  # the relative change of a rate between nodes that is too much for a piece of 4
_MAX_ENTRIES = 2**17  # the most matrix entries to hold at a time: 1 MB
# A fast state lags by a sixth of a piece, so the last piece before a requested time is cut into
# shrinking substeps. These are their distances from that time, as fractions of a piece.
_SUBSTEPS = np.append(4.0 ** -np.arange(1, 6), 0)
_NONE = np.empty(0)


class Schedule:
    """The rates of a channel under a protocol, tabulated by voltage so that they pickle.

    Attributes
    ----------
    epochs : array
        The times at which a step or a ramp of the protocol starts.
    starts : array
        The times at which a piece starts. A step is one piece, and a ramp is many.
    table : (voltages, 2, edges) array
        The forward and the backward rates.
    """

    def __init__(self, ends: Ints, rates_at: RatesAt, protocol: Protocol) -> None:
        self.ends, self.precision = ends, protocol.precision
        epochs = protocol._epochs
        self.epochs, sloped = epochs.starts, epochs.first != epochs.last
        self.has_ramps = bool(sloped.any())

        held = np.append(protocol.holding, epochs.first[~sloped])
        if self.has_ramps:
            self._follow_ramps(rates_at, epochs, held)
        else:
            self._tabulate(rates_at, held)
            self._cut(epochs, np.zeros(len(sloped)))

    @property
    def width(self) -> int:
        """The number of the channel's states."""
        return int(self.ends.max()) + 1

    def _follow_ramps(self, rates_at: RatesAt, epochs: Epochs, held: Floats) -> None:
        """Tabulate the rates and cut the ramps: evenly, unless the error could show."""
        sloped = epochs.first != epochs.last
        swept = np.append(epochs.first[sloped], epochs.last[sloped])
        low, high, duration = swept.min(), swept.max(), epochs.spans[sloped].sum()
        voltages, probes = np.linspace(low, high, EVEN_NODES), refinement.towards_zero(low, high)
        between = Nodes(probes, self._tabulate(rates_at, np.append(held, voltages), probes))
        even = Nodes(voltages, self.table[np.searchsorted(self._voltages, voltages)])

        steepest = _steepest(even.rates)
        nodes_per_piece = max(MAX_LOG_CHANGE / (steepest + 1e-30), _MIN_NODES)
        needed = np.abs(epochs.last - epochs.first) / ((high - low) / EVEN_NODES * nodes_per_piece)
        errors = refinement.interpolation_errors(even, between, duration)
        error = epochs.integrals(voltages, errors).sum() if errors.any() else 0
        if steepest > _STEEP:
            # A large change within a piece does harm only if the piece is long beside the rates.
            fastest = chains.largest_rate(self.ends, even.rates[:, 0], even.rates[:, 1])
            changes = refinement.large_changes(even, _STEEP, duration)
            rate = fastest[1:][changes > 0].max(initial=0)
            stiffness = np.minimum(rate * epochs.spans / np.ceil(needed).clip(min=1), 1)
            error += epochs.integrals(voltages, changes) @ stiffness**2
        if error <= refinement.NEGLIGIBLE:
            self._cut(epochs, needed)
            return

        nodes = refinement.refined_nodes(rates_at, low, high, duration)
        self._tabulate(rates_at, np.append(held, nodes.voltages))
        # The number of pieces up to each node. A piece spans few nodes, so its rates are straight.
        steps = np.maximum(nodes.log_steps(duration) / MAX_LOG_CHANGE, 1 / _MIN_NODES)
        count = np.append(0, steps.cumsum())
        begin, end = (np.interp(v, nodes.voltages, count) for v in (epochs.first, epochs.last))

        def placed(epoch: Ints, fraction: Floats) -> Floats:
            voltage = np.interp(
                begin[epoch] + fraction * (end - begin)[epoch], count, nodes.voltages
            )
            rise = np.where(sloped, epochs.last - epochs.first, np.inf)[epoch]
            return np.where(fraction > 0, (voltage - epochs.first[epoch]) / rise, 0).clip(0, 1)

        self._cut(epochs, np.abs(end - begin), placed)

    def _tabulate(self, rates_at: RatesAt, voltages: Floats, probes: Floats = _NONE) -> Floats:
        """Fill the table at `voltages`, and return the rates at `probes`, which stay out of it."""
        self._voltages = np.unique(voltages)
        limits.require_at_most(
            "the protocol's number of distinct voltages times the channel's transitions",
            len(self._voltages) * len(self.ends),
            limits.MAX_RATES,
            "round the voltages, or run the protocol in parts",
        )
        rates = refinement.tabulate(rates_at, np.append(self._voltages, probes))
        self.table = rates[: len(self._voltages)]
        return rates[len(self._voltages) :]

    def _cut(
        self,
        epochs: Epochs,
        needed: Floats,
        placed: Callable[[Ints, Floats], Floats] | None = None,
    ) -> None:
        """Cut each epoch into the `needed` number of pieces.

        They are equal, unless `placed` maps a fraction of an epoch's pieces to one of its length.
        """
        pieces = _whole_pieces(needed)
        what = "the number of steps and pieces of ramps that the protocol needs"
        total, remedy = int(pieces.sum()), "smooth the protocol, or run it in parts"
        limits.require_at_most(what, total, limits.MAX_PIECES, remedy)
        size = total * self.width
        limits.require_at_most(f"{what}, times the states,", size, limits.MAX_OCCUPANCIES, remedy)

        epoch, rank = enumerate_groups(pieces)
        fraction, rise = rank / pieces[epoch], epochs.last - epochs.first
        spans = np.where(rise != 0, epochs.spans, 0)
        # For each piece: its start, its first voltage, its slope, and its length if on a ramp.
        if placed is None:
            self._length = (spans / pieces)[epoch]
        else:
            fraction = placed(epoch, fraction)
            following = np.append(np.where(rank > 0, fraction, 1)[1:], 1)
            self._length = (following - fraction) * spans[epoch]
        self.starts = epochs.starts[epoch] + fraction * epochs.spans[epoch]
        # Rounding must not carry a very short piece past the start of the next epoch.
        self.starts = np.minimum.accumulate(self.starts[::-1])[::-1].copy()
        self._first = epochs.first[epoch] + fraction * rise[epoch]
        self._slope = (rise / epochs.spans)[epoch]
        self._needed, self._epoch_spans = needed, epochs.spans

    @cached_property
    def _largest_rate(self) -> Floats:
        """The channel's largest rate in each piece. The mean of a slow channel never asks."""
        by_voltage = chains.largest_rate(self.ends, self.table[:, 0], self.table[:, 1])
        ends_of_pieces = self._first, self._first + self._slope * self._length
        return np.asarray(np.interp(ends_of_pieces, self._voltages, by_voltage).max(axis=0))

    @cached_property
    def largest_rates(self) -> Floats:
        """The largest rate in each epoch: of the channel, or of its rates' relative change."""
        pieces = _whole_pieces(self._needed)
        largest = np.maximum.reduceat(self._largest_rate, np.cumsum(pieces) - pieces)
        return np.asarray(np.maximum(largest, MAX_LOG_CHANGE * self._needed / self._epoch_spans))

    @property
    def may_be_stiff(self) -> bool:
        """Whether a piece of a ramp may be longer than the channel's shortest time scale."""
        return bool(self._length.max() * self.table.max() * self.table[0].size > 1)

    def piece_at(self, times: Floats) -> Ints:
        """Return the index of the piece that each time lies in."""
        return _times.count_reached(self.starts, times, self.precision) - 1

    def rates(self, times: Floats, epochs: Ints | None = None) -> tuple[Floats, Floats]:
        """Return the forward and the backward rates, each (times, edges).

        The `epochs` of the times decide the side of a jump, which is by default the later.
        """
        piece = self.piece_at(times)
        if epochs is not None:
            first = np.append(np.searchsorted(self.starts, self.epochs), len(self.starts))
            piece = piece.clip(first[epochs], first[epochs + 1] - 1)
        rates = self._rates_at(self._voltage(piece, times))
        return rates[:, 0], rates[:, 1]

    def transition_matrices(self, begin: Floats, end: Floats) -> Floats:
        """Return the transition matrix of each interval of time: (intervals, states, states).

        Each interval is cut where pieces start, and the matrices of its parts are multiplied.
        """
        begin, end = (_times.snap(t, self.epochs, self.precision) for t in (begin, end))
        owner = np.arange(len(begin))
        result = np.tile(np.eye(self.width), (len(begin), 1, 1))
        if self.has_ramps:
            piece = (np.searchsorted(self.starts, end) - 1).clip(0)
            stiff = np.where(
                self._length[piece] * self._largest_rate[piece] > 1, self._length[piece], 0
            )
            cuts = np.maximum(end[:, None] - stiff[:, None] * _SUBSTEPS, begin[:, None])
            begin, end = np.column_stack([begin, cuts[:, :-1]]).ravel(), cuts.ravel()
            owner = owner.repeat(len(_SUBSTEPS))

        first = np.searchsorted(self.starts, begin, side="right") - 1
        pieces = np.where(end > begin, np.searchsorted(self.starts, end) - first, 0)
        interval, rank = enumerate_groups(pieces)
        last = len(self.starts) - 1
        for part in self.chunks(len(interval)):
            which = interval[part]
            piece = first[which] + rank[part]
            since = np.maximum(begin[which], self.starts[piece])
            following = np.where(piece < last, self.starts[np.minimum(piece + 1, last)], np.inf)
            span = np.minimum(end[which], following) - since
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
        size = max(_MAX_ENTRIES // self.width**2, 1)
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
        nodes = self._voltages
        below = (np.searchsorted(nodes, voltages, side="right") - 1).clip(0, len(nodes) - 2)
        fraction = (voltages - nodes[below]) / (nodes[below + 1] - nodes[below])
        fraction = fraction.clip(0, 1)[:, None, None]
        return np.asarray((1 - fraction) * self.table[below] + fraction * self.table[below + 1])


def _whole_pieces(needed: Floats) -> Ints:
    return np.ceil(needed).clip(min=1).astype(np.int64)


def _steepest(rates: Floats) -> float:
    """Return the largest change in the logarithm of a rate from one node to the next."""
    positive = rates + np.finfo(float).tiny
    with np.errstate(all="ignore"):  # a rate that leaves 0 is infinitely steep
        ratios = positive[1:] / positive[:-1]
        return float(max(np.log(ratios.max()), -np.log(ratios.min())))


def enumerate_groups(counts: Ints) -> tuple[Ints, Ints]:
    """Return each item's group and its rank there, for counts[k] items in group k."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
