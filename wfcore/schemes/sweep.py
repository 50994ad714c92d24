"""A sweep of a scalar step over the edges of a graph."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore._times import Segments
from wfcore.models.base import Model, Proportions, Rates
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.models.graph import Edge, MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.stiffness import channel_step_errors, graph_step_errors


class Sweep(Method):
    def __init__(self, scalar: Method, model: Proportions, one_sweep: bool) -> None:
        self.scalar = scalar
        self.compiled, self.brownian = isinstance(scalar, EdgeMethod), scalar.brownian
        self.resolution = scalar.resolution

        # The two half steps on the last edge, where the sweep turns, are taken as one.
        edges = np.arange(len(model.edge_ends))
        self.visits: Ints = edges if one_sweep else np.concatenate([edges, edges[-2::-1]])
        self.spans: Floats = 1 / np.bincount(self.visits)[self.visits]

    def increment_fractions(self, model: Model) -> Floats:
        return self.spans if self.brownian else np.empty(0)

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        assert isinstance(self.scalar, EdgeMethod)
        h = window.h[:, None, None] * self.spans[: len(model.edge_ends), None]
        by_edge = self.scalar.coefficients(model.edge_rates(window.middle), h)
        kernel = _kernels.loop.Sweep(model.edge_ends[self.visits], self.scalar.kernel(by_edge))
        return kernel, {
            name: np.broadcast_to(values, h.shape)[:, self.visits]
            for name, values in by_edge.items()
        }

    def max_step(self, model: Proportions, times: Floats) -> Value:
        edges = range(len(model.edge_ends))
        limits = [self.scalar.max_step(_Along(model, e), times) / self.spans[e] for e in edges]
        return np.asarray(np.min(limits, axis=0))

    def check_steps(self, model: Proportions, window: Segments) -> None:
        for e in range(len(model.edge_ends)):
            self.scalar.check_steps(_Along(model, e), window._replace(h=window.h * self.spans[e]))

    def biases(self, model: Proportions, segments: Segments, start: Floats | None) -> Iterator[str]:
        yield from self.scalar.biases(model, segments, start)
        if isinstance(model, ClampedChannel) and start is not None and model.unlike(start):
            yield (
                "the starts in x0 differ by more than chance, but a channel's diffusion takes its "
                "noise from their average, so the spread of each is biased; run them in separate "
                "calls, or use scheme='chain'"
            )

    def step_errors(
        self, model: Proportions, segments: Segments, saved: Ints | None
    ) -> Iterator[str]:
        if isinstance(model, ClampedChannel):
            return channel_step_errors(model, segments, saved, self.visits, self.spans)
        return graph_step_errors(model, segments, self.visits, self.spans)

    def step(self, model: MultiState, x: Floats, step: Step) -> Stepped:
        x = x.copy()
        clamps = np.zeros(x.shape[:-1], dtype=np.int64)
        for visit, (edge, span) in enumerate(zip(self.visits, self.spans, strict=True)):
            i, j = model.edge_ends[edge]
            total = x[..., i] + x[..., j]
            share = x[..., j] / np.maximum(total, 1e-300)
            part = step._replace(h=step.h * span, draws=step.draws.branch(visit))
            if self.brownian:
                part = part._replace(dW=step.dW[..., visit])
            share, clamped = self.scalar.step(_along(model.edges[edge]), share, part)
            x[..., i], x[..., j] = total * (1 - share), total * share
            clamps += clamped
        # Each edge keeps the sum only to rounding, which would add up over a long run.
        return x / x.sum(axis=-1, keepdims=True), clamps


@lru_cache(maxsize=4096)
def _along(edge: Edge) -> WrightFisher:
    """The model of the target's share of what the two ends hold."""
    return WrightFisher(edge.forward, edge.forward + edge.backward, edge.noise)


class _Along(Proportions):
    """The scalar model along one edge of a graph, over time."""

    def __init__(self, graph: Proportions, edge: int) -> None:
        self.graph, self.edge = graph, edge

    def edge_rates(self, times: Floats) -> Rates:
        return Rates(*(k[:, [self.edge]] for k in self.graph.edge_rates(times)[:3]))
