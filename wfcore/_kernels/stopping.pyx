# Whether, and when, a path reached a stop level during a step. In the angle 2 arcsin √x the noise
# is constant, so a Brownian bridge gives the probability of a crossing between the step's ends.
# Paths near a boundary take the steps of boundary.pyx instead. The formulas and the NumPy twin are
# in wfcore/schemes/populations/stopping.py.

cimport cython
from libc.math cimport asin, exp, fabs, log, sqrt
from libc.stdint cimport uint64_t

from wfcore._kernels.generator cimport Counter, draw_uniforms
from wfcore._kernels.lanes cimport LANES, Row, either, flag, negative, pack, to_bits, whole
from wfcore._kernels.maths cimport TINY, greater, lesser


# k3² h, and the slope of selection in units of k3². Then come the rows of the low side and of the
# high one, each as seen from its boundary.
cdef enum:
    VARIANCE, SELECTION_SLOPE, LOW_SIDE

# 1 if a bridge can touch the level; how far the steps of boundary.pyx reach; a; selection at 0.
cdef enum:
    BRIDGED, ZONE, SIDE_INFLOW, SIDE_GROWTH, SIDE_ROWS


cdef inline double angle_to(double y, double level) noexcept nogil:
    return 2 * fabs(asin(sqrt(y)) - asin(sqrt(level)))


cdef inline double hit_probability(
    double before, double after, double level, double variance
) noexcept nogil:
    """The probability that the bridge from `before` down to `after` touched `level` below."""
    if after <= level:
        return 1
    if clearance(before, after, level, variance) > 0:
        return 0
    return exp(-2 * angle_to(before, level) * angle_to(after, level) / variance)


cdef inline double clearance(
    double before, double after, double level, double variance
) noexcept nogil:
    """Positive only if `hit_probability` < e⁻³⁶, since y (1 − y) ≤ `spread` all the way down."""
    cdef double spread = lesser(lesser(greater(before, after), 1 - level), 0.25)
    return (before - level) * (after - level) - 18 * variance * spread


