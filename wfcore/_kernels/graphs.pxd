# One step on a graph, for a block of paths. x has a row for each state and z one for each edge.
# The formulas are in wfcore/schemes, beside the NumPy twins.

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport strcmp

from wfcore._kernels.lanes cimport LANES, Row, copy, fill, flag, to_bits, whole
from wfcore._kernels.maths cimport TINY, clip, greater, inverse_root, lesser, root
from wfcore._kernels.steps cimport Step, rotate


cdef struct Graph:
    Py_ssize_t states
    Py_ssize_t edges
    const int64_t* ends  # the source and the target of each edge
    const double* table  # `width` coefficients for each edge
    Py_ssize_t width
    Step step  # the scalar step that edge splitting takes
    double* work  # WORK_ROWS rows for each state, then `width` more

cdef enum:
    WORK_ROWS = 4

# The coefficients of an edge in the paper's schemes: f h, r h, c √h and ε.
cdef enum:
    FORWARD, BACKWARD, NOISE, TOLERANCE

ctypedef void (*GraphStep)(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil


cdef inline double* source(Graph* g, double* rows, Py_ssize_t edge) noexcept nogil:
    return rows + g.ends[2 * edge] * LANES


cdef inline double* target(Graph* g, double* rows, Py_ssize_t edge) noexcept nogil:
    return rows + g.ends[2 * edge + 1] * LANES


cdef inline double* spare(Graph* g, int which) noexcept nogil:
    """A row of scratch for each state."""
    return g.work + which * g.states * LANES


cdef inline void copy_states(Graph* g, double* out, double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(g.states):
        copy(out + s * LANES, x + s * LANES, n)


cdef inline void add(Row total, Row term, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        total[i] += term[i]


cdef inline void transfer(Row giver, Row taker, Row amount, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        giver[i] -= amount[i]
        taker[i] += amount[i]


cdef inline void drift(Graph* g, double* out, double* x, Py_ssize_t n) noexcept nogil:
    """Add μ(x) h to `out`."""
    cdef double[LANES] flow
    cdef double forward, backward
    cdef double* a
    cdef double* b
    cdef Py_ssize_t e, i
    for e in range(g.edges):
        a, b = source(g, x, e), target(g, x, e)
        forward, backward = g.table[e * g.width + FORWARD], g.table[e * g.width + BACKWARD]
        for i in range(whole(n)):
            flow[i] = forward * a[i] - backward * b[i]
        transfer(source(g, out, e), target(g, out, e), flow, n)


cdef inline void close(
    Graph* g, Row x, Row moved, double floor, Row clamped, Py_ssize_t n
) noexcept nogil:
    """Set x to `moved`, with the last state one minus the others, and none below `floor`."""
    cdef double[LANES] rest, lowest, total
    cdef Py_ssize_t s, i, last = g.states - 1
    cdef uint64_t any_low = 0
    cdef double lifted, room = 1 - g.states * floor

    fill(rest, 1, n)
    fill(lowest, 1, n)
    for s in range(last):
        for i in range(whole(n)):
            x[s * LANES + i] = moved[s * LANES + i]
            rest[i] -= moved[s * LANES + i]
            lowest[i] = lesser(lowest[i], moved[s * LANES + i])
    for i in range(whole(n)):
        x[last * LANES + i] = rest[i]
        lowest[i] = lesser(lowest[i], rest[i])
        any_low |= to_bits(flag(lowest[i] < floor))
    if not any_low:
        return

    fill(total, 0, n)
    for s in range(g.states):
        for i in range(whole(n)):
            total[i] += greater(x[s * LANES + i] - floor, 0)
    for s in range(g.states):
        for i in range(whole(n)):
            lifted = floor + room * (greater(x[s * LANES + i] - floor, 0) / total[i])
            x[s * LANES + i] = lifted if lowest[i] < floor else x[s * LANES + i]
    for i in range(whole(n)):
        # The last state may fall short by the rounding of the sum alone. That is no clamp.
        clamped[i] = greater(clamped[i], flag(lowest[i] < floor - 1e-15 * g.states))


cdef inline void em(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] flow, clamped
    cdef double* moved = spare(g, 0)
    cdef const double* c
    cdef double* a
    cdef double* b
    cdef Py_ssize_t e, i
    copy_states(g, moved, x, n)
    for e in range(g.edges):
        a, b, c = source(g, x, e), target(g, x, e), g.table + e * g.width
        for i in range(whole(n)):
            flow[i] = c[FORWARD] * a[i] - c[BACKWARD] * b[i]
            flow[i] += c[NOISE] * z[e * LANES + i] * root(a[i] * b[i])
        transfer(source(g, moved, e), target(g, moved, e), flow, n)
    fill(clamped, 0, n)
    close(g, x, moved, 0, clamped, n)
    add(clamps, clamped, n)


cdef inline void leave_vertices(Graph* g, Row x, Row clamped, Py_ssize_t n) noexcept nogil:
    """SD's clamp: a state above 1 − ε drops to that, and the others share ε."""
    cdef double tolerance = g.table[TOLERANCE]
    cdef uint64_t any_high = 0
    cdef Py_ssize_t s, other, i
    for s in range(g.states - 1):
        for i in range(whole(n)):
            any_high |= to_bits(flag(x[s * LANES + i] > 1 - tolerance))
    if not any_high:
        return
    for s in range(g.states - 1):
        for i in range(whole(n)):
            if x[s * LANES + i] > 1 - tolerance:
                for other in range(g.states):
                    x[other * LANES + i] = tolerance / (g.states - 1)
                x[s * LANES + i] = 1 - tolerance
                clamped[i] = 1


cdef inline void gather_noise(
    Row spread, Row kick, Row other, Row other_root, Row z, double c, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        spread[i] += c * c * other[i]
        kick[i] += c * other_root[i] * z[i]


cdef inline void rotate_state(
    Row moved, Row y, Row spread, Row kick, Row clamped, Py_ssize_t n
) noexcept nogil:
    cdef double scale, inner
    cdef Py_ssize_t i
    for i in range(whole(n)):
        scale = inverse_root(1 - y[i])
        inner = moved[i] - spread[i] * scale * scale * (0.25 - 0.5 * y[i])
        moved[i] = clip(inner, 0, 1)
        clamped[i] = 1.0 if moved[i] != inner else clamped[i]
        kick[i] *= 0.5 * scale
    for i in range(whole(n)):
        moved[i] = rotate(moved[i], kick[i])


cdef inline void roots_of(Row roots, Row x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        roots[i] = root(x[i])


cdef inline void sd(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] clamped
    cdef double* moved = spare(g, 0)
    cdef double* roots = spare(g, 1)
    cdef double* spread = spare(g, 2)
    cdef double* kick = spare(g, 3)
    cdef double c
    cdef Py_ssize_t e, s, end, here, there

    fill(clamped, 0, n)
    leave_vertices(g, x, clamped, n)  # acts on a start value; later ones were seen below
    copy_states(g, moved, x, n)
    drift(g, moved, x, n)
    for s in range(g.states):
        roots_of(roots + s * LANES, x + s * LANES, n)
        fill(spread + s * LANES, 0, n)
        fill(kick + s * LANES, 0, n)
    for e in range(g.edges):
        for end in range(2):
            here, there = g.ends[2 * e + end] * LANES, g.ends[2 * e + 1 - end] * LANES
            c = g.table[e * g.width + NOISE] * (2 * end - 1)
            if here < (g.states - 1) * LANES:
                gather_noise(
                    spread + here, kick + here, x + there, roots + there, z + e * LANES, c, n
                )
    for s in range(g.states - 1):
        here = s * LANES
        rotate_state(moved + here, x + here, spread + here, kick + here, clamped, n)
    close(g, x, moved, 0, clamped, n)
    leave_vertices(g, x, clamped, n)
    add(clamps, clamped, n)


cdef inline void biss(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] flow, damping, clamped
    cdef double* moved = spare(g, 0)
    cdef double* noise = spare(g, 1)
    cdef double tolerance = g.table[TOLERANCE]
    cdef double root_tolerance = sqrt(tolerance)
    cdef double c, scale, kick
    cdef double* a
    cdef double* b
    cdef Py_ssize_t e, s, i

    fill(clamped, 0, n)
    close(g, moved, x, tolerance, clamped, n)  # acts on a start value
    fill(damping, 1, n)
    for s in range(g.states):
        fill(noise + s * LANES, 0, n)
    for e in range(g.edges):
        a, b, c = source(g, moved, e), target(g, moved, e), g.table[e * g.width + NOISE]
        for i in range(whole(n)):
            scale = inverse_root(greater(a[i] * b[i], TINY))
            kick = c * z[e * LANES + i] * scale
            damping[i] += (greater(a[i], b[i]) + root_tolerance) * fabs(kick)
            flow[i] = a[i] * b[i] * kick
        transfer(source(g, noise, e), target(g, noise, e), flow, n)
    for i in range(whole(n)):
        damping[i] = 1 / damping[i]
    for s in range(g.states):
        damp(moved + s * LANES, noise + s * LANES, damping, n)
    drift(g, moved, noise, n)
    close(g, x, moved, tolerance, clamped, n)
    add(clamps, clamped, n)


cdef inline void damp(Row y, Row noise, Row damping, Py_ssize_t n) noexcept nogil:
    """Add the damped noise to y, and leave the same sum in `noise`."""
    cdef Py_ssize_t i
    for i in range(whole(n)):
        y[i] += noise[i] * damping[i]
        noise[i] = y[i]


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
