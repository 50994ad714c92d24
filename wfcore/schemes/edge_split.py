"""Any scalar scheme, edge by edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.graph import MultiState
from wfcore.models.scalar import WrightFisher
from wfcore.schemes.base import Builtin, Method, Scheme, Stepped


class EdgeSplit(Builtin):
    """Steps a graph one edge at a time with a scalar scheme, given as an object or a name.

    Along an edge xᵢ + xⱼ is constant, and xⱼ/(xᵢ + xⱼ) is a scalar model with k1 = forward,
    k2 = forward + backward and k3 = noise. So the simplex holds by construction.

    A step sweeps there and back with half steps, for weak order 2. With given increments, and
    in a convergence study, it sweeps once.
    """

    _fields = ("scheme",)
    scheme: Scheme

    def __init__(self, scheme: Scheme | str) -> None:
        from wfcore.schemes import as_scheme

        inner = as_scheme(scheme)
        self._set(scheme=inner, name=f"split-{inner.name}")

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if not (isinstance(model, Proportions) and model.states):
            return self.scheme._method(model, one_sweep)
        return Sweep(self.scheme._method(WrightFisher(0, 0, 0), one_sweep), model, one_sweep)


class Sweep(Method):
    def __init__(self, scalar: Method, model: Proportions, one_sweep: bool) -> None:
        self.scalar = scalar
        self.kernel = scalar.kernel
        self.graph_kernel = "split" if scalar.kernel else ""
        self.resolution = scalar.resolution
        self.brownian = scalar.brownian

        # The two half steps on the last edge, where the sweep turns, are taken as one.
        edges = np.arange(len(model._ends))
        self.visits: Ints = edges if one_sweep else np.concatenate([edges, edges[-2::-1]])
        self.spans: Floats = 1 / np.bincount(self.visits)[self.visits]

    def shares(self, model: Model) -> Floats:
        return self.spans

    def ends(self, model: Proportions) -> Ints:
        return model._ends[self.visits]

    def coefficients(self, rates: Rates, h: Floats) -> Sequence[Value]:
        spans = self.spans[: rates.k1.shape[1], None]
        by_edge = np.broadcast_arrays(*self.scalar.coefficients(rates, h * spans))
        return [values[:, self.visits] for values in by_edge]

    def kernel_for(self, coefficients: Sequence[Value]) -> str:
        return self.scalar.kernel_for(coefficients)

    def max_step(self, model: Proportions, times: Floats) -> Value:
        edges = range(len(model._ends))
        limits = [self.scalar.max_step(_Along(model, e), times) / self.spans[e] for e in edges]
        return np.asarray(np.min(limits, axis=0))

    def check_steps(self, model: Proportions, times: Floats, h: Floats) -> None:
        for e in range(len(model._ends)):
            self.scalar.check_steps(_Along(model, e), times, h * self.spans[e])

    def bias(self, model: Proportions) -> str | None:
        return self.scalar.bias(model)

    def step(self, model: MultiState, x: Floats, t: float, dt: float, dW: Any) -> Stepped:
        x = x.copy()
        clamps = np.zeros(x.shape[:-1], dtype=np.int64)
        for visit, (edge, span) in enumerate(zip(self.visits, self.spans, strict=True)):
            i, j = model._ends[edge]
            total = x[..., i] + x[..., j]
            share = x[..., j] / np.maximum(total, 1e-300)
            noise = dW[..., visit] if self.brownian else dW.branch(visit)
            share, clamped = self.scalar.step(model._edge_models[edge], share, t, dt * span, noise)
            x[..., i], x[..., j] = total * (1 - share), total * share
            clamps += clamped
        # Each edge keeps the sum only to rounding, which would add up over a long run.
        return x / x.sum(axis=-1, keepdims=True), clamps


class _Along(Proportions):
    """The scalar model along one edge of a graph, over time."""

    def __init__(self, graph: Proportions, edge: int) -> None:
        self.graph, self.edge = graph, edge

    def _rates(self, times: Floats) -> Rates:
        return Rates(*(k[:, [self.edge]] for k in self.graph._rates(times)[:3]))
