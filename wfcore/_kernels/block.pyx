# The interface between the time loop and a scheme. A `Block` holds some paths, one in each vector
# lane. A `Kernel` moves a block by one step. A `Program` is a kernel with its coefficients over
# time.

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, realloc

from wfcore._kernels.generator cimport SURPLUS
from wfcore._kernels.lanes cimport LANES, whole

import numpy as np


cdef enum:
    BATCH = 24  # the most rows of normals to make at a time, unless one step needs more


@cython.final
cdef class Block:
    """Up to LANES paths in flight. Each array has a column, or lane, for each.

    The lanes from n up to whole(n) repeat the last path.
    """

    cdef Py_ssize_t n
    cdef double[:, ::1] x  # a row for each number that a path carries
    cdef double[::1] y  # what a scalar step moves: the one row of x, or else a row of its own
    cdef double[:, ::1] c  # the coefficients that `load_part` has loaded
    cdef double[:, ::1] z  # standard normals; this step's start at row `draw`
    cdef Py_ssize_t draw
    cdef double[:, ::1] scratch  # the working rows that the kernel asked for
    cdef double[::1] clamps  # how often each path was clamped
    cdef double[::1] stopped  # 1 for a path that has ended
    cdef Py_ssize_t running

    # Where the block is in time, and the coefficients of all times.
    cdef int64_t step, first_step, end_step  # the step, and the range of its segment
    cdef int64_t entered  # since this step it has held these paths, in this segment
    cdef double start, h
    cdef Py_ssize_t segment
    cdef const double[:, :, :, ::1] table  # (segments, parts, coefficients, 1 or paths)

    # Which paths the block holds: their rows in the caller's arrays, and their numbers in the run.
    cdef Py_ssize_t[LANES] row
    cdef uint64_t[LANES] path
    cdef uint64_t key

    cdef double* events  # a row of the caller's and a time, for each
    cdef Py_ssize_t event_count, event_capacity

    def __init__(self, uint64_t key, Py_ssize_t width, Program program):
        cdef Py_ssize_t normals = program.normals + BATCH + SURPLUS
        cdef Py_ssize_t coefficients = program.table.shape[2], scratch = program.kernel.scratch_rows
        cdef double[:, ::1] rows = aligned_rows(3 + width + coefficients + normals + scratch)
        self.key, self.table = key, program.table
        self.clamps, self.stopped, self.y = rows[0], rows[1], rows[2 if width > 1 else 3]
        self.x, rows = rows[3:3 + width], rows[3 + width:]
        self.c, rows = rows[:coefficients], rows[coefficients:]
        self.z, self.scratch = rows[:normals], rows[normals:]

    def __dealloc__(self):
        free(self.events)

    cdef void load_part(self, Py_ssize_t part) noexcept nogil:
        """Load the coefficients of one part of the model, such as an edge, into `c`."""
        cdef Py_ssize_t k, i
        cdef double value
        for k in range(self.c.shape[0]):
            if self.table.shape[3] == 1:
                value = self.table[self.segment, part, k, 0]
                for i in range(whole(self.n)):
                    self.c[k, i] = value
            else:
                for i in range(whole(self.n)):
                    self.c[k, i] = self.table[self.segment, part, k, self.row[i]]

    cdef inline double shared(self, Py_ssize_t part, Py_ssize_t k) noexcept nogil:
        """A coefficient that all paths have in common."""
        return self.table[self.segment, part, k, 0]

    cdef void record(self, Py_ssize_t lane, double fraction) noexcept nogil:
        """Report an event on a path, at this fraction of the step."""
        cdef void* larger
        if self.event_count == self.event_capacity:
            # No Python may run here: it would raise a waiting Ctrl-C, which a step cannot pass on.
            larger = realloc(self.events, 4 * (self.event_capacity + LANES) * sizeof(double))
            if larger:
                self.events = <double*>larger
                self.event_capacity = 2 * (self.event_capacity + LANES)
        if self.event_count < self.event_capacity:
            self.events[2 * self.event_count] = self.row[lane]
            self.events[2 * self.event_count + 1] = (
                self.start + (self.step - self.first_step) * self.h + fraction * self.h
            )
        self.event_count += 1

    cdef object recorded(self):
        """The events so far, as an (events, 2) array."""
        if self.event_count > self.event_capacity:
            raise MemoryError("there is no memory for the events of this run")
        found = np.empty((self.event_count, 2))
        cdef double[:, ::1] out = found
        cdef Py_ssize_t k
        for k in range(self.event_count):
            out[k, 0], out[k, 1] = self.events[2 * k], self.events[2 * k + 1]
        return found


cdef double[:, ::1] aligned_rows(Py_ssize_t count):
    """Rows of zeros that start on cache lines."""
    memory = np.zeros(count * LANES + 8)
    cdef double[::1] flat = memory
    cdef Py_ssize_t skip = (-<size_t>&flat[0] & 63) // sizeof(double)
    return memory[skip:skip + count * LANES].reshape(count, LANES)


cdef class Kernel:
    """One step of a scheme. Threads share it, so all that changes is in the block."""

    cdef Py_ssize_t scratch_rows

    cdef void step(self, Block b) noexcept nogil:
        pass


@cython.final
cdef class Program:
    """A kernel, with its coefficients for consecutive segments of the time grid.

    Segment s takes steps first[s] up to first[s + 1], of length h[s], from time start[s].
    Each step gets `normals` rows of normals, made in `single` or in double precision.
    """

    cdef Kernel kernel
    cdef Py_ssize_t normals
    cdef bint single
    cdef const int64_t[::1] first
    cdef const double[::1] start, h
    cdef const double[:, :, :, ::1] table

    def __init__(self, Kernel kernel not None, normals, single, first, start, h, table):
        self.kernel, self.normals, self.single, self.table = kernel, normals, single, table
        self.first, self.start, self.h = first, start, h
