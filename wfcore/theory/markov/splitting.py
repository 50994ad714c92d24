"""The splitting error of a Markov channel that is advanced one edge at a time.

Under splitting each channel still follows a Markov chain, so one transition matrix gives both
the mean and the noise. `SplittingBias` compares that chain with the true one by their open
probabilities, averaged over exponential windows, which takes one linear solve for each window.
"""

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.moments import average_decay
from wfcore.theory.markov import chains

# The averaging windows, in units of the step or of the voltage's time scale, whichever is longer.
_WINDOWS = 32 * 8.0 ** np.arange(5)[:, None, None, None]
_MAX_WINDOW = 1e6  # in steps; rounding would show in a longer window
_SUBSTEPS = 256  # the number of times in a step at which the true kinetics are sampled


class SplittingBias:
    """The splitting error of one channel over a range of voltages, in increasing order.

    Parameters
    ----------
    ends : (edges, 2) array
        The source and the target of each edge.
    forward, backward : (voltages, edges) array
        The rates.
    opens : array
        The indices of the conducting states.
    steady : (voltages, states) array
        The stationary distribution at each voltage.
    time_scale : float
        The time that the voltage takes to change. The membrane filters out faster errors.
    """

    def __init__(
        self,
        ends: Ints,
        forward: Floats,
        backward: Floats,
        opens: Ints,
        steady: Floats,
        time_scale: float,
    ) -> None:
        self.ends, self.forward, self.backward, self.steady = ends, forward, backward, steady
        self.Q = chains.generator(ends, forward, backward)
        self.identity = np.eye(self.Q.shape[-1])
        self.open = self.identity[opens].sum(axis=0)
        self.time_scale = time_scale
        self.arrivals = self._arrivals(4 * time_scale / len(steady))

    def error(self, h: float) -> float:
        """The largest relative error of steps of length h that alternate the order of the edges.

        The error is that of the time-averaged open fraction: of its mean after a fast ramp from
        one voltage to another, and of its standard deviation at each voltage.
        """
        windows = np.minimum(_WINDOWS * max(h, self.time_scale), _MAX_WINDOW * h)
        flow = chains.transition_matrix(self.Q * (h / _SUBSTEPS))
        true = self._averages(flow, flow, h / _SUBSTEPS, windows)
        split = self._averages(self._sweep(h, 1), self._sweep(h, -1), h, windows)

        difference, size = (
            np.einsum("wvs,ovs->wov", a, self.arrivals) for a in (split - true, true)
        )
        response = np.abs(difference).max() / (size.max() + 1e-9)

        p_open = self.steady @ self.open
        # These weights turn the averages into integrals of the autocovariance: the noise power.
        weights = self.steady * (self.open - p_open[:, None])
        power, true_power = (np.abs((average * weights).sum(axis=-1)) for average in (split, true))
        # The floor discounts a voltage at which the channel makes almost no noise.
        floor = 1e-3 * true_power.max(axis=-1, keepdims=True) + 1e-9 * (p_open.max() + 1e-9)
        noise = np.abs(np.sqrt((power + floor) / (true_power + floor)) - 1).max()
        return float(max(response, noise))

    def _arrivals(self, dwell: float) -> Floats:
        """The occupancy on reaching each voltage from rest at each: (origins, voltages, states).

        The ramp spends the time `dwell` at every voltage on the way.
        """
        passage, count = chains.transition_matrix(self.Q * dwell), len(self.steady)
        occupancy = np.repeat(self.steady[:, None], count, axis=1)
        for up, down in zip(range(1, count), range(count - 2, -1, -1), strict=True):
            occupancy[:up, up] = occupancy[:up, up - 1] @ passage[up - 1]
            occupancy[down + 1 :, down] = occupancy[down + 1 :, down + 1] @ passage[down + 1]
        return occupancy

    def _averages(self, there: Floats, back: Floats, h: float, windows: Floats) -> Floats:
        """The open probability from each state, averaged with the weight exp(−t/window).

        The two matrices take steps of h in turn. The result is (windows, voltages, states).
        """
        opened, decay = self.open[:, None], (2 * windows - h) / (2 * windows + h)
        pair = opened + decay * (there @ opened)
        total = np.linalg.solve(self.identity - decay**2 * (there @ back), pair)
        return np.asarray((total - opened / 2) * h / windows)[..., 0]  # the trapezoid rule

    def _sweep(self, h: float, direction: int) -> Floats:
        """The transition matrix of one step, with the edges in order (1) or in reverse (−1)."""
        matrix = np.zeros_like(self.Q) + self.identity
        time = h * average_decay((self.forward + self.backward) * h)
        u, w = self.forward * time, self.backward * time
        for e in range(len(self.ends))[::direction]:
            i, j = self.ends[e]
            flow = matrix[..., i] * u[:, [e]] - matrix[..., j] * w[:, [e]]
            matrix[..., i] -= flow
            matrix[..., j] += flow
        return matrix
