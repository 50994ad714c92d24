# A channel's transition matrices from each sample of a recording to the next, and its mean
# occupancy. The method and the NumPy twin are in wfcore/models/channels/propagation.py.
#
# Each interval between samples is cut into parts that lie within one piece of the schedule, and
# the parts are the SIMD lanes. A stack of matrices has a row of lanes for each entry.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs, frexp, ldexp
from libc.stdint cimport int64_t

from wfcore._kernels.lanes cimport LANES, Row, either, fill, whole
from wfcore._kernels.maths cimport clip, greater, lesser


cdef enum:
    PARTS = 32  # the parts in a batch: the stacks of a small channel then fit the first cache
    FULL_DEGREE = 10  # of the Taylor series: at a norm below 1/8 it is exact to rounding
    SUBSTEPS = 5  # before a sample on a stiff ramp, each a quarter as long as the last
    BATCHES_PER_SIGNAL = 64  # the batches between two looks for Ctrl-C

# The relative error at which the series is cut on a ramp, whose interpolated rates err by more.
cdef double RAMP_TRUNCATION = 1e-10
cdef double GAUSS_OFFSET = 0.28867513459481287  # √3/6: of the two Gauss points from the middle


cdef rows_of_parts(shape):
    """Zeros with a last axis of parts, aligned so that no vector lies across two cache lines."""
    size = np.prod(shape) * PARTS
    return np.asarray(aligned_rows(size // LANES + 1)).ravel()[:size].reshape(*shape, PARTS)


cdef inline void sum_lane_products(
    Row out, const double* factors, const double* entries, const int64_t* offsets, Py_ssize_t terms
) noexcept nogil:
    """Sum over k the products of row k of `factors` and the row at entries + offsets[k].

    There are at least two terms. A pass takes two or three, which spares loads and stores of `out`.
    """
    cdef const double* a = entries + offsets[0]
    cdef const double* b = entries + offsets[1]
    cdef const double* c
    cdef Py_ssize_t i, k = 2 + terms % 2
    if k == 2:
        for i in range(whole(PARTS)):
            out[i] = factors[i] * a[i] + factors[PARTS + i] * b[i]
    else:
        c = entries + offsets[2]
        for i in range(whole(PARTS)):
            out[i] = factors[i] * a[i] + factors[PARTS + i] * b[i] + factors[2 * PARTS + i] * c[i]
    while k < terms:
        a, b, c = entries + offsets[k], entries + offsets[k + 1], factors + k * PARTS
        for i in range(whole(PARTS)):
            out[i] = out[i] + c[i] * a[i] + c[PARTS + i] * b[i]
        k += 2


cdef inline void times_matrix(
    Row out, const double* vector, const double* matrix, Py_ssize_t n
) noexcept nogil:
    """A row vector times an n × n matrix."""
    cdef Py_ssize_t i, j
    cdef double total
    for j in range(n):
        total = vector[0] * matrix[j]
        for i in range(1, n):
            total += vector[i] * matrix[i * n + j]
        out[j] = total


@cython.final
cdef class ChannelPropagator:
    """The transition matrices of a `wfcore.models.channels.propagation.Pieces`."""

    cdef const double[::1] epochs, starts, first, slope, length, largest_rate, nodes
    cdef const double[:, ::1] table
    # The generator by rows, as a sparse matrix whose rows begin with their diagonal entry.
    cdef const int64_t[::1] row_starts, columns, places  # `places` are those of the table's rates
    cdef const int64_t[::1] sparse_offsets, dense_offsets  # of the rows that a product reads
    cdef double precision, bins_per_unit
    cdef int64_t[::1] before_bin  # the last node before each bin of voltages, or the first node
    cdef bint has_ramps
    cdef Py_ssize_t states, epoch, piece, batches

    # The batch. Each part multiplies the matrix `owner` of the result, or `opens` it.
    cdef Py_ssize_t parts
    cdef bint any_constant
    cdef Py_ssize_t[PARTS] owner
    cdef bint[PARTS] opens
    cdef double[PARTS] span
    cdef double voltages[2][PARTS]
    cdef double[:, :, ::1] rates  # (half of the part, entry of the generator, part)
    cdef double[:, :, :, ::1] stacks  # (stack, row, column, part)
    cdef double[:, ::1] factor
    cdef double[::1] product
    cdef double[:, :, ::1] result

    def __init__(self, pieces):
        self.epochs, self.starts = pieces.epochs, pieces.starts
        self.first, self.slope, self.length = pieces.first, pieces.slope, pieces.length
        self.largest_rate, self.has_ramps = pieces.largest_rate, pieces.has_ramps
        self.nodes, self.table, self.precision = pieces.nodes, pieces.table, pieces.precision
        self.row_starts, self.columns = pieces.row_starts, pieces.columns
        self.places, self.states = pieces.places, self.row_starts.shape[0] - 1
        self.sparse_offsets = pieces.columns * (self.states * PARTS)
        self.dense_offsets = np.arange(self.states, dtype=np.int64) * (self.states * PARTS)
        self.rates = rows_of_parts((2, self.columns.shape[0]))
        self.stacks = rows_of_parts((3, self.states, self.states))
        self.factor, self.product = np.empty((self.states, self.states)), np.empty(self.states)
        self.make_bins()

    cdef make_bins(self):
        """Cut the range of the nodes into equal bins, which spare most of each search."""
        cdef Py_ssize_t which, k = 0, last = self.nodes.shape[0] - 1, bins = 2 * last + 1
        self.bins_per_unit = bins / (self.nodes[last] - self.nodes[0]) if last else 0
        self.before_bin = np.empty(bins + 1, np.int64)
        for which in range(bins + 1):
            while k < last and self.bin_of(self.nodes[k + 1]) < which:
                k += 1
            self.before_bin[which] = k

    def advance(
        self, double begin, const double[::1] times, double[:, :, ::1] out, int64_t[::1] index
    ):
        """Make out[index[k]] the transition matrix that ends at times[k], the first from `begin`.

        Times never decrease, within a call or from one to the next. Equal intervals within a step
        of the protocol share one matrix. Return the number of matrices.
        """
        cdef Py_ssize_t k, piece, count = 0, shared_piece = -1
        cdef double end, shared_span = 0
        self.result = out
        with nogil:
            begin = self.snapped(begin)
            for k in range(times.shape[0]):
                end = self.snapped(times[k])
                piece = self.piece = self.piece_from(self.piece, begin)
                if self.slope[piece] != 0 or end > self.end_of(piece):
                    self.add_interval(count, begin, end)
                    count, shared_piece = count + 1, -1
                elif piece != shared_piece or fabs(end - begin - shared_span) > (
                    2 * DBL_EPSILON * end
                ):
                    self.add_part(count, True, piece, begin, end)
                    count, shared_piece, shared_span = count + 1, piece, end - begin
                index[k], begin = count - 1, end
            if self.parts:
                self.finish_batch()
        return count

    cdef inline double snapped(self, double time) noexcept nogil:
        """The time, or the start of an epoch that equals it up to rounding."""
        cdef Py_ssize_t k = self.epoch, last = self.epochs.shape[0] - 1
        while k < last and self.epochs[k + 1] - time <= time - self.epochs[k]:
            k += 1
        self.epoch = k
        cdef double start = self.epochs[k]
        return start if fabs(time - start) <= self.precision * lesser(time, start) else time

    cdef inline double end_of(self, Py_ssize_t piece) noexcept nogil:
        return self.starts[piece + 1] if piece + 1 < self.starts.shape[0] else INFINITY

    cdef inline Py_ssize_t piece_from(self, Py_ssize_t piece, double time) noexcept nogil:
        """The piece that a time lies in, which is not before `piece`."""
        while piece + 1 < self.starts.shape[0] and self.starts[piece + 1] <= time:
            piece += 1
        return piece

    cdef int add_interval(self, Py_ssize_t owner, double begin, double end) except -1 nogil:
        """Cut an interval where pieces start, and into substeps if it ends on a stiff ramp."""
        cdef Py_ssize_t piece = self.piece, last = self.piece, substeps = 0
        cdef double stop, ahead = 0
        cdef bint opens = True
        while self.end_of(last) < end:
            last += 1
        if self.length[last] * self.largest_rate[last] > 1:
            substeps, ahead = SUBSTEPS, self.length[last] / 4
        while opens or begin < end:
            while substeps and end - ahead <= begin:
                substeps, ahead = substeps - 1, ahead / 4
            piece = self.piece_from(piece, begin)
            stop = lesser(end - ahead if substeps else end, self.end_of(piece))
            self.add_part(owner, opens, piece, begin, stop)
            begin, opens = stop, False
        return 0

    cdef int add_part(
        self, Py_ssize_t owner, bint opens, Py_ssize_t piece, double begin, double end
    ) except -1 nogil:
        cdef Py_ssize_t part = self.parts
        cdef double slope = self.slope[piece], span = end - begin
        cdef double voltage = self.first[piece] + slope * (begin - self.starts[piece])
        self.owner[part], self.opens[part] = owner, opens
        self.any_constant |= slope == 0
        self.voltages[0][part] = voltage + slope * span * (0.5 - GAUSS_OFFSET)
        self.voltages[1][part] = voltage + slope * span * (0.5 + GAUSS_OFFSET)
        self.span[part] = span / 2 if self.has_ramps else span
        self.parts += 1
        if self.parts == PARTS:
            self.finish_batch()
        return 0

    cdef void look_up(self, Py_ssize_t half) noexcept nogil:
        """Interpolate the rates of each part in the table."""
        cdef Py_ssize_t[PARTS] below, above
        cdef double[PARTS] weight
        cdef Py_ssize_t e, part, width = self.table.shape[1], last = self.nodes.shape[0] - 1
        cdef const double* table = &self.table[0, 0]
        cdef double* rates
        cdef double voltage, gap
        cdef Py_ssize_t k
        for part in range(PARTS):
            voltage = self.voltages[half][part]
            k = self.node_below(voltage)
            gap = self.nodes[min(k + 1, last)] - self.nodes[k]
            weight[part] = clip((voltage - self.nodes[k]) / gap, 0, 1) if gap > 0 else 0
            below[part], above[part] = k * width, min(k + 1, last) * width
        for e in range(width):
            rates = &self.rates[half, self.places[e], 0]
            for part in range(PARTS):
                rates[part] = (
                    (1 - weight[part]) * table[below[part] + e]
                    + weight[part] * table[above[part] + e]
                )

    cdef void extrapolate(self) noexcept nogil:
        """Move the rates from the Gauss points along their line, to ⅙ and ⅚ of each part."""
        cdef Py_ssize_t e, i
        cdef double shift, outwards = (1.0 / 3 - GAUSS_OFFSET) / (2 * GAUSS_OFFSET)
        cdef double* early
        cdef double* late
        for e in range(self.places.shape[0]):
            early, late = &self.rates[0, self.places[e], 0], &self.rates[1, self.places[e], 0]
            for i in range(whole(PARTS)):
                shift = clip(outwards * (late[i] - early[i]), -late[i], early[i])
                early[i] -= shift
                late[i] += shift

    cdef inline Py_ssize_t bin_of(self, double voltage) noexcept nogil:
        cdef double position = (voltage - self.nodes[0]) * self.bins_per_unit
        return <Py_ssize_t>lesser(position, self.before_bin.shape[0] - 2) if position > 0 else 0

    cdef inline Py_ssize_t node_below(self, double voltage) noexcept nogil:
        """The last node that is not above a voltage, or the first, by bisection within its bin."""
        cdef Py_ssize_t half, which = self.bin_of(voltage), k = self.before_bin[which]
        cdef Py_ssize_t size = self.before_bin[which + 1] - k + 1
        while size > 2:
            half = size // 2
            k += half * (self.nodes[k + half] <= voltage)
            size -= half
        return k + (size - 1) * (self.nodes[k + size - 1] <= voltage)

    cdef int finish_batch(self) except -1 nogil:
        """Compute the matrix of each part, and multiply it into the result."""
        cdef Py_ssize_t part, i, j, n = self.states, stack = 0
        cdef const double* entries
        cdef double* matrix
        for part in range(self.parts, PARTS):
            self.span[part] = 0
        self.look_up(0)
        if self.has_ramps:
            self.look_up(1)
            self.extrapolate()
            self.exponential(0, 0)
            self.exponential(1, 1)
            self.multiply(2, 0, 1)
            stack = 2
        else:
            self.exponential(0, 0)
        self.normalize(stack)
        for part in range(self.parts):
            entries = &self.stacks[stack, 0, 0, part]
            matrix = &self.factor[0, 0]
            if self.opens[part]:
                matrix = &self.result[self.owner[part], 0, 0]
            for i in range(n * n):
                matrix[i] = entries[i * PARTS]
            if not self.opens[part]:
                for i in range(n):
                    times_matrix(&self.product[0], &self.result[self.owner[part], i, 0], matrix, n)
                    for j in range(n):
                        self.result[self.owner[part], i, j] = self.product[j]
        self.parts, self.any_constant = 0, False
        self.batches += 1
        if self.batches % BATCHES_PER_SIGNAL == 0:
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef void exponential(self, Py_ssize_t half, Py_ssize_t out) noexcept nogil:
        """Put exp(Q span), up to a factor, in stack `out`. Stack 2 is overwritten.

        The diagonal is shifted so that no term is negative, as in `chains.transition_matrix`.
        """
        cdef double[PARTS] fastest, step, squarings
        cdef Py_ssize_t e, s, t, i, k, most = 0
        cdef double norm = 0
        cdef int exponent
        cdef double* row
        cdef double* other
        fill(fastest, 0, PARTS)
        for s in range(self.states):
            row = &self.rates[half, self.row_starts[s], 0]
            fill(row, 0, PARTS)
            for e in range(self.row_starts[s] + 1, self.row_starts[s + 1]):
                other = &self.rates[half, e, 0]
                for i in range(whole(PARTS)):
                    row[i] += other[i]
            for i in range(whole(PARTS)):
                fastest[i] = greater(fastest[i], row[i])
        for k in range(PARTS):
            step[k], squarings[k] = self.span[k], 0
            if fastest[k] * step[k] >= 0.125:
                frexp(lesser(fastest[k] * step[k], DBL_MAX), &exponent)
                squarings[k], most = exponent + 3, max(most, exponent + 3)
                step[k] = ldexp(step[k], -exponent - 3)
            norm = greater(norm, fastest[k] * step[k])
        for s in range(self.states):
            row = &self.rates[half, self.row_starts[s], 0]
            for i in range(whole(PARTS)):
                row[i] = fastest[i] - row[i]
        for e in range(self.columns.shape[0]):
            row = &self.rates[half, e, 0]
            for i in range(whole(PARTS)):
                row[i] *= step[i]

        self.series(half, out, self.degree(norm))
        for k in range(most):
            self.normalize(out)
            self.multiply(2, out, out)
            for s in range(self.states):
                for t in range(self.states):
                    row, other = &self.stacks[out, s, t, 0], &self.stacks[2, s, t, 0]
                    for i in range(whole(PARTS)):
                        row[i] = either(k < squarings[i], other[i], row[i])

    cdef inline Py_ssize_t degree(self, double norm) noexcept nogil:
        """The degree of the series. On a ramp it may be lower, but still reaches every state."""
        cdef Py_ssize_t degree = 1
        cdef double error = norm / 2
        if self.any_constant:
            return FULL_DEGREE
        while degree < FULL_DEGREE and (error > RAMP_TRUNCATION or degree < self.states):
            degree += 1
            error *= norm / (degree + 1)
        return degree

    cdef void series(self, Py_ssize_t half, Py_ssize_t out, Py_ssize_t degree) noexcept nogil:
        """Put degree! times the Taylor polynomial in stack `out`, by Horner's rule."""
        cdef Py_ssize_t k, e, s, t, i, first, terms, n = self.states
        cdef Py_ssize_t new = out if degree % 2 else 2, old = out + 2 - new
        cdef double coefficient = 1
        cdef double* row
        cdef const double* factors
        cdef const double* entries
        fill(&self.stacks[new, 0, 0, 0], 0, n * n * PARTS)
        for k in range(degree, 0, -1):
            coefficient *= k
            for s in range(n):
                first, terms = self.row_starts[s], self.row_starts[s + 1] - self.row_starts[s]
                row, factors = &self.stacks[new, s, 0, 0], &self.rates[half, first, 0]
                entries = &self.stacks[old, 0, 0, 0]
                if k == degree:  # the product with the identity
                    for e in range(terms):
                        t = self.columns[first + e]
                        for i in range(whole(PARTS)):
                            row[t * PARTS + i] = factors[e * PARTS + i]
                else:
                    for t in range(n):
                        sum_lane_products(
                            row + t * PARTS, factors, entries + t * PARTS,
                            &self.sparse_offsets[first], terms,
                        )
                for i in range(whole(PARTS)):
                    row[s * PARTS + i] += coefficient
            old, new = new, old

    cdef void multiply(self, Py_ssize_t out, Py_ssize_t left, Py_ssize_t right) noexcept nogil:
        cdef Py_ssize_t s, t
        for s in range(self.states):
            for t in range(self.states):
                sum_lane_products(
                    &self.stacks[out, s, t, 0], &self.stacks[left, s, 0, 0],
                    &self.stacks[right, 0, t, 0], &self.dense_offsets[0], self.states,
                )

    cdef void normalize(self, Py_ssize_t stack) noexcept nogil:
        """Divide each row of the matrices by its sum, which undoes the shift and any factor."""
        cdef double[PARTS] total
        cdef Py_ssize_t s, t, i
        cdef double* entry
        for s in range(self.states):
            fill(total, 0, PARTS)
            for t in range(self.states):
                entry = &self.stacks[stack, s, t, 0]
                for i in range(whole(PARTS)):
                    total[i] += entry[i]
            for i in range(whole(PARTS)):
                total[i] = 1 / total[i]
            for t in range(self.states):
                entry = &self.stacks[stack, s, t, 0]
                for i in range(whole(PARTS)):
                    entry[i] *= total[i]


cdef inline void propagate_few(
    const double* matrices, const int64_t* index, const double* start, double* out,
    Py_ssize_t count, Py_ssize_t n,
) noexcept nogil:
    """`propagate_occupancy` for a constant n of at most 4, with the occupancy in registers."""
    cdef double[4] before, after
    cdef Py_ssize_t k, i
    for i in range(n):
        before[i] = start[i]
    for k in range(count):
        times_matrix(after, before, matrices + index[k] * n * n, n)
        for i in range(n):
            out[k * n + i] = before[i] = after[i]


def propagate_occupancy(
    const double[:, :, ::1] matrices, const int64_t[::1] index, const double[::1] start,
    double[:, ::1] out,
):
    """Fill row k of `out` with the row before it, or with `start`, times matrices[index[k]]."""
    cdef Py_ssize_t k, n = start.shape[0], count = index.shape[0]
    cdef const double* before = &start[0]
    with nogil:
        if n == 2:
            propagate_few(&matrices[0, 0, 0], &index[0], before, &out[0, 0], count, 2)
        elif n == 3:
            propagate_few(&matrices[0, 0, 0], &index[0], before, &out[0, 0], count, 3)
        elif n == 4:
            propagate_few(&matrices[0, 0, 0], &index[0], before, &out[0, 0], count, 4)
        else:
            for k in range(count):
                times_matrix(&out[k, 0], before, &matrices[index[k], 0, 0], n)
                before = &out[k, 0]
