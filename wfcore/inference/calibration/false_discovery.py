"""q-values, by the step-up procedure of Benjamini and Hochberg.

With m p-values in increasing order, the i-th has the q-value min over j ≥ i of m pⱼ / j.
"""

import numpy as np

from wfcore._checks import Floats


def q_values(p_values: Floats) -> Floats:
    """The least false discovery rate at which each locus is a discovery."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]  # NaN sorts last
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    result = np.full(len(p_values), np.nan)
    result[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return result
