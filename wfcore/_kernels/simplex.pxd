# A graph's block of paths, and the clamps that keep it on the simplex. x has a row for each state.

from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.lanes cimport LANES, Row, add, fill, negative, to_bits, whole
from wfcore._kernels.maths cimport greater, lesser
from wfcore._kernels.steps cimport Step


cdef struct Graph:
    Py_ssize_t states
    Py_ssize_t edges
    const int64_t* ends  # the source and the target of each edge
    const double* table  # `width` coefficients for each edge
    Py_ssize_t width
    Step step  # the scalar step that edge splitting takes
    bint at_start  # whether x is still the user's, which no clamp has seen
    bint any_clamped
    double* clamped  # a row: 1 for each path that the current step has clamped
    double* work  # WORK_ROWS rows for each state, then `width` more

cdef enum:
    WORK_ROWS = 4

ctypedef void (*GraphStep)(Graph* g, double* x, double* z, Row clamps, Py_ssize_t n) noexcept nogil


cdef inline double* source(Graph* g, double* rows, Py_ssize_t edge) noexcept nogil:
    return rows + g.ends[2 * edge] * LANES


cdef inline double* target(Graph* g, double* rows, Py_ssize_t edge) noexcept nogil:
    return rows + g.ends[2 * edge + 1] * LANES


cdef inline double* spare(Graph* g, int which) noexcept nogil:
    """A row of scratch for each state."""
    return g.work + which * g.states * LANES


cdef inline void count_clamps(Graph* g, Row clamps, Py_ssize_t n) noexcept nogil:
    """End a step. A path counts once, however many clamps it met."""
    if g.any_clamped:
        add(clamps, g.clamped, n)
        fill(g.clamped, 0, n)
        g.any_clamped = False


cdef inline void close(Graph* g, Row x, Row moved, double floor, Py_ssize_t n) noexcept nogil:
    """Set x to `moved`, with the last state one minus the others, and none below `floor`."""
    cdef double[LANES] taken
    cdef Py_ssize_t s, i, last = (g.states - 1) * LANES
    cdef uint64_t above = 0
    for i in range(whole(n)):
        x[i] = taken[i] = moved[i]
        above |= to_bits(moved[i] - floor)
    for s in range(1, g.states - 1):
        for i in range(whole(n)):
            x[s * LANES + i] = moved[s * LANES + i]
            taken[i] += moved[s * LANES + i]
            above |= to_bits(moved[s * LANES + i] - floor)
    for i in range(whole(n)):
        x[last + i] = 1 - taken[i]
        above |= to_bits(x[last + i] - floor)
    if negative(above):
        lift(g, x, g.clamped, floor, n)


cdef inline void lift(Graph* g, Row x, Row clamped, double floor, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] lowest, total
    cdef double lifted, room = 1 - g.states * floor
    # The last state may fall short by the rounding of the sum alone. That is no clamp.
    cdef double rounding = 1e-15 * g.states
    cdef Py_ssize_t s, i
    fill(lowest, 1, n)
    fill(total, 0, n)
    for s in range(g.states):
        for i in range(whole(n)):
            lowest[i] = lesser(lowest[i], x[s * LANES + i])
            total[i] += greater(x[s * LANES + i] - floor, 0)
    for s in range(g.states):
        for i in range(whole(n)):
            lifted = floor + room * (greater(x[s * LANES + i] - floor, 0) / total[i])
            x[s * LANES + i] = lifted if lowest[i] < floor else x[s * LANES + i]
    for i in range(whole(n)):
        clamped[i] = 1.0 if lowest[i] < floor - rounding else clamped[i]
    g.any_clamped = True


cdef inline void leave_vertices(Graph* g, Row x, double tolerance, Py_ssize_t n) noexcept nogil:
    """SD's clamp: a state above 1 − ε drops to that, and the others share ε."""
    cdef double ceiling = 1 - tolerance
    cdef uint64_t below = 0
    cdef Py_ssize_t s, other, i
    for s in range(g.states - 1):
        for i in range(whole(n)):
            below |= to_bits(ceiling - x[s * LANES + i])
    if not negative(below):
        return
    for s in range(g.states - 1):
        for i in range(whole(n)):
            if x[s * LANES + i] > ceiling:
                for other in range(g.states):
                    x[other * LANES + i] = tolerance / (g.states - 1)
                x[s * LANES + i] = ceiling
                g.clamped[i] = 1
    g.any_clamped = True
