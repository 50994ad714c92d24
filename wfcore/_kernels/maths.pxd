# Elementary functions without branches or libm calls, so that loops over them vectorise. Each
# reduces its argument and evaluates a Chebyshev fit, and is good to a few units in the last place.

from libc.math cimport fabs, fma, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport WIDTH, from_bits, to_bits


cdef extern from * nogil:
    """
    /* Chebyshev fits, from tools/fit_polynomials.py */
    static const double WF_SIN[8] = {  /* error 3e-19 */
        -0.16666666666666666, 0.008333333333333316, -0.00019841269841254966,
        2.7557319219160833e-06, -2.505210761669045e-08, 1.6058977292642743e-10,
        -7.643969663988074e-13, 2.7314368769379893e-15};
    static const double WF_COS[8] = {  /* error 6e-18 */
        -0.5, 0.04166666666666634, -0.0013888888888860694, 2.4801587292441663e-05,
        -2.755731776674132e-07, 2.08766308298722e-09, -1.1464688686901012e-11,
        4.6276610380051693e-14};
    static const double WF_SMALL_SIN[4] = {  /* error 8e-17 */
        -0.1666666666666666, 0.008333333333235505, -0.00019841267884638362,
        2.7544795929553034e-06};
    static const double WF_SMALL_COS[4] = {  /* error 8e-16 */
        -0.49999999999999917, 0.04166666666559061, -0.001388888673670714,
        2.4787812229585485e-05};
    static const double WF_DOUBLE_SIN[5] = {  /* error 1e-15 */
        1.9999999999999991, -1.3333333333313793, 0.2666666660413167, -0.025396755347207388,
        0.001407731412535609};
    static const double WF_VERSINE[5] = {  /* error 2e-16 */
        1.9999999999999998, -0.6666666666663409, 0.08888888878464123, -0.006349194671978731,
        0.0002816529807901984};
    static const double WF_LOG[8] = {  /* error 2e-18 */
        2.0, 0.6666666666666765, 0.3999999999930194, 0.2857142876073187, 0.22222197047088985,
        0.18183632204378253, 0.153125141119238, 0.14809857144897};
    static const double WF_ROOT_ATANH[11] = {  /* error 4e-19 */
        1.0, 0.16666666666666582, 0.08611111111141827, 0.05707671953377011, 0.04233521030409507,
        0.03348360994442537, 0.027609812710005812, 0.02337806630765527, 0.020893245418308528,
        0.014274473788841897, 0.02846135664934625};
    static const double WF_SERIES_ATANH[4] = {  /* error 2e-14 */
        0.6666666666666439, 0.4000000003648508, 0.2857133738478497, 0.22295119073055766};
    static const double WF_SERIES_GROWTH[4] = {  /* error 3e-14 */
        0.49999999999996914, 0.3750000004939685, 0.3124987654608104, 0.27442436190279285};
    static const double WF_SERIES_SIN[6] = {  /* error 1e-16 */
        -0.16666666666666657, 0.0083333333333246, -0.00019841269828532252, 2.75573124276292e-06,
        -2.5050468606105546e-08, 1.587652046333506e-10};
    static const double WF_SERIES_COS[6] = {  /* error 1e-15 */
        -0.49999999999999856, 0.04166666666653583, -0.001388888886980434, 2.480157711810633e-05,
        -2.7554861947113446e-07, 2.060317292696046e-09};
    static const double WF_EXPM1[11] = {  /* error 1e-18 */
        0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326136,
        0.0013888888888883666, 0.0001984126987481881, 2.4801587325769872e-05,
        2.7557255402509297e-06, 2.7557273405637173e-07, 2.510521604623924e-08,
        2.0914774745970658e-09};
    static const double WF_NORMAL_TAIL[22] = {  /* error 8e-17 */
        0.7552851304157515, -0.6078966419718913, 0.38713740074220476, -0.186521857959748,
        0.06039657489137796, -0.0075401889638114505, -0.0034796923747804887,
        0.001630818414346077, 0.00013334437036613742, -0.00023109458155734885,
        -1.9084753361685218e-06, 3.514295004571108e-05, 7.168797389012097e-07,
        -5.914868932944848e-06, -6.284466222266517e-07, 1.0114955368798166e-06,
        2.6652648329817714e-07, -1.4375064807849488e-07, -7.639337353321528e-08,
        7.14610182368805e-09, 1.209419932650842e-08, 2.320568042158336e-09};
    """
    const double* SIN "WF_SIN"
    const double* COS "WF_COS"
    const double* SMALL_SIN "WF_SMALL_SIN"
    const double* SMALL_COS "WF_SMALL_COS"
    const double* DOUBLE_SIN "WF_DOUBLE_SIN"
    const double* VERSINE "WF_VERSINE"
    const double* LOG "WF_LOG"
    const double* ROOT_ATANH "WF_ROOT_ATANH"
    const double* SERIES_ATANH "WF_SERIES_ATANH"
    const double* SERIES_GROWTH "WF_SERIES_GROWTH"
    const double* SERIES_SIN "WF_SERIES_SIN"
    const double* SERIES_COS "WF_SERIES_COS"
    const double* EXPM1 "WF_EXPM1"
    const double* NORMAL_TAIL "WF_NORMAL_TAIL"

    # Adding this rounds to a whole number, which then stands in the low bits.
    const double ROUNDER "6755399441055744.0"
    const double LN2 "0.6931471805599453"
    const double PI "3.141592653589793"
    const double TINY "1e-300"


