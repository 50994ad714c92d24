# The semi-discrete scheme (SD) of Stamatiou, arXiv:1704.04227: an Euler step of the drift less its
# Stratonovich correction, which gives the inner value, then the rotation of rotation.pxd. The
# formulas and the NumPy twins are in wfcore/schemes/sd.py.

cimport cython
from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport LANES, flag, negative, to_bits, whole
from wfcore._kernels.maths cimport clip, greater, inverse_root, root, small_angle_margin
from wfcore._kernels.rotation cimport redo_large_rotations, rotate, small_rotation


# The offset as seen from 1, and each boundary if it absorbs, else −1.
cdef enum:
    OFFSET_FROM_ONE = PAPER_ROWS
    LOW_EXIT
    HIGH_EXIT


cdef class SDKernel(Kernel):
    """The step for parameters that keep the inner value in [0, 1]."""

    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] inner, angle
        cdef uint64_t small = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            inner[i] = b.c[OFFSET, i] + b.c[SLOPE, i] * b.y[i]
            angle[i] = b.c[NOISE, i] * b.z[b.draw, i]
            b.y[i] = small_rotation(inner[i], angle[i])
            small |= to_bits(small_angle_margin(angle[i]))
        if negative(small):
            redo_large_rotations(&b.y[0], inner, angle, b.n)


cdef class ClampedSDKernel(Kernel):
    """The step for any parameters. If the inner value can reach 1, y > ½ is moved as 1 − y."""

    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] inner, angle, side, rotated
        cdef double y, near, free, from_zero, from_one, shock
        cdef bint absorbed
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            y, from_zero, from_one = b.y[i], b.c[OFFSET, i], b.c[OFFSET_FROM_ONE, i]
            side[i] = -1.0 if (y > 0.5) & (from_one <= 0) else 1.0
            near = 1 - y if side[i] < 0 else y
            free = (from_one if side[i] < 0 else from_zero) + b.c[SLOPE, i] * near
            shock = b.c[NOISE, i] * b.z[b.draw, i] * side[i]
            absorbed = (y == b.c[LOW_EXIT, i]) | (y == b.c[HIGH_EXIT, i])
            free, angle[i] = near if absorbed else free, 0.0 if absorbed else shock
            inner[i] = clip(free, 0, 1)
            b.clamps[i] += flag(inner[i] != free)
        rotate(rotated, inner, angle, b.n)
        for i in range(whole(b.n)):
            b.y[i] = 1 - rotated[i] if side[i] < 0 else rotated[i]


@cython.final
cdef class GraphSDKernel(GraphKernel):
    """The step on a graph: each state but the last is rotated by the noise of its edges."""

    # The first of the scratch rows that hold, for each state: its root, G, and its angle.
    cdef Py_ssize_t roots, variance, shock

    def __init__(self, ends):
        GraphKernel.__init__(self, ends)
        self.roots, self.variance, self.shock, self.scratch_rows = [
            NEW + k * self.states for k in (1, 2, 3, 4)
        ]

    cdef void step(self, Block b) noexcept nogil:
        cdef double y, forward, backward, noise, tolerance = b.shared(0, TOLERANCE)
        cdef Py_ssize_t e, s, i, source, target, last = self.states - 1
        # The start is the user's, which no clamp has seen.
        cdef bint clamped = b.step == 0 and leave_vertices(b, tolerance)

        for s in range(self.states):
            for i in range(whole(b.n)):
                y = b.x[s, i]
                b.scratch[NEW + s, i], b.scratch[self.roots + s, i] = y, root(y)
                b.scratch[self.variance + s, i] = b.scratch[self.shock + s, i] = 0
        for e in range(self.edges):
            source, target = self.ends[e, 0], self.ends[e, 1]
            forward, backward = b.shared(e, FORWARD), b.shared(e, BACKWARD)
            noise = b.shared(e, EDGE_NOISE)
            if target != last:
                self.gather(b, e, target, source, forward, backward, noise)
            if source != last:
                self.gather(b, e, source, target, backward, forward, -noise)
        for s in range(last):
            clamped |= self.rotate_state(b, s)
        clamped |= close_simplex(b, 0)
        if leave_vertices(b, tolerance) | clamped:
            count_clamps(b)

    cdef inline void gather(
        self, Block b, Py_ssize_t edge, Py_ssize_t s, Py_ssize_t other,
        double inward, double outward, double noise,
    ) noexcept nogil:
        """Add to state s the drift from `other`, and that edge's terms of G and the angle."""
        cdef double x_other
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            x_other = b.x[other, i]
            b.scratch[NEW + s, i] = b.scratch[NEW + s, i] + inward * x_other - outward * b.x[s, i]
            b.scratch[self.variance + s, i] += noise * noise * x_other
            b.scratch[self.shock + s, i] += (
                0.5 * noise * b.scratch[self.roots + other, i] * b.z[b.draw + edge, i]
            )

    cdef inline bint rotate_state(self, Block b, Py_ssize_t s) noexcept nogil:
        cdef double[LANES] inner, angle
        cdef double scale, clipped
        cdef uint64_t inside = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            scale = inverse_root(1 - b.x[s, i])
            inner[i] = b.scratch[NEW + s, i] - (
                b.scratch[self.variance + s, i] * scale * scale * (0.25 - 0.5 * b.x[s, i])
            )
            inside |= to_bits(inner[i]) | to_bits(1 - inner[i])
            angle[i] = b.scratch[self.shock + s, i] * scale
        if negative(inside):
            for i in range(whole(b.n)):
                clipped = clip(inner[i], 0, 1)
                b.scratch[CLAMPED, i] = greater(b.scratch[CLAMPED, i], flag(clipped != inner[i]))
                inner[i] = clipped
        rotate(&b.scratch[NEW + s, 0], inner, angle, b.n)
        return negative(inside)
