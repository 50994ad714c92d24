# The Euler-Maruyama scheme, y + drift · h + diffusion · ΔW, for the scalar model and on a graph. A
# path that leaves its domain is clamped. The NumPy twins are in wfcore/schemes/em.py.

from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport negative, to_bits, whole
from wfcore._kernels.maths cimport root


cdef class EMKernel(Kernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double y, shock
        cdef uint64_t inside = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            y, shock = b.y[i], b.c[NOISE, i] * b.z[b.draw, i]
            y = (b.c[OFFSET, i] + b.c[SLOPE, i] * y) + shock * root(y * (1 - y))
            b.y[i] = y
            inside |= to_bits(y) | to_bits(1 - y)
        if negative(inside):
            clamp(b)


cdef class GraphEMKernel(GraphKernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double forward, backward, noise, flow, x_from, x_to
        cdef Py_ssize_t e, s, i, source, target
        for s in range(self.states):
            for i in range(whole(b.n)):
                b.scratch[NEW + s, i] = b.x[s, i]
        for e in range(self.edges):
            source, target = self.ends[e, 0], self.ends[e, 1]
            forward, backward = b.shared(e, FORWARD), b.shared(e, BACKWARD)
            noise = b.shared(e, EDGE_NOISE)
            for i in range(whole(b.n)):
                x_from, x_to = b.x[source, i], b.x[target, i]
                flow = forward * x_from - backward * x_to
                flow += noise * b.z[b.draw + e, i] * root(x_from * x_to)
                b.scratch[NEW + source, i] -= flow
                b.scratch[NEW + target, i] += flow
        if close_simplex(b, 0):
            count_clamps(b)
