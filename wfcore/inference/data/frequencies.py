"""The frequency that each sample shows by itself, for plots of any kind of data.

The estimate is the maximum of the emission probability. The interval is Jeffreys's: it has 95% of
the emission's integral over the angle 2 arcsin √x.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.data.emissions import Emission
from wfcore.plots.fits import SampleFrequencies
from wfcore.theory.diffusion.epochs import logit

_MAX_DOTS, _SMALL = 15, 10  # more samples than this, of fewer copies, are pooled into windows
_MIN_POINTS, _POINTS_PER_SD = 2048, 4  # of the grid in the angle


def sample_frequencies(
    times: Floats, emission: Emission, observed: Sequence[Any]
) -> SampleFrequencies:
    """The estimates and intervals of one series, whose arrays are (times,)."""
    copies = np.broadcast_to(emission.copies(*observed), len(times)).astype(float)
    seen = np.flatnonzero(copies)
    times, copies = times[seen], copies[seen]
    firsts = np.unique(times, return_index=True)[1]
    if pooled := len(firsts) > _MAX_DOTS and bool(np.median(copies) < _SMALL):
        window = (np.cumsum(copies) - copies) * _MAX_DOTS // copies.sum()
        firsts = np.unique(window, return_index=True)[1]
    rows = []
    for some in np.split(np.arange(len(seen)), firsts[1:]) if len(seen) else ():
        points = max(_MIN_POINTS, _POINTS_PER_SD * math.pi * math.sqrt(copies[some].sum()))
        x = np.sin(np.linspace(0, math.pi / 2, int(points))) ** 2
        logs = emission.log_probability(logit(x), *(v[seen[some], None] for v in observed)).sum(0)
        density = np.exp(logs - logs.max())
        below = np.append(0, np.cumsum(density[1:] + density[:-1]))
        interval = np.interp(below[-1] * np.array([0.025, 0.975]), below, x)
        rows.append([np.average(times[some], weights=copies[some]), x[logs.argmax()], *interval])
    t, estimate, low, high = np.reshape(rows, (-1, 4)).T
    return SampleFrequencies(t, estimate, low, high, pooled)
