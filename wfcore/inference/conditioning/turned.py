"""Paths that reach a boundary against selection, from steps under selection of the opposite sign.

Their chance can be e^−20000, and each of their steps lies far in the tail of a plain one. Let Φ be
`Epoch.potential`, and write the chance of the condition as f = g e^−Φ. Then p(x, y) f(y)/f(x) is
the opposite selection's step, times g(y)/g(x) and exp(∫ V dt), with

    V = −(inflow (1 − x) − outflow x) Φ' − x (1 − x) (s2 − 2 s1).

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

_OPPOSED = 20  # the rise of Φ from the boundary to a start, beyond which it pays to turn


def is_opposed(history: History, x0: Prior | Floats, sign: int) -> bool:
    """Only one epoch can be turned, as Φ would jump at a change, and only from known starts."""
    epoch = history.epochs[0]
    if history.breaks or not isinstance(x0, np.ndarray):
        return False
    return bool(epoch.potential(x0).max() - epoch.potential(np.array(sign > 0)) > _OPPOSED)


class Turned(Propagator):
    """The transitions of paths that are already conditioned to reach the boundary `sign`."""

    def __init__(self, accuracy: Accuracy, epoch: Epoch, sign: int) -> None:
        super().__init__(accuracy, stopped=True)
        self._epoch, self._sign = epoch, sign

    def unscaled(self, epoch: Epoch, h: float, starts: Floats, target: Nodes) -> BandedMatrix:
        band = super().unscaled(epoch._replace(s1=-epoch.s1, s2=-epoch.s2), h, starts, target)
        before = self._log_g(starts) - h / 2 * self._rate(starts)
        after = self._log_g(target.z) + h / 2 * self._rate(target.z)
        blocks = [
            block * np.exp(np.minimum(after[columns] - before[rows, None], 700))
            for rows, columns, block in band
        ]
        return BandedMatrix(blocks, band.firsts, band.shape)

    def _log_g(self, z: Floats) -> Floats:
        """At the other boundary it is finite, so that a row from there keeps its mass."""
        seen = self._epoch if self._sign > 0 else self._epoch.mirrored()
        logs = log_fixation(History((seen,)), self._sign * z) + self._epoch.potential(expit(z))
        return np.maximum(logs, -1e200)

    def _rate(self, z: Floats) -> Floats:
        """V, which a path stops gathering at a boundary."""
        inflow, outflow, noise, s1, s2 = self._epoch
        x, curve = expit(z), s2 - 2 * s1
        mutation = (inflow * (1 - x) - outflow * x) * 2 * (s1 + curve * x) / noise
        return np.where(np.isinf(z), 0, -mutation - x * (1 - x) * curve)
