# Gamma draws across lanes, by the rejection method of Marsaglia and Tsang (2000).
#
# A shape below 1 is raised by 1, and the draw multiplied by U^(1/shape). That can underflow, so a
# draw is size · exp(scale). U is the acceptance test's own uniform, divided by its limit.

from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport Counter, draw_uniforms
from wfcore._kernels.lanes cimport LANES, Row, gather_lanes, pack, scatter_lanes, whole
from wfcore._kernels.maths cimport PI, TINY, greater, log_one_plus, logarithm, sine


cdef void draw_gammas(
    Counter at, const uint64_t* path, Row shape, Row z, Row u, Row size, Row scale, Py_ssize_t n
) noexcept nogil:
    """Draw Gamma(shape). The first attempt takes the normals z and the uniforms u."""
    cdef double[LANES] few_shape, few_z, few_u, few_size, slack
    cdef uint64_t[LANES] few_path
    cdef Py_ssize_t[LANES] lane, again
    cdef Py_ssize_t i, count
    try_gammas(shape, z, u, size, scale, n)
    count = pack(lane, scale, whole(n))
    while count:
        for i in range(whole(count)):
            few_path[i] = path[lane[i]]
        gather_lanes(few_shape, shape, lane, count)
        uniform_normals(at, few_path, few_z, count)
        at.attempt += 1
        draw_uniforms(at, few_path, few_u, slack, count)
        at.attempt += 1
        try_gammas(few_shape, few_z, few_u, few_size, slack, count)
        scatter_lanes(size, few_size, lane, count)
        scatter_lanes(scale, slack, lane, count)
        count = pack(again, slack, count)
        for i in range(whole(count)):
            again[i] = lane[again[i]]
        for i in range(whole(count)):
            lane[i] = again[i]
    for i in range(whole(n)):
        scale[i] = 0 - scale[i] / greater(shape[i], TINY) if shape[i] < 1 else 0


cdef inline void try_gammas(
    Row shape, Row z, Row u, Row size, Row slack, Py_ssize_t n
) noexcept nogil:
    """Make one attempt. The slack is negative for a failure, and else an exponential variate."""
    cdef double[LANES] d, t
    cdef double root, fall
    cdef Py_ssize_t i
    for i in range(whole(n)):  # short loops, since each waits on its own divisions
        d[i] = shape[i] + (2.0 / 3 if shape[i] < 1 else -1.0 / 3)
        t[i] = z[i] / sqrt(9 * d[i])
    for i in range(whole(n)):
        slack[i] = 0.5 * z[i] * z[i] - logarithm(u[i])
    for i in range(whole(n)):
        root = 1 + t[i]
        size[i] = d[i] * root * root * root
        fall = 3 * (log_one_plus(t[i]) - t[i]) - t[i] * t[i] * (2 + root)
        slack[i] = slack[i] + d[i] * fall if root > 0 else -1


cdef inline void uniform_normals(
    Counter at, const uint64_t* path, Row out, Py_ssize_t n
) noexcept nogil:
    """Normals beside those that the loop gives a step, each from a pair of uniforms."""
    cdef double[LANES] u, v
    cdef Py_ssize_t i
    draw_uniforms(at, path, u, v, n)
    for i in range(whole(n)):
        out[i] = sqrt(-2 * logarithm(u[i])) * sine(PI * (v[i] - 0.5))
