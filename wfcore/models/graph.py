"""The Wright-Fisher diffusion on a graph: the proportions of any number of states.

The drift is linear, x Q, where Q is the generator of the Markov chain that one individual or
channel follows. Each edge adds a noise of its own, so the state stays on the simplex.
"""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore._checks import Floats, Value
from wfcore._frozen import Frozen
from wfcore.models.base import (
    Model,
    Proportions,
    Start,
    States,
    checked_steady_state,
    refuse_overrides,
)
from wfcore.models.labels import labelled_matrix
from wfcore.models.topology import bounded_states, index_edges, on_simplex
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.markov import chains

_ENTRIES_AT_ONCE = 2**20  # of the transition matrices that `mean` computes together


class Edge(Frozen):
    """A reversible transition between two states of a `MultiState` model.

    From the source i to the target j, the edge moves the proportion::

        (forward xᵢ − backward xⱼ) dt + noise √(xᵢ xⱼ) dW

    Parameters
    ----------
    source, target : hashable
        The names of the two states.
    forward : float
        The rate from the source to the target, at least 0.
    backward : float
        The rate from the target to the source, at least 0.
    noise : float
        The noise intensity, at least 0.

    Examples
    --------
    >>> Edge("shut", "open", forward=1, backward=3, noise=0.1).backward
    3.0
    """

    _fields = ("source", "target", "forward", "backward", "noise")
    source: Hashable
    target: Hashable
    forward: float
    backward: float
    noise: float

    def __init__(
        self, source: Hashable, target: Hashable, forward: float, backward: float, noise: float
    ) -> None:
        edge = f"of the edge {source!r} -> {target!r}"
        self._set(
            source=source,
            target=target,
            forward=check.number(f"forward rate {edge}", forward, least=0),
            backward=check.number(f"backward rate {edge}", backward, least=0),
            noise=check.number(f"noise {edge}", noise, least=0),
        )


