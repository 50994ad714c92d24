# Random numbers as pure functions of (key, path, draw).

from libc.stdint cimport int64_t, uint32_t, uint64_t

from wfcore._kernels.lanes cimport LANES, Row, from_bits, whole


cdef extern from "normals.h" nogil:
    void philox "wf_philox_one"(uint64_t key, uint64_t index, uint64_t path, uint64_t* out)
    void normal_pairs "wf_normals"(
        uint64_t key, uint64_t pair, uint64_t end, const uint64_t* path, Row out, int stride, int n
    )


cdef inline double* draw_normals(
    uint64_t key, int64_t begin, int64_t end, const uint64_t* path, double* rows, Py_ssize_t n
) noexcept nogil:
    """The rows of draws `begin` up to `end`, within `rows`, which needs room for two more."""
    normal_pairs(key, begin >> 1, (end + 1) >> 1, path, rows, LANES, whole(n))
    return rows + (begin & 1) * LANES


cdef inline void uniform_pair(
    uint64_t key, uint64_t step, uint64_t path, double* out
) noexcept nogil:
    """Two numbers in (0, 1). The index has its top bit set, which no normal's has."""
    cdef uint64_t[2] words
    cdef int k
    philox(key, step | 0x8000000000000000ULL, path, words)
    for k in range(2):
        out[k] = from_bits((words[k] >> 12) | 0x3FF0000000000000ULL) - 0.9999999999999999


cdef inline uint32_t scramble(uint32_t value, uint32_t* state, uint32_t factor) noexcept nogil:
    value ^= state[0]
    state[0] *= factor
    value *= state[0]
    return value ^ (value >> 16)


cdef inline void spread_seed(uint64_t seed, uint64_t* words) noexcept nogil:
    """The four words of numpy.random.SeedSequence(seed).generate_state(4, uint64)."""
    cdef uint32_t[4] pool
    cdef uint32_t state = 0x43B0D7E5U, mixed
    cdef int i, j
    for i in range(4):
        pool[i] = scramble(<uint32_t>(seed >> (32 * i)) if i < 2 else 0, &state, 0x931E8875U)
    for i in range(4):
        for j in range(4):
            if i != j:
                mixed = 0xCA01F9DDU * pool[j] - 0x4973F715U * scramble(pool[i], &state, 0x931E8875U)
                pool[j] = mixed ^ (mixed >> 16)
    state = 0x8B51F9DDU
    for i in range(4):
        words[i] = scramble(pool[2 * i % 4], &state, 0x58F38DEDU)
        words[i] |= <uint64_t>scramble(pool[(2 * i + 1) % 4], &state, 0x58F38DEDU) << 32
