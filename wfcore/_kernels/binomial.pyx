# Binomial draws across lanes, with no approximation: inversion for a small mean, and otherwise the
# transformed rejection of Hörmann (1993), BTRS, whose constants these are. Lanes that are rejected
# are packed together for the next attempt. Rounding moves less than 10⁻¹² of the probability.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport Counter, draw_uniforms
from wfcore._kernels.lanes cimport (
    LANES,
    Row,
    either,
    flag,
    gather_lanes,
    negative,
    pack,
    scatter_lanes,
    to_bits,
    whole,
)
from wfcore._kernels.maths cimport exp_minus, greater, lesser, log_one_plus, logarithm, nearest


cdef enum:
    MAX_INVERSION_MEAN = 30  # inversion takes about as many terms as the mean


cdef void draw_binomials(
    Counter at, const uint64_t* path, Row trials, Row prob, Row out, Py_ssize_t n
) noexcept nogil:
    """Draw out ~ Binomial(trials, prob), with the attempts of one draw. `out` aliases no input."""
    cdef double[LANES] p, margin, u, v
    cdef uint64_t small = 0, any_random = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        p[i] = greater(lesser(prob[i], 1 - prob[i]), 0)
        margin[i], out[i] = MAX_INVERSION_MEAN - trials[i] * p[i], 0
        small |= to_bits(margin[i])
        any_random |= to_bits(0 - trials[i] * p[i])
    if negative(any_random):
        draw_uniforms(at, path, u, v, n)
        if negative(small):
            reject_binomials(at, path, trials, p, margin, u, v, out, n)
            invert_small_means(trials, p, margin, u, out, n)
        else:
            invert_binomials(trials, p, u, out, n)
    for i in range(whole(n)):
        out[i] = either(prob[i] > 0.5, trials[i] - out[i], out[i])


cdef void invert_binomials(Row trials, Row p, Row u, Row out, Py_ssize_t n) noexcept nogil:
    """Invert the distribution function at u, adding four terms at a time in all lanes."""
    cdef double[LANES] left, term, odds, top
    cdef double[4] inverse
    cdef double rest, mass, count, k = 0
    cdef uint64_t done = -1
    cdef Py_ssize_t i, j
    for i in range(whole(n)):
        term[i] = trials[i] * log_one_plus(-p[i])
    for i in range(whole(n)):
        term[i], odds[i] = exp_minus(term[i], 0), p[i] / (1 - p[i])
        top[i], out[i] = (trials[i] + 1) * odds[i], 0
        left[i] = term[i] - u[i] * (1 - 2e-13)  # the rounded terms still add up to more
    while negative(done):
        for j in range(4):
            k += 1
            inverse[j] = 1 / k
        done = 0
        for i in range(whole(n)):
            rest, mass, count = left[i], term[i], out[i]
            for j in range(4):
                count += flag(rest < 0)
                mass *= greater(top[i] * inverse[j] - odds[i], 0)
                rest += mass
            left[i], term[i], out[i] = rest, mass if rest < 0 else 0, count
            done |= to_bits(0 - term[i])


cdef void invert_small_means(
    Row trials, Row p, Row margin, Row u, Row out, Py_ssize_t n
) noexcept nogil:
    """Fill in the lanes with a small mean, where others had a large one."""
    cdef double[LANES] wanted, few_trials, few_p, few_u, drawn
    cdef Py_ssize_t[LANES] lane
    cdef uint64_t none = 0
    cdef Py_ssize_t i, count
    for i in range(whole(n)):
        out[i] = either(margin[i] < 0, out[i], 0)
        wanted[i] = either(margin[i] < 0, 0, 0 - trials[i] * p[i])
        none |= to_bits(wanted[i])
    if negative(none):
        count = pack(lane, wanted, whole(n))
        gather_lanes(few_trials, trials, lane, count)
        gather_lanes(few_p, p, lane, count)
        gather_lanes(few_u, u, lane, count)
        invert_binomials(few_trials, few_p, few_u, drawn, count)
        scatter_lanes(out, drawn, lane, count)


