"""Observations of an allele's frequency, simulated like real ones under one model.

A simulated locus starts from the first frequency of a real one. That is estimated by a Kalman
filter that runs back in time: n copies have the inverse variance n, in units of x (1 − x), and
drift adds exp(τ) − 1 to the variance, where τ is the integrated noise. So the estimate is the
pooled frequency where drift is weak, and that of the earliest samples where it is strong.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore.engine.simulate import simulate
from wfcore.inference.data.observations import Observations, redrawn
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion.epochs import Epoch, History

# The filter knows no selection or mutation. So each time that their integrated rate grows by the
# first of these, the variance grows by the second, and later samples hardly count.
_MAX_DRIFT, _FORGOTTEN = 0.5, 1e3
_JEFFREYS = 0.5  # the copies of each allele that the prior of a first frequency adds


class NullModel(NamedTuple):
    """A population's history, and how its loci start."""

    history: History
    x0: float | None  # None if each locus has its own
    start: float
    shared_start: bool

    def covariates(self, data: Observations) -> Floats:
        """For each locus, the logit of its first frequency and the log of its sampled copies.

        Where `x0` is known the first is 0: a departure from `x0` is then evidence.
        """
        allele, other, copies = (values.sum(axis=1) for values in self._first_counts(data))
        logits = np.log((allele + _JEFFREYS) / (other + _JEFFREYS))
        return np.column_stack([logits * (self.x0 is None), np.log1p(copies)])

    def simulated(self, data: Observations, rng: Generator) -> Observations:
        """New observations with the design of `data`, which has an axis of loci."""
        shape = data.by_locus[0].shape
        x0: Floats | float
        if self.x0 is None:
            counts = self._first_counts(data)[:2]
            if self.shared_start:
                counts = counts.sum(axis=2, keepdims=True)
            x0 = rng.beta(*(counts + _JEFFREYS))
        else:
            x0 = self.x0
        first, (origin, begun) = np.broadcast_to(x0, shape[:2]).ravel(), self._origin(data)
        times, index = np.unique((data.times[begun] - origin).clip(0), return_inverse=True)
        frequencies = np.zeros((len(first), shape[2]))
        if times.any():
            model = self._model_between(origin, data.times[-1])
            run = simulate(model, x0=first, save_at=times, t_end=times[-1], rng=rng, threads=1)
            frequencies[:, begun] = run.x[:, index]
        else:
            frequencies[:, begun] = first[:, None]
        return redrawn(data, frequencies.reshape(data.observed[0].shape), rng)

    def _origin(self, data: Observations) -> tuple[float, Ints]:
        """The time at which a simulation begins, and the indices of the samples from then on."""
        origin = self.start if self.x0 is not None else max(self.start, float(data.times[0]))
        return origin, np.flatnonzero(data.times >= origin - check.ROUNDING * abs(origin))

    def _model_between(self, origin: float, end: float) -> Piecewise:
        """The history as a model whose time 0 is `origin`."""
        epochs, now = [], 0.0
        for epoch, length in self.history.between(origin, end):
            epochs.append((now, _as_model(epoch)))
            now += length
        return Piecewise(epochs)

    def _first_counts(self, data: Observations) -> Floats:
        """The effective first copies of each allele, and all copies, as (3, loci, replicates)."""
        origin, begun = self._origin(data)
        times = np.append(origin, data.times[begun].clip(origin))
        noise = [self.history.integrated_noise(*gap) for gap in pairwise(times)]
        drift = [
            sum(epoch.drift_rate * length for epoch, length in self.history.between(*gap))
            for gap in pairwise(times)
        ]
        forgets = np.diff(np.cumsum(drift) // _MAX_DRIFT, prepend=0) > 0
        allele, weight, total = np.zeros((3, *data.by_locus[0].shape[:2]))
        for k in reversed(range(len(begun))):
            observed = [values[..., begun[k]] for values in data.by_locus]
            copies = data.emission.copies(*observed)
            allele += copies * data.emission.frequency(*observed)
            weight += copies
            total += copies
            variance = math.expm1(min(noise[k], 100)) + _FORGOTTEN * forgets[k]
            kept = 1 / (1 + variance * weight)
            allele *= kept
            weight *= kept
        allele = allele.clip(0, weight)
        return np.array([allele, weight - allele, total])


def _as_model(epoch: Epoch) -> WrightFisher:
    """The model of one epoch. No finite dominance says that only heterozygotes are selected."""
    s2 = epoch.s2 or epoch.s1 * check.ROUNDING
    dominance = epoch.s1 / s2 if s2 else 0.5
    return WrightFisher(epoch.k1, epoch.k2, epoch.k3, selection=s2 / 2, dominance=dominance)
