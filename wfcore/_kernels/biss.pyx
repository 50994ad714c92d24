# The balanced implicit split-step scheme (BISS), as given in Stamatiou, arXiv:1704.04227: Euler's
# noise, damped so that the path stays in its domain, then an Euler step of the drift. The formulas
# and the NumPy twins are in wfcore/schemes/biss.py.

from libc.math cimport fabs, sqrt

from wfcore._kernels.lanes cimport LANES, Row, fill, whole
from wfcore._kernels.maths cimport clip, greater, inverse_root, lesser, root


# ε, and √(ε (1 − ε)).
cdef enum:
    MARGIN = PAPER_ROWS
    MARGIN_SD


cdef class BISSKernel(Kernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double y, sd, gap, shock, damped
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            y, shock = b.y[i], b.c[NOISE, i] * b.z[b.draw, i]
            sd = root(y * (1 - y))
            gap = greater(lesser(y, 1 - y), b.c[MARGIN, i])
            damped = gap / (gap + greater(sd, b.c[MARGIN_SD, i]) * fabs(shock))
            b.y[i] = clip(b.c[OFFSET, i] + b.c[SLOPE, i] * (y + sd * shock * damped), 0, 1)


cdef class GraphBISSKernel(GraphKernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] damping
        cdef double moved, tolerance = b.shared(0, TOLERANCE), root_tolerance = sqrt(tolerance)
        cdef bint clamped = False
        cdef Py_ssize_t e, s, i

        if b.step == 0:  # the start is the user's, which no clamp has seen
            for s in range(self.states):
                for i in range(whole(b.n)):
                    b.scratch[NEW + s, i] = b.x[s, i]
            clamped = close_simplex(b, tolerance)
        fill(damping, 1, b.n)
        for s in range(self.states):
            for i in range(whole(b.n)):
                b.scratch[NEW + s, i] = 0
        for e in range(self.edges):
            biss_noise(b, e, self.ends[e, 0], self.ends[e, 1], root_tolerance, damping)
        for i in range(whole(b.n)):
            damping[i] = 1 / damping[i]
        for s in range(self.states):
            for i in range(whole(b.n)):
                moved = b.x[s, i] + b.scratch[NEW + s, i] * damping[i]
                b.x[s, i] = b.scratch[NEW + s, i] = moved
        for e in range(self.edges):
            biss_drift(b, e, self.ends[e, 0], self.ends[e, 1])
        if close_simplex(b, tolerance) | clamped:
            count_clamps(b)


cdef inline void biss_noise(
    Block b, Py_ssize_t edge, Py_ssize_t source, Py_ssize_t target, double root_tolerance,
    Row damping,
) noexcept nogil:
    """Add one edge's noise and damping. Both ends hold at least ε, so their product is not 0."""
    cdef double noise = b.shared(edge, EDGE_NOISE)
    cdef double x_from, x_to, shock
    cdef Py_ssize_t i
    for i in range(whole(b.n)):
        x_from, x_to = b.x[source, i], b.x[target, i]
        shock = noise * b.z[b.draw + edge, i] * inverse_root(x_from * x_to)
        damping[i] += (greater(x_from, x_to) + root_tolerance) * fabs(shock)
        b.scratch[NEW + source, i] -= x_from * x_to * shock
        b.scratch[NEW + target, i] += x_from * x_to * shock


cdef inline void biss_drift(
    Block b, Py_ssize_t edge, Py_ssize_t source, Py_ssize_t target
) noexcept nogil:
    cdef double flow, forward = b.shared(edge, FORWARD), backward = b.shared(edge, BACKWARD)
    cdef Py_ssize_t i
    for i in range(whole(b.n)):
        flow = forward * b.x[source, i] - backward * b.x[target, i]
        b.scratch[NEW + source, i] -= flow
        b.scratch[NEW + target, i] += flow
