# One step of each scalar scheme, on a row of paths. The formulas and the coefficients are in
# wfcore/schemes, beside each step's NumPy twin.
#
# y is the state, z a standard normal, and row k of c the scheme's k-th coefficient.
# A step that clamps adds 1 to `clamps`.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport strcmp

from wfcore._kernels.lanes cimport LANES, Row, flag, negative, to_bits, whole
from wfcore._kernels.maths cimport (
    TINY,
    clip,
    cosine,
    exp_less,
    greater,
    lesser,
    logarithm,
    modulo_pi,
    normal_tail,
    root,
    root_atanh,
    sine,
    small_cosine,
    small_sine,
    smallness,
    with_sign,
)

ctypedef void (*Step)(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil


cdef inline double at(Row c, int k, Py_ssize_t lane) noexcept nogil:
    return c[k * LANES + lane]


cdef inline double turn(double v, double angle) noexcept nogil:
    """R(v, θ) = sin²(θ + arcsin √v), in the form that keeps relative precision near 0."""
    cdef double reduced = modulo_pi(angle)
    cdef double amplitude = sqrt(v) * cosine(reduced) + root(1 - v) * sine(reduced)
    return lesser(amplitude * amplitude, 1)


cdef inline double small_turn(double v, double angle) noexcept nogil:
    """The square multiplied out, which needs one root. Its rounding is relative to v + θ²."""
    cdef double sin = small_sine(angle), cos = small_cosine(angle)
    return clip(v + 2 * sin * ((0.5 - v) * sin + root(v * (1 - v)) * cos), 0, 1)


cdef inline void redo_large_turns(Row y, Row v, Row angle, Py_ssize_t n) noexcept nogil:
    """Only those lanes change, so that no path's bits depend on its neighbours."""
    cdef double turned
    cdef Py_ssize_t i
    for i in range(whole(n)):
        turned = turn(v[i], angle[i])
        y[i] = turned if smallness(angle[i]) < 0 else y[i]


cdef inline void rotate(Row y, Row v, Row angle, Py_ssize_t n) noexcept nogil:
    """y = R(v, angle)."""
    cdef uint64_t small = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] = small_turn(v[i], angle[i])
        small |= to_bits(smallness(angle[i]))
    if negative(small):
        redo_large_turns(y, v, angle, n)


cdef inline void sines_and_cosines(Row sin, Row cos, Row angle, Py_ssize_t n) noexcept nogil:
    """Up to a sign that the two share."""
    cdef uint64_t small = 0
    cdef double reduced, large_sin, large_cos
    cdef Py_ssize_t i
    for i in range(whole(n)):
        sin[i], cos[i] = small_sine(angle[i]), small_cosine(angle[i])
        small |= to_bits(smallness(angle[i]))
    if not negative(small):
        return
    for i in range(whole(n)):
        reduced = modulo_pi(angle[i])
        large_sin, large_cos = sine(reduced), cosine(reduced)
        sin[i] = large_sin if smallness(angle[i]) < 0 else sin[i]
        cos[i] = large_cos if smallness(angle[i]) < 0 else cos[i]


