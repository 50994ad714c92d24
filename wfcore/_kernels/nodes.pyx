# One step of a conditioned Markov chain on a grid (Doob's h-transform). Each row of a banded
# transition matrix is weighted by the probability of what follows, and sampled by inversion.

from libc.stdint cimport int64_t, uint8_t


def draw_nodes(
    const double[:, ::1] band,
    const int64_t[::1] firsts,
    const double[::1] weights,
    int64_t[::1] nodes,
    double[::1] uniforms,
):
    """Move each of `nodes` from i to j with probability ∝ band[i, j − firsts[i]] · weights[j].

    Each uniform picks j by inversion, and is rescaled within j's interval, to be uniform again.
    """
    cdef Py_ssize_t width = band.shape[1], p, i, k, half, left
    cdef double[:, ::1] sums = np.empty((band.shape[0], width + 1))
    cdef uint8_t[::1] ready = np.zeros(band.shape[0], np.uint8)
    cdef double total, threshold
    with nogil:
        for p in range(nodes.shape[0]):  # only the rows that hold a path are summed
            i = nodes[p]
            if not ready[i]:
                ready[i] = True
                total = sums[i, 0] = 0
                for k in range(width):
                    total += band[i, k] * weights[firsts[i] + k]
                    sums[i, k + 1] = total
        for p in range(nodes.shape[0]):
            i, k, left = nodes[p], 0, width
            threshold = uniforms[p] * sums[i, width]
            while left > 1:  # bisection with no branch to mispredict
                half = left >> 1
                k += half * (sums[i, k + half] < threshold)
                left -= half
            nodes[p] = firsts[i] + k
            uniforms[p] = (threshold - sums[i, k]) / (sums[i, k + 1] - sums[i, k])
