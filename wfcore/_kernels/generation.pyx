# One generation of the discrete Wright-Fisher model: selection, mutation, and then a binomial draw
# of the copies. The NumPy twin is in wfcore/schemes/populations/generation.py.

from wfcore._kernels.generator cimport Counter
from wfcore._kernels.lanes cimport LANES, whole
from wfcore._kernels.maths cimport TINY, greater


# The fitness of a copy of the allele at y = 0 and at 1, that of another copy at 1, the two
# mutation rates, and the number of copies.
cdef enum:
    OWN_AT_ZERO, OWN_AT_ONE, OTHER_AT_ONE, TOWARDS, AWAY, COPIES


cdef class GenerationKernel(Kernel):
    cdef void step(self, Block b) noexcept nogil:
        select_and_mutate(b)
        draw_copies(b, 0)


cdef void select_and_mutate(Block b) noexcept nogil:
    cdef double y, own, total
    cdef Py_ssize_t i
    for i in range(whole(b.n)):
        y = b.y[i]
        own = y * (b.c[OWN_AT_ZERO, i] * (1 - y) + b.c[OWN_AT_ONE, i] * y)
        total = own + (1 - y) * ((1 - y) + b.c[OTHER_AT_ONE, i] * y)
        own = own / greater(total, TINY)
        y = own if total > 0 else y
        b.y[i] = y * (1 - b.c[AWAY, i]) + (1 - y) * b.c[TOWARDS, i]


cdef void draw_copies(Block b, Py_ssize_t draw) noexcept nogil:
    cdef double[LANES] count
    cdef Py_ssize_t i
    draw_binomials(Counter(b.key, b.step, draw, 0), b.path, &b.c[COPIES, 0], &b.y[0], count, b.n)
    for i in range(whole(b.n)):
        b.y[i] = count[i] / b.c[COPIES, i]
