# The Kalman filter of a recorded current. The method and the NumPy twin are in
# wfcore/inference/likelihoods/kalman.py. The sweeps share one covariance, and are the SIMD lanes.

cimport cython
from libc.math cimport M_PI, isnan, log, sqrt
from libc.stdint cimport int64_t

from wfcore._kernels.lanes cimport fill, whole
from wfcore._kernels.maths cimport greater


@cython.final
cdef class KalmanFilter:
    """The filter of some sweeps that have the same gaps. Its last state is the noise."""

    cdef const int64_t[::1] sweeps
    cdef const double[::1] conductances
    cdef double count, noise_variance
    cdef Py_ssize_t states
    cdef double[:, ::1] explained, moved  # G, and the product of G and the transition matrix
    cdef double[::1] covariance  # of each state with the sample
    cdef double[:, :, ::1] deviations  # d as (2, states + 1, sweeps): a step reads one of the two
    cdef double[::1] innovations
    cdef Py_ssize_t side

    def __init__(self, sweeps, conductances, double count, double noise):
        self.sweeps, self.conductances, self.states = sweeps, conductances, len(conductances)
        self.count, self.noise_variance = count, noise * noise
        size, lanes = self.states + 1, whole(self.sweeps.shape[0])
        self.explained, self.moved = np.zeros((2, size, size))
        self.covariance, self.innovations = np.zeros(size), np.zeros(lanes)
        self.deviations = np.zeros((2, size, lanes))

    def advance(self, stretch, const double[::1] unitary, const double[::1] decay, residuals):
        """Filter a stretch of samples, and return their log-likelihood.

        `residuals`, as (all sweeps, samples), are overwritten with the standardized innovations.
        """
        cdef const double[:, :, ::1] matrices = stretch.matrices
        cdef const int64_t[::1] index = stretch.which
        cdef const double[:, ::1] occupancy = stretch.occupancy
        cdef double[:, :] values = residuals
        cdef Py_ssize_t k, i, n = self.sweeps.shape[0]
        cdef double variance, scale, squares, total = 0
        with nogil:
            for k in range(index.shape[0]):
                self.predict(&matrices[index[k], 0, 0], decay[k])
                if isnan(values[self.sweeps[0], k]):
                    continue
                # Rounding must not take the variance below that of the noise's own innovation.
                variance = greater(
                    self.measure(&occupancy[k, 0], unitary[k]),
                    self.noise_variance * (1 - decay[k] * decay[k]),
                )
                for i in range(n):
                    self.innovations[i] = values[self.sweeps[i], k]
                self.update(unitary[k], 1 / variance)
                scale, squares = 1 / sqrt(variance), 0
                for i in range(n):
                    values[self.sweeps[i], k] = self.innovations[i] * scale
                    squares += self.innovations[i] * self.innovations[i]
                total -= (squares / variance + n * log(2 * M_PI * variance)) / 2
        return total

    cdef void predict(self, const double* matrix, double decay) noexcept nogil:
        """G ← Pᵀ G P and d ← d P."""
        cdef Py_ssize_t s, t, r, i, n = self.states, lanes = self.sweeps.shape[0]
        cdef double total, probability
        cdef double* new
        cdef double* old
        for s in range(n + 1):
            times_matrix(&self.moved[s, 0], &self.explained[s, 0], matrix, n)
        for s in range(n):
            for t in range(s + 1):
                total = 0
                for r in range(n):
                    total += matrix[r * n + s] * self.moved[r, t]
                self.explained[s, t] = self.explained[t, s] = total
            self.explained[s, n] = self.explained[n, s] = decay * self.moved[n, s]
        self.explained[n, n] *= decay * decay

        for t in range(n):
            new = &self.deviations[1 - self.side, t, 0]
            fill(new, 0, lanes)
            for s in range(n):
                old, probability = &self.deviations[self.side, s, 0], matrix[s * n + t]
                for i in range(whole(lanes)):
                    new[i] += probability * old[i]
        new, old = &self.deviations[1 - self.side, n, 0], &self.deviations[self.side, n, 0]
        for i in range(whole(lanes)):
            new[i] = decay * old[i]
        self.side = 1 - self.side

    cdef double measure(self, const double* occupancy, double unitary) noexcept nogil:
        """Set the covariance of the states with the sample, and return the sample's variance."""
        cdef Py_ssize_t s, t, n = self.states
        cdef double known, mean = 0, variance = 0
        for s in range(n):
            mean += occupancy[s] * self.conductances[s]
        for s in range(n + 1):
            known = 0
            for t in range(n):
                known += self.explained[s, t] * self.conductances[t]
            self.covariance[s] = -unitary * known - self.explained[s, n]
        for s in range(n):
            self.covariance[s] += (
                self.count * unitary * occupancy[s] * (self.conductances[s] - mean)
            )
            variance += self.conductances[s] * self.covariance[s]
        self.covariance[n] += self.noise_variance
        return unitary * variance + self.covariance[n]

    cdef void update(self, double unitary, double precision) noexcept nogil:
        """Turn the residuals in `innovations` into innovations, and take them into G and d."""
        cdef Py_ssize_t s, t, i, n = self.states, lanes = self.sweeps.shape[0]
        cdef double weight
        cdef double* deviation
        cdef double* innovation = &self.innovations[0]
        for s in range(n + 1):
            weight = unitary * self.conductances[s] if s < n else 1
            if weight != 0:
                deviation = &self.deviations[self.side, s, 0]
                for i in range(whole(lanes)):
                    innovation[i] -= weight * deviation[i]
        for s in range(n + 1):
            weight, deviation = self.covariance[s] * precision, &self.deviations[self.side, s, 0]
            for i in range(whole(lanes)):
                deviation[i] += weight * innovation[i]
            for t in range(n + 1):
                self.explained[s, t] += weight * self.covariance[t]
        for i in range(lanes, whole(lanes)):
            innovation[i] = 0