cdef inline void em(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double free
    cdef uint64_t inside = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        free = (at(c, 0, i) + at(c, 1, i) * y[i]) + at(c, 2, i) * z[i] * root(y[i] * (1 - y[i]))
        y[i] = free
        inside |= to_bits(free) | to_bits(1 - free)
    if negative(inside):
        clamp(y, clamps, n)


cdef inline void clamp(Row y, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double held
    cdef Py_ssize_t i
    for i in range(whole(n)):
        held = clip(y[i], 0, 1)
        clamps[i] += flag(held != y[i])
        y[i] = held


cdef inline void sd(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    """For parameters that keep the inner value in [0, 1]."""
    cdef double[LANES] inner, angle
    cdef uint64_t small = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        inner[i] = at(c, 0, i) + at(c, 1, i) * y[i]
        angle[i] = at(c, 2, i) * z[i]
        y[i] = small_turn(inner[i], angle[i])
        small |= to_bits(smallness(angle[i]))
    if negative(small):
        redo_large_turns(y, inner, angle, n)


cdef inline void clamped_sd(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    """For any parameters. Where the inner value can reach 1, the upper half works on 1 − y."""
    cdef double[LANES] inner, angle, side
    cdef double near, free, offset
    cdef bint absorbed
    cdef Py_ssize_t i
    for i in range(whole(n)):
        side[i] = -1.0 if (y[i] > 0.5) & (at(c, 3, i) <= 0) else 1.0
        near = 1 - y[i] if side[i] < 0 else y[i]
        offset = at(c, 3, i) if side[i] < 0 else at(c, 0, i)
        absorbed = (y[i] == at(c, 4, i)) | (y[i] == at(c, 5, i))
        free = near if absorbed else offset + at(c, 1, i) * near
        angle[i] = 0.0 if absorbed else at(c, 2, i) * z[i] * side[i]
        inner[i] = clip(free, 0, 1)
        clamps[i] += flag(inner[i] != free)
    rotate(y, inner, angle, n)
    for i in range(whole(n)):
        y[i] = 1 - y[i] if side[i] < 0 else y[i]


cdef inline void hyb(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] turned, angle
    cdef uint64_t small = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        angle[i] = at(c, 2, i) * z[i]
        turned[i] = small_turn(y[i], angle[i])
        small |= to_bits(smallness(angle[i]))
    if negative(small):
        redo_large_turns(turned, y, angle, n)
    for i in range(whole(n)):
        y[i] = lesser(at(c, 0, i) + at(c, 1, i) * turned[i], 1)


cdef inline void biss(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double spread, gap, kick, share
    cdef Py_ssize_t i
    for i in range(whole(n)):
        spread = root(y[i] * (1 - y[i]))
        gap = greater(lesser(y[i], 1 - y[i]), at(c, 3, i))
        kick = at(c, 2, i) * z[i]
        share = gap / (gap + greater(spread, at(c, 4, i)) * fabs(kick))
        y[i] = clip(at(c, 0, i) + at(c, 1, i) * (y[i] + spread * kick * share), 0, 1)


cdef inline void matched(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    # The loops are short so that the processor overlaps the long chains of several vectors, and
    # each has at most one division or `sqrt`, which then runs beside its other work.
    cdef double[LANES] mean, variance, side, slack, gap, angle, far, scale, sin, cos
    cdef double rest, up, down, g, root_q, amplitude
    cdef uint64_t narrow = 0
    cdef Py_ssize_t i

    for i in range(whole(n)):
        rest = 1 - y[i]
        up = at(c, 0, i) * y[i] + at(c, 1, i)
        down = at(c, 0, i) * rest + at(c, 2, i)
        variance[i] = (at(c, 3, i) * rest + at(c, 4, i)) * y[i] + at(c, 5, i) * rest
        mean[i] = lesser(up, down)
        side[i] = down - up
        g = mean[i] * (1 - mean[i])
        slack[i] = 1.5 * g * g - variance[i]
        narrow |= to_bits(slack[i])
        gap[i] = sqrt(fabs(g * g - 0.5 * variance[i]))
    for i in range(whole(n)):
        g = mean[i] * (1 - mean[i])
        angle[i] = lesser(fabs(variance[i] / (g + gap[i] - variance[i])), 0.34)
        rest = 1 - 2 * mean[i]
        root_q = root(rest * rest + 4 * gap[i])
        far[i] = root_q + rest
        scale[i] = 2 * root_q * far[i]
    for i in range(whole(n)):
        angle[i] = root_atanh(angle[i]) * 0.7071067811865476 * with_sign(z[i], side[i])
        gap[i] = 2 * sqrt(gap[i])
    sines_and_cosines(sin, cos, angle, n)
    for i in range(whole(n)):
        amplitude = gap[i] * cos[i] + far[i] * sin[i]
        rest = lesser(amplitude * amplitude / scale[i], 1) if variance[i] > 0 else mean[i]
        y[i] = 1 - rest if side[i] < 0 else rest
    if negative(narrow):
        matched_tails(y, z, mean, variance, side, slack, n)


cdef inline void matched_tails(
    Row y, Row z, Row mean, Row variance, Row side, Row slack, Py_ssize_t n
) noexcept nogil:
    """Redo the lanes whose variance is beyond a rotation, packed into as few vectors as can be."""
    cdef double[LANES] m, v, w, share
    cdef Py_ssize_t[LANES] lane
    cdef Py_ssize_t i, count = 0
    for i in range(whole(n)):
        lane[count] = i
        count += negative(to_bits(slack[i]))
    for i in range(count, whole(count)):
        lane[i] = lane[0]
    for i in range(whole(count)):
        m[i] = mean[lane[i]]
        v[i] = variance[lane[i]]
        w[i] = with_sign(z[lane[i]], side[lane[i]])
    for i in range(whole(count)):
        w[i] = normal_tail(w[i])
    for i in range(whole(count)):
        v[i] = greater(2 * m[i] / (v[i] + m[i] * m[i]) - 2, TINY)
        share[i] = logarithm(lesser(w[i] / (m[i] * (1 + v[i])), 1))
    for i in range(whole(count)):
        m[i] = 0 - exp_less(share[i] / v[i], 1)
    for i in range(count):
        y[lane[i]] = 1 - m[i] if side[lane[i]] < 0 else m[i]


cdef inline double select(double y, double odds) noexcept nogil:
    """Multiply the odds y : (1 − y)."""
    return y * odds / (y * odds + (1 - y))


cdef inline void additive(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    """Half a step of selection without dominance."""
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] = select(y[i], at(c, 0, i))


cdef inline void dominant(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    """Half a step of selection with dominance."""
    cdef double[LANES] middle
    cdef Py_ssize_t i
    for i in range(whole(n)):
        middle[i] = select(y[i], exp_less(0.5 * (at(c, 0, i) + at(c, 1, i) * y[i]), 0))
    for i in range(whole(n)):
        y[i] = select(y[i], exp_less(at(c, 0, i) + at(c, 1, i) * middle[i], 0))


cdef inline Step step_named(const char* name) noexcept nogil:
    if strcmp(name, "em") == 0:
        return em
    if strcmp(name, "sd") == 0:
        return sd
    if strcmp(name, "clamped_sd") == 0:
        return clamped_sd
    if strcmp(name, "hyb") == 0:
        return hyb
    if strcmp(name, "biss") == 0:
        return biss
    if strcmp(name, "matched") == 0:
        return matched
    if strcmp(name, "additive") == 0:
        return additive
    if strcmp(name, "dominant") == 0:
        return dominant
    return NULL
