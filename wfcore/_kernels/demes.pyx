# Steps of several demes. The diffusion takes a Strang splitting of migration and a scalar step in
# each deme; the discrete chain takes one Wright-Fisher generation. Migration, pulses and foundings
# all replace frequencies by weighted means, with migration's matrix exponential applied by
# uniformization. The NumPy twins are in wfcore/schemes/populations.

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int64_t

from wfcore._kernels.lanes cimport Row, fill, whole


# A bank is a row for each deme. The first is the block's x, and the others are scratch rows.
cdef enum:
    STATE, MIXED, TEMP


cdef inline double* deme_row(Block b, Py_ssize_t bank, Py_ssize_t deme) noexcept nogil:
    return &b.x[deme, 0] if bank == STATE else &b.scratch[(bank - 1) * b.x.shape[0] + deme, 0]


cdef inline void copy_row(Row target, Row source, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        target[i] = source[i]


@cython.final
cdef class MigrationOperators:
    """Several `MigrationOperator`s of wfcore.theory.markov.migration, stored end to end."""

    cdef const int64_t[:, ::1] first
    cdef const int64_t[::1] source, first_round
    cdef const double[::1] weight, retention

    def __init__(self, first, first_round, source, weight, retention):
        self.first, self.source, self.weight = first, source, weight
        self.first_round, self.retention = first_round, retention

    cdef inline bint moves(self, Py_ssize_t m, Py_ssize_t deme) noexcept nogil:
        return self.first[m, deme] < self.first[m, deme + 1]

    cdef void apply(self, Block b, Py_ssize_t m, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        """Apply operator m from one bank to another. The rounds alternate with a third bank."""
        cdef Py_ssize_t k, deme, i, before = start, after
        cdef double retained
        cdef Row x, y
        for k in range(self.first_round[m], self.first_round[m + 1]):
            retained, after = self.retention[k], end if (self.first_round[m + 1] - k) % 2 else TEMP
            for deme in range(b.x.shape[0]):
                if not self.moves(m, deme):
                    continue
                x, y = deme_row(b, start, deme), deme_row(b, after, deme)
                self.weighted_sum(b, y, before, self.first[m, deme], self.first[m, deme + 1])
                if retained:
                    for i in range(whole(b.n)):
                        y[i] = retained * x[i] + (1 - retained) * y[i]
            before = after

    cdef inline void weighted_sum(
        self, Block b, Row y, Py_ssize_t bank, Py_ssize_t begin, Py_ssize_t end
    ) noexcept nogil:
        """Set y to a weighted sum of rows, four terms to a pass, so that y is seldom stored."""
        cdef const double* x[4]
        cdef double[4] w
        cdef Py_ssize_t k = begin, j, i
        while k < end:
            for j in range(4):
                x[j] = deme_row(b, bank, self.source[min(k + j, end - 1)])
                w[j] = self.weight[k + j] if k + j < end else 0
            if k == begin:
                for i in range(whole(b.n)):
                    y[i] = w[0] * x[0][i] + w[1] * x[1][i] + w[2] * x[2][i] + w[3] * x[3][i]
            else:
                for i in range(whole(b.n)):
                    y[i] += w[0] * x[0][i] + w[1] * x[1][i] + w[2] * x[2][i] + w[3] * x[3][i]
            k += 4


cdef class DemeKernel(Kernel):
    """A step that ends demes before a segment and founds them after it. Subclasses `move` them."""

    # By segment, with −1 for none.
    cdef const int64_t[:, ::1] part  # where each deme's coefficients and its normal stand
    cdef const int64_t[::1] migration, mixing  # indices into `maps`
    cdef MigrationOperators maps

    def __init__(self, layout):
        self.part, self.migration, self.mixing = layout.part, layout.migration, layout.mixing
        self.maps = MigrationOperators(*layout.maps)
        self.scratch_rows = TEMP * self.part.shape[1]

    cdef void step(self, Block b) noexcept nogil:
        cdef Py_ssize_t deme, mixing = self.mixing[b.segment]
        if b.step == b.first_step:
            for deme in range(b.x.shape[0]):
                if self.part[b.segment, deme] < 0:
                    fill(&b.x[deme, 0], NAN, b.n)
        self.move(b)
        if mixing >= 0 and b.step + 1 == b.end_step:
            self.maps.apply(b, mixing, STATE, MIXED)
            for deme in range(b.x.shape[0]):
                if self.maps.moves(mixing, deme):
                    copy_row(&b.x[deme, 0], deme_row(b, MIXED, deme), b.n)

    cdef void move(self, Block b) noexcept nogil:
        pass

    cdef inline bint enter(self, Block b, Py_ssize_t bank, Py_ssize_t deme) noexcept nogil:
        """Make a deme the one that a scalar step moves, if it exists."""
        if self.part[b.segment, deme] < 0:
            return False
        if b.table.shape[1] > 1:
            b.load_part(self.part[b.segment, deme])
        self.copy_lanes(b, &b.y[0], deme_row(b, bank, deme))
        return True

    cdef inline void leave(self, Block b, Py_ssize_t bank, Py_ssize_t deme) noexcept nogil:
        self.copy_lanes(b, deme_row(b, bank, deme), &b.y[0])

    cdef inline void copy_lanes(self, Block b, double* target, double* source) noexcept nogil:
        if target != source:  # a lone deme's row is y itself
            copy_row(target, source, b.n)


cdef class DemeDiffusionKernel(DemeKernel):
    """Half a step of migration, a scalar step in each deme, and half a step more."""

    cdef Kernel scalar

    def __init__(self, layout, Kernel scalar not None):
        DemeKernel.__init__(self, layout)
        self.scalar = scalar

    cdef void move(self, Block b) noexcept nogil:
        cdef Py_ssize_t deme, first_draw = b.draw, migration = self.migration[b.segment]
        cdef Py_ssize_t bank = STATE if migration < 0 else MIXED
        if migration >= 0:
            self.maps.apply(b, migration, STATE, MIXED)
        for deme in range(b.x.shape[0]):
            if self.enter(b, bank, deme):
                b.draw = first_draw + self.part[b.segment, deme]
                self.scalar.step(b)
                self.leave(b, bank, deme)
        if migration >= 0:
            self.maps.apply(b, migration, MIXED, STATE)


cdef class DemeGenerationKernel(DemeKernel):
    """Selection and mutation in each deme, then migration, then each deme's draw."""

    cdef void move(self, Block b) noexcept nogil:
        cdef Py_ssize_t deme, migration = self.migration[b.segment]
        for deme in range(b.x.shape[0]):
            if self.enter(b, STATE, deme):
                select_and_mutate(b)
                if migration < 0:
                    draw_copies(b, deme)
                self.leave(b, STATE, deme)
        if migration < 0:
            return
        self.maps.apply(b, migration, STATE, MIXED)
        for deme in range(b.x.shape[0]):
            if self.enter(b, MIXED, deme):
                draw_copies(b, deme)
                self.leave(b, STATE, deme)
