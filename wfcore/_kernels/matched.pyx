# The moment-matched scheme: a draw with the diffusion's exact mean and variance. It is built on
# the rotation of rotation.pxd, and the NumPy twin is in wfcore/schemes/matched.py.
#
# The step moves the two ends of an edge, and the scalar model is the edge from 1 − y to y. Let
# them hold T in all, with means U for the target and D for the source, and variance V. With
#
#     G = U D,      R = √(G² − V T²/2),      s = V/(G + R − V),      σ² = 2 atanh s,
#
# the rotation of wfcore/schemes/matched.py, multiplied out, moves the target from U by
#
#     e^(σ²/2) (√R sin σz + H cos σz) − H,      H = (U − D)/2.
#
# As series in s and (σz)², that takes two roots and one division.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport LANES, Row, negative, pack, to_bits, whole
from wfcore._kernels.maths cimport (
    TINY,
    clip,
    cosine,
    exp_minus,
    greater,
    lesser,
    logarithm,
    modulo_pi,
    normal_tail,
    root,
    root_atanh,
    series_cosm1,
    series_growth,
    series_margin,
    series_sinc,
    series_twice_atanh,
    sine,
    with_sign,
)


# The fields of wfcore.theory.diffusion.moments.StepMoments.
cdef enum:
    MEMORY, INFLOW, OUTFLOW, SPREAD, SPREAD_FROM_ONE, SPREAD_FROM_ZERO, MOMENT_ROWS


cdef class MatchedKernel(Kernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] rest
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            rest[i] = 1 - b.y[i]
        matched_move(b, rest, &b.y[0], NULL, False)
        # The smaller fraction has the more digits, and is exactly 0 on a boundary.
        for i in range(whole(b.n)):
            b.y[i] = 1 - rest[i] if rest[i] < b.y[i] else b.y[i]


cdef void matched_edge(Block b, Py_ssize_t edge, Row source, Row target) noexcept nogil:
    """The step along an edge of a graph, whose coefficients all paths share."""
    cdef double[MOMENT_ROWS] moments
    cdef Py_ssize_t k
    for k in range(MOMENT_ROWS):
        moments[k] = b.shared(edge, k)
    # The ratio is about σ². Each call is compiled apart, with series of a known length.
    if moments[SPREAD] < 0.0015 * moments[MEMORY] * moments[MEMORY]:
        matched_move(b, source, target, moments, True)
    else:
        matched_move(b, source, target, moments, False)


cdef inline void matched_move(
    Block b, Row source, Row target, const double* shared, bint low_order
) noexcept nogil:
    """Move both ends of an edge, by `shared` coefficients or else by each lane's own in b.c."""
    # The loops are short so that the processor overlaps the long chains of several vectors,
    # and each has at most one division or `sqrt`, which then runs beside its other work.
    cdef double[LANES] variance, slack, R, s, sigma2, margin, size, odd, even
    cdef double[MOMENT_ROWS] c
    cdef double total, G, spread, z, angle2, growth, H, shift
    cdef uint64_t any_tail = 0, any_wide = 0
    cdef Py_ssize_t i, k

    for i in range(whole(b.n)):
        for k in range(MOMENT_ROWS):
            c[k] = b.c[k, i] if shared == NULL else shared[k]
        total = source[i] + target[i]
        variance[i] = (
            (c[SPREAD] * source[i] + c[SPREAD_FROM_ONE] * total) * target[i]
            + c[SPREAD_FROM_ZERO] * source[i] * total
        )
        target[i] = c[MEMORY] * target[i] + c[INFLOW] * total
        source[i] = c[MEMORY] * source[i] + c[OUTFLOW] * total
        G, spread = source[i] * target[i], variance[i] * total * total
        slack[i] = 1.5 * (G * G) - spread
        any_tail |= to_bits(slack[i])
        R[i] = sqrt(fabs(G * G - 0.5 * spread))
        s[i] = fabs(G - variance[i]) + TINY
    for i in range(whole(b.n)):
        s[i] = variance[i] / (s[i] + R[i])
        s[i] = 0 if slack[i] < 0 else s[i]
        sigma2[i] = series_twice_atanh(s[i], low_order)
    for i in range(whole(b.n)):
        z = b.z[b.draw, i]
        angle2 = sigma2[i] * (z * z)
        size[i] = root(sigma2[i] * R[i])
        odd[i], even[i] = z * series_sinc(angle2, low_order), series_cosm1(angle2, low_order)
        margin[i] = series_margin(s[i], angle2, low_order)
        any_wide |= to_bits(margin[i])
    for i in range(whole(b.n)):
        growth, H = series_growth(s[i], low_order), 0.5 * (target[i] - source[i])
        shift = growth * H + (1 + growth) * (size[i] * odd[i] + H * even[i])
        transfer(source, target, i, 0 if margin[i] < 0 else shift)

    if negative(any_wide):
        matched_wide(source, target, R, s, margin, &b.z[b.draw, 0], b.n)
    if negative(any_tail):
        matched_atoms(source, target, variance, slack, &b.z[b.draw, 0], b.n)
        matched_tails(source, target, variance, slack, &b.z[b.draw, 0], b.n)


