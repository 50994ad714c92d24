# The hybrid splitting scheme (HYB), as given in Stamatiou, arXiv:1704.04227: the rotation of
# rotation.pxd for the noise, then the exact flow of the remaining linear drift. The formula and the
# NumPy twin are in wfcore/schemes/hyb.py.

from libc.stdint cimport uint64_t

from wfcore._kernels.lanes cimport LANES, negative, to_bits, whole
from wfcore._kernels.maths cimport lesser, small_angle_margin
from wfcore._kernels.rotation cimport redo_large_rotations, small_rotation


cdef class HYBKernel(Kernel):
    cdef void step(self, Block b) noexcept nogil:
        cdef double[LANES] rotated, angle
        cdef uint64_t small = 0
        cdef Py_ssize_t i
        for i in range(whole(b.n)):
            angle[i] = b.c[NOISE, i] * b.z[b.draw, i]
            rotated[i] = small_rotation(b.y[i], angle[i])
            small |= to_bits(small_angle_margin(angle[i]))
        if negative(small):
            redo_large_rotations(rotated, &b.y[0], angle, b.n)
        for i in range(whole(b.n)):
            b.y[i] = lesser(b.c[OFFSET, i] + b.c[SLOPE, i] * rotated[i], 1)
