# Steps next to a stop level that is on a boundary or close to one, where the drift is singular and
# a Brownian bridge cannot tell whether the level was reached.
#
# For a level on the boundary, `killed_step` takes the exact step of a killed square-root process
# (Makarov and Glew, 2010). For a level close to it, `logit_steps` takes substeps in logit x, where
# the noise is constant after a change of time. The formulas and the NumPy twins are in
# wfcore/schemes/populations/boundary.py.

from libc.math cimport asin, fabs, log1p, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport Counter, draw_uniforms
from wfcore._kernels.lanes cimport LANES, Row, fill, flag, negative, to_bits, whole
from wfcore._kernels.maths cimport (
    PI,
    TINY,
    exp_minus,
    greater,
    lesser,
    log_one_plus,
    logarithm,
    sine,
)


# The draws of a step that may stop.
cdef enum:
    BRIDGE_DRAW, GAMMA_DRAW, NORMAL_DRAW, CROSSING_DRAW


# The paths near one boundary, with x measured from that boundary. Time is in units of 1/k3².
cdef struct NearPaths:
    Py_ssize_t n
    uint64_t path[LANES]
    double x[LANES]
    double z[LANES]  # the step's own normal
    double span[LANES]  # k3² h
    double a[LANES]
    double b[LANES]
    double growth[LANES]  # selection multiplies the odds at the rate growth + slope · x
    double slope[LANES]
    double hit_at[LANES]  # the fraction of the step at which it stopped, or −1


cdef void killed_step(NearPaths* p, Counter at) noexcept nogil:
    """Take the exact step of a square-root process in y = arcsin²√x that is killed at 0."""
    cdef double[LANES] y, decay, gamma, other
    cdef double scale, rest, bend
    cdef Py_ssize_t i
    for i in range(whole(p.n)):
        y[i] = asin(sqrt(p.x[i])) ** 2
    small_gammas(p, at, gamma)
    extra_normals(p, at, other)
    for i in range(whole(p.n)):
        rest = (p.growth[i] + p.slope[i] * p.x[i]) * (1 - p.x[i] * (2.0 / 3))
        rest = p.span[i] * ((p.a[i] - 0.5) * (1.0 / 6) + (p.b[i] - 0.5) * 0.5 - rest)
        decay[i] = rest if fabs(rest) > 1e-30 else 1e-30
        scale = -0.5 * p.span[i] * (exp_minus(-decay[i], 1) / decay[i])
        p.hit_at[i] = gamma[i] - y[i] * exp_minus(-decay[i], 0) / scale
        rest = p.z[i] + sqrt(2 * fabs(p.hit_at[i]))
        p.x[i] = sine(lesser(sqrt(0.5 * scale * (rest * rest + other[i] * other[i])), PI / 2))
        p.x[i] = lesser(p.x[i] * p.x[i], 1)
    for i in range(p.n):
        if p.hit_at[i] >= 0:
            bend = decay[i] * (2 * y[i] / (gamma[i] * p.span[i]))
            p.hit_at[i] = lesser(log1p(bend) / decay[i], 1)


cdef inline void small_gammas(NearPaths* p, Counter at, Row out) noexcept nogil:
    """Gamma(1 − a), by rejection: Ahrens and Dieter (1974). A lane keeps its first success."""
    cdef double[LANES] u, v, waiting
    cdef double shape, mass, drawn, limit
    cdef uint64_t done = -1
    cdef Py_ssize_t i
    fill(waiting, -1, p.n)
    at.draw = GAMMA_DRAW
    while negative(done):
        draw_uniforms(at, p.path, u, v, p.n)
        done = 0
        for i in range(whole(p.n)):
            shape = 1 - p.a[i]
            mass = 1 + shape * 0.36787944117144233
            limit = logarithm(mass * u[i] if mass * u[i] <= 1 else mass * (1 - u[i]) / shape)
            drawn = exp_minus(limit / shape, 0)
            drawn = drawn if mass * u[i] <= 1 else -limit
            limit = p.a[i] * logarithm(drawn)
            limit = drawn if mass * u[i] <= 1 else limit
            out[i] = drawn if waiting[i] < 0 else out[i]
            waiting[i] = 0 if logarithm(v[i]) <= -limit else waiting[i]
            done |= to_bits(waiting[i])
        at.attempt += 1


cdef inline void extra_normals(NearPaths* p, Counter at, Row out) noexcept nogil:
    at.draw = NORMAL_DRAW
    uniform_normals(at, p.path, out, p.n)


cdef void logit_steps(NearPaths* p, Counter at, double level) noexcept nogil:
    """Fill each path's step with substeps in logit x. Paths that are done stand still."""
    cdef double[LANES] logit, left, length, drift, spent, u, v
    cdef double x, spread, rate, depth, longest, filled, noisy, moved, crossing
    cdef double floor = logarithm(level / (1 - level))
    cdef uint64_t done = -1
    cdef Py_ssize_t i
    for i in range(whole(p.n)):
        logit[i], left[i], p.hit_at[i] = logarithm(p.x[i] / (1 - p.x[i])), p.span[i], -1
    at.draw = CROSSING_DRAW
    while negative(done):
        if at.attempt:
            extra_normals(p, at, p.z)
        draw_uniforms(at, p.path, u, v, p.n)
        for i in range(whole(p.n)):
            x = p.x[i]
            spread, drift[i] = x * (1 - x), logit_drift(p, i, x)
            rate = (1 - 2 * x) * drift[i] + 0.5 - 3 * spread
            rate = rate if fabs(rate) > 1e-9 else 1e-9
            depth = greater(logarithm(p.span[i]) - logit[i], 0)
            longest = greater(0.04 * depth * depth, 0.5)
            longest = lesser(longest, greater(0.25 * depth, 0.5) / greater(fabs(drift[i]), TINY))
            spent[i] = spread * exp_minus(rate * longest, 1) / rate
            filled = log_one_plus(greater(rate * left[i] / spread, -0.999999)) / rate
            length[i] = longest if spent[i] < left[i] else filled
        done = 0
        for i in range(whole(p.n)):
            noisy = logit[i] + sqrt(length[i]) * p.z[i]
            moved = logit_drift(p, i, from_logit(noisy + drift[i] * length[i]))
            moved = noisy + 0.5 * (drift[i] + moved) * length[i]
            crossing = flag(
                (left[i] > 0)
                & (2 * (logit[i] - floor) * (moved - floor) <= -logarithm(u[i]) * length[i])
            )
            spent[i] = lesser(spent[i], left[i])
            filled = 1 - (left[i] - 0.5 * spent[i]) / p.span[i]
            p.hit_at[i] = filled if crossing > 0 else p.hit_at[i]
            logit[i] = moved if left[i] > 0 else logit[i]
            p.x[i] = from_logit(logit[i])
            left[i] = 0 if crossing > 0 else left[i] - spent[i]
            done |= to_bits(0 - left[i])
        at.attempt += 1


cdef inline double logit_drift(NearPaths* p, Py_ssize_t i, double x) noexcept nogil:
    cdef double selection = x * (1 - x) * (p.growth[i] + p.slope[i] * x)
    return 0.5 * ((p.a[i] - 1) * (1 - x) - (p.b[i] - 1) * x) + selection


cdef inline double from_logit(double logit) noexcept nogil:
    return 1 / (1 + exp_minus(-logit, 0))
