"""What theory says of the scalar model, and of epochs of it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Value
from wfcore.models.base import Proportions
from wfcore.models.populations.history import cases, histories, require_scalar
from wfcore.theory.diffusion import hitting, law, moments, scale
from wfcore.theory.diffusion.epochs import History, boundary_exponent, expit, logit
from wfcore.theory.diffusion.grid.propagator import UnresolvedError
from wfcore.theory.diffusion.mixture import by_case
from wfcore.theory.diffusion.parameters import ScalarParameters

ENDS = {"fixation": "high", "loss": "low"}


class HistoryLaws(Proportions):
    """The law of x(t) from x(0) = x0, in closed form where there is one, and else on a grid.

    All arguments broadcast, with each other and with the model's arrays. t may be infinite.
    """

    def mean(self, x0: ArrayLike, t: ArrayLike) -> Value:
        """E x(t)."""
        start, time = self._checked(x0, t)
        if stages := self._neutral_stages("mean", time):
            return plain(moments.mean_and_variance(stages, start)[0])
        return self._expect(lambda masses, z, _: masses @ expit(z), 1, start, time)

    def variance(self, x0: ArrayLike, t: ArrayLike) -> Value:
        """The variance of x(t)."""
        start, time = self._checked(x0, t)
        if stages := self._neutral_stages("variance", time):
            return plain(moments.mean_and_variance(stages, start)[1])
        return self._expect(law.variance, 2, start, time)

    def moment(self, n: int, x0: ArrayLike, t: ArrayLike) -> Value:
        """E x(t)ⁿ."""
        order, (start, time) = check.whole("n", n, least=0), self._checked(x0, t)
        if stages := self._neutral_stages("moment", time):
            return plain(moments.moment(order, stages, start))
        return self._expect(lambda masses, z, _: masses @ expit(z) ** order, order, start, time)

    def spectrum(self, n: int, x0: ArrayLike, t: ArrayLike) -> Floats:
        """The chance of 0 … n copies in a sample of n at time t, along a new last axis."""
        size, (start, time) = check.whole("n", n, least=0), self._checked(x0, t)
        require_scalar(self, "spectrum")
        return np.asarray(self._expect(partial(law.spectrum, size), size, start, time, size + 1))

    def pdf(self, x: ArrayLike, x0: ArrayLike, t: ArrayLike) -> Value:
        """The density of x(t). It leaves out the atom at an exit boundary, which `cdf` has."""
        return self._at_points("pdf", law.pdf, check.array("x", x), x0, t)

    def cdf(self, x: ArrayLike, x0: ArrayLike, t: ArrayLike) -> Value:
        """P(x(t) ≤ x)."""
        return self._at_points("cdf", law.cdf, check.array("x", x, infinite=True), x0, t)

    def hitting_time(
        self,
        x0: ArrayLike,
        stop_at: tuple[float | None, float | None] = (0, 1),
        *,
        given: str | None = None,
    ) -> Value:
        """The mean time to reach either level of `stop_at`, one of which may be None.

        It is infinite if a path may never arrive. With `given`, it is the mean among the paths
        that reach the upper level first ("fixation") or the lower ("loss").

        Examples
        --------
        >>> from wfcore import WrightFisher
        >>> model = WrightFisher.from_population(10_000, selection=0.05)
        >>> print(f"{model.hitting_time(1 / 20_000, given='fixation'):.1f}")
        597.7
        """
        start, (low, high) = check.within("x0", x0), checked_stop_at(stop_at)
        side = None if given is None else ENDS[check.choice("given", given, tuple(ENDS))]
        times = cases(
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
        return plain(times)

    def fixation_probability(self, x0: ArrayLike) -> Value:
        """The chance of reaching 1 before 0. Selection, dominance and mutation all count."""
        each, start = histories(self, "fixation_probability"), check.within("x0", x0)
        if any(min(h.epochs[-1].a, h.epochs[-1].b) >= 1 or not h.epochs[-1].noise for h in each):
            raise ValueError(f"fixation_probability is undefined: {self!r} reaches no boundary")
        logs = cases(each, self.paths, lambda h, x: hitting.log_fixation(h, logit(x)), start)
        return plain(np.exp(logs))

    def known_density(self, points: Floats, x0: Floats | None, t: float) -> Floats | None:
        if not (self.states or self.paths or (x0 is not None and x0.ndim)):
            with suppress(UnresolvedError):
                return np.asarray(self.pdf(points, self.steady_state() if x0 is None else x0, t))
        return None

    def _checked(self, x0: ArrayLike, t: ArrayLike, **others: Floats) -> tuple[Floats, Floats]:
        start, time = check.within("x0", x0), check.array("t", t, infinite=True)
        check.require("t", time, time >= -check.ROUNDING, "in [0, inf]")
        shapes = {name: v.shape for name, v in (others | {"x0": start, "t": time}).items()}
        shapes |= {"the model's arrays": (self.paths,)} if self.paths else {}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
            raise ValueError(f"these shapes must broadcast together: {listed}") from None
        precision = max(self.precision, _times.precision(t))
        return start, _times.snap(np.maximum(time, 0), self.breaks, precision)

    def _neutral_stages(self, what: str, t: Floats) -> list[moments.Stage]:
        """The epochs up to t, if the moments have a closed form, and else none."""
        require_scalar(self, what)
        starts = np.append(0.0, self.breaks)
        *rates, s1, s2 = np.broadcast_arrays(*self.edge_rates(starts), starts[:, None, None])[:5]
        if s1.any() or s2.any() or np.isinf(t).any():
            return []
        k1, k2, k3 = (rate[:, 0] if self.paths else rate[:, 0, 0] for rate in rates)
        lengths = np.diff(starts, append=np.inf)
        return [
            (k1[k], k2[k], k3[k], np.clip(t - start, 0, lengths[k]))
            for k, start in enumerate(starts)
        ]

    def _expect(
        self, statistic: law.Statistic, degree: int, x0: Floats, t: Floats, *width: int
    ) -> Value:
        each = partial(law.expect, statistic, degree)
        return plain(cases(histories(self, "theory"), self.paths, each, x0, t, tail=width))

    def _at_points(
        self,
        what: str,
        function: Callable[[Floats, History, float, float], Floats],
        x: Floats,
        x0: ArrayLike,
        t: ArrayLike,
    ) -> Value:
        def each(history: History, x: Floats, x0: Floats, t: Floats) -> Floats:
            return by_case(lambda points, *case: function(points, history, *case), x, x0, t)

        return plain(cases(histories(self, what), self.paths, each, x, *self._checked(x0, t, x=x)))


class Laws(ScalarParameters, HistoryLaws):
    """And what holds while the parameters stay the same."""

    def stationary(self) -> Any:
        """The law that x(t) tends to, as a frozen SciPy law: Beta(a, b), or Wright's."""
        from wfcore.theory.diffusion import stationary

        a, b, linear, square = self._scaled("stationary")
        if np.any(a == 0) or np.any(b == 0):
            raise ValueError(
                f"stationary needs 0 < k1 < k2: {self!r} is absorbed at an exit boundary"
            )
        if np.any(linear) or np.any(square):
            return stationary.selected(a, b, linear, square)
        return stationary.beta(a, b)

    def scale(self, x: ArrayLike) -> Value:
        """The scale function: the integral from ½ of x^(−a) (1 − x)^(−b).

        Selection adds a factor that is 1 at ½.
        """
        function = np.vectorize(scale.scale, otypes=[float])
        with np.errstate(all="ignore"):
            return plain(function(check.within("x", x), *self._scaled("scale")))

    def fixation_probability(self, x0: ArrayLike) -> Value:
        """The chance of reaching 1 before 0. Selection, dominance and mutation all count."""
        start = check.within("x0", x0)
        a, b, linear, square = self._scaled("fixation_probability")
        if np.any((a >= 1) & (b >= 1)):
            raise ValueError(f"fixation_probability is undefined: {self!r} reaches no boundary")
        if np.all((self.k2 == 0) & (square == 0)):
            return plain(scale.kimura(start, linear + 0 * (a + square)))
        function = np.vectorize(scale.fixation, otypes=[float])
        with np.errstate(all="ignore"):
            return plain(function(start, a, b, linear, square))

    def _scaled(self, what: str) -> tuple[Value, Value, Value, Value]:
        """a, b and the terms in x and x² of selection's potential, in units of k3²/2."""
        check.require("k3", self.k3, self.k3 > 0, f"positive for {what}")
        noise, powers = self.k3**2, np.vectorize(boundary_exponent, otypes=[float])
        a, b = (plain(powers(inflow, noise)) for inflow in (self.k1, self.k2 - self.k1))
        return a, b, 2 * self.s1 / noise, self.selection_slope / noise


def checked_stop_at(stop_at: Any) -> tuple[float | None, float | None]:
    try:
        low, high = stop_at
    except (TypeError, ValueError):
        raise TypeError(f"stop_at must be (low, high), got {check.shown(stop_at)}") from None
    low, high = (
        None if level is None else float(check.within("stop_at", check.number("stop_at", level)))
        for level in (low, high)
    )
    if (low, high) == (None, None) or (low is not None and high is not None and low >= high):
        raise ValueError(f"stop_at must have low < high, and one at most None, got {stop_at}")
    return low, high


def plain(values: Any) -> Value:
    return float(values) if np.ndim(values) == 0 else np.asarray(values)
