# Random numbers as pure functions of (key, path, draw).

from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.lanes cimport LANES, Row, from_bits, whole


cdef extern from "normals.h" nogil:
    void philox "wf_philox_one"(uint64_t key, uint64_t index, uint64_t path, uint64_t* out)
    void normal_pairs "wf_normals"(
        uint64_t key, uint64_t pair, uint64_t end, const uint64_t* path, Row out, int stride, int n
    )


cdef inline double* draw_normals(
    uint64_t key, int64_t begin, int64_t end, const uint64_t* path, double* rows, Py_ssize_t n
) noexcept nogil:
    """The rows of draws `begin` up to `end`, within `rows`, which needs room for two more."""
    normal_pairs(key, begin >> 1, (end + 1) >> 1, path, rows, LANES, whole(n))
    return rows + (begin & 1) * LANES


cdef inline void uniform_pair(
    uint64_t key, uint64_t step, uint64_t path, double* out
) noexcept nogil:
    """Two numbers in (0, 1). The index has its top bit set, which no normal's has."""
    cdef uint64_t[2] words
    cdef int k
    philox(key, step | 0x8000000000000000ULL, path, words)
    for k in range(2):
        out[k] = from_bits((words[k] >> 12) | 0x3FF0000000000000ULL) - 0.9999999999999999
