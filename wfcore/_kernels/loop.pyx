"""The time loop that every compiled scheme shares. Built once for each instruction set."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t, uintptr_t
from libc.string cimport memcpy

from wfcore._kernels.crossing cimport STOP_ROWS, Stop, catch
from wfcore._kernels.generator cimport draw_normals, philox, spread_seed, uniform_pair
from wfcore._kernels.graphs cimport graph_step_named
from wfcore._kernels.lanes cimport LANES, Row, add, copy, cpu_level, fill, to_bits, whole
from wfcore._kernels.simplex cimport WORK_ROWS, Graph, GraphStep
from wfcore._kernels.steps cimport Step, step_named


cdef enum:
    SELECTION_ROWS = 2
    BATCH = 24  # the most rows of normals to make at a time, unless one step needs more


@cython.final
cdef class Program:
    """A scheme, with its coefficients for consecutive segments of the time grid.

    Segment s takes steps first[s] up to first[s + 1], of length h[s], from time start[s].
    `table` is (segments, edges, coefficients, 1 or paths). The scheme's coefficients come first,
    then those of selection, then those of the stop levels.
    """

    cdef Step step, select
    cdef GraphStep graph_step
    cdef const int64_t[:, ::1] ends
    cdef const int64_t[::1] first
    cdef const double[::1] start, h
    cdef const double[:, :, :, ::1] table

    def __init__(
        self, str step, str graph_step, str selection, const int64_t[:, ::1] ends,
        const int64_t[::1] first, const double[::1] start, const double[::1] h,
        const double[:, :, :, ::1] table,
    ):
        self.step = step_named(step.encode())
        self.graph_step = graph_step_named(graph_step.encode())
        self.select = step_named(selection.encode())
        if (step and not self.step) or (graph_step and not self.graph_step):
            raise ValueError(f"no compiled step is named {step or graph_step!r}")
        self.ends = ends
        self.first = first
        self.start = start
        self.h = h
        self.table = table


@cython.final
cdef class Walker:
    """Takes paths through a program, one block of LANES paths at a time.

    Row p of each array belongs to path `first_path` + p.
    """

    cdef uint64_t key, first_path
    cdef double[:, ::1] x
    cdef int64_t[::1] clamped
    cdef double[::1] hit_time
    cdef bint stopping

    # What the current call of `advance` was given.
    cdef Program program
    cdef const int64_t[::1] marks
    cdef Py_ssize_t saves
    cdef double[:, :, :] saved
    cdef const double[:, :, :] increments
    cdef bint given

    # The block in flight. Lanes past the last path repeat it.
    cdef Py_ssize_t n
    cdef Py_ssize_t[LANES] row
    cdef bint consecutive  # whether its rows follow each other
    cdef uint64_t[LANES] path
    cdef Graph graph
    cdef Stop stop
    cdef double* state
    cdef double* before
    cdef double* clamps
    cdef double* coefficients
    cdef double* normals

    def __init__(
        self, uint64_t key, uint64_t first_path, double[:, ::1] x, int64_t[::1] clamped,
        hit_time=None, double low=0, double high=1,
    ):
        self.key = key
        self.first_path = first_path
        self.x = x
        self.clamped = clamped
        self.stopping = hit_time is not None
        if self.stopping:
            self.hit_time = hit_time
        self.stop.low, self.stop.high = low, high
        self.stop.key, self.stop.path = key, &self.path[0]

    def advance(
        self, Program program, int64_t begin, int64_t end, marks, saved, increments, running
    ):
        """Take steps `begin` up to `end`, in place.

        saved[:, k] gets the state once marks[k] steps are done. `increments` is
        (paths, end − begin, edges), or None to draw them. `running` lists the rows to advance,
        or is None for all.
        """
        cdef const int64_t[::1] rows = running
        self.consecutive = running is None
        cdef Py_ssize_t count = self.x.shape[0] if self.consecutive else rows.shape[0]
        cdef Py_ssize_t block, i
        self.program = program
        self.marks = marks
        self.saves = 0 if marks is None else self.marks.shape[0]
        self.saved = saved
        self.increments = increments
        self.given = increments is not None

        cdef void* memory = self.lay_out()
        with nogil:
            for block in range((count + LANES - 1) // LANES):
                self.n = min(count - block * LANES, <Py_ssize_t>LANES)
                for i in range(whole(self.n)):
                    self.row[i] = block * LANES + min(i, self.n - 1)
                if not self.consecutive:
                    for i in range(whole(self.n)):
                        self.row[i] = rows[self.row[i]]
                self.load()
                self.walk(begin, end)
                self.store()
        PyMem_Free(memory)

    cdef void* lay_out(self) except NULL:
        """Allocate the block's rows, aligned to cache lines."""
        cdef Py_ssize_t states = self.x.shape[1]
        cdef Py_ssize_t edges = self.program.table.shape[1], width = self.program.table.shape[2]
        cdef Py_ssize_t rows = 4 + (1 + WORK_ROWS) * states + 2 * width + edges + BATCH + 2
        cdef void* memory = PyMem_Malloc(rows * LANES * sizeof(double) + 64)
        if memory == NULL:
            raise MemoryError()
        self.before = <double*>((<uintptr_t>memory + 63) & ~<uintptr_t>63)
        self.clamps = self.before + LANES
        self.stop.hit_time = self.clamps + LANES
        self.state = self.stop.hit_time + LANES
        self.coefficients = self.state + states * LANES
        self.normals = self.coefficients + width * LANES
        self.graph.states, self.graph.edges, self.graph.width = states, edges, width
        self.graph.ends, self.graph.step = &self.program.ends[0, 0], self.program.step
        self.graph.clamped = self.normals + (edges + BATCH + 2) * LANES
        self.graph.work = self.graph.clamped + LANES
        self.graph.any_clamped = False
        fill(self.graph.clamped, 0, LANES)
        return memory

    cdef void gather(self, Row lanes, const double* first, const double* last) noexcept nogil:
        """Read the block's entries of an array, from the addresses of the first and the last."""
        cdef Py_ssize_t i, n = self.n, stride = self.stride(first, last)
        if self.consecutive and stride == 1:
            for i in range(n):
                lanes[i] = first[i]
        else:
            for i in range(n):
                lanes[i] = first[(self.row[i] - self.row[0]) * stride]
        for i in range(n, whole(n)):
            lanes[i] = last[0]

    cdef void scatter(self, Row lanes, double* first, double* last) noexcept nogil:
        cdef Py_ssize_t i, n = self.n, stride = self.stride(first, last)
        if self.consecutive and stride == 1:
            for i in range(n):
                first[i] = lanes[i]
        else:
            for i in range(n):
                first[(self.row[i] - self.row[0]) * stride] = lanes[i]

    cdef inline Py_ssize_t stride(self, const double* first, const double* last) noexcept nogil:
        return (last - first) // max(self.row[self.n - 1] - self.row[0], 1)

    cdef void load(self) noexcept nogil:
        cdef Py_ssize_t s, i, head = self.row[0], tail = self.row[self.n - 1]
        cdef uint64_t first_path = self.first_path
        for i in range(whole(self.n)):
            self.path[i] = first_path + self.row[i]
        for s in range(self.graph.states):
            self.gather(self.state + s * LANES, &self.x[head, s], &self.x[tail, s])
        fill(self.clamps, 0, self.n)
        fill(self.stop.hit_time, -1, self.n)

    cdef void store(self) noexcept nogil:
        cdef Py_ssize_t s, i, head = self.row[0], tail = self.row[self.n - 1]
        cdef uint64_t any_clamps = 0
        for s in range(self.graph.states):
            self.scatter(self.state + s * LANES, &self.x[head, s], &self.x[tail, s])
        for i in range(whole(self.n)):
            any_clamps |= to_bits(self.clamps[i])
        if any_clamps:
            for i in range(self.n):
                self.clamped[self.row[i]] += <int64_t>self.clamps[i]
        if self.stopping:
            for i in range(self.n):
                if self.stop.hit_time[i] >= 0:
                    self.hit_time[self.row[i]] = self.stop.hit_time[i]

    cdef void walk(self, int64_t begin, int64_t end) noexcept nogil:
        cdef Py_ssize_t edges = self.graph.edges, running = self.n
        cdef Py_ssize_t segment = -1, mark = 0
        cdef int64_t step, segment_end = begin, normals_end = begin
        cdef int64_t batch = 1 if self.given else max(1, min(8, BATCH // edges))
        cdef double* z = NULL

        for step in range(begin, end):
            if step == segment_end:
                segment = self.enter_segment(segment + 1, step)
                segment_end = self.program.first[segment + 1]
            if step == normals_end:
                normals_end = min(step + batch, end)
                if self.given:
                    z = self.read_normals(step - begin, self.program.h[segment])
                else:
                    z = draw_normals(
                        self.key, step * edges, normals_end * edges, self.path, self.normals, self.n
                    )
            if self.program.graph_step:
                self.graph.at_start = step == 0
                self.program.graph_step(&self.graph, self.state, z, self.clamps, self.n)
            elif self.stopping:
                running -= self.stopping_step(z, segment, step)
            else:
                self.scalar_step(z, self.clamps)
            z += edges * LANES
            while mark < self.saves and self.marks[mark] == step + 1:
                self.save(mark)
                mark += 1
            if running == 0:
                return

    cdef inline void scalar_step(self, double* z, double* clamps) noexcept nogil:
        cdef double* selection = self.coefficients + LANES * (
            self.graph.width - STOP_ROWS * self.stopping - SELECTION_ROWS
        )
        if self.program.select:
            self.program.select(self.state, z, selection, clamps, self.n)
        self.program.step(self.state, z, self.coefficients, clamps, self.n)
        if self.program.select:
            self.program.select(self.state, z, selection, clamps, self.n)

    cdef Py_ssize_t stopping_step(self, double* z, Py_ssize_t segment, int64_t step) noexcept nogil:
        cdef double[LANES] clamps
        cdef double h = self.program.h[segment]
        cdef double t = self.program.start[segment] + (step - self.program.first[segment]) * h
        cdef double* levels = self.coefficients + LANES * (self.graph.width - STOP_ROWS)
        cdef double* hit_time = self.stop.hit_time
        cdef Py_ssize_t i
        copy(self.before, self.state, self.n)
        fill(clamps, 0, self.n)
        self.scalar_step(z, clamps)
        for i in range(whole(self.n)):
            clamps[i] = clamps[i] if hit_time[i] < 0 else 0.0
        add(self.clamps, clamps, self.n)
        return catch(&self.stop, self.state, self.before, levels, step, t, h, self.n)

    cdef Py_ssize_t enter_segment(self, Py_ssize_t segment, int64_t step) noexcept nogil:
        """Find the segment of `step`, no earlier than `segment`, and take up its coefficients."""
        cdef Py_ssize_t k, i
        while self.program.first[segment + 1] <= step:
            segment += 1
        self.graph.table = &self.program.table[segment, 0, 0, 0]
        if self.program.graph_step:
            return segment
        for k in range(self.graph.width):
            if self.program.table.shape[3] == 1:
                fill(self.coefficients + k * LANES, self.program.table[segment, 0, k, 0], self.n)
                continue
            for i in range(whole(self.n)):
                self.coefficients[k * LANES + i] = self.program.table[segment, 0, k, self.row[i]]
        return segment

    cdef double* read_normals(self, Py_ssize_t column, double h) noexcept nogil:
        cdef double scale = 1 / sqrt(h)
        cdef double* z
        cdef Py_ssize_t e, i, head = self.row[0], tail = self.row[self.n - 1]
        for e in range(self.graph.edges):
            z = self.normals + e * LANES
            self.gather(z, &self.increments[head, column, e], &self.increments[tail, column, e])
            for i in range(whole(self.n)):
                z[i] *= scale
        return self.normals

    cdef void save(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t s, head = self.row[0], tail = self.row[self.n - 1]
        for s in range(self.graph.states):
            self.scatter(
                self.state + s * LANES, &self.saved[head, column, s], &self.saved[tail, column, s]
            )


def normals(uint64_t key, const int64_t[::1] paths, int64_t first_draw, double[:, ::1] out):
    """Set out[k, p] to normal `first_draw` + k of paths[p]: the numbers that a Walker draws."""
    cdef double[(BATCH + 2) * LANES] rows
    cdef uint64_t[LANES] path
    cdef Py_ssize_t first = 0, n, i, k, draws = out.shape[0]
    cdef double* z = NULL
    cdef int64_t end
    with nogil:
        while first < paths.shape[0]:
            n = 1
            while n < LANES and first + n < paths.shape[0]:
                if paths[first + n] >> 32 != paths[first] >> 32:
                    break
                n += 1
            for i in range(whole(n)):
                path[i] = paths[first + min(i, n - 1)]
            for k in range(draws):
                if k % BATCH == 0:
                    end = first_draw + min(k + BATCH, draws)
                    z = draw_normals(key, first_draw + k, end, path, rows, n)
                memcpy(&out[k, first], z, n * sizeof(double))
                z += LANES
            first += n


def uniforms(uint64_t key, const int64_t[::1] paths, int64_t step, double[:, ::1] out):
    """Set out[p] to the two uniforms that decide a crossing of paths[p] during `step`."""
    cdef Py_ssize_t p
    with nogil:
        for p in range(paths.shape[0]):
            uniform_pair(key, step, paths[p], &out[p, 0])


def random_bits(uint64_t key, uint64_t index, uint64_t path):
    """The generator's two 64-bit words for one counter."""
    cdef uint64_t[2] words
    philox(key, index, path, words)
    return words[0], words[1]


def seed_words(uint64_t seed):
    cdef uint64_t[4] words
    spread_seed(seed, words)
    return words[0], words[1], words[2], words[3]


def processor_level():
    """0 for baseline, 1 for AVX2, 2 for AVX-512."""
    return cpu_level()
