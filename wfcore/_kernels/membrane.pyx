# One step of a membrane with stochastic channels, by Strang splitting: half a step of the voltage,
# solved exactly with the channels held; a step of whole channels along each edge (exchange.pyx);
# and the voltage's other half. The formulas and the NumPy twin are in
# wfcore/schemes/channels/membrane.py.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.lanes cimport LANES, Row, fill, negative, to_bits, whole
from wfcore._kernels.maths cimport clip, exp_minus, greater


cdef enum:
    VOLTAGE = 0  # the row of x; the open fractions follow it
    INJECTED = 0  # the one coefficient


@cython.final
cdef class MembraneKernel(Kernel):
    """One step of a membrane. The fields are those of a `Circuit` and of its table.

    The scratch rows hold a probability for each column of the table, then working space, and last
    the row `relaxed`, which one half of a step leaves for the next.
    """

    cdef const int64_t[:, ::1] edges, conducting
    cdef const double[::1] conductance, reversal, count
    cdef double leak, leak_reversal, capacitance, threshold, rearm, dip
    cdef Py_ssize_t armed, relaxed
    cdef const double[:, ::1] rates
    cdef double centre, span, density, first_node
    cdef double one  # GCC makes one instruction of max(x, y), but two of max(x, 1)

    def __init__(self, circuit):
        self.edges, self.conducting, self.armed = circuit.edges, circuit.conducting, circuit.armed
        self.conductance, self.reversal = circuit.conductance, circuit.reversal
        self.count, self.capacitance = circuit.count, circuit.capacitance
        self.leak, self.leak_reversal = circuit.leak
        self.threshold, self.rearm, self.dip = circuit.threshold, circuit.rearm, circuit.dip
        self.centre, self.span, self.density = circuit.table.axis
        self.rates, self.first_node, self.one = circuit.table.rates, circuit.table.first, 1
        self.relaxed = self.rates.shape[1] + max(self.rates.shape[1], COARSE)
        self.scratch_rows = self.relaxed + 1

    cdef void step(self, Block b) noexcept nogil:
        self.charge(b, 0)
        if self.edges.shape[0]:
            self.look_up(b)
            self.sweep(b)
            self.count_open(b)
        self.charge(b, 1)

    cdef void charge(self, Block b, int half) noexcept nogil:
        """Move the voltage through one half of the step, and report its spikes."""
        cdef double[LANES] total, inflow, before, quiet
        cdef double g, reversal, v, armed, h = 0.5 * b.h / self.capacitance
        cdef double threshold = self.threshold, rearm = self.rearm, dip = self.dip
        cdef uint64_t spiked = 0
        cdef Py_ssize_t k, i

        for i in range(whole(b.n)):
            before[i], total[i] = b.x[VOLTAGE, i], self.leak
            inflow[i] = b.c[INJECTED, i] + self.leak * (self.leak_reversal - before[i])
        for k in range(self.count.shape[0]):
            g, reversal = self.conductance[k], self.reversal[k]
            for i in range(whole(b.n)):
                total[i] += g * b.x[1 + k, i]
                inflow[i] += g * b.x[1 + k, i] * (reversal - before[i])
        # A first half has the conductance of the half before it.
        if half or b.step == b.entered:
            for i in range(whole(b.n)):
                b.scratch[self.relaxed, i] = relaxed_time(total[i], h)
        for i in range(whole(b.n)):
            b.x[VOLTAGE, i] = before[i] + inflow[i] * b.scratch[self.relaxed, i]
        # The flag is 1 if armed, 0.5 after a dip, and else 0. So `quiet` is negative at a crossing
        # that is recorded, and below −0.5 at a spike.
        for i in range(whole(b.n)):
            v, armed = b.x[VOLTAGE, i], b.x[self.armed, i]
            quiet[i] = 0.25 - (armed if v >= threshold else 0.0)
            spiked |= to_bits(quiet[i])
            armed = greater(armed, 0.5 if v < dip else 0.0)
            armed = 1.0 if v < rearm else armed
            b.x[self.armed, i] = armed if v < threshold else 0.0
        if negative(spiked):
            for i in range(b.n):
                if quiet[i] < -0.5:
                    v = b.x[VOLTAGE, i]
                    b.record(i, 0.5 * (half + (threshold - before[i]) / (v - before[i])))
                elif quiet[i] < 0:
                    b.record(i, INFINITY)

    cdef void look_up(self, Block b) noexcept nogil:
        """Set scratch rows 2p and 2p + 1 to the probabilities u and w of each pair of rates."""
        cdef double[LANES] position
        cdef double x, h = b.h, last = self.rates.shape[0] - 2
        cdef int[LANES] row
        cdef Py_ssize_t k, i, columns = self.rates.shape[1]
        # A path that reads along the table's rows is far quicker than a rate that reads across
        # the lanes. So the rates go first to scratch that is laid out by path.
        cdef double* by_path = &b.scratch[columns, 0]

        for i in range(whole(b.n)):
            x = (b.x[VOLTAGE, i] - self.centre) * (1 / self.span)
            position[i] = self.density * x / sqrt(1 + fabs(x))
        for i in range(whole(b.n)):
            # The table covers all that can be reached, so the clip only guards the memory.
            row[i] = <int>clip(position[i] - self.first_node, 0, last)
            position[i] -= row[i] + self.first_node
        for i in range(whole(b.n)):
            interpolate(
                by_path + i * columns, &self.rates[row[i], 0], &self.rates[row[i] + 1, 0],
                position[i], columns,
            )
        for k in range(columns // 2):
            for i in range(whole(b.n)):
                b.scratch[2 * k, i] = h * by_path[i * columns + 2 * k]
                b.scratch[2 * k + 1, i] = h * by_path[i * columns + 2 * k + 1]
        for k in range(columns // 2):
            to_probabilities(&b.scratch[2 * k, 0], &b.scratch[2 * k + 1, 0], b.n, self.one)

    cdef void sweep(self, Block b) noexcept nogil:
        cdef Py_ssize_t visit, e, pair, edges = self.edges.shape[0], work = self.rates.shape[1]
        for visit in range(edges):
            if visit % COARSE == 0:
                draw_coarse(
                    b.key + visit // COARSE, b.step, b.path, &b.scratch[work, 0], LANES, whole(b.n)
                )
            e = edges - 1 - visit if b.step % 2 else visit
            pair = self.edges[e, 2]
            exchange(
                &b.x[self.edges[e, 0], 0], &b.x[self.edges[e, 1], 0],
                &b.scratch[2 * pair, 0], &b.scratch[2 * pair + 1, 0],
                &b.scratch[work + visit % COARSE, 0], b.n, self.one,
            )

    cdef void count_open(self, Block b) noexcept nogil:
        cdef Py_ssize_t k, i, state, current
        for k in range(self.count.shape[0]):
            fill(&b.x[1 + k, 0], 0, b.n)
        for k in range(self.conducting.shape[0]):
            state, current = self.conducting[k, 0], self.conducting[k, 1]
            for i in range(whole(b.n)):
                b.x[1 + current, i] += b.x[state, i]
        for k in range(self.count.shape[0]):
            for i in range(whole(b.n)):
                b.x[1 + k, i] /= self.count[k]


cdef inline double relaxed_time(double rate, double h) noexcept nogil:
    """(1 − exp(−rate h))/rate, which is h at a rate of 0."""
    rate = greater(rate, 1e-100)
    return exp_minus(-rate * h, 1) / -rate


cdef inline void interpolate(
    Row out, const double* low, const double* high, double weight, Py_ssize_t count
) noexcept nogil:
    """Interpolate linearly between two rows. `count` is a multiple of four."""
    cdef Py_ssize_t k
    for k in range(count & -4):
        out[k] = low[k] + weight * (high[k] - low[k])


def farthest_voltage(
    const double[::1] spans, const double[:, :] currents, int side, double bound, double leak,
    double reversal, double capacitance,
):
    """How far up (side 1) or down (−1) any row of currents takes a passive membrane.

    It starts at `bound`, and is never let back past it.
    """
    cdef double v, time, peak = side * bound
    cdef Py_ssize_t path, k
    with nogil:
        for path in range(currents.shape[0]):
            v = bound
            for k in range(spans.shape[0]):
                time = relaxed_time(leak, spans[k] / capacitance)
                v += (currents[path, k] + leak * (reversal - v)) * time
                v = side * greater(side * v, side * bound)
                peak = greater(side * v, peak)
    return side * peak
