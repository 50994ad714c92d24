"""The schedule of a channel under several inputs that change.

No one input then determines the rates, so they are tabulated along time itself. A step is one node.
A ramp is cut evenly, and then bisected until each rate is nearly straight between two nodes and
changes by at most 2%, or until what is left could not show in the occupancy. The number of a node
takes the place of the voltage in `Schedule`, whose transition matrices serve as they are.
"""

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.models.channels import limits, refinement
from wfcore.models.channels.inputs import Inputs, JointRates
from wfcore.models.channels.schedule import MAX_LOG_CHANGE, Schedule, enumerate_groups
from wfcore.theory.markov import chains

_FIRST_PIECES = 256  # over the whole range of an input, so that a narrow peak of a rate is found
# The transitions of one channel that an error within one piece may add. A thousand such pieces are
# still negligible, and this ends the bisection at a jump, or where a rate leaves 0.
_UNSEEN = refinement.NEGLIGIBLE / 1000
_SHORTEST = 1e-14  # the length of a piece, relative to its time, at which rounding ends bisection


class JointSchedule(Schedule):
    """The rates of a channel under several protocols, tabulated by time so that they pickle."""

    def __init__(self, ends: Ints, rates_at: JointRates, inputs: Inputs) -> None:
        self.ends, self.precision, self.epochs = ends, inputs.precision, inputs.starts
        sloped = inputs.sloped
        self.has_ramps = bool(sloped.any())
        epoch, fraction, self.table = _nodes(ends, rates_at, inputs)
        self._voltages = np.arange(len(epoch), dtype=float)

        left = np.flatnonzero(fraction < 1)
        epoch, right = epoch[left], left + sloped[epoch[left]]
        starts = inputs.starts[epoch] + fraction[left] * inputs.spans[epoch]
        self.starts = np.minimum.accumulate(starts[::-1])[::-1].copy()  # against rounding
        self._length = (fraction[right] - fraction[left]) * inputs.spans[epoch]
        self._first = self._voltages[left]
        self._slope = 1 / np.where(right > left, self._length, np.inf)

        by_node = chains.largest_rate(ends, self.table[:, 0], self.table[:, 1])
        self._largest_rate = np.maximum(by_node[left], by_node[right])
        largest = np.maximum.reduceat(self._largest_rate, np.flatnonzero(fraction[left] == 0))
        changes = MAX_LOG_CHANGE * np.bincount(epoch) * sloped
        self.largest_rates = np.maximum(largest, changes / inputs.spans)

    def _voltage(self, piece: Ints, times: Floats) -> Floats:
        # The next node may lie across a jump, so rounding must not carry a time past its piece.
        passed = self._slope[piece] * (times - self.starts[piece])
        return np.asarray(self._first[piece] + passed.clip(0, 1))


def _nodes(ends: Ints, rates_at: JointRates, inputs: Inputs) -> tuple[Ints, Floats, Floats]:
    """Return each node's epoch, its fraction of that epoch, and its rates, in order of time."""

    def rates(epoch: Ints, fraction: Floats) -> Floats:
        def at(rows: Floats) -> tuple[Floats, Floats]:
            e, passed = epoch[rows.astype(np.int64)], fraction[rows.astype(np.int64)]
            lines = ((own.first[e], own.last[e]) for own in inputs.epochs)
            return rates_at(*(first + passed * (last - first) for first, last in lines))

        return refinement.tabulate(at, np.arange(len(epoch), dtype=float))

    pieces = np.zeros(len(inputs.starts), np.int64)
    for own in inputs.epochs:
        swept = np.abs(own.last - own.first) / (np.ptp([own.first, own.last]) or 1)
        pieces = np.maximum(pieces, np.ceil(_FIRST_PIECES * swept).astype(np.int64))
    _require_room(count := int((pieces + 1).sum()), ends)
    epoch, rank = enumerate_groups(pieces + 1)
    fraction = rank / pieces.clip(min=1)[epoch]
    table = rates(epoch, fraction)
    found, peak = [(epoch, fraction, table)], table.max(axis=0)
    duration = float(inputs.spans[pieces > 0].sum())

    k = np.flatnonzero(rank < pieces[epoch])
    epoch, low, high, left, right = epoch[k], fraction[k], fraction[k + 1], table[k], table[k + 1]
    while len(epoch):
        half, length = (low + high) / 2, (high - low) * inputs.spans[epoch]
        exact = rates(epoch, half)
        size = exact + refinement.rate_floor(exact, duration, peak)
        unseen = _UNSEEN / length[:, None, None]
        bent = np.abs(exact - (left + right) / 2) > np.maximum(refinement.TOLERANCE * size, unseen)
        steep = np.abs(right - left) > np.maximum(MAX_LOG_CHANGE * size, unseen)
        resolved = length > _SHORTEST * (inputs.starts[epoch] + half * inputs.spans[epoch])
        k = np.flatnonzero((bent | steep).any(axis=(1, 2)) & resolved)
        _require_room(count := count + len(k), ends)
        found.append((epoch[k], half[k], exact[k]))
        epoch, low, high = np.tile(epoch[k], 2), np.r_[low[k], half[k]], np.r_[half[k], high[k]]
        left, right = np.vstack([left[k], exact[k]]), np.vstack([exact[k], right[k]])
    epoch, fraction, table = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((fraction, epoch))
    return epoch[order], fraction[order], table[order]


def _require_room(nodes: int, ends: Ints) -> None:
    """Refuse a table that is too large. Bisection holds several copies of it."""
    what = "the number of steps and pieces of ramps that the inputs need, times the transitions,"
    remedy = "smooth the inputs and the rates, or run the protocol in parts"
    limits.require_at_most(what, nodes * len(ends), limits.MAX_JOINT_RATES, remedy)