cdef void reject_binomials(
    Counter at, const uint64_t* path, Row trials, Row p, Row wanted, Row u, Row v, Row out,
    Py_ssize_t n,
) noexcept nogil:
    """Draw the lanes where `wanted` is negative. Those that fail go again, packed together."""
    cdef double[LANES] failed, few_trials, few_p, few_u, few_v, drawn
    cdef uint64_t[LANES] few_path
    cdef Py_ssize_t[LANES] lane, again
    cdef Py_ssize_t i, count
    for i in range(whole(n)):
        failed[i] = wanted[i]
    count = try_binomials(trials, p, u, v, out, failed, lane, whole(n))
    while count:
        for i in range(count, whole(count)):
            lane[i] = lane[0]
        for i in range(whole(count)):
            few_path[i], failed[i] = path[lane[i]], -1
            few_trials[i], few_p[i] = trials[lane[i]], p[lane[i]]
        at.attempt += 1
        draw_uniforms(at, few_path, few_u, few_v, count)
        n = count
        count = try_binomials(few_trials, few_p, few_u, few_v, drawn, failed, again, n)
        scatter_lanes(out, drawn, lane, n)
        for i in range(count):
            lane[i] = lane[again[i]]


cdef inline Py_ssize_t try_binomials(
    Row trials, Row p, Row u, Row v, Row out, Row unsure, Py_ssize_t* failed, Py_ssize_t n
) noexcept nogil:
    """One attempt where `unsure` is negative. List the lanes that failed, and count them."""
    cdef double[LANES] height, few_trials, few_p, k, slack
    cdef Py_ssize_t[LANES] lane
    cdef double sd, a, b, edge
    cdef Py_ssize_t i, count, failures = 0
    for i in range(whole(n)):
        sd, edge = sqrt(trials[i] * p[i] * (1 - p[i])), 0.5 - fabs(u[i] - 0.5)
        b = 1.15 + 2.53 * sd
        a = -0.0873 + 0.0248 * b + 0.01 * p[i]
        out[i] = nearest((2 * a / edge + b) * (u[i] - 0.5) + trials[i] * p[i])
        height[i] = v[i] * (2.83 * b + 5.1) * sd * edge * edge / (b * (a + b * edge * edge))
        # Most points fall in a box that lies wholly under the probability mass function.
        unsure[i] = 0 if (edge >= 0.07) & ((0.92 - v[i]) * b >= 4.2) else unsure[i]
    count = pack(lane, unsure, n)
    for i in range(whole(count)):
        few_trials[i], few_p[i] = trials[lane[i]], p[lane[i]]
        k[i], slack[i] = out[lane[i]], height[lane[i]]
    for i in range(whole(count)):
        slack[i] = log_ratio_to_mode(few_trials[i], few_p[i], k[i]) - logarithm(slack[i])
    for i in range(count):
        failed[failures] = lane[i]
        failures += (slack[i] < 0) | (k[i] < 0) | (k[i] > few_trials[i])
    return failures


cdef inline double log_ratio_to_mode(double n, double p, double k) noexcept nogil:
    """log P(k)/P(mode), by Stirling's series, in a form that keeps its digits for a large n."""
    cdef double mode = nearest((n + 1) * p - 0.5), gap = k - mode
    cdef double below = 1 / (k + 1), above = 1 / (n - k + 1)
    cdef double both = 1 / ((mode + 1) * (n - mode + 1) * (1 - p))
    cdef double odds = p * both * (mode + 1) * (n - mode + 1)
    return (
        (mode + 0.5) * log_one_plus(-gap * below)
        + (n - mode + 0.5) * log_one_plus(gap * above)
        + gap * logarithm(odds * (n - k + 1) * below)
        + (stirling(both * (1 - p) * (n - mode + 1)) + stirling(both * (1 - p) * (mode + 1)))
        - (stirling(below) + stirling(above))
    )


cdef inline double stirling(double inverse) noexcept nogil:
    """The remainder of Stirling's formula for log Γ(x), from 1/x. A small x is far in the tail."""
    cdef double square = inverse * inverse
    cdef double later = 1.0 / 1260 - square * (1.0 / 1680)
    return inverse * (1.0 / 12 - square * (1.0 / 360 - square * later))
