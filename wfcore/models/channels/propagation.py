"""A channel's mean occupancy, carried from each of many sorted times to the next.

The interval between two times is cut where the pieces of the `schedule` start. A part of a step is
one matrix exponential. A part of a ramp is two, by the commutator-free Magnus method of order 4
(Blanes and Moan, 2006): the rates are taken at the two Gauss points, and the line through those
gives the rates at ⅙ and ⅚ of the part. Unlike the rates at those places themselves, which the
schemes use, that leaves no error from their curvature, which a likelihood would add up.

Each factor is a stochastic matrix, so the result is stable at any stiffness. Equal intervals within
a step share one matrix. The times are taken in stretches, which bounds the memory.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfcore import _kernels, _times
from wfcore._checks import Floats, Ints
from wfcore.models.channels.schedule import Schedule
from wfcore.theory.markov import chains

_MAX_ENTRIES = 2**16  # of the matrices of one stretch: 512 kB, which stay in cache
_MAX_COMPILED_STATES = 32  # larger matrices are left to NumPy, whose products use BLAS
_GAUSS_OFFSET = 3**0.5 / 6  # of the two Gauss points from the middle of a part
# A fast state lags by a sixth of a part, so a stiff ramp is cut ever finer before each time. These
# are the distances of the cuts from that time, as fractions of a piece.
_SUBSTEPS = 4.0 ** -np.arange(1, 6)


class Pieces(NamedTuple):
    """The arrays of a `Schedule` that the kernel reads."""

    epochs: Floats
    precision: float
    has_ramps: bool
    # For each piece: its start, its first voltage, its slope, and its length if on a ramp.
    starts: Floats
    first: Floats
    slope: Floats
    length: Floats
    largest_rate: Floats
    nodes: Floats  # the voltages of the table
    table: Floats  # (nodes, transitions), with each direction of an edge as a transition
    # The generator as compressed sparse rows, each of which begins with its diagonal entry.
    row_starts: Ints
    columns: Ints
    places: Ints  # of the transitions among the entries

    @classmethod
    def of(cls, schedule: Schedule, precision: float) -> "Pieces":
        """Collect the arrays, for times that have a relative `precision`."""
        states = np.arange(schedule.width)
        rows, columns = (
            np.append(states, ends) for ends in (schedule.ends.T, schedule.ends.T[::-1])
        )
        order = np.argsort(rows, kind="stable")
        return cls(
            schedule.epochs,
            precision,
            schedule.has_ramps,
            schedule.starts,
            schedule._first,
            schedule._slope,
            schedule._length,
            schedule._largest_rate if schedule.may_be_stiff else np.zeros(len(schedule.starts)),
            schedule._voltages,
            np.ascontiguousarray(schedule.table).reshape(len(schedule.table), -1),
            np.append(0, np.bincount(rows).cumsum()),
            columns[order],
            np.argsort(order)[len(states) :],
        )


class Stretch(NamedTuple):
    """Some consecutive times. The transition matrix that ends at time k is matrices[which[k]]."""

    samples: slice
    matrices: Floats
    which: Ints
    occupancy: Floats  # (times, states)


def stretches(
    schedule: Schedule, start: Floats, times: Floats, precision: float, compiled: bool = True
) -> Iterator[Stretch]:
    """Carry the occupancy `start` from time 0 through the sorted `times`.

    Each stretch overwrites the arrays of the one before. Without `compiled`, the NumPy twin runs.
    """
    states, times = len(start), np.ascontiguousarray(times)
    size = max(min(_MAX_ENTRIES // states**2, len(times)), 1)
    matrices, occupancy = np.empty((size, states, states)), np.empty((size, states))
    index, begin, kernel = np.arange(size, dtype=np.int64), 0.0, None
    if compiled and states <= _MAX_COMPILED_STATES:
        kernel = _kernels.loop.ChannelPropagator(Pieces.of(schedule, precision))
    for first in range(0, len(times), size):
        ends = times[first : first + size]
        count = len(ends)
        if kernel is None:
            edges = _times.snap(np.append(begin, ends), schedule.epochs, precision)
            matrices[:count] = _transition_matrices(schedule, edges)
            for k in range(count):
                start = occupancy[k] = start @ matrices[k]
        else:
            kernel.advance(begin, ends, matrices, index)
            _kernels.loop.propagate_occupancy(matrices, index[:count], start, occupancy)
        # Rounding would otherwise add up in the total, over millions of samples.
        begin, start = ends[-1], occupancy[count - 1] / occupancy[count - 1].sum()
        yield Stretch(slice(first, first + count), matrices, index[:count], occupancy[:count])


def _transition_matrices(schedule: Schedule, edges: Floats) -> Floats:
    """Return the transition matrix from each time to the next: the twin of `ChannelPropagator`."""
    starts, last = schedule.starts, (np.searchsorted(schedule.starts, edges[1:]) - 1).clip(0)
    stiff = schedule._length[last] * (schedule._length[last] * schedule._largest_rate[last] > 1)
    substeps = np.maximum(edges[1:, None] - np.outer(stiff, _SUBSTEPS), edges[:-1, None])
    between = starts[slice(*np.searchsorted(starts, edges[[0, -1]]))]
    cuts = np.unique(np.concatenate([edges, substeps.ravel(), between]))
    result = np.tile(np.eye(schedule.width), (len(edges) - 1, 1, 1))
    for chunk in schedule.chunks(len(cuts) - 1):
        begin, span = cuts[chunk], cuts[1:][chunk] - cuts[chunk]
        piece = np.searchsorted(starts, begin, side="right") - 1
        early, late = (
            schedule._rates_at(schedule._voltage(piece, begin + (0.5 + offset) * span))
            for offset in (-_GAUSS_OFFSET, _GAUSS_OFFSET)
        )
        outwards = (1 / 3 - _GAUSS_OFFSET) / (2 * _GAUSS_OFFSET)
        shift = np.clip(outwards * (late - early), -late, early)  # at a jump, no rate may pass 0
        halves = np.array([early - shift, late + shift]) * (span / 2)[:, None, None]
        first, second = chains.transition_matrix(
            chains.generator(schedule.ends, halves[:, :, 0], halves[:, :, 1])
        )
        interval = np.searchsorted(edges, begin, side="right") - 1
        intervals, products = chains.grouped_products(interval, first @ second)
        result[intervals] = result[intervals] @ products
    return result


def in_any_order(
    schedule: Schedule, start: Floats, times: Floats, precision: float
) -> Iterator[tuple[slice | Ints, Floats]]:
    """Yield places in the flattened `times`, which need not be sorted, and their occupancies."""
    times = times.ravel()
    order = np.argsort(times) if (times[1:] < times[:-1]).any() else None
    for stretch in stretches(schedule, start, times if order is None else times[order], precision):
        yield stretch.samples if order is None else order[stretch.samples], stretch.occupancy
