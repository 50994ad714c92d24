# Sums over the nodes of a grid, and products with a banded matrix that is stored in panels: eight
# rows at a time, column by column. Every array over nodes is padded to whole panels.

from wfcore._kernels.lanes cimport VECTOR_LANES, Vector, lane_sum, load, spread, store

import numpy as np


cdef enum:
    PANEL = 8  # rows
    GROUP = 4  # the vectors that a panel multiplies at once, so that it is loaded once


cdef inline double pair_sum(const double* first, const double* second, Py_ssize_t i) noexcept nogil:
    return first[i] * second[i] + first[i + 1] * second[i + 1]


cdef inline void panel_times_group(
    const double* panel, const double* vectors, Py_ssize_t columns, Py_ssize_t stride, double* out
) noexcept nogil:
    """The products of a panel with GROUP vectors, which lie `stride` apart as do the results."""
    cdef Vector[GROUP][PANEL] sums
    cdef Vector entries
    cdef Py_ssize_t column, k, i
    for k in range(GROUP):
        for i in range(PANEL // VECTOR_LANES):
            sums[k][i] = spread(0)
    for column in range(columns):
        for i in range(PANEL // VECTOR_LANES):
            entries = load(panel + column * PANEL + i * VECTOR_LANES)
            for k in range(GROUP):
                sums[k][i] += entries * vectors[k * stride + column]
    for k in range(GROUP):
        for i in range(PANEL // VECTOR_LANES):
            store(out + k * stride + i * VECTOR_LANES, sums[k][i])


cdef inline double vector_sum(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Vector total = spread(0)
    cdef Py_ssize_t i
    for i in range(n // VECTOR_LANES):
        total += load(values + i * VECTOR_LANES)
    return lane_sum(total)


cdef inline double dot(const double* first, const double* second, Py_ssize_t n) noexcept nogil:
    cdef Vector total = spread(0)
    cdef Py_ssize_t i
    for i in range(n // VECTOR_LANES):
        total += load(first + i * VECTOR_LANES) * load(second + i * VECTOR_LANES)
    return lane_sum(total)


def aligned(rows, columns):
    """A (rows, columns) array of zeros that starts on a cache line."""
    memory = np.zeros(rows * columns + PANEL)
    skip = -memory.ctypes.data // 8 % PANEL
    return memory[skip : skip + rows * columns].reshape(rows, columns)
