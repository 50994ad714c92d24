"""The binomial probability of a sample, at frequencies that are given as logits."""

import math

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import log_expit

_LOG_ZERO = -1e200  # stands for log 0 in a product, so that 0 · log 0 is 0
# `sum_over_counts` hands over from whole counts to an integral around this count, and with this
# standard deviation. Its points are then so far apart, in units of 1/√(size + reads) in the angle.
_HANDOVER, _HANDOVER_SD, _SPACING = 12, 2, 0.6


def checked_error(error: object) -> float:
    """The argument `error`: the probability that a copy or a read shows the other allele."""
    value = check.number("error", error)
    check.require("error", value, 0 <= value < 0.5, "at least 0 and below 0.5")
    return value


def log_binomial(counts: Floats, sizes: Value, logits: Floats) -> Floats:
    """The log probability of `counts` among `sizes` copies, as (samples, frequencies)."""
    powers = np.column_stack([counts, sizes - counts])
    return log_monomials(powers, logits) + log_coefficient(counts, sizes).reshape(-1, 1)


def log_monomials(powers: Floats, logits: Floats) -> Floats:
    """log(x^j (1 − x)^k) for each row (j, k) of `powers`, as (rows, frequencies)."""
    result: Floats = powers @ np.maximum(log_expit(np.array([logits, -logits])), _LOG_ZERO)
    result[result < _LOG_ZERO / 2] = -np.inf
    return result


def log_coefficient(counts: Floats, sizes: Value) -> Floats:
    """The logarithm of the binomial coefficient."""
    from scipy.special import gammaln

    return np.asarray(gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1))


def sum_over_counts(size: int, reads: float) -> tuple[Floats, Floats]:
    """Points j and log weights that stand for the sum over j = 0 … `size`.

    The terms are binomial probabilities of j, times those of up to `reads` reads at the frequency
    j/size. Away from both ends they are smooth in j, so there the sum equals an integral, which the
    trapezoid rule in the angle gives from about 5 √(size + reads) points. A smooth step blends that
    with the sum over the whole counts near each end. The logarithm of the sum errs by under 1e-5,
    and by under 0.01% where it is below −300.
    """
    from scipy.special import log_ndtr

    near = np.arange(2.0 * _HANDOVER + 1)
    count = math.ceil(math.pi * math.sqrt(size + reads) / _SPACING)
    if count + 2 * len(near) > size:
        return np.arange(size + 1.0), np.zeros(size + 1)
    angles = np.arange(1, count) * math.pi / count
    inner = size * np.sin(angles / 2) ** 2
    log_inner = np.log(size * np.sin(angles) * math.pi / (2 * count))
    from_end = np.minimum(inner, size - inner)
    log_inner += log_ndtr((from_end - _HANDOVER) / _HANDOVER_SD)
    log_near, kept = log_ndtr((_HANDOVER - near) / _HANDOVER_SD), from_end > 1
    points = np.concatenate([near, inner[kept], size - near])
    return points, np.concatenate([log_near, log_inner[kept], log_near])
