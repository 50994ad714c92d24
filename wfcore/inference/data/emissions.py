"""Emission probabilities: how likely one time's data are, given the allele's frequency."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.theory.diffusion.binomial import log_binomial, log_coefficient, log_monomials
from wfcore.theory.diffusion.epochs import logit

ScaledLogs = Callable[[Floats, slice | Ints], Floats]


class Emission:
    """The base class of emission probabilities, for a kind of data of your own.

    A subclass writes `log_probability` and `copies`. Both take the observed arrays of
    `Observations`, in order, as further arguments. To run on an executor it must pickle.

    Attributes
    ----------
    discrete : bool
        Whether `log_probability` gives probabilities, which are at most 1, and not densities.

    Examples
    --------
    A frequency that was measured with a normal error of known standard deviation:

    >>> from scipy import special, stats
    >>> class Measured(Emission):
    ...     def log_probability(self, logits, frequency, sd):
    ...         return stats.norm.logpdf(frequency, special.expit(logits), sd)
    ...
    ...     def copies(self, frequency, sd):
    ...         return 1 / (4 * sd**2)
    """

    discrete: ClassVar[bool] = False

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        """The log probability of each of some observations, at each of some frequencies.

        Parameters
        ----------
        logits : (frequencies,) array
            The frequencies x as log(x/(1 − x)), which keeps its digits next to 1. It is infinite
            at 0 and 1. `scipy.special.expit` gives x.
        *observed : (observations, 1) arrays
            The observations, as a column for each array of the data.

        Returns
        -------
        (observations, frequencies) array
            Minus infinity where an observation cannot happen.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no log_probability")

    def copies(self, *observed: Any) -> Any:
        """The size of a binomial sample that would tell the frequency as precisely.

        This is the inverse variance in the angle 2 arcsin √x, and sets how fine a grid the
        likelihood takes. Too large a value costs only time.

        Parameters
        ----------
        *observed : arrays
            The arrays of the data, all of one shape.

        Returns
        -------
        array
            One value for each observation. It is 0 for one that is missing, whose
            `log_probability` must be 0.
        """
        raise NotImplementedError(f"{type(self).__name__} defines no copies")

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledLogs]:
        """The emissions of some observations as the backward pass takes them, at most about 1.

        By default each is `log_probability` less its maximum on a grid. Override this only for
        speed: what it prepares serves every model of a fit.

        Parameters
        ----------
        *observed : (observations, 1) arrays
            As in `log_probability`.

        Returns
        -------
        log_scale : (observations,) array
            The finite number that is taken off each log probability.
        function : callable
            From logits and an index of the observations, to a new array of what is left.
        """
        points = 16 + math.ceil(math.sqrt(np.max(self.copies(*observed))))  # 3 sd apart at most
        grid = logit(np.sin(np.linspace(0, math.pi / 2, points)) ** 2)
        log_scale = np.nan_to_num(self.log_probability(grid, *observed).max(axis=1), neginf=0)

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            logs = self.log_probability(logits, *(values[rows] for values in observed))
            return np.asarray(logs - log_scale[rows, None])

        return log_scale, function


class Binomial(Frozen, Emission):
    """The emission of exact counts: `counts` of `sizes` sampled copies carry the allele."""

    discrete = True

    def log_probability(self, logits: Floats, /, *observed: Any) -> Floats:
        counts, sizes = observed
        return log_binomial(counts, sizes, logits)

    def copies(self, *observed: Any) -> Any:
        return observed[1]

    def scaled(self, *observed: Any) -> tuple[Floats, ScaledLogs]:
        from scipy.special import xlogy

        k, n = observed
        powers = np.hstack([k, n - k], dtype=float)
        peak = xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n)

        def function(logits: Floats, rows: slice | Ints) -> Floats:
            logs = log_monomials(powers[rows], logits)
            logs -= peak[rows]
            return logs

        return (peak + log_coefficient(k, n))[:, 0], function
