# Counter-based random numbers (Philox, in philox.h). Each is a pure function of the key, the path
# and a counter, so no result depends on threads or on the size of a block.

from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.lanes cimport LANES, Row, whole


cdef extern from "normals.h" nogil:
    const int GENERATOR_LANES "WF_LANES"
    void philox "wf_philox_one"(uint64_t key, uint64_t index, uint64_t path, uint64_t* out)
    void normal_pairs "wf_normals"(
        uint64_t key, uint64_t pair, uint64_t end, const uint64_t* path, Row out, int stride, int n
    )
    void uniform_pairs "wf_uniforms"(
        uint64_t key, uint64_t index, uint64_t high, const uint64_t* path, Row u, Row v, int n
    )


cdef extern from "single.h" nogil:
    void single_quads "wf_single_normals"(
        uint64_t key, uint64_t quad, uint64_t end, const uint64_t* path, Row out, int stride, int n
    )


cdef enum:
    SURPLUS = 6  # the most rows that `draw_normals` makes unasked, since a counter gives several


cdef inline Py_ssize_t draw_normals(
    uint64_t key, bint single, int64_t begin, int64_t end, const uint64_t* path, double* rows,
    Py_ssize_t n,
) noexcept nogil:
    """Make normals `begin` up to `end` in either precision, and return the row of the first."""
    if single:
        single_quads(key, begin >> 2, (end + 3) >> 2, path, rows, LANES, whole(n))
        return begin & 3
    normal_pairs(key, begin >> 1, (end + 1) >> 1, path, rows, LANES, whole(n))
    return begin & 1


# Which uniforms: a step may make any number of draws, and a draw any number of attempts.
cdef struct Counter:
    uint64_t key
    uint64_t step
    uint64_t draw
    uint64_t attempt


cdef inline void draw_uniforms(
    Counter at, const uint64_t* path, Row u, Row v, Py_ssize_t n
) noexcept nogil:
    """Two numbers in (0, 1) for each path. The index has its top bit set, which no normal's has."""
    uniform_pairs(
        at.key + at.draw, at.step | 0x8000000000000000ULL, path[0] | at.attempt << 48,
        path, u, v, whole(n),
    )
