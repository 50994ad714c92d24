"""A channel's mean occupancy, carried from each of many sorted times to the next.

The transition matrices are those of `schedule`, computed by a kernel. Each is a stochastic matrix,
so the result is stable at any stiffness. Equal intervals within a step of the protocol share one
matrix. The times are taken in stretches, which bounds the memory.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfcore import _kernels, _times
from wfcore._checks import Floats, Ints
from wfcore.models.channels.schedule import Schedule

_MAX_ENTRIES = 2**16  # of the matrices of one stretch: 512 kB, which stay in cache
_MAX_COMPILED_STATES = 32  # larger matrices are left to NumPy, whose products use BLAS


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
        states = np.arange(schedule.ends.max() + 1)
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
            schedule._largest_rate,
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
        kernel = _kernels.loop.Propagator(Pieces.of(schedule, precision))
    for first in range(0, len(times), size):
        ends = times[first : first + size]
        count = len(ends)
        if kernel is None:
            edges = _times.snap(np.append(begin, ends), schedule.epochs, precision)
            matrices[:count] = schedule.transition_matrices(edges[:-1], edges[1:])
            for k in range(count):
                start = occupancy[k] = start @ matrices[k]
        else:
            kernel.advance(begin, ends, matrices, index)
            _kernels.loop.propagate_occupancy(matrices, index[:count], start, occupancy)
        # Rounding would otherwise add up in the total, over millions of samples.
        begin, start = ends[-1], occupancy[count - 1] / occupancy[count - 1].sum()
        yield Stretch(slice(first, first + count), matrices, index[:count], occupancy[:count])


def in_any_order(
    schedule: Schedule, start: Floats, times: Floats, precision: float
) -> Iterator[tuple[slice | Ints, Floats]]:
    """Yield places in the flattened `times`, which need not be sorted, and their occupancies."""
    times = times.ravel()
    order = np.argsort(times) if (times[1:] < times[:-1]).any() else None
    for stretch in stretches(schedule, start, times if order is None else times[order], precision):
        yield stretch.samples if order is None else order[stretch.samples], stretch.occupancy
