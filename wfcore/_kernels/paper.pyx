# The layout of coefficients and scratch rows that EM, SD, HYB and BISS have in common. These are
# the schemes of Stamatiou, arXiv:1704.04227. Each formula is in wfcore/schemes, beside its NumPy
# twin.

from libc.stdint cimport int64_t


# A scalar step starts from OFFSET + SLOPE · y, and scales its normal by NOISE.
cdef enum:
    OFFSET, SLOPE, NOISE, PAPER_ROWS

# An edge of a graph has f h, r h, c √h and the scheme's ε.
cdef enum:
    FORWARD, BACKWARD, EDGE_NOISE, TOLERANCE

# The block's scratch rows on a graph: a flag for each path that this step has clamped, then the
# states that the step is building.
cdef enum:
    CLAMPED, NEW


cdef class GraphKernel(Kernel):
    """A step on a graph. The block has a row of x for each state, and of z for each edge."""

    cdef const int64_t[:, ::1] ends  # the source and the target of each edge
    cdef Py_ssize_t states, edges

    def __init__(self, ends):
        self.ends, self.edges, self.states = ends, len(ends), ends.max() + 1
        self.scratch_rows = NEW + self.states
