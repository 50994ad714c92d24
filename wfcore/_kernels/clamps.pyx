# The clamps that return a path to [0, 1] or to the simplex after a step of EM, SD or BISS. A clamp
# biases the path, so each is counted. The NumPy twins are in wfcore/schemes/clamps.py.

from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport LANES, fill, flag, negative, to_bits, whole
from wfcore._kernels.maths cimport clip, greater, lesser


cdef void clamp(Block b) noexcept nogil:
    """Bring y back into [0, 1]."""
    cdef double clipped
    cdef Py_ssize_t i
    for i in range(whole(b.n)):
        clipped = clip(b.y[i], 0, 1)
        b.clamps[i] += flag(clipped != b.y[i])
        b.y[i] = clipped


cdef void count_clamps(Block b) noexcept nogil:
    """End a step on a graph that has clamped. A path counts once, however many clamps it met."""
    cdef Py_ssize_t i
    for i in range(whole(b.n)):
        b.clamps[i] += b.scratch[CLAMPED, i]
        b.scratch[CLAMPED, i] = 0


cdef inline bint close_simplex(Block b, double floor) noexcept nogil:
    """Set x to the new states, with the last one minus the others, and none below `floor`.

    Like each clamp on a graph, this returns whether any path may need counting.
    """
    cdef double[LANES] others
    cdef double value
    cdef Py_ssize_t s, i, last = b.x.shape[0] - 1
    cdef uint64_t above = 0
    for i in range(whole(b.n)):
        value = b.scratch[NEW, i]
        b.x[0, i] = others[i] = value
        above |= to_bits(value - floor)
    for s in range(1, last):
        for i in range(whole(b.n)):
            value = b.scratch[NEW + s, i]
            b.x[s, i] = value
            others[i] += value
            above |= to_bits(value - floor)
    for i in range(whole(b.n)):
        b.x[last, i] = 1 - others[i]
        above |= to_bits(1 - others[i] - floor)
    if negative(above):
        lift_to_floor(b, floor)
    return negative(above)


cdef void lift_to_floor(Block b, double floor) noexcept nogil:
    """BISS's clamp: every state is at least ε. With a floor of 0, that of EM and SD."""
    cdef double[LANES] lowest, total
    cdef Py_ssize_t s, i, states = b.x.shape[0]
    cdef double value, lifted, free_mass = 1 - states * floor
    # The last state may fall short by the rounding of the sum alone. That is no clamp.
    cdef double rounding = 1e-15 * states
    fill(lowest, 1, b.n)
    fill(total, 0, b.n)
    for s in range(states):
        for i in range(whole(b.n)):
            lowest[i] = lesser(lowest[i], b.x[s, i])
            total[i] += greater(b.x[s, i] - floor, 0)
    for s in range(states):
        for i in range(whole(b.n)):
            value = b.x[s, i]
            lifted = floor + free_mass * (greater(value - floor, 0) / total[i])
            b.x[s, i] = lifted if lowest[i] < floor else value
    for i in range(whole(b.n)):
        b.scratch[CLAMPED, i] = greater(b.scratch[CLAMPED, i], flag(lowest[i] < floor - rounding))


cdef inline bint leave_vertices(Block b, double tolerance) noexcept nogil:
    """SD's clamp: a state above 1 − ε drops to that, and the others divide ε equally."""
    cdef double ceiling = 1 - tolerance
    cdef uint64_t below = 0
    cdef Py_ssize_t s, other, i, states = b.x.shape[0]
    for s in range(states - 1):
        for i in range(whole(b.n)):
            below |= to_bits(ceiling - b.x[s, i])
    if not negative(below):
        return False
    for s in range(states - 1):
        for i in range(whole(b.n)):
            if b.x[s, i] > ceiling:
                for other in range(states):
                    b.x[other, i] = tolerance / (states - 1)
                b.x[s, i] = ceiling
                b.scratch[CLAMPED, i] = 1
    return True
