# Every transition of one channel, by Gillespie's direct method with rates that are linear in time
# on each piece. wfcore/engine/gillespie.py describes the method, and has the NumPy twin.

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from wfcore._kernels.generator cimport Counter, draw_uniforms
from wfcore._kernels.lanes cimport LANES, whole
from wfcore._kernels.maths cimport greater, lesser, logarithm


cdef enum:
    FIRST_EVENTS = 16  # the draws that are made at first; the number doubles up to LANES


@cython.final
cdef class Gillespie:
    """A simulation of the paths `begin` up to `end`, which can be stopped and resumed."""

    # The fields of a `wfcore.engine.exit_rates.ExitRates`.
    cdef const double[::1] start, edges
    cdef const int32_t[:, ::1] targets
    cdef const double[:, :, :, ::1] rates
    cdef const double[:, ::1] hazards
    cdef const unsigned char[::1] constant

    cdef uint64_t key
    cdef int64_t begin, end, drawn
    cdef readonly int64_t path, filled
    cdef Py_ssize_t state, piece
    cdef readonly double t

    def __init__(self, table, uint64_t key, int64_t begin, int64_t end):
        self.start, self.edges, self.targets = table.start, table.edges, table.targets
        self.rates, self.hazards = table.rates, table.hazards
        self.constant = table.constant.view("u1")
        self.key, self.begin, self.end, self.path = key, begin, end, begin

    def advance(self, double[::1] times, int32_t[::1] states, int64_t[::1] stops):
        """Add events from index `filled` on, until the paths end or the arrays are nearly full.

        stops[p] becomes the index after the last event of path `begin` + p.
        """
        with nogil:
            while self.path < self.end and self.filled + LANES <= times.shape[0]:
                if self.add_events(&times[self.filled], &states[self.filled]):
                    stops[self.path - self.begin] = self.filled
                    self.path += 1
                    self.drawn, self.t = 0, 0

    cdef bint add_events(self, double* times, int32_t* states) noexcept nogil:
        """Add one batch of the path's events, and return whether the path has ended."""
        cdef double[LANES] waits, choices
        cdef uint64_t[LANES] number
        cdef Py_ssize_t i, k = 0, n = min(max(self.drawn, <int64_t>FIRST_EVENTS), <int64_t>LANES)
        # The lanes are the events of one path, so the path takes the counter's place of the step.
        for i in range(whole(n)):
            number[i] = self.drawn + i
        draw_uniforms(Counter(self.key, self.path, 0, 0), number, waits, choices, n)
        for i in range(whole(n)):
            waits[i] = -logarithm(waits[i])

        if self.drawn == 0:
            self.piece, self.state = 0, 0
            while self.start[self.state] < choices[0]:
                self.state += 1
            times[0], states[0], k = 0, self.state, 1
        while k < n:
            if self.constant[self.piece]:
                k = self.jump_within_step(waits, choices, times, states, k, n)
            if k == n or not self.jump(waits[k], choices[k]):
                break
            times[k], states[k] = self.t, self.state
            k += 1
        self.drawn += n
        self.filled += k
        return k < n

    cdef Py_ssize_t jump_within_step(
        self, const double* waits, const double* choices, double* times, int32_t* states,
        Py_ssize_t k, Py_ssize_t n,
    ) noexcept nogil:
        """The fast path of `jump`: take events from k on while they fall in this constant piece."""
        cdef Py_ssize_t j, rank, width = self.targets.shape[1], state = self.state
        cdef const double* rates = &self.rates[self.piece, 0, 0, 0]
        cdef const int32_t* targets = &self.targets[0, 0]
        cdef double total, level, t = self.t, stop = self.edges[self.piece + 1]
        while k < n:
            rank = state * width
            total = rates[rank + width - 1]
            if waits[k] >= total * (stop - t):
                break
            t, level = lesser(t + waits[k] / total, stop), choices[k] * total
            for j in range(state * width, state * width + width - 1):
                rank += rates[j] < level
            state = targets[rank]
            times[k], states[k] = t, state
            k += 1
        self.t, self.state = t, state
        return k

    cdef bint jump(self, double hazard, double choice) noexcept nogil:
        """Leave the state once its exit rate integrates to `hazard`, unless the run ends first."""
        cdef Py_ssize_t j, rank = 0, last = self.targets.shape[1] - 1
        cdef const double* first = &self.rates[self.piece, 0, self.state, 0]
        cdef const double* final = &self.rates[self.piece, 1, self.state, 0]
        cdef double stop = self.edges[self.piece + 1], span = stop - self.edges[self.piece]
        cdef double part = (self.t - self.edges[self.piece]) / span
        cdef double rate = (1 - part) * first[last] + part * final[last]
        cdef double left = (rate + final[last]) / 2 * (stop - self.t)
        if hazard >= left:
            hazard = self.skip_pieces(hazard - left)
            if self.piece >= self.constant.shape[0]:
                return False
            first = &self.rates[self.piece, 0, self.state, 0]
            final = &self.rates[self.piece, 1, self.state, 0]
            self.t, stop = self.edges[self.piece], self.edges[self.piece + 1]
            span, part, rate = stop - self.t, 0, first[last]

        # The root of rate w + slope w²/2 = hazard, in the form that does not cancel.
        cdef double slope = (final[last] - first[last]) / span
        cdef double reached = sqrt(greater(rate * rate + 2 * slope * hazard, 0))
        cdef double wait = 2 * hazard / (rate + reached) if hazard > 0 else 0
        self.t, part = lesser(self.t + wait, stop), lesser(part + wait / span, 1)
        cdef double level = choice * ((1 - part) * first[last] + part * final[last])
        for j in range(last):
            rank += (1 - part) * first[j] + part * final[j] < level
        self.state = self.targets[self.state, rank]
        return True

    cdef double skip_pieces(self, double hazard) noexcept nogil:
        """Move on to the piece in which `hazard` runs out, and return what is left at its start."""
        cdef const double* tree = &self.hazards[self.state, 0]
        cdef Py_ssize_t leaves = self.hazards.shape[1] // 2, node = leaves + self.piece
        while True:
            while node & 1:  # a right child, whose parent's pieces have all been passed
                node >>= 1
            if node == 0:
                self.piece = leaves
                return hazard
            node += 1
            while hazard < tree[node]:
                if node >= leaves:
                    self.piece = node - leaves
                    return hazard
                node *= 2
            hazard -= tree[node]
