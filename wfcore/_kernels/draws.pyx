# Python's access to the kernels' random numbers, so that a NumPy twin can draw the same ones.

from libc.stdint cimport int64_t, uint64_t

from wfcore._kernels.generator cimport (
    GENERATOR_LANES,
    SURPLUS,
    Counter,
    draw_normals,
    draw_uniforms,
    philox,
)
from wfcore._kernels.lanes cimport LANES, whole


cdef Py_ssize_t next_paths(
    uint64_t* path, const int64_t[::1] paths, Py_ssize_t first
) noexcept nogil:
    """Fill a block with paths from `first` on that share their high half, and count them."""
    cdef Py_ssize_t i, n = 1
    while n < LANES and first + n < paths.shape[0] and paths[first + n] >> 32 == paths[first] >> 32:
        n += 1
    for i in range(whole(n)):
        path[i] = paths[first + min(i, n - 1)]
    return n


def normals(
    uint64_t key, const int64_t[::1] paths, int64_t first_draw, double[:, ::1] out,
    bint single=False,
):
    """Set out[k, p] to normal `first_draw` + k of paths[p]."""
    cdef double[(BATCH + SURPLUS) * LANES] rows
    cdef uint64_t[LANES] path
    cdef Py_ssize_t first = 0, row = 0, n, i, k, draws = out.shape[0]
    cdef int64_t end
    with nogil:
        while first < paths.shape[0]:
            n = next_paths(path, paths, first)
            for k in range(draws):
                if k % BATCH == 0:
                    end = first_draw + min(k + BATCH, draws)
                    row = draw_normals(key, single, first_draw + k, end, path, rows, n)
                for i in range(n):
                    out[k, first + i] = rows[row * LANES + i]
                row += 1
            first += n


def uniforms(counter, const int64_t[::1] paths, double[:, ::1] out):
    """Set out[:, p] to the two uniforms of paths[p] at (key, step, draw, attempt)."""
    cdef Counter at = Counter(counter[0], counter[1], counter[2], counter[3])
    cdef double[LANES] u, v
    cdef uint64_t[LANES] path
    cdef Py_ssize_t first = 0, n, i
    while first < paths.shape[0]:
        n = next_paths(path, paths, first)
        draw_uniforms(at, path, u, v, n)
        for i in range(n):
            out[0, first + i], out[1, first + i] = u[i], v[i]
        first += n


def binomials(counter, const int64_t[::1] paths, const double[:, ::1] params, double[::1] out):
    """Set out[p] to the binomial of paths[p], with (trials, probability) = params[:, p]."""
    cdef Counter at = Counter(counter[0], counter[1], counter[2], 0)
    cdef double[LANES] trials, prob, drawn
    cdef uint64_t[LANES] path
    cdef Py_ssize_t first = 0, n, i
    with nogil:
        while first < paths.shape[0]:
            n = next_paths(path, paths, first)
            for i in range(whole(n)):
                trials[i] = params[0, first + min(i, n - 1)]
                prob[i] = params[1, first + min(i, n - 1)]
            draw_binomials(at, path, trials, prob, drawn, n)
            for i in range(n):
                out[first + i] = drawn[i]
            first += n


def random_bits(uint64_t key, uint64_t index, uint64_t path):
    """The generator's two 64-bit words for one counter."""
    cdef uint64_t[2] words
    philox(key, index, path, words)
    return words[0], words[1]


def generator_lanes():
    """How many paths the generator takes with one instruction."""
    return GENERATOR_LANES
