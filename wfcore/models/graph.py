"""Any number of states on the simplex."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Value
from wfcore._frozen import Frozen
from wfcore.models.base import Model, Proportions, Rates, Start, States
from wfcore.models.labels import labelled_matrix
from wfcore.models.topology import index_edges, on_simplex
from wfcore.theory.markov import chains


class Edge(Frozen):
    """Moves (forward·xᵢ − backward·xⱼ) dt + noise·√(xᵢ xⱼ) dW from source i to target j."""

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
    """Shares of several states, which flow along the edges of a graph.

    Parameters
    ----------
    edges : iterable of Edge
        Each has its own Brownian motion, in this order. A tuple of the five fields will do.
    states : iterable, optional
        The order of the states. By default, that of their first mention.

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
    noises: Floats

    def __init__(self, edges: Iterable[Edge], *, states: Iterable[Hashable] | None = None) -> None:
        if not isinstance(edges, Iterable):
            raise TypeError(f"edges must be a list of Edge objects, got {check.shown(edges)}")
        listed = tuple(map(_as_edge, edges))
        names, ends = index_edges("edges", [(e.source, e.target) for e in listed], states)
        f, r, c = np.array([(e.forward, e.backward, e.noise) for e in listed]).T
        self._set(edges=listed, states=names, edge_ends=ends, _forward=f, _backward=r, noises=c)

    @classmethod
    def from_alleles(
        cls,
        size: float,
        mutation: ArrayLike,
        *,
        ploidy: int = 2,
        states: Iterable[Hashable] | None = None,
    ) -> "MultiState":
        """K alleles among `size` individuals, with time in generations.

        mutation[i][j] is the rate from allele i to allele j, and the diagonal is not used.
        The alleles are named by `states`, or else by the labels of `mutation`, or else 0 to K − 1.
        """
        noise = (check.whole("ploidy", ploidy) * check.positive("size", size)) ** -0.5
        rates, names = labelled_matrix(
            "mutation", mutation, None if states is None else tuple(states)
        )
        if rates.ndim != 2 or not 2 <= len(rates) == rates.shape[1]:
            raise ValueError(f"mutation must be K × K with K ≥ 2, got shape {rates.shape}")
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
        return x @ self.rate_matrix

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        source, target = self.edge_ends.T
        size = self.noises * np.sqrt(x[..., source] * x[..., target])
        return np.asarray(size[..., None, :] * self.incidence.T)

    def steady_state(self) -> Floats:
        """The shares at which all flows balance."""
        shares = chains.equilibrium(self.rate_matrix)
        if shares is None:
            raise ValueError(
                "the graph has no unique steady state, as no state can be reached from all the "
                "others; give x0"
            )
        return shares

    def mean(self, x0: Start, t: ArrayLike) -> Floats:
        """E x(t), with the states on the last axis."""
        start, time = on_simplex(x0, self.states), check.within("t", t, 0, np.inf)
        flow = chains.transition_matrix(self.rate_matrix * time[..., None, None])
        return np.asarray((start[..., None, :] @ flow)[..., 0, :])

    def covariance(self, x0: Start, t: ArrayLike) -> Floats:
        """The covariance matrix of x(t), on the last two axes.

        With P = m mᵀ, both P' = QᵀP + P Q and C' = QᵀC + C Q + Σ c² (Cᵢⱼ + Pᵢⱼ) d dᵀ are linear,
        where d is an edge's row of the incidence matrix. Solving for C itself, and not for the
        second moments, keeps its digits when the noise is weak.
        """
        from scipy.linalg import expm

        start, time = on_simplex(x0, self.states), check.within("t", t, 0, np.inf)
        i, j = np.triu_indices(len(self.states))
        slot = np.empty((len(self.states),) * 2, dtype=int)
        slot[i, j] = slot[j, i] = np.arange(len(i))
        unit = np.eye(len(i))[slot]  # picks entry (a, b) of a packed symmetric matrix

        one_sided = np.einsum("ka,kbn->abn", self.rate_matrix, unit)
        mixing = one_sided[i, j] + one_sided[j, i]
        d = self.incidence
        noise = (
            (d[:, i] * d[:, j]).T
            * self.noises**2
            @ unit[self.edge_ends[:, 0], self.edge_ends[:, 1]]
        )
        system = np.block([[mixing + noise, noise], [0 * noise, mixing]])

        flows = np.array([expm(system * s)[: len(i), len(i) :] for s in time.flat])
        flows = flows.reshape(*time.shape, len(i), len(i))
        packed = flows @ (start[..., i] * start[..., j])[..., None]
        return np.asarray(packed[..., 0][..., slot])

    @cached_property
    def rate_matrix(self) -> Floats:
        return chains.generator(self.edge_ends, self._forward, self._backward)

    @cached_property
    def incidence(self) -> Floats:
        return chains.incidence(self.edge_ends)

    def edge_rates(self, times: Floats) -> Rates:
        f, r, c = (v[None, :, None] for v in (self._forward, self._backward, self.noises))
        return Rates(f, f + r, c)

    def largest_rate(self, times: Floats) -> Value:
        rates = chains.largest_rate(self.edge_ends, self._forward, self._backward)
        return max(float(rates), float(self.noises.max()) ** 2)

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        return self, self.steady_state() if x0 is None else on_simplex(x0, self.states)


def _as_edge(edge: Any) -> Edge:
    if isinstance(edge, tuple | list) and len(edge) == len(Edge._fields):
        return Edge(*edge)
    if not isinstance(edge, Edge):
        raise TypeError(
            "edges must hold Edge(source, target, forward, backward, noise), "
            f"got {check.shown(edge)}"
        )
    return edge
