"""The distribution of x(t), hitting times and fixation, as methods of the scalar models.

This module validates and broadcasts the arguments, and `wfcore.theory.diffusion` computes. Neutral
moments have a closed form. Most else is solved numerically, once for each distinct history.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore import _times
from wfcore._checks import Floats, Value
from wfcore.models.base import Proportions
from wfcore.models.populations.history import histories, map_histories, require_scalar
from wfcore.theory.diffusion import hitting, law, moments
from wfcore.theory.diffusion.epochs import History, boundary_exponent, expit
from wfcore.theory.diffusion.grid.propagator import UnresolvedError
from wfcore.theory.diffusion.mixture import by_case
from wfcore.theory.diffusion.parameters import ScalarParameters

_LEVELS = {"fixation": "high", "loss": "low"}  # the level of `stop_at` that `given` names
_MAX_EXACT_ORDER = 1000  # of a neutral moment by a matrix exponential; the grid takes the higher
_BYTES_PER_CASE = 48  # for each element of the broadcast arguments, with the working arrays


class ScalarTheory(Proportions):
    """The theory that `WrightFisher` and a scalar `Piecewise` have in common.

    Arguments broadcast with each other and with the model's array parameters.
    """

    def mean(self, x0: ArrayLike, t: ArrayLike) -> Value:
        """The mean of x(t).

        Parameters
        ----------
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        float or ndarray
            The mean. The arguments broadcast with each other and with the model's arrays.
        """
        start, time = self._checked_arguments(x0, t)
        if epochs := self._neutral_epochs("mean", time):
            return float_or_array(moments.mean_and_variance(epochs, start)[0])
        return self._expect(lambda masses, z, _: masses @ expit(z), 1, start, time)

    def variance(self, x0: ArrayLike, t: ArrayLike) -> Value:
        """The variance of x(t).

        Parameters
        ----------
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        float or ndarray
            The variance. The arguments broadcast with each other and with the model's arrays.
        """
        start, time = self._checked_arguments(x0, t)
        if epochs := self._neutral_epochs("variance", time):
            return float_or_array(moments.mean_and_variance(epochs, start)[1])
        return self._expect(law.variance, 2, start, time)

    def moment(self, n: int, x0: ArrayLike, t: ArrayLike) -> Value:
        """A raw moment of x(t).

        Parameters
        ----------
        n : int
            The order, from 0 to 10⁹.
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        float or ndarray
            The mean of x(t)ⁿ. The arguments broadcast with each other and with the model's arrays.
        """
        order = check.whole("n", n, least=0, most=limits.MAX_MOMENT)
        start, time = self._checked_arguments(x0, t)
        if (epochs := self._neutral_epochs("moment", time)) and order <= _MAX_EXACT_ORDER:
            return float_or_array(moments.moment(order, epochs, start))
        return self._expect(lambda masses, z, _: masses @ expit(z) ** order, order, start, time)

    def spectrum(self, n: int, x0: ArrayLike, t: ArrayLike) -> Floats:
        """The distribution of the allele's count in a sample: the sample frequency spectrum.

        Parameters
        ----------
        n : int
            The number of gene copies sampled at time `t`, at most 10⁶.
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        ndarray
            The probabilities of 0 to n copies, on a new last axis. The arguments broadcast with
            each other and with the model's arrays.

        Examples
        --------
        >>> from wfcore import WrightFisher
        >>> WrightFisher(1, 2, 2**0.5).spectrum(3, x0=0.5, t=np.inf).round(3)
        array([0.25, 0.25, 0.25, 0.25])
        """
        size = check.whole("n", n, least=0, most=limits.MAX_SPECTRUM)
        start, time = self._checked_arguments(x0, t, size + 1)
        require_scalar(self, "spectrum")
        return np.asarray(self._expect(partial(law.spectrum, size), size, start, time, size + 1))

    def pdf(self, x: ArrayLike, x0: ArrayLike, t: ArrayLike) -> Value:
        """The transition density: the probability density of x(t).

        The density leaves out the atom at an absorbing boundary, which `cdf` includes.

        Parameters
        ----------
        x : float or array_like
            The frequency at which to evaluate the density.
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        float or ndarray
            The density. The arguments broadcast with each other and with the model's arrays.

        Raises
        ------
        ValueError
            If k3 or `t` is 0, so that x(t) is not random.
        """
        return self._at_points("pdf", law.pdf, check.array("x", x), x0, t)

    def cdf(self, x: ArrayLike, x0: ArrayLike, t: ArrayLike) -> Value:
        """The cumulative distribution function of x(t).

        Parameters
        ----------
        x : float or array_like
            The frequency at which to evaluate the function.
        x0 : float or array_like
            The frequency at time 0.
        t : float or array_like
            The time, at least 0. It may be infinite.

        Returns
        -------
        float or ndarray
            The probability that x(t) ≤ x. The arguments broadcast with each other and with the
            model's arrays.
        """
        return self._at_points("cdf", law.cdf, check.array("x", x, infinite=True), x0, t)

    def hitting_time(
        self,
        x0: ArrayLike,
        stop_at: tuple[float | None, float | None] = (0, 1),
        *,
        given: str | None = None,
    ) -> Value:
        """The mean time to reach either of two levels.

        Parameters
        ----------
        x0 : float or array_like
            The frequency at time 0.
        stop_at : (float or None, float or None), optional
            The lower and the upper level, of which one may be None. By default, loss and fixation.
        given : {"fixation", "loss"}, optional
            Average over only those paths that first reach the upper level ("fixation") or the lower
            ("loss").

        Returns
        -------
        float or ndarray
            The mean time, which is infinite if a path may never arrive.

        Raises
        ------
        ValueError
            If the event `given` has the probability 0.

        Examples
        --------
        >>> from wfcore import WrightFisher
        >>> model = WrightFisher.from_population(10_000, selection=0.05)
        >>> print(f"{model.hitting_time(1 / 20_000, given='fixation'):.1f}")
        597.7
        """
        start, (low, high) = check.within("x0", x0), checked_stop_at(stop_at)
        side = None if given is None else _LEVELS[check.choice("given", given, tuple(_LEVELS))]
        times = map_histories(
            histories(self, "hitting_time"),
            self.paths,
            lambda history, x: hitting.mean_time(history, x, low, high, side),
            start,
        )
        if np.isnan(times).any():
            first = np.broadcast_to(start, times.shape)[np.isnan(times)][0]
            raise ValueError(
                f"given={given!r} cannot happen: no path of {self!r} from x0={first:g} reaches "
                f"that level of stop_at={stop_at} first"
            )
        return float_or_array(times)

    def fixation_probability(self, x0: ArrayLike) -> Value:
        """The probability of reaching 1 before 0, under selection, dominance and mutation.

        Parameters
        ----------
        x0 : float or array_like
            The frequency at time 0.

        Returns
        -------
        float or ndarray
            The probability. `x0` broadcasts with the model's arrays.

        Raises
        ------
        ValueError
            If neither boundary can be reached, or k3 is 0, in the last epoch.
        """
        require_scalar(self, "fixation_probability")
        start, last = check.within("x0", x0), cast(ScalarParameters, self.at(np.inf))
        a, b, _, _ = density_parameters(last, "fixation_probability")
        if np.any((a >= 1) & (b >= 1)):
            raise ValueError(f"fixation_probability is undefined: {self!r} reaches no boundary")
        if isinstance(self, ScalarParameters):  # constant parameters: all paths in one call
            return float_or_array(hitting.fixation_probability(self, start))
        each = histories(self, "fixation_probability")
        return float_or_array(map_histories(each, self.paths, hitting.fixation_probability, start))

    def known_density(self, points: Floats, x0: Floats | None, t: float) -> Floats | None:
        """The density of x(t) for a plot to draw beside a run's histogram, if theory gives one.

        Parameters
        ----------
        points : ndarray
            The frequencies at which to evaluate the density.
        x0 : ndarray or None
            The frequency at time 0. None stands for the steady state.
        t : float
            The time.

        Returns
        -------
        ndarray or None
            The density. It is None for a graph, for paths that differ in their start or parameters,
            for an overridden drift or diffusion, and where the density cannot be resolved.
        """
        several = self.states or self.paths or (x0 is not None and x0.ndim)
        if not (several or self.overrides_equation):
            with suppress(UnresolvedError):
                return np.asarray(self.pdf(points, self.steady_state() if x0 is None else x0, t))
        return None

    def _checked_arguments(
        self, x0: ArrayLike, t: ArrayLike, values: int = 1, /, **others: Floats
    ) -> tuple[Floats, Floats]:
        """Validated x0 and t, which must also broadcast with `others` and with the paths.

        The result, which has so many `values` for each element, must fit in memory.
        """
        start, time = check.within("x0", x0), check.array("t", t, infinite=True)
        check.require("t", time, time >= -check.ROUNDING, "in [0, inf]")
        shapes = {name: v.shape for name, v in (others | {"x0": start, "t": time}).items()}
        shapes |= {"the model's arrays": (self.paths,)} if self.paths else {}
        try:
            cases = math.prod(np.broadcast_shapes(*shapes.values()))
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise ValueError(f"these shapes must broadcast together: {listed}") from None
        limits.require_memory(
            cases * (_BYTES_PER_CASE + 16 * (values - 1)),
            f"the {cases * values:,} values for {' and '.join(shapes)}",
            "ask for fewer at a time",
        )
        precision = max(self.precision, _times.precision(t))
        return start, _times.snap(np.maximum(time, 0), self.breaks, precision)

    def _neutral_epochs(self, what: str, t: Floats) -> Iterator[moments.Stage] | None:
        """Each epoch's (k1, k2, k3, time spent up to t), or None without a closed form."""
        require_scalar(self, what)
        starts = np.append(0.0, self.breaks)
        *rates, s1, s2 = np.broadcast_arrays(*self.edge_rates(starts), starts[:, None, None])[:5]
        if s1.any() or s2.any() or np.isinf(t).any():
            return None
        k1, k2, k3 = (rate[:, 0] if self.paths else rate[:, 0, 0] for rate in rates)
        lengths = np.diff(starts, append=np.inf)
        return (
            (k1[k], k2[k], k3[k], np.clip(t - start, 0, lengths[k]))
            for k, start in enumerate(starts)
        )

    def _expect(
        self, statistic: law.Statistic, degree: int, x0: Floats, t: Floats, *shape: int
    ) -> Value:
        """A statistic of the distribution of x(t), computed on a grid. See `law.expect`."""
        each = partial(law.expect, statistic, degree)
        return float_or_array(
            map_histories(histories(self, "theory"), self.paths, each, x0, t, result_shape=shape)
        )

    def _at_points(
        self,
        what: str,
        function: Callable[[Floats, History, float, float], Floats],
        x: Floats,
        x0: ArrayLike,
        t: ArrayLike,
    ) -> Value:
        """The density or the distribution function at x, for each case of history, x0 and t."""

        def each(history: History, x: Floats, x0: Floats, t: Floats) -> Floats:
            return by_case(lambda points, *case: function(points, history, *case), x, x0, t)

        return float_or_array(
            map_histories(
                histories(self, what), self.paths, each, x, *self._checked_arguments(x0, t, x=x)
            )
        )


