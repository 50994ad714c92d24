"""The time loop of every compiled scheme. It is built once for each instruction set.

`Walker` loads a block of paths, takes it through all steps while it is in cache, and stores it. At
each step it supplies normals, calls the scheme's `Kernel` and saves what was asked for. Start
reading at lanes.pxd and block.pyx; hyb.pyx is the shortest kernel.

The other .pyx files are included, since each separate module would compile its own memoryviews.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.generator cimport draw_normals
from wfcore._kernels.lanes cimport LANES, Row, cpu_level, to_bits, whole

import numpy as np

include "block.pyx"
include "binomial.pyx"
include "gamma.pyx"
include "draws.pyx"
include "paper.pyx"
include "clamps.pyx"
include "em.pyx"
include "sd.pyx"
include "hyb.pyx"
include "biss.pyx"
include "matched.pyx"
include "exact.pyx"
include "sweep.pyx"
include "channel_chain.pyx"
include "propagation.pyx"
include "kalman.pyx"
include "gillespie.pyx"
include "selection.pyx"
include "boundary.pyx"
include "stopping.pyx"
include "nodes.pyx"
include "panels.pyx"
include "factors.pyx"
include "backward.pyx"
include "generation.pyx"
include "demes.pyx"
include "exchange.pyx"
include "membrane.pyx"


@cython.final
cdef class Walker:
    """The time loop, which takes paths through a program a block at a time.

    Row p of each array belongs to the path with number paths[p]. A save keeps the `columns` of x.
    """

    cdef uint64_t key
    cdef const int64_t[::1] paths
    cdef double[:, ::1] x
    cdef int64_t[::1] clamped
    cdef const int64_t[::1] columns

    # What the current call of `advance` was given.
    cdef Program program
    cdef const int64_t[::1] marks
    cdef Py_ssize_t saves
    cdef double[:, :, :] saved
    cdef const double[:, :, :] increments
    cdef bint given
    cdef bint consecutive  # whether the rows of a block follow each other

    def __init__(self, key, paths, x, clamped, columns):
        self.key, self.paths = key, paths
        self.x, self.clamped, self.columns = x, clamped, columns

    def advance(self, Program program, chunk):
        """Take the steps of a `wfcore.engine.twin.Chunk` in place, and return their events."""
        cdef int64_t begin = chunk.begin, end = chunk.end
        cdef const int64_t[::1] rows = chunk.running
        self.consecutive = chunk.running is None
        cdef Py_ssize_t count = self.x.shape[0] if self.consecutive else rows.shape[0]
        cdef Py_ssize_t block, i
        self.program, self.marks, self.saved = program, chunk.marks, chunk.saved
        self.saves = 0 if chunk.marks is None else self.marks.shape[0]
        self.increments, self.given = chunk.dW, chunk.dW is not None

        cdef Block b = Block(self.key, self.x.shape[1], program)
        with nogil:
            for block in range((count + LANES - 1) // LANES):
                b.n = b.running = min(count - block * LANES, <Py_ssize_t>LANES)
                for i in range(whole(b.n)):
                    b.row[i] = block * LANES + min(i, b.n - 1)
                if not self.consecutive:
                    for i in range(whole(b.n)):
                        b.row[i] = rows[b.row[i]]
                self.load(b)
                self.walk(b, begin, end)
                self.store(b)
        return b.recorded()

    cdef void walk(self, Block b, int64_t begin, int64_t end) noexcept nogil:
        cdef Py_ssize_t draws = self.program.normals, draw = 0, mark = 0
        cdef int64_t step, normals_end = begin, most = 16 if self.program.single else 8
        cdef int64_t batch = 1 if self.given else max(1, min(most, BATCH // max(draws, 1)))

        b.segment, b.end_step = 0, begin
        for step in range(begin, end):
            if step == b.end_step:
                self.enter_segment(b, step)
            if step == normals_end:
                normals_end = min(step + batch, end)
                if self.given:
                    draw = self.read_normals(b, step - begin)
                else:
                    draw = draw_normals(
                        b.key, self.program.single, step * draws, normals_end * draws,
                        b.path, &b.z[0, 0], b.n,
                    )
            b.step, b.draw = step, draw
            self.program.kernel.step(b)
            draw += draws
            while mark < self.saves and self.marks[mark] == step + 1:
                self.save(b, mark)
                mark += 1
            if b.running == 0:
                return

    cdef void enter_segment(self, Block b, int64_t step) noexcept nogil:
        while self.program.first[b.segment + 1] <= step:
            b.segment += 1
        b.first_step, b.end_step = self.program.first[b.segment], self.program.first[b.segment + 1]
        b.start, b.h = self.program.start[b.segment], self.program.h[b.segment]
        b.entered = step
        if b.table.shape[1] == 1:
            b.load_part(0)

    cdef void load(self, Block b) noexcept nogil:
        cdef Py_ssize_t s, i, head = b.row[0], tail = b.row[b.n - 1]
        for i in range(whole(b.n)):
            b.path[i] = self.paths[b.row[i]]
        for s in range(b.x.shape[0]):
            self.gather(b, &b.x[s, 0], &self.x[head, s], &self.x[tail, s])
        for i in range(whole(b.n)):
            b.clamps[i] = b.stopped[i] = 0

    cdef void store(self, Block b) noexcept nogil:
        cdef Py_ssize_t s, i, head = b.row[0], tail = b.row[b.n - 1]
        cdef uint64_t any_clamps = 0
        for s in range(b.x.shape[0]):
            self.scatter(b, &b.x[s, 0], &self.x[head, s], &self.x[tail, s])
        for i in range(whole(b.n)):
            any_clamps |= to_bits(b.clamps[i])
        if any_clamps:
            for i in range(b.n):
                self.clamped[b.row[i]] += <int64_t>b.clamps[i]

    cdef void save(self, Block b, Py_ssize_t mark) noexcept nogil:
        cdef Py_ssize_t k, head = b.row[0], tail = b.row[b.n - 1]
        for k in range(self.columns.shape[0]):
            self.scatter(
                b, &b.x[self.columns[k], 0], &self.saved[head, mark, k], &self.saved[tail, mark, k]
            )

    cdef Py_ssize_t read_normals(self, Block b, Py_ssize_t step) noexcept nogil:
        """The caller's increments, in place of `draw_normals`."""
        cdef double scale = 1 / sqrt(b.h)
        cdef Py_ssize_t e, i, head = b.row[0], tail = b.row[b.n - 1]
        for e in range(self.program.normals):
            self.gather(
                b, &b.z[e, 0], &self.increments[head, step, e], &self.increments[tail, step, e]
            )
            for i in range(whole(b.n)):
                b.z[e, i] *= scale
        return 0

    cdef void gather(
        self, Block b, Row lanes, const double* first, const double* last
    ) noexcept nogil:
        """Read the block's entries of an array, from the addresses of the first and the last."""
        cdef Py_ssize_t i, n = b.n, stride = row_stride(b, first, last)
        if self.consecutive and stride == 1:
            for i in range(n):
                lanes[i] = first[i]
        else:
            for i in range(n):
                lanes[i] = first[(b.row[i] - b.row[0]) * stride]
        for i in range(n, whole(n)):
            lanes[i] = last[0]

    cdef void scatter(self, Block b, Row lanes, double* first, double* last) noexcept nogil:
        cdef Py_ssize_t i, n = b.n, stride = row_stride(b, first, last)
        if self.consecutive and stride == 1:
            for i in range(n):
                first[i] = lanes[i]
        else:
            for i in range(n):
                first[(b.row[i] - b.row[0]) * stride] = lanes[i]


cdef inline Py_ssize_t row_stride(Block b, const double* first, const double* last) noexcept nogil:
    return (last - first) // max(b.row[b.n - 1] - b.row[0], 1)


def processor_level():
    """0 for baseline, 1 for AVX2, 2 for AVX-512."""
    return cpu_level()