@cython.final
cdef class StoppedDiffusionKernel(Kernel):
    """A free step with stop levels, whose coefficients follow the free ones at row `first`."""

    cdef Kernel free
    cdef Py_ssize_t first
    cdef double low, high

    def __init__(self, Kernel free not None, first, low, high):
        self.free, self.first, self.low, self.high = free, first, low, high
        self.scratch_rows = free.scratch_rows

    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] before, clamps, margin
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            before[i], clamps[i] = b.y[i], b.clamps[i]
        self.free.step(b)
        for i in range(whole(b.n)):
            b.y[i] = either(b.stopped[i] != 0, before[i], b.y[i])
            b.clamps[i] = either(b.stopped[i] != 0, clamps[i], b.clamps[i])
        self.redo_near(b, before, clamps, False)
        self.redo_near(b, before, clamps, True)
        if self.find_near(b, before, margin):
            self.test_crossings(b, before, margin)

    cdef void redo_near(self, Block b, Row before, Row clamps, bint upper) noexcept nogil:
        """Take the step again, by boundary.pyx, for the paths that began it in one side's zone."""
        cdef double[LANES] margin
        cdef Py_ssize_t[LANES] lane
        cdef Py_ssize_t i, k, side = self.side(upper), first = self.first
        cdef double origin = upper, sign = 1 - 2 * origin, level = self.high if upper else self.low
        cdef uint64_t outside = 0
        cdef NearPaths near
        for i in range(whole(b.n)):
            margin[i] = (origin + sign * before[i]) - b.c[side + ZONE, i] + b.stopped[i]
            outside |= to_bits(margin[i])
        if not negative(outside):
            return
        near.n = pack(lane, margin, b.n)
        if near.n == 0:
            return
        for k in range(whole(near.n)):
            i = lane[k]
            near.path[k], near.x[k] = b.path[i], origin + sign * before[i]
            near.z[k], near.span[k] = sign * b.z[b.draw, i], b.c[first + VARIANCE, i]
            near.a[k] = b.c[side + SIDE_INFLOW, i]
            near.b[k] = b.c[self.side(not upper) + SIDE_INFLOW, i]
            near.growth[k] = b.c[side + SIDE_GROWTH, i]
            near.slope[k] = b.c[first + SELECTION_SLOPE, i]
        if level == origin:
            killed_step(&near, Counter(b.key, b.step, 0, 0))
        else:
            logit_steps(&near, Counter(b.key, b.step, 0, 0), origin + sign * level)
        for k in range(near.n):
            i = lane[k]
            b.y[i], b.clamps[i] = origin + sign * near.x[k], clamps[i]
            if near.hit_at[k] >= 0:
                stop(b, i, level, near.hit_at[k])

    cdef inline Py_ssize_t side(self, bint upper) noexcept nogil:
        return self.first + LOW_SIDE + upper * SIDE_ROWS

    cdef inline double bridge(self, Block b, Py_ssize_t i, double old, bint upper) noexcept nogil:
        """The variance of the bridge to one level. It is 0 where the step has seen to that."""
        cdef Py_ssize_t side = self.side(upper)
        cdef double variance = b.c[self.first + VARIANCE, i] * b.c[side + BRIDGED, i]
        return 0 if old < b.c[side + ZONE, i] else variance

    cdef bint find_near(self, Block b, Row before, Row margin) noexcept nogil:
        """Make `margin` negative for the running paths that may have touched a level."""
        cdef double old, new, least, low = self.low, high = self.high
        cdef uint64_t far = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            old, new = before[i], b.y[i]
            least = lesser(
                clearance(old, new, low, self.bridge(b, i, old, False)),
                clearance(1 - old, 1 - new, 1 - high, self.bridge(b, i, 1 - old, True)),
            )
            margin[i] = flag(least > 0) + b.stopped[i] - 0.5
            far |= to_bits(margin[i])
        return negative(far)

    cdef void test_crossings(self, Block b, Row before, Row margin) noexcept nogil:
        cdef double[LANES] u, v
        cdef uint64_t[LANES] path
        cdef Py_ssize_t[LANES] lane
        cdef double old, new, low = self.low, high = self.high
        cdef Py_ssize_t i, k, count = pack(lane, margin, b.n)
        if count == 0:
            return
        for k in range(whole(count)):
            path[k] = b.path[lane[k]]
        draw_uniforms(Counter(b.key, b.step, BRIDGE_DRAW, 0), path, u, v, count)
        for k in range(count):
            i = lane[k]
            old, new = before[i], b.y[i]
            if u[k] < hit_probability(old, new, low, self.bridge(b, i, old, False)):
                stop(b, i, low, self.hit_fraction(b, i, old, new, low, v[k], False))
            elif 1 - u[k] < hit_probability(
                1 - old, 1 - new, 1 - high, self.bridge(b, i, 1 - old, True)
            ):
                stop(b, i, high, self.hit_fraction(b, i, 1 - old, 1 - new, 1 - high, v[k], True))

    cdef double hit_fraction(
        self, Block b, Py_ssize_t i, double before, double after, double level, double u, bint upper
    ) noexcept nogil:
        """The fraction of the step that had passed at the touch."""
        cdef double first
        if b.c[self.side(upper) + BRIDGED, i]:
            first = angle_to(before, level)
            return first / greater(first + angle_to(after, level), TINY)
        return 2 * before / greater(2 * before - b.c[self.first + VARIANCE, i] * log(u), TINY)


cdef class StoppedChainKernel(Kernel):
    """A chain's step with stop levels. A path stays at its first value on or beyond a level."""

    cdef Kernel free
    cdef double low, high

    def __init__(self, Kernel free not None, low, high):
        self.free, self.low, self.high = free, low, high

    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] end, margin
        cdef uint64_t inside = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            end[i] = b.y[i]
        self.free.step(b)
        for i in range(whole(b.n)):
            b.y[i] = either(b.stopped[i] != 0, end[i], b.y[i])
            margin[i] = flag((b.y[i] > self.low) & (b.y[i] < self.high)) + b.stopped[i] - 0.5
            inside |= to_bits(margin[i])
        if negative(inside):
            for i in range(b.n):
                if margin[i] < 0:
                    stop(b, i, b.y[i], 1)


cdef inline void stop(Block b, Py_ssize_t lane, double level, double fraction) noexcept nogil:
    b.y[lane], b.stopped[lane] = level, 1
    b.running -= 1
    b.record(lane, fraction)
