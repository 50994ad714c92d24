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
from wfcore.models import chain
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.scalar import WrightFisher
from wfcore.models.topology import States, index_edges, on_simplex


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
    _noise: Floats

    def __init__(self, edges: Iterable[Edge], *, states: Iterable[Hashable] | None = None) -> None:
        if not isinstance(edges, Iterable):
            raise TypeError(f"edges must be a list of Edge objects, got {check.shown(edges)}")
        listed = tuple(map(_as_edge, edges))
        names, ends = index_edges("edges", [(e.source, e.target) for e in listed], states)
        f, r, c = np.array([(e.forward, e.backward, e.noise) for e in listed]).T
        self._set(edges=listed, states=names, _ends=ends, _forward=f, _backward=r, _noise=c)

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
        The alleles are named by `states`, or else 0 to K − 1.
        """
        noise = (check.whole("ploidy", ploidy) * check.positive("size", size)) ** -0.5
        rates = check.array("mutation", mutation)
        if rates.ndim != 2 or not 2 <= len(rates) == rates.shape[1]:
            raise ValueError(f"mutation must be K × K with K ≥ 2, got shape {rates.shape}")
        check.require(
            "mutation", rates, (rates >= 0) | np.eye(len(rates), dtype=bool), "at least 0"
        )
        names = tuple(range(len(rates)) if states is None else states)
        if len(names) != len(rates):
            raise ValueError(f"states must name {len(rates)} alleles, got {check.shown(names)}")
        pairs = combinations(range(len(rates)), 2)
        edges = [Edge(names[i], names[j], rates[i, j], rates[j, i], noise) for i, j in pairs]
        return cls(edges, states=names)

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        return x @ self._generator

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        source, target = self._ends.T
        size = self._noise * np.sqrt(x[..., source] * x[..., target])
        return np.asarray(size[..., None, :] * self._incidence.T)

    def steady_state(self) -> Floats:
        """The shares at which all flows balance."""
        shares = chain.equilibrium(self._generator)
        if shares is None:
            raise ValueError(
                "the graph has no unique steady state, as no state can be reached from all the "
                "others; give x0"
            )
        return shares

    def mean(self, x0: ArrayLike, t: ArrayLike) -> Floats:
        """E x(t), with the states on the last axis."""
        start, time = on_simplex(x0, self.states), check.within("t", t, 0, np.inf)
        flow = chain.propagator(self._generator * time[..., None, None])
        return np.asarray((start[..., None, :] @ flow)[..., 0, :])

    def covariance(self, x0: ArrayLike, t: ArrayLike) -> Floats:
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

        one_sided = np.einsum("ka,kbn->abn", self._generator, unit)
        mixing = one_sided[i, j] + one_sided[j, i]
        d = self._incidence
        noise = (d[:, i] * d[:, j]).T * self._noise**2 @ unit[self._ends[:, 0], self._ends[:, 1]]
        system = np.block([[mixing + noise, noise], [0 * noise, mixing]])

        flows = np.array([expm(system * s)[: len(i), len(i) :] for s in time.flat])
        flows = flows.reshape(*time.shape, len(i), len(i))
        packed = flows @ (start[..., i] * start[..., j])[..., None]
        return np.asarray(packed[..., 0][..., slot])

    @cached_property
    def _generator(self) -> Floats:
        return chain.generator(self._ends, self._forward, self._backward)

    @cached_property
    def _incidence(self) -> Floats:
        return chain.incidence(self._ends)

    @cached_property
    def _edge_models(self) -> list[WrightFisher]:
        """Along each edge, the model of the target's share of what the two ends hold."""
        return [WrightFisher(e.forward, e.forward + e.backward, e.noise) for e in self.edges]

    def _rates(self, times: Floats) -> Rates:
        f, r, c = (v[None, :, None] for v in (self._forward, self._backward, self._noise))
        return Rates(f, f + r, c)

    def _pace(self, times: Floats) -> Value:
        rates = chain.pace(self._ends, self._forward, self._backward)
        return max(float(rates), float(self._noise.max()) ** 2)

    def _start(self, x0: ArrayLike | None) -> tuple[Model, Floats | None]:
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
