# One step of each scalar scheme, on a row of paths. The formulas and the coefficients are in
# wfcore/schemes, beside each step's NumPy twin.
#
# y is the state, z a standard normal, and row k of c the scheme's k-th coefficient.
# A step that clamps adds 1 to `clamps`.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport strcmp

from wfcore._kernels.lanes cimport LANES, Row, flag, to_bits, whole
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
)

ctypedef void (*Step)(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil


cdef inline double at(Row c, int k, Py_ssize_t lane) noexcept nogil:
    return c[k * LANES + lane]


cdef inline double rotate(double v, double angle) noexcept nogil:
    """R(v, θ) = sin²(θ + arcsin √v), in the form that keeps relative precision near 0."""
    angle = modulo_pi(angle)
    cdef double amplitude = sqrt(v) * cosine(angle) + root(1 - v) * sine(angle)
    return lesser(amplitude * amplitude, 1)


cdef inline void em(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double free
    cdef Py_ssize_t i
    for i in range(whole(n)):
        free = y[i] + (at(c, 0, i) - at(c, 1, i) * y[i])
        free += at(c, 2, i) * z[i] * root(y[i] * (1 - y[i]))
        y[i] = clip(free, 0, 1)
        clamps[i] += flag(y[i] != free)


cdef inline void sd(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double inner, held, moved
    cdef bint absorbed
    cdef Py_ssize_t i
    for i in range(whole(n)):
        inner = at(c, 0, i) * (1 - y[i]) + at(c, 1, i) * y[i]
        held = clip(inner, 0, 1)
        moved = rotate(held, at(c, 2, i) * z[i])
        absorbed = (y[i] == at(c, 3, i)) | (y[i] == at(c, 4, i))
        clamps[i] += 0.0 if absorbed else flag(held != inner)
        y[i] = y[i] if absorbed else moved


cdef inline void hyb(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] = lesser(at(c, 0, i) + at(c, 1, i) * rotate(y[i], at(c, 2, i) * z[i]), 1)


cdef inline void biss(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double spread, gap, kick, share, free
    cdef Py_ssize_t i
    for i in range(whole(n)):
        spread = root(y[i] * (1 - y[i]))
        gap = greater(lesser(y[i], 1 - y[i]), at(c, 3, i))
        kick = at(c, 2, i) * z[i]
        share = gap / (gap + greater(spread, at(c, 4, i)) * fabs(kick))
        free = y[i] + (at(c, 0, i) - at(c, 1, i) * y[i])
        y[i] = clip(free + spread * kick * (1 - at(c, 1, i)) * share, 0, 1)


cdef inline void matched(Row y, Row z, Row c, Row clamps, Py_ssize_t n) noexcept nogil:
    # Short loops: the processor overlaps the long chains of several vectors only if they are.
    cdef double[LANES] mean, variance, side, gap, angle, near, far, wide
    cdef double rest, up, down, g, root_q, amplitude
    cdef uint64_t any_wide = 0
    cdef Py_ssize_t i

    for i in range(whole(n)):
        rest = 1 - y[i]
        up = at(c, 0, i) * y[i] + at(c, 1, i)
        down = at(c, 0, i) * rest + at(c, 2, i)
        variance[i] = (at(c, 3, i) * rest + at(c, 4, i)) * y[i] + at(c, 5, i) * rest
        mean[i] = lesser(up, down)
        side[i] = -1.0 if up > down else 1.0
        g = mean[i] * (1 - mean[i])
        wide[i] = flag(variance[i] > 1.5 * g * g)
        any_wide |= to_bits(wide[i])
        gap[i] = root(greater(g * g - 0.5 * variance[i], 0))
    for i in range(whole(n)):
        g = mean[i] * (1 - mean[i])
        angle[i] = lesser(variance[i] / greater(g + gap[i] - variance[i], TINY), 0.34)
    for i in range(whole(n)):
        angle[i] = modulo_pi(root_atanh(greater(angle[i], 0)) * 0.7071067811865476 * side[i] * z[i])
    for i in range(whole(n)):
        rest = 1 - 2 * mean[i]
        root_q = root(rest * rest + 4 * gap[i])
        far[i] = root_q + rest
        near[i] = 2 * root_q * far[i]
    for i in range(whole(n)):
        amplitude = 2 * sqrt(gap[i]) * cosine(angle[i]) + far[i] * sine(angle[i])
        y[i] = lesser(amplitude * amplitude / near[i], 1)
    if any_wide:
        matched_tails(y, z, mean, variance, side, wide, n)
    for i in range(whole(n)):
        rest = y[i] if variance[i] > 0 else mean[i]
        y[i] = rest if side[i] > 0 else 1 - rest


cdef inline void matched_tails(
    Row y, Row z, Row mean, Row variance, Row side, Row wide, Py_ssize_t n
) noexcept nogil:
    """Redo the lanes whose variance is beyond a rotation, packed into as few vectors as can be."""
    cdef double[LANES] m, v, w, share
    cdef Py_ssize_t[LANES] lane
    cdef Py_ssize_t i, count = 0
    for i in range(whole(n)):
        lane[count] = i
        count += to_bits(wide[i]) != 0
    for i in range(count, whole(count)):
        lane[i] = lane[0]
    for i in range(whole(count)):
        m[i] = mean[lane[i]]
        v[i] = variance[lane[i]]
        w[i] = side[lane[i]] * z[lane[i]]
    for i in range(whole(count)):
        w[i] = normal_tail(w[i])
    for i in range(whole(count)):
        v[i] = greater(2 * m[i] / (v[i] + m[i] * m[i]) - 2, TINY)
        share[i] = logarithm(lesser(w[i] / (m[i] * (1 + v[i])), 1))
    for i in range(whole(count)):
        m[i] = 0 - exp_less(share[i] / v[i], 1)
    for i in range(count):
        y[lane[i]] = m[i]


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