cdef inline void transfer(double* source, double* target, Py_ssize_t i, double x) noexcept nogil:
    x = clip(x, 0 - target[i], source[i])
    source[i], target[i] = source[i] - x, target[i] + x


cdef void matched_wide(
    Row source, Row target, Row R, Row s, Row margin, Row z, Py_ssize_t n
) noexcept nogil:
    """Rotate the lanes that are beyond the series. No other lane changes by a bit."""
    cdef double[LANES] half, sin, cos
    cdef double H, rotated
    cdef Py_ssize_t i
    for i in range(whole(n)):
        s[i] = lesser(s[i], 0.34)
        half[i] = modulo_pi(root_atanh(s[i]) * 0.7071067811865476 * z[i])
    for i in range(whole(n)):
        sin[i], cos[i] = sine(half[i]), cosine(half[i]) * sqrt(R[i])
    for i in range(whole(n)):
        H = 0.5 * (target[i] - source[i])
        rotated = root((1 + s[i]) / (1 - s[i])) * (2 * sin[i] * (cos[i] - H * sin[i]) + H)
        transfer(source, target, i, rotated - H if margin[i] < 0 else 0)


cdef void matched_atoms(
    Row source, Row target, Row variance, Row slack, Row z, Py_ssize_t n
) noexcept nogil:
    """Settle the lanes without slack that are sure to land on the boundary, as most do.

    The tail's probability is below 2m²/(V + m²), and Φ(−w) is above both ½ − 0.4 w and ½ if w < 0.
    """
    cdef double m, side, least, doubt
    cdef Py_ssize_t i
    for i in range(whole(n)):
        m, side = lesser(source[i], target[i]), source[i] - target[i]
        least = lesser(0.5 - 0.4 * with_sign(z[i], side), 0.5)
        doubt = greater(2 * m * m - least * (variance[i] + m * m), slack[i])
        slack[i] = 0 if doubt < 0 else slack[i]
        transfer(source, target, i, with_sign(0 - m, side) if doubt < 0 else 0)


cdef void matched_tails(
    Row source, Row target, Row variance, Row slack, Row z, Py_ssize_t n
) noexcept nogil:
    """Draw the lanes whose variance is beyond a rotation, packed into as few vectors as can be."""
    cdef double[LANES] up, down, v, w
    cdef double m, total, side
    cdef Py_ssize_t[LANES] lane
    cdef Py_ssize_t i, count = pack(lane, slack, whole(n))
    for i in range(whole(count)):
        up[i], down[i], v[i], w[i] = target[lane[i]], source[lane[i]], variance[lane[i]], z[lane[i]]
    for i in range(whole(count)):
        w[i] = normal_tail(with_sign(w[i], down[i] - up[i]))
    for i in range(whole(count)):
        m, total = lesser(up[i], down[i]), up[i] + down[i]
        v[i] = greater(2 * m * total / (v[i] + m * m) - 2, TINY)
        w[i] = logarithm(lesser(w[i] * total / (m * (1 + v[i])), 1))
    for i in range(whole(count)):
        total = up[i] + down[i]
        m = total * (0 - exp_minus(w[i] / v[i], 1))
        side = down[i] - up[i]
        up[i], down[i] = (total - m if side < 0 else m), (m if side < 0 else total - m)
    for i in range(count):
        target[lane[i]], source[lane[i]] = up[i], down[i]
