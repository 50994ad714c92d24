# An exact draw from the neutral transition distribution, by its coalescent mixture (Griffiths;
# Jenkins and Spanò, arXiv:1506.06998). The number of surviving lineages is drawn by inversion with
# a guide table, their types from a multinomial, and the new frequencies from a Dirichlet
# distribution, as normalized gammas. The NumPy twin is in wfcore/schemes/exact.py.

cimport cython
from libc.stdint cimport int64_t

from wfcore._kernels.generator cimport Counter, draw_normals, draw_uniforms
from wfcore._kernels.lanes cimport LANES, fill, negative, to_bits, whole
from wfcore._kernels.maths cimport TINY, exp_minus, greater, lesser


# Where the path's distribution starts in the guide table, and its cells there; 1 if it has noise;
# the decay of its mean. From THETAS on come θ for each allele, and then what mutation adds to
# each allele's mean.
cdef enum:
    GUIDE_START, GUIDE_CELLS, NOISY, MEAN_DECAY, THETAS


@cython.final
cdef class ExactKernel(Kernel):
    """The distributions of M lineages stand end to end: P(M ≤ counts[j]) = cumulative[j].

    `guide` has, for each of some equal cells of [0, 1], the first j that a uniform in it can give.
    """

    cdef Py_ssize_t alleles
    cdef const double[::1] counts, cumulative
    cdef const int64_t[::1] guide

    def __init__(self, alleles, counts, cumulative, guide):
        self.alleles, self.scratch_rows = alleles, 3 * alleles
        self.counts, self.cumulative, self.guide = counts, cumulative, guide

    cdef void step(self, Block b) noexcept nogil:
        # Rows k, K + k and 2K + k of the scratch: allele k's shape, and its gamma's size and scale.
        self.draw_types(b)
        self.draw_weights(b)
        self.normalize(b)

    cdef void draw_lineages(self, Block b, Row count) noexcept nogil:
        cdef double[LANES] u, cell
        cdef Py_ssize_t i, j
        draw_uniforms(Counter(b.key, b.step, 0, 0), b.path, u, cell, b.n)
        for i in range(whole(b.n)):
            cell[i] = b.c[GUIDE_START, i] + u[i] * b.c[GUIDE_CELLS, i]
        for i in range(whole(b.n)):
            j = self.guide[<Py_ssize_t>cell[i]]
            while self.cumulative[j] <= u[i]:
                j += 1
            count[i] = self.counts[j]

    cdef void draw_types(self, Block b) noexcept nogil:
        """The multinomial, as a binomial for each allele among those up to it, from the last."""
        cdef double[LANES] left, prob, carriers
        cdef Py_ssize_t K = self.alleles, scalar = b.x.shape[0] == 1, k, i
        self.draw_lineages(b, left)
        for i in range(whole(b.n)):
            b.scratch[0, i] = b.x[0, i]
        for k in range(1, b.x.shape[0]):
            for i in range(whole(b.n)):
                b.scratch[k, i] = b.scratch[k - 1, i] + b.x[k, i]
        for k in range(K - 1, 0, -1):
            if scalar:  # allele 1 is the one that x counts
                for i in range(whole(b.n)):
                    prob[i] = b.y[i]
            else:
                for i in range(whole(b.n)):
                    prob[i] = b.x[k, i] / greater(b.scratch[k, i], TINY)
            draw_binomials(Counter(b.key, b.step, k, 0), b.path, left, prob, carriers, b.n)
            for i in range(whole(b.n)):
                b.scratch[k, i], left[i] = b.c[THETAS + k, i] + carriers[i], left[i] - carriers[i]
        for i in range(whole(b.n)):
            b.scratch[0, i] = b.c[THETAS, i] + left[i]

    cdef void draw_weights(self, Block b) noexcept nogil:
        """A gamma for each allele. Two alleles share a pair of normals and one of uniforms."""
        cdef double[2 * LANES] z, u
        cdef Py_ssize_t K = self.alleles, k, row
        cdef int64_t first = b.step * (K + K % 2)
        for k in range(K):
            row = k % 2 * LANES
            if row == 0:
                draw_normals(b.key, False, first + k, first + k + 2, b.path, z, b.n)
                draw_uniforms(Counter(b.key, b.step, K + k, 0), b.path, u, &u[LANES], b.n)
            draw_gammas(
                Counter(b.key, b.step, K + k, 1), b.path, &b.scratch[k, 0], &z[row], &u[row],
                &b.scratch[K + k, 0], &b.scratch[2 * K + k, 0], b.n,
            )

    cdef void normalize(self, Block b) noexcept nogil:
        """Divide the gammas by their sum. A path with no noise takes its mean instead."""
        cdef double[LANES] top, total
        cdef double gap, mean
        cdef uint64_t scaled = 0
        cdef Py_ssize_t K = self.alleles, first = K - b.x.shape[0], k, i
        fill(top, -1e308, b.n)
        fill(total, 0, b.n)
        for k in range(K):
            for i in range(whole(b.n)):
                top[i] = greater(top[i], b.scratch[2 * K + k, i])
                scaled |= to_bits(b.scratch[2 * K + k, i])
        for k in range(K):
            if negative(scaled):
                for i in range(whole(b.n)):
                    gap = b.scratch[2 * K + k, i] - top[i]
                    b.scratch[K + k, i] *= exp_minus(gap, 0) if gap > -700 else 0
            for i in range(whole(b.n)):
                total[i] += b.scratch[K + k, i]
        for k in range(first, K):
            for i in range(whole(b.n)):
                mean = lesser(b.x[k - first, i] * b.c[MEAN_DECAY, i] + b.c[THETAS + K + k, i], 1)
                gap = b.scratch[K + k, i] / total[i]
                b.x[k - first, i] = gap if b.c[NOISY, i] > 0 else mean
