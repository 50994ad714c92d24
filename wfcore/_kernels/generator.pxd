# Random numbers as pure functions of (key, path, draw).
#
# Counter (k, path) gives a path its normals 2k and 2k + 1, by Box and Muller. Counters with the
# top bit of k set give the uniforms that decide crossings between steps.

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport LANES, Row, Words, from_bits, to_bits, whole
from wfcore._kernels.maths cimport PI, cosine, logarithm, root, sine


cdef extern from "philox.h" nogil:
    void philox "wf_philox"(
        uint64_t key, uint64_t index, const uint64_t* path, Words first, Words second, int n
    )


cdef inline double one_to_two(uint64_t word) noexcept nogil:
    """The top 52 bits as a number in [1, 2)."""
    return from_bits((word >> 12) | 0x3FF0000000000000ULL)


cdef inline double uniform(uint64_t word) noexcept nogil:
    """A number in [2⁻⁵³, 1 − 2⁻⁵³], so normals reach 8.57 sd."""
    return one_to_two(word) - 0.9999999999999999


cdef inline void normal_pair(
    uint64_t key, uint64_t pair, const uint64_t* path, Row even, Row odd, Py_ssize_t n
) noexcept nogil:
    cdef uint64_t[LANES] first, second
    cdef double[LANES] square
    cdef double radius, angle
    cdef Py_ssize_t i
    philox(key, pair, path, first, second, whole(n))
    for i in range(whole(n)):
        square[i] = -2 * logarithm(uniform(first[i]))
    for i in range(whole(n)):
        # Half a turn of angle, and a spare bit for the sign of the radius, cover the circle.
        radius = from_bits(to_bits(sqrt(square[i])) ^ (second[i] << 63))
        angle = PI * (one_to_two(second[i]) - 1.5)
        even[i] = radius * cosine(angle)
        odd[i] = radius * sine(angle)


cdef inline void uniform_pair(
    uint64_t key, uint64_t step, uint64_t path, double* out
) noexcept nogil:
    cdef uint64_t[8] paths, first, second
    cdef int i
    for i in range(8):
        paths[i] = path
    philox(key, step | 0x8000000000000000ULL, paths, first, second, whole(1))
    out[0] = uniform(first[0])
    out[1] = uniform(second[0])
