"""The step policy of a sweep over a graph: the scalar method's limits, along every edge."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.schemes.stepping.policy import PlannedRun, StepPolicy
from wfcore.schemes.stepping.stiffness import channel_step_errors, graph_step_errors
from wfcore.theory.diffusion.parameters import Rates


def sweep_policy(scalar: StepPolicy, model: Proportions, visits: Ints, spans: Floats) -> StepPolicy:
    """The policy of a step that visits these edges in order, each for a fraction `spans` of it."""
    clamped = isinstance(model, ClampedChannel)
    stiffness = partial(channel_step_errors if clamped else graph_step_errors, visits, spans)
    return StepPolicy(
        scalar.resolution,
        max_step=partial(_max_step, scalar, spans),
        check=partial(_check, scalar, spans),
        biases=(*scalar.biases, _unlike_starts, stiffness),
    )


def _max_step(scalar: StepPolicy, spans: Floats, model: Proportions, times: Floats) -> Value:
    edges = range(len(model.edge_ends))
    limits = [scalar.max_step(_EdgeModel(model, e), times) / spans[e] for e in edges]
    return np.asarray(np.min(limits, axis=0))


def _check(scalar: StepPolicy, spans: Floats, model: Proportions, window: Segments) -> None:
    if scalar.check:
        for e in range(len(model.edge_ends)):
            scalar.check(_EdgeModel(model, e), window._replace(h=window.h * spans[e]))


def _unlike_starts(model: Proportions, run: PlannedRun) -> Iterator[str]:
    if isinstance(model, ClampedChannel) and run.start is not None and model.unlike(run.start):
        yield (
            "the starts in x0 differ by more than chance, but a channel's diffusion takes its "
            "noise from their average, so the spread of each is biased; run them in separate "
            "calls, or use scheme='chain'"
        )


class _EdgeModel(Proportions):
    """The scalar model along one edge of a graph, over time."""

    def __init__(self, graph: Proportions, edge: int) -> None:
        self.graph, self.edge = graph, edge

    def edge_rates(self, times: Floats) -> Rates:
        return Rates(*(k[:, [self.edge]] for k in self.graph.edge_rates(times)[:3]))
