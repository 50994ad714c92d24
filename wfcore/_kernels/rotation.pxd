# The rotation R(v, θ) = sin²(θ + arcsin √v). With θ = k3 ΔW/2 it solves exactly the Stratonovich
# equation of the noise alone, and it cannot leave [0, 1] (Stamatiou, arXiv:1704.04227). Small
# angles take a short series, and the rare lanes with large ones are redone.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport Row, negative, to_bits, whole
from wfcore._kernels.maths cimport (
    DOUBLE_SIN,
    VERSINE,
    cosine,
    horner,
    lesser,
    modulo_pi,
    root,
    sine,
    small_angle_margin,
    times_complement,
)


cdef inline double rotation(double v, double angle) noexcept nogil:
    """R(v, θ) = sin²(θ + arcsin √v), in the form that keeps relative precision near 0."""
    cdef double reduced = modulo_pi(angle)
    cdef double amplitude = sqrt(v) * cosine(reduced) + root(1 - v) * sine(reduced)
    return lesser(amplitude * amplitude, 1)


cdef inline double small_rotation(double v, double angle) noexcept nogil:
    """R(v, θ) for a small angle, multiplied out to need one root. Its rounding scales with v + θ².

    It cannot pass 1, which takes an error of 2⁻⁵³. There the first sum rounds by 2⁻⁵⁴ at most, and
    the two terms are below 0.05, so together they are wrong by less than that.
    """
    cdef double square = angle * angle  # the series are (1 − cos 2θ)/θ² and (sin 2θ)/θ
    cdef double drifted = v + (0.5 - v) * square * horner(square, VERSINE, 5)
    return fabs(drifted + root(times_complement(v)) * (angle * horner(square, DOUBLE_SIN, 5)))


cdef inline void redo_large_rotations(Row y, Row v, Row angle, Py_ssize_t n) noexcept nogil:
    """Redo the lanes with a large angle, and only those: no path may depend on its neighbours."""
    cdef double rotated
    cdef Py_ssize_t i
    for i in range(whole(n)):
        rotated = rotation(v[i], angle[i])
        y[i] = rotated if small_angle_margin(angle[i]) < 0 else y[i]


cdef inline void rotate(Row y, Row v, Row angle, Py_ssize_t n) noexcept nogil:
    """y = R(v, angle)."""
    cdef uint64_t small = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] = small_rotation(v[i], angle[i])
        small |= to_bits(small_angle_margin(angle[i]))
    if negative(small):
        redo_large_rotations(y, v, angle, n)
