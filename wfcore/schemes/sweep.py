"""A sweep of a scalar step over the edges of a graph: operator splitting by edges.

Along an edge xᵢ + xⱼ is constant, and xⱼ/(xᵢ + xⱼ) is a scalar Wright-Fisher diffusion. A step goes
over the edges and back with half steps (Strang splitting, of weak order 2). With `one_sweep` it
goes over them once (Lie-Trotter splitting), and so takes one Brownian increment for each edge.
"""

from functools import lru_cache

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions
from wfcore.models.graph import Edge, MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.schemes.stepping.sweeps import sweep_policy


class EdgeSweep(Method):
    """The method `scalar` along the edges `visits`, each for the fraction `spans` of the step."""

    def __init__(self, scalar: Method, model: Proportions, one_sweep: bool) -> None:
        self.scalar = scalar
        self.compiled, self.brownian = isinstance(scalar, EdgeMethod), scalar.brownian

        # The two half steps on the last edge, where the sweep reverses, are taken as one.
        edges = np.arange(len(model.edge_ends))
        self.visits: Ints = edges if one_sweep else np.concatenate([edges, edges[-2::-1]])
        self.spans: Floats = 1 / np.bincount(self.visits)[self.visits]

    def increment_fractions(self, model: Model) -> Floats:
        return self.spans if self.brownian else np.empty(0)

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        assert isinstance(self.scalar, EdgeMethod)
        h = window.h[:, None, None] * self.spans[: len(model.edge_ends), None]
        by_edge = self.scalar.coefficients(model.edge_rates(window.middle), h)
        kernel = _kernels.loop.EdgeSweepKernel(
            model.edge_ends[self.visits], self.scalar.kernel(by_edge)
        )
        rows = (np.broadcast_to(values, h.shape)[:, self.visits] for values in by_edge.values())
        return kernel, dict(zip(by_edge, rows, strict=True))

    def policy(self, model: Proportions) -> StepPolicy:
        return sweep_policy(self.scalar.policy(model), model, self.visits, self.spans)

    def step(self, model: MultiState, x: Floats, step: Step) -> Stepped:
        x = x.copy()
        clamps = np.zeros(x.shape[:-1], dtype=np.int64)
        for visit, (edge, span) in enumerate(zip(self.visits, self.spans, strict=True)):
            i, j = model.edge_ends[edge]
            total = x[..., i] + x[..., j]
            y = x[..., j] / np.maximum(total, 1e-300)
            part = step._replace(h=step.h * span, draws=step.draws.branch(visit))
            if self.brownian:
                part = part._replace(dW=step.dW[..., visit])
            y, clamped = self.scalar.step(_along(model.edges[edge]), y, part)
            x[..., i], x[..., j] = total * (1 - y), total * y
            clamps += clamped
        # Each edge keeps the sum only to rounding, which would add up over a long run.
        return x / x.sum(axis=-1, keepdims=True), clamps


@lru_cache(maxsize=4096)
def _along(edge: Edge) -> WrightFisher:
    """The scalar model of the target's fraction of the two ends. The cache is for speed only."""
    return WrightFisher(edge.forward, edge.forward + edge.backward, edge.noise)
