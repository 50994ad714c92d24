"""The binomial probability of a sample, at frequencies that are given as logits."""

import numpy as np

from wfcore._checks import Floats, Value
from wfcore.theory.diffusion.parameters import log_expit

_LOG_ZERO = -1e200  # stands for log 0 in a product, so that 0 · log 0 is 0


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
