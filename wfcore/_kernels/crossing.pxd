# Whether, and when, a path reached a stop level during a step. The formulas are in
# wfcore/engine/stopping.py, beside the NumPy twin.

from libc.math cimport asin, exp, fabs, log, pow, sqrt, tgamma
from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport uniform_pair
from wfcore._kernels.lanes cimport LANES, Row, flag, to_bits, whole
from wfcore._kernels.maths cimport TINY, greater, lesser
from wfcore._kernels.steps cimport at


cdef struct Stop:
    double low
    double high
    uint64_t key
    const uint64_t* path
    double* hit_time  # a row; negative while the path runs

# Rows of coefficients: k3² h, then for each level the order ν of its Bessel bridge.
# A negative order asks for the Brownian bridge.
cdef enum:
    VARIANCE, ORDER_LOW, ORDER_HIGH, STOP_ROWS


cdef inline double angle_to(double y, double level) noexcept nogil:
    return 2 * fabs(asin(sqrt(y)) - asin(sqrt(level)))


cdef inline double bessel_series(double order, double z) noexcept nogil:
    """I_order(z), without its factor (z/2)^order."""
    cdef double term = 1 / tgamma(1 + order)
    cdef double total = term, k = 0
    while term > 1e-17 * total:
        k += 1
        term *= z * z / (4 * k * (k + order))
        total += term
    return total


cdef inline double chance(
    double before, double after, double level, double variance, double order
) noexcept nogil:
    """The probability that the bridge from `before` down to `after` touched `level` below."""
    if after <= level:
        return 1
    if variance == 0 or level < 0:
        return 0
    if order < 0:
        return exp(-2 * angle_to(before, level) * angle_to(after, level) / variance)
    cdef double z = angle_to(before, 0) * angle_to(after, 0) / variance
    if order == 0 or z > 18:
        return 0
    return 1 - pow(z / 2, 2 * order) * bessel_series(order, z) / bessel_series(-order, z)


cdef inline double moment(
    double before, double after, double level, double variance, double order, double u
) noexcept nogil:
    """The fraction of the step that had passed at the touch."""
    cdef double first
    if order < 0:
        first = angle_to(before, level)
        return first / greater(first + angle_to(after, level), TINY)
    return 2 * before / greater(2 * before - variance * log(u), TINY)


cdef inline double clearance(
    double before, double after, double level, double variance, double order
) noexcept nogil:
    """Positive only if `chance` is below e⁻³⁶, since y (1 − y) ≤ `spread` all the way down."""
    cdef double spread = lesser(lesser(greater(before, after), 1 - level), 0.25)
    return (before - level) * (after - level) - 18 * variance * spread * flag(order != 0)


cdef inline bint find_near(
    Row near, Row y, Row before, Row hit_time, Row c, double low, double high, Py_ssize_t n
) noexcept nogil:
    """Put stopped paths back, and flag the running ones that may have touched a level."""
    cdef double old, new, variance, least
    cdef uint64_t any_near = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        old, new, variance = before[i], y[i], at(c, VARIANCE, i)
        least = lesser(
            clearance(old, new, low, variance, at(c, ORDER_LOW, i)),
            clearance(1 - old, 1 - new, 1 - high, variance, at(c, ORDER_HIGH, i)),
        )
        y[i] = new if hit_time[i] < 0 else old
        near[i] = flag(least <= 0) * flag(hit_time[i] < 0)
        any_near |= to_bits(near[i])
    return any_near != 0


cdef inline Py_ssize_t catch(
    Stop* stop, Row y, Row before, Row c, uint64_t step, double t, double h, Py_ssize_t n
) noexcept nogil:
    """Hold stopped paths, stop those that reached a level, and return how many those were."""
    cdef double[LANES] near
    cdef double[2] u
    cdef double low = stop.low, high = stop.high, variance
    cdef double* hit_time = stop.hit_time
    cdef Py_ssize_t i, caught = 0

    if not find_near(near, y, before, hit_time, c, low, high, n):
        return 0
    for i in range(n):
        if near[i] == 0:
            continue
        uniform_pair(stop.key, step, stop.path[i], u)
        variance = at(c, VARIANCE, i)
        if u[0] < chance(before[i], y[i], low, variance, at(c, ORDER_LOW, i)):
            hit_time[i] = t + h * moment(before[i], y[i], low, variance, at(c, ORDER_LOW, i), u[1])
            y[i] = low
        elif 1 - u[0] < chance(1 - before[i], 1 - y[i], 1 - high, variance, at(c, ORDER_HIGH, i)):
            hit_time[i] = t + h * moment(
                1 - before[i], 1 - y[i], 1 - high, variance, at(c, ORDER_HIGH, i), u[1]
            )
            y[i] = high
        caught += hit_time[i] >= 0
    return caught
