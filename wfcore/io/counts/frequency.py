"""The filter of sites by the frequency of their rarer allele, over all samples."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Mask
from wfcore.io.counts.block import Block

RARE = "sites below min_frequency="


def without_rare(parts: Iterator[Block], least: float, skipped: Counter[str]) -> Iterator[Block]:
    """The sites at which both alleles have a frequency of at least `least`."""
    for part in parts:
        kept = _is_common(part.values, least)
        if rare := int((~kept).sum()):
            skipped[RARE] += rare
        if kept.any():
            yield part.some(kept)


def _is_common(values: NDArray[Any], least: float) -> Mask:
    if values.dtype.kind == "f":  # the likeliest frequency is above any where the slope is positive
        has_data = (values < 1).any(axis=(1, 2))
        rises, falls = _slope(values, least) >= 0, _slope(values[..., ::-1], least) >= 0
        return np.asarray(has_data & rises & falls)
    counts, sizes = (values[..., k].sum(1, np.int64) for k in (0, 1))
    return np.asarray(np.minimum(counts, sizes - counts) / np.maximum(sizes, 1) >= least)


def _slope(likelihoods: NDArray[Any], x: float) -> Floats:
    """Half the derivative of each site's log-likelihood, at the frequency x in Hardy-Weinberg."""
    density = likelihoods @ np.array([(1 - x) ** 2, 2 * x * (1 - x), x**2])
    return np.asarray((likelihoods @ np.array([x - 1, 1 - 2 * x, x]) / density).sum(1))
