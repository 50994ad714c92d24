# One step on a graph, for a block of paths. x has a row for each state and z one for each edge.
# The formulas are in wfcore/schemes, beside the NumPy twins.

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport strcmp

from wfcore._kernels.lanes cimport LANES, Row, add, copy, fill, negative, to_bits, whole
from wfcore._kernels.maths cimport TINY, clip, greater, inverse_root, root
from wfcore._kernels.simplex cimport (
    WORK_ROWS,
    Graph,
    GraphStep,
    close,
    count_clamps,
    leave_vertices,
    source,
    spare,
    target,
)
from wfcore._kernels.steps cimport Step, rotate


# The coefficients of an edge in the paper's schemes.
cdef struct Edge:
    double forward  # f h
    double backward  # r h
    double noise  # c √h
    double tolerance


cdef inline Edge edge(Graph* g, Py_ssize_t e) noexcept nogil:
    return (<const Edge*>g.table)[e]


cdef inline void em_edge(
    Row new_a, Row new_b, Row a, Row b, Row z, Edge c, Py_ssize_t n
) noexcept nogil:
    cdef double flow
    cdef Py_ssize_t i
    for i in range(whole(n)):
        flow = c.forward * a[i] - c.backward * b[i] + c.noise * z[i] * root(a[i] * b[i])
        new_a[i] -= flow
        new_b[i] += flow


