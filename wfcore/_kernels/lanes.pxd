# Helpers for loops that the compiler vectorises. Each path of a block is a SIMD lane, and a row
# holds one number for each path. To test all lanes without a branch, a loop ors together the bits
# of numbers that are negative where a condition holds, and `negative` reads the sign bit.

from libc.stdint cimport uint64_t


cdef extern from "target.h" nogil:
    ctypedef double* Row "wf_row"
    const int WIDTH "WF_WIDTH"
    uint64_t to_bits "wf_bits"(double x)
    double from_bits "wf_double"(uint64_t u)
    int cpu_level "wf_cpu_level"()


# For sums that run along a loop, which a compiler may not vectorise by itself. Cython takes a
# Vector for a double, and C does its arithmetic lane by lane.
cdef extern from "vector.h" nogil:
    ctypedef double Vector "wf_real_v"
    const int VECTOR_LANES "WF_LANES"
    Vector load "wf_load_real"(const double* values)
    void store "wf_store_real"(double* values, Vector vector)
    Vector spread "wf_spread_real"(double value)
    double lane_sum "wf_lane_sum"(Vector vector)


cdef enum:
    LANES = 128


cdef inline Py_ssize_t whole(Py_ssize_t n) noexcept nogil:
    """n rounded up to whole vectors.

    Every lane loop runs over whole(n) lanes. With no scalar remainder, a path meets the same
    instructions, and gets the same bits, wherever it sits in a block. The build tells the
    compiler that no lane of such a loop reads what another has written.
    """
    return (n + WIDTH - 1) & -WIDTH


cdef inline void fill(Row row, double value, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        row[i] = value


cdef inline bint negative(uint64_t bits) noexcept nogil:
    """Whether any of the numbers whose bits were or-ed together was negative."""
    return bits >> 63


cdef inline double flag(bint condition) noexcept nogil:
    """1.0 or 0.0: a truth value as wide as a lane."""
    return 1.0 if condition else 0.0


cdef inline double either(bint condition, double yes, double no) noexcept nogil:
    """A select that reads both values. NEON has no masked load, so `if` would stay scalar."""
    return yes if condition else no


cdef inline Py_ssize_t pack(Py_ssize_t* lane, Row signs, Py_ssize_t n) noexcept nogil:
    """List the lanes whose sign is negative, and count them. The first fills the last vector."""
    cdef Py_ssize_t i, count = 0
    for i in range(n):
        lane[count] = i
        count += negative(to_bits(signs[i]))
    for i in range(count, whole(count)):
        lane[i] = lane[0]
    return count


cdef inline void gather_lanes(
    Row packed, Row row, const Py_ssize_t* lane, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(count)):
        packed[i] = row[lane[i]]


cdef inline void scatter_lanes(
    Row row, Row packed, const Py_ssize_t* lane, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        row[lane[i]] = packed[i]
