"""The scalar Wright-Fisher model."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.models.populations.laws import Laws, plain
from wfcore.theory.diffusion.parameters import Rates


class WrightFisher(Frozen, Laws):
    """dx = (k1 − k2 x + 2 s x (1 − x) (d + (1 − 2d) x)) dt + k3 √(x (1 − x)) dW, on [0, 1].

    Any parameter may be an array with one value per path.

    Parameters
    ----------
    k1, k2 : float or array
        The linear drift, with 0 ≤ k1 ≤ k2.
    k3 : float or array
        The noise, at least 0.
    selection, dominance : float or array
        s and d. At d = ½ the selection term is s x (1 − x).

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
    s1: Value
    s2: Value
    ploidy = 0  # of the population that it was made from, if any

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
        """The open share of `count` two-state channels with these rates."""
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
        """An allele's frequency among `size` individuals, with time in generations.

        `mutation` is the pair of rates towards the allele and away from it. Diploids have
        fitnesses 1, 1 + dominance·selection and 1 + selection. With `heterozygote` in place of
        `dominance` they are 1, 1 + heterozygote and 1 + selection. At any other ploidy each copy
        adds selection/ploidy.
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
        """No dominance can say that only the heterozygote differs, so s1 takes its place."""
        check.require("ploidy", self.ploidy, self.ploidy == 2, "2 with heterozygote")
        unset = self.dominance == 0.5
        check.require("dominance", self.dominance, unset, "left out with heterozygote")
        given = {"heterozygote": np.size(s1) if np.ndim(s1) else None, "the others": self.paths}
        with np.errstate(divide="ignore", invalid="ignore"):
            dominance = plain(np.where(s1 == self.s2 / 2, 0.5, np.divide(s1, self.s2)))
        self._set(s1=s1, heterozygote=s1, dominance=dominance, paths=check.common_length(given))
        self._set(_fields=(*self._fields[:-1], "heterozygote"))

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        return self.k3 * np.sqrt(x * (1 - x))

    def steady_state(self) -> Value:
        """The one stable zero of the drift: k1/k2 without selection.

        Without mutation there is one only if the heterozygote is the fittest.
        """
        selected = self.has_selection
        unbalanced = (self.k2 == 0) & ((self.s1 <= 0) | (self.s1 <= self.s2))
        if np.count_nonzero(unbalanced) or (selected and self._is_bistable()):
            raise ValueError(f"{self!r} has no unique steady state; give x0")
        if not selected:
            return self.k1 / self.k2
        low, high = np.zeros(self.paths or ()), np.ones(self.paths or ())
        for _ in range(120):
            middle = (low + high) / 2
            rising = self.drift(middle) > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return plain(np.where(self.k1 == 0, low, high))

    @property
    def boundaries(self) -> tuple[Any, Any]:
        """The kinds of 0 and 1: "entrance" (never reached), "regular" or "exit" (absorbing)."""

        def kind(inflow: Value) -> Any:
            unreached = 2 * inflow >= self.k3**2 * (1 - 1e-15)
            name = np.where(inflow == 0, "exit", np.where(unreached, "entrance", "regular"))
            return name if name.ndim else str(name)

        return kind(self.k1), kind(self.k2 - self.k1)

    def _is_bistable(self) -> bool:
        """The drift is a cubic that falls from k1 to k1 − k2. Does it rise through 0?"""
        curve = np.asarray(self.selection_slope)
        A, B, C = -3 * curve, 2 * (curve - self.s1), self.s1 - self.k2
        with np.errstate(all="ignore"):
            q = -(B + np.copysign(np.sqrt(B * B - 4 * A * C), B)) / 2
            turns = np.clip(np.nan_to_num(np.broadcast_arrays(q / A, C / q)), 0, 1)
        x = np.sort([0 * turns[0], *turns, 0 * turns[0] + 1], axis=0)
        drift = [self.drift(point) for point in x]
        pairs = ((i, j) for j in range(4) for i in range(j))
        return any(np.any((x[i] < x[j]) & (drift[i] < 0) & (drift[j] > 0)) for i, j in pairs)

    def edge_rates(self, times: Floats) -> Rates:
        values = (np.asarray(getattr(self, name)) for name in Rates._fields)
        return Rates(*(value.reshape(1, 1, -1) for value in values))

    def largest_rate(self, times: Floats) -> Value:
        return float(np.max(self.largest_rates_by_path(np.inf)))

    def largest_rates_by_path(self, t_end: float) -> Value:
        selection = (np.abs(self.s2) + np.abs(self.selection_slope)) / 2
        return np.asarray(np.maximum(np.maximum(self.k2, self.k3**2), selection))

    def for_paths(self, rows: slice | Ints) -> Self:
        if self.paths is None:
            return self
        values = {name: getattr(self, name) for name in (*self._fields, "dominance", "s1", "s2")}
        taken = {name: value[rows] for name, value in values.items() if np.ndim(value)}
        part = copy.copy(self)
        part._set(**taken, paths=check.path_count(**taken))
        return part
