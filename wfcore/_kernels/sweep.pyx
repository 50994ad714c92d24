# A step on a graph by operator splitting: a scalar step along each edge in turn, which moves the
# target's fraction of what the edge's two ends hold. The NumPy twin is in wfcore/schemes/sweep.py.

from wfcore._kernels.lanes cimport LANES, whole
from wfcore._kernels.maths cimport TINY, greater


cdef class EdgeSweepKernel(GraphKernel):
    cdef Kernel scalar
    cdef bint matched  # that step moves both ends itself, with no need of their fractions

    def __init__(self, ends, Kernel scalar not None):
        GraphKernel.__init__(self, ends)
        self.scalar, self.scratch_rows = scalar, scalar.scratch_rows
        self.matched = isinstance(scalar, MatchedKernel)

    cdef void step(self, Block b) noexcept nogil:
        cdef Py_ssize_t e, source, target
        for e in range(self.edges):
            source, target = self.ends[e, 0], self.ends[e, 1]
            if self.matched:
                matched_edge(b, e, &b.x[source, 0], &b.x[target, 0])
            else:
                b.load_part(e)
                self.move_fraction(b, source, target)
            b.draw += 1
        self.rescale(b)

    cdef void move_fraction(self, Block b, Py_ssize_t source, Py_ssize_t target) noexcept nogil:
        cdef double[LANES] total
        cdef double fraction
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            total[i] = b.x[source, i] + b.x[target, i]
            b.y[i] = b.x[target, i] / greater(total[i], TINY)
        self.scalar.step(b)
        for i in range(whole(b.n)):
            fraction = b.y[i]
            b.x[source, i] = total[i] * (1 - fraction)
            b.x[target, i] = total[i] * fraction

    cdef void rescale(self, Block b) noexcept nogil:
        """Each edge keeps the sum only to rounding, which would add up over a long run.

        So small an excess needs no division, and a state that holds all comes out as exactly 1.
        """
        cdef double[LANES] excess
        cdef Py_ssize_t s, i
        for i in range(whole(b.n)):
            excess[i] = (b.x[0, i] - 1) + b.x[1, i]
        for s in range(2, self.states):
            for i in range(whole(b.n)):
                excess[i] += b.x[s, i]
        for s in range(self.states):
            for i in range(whole(b.n)):
                b.x[s, i] -= b.x[s, i] * excess[i]
