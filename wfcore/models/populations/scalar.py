"""The scalar Wright-Fisher diffusion with constant parameters."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.models.base import checked_steady_state, refuse_overrides
from wfcore.models.populations.scalar_theory import ScalarTheory, density_parameters, float_or_array
from wfcore.theory.diffusion import scale
from wfcore.theory.diffusion.parameters import Rates, ScalarParameters

_BISECTIONS = 120  # of [0, 1], which leave a steady state an absolute error of 2⁻¹²⁰


class WrightFisher(Frozen, ScalarParameters, ScalarTheory):
    """The Wright-Fisher diffusion of one frequency, with mutation and selection.

    On [0, 1], with s the selection and d the dominance, the equation is::

        dx = (k1 − k2 x + 2 s x (1 − x) (d + (1 − 2 d) x)) dt + k3 √(x (1 − x)) dW

    Any parameter may be an array with one value per path.

    Parameters
    ----------
    k1, k2 : float or array_like
        The coefficients of the linear drift, with 0 ≤ k1 ≤ k2.
    k3 : float or array_like
        The noise intensity, at least 0.
    selection : float or array_like, optional
        The coefficient s. Without dominance, selection adds s x (1 − x) to the drift.
    dominance : float or array_like, optional
        The coefficient d. The default, 0.5, is additive selection.

    See Also
    --------
    WrightFisher.from_population : The model of an allele, from the population's parameters.
    WrightFisher.from_channel : The model of two-state channels, from their rates.

    Examples
    --------
    >>> model = WrightFisher(0.43, 0.5, 0.8)
    >>> model.boundaries
    ('entrance', 'regular')
    >>> print(f"{model.mean(0.99, t=1):.4f}")
    0.9388
    """

    _fields = ("k1", "k2", "k3", "selection", "dominance")
    k1: Value
    k2: Value
    k3: Value
    selection: Value
    dominance: Value
    s1: Value  # 2 · selection · dominance
    s2: Value  # 2 · selection
    ploidy = 0  # of the population in `from_population`; 0 for a model made otherwise

    def __init__(
        self,
        k1: ArrayLike,
        k2: ArrayLike,
        k3: ArrayLike,
        *,
        selection: ArrayLike = 0,
        dominance: ArrayLike = 0.5,
    ) -> None:
        values = {
            "k1": check.parameter("k1", k1, least=0),
            "k2": check.parameter("k2", k2, least=0),
            "k3": check.parameter("k3", k3, least=0),
            "selection": check.parameter("selection", selection),
            "dominance": check.parameter("dominance", dominance),
        }
        self._set(**values, paths=check.path_count(**values))
        self._set(s1=2 * self.selection * self.dominance, s2=2 * self.selection)
        check.require("k1", self.k1, self.k1 <= self.k2, "at most k2")

    @classmethod
    def from_channel(
        cls, opening: ArrayLike, closing: ArrayLike, count: ArrayLike
    ) -> "WrightFisher":
        """The model of the open fraction of two-state ion channels.

        Any parameter may be an array with one value per path.

        Parameters
        ----------
        opening, closing : float or array_like
            The rates at which one channel opens and closes, at least 0.
        count : float or array_like
            The number of channels, at least 2.

        Returns
        -------
        WrightFisher
            The model with k1 = opening, k2 = opening + closing and k3² = 2 k2/(count − 1).

        References
        ----------
        I. S. Stamatiou, *A boundary preserving numerical scheme for the Wright-Fisher model*,
        arXiv:1704.04227.

        Examples
        --------
        >>> WrightFisher.from_channel(opening=1, closing=3, count=100).steady_state()
        0.25
        """
        A = check.parameter("opening", opening, least=0)
        B = check.parameter("closing", closing, least=0)
        N = check.parameter("count", count, least=2)
        check.path_count(opening=A, closing=B, count=N)
        return cls(A, A + B, np.sqrt(2 * (A + B) / (N - 1)))

    @classmethod
    def from_population(
        cls,
        size: ArrayLike,
        *,
        mutation: tuple[ArrayLike, ArrayLike] = (0, 0),
        selection: ArrayLike = 0,
        dominance: ArrayLike = 0.5,
        heterozygote: ArrayLike | None = None,
        ploidy: int = 2,
    ) -> "WrightFisher":
        """The model of an allele's frequency in one population, with time in generations.

        Diploids have the fitnesses 1, 1 + dominance · selection and 1 + selection. At any other
        ploidy, each copy of the allele adds selection/ploidy. Any parameter but `ploidy` may be an
        array with one value per path.

        Parameters
        ----------
        size : float or array_like
            The effective number of individuals.
        mutation : (float or array_like, float or array_like), optional
            The mutation rates towards the allele and away from it, per generation.
        selection : float or array_like, optional
            The selection coefficient of the homozygote, at least −1.
        dominance : float or array_like, optional
            The dominance coefficient, for diploids only.
        heterozygote : float or array_like, optional
            The selection coefficient of the heterozygote, in place of `dominance` and for diploids
            only. The fitnesses are then 1, 1 + heterozygote and 1 + selection.
        ploidy : int, optional
            The number of gene copies in an individual.

        Returns
        -------
        WrightFisher
            The diffusion approximation, with k3² = 1/(ploidy · size).

        Raises
        ------
        ValueError
            If a fitness is negative, or `dominance` and `heterozygote` are both given, or either is
            given at a ploidy other than 2.

        Examples
        --------
        >>> model = WrightFisher.from_population(1000, selection=0.01)
        >>> print(f"{model.fixation_probability(1 / 2000):.5f}")
        0.00995
        """
        copies = check.whole("ploidy", ploidy)
        N = check.parameter("size", size)
        check.require("size", N, N > 0, "positive")
        try:
            towards, away = mutation
        except (TypeError, ValueError):
            raise TypeError(
                f"mutation must be a pair of rates (towards, away), got {check.shown(mutation)}"
            ) from None
        u = check.parameter("mutation[0]", towards, least=0)
        v = check.parameter("mutation[1]", away, least=0)
        S = check.parameter("selection", selection, least=-1)
        d = check.parameter("dominance", dominance)
        check.path_count(size=N, selection=S, dominance=d, **{"mutation[0]": u, "mutation[1]": v})
        check.require("dominance", d, d * S >= -1, "such that dominance · selection ≥ −1")
        if copies != 2:
            check.require("dominance", d, d == 0.5, f"0.5 at ploidy {copies}: it is for diploids")
        model = cls(u, u + v, (copies * N) ** -0.5, selection=S / copies, dominance=d)
        model._set(ploidy=copies)
        if heterozygote is not None:
            model._set_heterozygote(check.parameter("heterozygote", heterozygote, least=-1))
        return model

    def _set_heterozygote(self, s1: Value) -> None:
        """Replace dominance by s1, as no dominance can say that only the heterozygote differs."""
        check.require("ploidy", self.ploidy, self.ploidy == 2, "2 with heterozygote")
        unset = self.dominance == 0.5
        check.require("dominance", self.dominance, unset, "left out with heterozygote")
        given = {"heterozygote": np.size(s1) if np.ndim(s1) else None, "the others": self.paths}
        with np.errstate(divide="ignore", invalid="ignore"):
            dominance = float_or_array(np.where(s1 == self.s2 / 2, 0.5, np.divide(s1, self.s2)))
        self._set(s1=s1, heterozygote=s1, dominance=dominance, paths=check.common_length(given))
        self._set(_fields=(*self._fields[:-1], "heterozygote"))

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW: ``k3 √(x (1 − x))``.

        Parameters
        ----------
        x : ndarray
            The frequencies.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The diffusion coefficient at each state.
        """
        return self.k3 * np.sqrt(x * (1 - x))

    def steady_state(self) -> Value:
        """The one stable zero of the drift, which is k1/k2 without selection.

        Returns
        -------
        float or ndarray
            The frequency, for each path if the parameters are arrays.

        Raises
        ------
        ValueError
            If there is no unique stable zero. Without mutation there is one only if the
            heterozygote is the fittest.
        """
        unbalanced = (self.k2 == 0) & ((self.s1 <= 0) | (self.s1 <= self.s2))
        if np.count_nonzero(unbalanced) or (self.has_selection and self._is_bistable()):
            raise ValueError(f"{self!r} has no unique steady state; give x0")
        if not self.has_selection:
            return checked_steady_state(self, self.k1 / self.k2)
        low, high = np.zeros(self.paths or ()), np.ones(self.paths or ())
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            rising = self.drift(middle) > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return checked_steady_state(self, float_or_array(np.where(self.k1 == 0, low, high)))

    @property
    def boundaries(self) -> tuple[Any, Any]:
        """Feller's classification of the boundaries 0 and 1.

        Returns
        -------
        (str, str)
            Each is "entrance" (never reached), "regular" (reached and left) or "exit" (absorbing).
            Where the parameters are arrays, so are the two classes.
        """
        refuse_overrides(self, "boundaries")

        def kind(inflow: Value) -> Any:
            # Feller's condition, with a margin for the rounding of k3².
            unreached = 2 * inflow >= self.k3**2 * (1 - 1e-15)
            name = np.where(inflow == 0, "exit", np.where(unreached, "entrance", "regular"))
            return name if name.ndim else str(name)

        return kind(self.k1), kind(self.k2 - self.k1)

    def _is_bistable(self) -> bool:
        """Whether the drift, a cubic from k1 down to k1 − k2, rises through 0 on any path."""
        # The turning points are the roots of the derivative, A x² + B x + C.
        slope = np.asarray(self.selection_slope)
        A, B, C = -3 * slope, 2 * (slope - self.s1), self.s1 - self.k2
        with np.errstate(all="ignore"):
            q = -(B + np.copysign(np.sqrt(B * B - 4 * A * C), B)) / 2
            turns = np.clip(np.nan_to_num(np.broadcast_arrays(q / A, C / q)), 0, 1)
        x = np.sort([0 * turns[0], *turns, 0 * turns[0] + 1], axis=0)
        drift = [self.drift(point) for point in x]
        pairs = ((i, j) for j in range(4) for i in range(j))
        return any(np.any((x[i] < x[j]) & (drift[i] < 0) & (drift[j] > 0)) for i, j in pairs)

    def stationary(self) -> Any:
        """The stationary distribution: a beta distribution, or Wright's under selection.

        With a = 2 k1/k3² and b = 2 (k2 − k1)/k3², the density is proportional to::

            x^(a − 1) (1 − x)^(b − 1) exp(2 selection_potential(x)/k3²)

        Returns
        -------
        scipy.stats.rv_continuous
            A frozen SciPy distribution.

        Raises
        ------
        ValueError
            If k3 is 0, or a boundary is absorbing.

        Examples
        --------
        >>> print(f"{WrightFisher(1, 4, 0.5).stationary().mean():.2f}")
        0.25
        """
        from wfcore.theory.diffusion import stationary

        refuse_overrides(self, "stationary")
        a, b, linear, square = density_parameters(self, "stationary")
        if np.any(a == 0) or np.any(b == 0):
            raise ValueError(
                f"stationary needs 0 < k1 < k2: {self!r} is absorbed at an exit boundary"
            )
        if np.any(linear) or np.any(square):
            return stationary.selected(a, b, linear, square)
        return stationary.beta(a, b)

    def scale(self, x: ArrayLike) -> Value:
        """The scale function, which turns the diffusion into a local martingale.

        With a and b as in `stationary`, this is the integral from ½ to x of the scale density::

            y^(−a) (1 − y)^(−b)

        Selection multiplies that density by a factor that is 1 at ½.

        Parameters
        ----------
        x : float or array_like
            The frequency.

        Returns
        -------
        float or ndarray
            The scale function, which is infinite at an entrance boundary.

        Raises
        ------
        ValueError
            If k3 is 0.
        """
        refuse_overrides(self, "scale")
        function = np.vectorize(scale.scale, otypes=[float])
        with np.errstate(all="ignore"):
            return float_or_array(
                function(check.within("x", x), *density_parameters(self, "scale"))
            )

    def edge_rates(self, times: Floats) -> Rates:
        """The parameters of the scalar diffusion along each edge, as the schemes read them.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        Rates
            Arrays that broadcast to (times, edges, paths). The scalar model is a single edge.
        """
        values = (np.asarray(getattr(self, name)) for name in Rates._fields)
        return Rates(*(value.reshape(1, 1, -1) for value in values))

    def largest_rate(self, times: Floats) -> Value:
        """The largest rate, which sets the default step.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        float
            The largest rate of any path, which is the same at all times.
        """
        return float(np.max(self.largest_rates_by_path(np.inf)))

    def largest_rates_by_path(self, t_end: float) -> Value:
        """The largest of each path's rates of linear drift, noise and selection.

        Parameters
        ----------
        t_end : float
            The end of the run.

        Returns
        -------
        ndarray
            One rate for each path, or a single one if the paths have the same parameters.
        """
        selection = (np.abs(self.s2) + np.abs(self.selection_slope)) / 2
        return np.asarray(np.maximum(np.maximum(self.k2, self.k3**2), selection))

    def for_paths(self, rows: slice | Ints) -> Self:
        """The model of a subset of the paths.

        Parameters
        ----------
        rows : slice or ndarray of int
            The indices of the paths.

        Returns
        -------
        WrightFisher
            The model with each array parameter restricted to those paths.
        """
        if self.paths is None:
            return self
        values = {name: getattr(self, name) for name in (*self._fields, "dominance", "s1", "s2")}
        taken = {name: value[rows] for name, value in values.items() if np.ndim(value)}
        part = copy.copy(self)
        part._set(**taken, paths=check.path_count(**taken))
        return part