def density_parameters(p: ScalarParameters, what: str) -> tuple[Value, Value, Value, Value]:
    """The stationary density's a and b, and the coefficients of x and x² in its exponent."""
    check.require("k3", p.k3, p.k3 > 0, f"positive for {what}")
    noise, exponent = p.k3**2, np.vectorize(boundary_exponent, otypes=[float])
    a, b = (float_or_array(exponent(inflow, noise)) for inflow in (p.k1, p.k2 - p.k1))
    return a, b, 2 * p.s1 / noise, p.selection_slope / noise


def checked_stop_at(stop_at: Any) -> tuple[float | None, float | None]:
    """The validated (low, high) levels of `stop_at`, of which one may be None."""
    try:
        low, high = stop_at
    except (TypeError, ValueError):
        raise TypeError(f"stop_at must be (low, high), got {check.shown(stop_at)}") from None
    low, high = (
        None if level is None else float(check.within("stop_at", check.number("stop_at", level)))
        for level in (low, high)
    )
    if (low, high) == (None, None) or (low is not None and high is not None and low >= high):
        raise ValueError(f"stop_at must have low < high and at most one None, got {stop_at}")
    return low, high


def float_or_array(values: Any) -> Value:
    """A Python float for a 0-dimensional value, and otherwise an array."""
    return float(values) if np.ndim(values) == 0 else np.asarray(values)
