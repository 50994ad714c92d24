# Selection by Strang splitting: half a step of its flow, a neutral step, and half a step more. The
# flow multiplies the odds y : (1 − y), exactly without dominance and by the midpoint rule with it.
# The NumPy twin is in wfcore/schemes/populations/selection.py.

from wfcore._kernels.lanes cimport LANES, whole
from wfcore._kernels.maths cimport exp_minus


# Over half a step the odds grow by ODDS, or with dominance by exp(GROWTH + GROWTH_SLOPE · y).
cdef enum:
    ODDS = 0
    GROWTH = 0
    GROWTH_SLOPE


cdef class SelectionKernel(Kernel):
    """A neutral step with selection, whose coefficients follow the neutral ones at row `first`."""

    cdef Kernel neutral
    cdef Py_ssize_t first
    cdef bint additive

    def __init__(self, Kernel neutral not None, first, additive):
        self.neutral, self.first, self.additive = neutral, first, additive
        self.scratch_rows = neutral.scratch_rows

    cdef void step(self, Block b) noexcept nogil:
        self.half_step(b)
        self.neutral.step(b)
        self.half_step(b)

    cdef void half_step(self, Block b) noexcept nogil:
        cdef double[LANES] middle
        cdef double growth
        cdef Py_ssize_t i, first = self.first
        if self.additive:
            for i in range(whole(b.n)):
                b.y[i] = with_odds(b.y[i], b.c[first + ODDS, i])
            return
        for i in range(whole(b.n)):
            growth = b.c[first + GROWTH, i] + b.c[first + GROWTH_SLOPE, i] * b.y[i]
            middle[i] = with_odds(b.y[i], exp_minus(0.5 * growth, 0))
        for i in range(whole(b.n)):
            growth = b.c[first + GROWTH, i] + b.c[first + GROWTH_SLOPE, i] * middle[i]
            b.y[i] = with_odds(b.y[i], exp_minus(growth, 0))


cdef inline double with_odds(double y, double odds) noexcept nogil:
    """Multiply the odds y : (1 − y)."""
    return y * odds / (y * odds + (1 - y))
