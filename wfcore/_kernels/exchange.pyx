# The exchange of whole channels along one edge: a three-point draw from one uniform, with the mean
# and the variance of the edge's Markov chain. The formulas and the NumPy twin are in
# wfcore/schemes/channels/exchange.py.

from libc.math cimport ceil
from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.lanes cimport LANES, WIDTH, Row, flag, from_bits, to_bits, whole
from wfcore._kernels.maths cimport ROUNDER, clip, greater, horner2, lesser


cdef extern from "coarse.h" nogil:
    enum: COARSE "WF_COARSE"
    void draw_coarse "wf_coarse_uniforms"(
        uint64_t key, uint64_t step, const uint64_t* path, Row out, int stride, int n
    )


cdef double[9] EXP_SERIES = [  # the series of (exp(x) − 1)/x
    1, 1 / 2., 1 / 6., 1 / 24., 1 / 120., 1 / 720., 1 / 5040., 1 / 40320., 1 / 362880.
]


cdef inline void to_probabilities(
    Row forward, Row backward, Py_ssize_t lanes, double one
) noexcept nogil:
    """Replace an edge's rates, times the step, by the probabilities of crossing the edge."""
    cdef double[LANES] growth
    cdef double factor
    cdef Py_ssize_t i
    for i in range(whole(lanes)):
        growth[i] = horner2(lesser(forward[i] + backward[i], 100 * one), EXP_SERIES, 9)
    for i in range(whole(lanes)):
        factor = growth[i] / (1 + (forward[i] + backward[i]) * growth[i])
        forward[i] *= factor
        backward[i] *= factor


cdef inline double ceiling(double x) noexcept nogil:
    if WIDTH >= 4:
        return ceil(x)
    cdef double nearest = (x + ROUNDER) - ROUNDER  # SSE2 has no instruction that rounds
    return nearest + flag(nearest < x)


cdef inline void exchange(
    Row source, Row target, Row u, Row w, Row uniform, Py_ssize_t lanes, double one
) noexcept nogil:
    # Three short loops let the processor overlap several vectors.
    cdef double[LANES] middle, offset, square, down, up
    cdef double n, out, back, k, jump, t, above, below, zero = one - 1
    cdef Py_ssize_t i
    for i in range(whole(lanes)):
        n, out, back = source[i] + target[i], source[i] * u[i], target[i] * w[i]
        k = lesser(greater(((out - back) + ROUNDER) + (target[i] - ROUNDER), one), n - 1)
        source[i], middle[i], offset[i] = n, k, (out - back) + (target[i] - k)
        square[i] = (out - out * u[i]) + (back - back * w[i])
    for i in range(whole(lanes)):
        square[i] += offset[i] * offset[i]
        jump = ceiling(from_bits((to_bits(square[i]) >> 1) + 0x1FF8000000000000ULL))
        down[i] = greater(lesser(jump, middle[i]), one)
        up[i] = greater(lesser(jump, source[i] - middle[i]), one)
    for i in range(whole(lanes)):
        t = uniform[i] * (down[i] * up[i]) * (down[i] + up[i])
        above = down[i] * (square[i] + down[i] * offset[i])
        below = above + up[i] * (square[i] - up[i] * offset[i])
        k = middle[i] + (up[i] + down[i] if t < above else 0.0) - (down[i] if t < below else 0.0)
        k = clip(k, zero, source[i])
        source[i], target[i] = source[i] - k, k


def coarse_uniforms(uint64_t key, uint64_t step, const int64_t[::1] paths, double[:, ::1] out):
    """Set out[k, p] to the uniform of paths[p] for the kth edge visited in a step."""
    cdef double[COARSE * LANES] rows
    cdef uint64_t[LANES] path
    cdef Py_ssize_t first = 0, n, visit, i
    while first < paths.shape[0]:
        n = next_paths(path, paths, first)
        for visit in range(out.shape[0]):
            if visit % COARSE == 0:
                draw_coarse(key + visit // COARSE, step, path, rows, LANES, whole(n))
            for i in range(n):
                out[visit, first + i] = rows[visit % COARSE * LANES + i]
        first += n