cdef inline double lesser(double a, double b) noexcept nogil:
    """The smaller one; b if either is NaN."""
    return a if a < b else b


cdef inline double greater(double a, double b) noexcept nogil:
    """The larger one; b if either is NaN."""
    return a if a > b else b


cdef inline double clip(double x, double low, double high) noexcept nogil:
    return lesser(greater(x, low), high)


cdef inline double nearest(double x) noexcept nogil:
    """The nearest whole number, for |x| < 2⁵¹."""
    return (x + ROUNDER) - ROUNDER


cdef inline double with_sign(double x, double sign) noexcept nogil:
    """−x if `sign` is negative, else x."""
    return from_bits(to_bits(x) ^ (to_bits(sign) & 0x8000000000000000ULL))


cdef inline double times_complement(double x) noexcept nogil:
    """x (1 − x). The wider builds can round x − x² just once, which loses no digits near 1."""
    return x * (1 - x) if WIDTH < 4 else fma(-x, x, x)


cdef inline double horner(double x, const double* c, int n) noexcept nogil:
    cdef double total = c[n - 1]
    cdef int k
    for k in range(n - 2, -1, -1):
        total = total * x + c[k]
    return total


cdef inline double horner2(double x, const double* c, int n) noexcept nogil:
    """A long polynomial as two chains in x², which run side by side."""
    cdef double square = x * x, upper = c[n - 1], lower = c[n - 2]
    cdef int k
    for k in range(1, n // 2):
        upper = upper * square + c[n - 1 - 2 * k]
        lower = lower * square + c[n - 2 - 2 * k]
    if n % 2:
        return lower * x + (upper * square + c[0])
    return upper * x + lower


cdef inline double rough_inverse_root(double x) noexcept nogil:
    """1/√x to 6 digits: a guess from the bits of x, good to 3.5%, then a cubic."""
    cdef double y = from_bits(0x5FE6EB50C7B537A9ULL - (to_bits(x) >> 1))
    cdef double t = x * y * y
    return y * (2.189076823 + t * (-2.190951930 + t * (1.314672474 + t * -0.312798112)))


cdef inline double root(double x) noexcept nogil:
    """√x for x ≥ 0.

    The divider takes as long for eight roots as the multipliers for forty products, so the
    widest build multiplies. A loop that needs several takes one from `sqrt` to use both units.
    """
    if WIDTH < 8:
        return sqrt(x)
    cdef double y = rough_inverse_root(x)
    cdef double guess = x * y
    cdef double error = 1 - guess * y
    return guess + guess * error * (0.5 + 0.375 * error)


cdef inline double inverse_root(double x) noexcept nogil:
    """1/√x for x > 0. That takes the divider twice, so multiplying pays from AVX2 on."""
    if WIDTH < 4:
        return 1 / sqrt(x)
    cdef double y = rough_inverse_root(x)
    cdef double error = 1 - x * y * y
    return y + y * error * (0.5 + 0.375 * error)


cdef inline double modulo_pi(double angle) noexcept nogil:
    """The angle less the nearest multiple of π. π is split so that the first product is exact."""
    cdef double turns = nearest(angle * (1 / PI))
    return (angle - turns * 3.1415926534682512) - turns * 1.2154201013012384e-10


cdef inline double sine(double angle) noexcept nogil:
    """A polynomial, for |angle| ≤ π/2."""
    cdef double square = angle * angle
    return angle + angle * square * horner(square, SIN, 8)


cdef inline double cosine(double angle) noexcept nogil:
    """A polynomial, for |angle| ≤ π/2."""
    cdef double square = angle * angle
    return 1 + square * horner(square, COS, 8)


cdef inline double small_angle_margin(double angle) noexcept nogil:
    """Negative if the angle is beyond the series for small angles."""
    return 0.025 - angle * angle


cdef inline double logarithm(double x) noexcept nogil:
    """log x for normal x > 0. With x = 2ᵏ m, m in [√½, √2), log m = 2 atanh((m − 1)/(m + 1))."""
    cdef uint64_t shifted = to_bits(x) + 0x00095F619980C433ULL
    cdef double k = from_bits((shifted >> 52) | 0x4330000000000000ULL) - 4503599627371519.0
    cdef double m = from_bits((shifted & 0x000FFFFFFFFFFFFFULL) + 0x3FE6A09E667F3BCDULL)
    cdef double s = (m - 1) / (m + 1)
    return k * LN2 + s * horner(s * s, LOG, 8)


cdef inline double log_one_plus(double x) noexcept nogil:
    """log(1 + x). The second term puts back what the sum has rounded away."""
    return logarithm(1 + x) + (x - ((1 + x) - 1))


cdef inline double root_atanh(double s) noexcept nogil:
    """√(atanh s), for 0 ≤ s ≤ 1/3."""
    return root(s) * horner2(s * s, ROOT_ATANH, 11)


cdef inline double series_margin(double s, double square, bint low_order) noexcept nogil:
    """Negative if s, or the square of an angle, is beyond the four series below."""
    return lesser(0.001 - s, 0.025 - square) if low_order else lesser(0.0447 - s, 0.8 - square)


cdef inline double series_twice_atanh(double s, bint low_order) noexcept nogil:
    return s * (2 + s * s * horner(s * s, SERIES_ATANH, 2 if low_order else 4))


cdef inline double series_growth(double s, bint low_order) noexcept nogil:
    """exp(atanh s) − 1, which is (1 + s)/√(1 − s²) − 1."""
    return s + (s * s + s * (s * s)) * horner(s * s, SERIES_GROWTH, 2 if low_order else 4)


cdef inline double series_sinc(double square, bint low_order) noexcept nogil:
    """sin θ/θ, from θ²."""
    return 1 + square * (
        horner(square, SMALL_SIN, 4) if low_order else horner(square, SERIES_SIN, 6)
    )


cdef inline double series_cosm1(double square, bint low_order) noexcept nogil:
    """cos θ − 1, from θ²."""
    return square * (horner(square, SMALL_COS, 4) if low_order else horner(square, SERIES_COS, 6))


cdef inline double exp_minus(double x, double subtrahend) noexcept nogil:
    """exp(x) − subtrahend, with no cancellation when that is 1. x is held within ±700."""
    x = clip(x, -700, 700)
    cdef double rounded = x * (1 / LN2) + ROUNDER
    cdef double k = rounded - ROUNDER
    cdef double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    cdef double power = from_bits((to_bits(rounded) + 1023) << 52)
    return power * (r + r * r * horner2(r, EXPM1, 11)) + (power - subtrahend)


cdef inline double normal_tail(double z) noexcept nogil:
    """Φ(−z), with relative precision up to z = 37."""
    cdef double a = lesser(fabs(z), 37)
    cdef double t = 1 / (a + 4)
    cdef double tail = exp_minus(-0.5 * a * a, 0) * t * horner2((a - 4) * t, NORMAL_TAIL, 22)
    return tail if z > 0 else 1 - tail
