"""The χ² distribution of a likelihood-ratio statistic, and how far a scan departs from it.

The inflation factor is the median statistic over the median of χ². Genomic control divides every
statistic by that factor, which presumes that most loci follow the null hypothesis.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.optimizers.estimates import FLAT
from wfcore.inference.optimizers.search import Optimum, Search

MIN_LOCI = 100  # to act on an inflation factor, whose relative standard error is 2.3/√loci
# A scan warns when its statistics exceed the first times χ²'s, by the second in standard errors,
# both at the median and at the third. Under the right model, strong drift raises the median alone.
_ORDINARY_INFLATION, _STANDARD_ERRORS, _TAIL_LEVEL = 1.5, 3, 0.1


def likelihood_ratio(optimum: Optimum) -> Floats:
    """Twice the log-likelihood ratio to the null. It is NaN where the data cannot happen."""
    maximum, argmax = optimum.estimates[:2]
    with np.errstate(invalid="ignore"):
        statistic: Floats = 2 * np.maximum(maximum - optimum.under_null, 0)
    statistic[np.isnan(argmax).all(axis=1) & np.isfinite(maximum)] = 0
    return statistic


class ChiSquared(NamedTuple):
    """The asymptotic null distribution of the statistic.

    A null on a bound can be left in one direction only. That gives the 50:50 mixture with one
    degree of freedom fewer.
    """

    degrees: int = 1
    on_bound: bool = False

    @classmethod
    def of(cls, search: Search) -> "ChiSquared":
        """The distribution for the null hypothesis of a search."""
        on_bound = any(value in search.ranges[name][:2] for name, value in search.null.items())
        return cls(len(search.null), on_bound)

    def p_values(self, statistics: Floats) -> Floats:
        """The probability of a statistic at least as large as each."""
        from scipy.special import chdtrc

        tail = chdtrc(self.degrees, statistics)
        if self.on_bound:
            fewer = chdtrc(self.degrees - 1, statistics) if self.degrees > 1 else statistics < FLAT
            tail = (tail + fewer) / 2
        return np.asarray(tail)

    def inflation(self, statistics: Floats) -> float:
        """The median statistic over its value under the null, or NaN if there is none."""
        tested = statistics[~np.isnan(statistics)]
        if tested.size == 0:
            return math.nan
        # Interpolation between infinite statistics would give NaN.
        typical = np.quantile(tested.clip(max=1e300), 1 - self._level)
        return float(typical) / self._statistic_at(self._level)

    def inflation_of_p_values(self, p_values: Floats) -> float:
        """The inflation of the statistics that would have these p-values by χ²."""
        tested = p_values[~np.isnan(p_values)]
        if tested.size == 0:
            return math.nan
        typical = float(np.quantile(tested, self._level))
        return self._statistic_at(typical) / self._statistic_at(self._level)

    def genomic_control(self, statistics: Floats) -> Floats:
        """The p-values of the statistics over their inflation, if that is above 1."""
        if (loci := np.count_nonzero(~np.isnan(statistics))) < MIN_LOCI:
            raise ValueError(
                f"genomic control needs at least {MIN_LOCI} loci with a p-value, got {loci}: "
                "calibrate by simulation instead"
            )
        return self.p_values(statistics / max(self.inflation(statistics), 1))

    def warn_of_inflation(self, statistics: Floats, stacklevel: int = 2) -> None:
        """Warn if a scan's inflation is beyond both sampling error and the usual error of χ²."""
        tested = statistics[~np.isnan(statistics)]

        def inflated_at(level: float) -> bool:
            above = np.mean(tested > _ORDINARY_INFLATION * self._statistic_at(level))
            return bool(
                above - level > _STANDARD_ERRORS * math.sqrt(level * (1 - level) / len(tested))
            )

        if len(tested) >= MIN_LOCI and inflated_at(self._level) and inflated_at(_TAIL_LEVEL):
            warnings.warn(
                f"the inflation is {self.inflation(tested):.3g}: the typical statistic of these "
                f"{len(tested):,} loci is that many times what χ² expects under the null. That is "
                "as it should be if most of them are selected, or linked to a site that is. If "
                "not, the p-values are too small. Calibrate them by simulation if drift is strong "
                "or most alleles are rare, and by genomic control if the model is wrong, as with "
                "admixture or too large a size",
                stacklevel=stacklevel + 1,
            )

    @property
    def _level(self) -> float:
        """The tail probability at which inflation is read. On a bound the median is 0."""
        return 0.25 if self.on_bound else 0.5

    def _statistic_at(self, p_value: float) -> float:
        """The inverse of `p_values`."""
        from scipy.special import chdtri

        low, high = 0.0, float(chdtri(self.degrees, p_value))
        if self.on_bound and p_value > 0:  # the mixture lies below χ²
            while high - low > 1e-9:
                middle = (low + high) / 2
                above = self.p_values(np.array(middle)) > p_value
                low, high = (middle, high) if above else (low, middle)
        return high
