# The exact Markov chain of a number of independent channels, from one save time to the next. The
# channels in each state take a multinomial draw from that row of the transition matrix, as a
# sequence of conditional binomials. The NumPy twin is in wfcore/schemes/channels/chain.py.

from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport Counter
from wfcore._kernels.lanes cimport LANES, fill, negative, to_bits, whole
from wfcore._kernels.maths cimport nearest


cdef class ChannelChainKernel(Kernel):
    """Part s of the table lists the targets of state s, each with its conditional probability."""

    cdef double count
    cdef Py_ssize_t states

    def __init__(self, double count, Py_ssize_t states):
        self.count, self.states, self.scratch_rows = count, states, states

    cdef void step(self, Block b) noexcept nogil:
        cdef Py_ssize_t s, i
        for s in range(self.states):
            fill(&b.scratch[s, 0], 0, b.n)
        for s in range(self.states):
            self.distribute(b, s)
        for s in range(self.states):
            for i in range(whole(b.n)):
                b.x[s, i] = b.scratch[s, i] / self.count

    cdef void distribute(self, Block b, Py_ssize_t source) noexcept nogil:
        """Add the channels of one state to the scratch rows of the states that they go to."""
        cdef double[LANES] left, prob, moved
        cdef uint64_t unplaced = 0
        cdef Py_ssize_t rank, target, i
        for i in range(whole(b.n)):
            left[i] = nearest(b.x[source, i] * self.count)
            unplaced |= to_bits(0 - left[i])
        for rank in range(self.states):
            if not negative(unplaced):
                return
            target, unplaced = <Py_ssize_t>b.shared(source, 2 * rank), 0
            fill(prob, b.shared(source, 2 * rank + 1), b.n)
            draw_binomials(
                Counter(b.key, b.step, source * self.states + rank, 0),
                b.path, left, prob, moved, b.n,
            )
            for i in range(whole(b.n)):
                b.scratch[target, i] += moved[i]
                left[i] -= moved[i]
                unplaced |= to_bits(0 - left[i])