cdef inline void em(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double* new = spare(g, 0)
    cdef Py_ssize_t e, s
    for s in range(g.states):
        copy(new + s * LANES, x + s * LANES, n)
    for e in range(g.edges):
        em_edge(
            source(g, new, e), target(g, new, e), source(g, x, e), target(g, x, e),
            z + e * LANES, edge(g, e), n,
        )
    close(g, x, new, 0, n)
    count_clamps(g, clamps, n)


cdef inline void sd_begin(
    Row new, Row spread, Row kick, Row roots, Row y, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        new[i], spread[i], kick[i], roots[i] = y[i], 0, 0, root(y[i])


cdef inline void sd_gather(
    Row new, Row spread, Row kick, Row y, Row other, Row other_root, Row z, Edge c, Py_ssize_t n
) noexcept nogil:
    """What an edge from `other` brings to y: drift, and its terms of G and of the angle."""
    cdef Py_ssize_t i
    for i in range(whole(n)):
        new[i] = new[i] + c.forward * other[i] - c.backward * y[i]
        spread[i] += c.noise * c.noise * other[i]
        kick[i] += 0.5 * c.noise * other_root[i] * z[i]


cdef inline void sd_turn(
    Graph* g, Row new, Row spread, Row kick, Row y, Py_ssize_t n
) noexcept nogil:
    cdef double[LANES] inner
    cdef double scale
    cdef uint64_t inside = 0
    cdef Py_ssize_t i
    for i in range(whole(n)):
        scale = inverse_root(1 - y[i])
        inner[i] = new[i] - spread[i] * scale * scale * (0.25 - 0.5 * y[i])
        inside |= to_bits(inner[i]) | to_bits(1 - inner[i])
        kick[i] *= scale
    if negative(inside):
        g.any_clamped = True
        for i in range(whole(n)):
            g.clamped[i] = g.clamped[i] if clip(inner[i], 0, 1) == inner[i] else 1.0
            inner[i] = clip(inner[i], 0, 1)
    rotate(new, inner, kick, n)


cdef inline void sd(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double* new = spare(g, 0)
    cdef double* spread = spare(g, 1)
    cdef double* kick = spare(g, 2)
    cdef double* roots = spare(g, 3)
    cdef Edge c
    cdef Py_ssize_t e, s, here, there, last = (g.states - 1) * LANES

    if g.at_start:
        leave_vertices(g, x, edge(g, 0).tolerance, n)
    for s in range(g.states):
        here = s * LANES
        sd_begin(new + here, spread + here, kick + here, roots + here, x + here, n)
    for e in range(g.edges):
        there, here, c = g.ends[2 * e] * LANES, g.ends[2 * e + 1] * LANES, edge(g, e)
        for _ in range(2):
            if here != last:
                sd_gather(
                    new + here, spread + here, kick + here, x + here, x + there, roots + there,
                    z + e * LANES, c, n,
                )
            here, there = there, here
            c.forward, c.backward, c.noise = c.backward, c.forward, -c.noise
    for s in range(g.states - 1):
        here = s * LANES
        sd_turn(g, new + here, spread + here, kick + here, x + here, n)
    close(g, x, new, 0, n)
    leave_vertices(g, x, edge(g, 0).tolerance, n)
    count_clamps(g, clamps, n)


cdef inline void biss_noise(
    Row noise_a, Row noise_b, Row damping, Row a, Row b, Row z, Edge c, Py_ssize_t n
) noexcept nogil:
    """Both a and b are at least ε, so their product has an inverse root."""
    cdef double kick, root_tolerance = sqrt(c.tolerance)
    cdef Py_ssize_t i
    for i in range(whole(n)):
        kick = c.noise * z[i] * inverse_root(a[i] * b[i])
        damping[i] += (greater(a[i], b[i]) + root_tolerance) * fabs(kick)
        noise_a[i] -= a[i] * b[i] * kick
        noise_b[i] += a[i] * b[i] * kick


cdef inline void biss_damp(Row y, Row noise, Row scale, Py_ssize_t n) noexcept nogil:
    """Add the damped noise to y, and leave the same sum in `noise`."""
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] += noise[i] * scale[i]
        noise[i] = y[i]


cdef inline void biss_drift(
    Row new_a, Row new_b, Row a, Row b, Edge c, Py_ssize_t n
) noexcept nogil:
    cdef double flow
    cdef Py_ssize_t i
    for i in range(whole(n)):
        flow = c.forward * a[i] - c.backward * b[i]
        new_a[i] -= flow
        new_b[i] += flow


cdef inline void biss(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] damping
    cdef double* new = spare(g, 0)
    cdef Py_ssize_t e, s, i

    if g.at_start:
        for s in range(g.states):
            copy(new + s * LANES, x + s * LANES, n)
        close(g, x, new, edge(g, 0).tolerance, n)
    fill(damping, 1, n)
    for s in range(g.states):
        fill(new + s * LANES, 0, n)
    for e in range(g.edges):
        biss_noise(
            source(g, new, e), target(g, new, e), damping, source(g, x, e), target(g, x, e),
            z + e * LANES, edge(g, e), n,
        )
    for i in range(whole(n)):
        damping[i] = 1 / damping[i]
    for s in range(g.states):
        biss_damp(x + s * LANES, new + s * LANES, damping, n)
    for e in range(g.edges):
        biss_drift(
            source(g, new, e), target(g, new, e), source(g, x, e), target(g, x, e), edge(g, e), n
        )
    close(g, x, new, edge(g, 0).tolerance, n)
    count_clamps(g, clamps, n)


cdef inline void along_edge(
    Step step, Row a, Row b, Row z, Row c, Row clamps, Py_ssize_t n
) noexcept nogil:
    """Step the target's share of what the two ends hold."""
    cdef double[LANES] total, share
    cdef Py_ssize_t i
    for i in range(whole(n)):
        total[i] = a[i] + b[i]
        share[i] = b[i] / greater(total[i], TINY)
    step(share, z, c, clamps, n)
    for i in range(whole(n)):
        a[i] = total[i] * (1 - share[i])
        b[i] = total[i] * share[i]


cdef inline void split(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] total
    cdef double* c = spare(g, WORK_ROWS)
    cdef Py_ssize_t e, k, s, i
    for e in range(g.edges):
        for k in range(g.width):
            fill(c + k * LANES, g.table[e * g.width + k], n)
        along_edge(g.step, source(g, x, e), target(g, x, e), z + e * LANES, c, clamps, n)

    # Each edge keeps the sum only to rounding, which would add up over a long run.
    fill(total, 0, n)
    for s in range(g.states):
        add(total, x + s * LANES, n)
    for s in range(g.states):
        for i in range(whole(n)):
            x[s * LANES + i] /= total[i]


cdef inline GraphStep graph_step_named(const char* name) noexcept nogil:
    if strcmp(name, "em") == 0:
        return em
    if strcmp(name, "sd") == 0:
        return sd
    if strcmp(name, "biss") == 0:
        return biss
    if strcmp(name, "split") == 0:
        return split
    return NULL
