"""Paths that reach a boundary against selection, from steps under selection of the opposite sign.

Such a condition can have the probability e^−20000, and each step of its paths lies far in the tail
of a plain step. Let Φ be selection's term of the potential, and write the probability of the
condition as h = g e^−Φ. By Girsanov's theorem, P(x, y) h(y)/h(x) is then the step under the
opposite selection, times g(y)/g(x) and exp(∫ V dt), with::

    V = −(inflow (1 − x) − outflow x) Φ' − x (1 − x) (s2 − 2 s1)

All three are of ordinary size. V is 0 for an additive allele without mutation, which is Maruyama's
symmetry.
"""

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.likelihoods.priors import Prior
from wfcore.theory.diffusion.epochs import Epoch, History, expit
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator
from wfcore.theory.diffusion.hitting import log_fixation

_OPPOSED = 20  # the rise of Φ from the boundary to a start, beyond which plain steps get too wide


def is_opposed(history: History, x0: Prior | Floats, sign: int) -> bool:
    """Whether to reverse selection. That needs known starts, and one epoch, or Φ would jump."""
    epoch = history.epochs[0]
    if history.breaks or not isinstance(x0, np.ndarray):
        return False
    phi = epoch.log_selection_factor
    return bool(phi(x0).max() - phi(np.array(sign > 0)) > _OPPOSED)


class ReversedSelection(Propagator):
    """The transition matrices of paths that are already conditioned on the boundary `sign`."""

    def __init__(self, accuracy: Accuracy, epoch: Epoch, sign: int) -> None:
        super().__init__(accuracy, stopped=True)
        self._epoch, self._sign = epoch, sign

    def unnormalized_step(
        self, epoch: Epoch, h: float, starts: Floats, target: Nodes, centre: float = 0.5
    ) -> BandedMatrix:
        step = super().unnormalized_step(
            epoch._replace(s1=-epoch.s1, s2=-epoch.s2), h, starts, target, centre
        )
        before = self._log_g(starts) - centre * h * self._rate(starts)
        after = self._log_g(target.z) + (1 - centre) * h * self._rate(target.z)
        blocks = [
            block * np.exp(np.minimum(after[columns] - before[rows, None], 700))
            for rows, columns, block in step
        ]
        return BandedMatrix(blocks, step.first_columns, step.shape)

    def _log_g(self, z: Floats) -> Floats:
        """log g. At the other boundary it stays finite, so that a row from there keeps its mass."""
        oriented = self._epoch if self._sign > 0 else self._epoch.mirrored()
        logs = log_fixation(History((oriented,)), self._sign * z)
        logs += self._epoch.log_selection_factor(expit(z))
        return np.maximum(logs, -1e200)

    def _rate(self, z: Floats) -> Floats:
        """V, which is 0 for a path that has stopped at a boundary."""
        epoch, x = self._epoch, expit(z)
        mutation = epoch.inflow * (1 - x) - epoch.outflow * x
        slope_of_potential = 2 * epoch.selection_rate(x) / epoch.noise
        rate = -mutation * slope_of_potential - x * (1 - x) * epoch.selection_slope
        return np.where(np.isinf(z), 0, rate)