class MultiState(Frozen, Proportions):
    """The proportions of several states, which flow along the edges of a graph.

    Parameters
    ----------
    edges : iterable of Edge
        The transitions. Each has its own Brownian motion, in this order. A tuple of the five
        fields may stand for an `Edge`.
    states : iterable, optional
        The order of the states. By default, that of their first mention.

    Raises
    ------
    ValueError
        If an edge is a self-loop or is given twice, or if `states` and `edges` do not name the
        same states.

    Examples
    --------
    >>> model = MultiState([Edge("shut", "open", 1, 3, 0.1), Edge("open", "blocked", 2, 1, 0.1)])
    >>> model.steady_state().round(3)
    array([0.5  , 0.167, 0.333])
    """

    _fields = ("edges", "states")
    edges: tuple[Edge, ...]
    states: States
    _forward: Floats
    _backward: Floats
    _relaxation: Floats
    noises: Floats

    def __init__(self, edges: Iterable[Edge], *, states: Iterable[Hashable] | None = None) -> None:
        if not isinstance(edges, Iterable):
            raise TypeError(f"edges must be a list of Edge objects, got {check.shown(edges)}")
        listed = tuple(map(_as_edge, limits.bounded("edges", edges, limits.MAX_EDGES, "edges")))
        names, ends = index_edges("edges", [(e.source, e.target) for e in listed], states)
        forward, backward, noises = np.array([(e.forward, e.backward, e.noise) for e in listed]).T
        self._set(edges=listed, states=names, edge_ends=ends)
        self._set(
            _forward=forward, _backward=backward, _relaxation=forward + backward, noises=noises
        )

    @classmethod
    def from_alleles(
        cls,
        size: float,
        mutation: ArrayLike,
        *,
        ploidy: int = 2,
        states: Iterable[Hashable] | None = None,
    ) -> "MultiState":
        """The frequencies of K neutral alleles in one population, with time in generations.

        Parameters
        ----------
        size : float
            The number of individuals.
        mutation : array_like, shape (K, K)
            Entry (i, j) is the mutation rate from allele i to allele j. The diagonal is not used.
        ploidy : int, optional
            The number of gene copies in an individual.
        states : iterable, optional
            The names of the alleles. By default the labels of `mutation`, or else 0 to K − 1.

        Returns
        -------
        MultiState
            A model with an edge between each pair of alleles.

        Examples
        --------
        >>> MultiState.from_alleles(1000, [[0, 1e-4], [3e-4, 0]], states="Aa").steady_state()
        array([0.75, 0.25])
        """
        noise = (check.whole("ploidy", ploidy) * check.positive("size", size)) ** -0.5
        rates, names = labelled_matrix(
            "mutation", mutation, None if states is None else bounded_states(states)
        )
        if rates.ndim != 2 or not 2 <= len(rates) == rates.shape[1]:
            raise ValueError(f"mutation must be K × K with K ≥ 2, got shape {rates.shape}")
        limits.at_most("mutation", len(rates), limits.MAX_ALLELES, "alleles")
        check.require(
            "mutation", rates, (rates >= 0) | np.eye(len(rates), dtype=bool), "at least 0"
        )
        names = tuple(range(len(rates))) if names is None else names
        if len(names) != len(rates):
            raise ValueError(f"states must name {len(rates)} alleles, got {check.shown(names)}")
        pairs = combinations(range(len(rates)), 2)
        edges = [Edge(names[i], names[j], rates[i, j], rates[j, i], noise) for i, j in pairs]
        return cls(edges, states=names)

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The drift, which is the coefficient of dt: ``x @ rate_matrix``.

        Parameters
        ----------
        x : ndarray
            The proportions, with the states on the last axis.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            The drift at each state.
        """
        return x @ self.rate_matrix

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW.

        Parameters
        ----------
        x : ndarray
            The proportions, with the states on the last axis.
        t : float, optional
            The time, on which this model does not depend.

        Returns
        -------
        ndarray
            A matrix on the last two axes, (states, edges), for each row of `x`.
        """
        source, target = self.edge_ends.T
        size = self.noises * np.sqrt(x[..., source] * x[..., target])
        return np.asarray(size[..., None, :] * self.incidence.T)

    def steady_state(self) -> Floats:
        """The stationary distribution of the rate matrix, at which the drift vanishes.

        Returns
        -------
        ndarray
            The proportion in each state.

        Raises
        ------
        ValueError
            If there are several stationary distributions.
        """
        require_dense(self, "steady_state", "give x0")
        stationary = chains.stationary_distribution(self.rate_matrix)
        if stationary is None:
            raise ValueError(
                "the graph has no unique steady state, as no state can be reached from all the "
                "others; give x0"
            )
        return checked_steady_state(self, stationary)

    def mean(self, x0: Start, t: ArrayLike) -> Floats:
        """The exact mean of x(t).

        Parameters
        ----------
        x0 : array_like or dict
            The initial proportions: (states,), (paths, states), or a dict by state in which those
            left out are 0.
        t : float or array_like
            The time, at least 0. An array broadcasts against the paths of `x0`.

        Returns
        -------
        ndarray
            The mean proportions, with the states on the last axis.
        """
        require_dense(self, "mean", "use summarize")
        start, time = self._checked_arguments("mean", x0, t, self.width**2)
        transition = np.empty((*time.shape, self.width, self.width))
        matrices, times = transition.reshape(-1, self.width, self.width), time.reshape(-1, 1, 1)
        for first in range(0, time.size, size := max(1, _ENTRIES_AT_ONCE // self.width**2)):
            part = slice(first, first + size)
            matrices[part] = chains.transition_matrix(self.rate_matrix * times[part])
        return np.asarray((start[..., None, :] @ transition)[..., 0, :])

    def covariance(self, x0: Start, t: ArrayLike) -> Floats:
        """The exact covariance matrix of x(t).

        A matrix exponential solves the linear equations of the covariance itself. Those of the
        second moments would lose digits to cancellation when the noise is weak.

        Parameters
        ----------
        x0 : array_like or dict
            The initial proportions: (states,), (paths, states), or a dict by state in which those
            left out are 0.
        t : float or array_like
            The time, at least 0. An array broadcasts against the paths of `x0`.

        Returns
        -------
        ndarray
            The covariances, with the states on the last two axes.
        """
        from scipy.linalg import expm

        most, pairs = limits.MAX_COVARIANCE_STATES, self.width * (self.width + 1) // 2
        limits.at_most("the model", self.width, most, "states for covariance", "use simulate")
        # The system has (2 pairs)² entries, and its exponential needs about ten such matrices.
        start, time = self._checked_arguments("covariance", x0, t, pairs**2, 40 * pairs**2)
        # With P = m mᵀ and d an edge's row of the incidence matrix, the equations
        #     P' = QᵀP + P Q,      C' = QᵀC + C Q + Σ noise² (Cᵢⱼ + Pᵢⱼ) d dᵀ
        # are linear in the upper triangles of C and P, which start at 0 and x0 x0ᵀ.
        i, j = np.triu_indices(len(self.states))
        position = np.empty((len(self.states),) * 2, dtype=int)
        position[i, j] = position[j, i] = np.arange(len(i))
        unit = np.eye(len(i))[position]  # picks entry (a, b) from the upper triangle

        one_sided = np.einsum("ka,kbn->abn", self.rate_matrix, unit)
        mixing = one_sided[i, j] + one_sided[j, i]
        d, (source, target) = self.incidence, self.edge_ends.T
        noise = (d[:, i] * d[:, j]).T * self.noises**2 @ unit[source, target]
        system = np.block([[mixing + noise, noise], [0 * noise, mixing]])

        solutions = np.empty((*time.shape, pairs, pairs))
        for index, s in np.ndenumerate(time):
            solutions[index] = expm(system * s)[:pairs, pairs:]
        triangle = solutions @ (start[..., i] * start[..., j])[..., None]
        return np.asarray(triangle[..., 0][..., position])

    def _checked_arguments(
        self, what: str, x0: Start, t: ArrayLike, per_time: int, working: int = 0
    ) -> tuple[Floats, Floats]:
        """Validated x0 and t for `what`, which holds `per_time` and `working` numbers."""
        refuse_overrides(self, what)
        start, time = on_simplex(x0, self.states), check.within("t", t, 0, np.inf)
        cases = np.broadcast(start[..., 0], time).size
        limits.require_memory(
            8 * (time.size * per_time + working + 2 * cases * self.width),
            f"{what} of {self.width:,} states for {cases:,} values of x0 and t",
            "ask for fewer at a time",
        )
        return start, time

    @cached_property
    def rate_matrix(self) -> Floats:
        """The generator Q of the underlying Markov chain.

        Returns
        -------
        ndarray, shape (states, states)
            Entry (i, j) is the rate from state i to state j, and each row sums to 0.
        """
        self._require_matrix("rate_matrix", self.width)
        return chains.generator(self.edge_ends, self._forward, self._backward)

    @cached_property
    def incidence(self) -> Floats:
        """The incidence matrix of the graph.

        Returns
        -------
        ndarray, shape (edges, states)
            −1 at the source of each edge, +1 at its target, and 0 elsewhere.
        """
        self._require_matrix("incidence", len(self.edges))
        return chains.incidence(self.edge_ends)

    def _require_matrix(self, name: str, rows: int) -> None:
        """Refuse to make a dense matrix with a column for each state, if it would not fit."""
        what = f"the {name} of {self.width:,} states and {len(self.edges):,} edges"
        limits.require_memory(16 * rows * self.width, what, "scheme 'matched' needs none")

    def edge_rates(self, times: Floats) -> Rates:
        """The parameters of the scalar diffusion along each edge, as the schemes read them.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        Rates
            Arrays that broadcast to (times, edges, paths). k1 is the forward rate, k2 the sum of
            both rates, and k3 the noise.
        """
        k1, k2, k3 = self._forward, self._relaxation, self.noises
        return Rates(k1[None, :, None], k2[None, :, None], k3[None, :, None])

    def largest_rate(self, times: Floats) -> Value:
        """The largest rate, which sets the default step.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        float
            The largest of the edges' relaxation rates, the states' exit rates and the squared
            noises. It is the same at all times.
        """
        # Summed edge by edge, as a large graph's rate matrix would not fit in memory.
        exits = np.bincount(self.edge_ends.T.ravel(), np.append(self._forward, self._backward))
        return float(max(self._relaxation.max(), exits.max(), self.noises.max() ** 2))

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        """Validate the initial state of a run.

        Parameters
        ----------
        x0 : array_like, dict or None
            The initial proportions. None stands for the steady state.

        Returns
        -------
        model : MultiState
            This model.
        start : ndarray
            The proportions, as (states,) or (paths, states).

        Raises
        ------
        ValueError
            If `x0` has the wrong shape, an unknown name or a value out of range.
        """
        return self, self.steady_state() if x0 is None else on_simplex(x0, self.states)


def require_dense(model: Model, what: str, remedy: str) -> None:
    """Refuse a graph with too many states for `what`, which works on its whole rate matrix."""
    limits.at_most("the model", model.width, limits.MAX_DENSE_STATES, f"states for {what}", remedy)


def _as_edge(edge: Any) -> Edge:
    """An `Edge`, from one or from a tuple of its fields."""
    if isinstance(edge, tuple | list) and len(edge) == len(Edge._fields):
        return Edge(*edge)
    if not isinstance(edge, Edge):
        raise TypeError(
            "edges must hold Edge(source, target, forward, backward, noise), "
            f"got {check.shown(edge)}"
        )
    return edge
