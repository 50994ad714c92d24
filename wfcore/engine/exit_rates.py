"""The rates out of each state of a clamped channel, as straight lines on pieces of time.

A step of the protocol is one piece, on which the rates are exact. A ramp is bisected until each
rate is straight to a relative `_TOLERANCE` at the quarters of every piece. The first cuts are those
of the model's schedule, which has searched the ramps for narrow features of the rates.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Ints, Mask
from wfcore._limits import require_memory
from wfcore.models.channels.clamped import ClampedChannel

_TOLERANCE = 1e-5  # the relative error of a rate, which would take 10¹⁰ transitions to detect
_NEGLIGIBLE = 1e-12  # an error in a piece's expected number of transitions that needs no bisection
_QUARTERS = np.linspace(0, 1, 5)
_REMEDY = "give a shorter t_end, or smooth the protocol"


class ExitRates(NamedTuple):
    """The tables from which one channel's transitions are drawn."""

    start: Floats  # (states,): the cumulative probabilities at time 0
    edges: Floats  # (pieces + 1,): the times at which the pieces start, and the end of the run
    targets: NDArray[np.int32]  # (states, exits): the neighbours of each state, padded with itself
    rates: Floats  # (pieces, 2, states, exits): cumulative over the exits, at both ends of a piece
    constant: Mask  # (pieces,): whether the rates at both ends are the same
    # (states, 2 leaves): a binary tree of the integrated exit rates. Node `leaves` + p is piece p,
    # and node k the sum of nodes 2k and 2k + 1. A running sum would lose a slow rate that follows
    # a fast one to rounding.
    hazards: Floats


def exit_rates(model: ClampedChannel, t_end: float) -> ExitRates:
    """Tabulate the rates of a channel under one protocol, from time 0 to `t_end`."""
    start = model.steady_state().cumsum()
    starts, ends = _straight_pieces(model, t_end)
    states, pieces = len(model.states), len(starts)

    sources, goals = model.edge_ends.T.ravel(), model.edge_ends[:, ::-1].T.ravel()
    order = np.argsort(sources, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(sources[order], sources[order])
    exits = int(rank.max()) + 1
    targets = np.arange(states, dtype=np.int32).repeat(exits).reshape(states, exits)
    targets[sources, rank] = goals

    size = 16 * pieces * states * (exits + 2)
    require_memory(size, f"the rates on {pieces:,} pieces of the protocol", _REMEDY)
    rates = np.zeros((pieces, 2, states, exits))
    rates[:, :, sources, rank] = ends
    rates.cumsum(axis=-1, out=rates)

    edges, leaves = np.append(starts, t_end), 1 << (pieces - 1).bit_length()
    hazards = np.zeros((states, 2 * leaves))
    hazards[:, leaves : leaves + pieces] = rates[..., -1].mean(axis=1).T * np.diff(edges)
    while leaves := leaves // 2:
        children = hazards[:, 2 * leaves : 4 * leaves]
        hazards[:, leaves : 2 * leaves] = children[:, ::2] + children[:, 1::2]
    constant = (ends[:, 0] == ends[:, 1]).all(axis=1)
    return ExitRates(start / start[-1], edges, targets, rates, constant, hazards)


def _straight_pieces(model: ClampedChannel, t_end: float) -> tuple[Floats, Floats]:
    """Return the start of each piece, and the rates at its ends as (pieces, 2, directed edges)."""
    cuts = np.append(0, model.breaks)
    if not model.constant_epochs.all():
        cuts = np.union1d(cuts, model.schedule.starts)
    begin = cuts[cuts < t_end]
    end = np.append(begin[1:], t_end)
    epoch = np.searchsorted(model.breaks, begin, side="right")

    step = model.constant_epochs[epoch]
    starts = [begin[step]]
    ends = [_rates(model, begin[step, None], epoch[step]).repeat(2, axis=1)]
    begin, end, epoch = begin[~step], end[~step], epoch[~step]
    while begin.size:
        pieces = len(begin) + sum(map(len, starts))
        size = 400 * pieces * len(model.edge_ends)  # ten rates of each edge, in five arrays
        require_memory(size, f"the rates on {pieces:,} pieces of the protocol", _REMEDY)
        times = np.outer(begin, 1 - _QUARTERS) + np.outer(end, _QUARTERS)
        rates, middle = _rates(model, times, epoch), times[:, 2]
        line = rates[:, :1] + (rates[:, -1:] - rates[:, :1]) * _QUARTERS[:, None]
        allowed = _TOLERANCE * rates + (_NEGLIGIBLE / (end - begin))[:, None, None]
        bent = (np.abs(line - rates) > allowed).any(axis=(1, 2))
        bent &= (begin < middle) & (middle < end)  # a rate may jump, between adjacent floats
        starts.append(begin[~bent])
        ends.append(rates[~bent, ::4])
        begin, end = np.append(begin[bent], middle[bent]), np.append(middle[bent], end[bent])
        epoch = np.tile(epoch[bent], 2)
    order = np.argsort(found := np.concatenate(starts))
    return found[order], np.concatenate(ends)[order]


def _rates(model: ClampedChannel, times: Floats, epoch: Ints) -> Floats:
    """Return the forward and then the backward rates at (pieces, points) times, on a last axis."""
    if times.size == 0:
        return np.empty((*times.shape, model.edge_ends.size))
    both = model.rates_over(times.ravel(), epoch.repeat(times.shape[1]))
    return np.hstack(both).reshape(*times.shape, -1)
