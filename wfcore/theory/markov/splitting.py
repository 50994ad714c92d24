"""How far a Markov channel, moved one edge at a time, departs from its true kinetics.

Each channel still follows a Markov chain, so one matrix gives both the mean and the noise.
"""

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore.theory.diffusion.moments import average_decay
from wfcore.theory.markov import chains

_WINDOWS = 32 * 8.0 ** np.arange(5)[:, None, None, None]  # to average over, in steps or paces
_LONGEST = 1e6  # steps in a window; rounding would show in a longer one
_FINER = 256  # the true kinetics are sampled so many times a step


class SplittingBias:
    """A channel at some voltages, in increasing order.

    Parameters
    ----------
    ends : (edges, 2) array
    forward, backward : (voltages, edges) array
    opens : array
        The conducting states.
    steady : (voltages, states) array
    pace : float
        The time that the voltage takes to change. Nothing quicker is felt.
    """

    def __init__(
        self,
        ends: Ints,
        forward: Floats,
        backward: Floats,
        opens: Ints,
        steady: Floats,
        pace: float,
    ) -> None:
        self.ends, self.forward, self.backward, self.steady = ends, forward, backward, steady
        self.Q = chains.generator(ends, forward, backward)
        self.identity = np.eye(self.Q.shape[-1])
        self.open = self.identity[opens].sum(axis=0)
        self.pace, self.arrivals = pace, self._arrivals(4 * pace / len(steady))

    def error(self, h: float) -> float:
        """The worst relative error of sweeps of length h, which go there and back in turn.

        It is that of the open share, averaged over some time: of its mean after a quick ramp from
        one of the voltages to another, and of its sd at each.
        """
        windows = np.minimum(_WINDOWS * max(h, self.pace), _LONGEST * h)
        flow = chains.transition_matrix(self.Q * (h / _FINER))
        true = self._averages(flow, flow, h / _FINER, windows)
        split = self._averages(self._sweep(h, 1), self._sweep(h, -1), h, windows)

        wrong, size = (np.einsum("wvs,ovs->wov", a, self.arrivals) for a in (split - true, true))
        response = np.abs(wrong).max() / (size.max() + 1e-9)

        share = self.steady @ self.open
        weights = self.steady * (self.open - share[:, None])
        power, wanted = (np.abs((average * weights).sum(axis=-1)) for average in (split, true))
        # A voltage at which the channel makes next to no noise has no say.
        floor = 1e-3 * wanted.max(axis=-1, keepdims=True) + 1e-9 * (share.max() + 1e-9)
        noise = np.abs(np.sqrt((power + floor) / (wanted + floor)) - 1).max()
        return float(max(response, noise))

    def _arrivals(self, dwell: float) -> Floats:
        """(origins, voltages, states): the shares on reaching a voltage from rest at another."""
        passage, count = chains.transition_matrix(self.Q * dwell), len(self.steady)
        shares = np.repeat(self.steady[:, None], count, axis=1)
        for up, down in zip(range(1, count), range(count - 2, -1, -1), strict=True):
            shares[:up, up] = shares[:up, up - 1] @ passage[up - 1]
            shares[down + 1 :, down] = shares[down + 1 :, down + 1] @ passage[down + 1]
        return shares

    def _averages(self, there: Floats, back: Floats, h: float, windows: Floats) -> Floats:
        """From each state, the open share averaged with the weight exp(−t/window).

        The two matrices take steps of h in turn. The result is (windows, voltages, states).
        """
        opened, decay = self.open[:, None], (2 * windows - h) / (2 * windows + h)
        pair = opened + decay * (there @ opened)
        total = np.linalg.solve(self.identity - decay**2 * (there @ back), pair)
        return np.asarray((total - opened / 2) * h / windows)[..., 0]  # the trapezoid rule

    def _sweep(self, h: float, direction: int) -> Floats:
        matrix = np.zeros_like(self.Q) + self.identity
        time = h * average_decay((self.forward + self.backward) * h)
        u, w = self.forward * time, self.backward * time
        for e in range(len(self.ends))[::direction]:
            i, j = self.ends[e]
            flow = matrix[..., i] * u[:, [e]] - matrix[..., j] * w[:, [e]]
            matrix[..., i] -= flow
            matrix[..., j] += flow
        return matrix
