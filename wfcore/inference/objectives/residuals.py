"""Checks of a fitted patch against the assumptions of its likelihood.

Under the model, the filter's standardized residuals are uncorrelated with variance 1. Their
autocorrelations, pooled over the sweeps, get a portmanteau test: each is nearly normal with a
variance of 1 over its number of pairs, so the sum of their scaled squares is χ².

The normal law is judged by the skewness and the excess kurtosis of a sample. Without recording
noise, the squared skewness and the kurtosis are both about 1 over the number of open channels.
Noise that hides single openings makes a sample normal however few are open.
"""

import math
from collections.abc import Sequence

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.data.recording import Recording
from wfcore.inference.likelihoods.kalman import clamps_for, filtered
from wfcore.inference.patch import Patch, central_moment

_LAGS = 20  # the autocorrelations that are tested
_FALSE_ALARMS = 1e-4  # the proportion of right models whose residuals are called correlated
_VARIANCE_ERROR = 0.2  # the excess or lack of variance that is let pass: a tenth of an interval,
_STANDARD_ERRORS = 5  # and so many standard errors of the variance besides
_FEWEST_OPEN = 5  # channels, by the usual rule for a normal approximation of a binomial
_MOST_SKEWED = 0.1  # the proportion of the samples that may have fewer


def doubts(pairs: Sequence[tuple[Patch, Recording]]) -> list[str]:
    """The warnings about some fitted patches and their recordings."""
    residuals = [filtered(*pair).residuals for pair in pairs]
    found = [_correlation(residuals), _variance(residuals), _too_few_open(pairs)]
    return [message for message in found if message]


def _correlation(residuals: Sequence[Floats]) -> str | None:
    from scipy.special import chdtrc

    products, pairs = np.zeros((2, _LAGS + 1))
    for values in residuals:
        observed, filled, samples = ~np.isnan(values), np.nan_to_num(values), values.shape[1]
        for lag in range(min(_LAGS + 1, samples)):
            products[lag] += np.einsum("ij,ij->", filled[:, lag:], filled[:, : samples - lag])
            pairs[lag] += np.count_nonzero(observed[:, lag:] & observed[:, : samples - lag])
    lags = np.flatnonzero(pairs)[1:]
    if not lags.size or products[0] == 0:
        return None
    correlations = products[lags] / pairs[lags] / (products[0] / pairs[0])
    if chdtrc(len(lags), pairs[lags] @ correlations**2) >= _FALSE_ALARMS:
        return None
    worst = (pairs[lags] * correlations**2).argmax()
    return (
        f"the residuals are not white: their autocorrelation at lag {lags[worst]} is "
        f"{correlations[worst]:.2f}, so the intervals cannot be trusted. The kinetics may be "
        "wrong, or the Patch may need a correlation_time or fluctuations=True"
    )


def _variance(residuals: Sequence[Floats]) -> str | None:
    samples = sum(np.count_nonzero(~np.isnan(values)) for values in residuals)
    variance = sum(np.nansum(values**2) for values in residuals) / samples
    if abs(variance - 1) <= _VARIANCE_ERROR + _STANDARD_ERRORS * math.sqrt(2 / samples):
        return None
    return (
        f"the residuals have {variance:.2g} times the variance that the model expects, so the "
        "intervals cannot be trusted. Let the fit estimate the Patch's noise, or widen its bounds"
    )


def _too_few_open(pairs: Sequence[tuple[Patch, Recording]]) -> str | None:
    skewed = samples = 0
    for patch, recording in pairs:
        for clamp in clamps_for(patch, recording):
            observed = (~np.isnan(recording.by_sweep[clamp.sweeps])).sum(axis=0)
            samples += observed.sum()
            for places, occupancy in clamp.occupancies() if patch.fluctuations else ():
                second, third, fourth = (
                    clamp.unitary[places] ** k * central_moment(occupancy, clamp.conductances, k)
                    for k in (2, 3, 4)
                )
                variance = patch.count * second + patch.noise**2
                skewness = patch.count * third / variance**1.5
                kurtosis = patch.count * (fourth - 3 * second**2) / variance**2
                departure = np.maximum(skewness**2, np.abs(kurtosis))
                skewed += observed[places][departure > 1 / _FEWEST_OPEN].sum()
    if skewed <= _MOST_SKEWED * samples:
        return None
    return (
        f"too few channels are open for the normal law: at {skewed / samples:.0%} of the samples, "
        f"fewer than about {_FEWEST_OPEN} are open or shut and single openings stand out of the "
        "noise, so the intervals cannot be trusted. Set those samples to NaN, or use dwell times"
    )
