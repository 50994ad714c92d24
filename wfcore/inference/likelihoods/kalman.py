"""The likelihood of a recorded current, by a Kalman filter.

The counts of N independent channels are taken as normal, with the exact mean N p and the exact
covariance of their Markov chain. Let P be the transition matrix between two samples, and h one
channel's current in each state. The recording's noise is one more state, with h = 1, which decays
by its correlation between the samples: 0 if it is white.

Before any data, the states have the covariance C: N (diag p − pᵀ p), and σ² for the noise. The
filter keeps the part G of it that the samples so far explain, and the deviation d of its estimate
from the mean. Both start at 0, and at each sample y:

    G ← Pᵀ G P           d ← d P
    c = (C − G) h        v = h·c          e = y − N p·h − d·h
    G ← G + c cᵀ/v       d ← d + e c/v    log L −= (e²/v + log 2πv)/2

This is the usual filter with S = C − G. Since G is a sum of squares carried by stochastic matrices,
it stays positive semidefinite at any stiffness. G does not depend on y, so sweeps that have the
same protocol and the same gaps share it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore.inference.data.recording import Recording
from wfcore.inference.patch import Clamp, Patch, clamps_of, noise_decay
from wfcore.models.channels.propagation import Stretch, stretches


class Filtered(NamedTuple):
    """What the filter makes of a recording."""

    loglikelihood: float
    # The error of each sample's prediction from the earlier ones, over its standard deviation, as
    # (sweeps, samples). Under the model these are independent with variance 1. Gaps are NaN.
    residuals: Floats


class NumPyFilter:
    """The twin of the kernel `KalmanFilter`."""

    def __init__(self, sweeps: Ints, conductances: Floats, count: float, noise: float) -> None:
        self.sweeps, self.conductances, self.count, self.noise = sweeps, conductances, count, noise
        size = len(conductances) + 1
        self.explained, self.deviations = np.zeros((size, size)), np.zeros((len(sweeps), size))

    def advance(self, stretch: Stretch, unitary: Floats, decay: Floats, residuals: Floats) -> float:
        """Filter a stretch, standardize its `residuals` in place, and return the log-likelihood."""
        total, P, C = 0.0, np.zeros_like(self.explained), np.zeros_like(self.explained)
        for k, p in enumerate(stretch.occupancy):
            P[:-1, :-1], P[-1, -1] = stretch.matrices[stretch.which[k]], decay[k]
            self.explained, self.deviations = P.T @ self.explained @ P, self.deviations @ P
            if np.isnan(residuals[self.sweeps[0], k]):
                continue
            C[:-1, :-1], C[-1, -1] = self.count * (np.diag(p) - np.outer(p, p)), self.noise**2
            h = np.append(unitary[k] * self.conductances, 1)
            c = (C - self.explained) @ h
            v = max(h @ c, self.noise**2 * (1 - decay[k] ** 2))
            e = residuals[self.sweeps, k] - self.deviations @ h
            self.explained += np.outer(c, c / v)
            self.deviations += np.outer(e, c / v)
            residuals[self.sweeps, k] = e / math.sqrt(v)
            total -= (e @ e / v + len(e) * math.log(2 * math.pi * v)) / 2
        return float(total)


def filtered(patch: Patch, recording: Recording, compiled: bool = True) -> Filtered:
    """Run the filter over all the sweeps. Without `compiled`, the NumPy twins run."""
    residuals, decay = recording.by_sweep.copy(), noise_decay(patch, recording.times)
    kind = _kernels.loop.KalmanFilter if compiled else NumPyFilter
    count, total = patch.count * patch.fluctuations, 0.0
    for clamp in clamps_for(patch, recording):
        model, filters = clamp.model, []
        if count or patch.correlation_time:
            groups = _same_gaps(residuals, clamp.sweeps)
            filters = [kind(group, model.conductances, count, patch.noise) for group in groups]
        rows = slice(None) if len(clamp.sweeps) == len(residuals) else clamp.sweeps
        start = model.steady_state()
        for stretch in stretches(model.schedule, start, clamp.times, clamp.precision, compiled):
            unitary, part = clamp.unitary[stretch.samples], residuals[:, stretch.samples]
            part[rows] -= patch.count * unitary * (stretch.occupancy @ model.conductances)
            for each in filters:
                total += each.advance(stretch, unitary, decay[stretch.samples], part)
            if not filters:  # the samples are independent
                part[rows] /= patch.noise
                observed = part[rows][~np.isnan(part[rows])]
                constant = math.log(2 * math.pi) + 2 * math.log(patch.noise)
                total -= (np.square(observed).sum() + observed.size * constant) / 2
    if math.isnan(total):
        raise ValueError(
            f"the likelihood is beyond floating point with noise={patch.noise:g}, "
            f"correlation_time={patch.correlation_time:g} and unitary={patch.unitary:g}"
        )
    return Filtered(float(total), residuals)


def clamps_for(patch: Patch, recording: Recording) -> list[Clamp]:
    """The sweeps of a recording by protocol."""
    name = "the recording's times"
    return clamps_of(patch, name, recording.times, recording.precision, len(recording))


def _same_gaps(current: Floats, sweeps: Ints) -> list[Ints]:
    """Group the sweeps by the samples that they lack."""
    groups: dict[bytes, list[int]] = {}
    for sweep in sweeps:
        groups.setdefault(np.isnan(current[sweep]).tobytes(), []).append(sweep)
    return [np.array(group, np.int64) for group in groups.values()]


def is_recorded(data: object) -> bool:
    """Test whether the argument `data` is a recording, or a list that has one."""
    listed = data if isinstance(data, list | tuple) else [data]
    return any(isinstance(item, Recording) for item in listed)


def checked_recordings(data: Any) -> Sequence[Recording]:
    """The argument `data` as a list of recordings."""
    recordings = data if isinstance(data, list | tuple) else [data]
    if not recordings or not all(isinstance(item, Recording) for item in recordings):
        raise TypeError(f"data must be a Recording or a list of them, got {check.shown(data)}")
    return recordings


def paired(model: Any, data: Any) -> list[tuple[Patch, Recording]]:
    """Pair one patch with one recording, or a list of each."""
    recordings = checked_recordings(data)
    patches = model if isinstance(model, list | tuple) else [model]
    for patch in patches:
        if not isinstance(patch, Patch):
            raise TypeError(
                "the model of a Recording must be a Patch, as in Patch(channel.clamp(...), "
                f"unitary=..., noise=...), got {type(patch).__name__}"
            )
        check.require("noise", patch.noise, patch.noise > 0, "positive for a likelihood")
    if len(patches) != len(recordings):
        raise TypeError(
            f"the model must be a list of one Patch for each of the {len(recordings)} recordings, "
            f"got {len(patches)}"
        )
    return list(zip(patches, recordings, strict=True))


def current_loglikelihood(model: Any, data: Any) -> float:
    """The log density of independent recordings, each under its patch."""
    return sum(filtered(*pair).loglikelihood for pair in paired(model, data))


def refuse_allele_options(x0: object, start: object, shared_start: object) -> None:
    """Refuse the arguments of `loglikelihood` and `fit` that mean nothing for a recording."""
    given = {
        "x0": not (isinstance(x0, str) and x0 == "uniform"),
        "start": start is not None,
        "shared_start": shared_start is not True,
    }
    for name, is_given in given.items():
        if is_given:
            raise ValueError(
                f"{name} is for allele frequencies, not for a Recording; the channels start as "
                "Channel.clamp says, with its holding or start"
            )
