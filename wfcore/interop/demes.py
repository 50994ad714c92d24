"""One population's size history from a Demes graph."""

import math
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats

_RESOLUTION = 0.01  # the most that the log of the size changes within a piece


def size_history(graph: Any, name: str, start: float | None) -> tuple[Floats, Floats, float]:
    """The starts and the sizes of constant pieces, and the duration, all in generations."""
    demes = check.optional("demes", "demes")
    if not isinstance(graph, demes.Graph):
        raise TypeError(
            f"graph must be a demes.Graph, as from demes.load, got {check.shown(graph)}"
        )
    graph = graph.in_generations()
    deme = graph[check.choice("deme", name, tuple(deme.name for deme in graph.demes))]
    if start is None:
        oldest = deme.start_time if math.isfinite(deme.start_time) else deme.epochs[0].end_time
    else:
        oldest = check.number("start", start)
        lifetime = f"in the life of deme {name!r}, {deme.start_time:g} to {deme.end_time:g} ago"
        check.require("start", oldest, deme.end_time < oldest <= deme.start_time, lifetime)
    # A deme that never changes has no span of its own, and stands for all time.
    _refuse_gene_flow(graph, name, oldest if oldest > deme.end_time else math.inf)

    epochs = [epoch for epoch in deme.epochs if epoch.end_time < oldest] or deme.epochs[-1:]
    ago, sizes = np.concatenate([_pieces(name, epoch, oldest) for epoch in epochs], axis=1)
    return oldest - ago, sizes, oldest - deme.end_time


def _refuse_gene_flow(graph: Any, name: str, oldest: float) -> None:
    inflows = [
        f"migration from {flow.source!r}"
        for flow in graph.migrations
        if flow.dest == name and flow.rate > 0 and flow.end_time < oldest
    ] + [
        f"a pulse of migration from {', '.join(map(repr, pulse.sources))}"
        for pulse in graph.pulses
        if pulse.dest == name and pulse.time < oldest
    ]
    if inflows:
        raise ValueError(
            f"deme {name!r} takes {inflows[0]}, but from_demes models one closed population"
        )


def _pieces(name: str, epoch: Any, oldest: float) -> Floats:
    """How long ago each piece starts, and its size.

    The size is the harmonic mean over the piece, which gives exactly the same genetic drift.
    """
    for feature in ("selfing_rate", "cloning_rate"):
        if getattr(epoch, feature):
            raise ValueError(f"deme {name!r} has a {feature}, but from_demes models random mating")
    began = min(epoch.start_time, oldest)
    if epoch.start_size == epoch.end_size:
        return np.array([[began], [epoch.end_size]], dtype=float)

    # Along a straight line in `scale` of the size, the epoch passes at a steady rate.
    linear = (
        check.choice("size_function", epoch.size_function, ("exponential", "linear")) == "linear"
    )
    scale, unscale = (np.asarray, np.asarray) if linear else (np.log, np.exp)
    slope = (scale(epoch.end_size) - scale(epoch.start_size)) / epoch.time_span
    first = unscale(scale(epoch.start_size) + slope * (epoch.start_time - began))
    count = max(1, math.ceil(abs(math.log(epoch.end_size / first)) / _RESOLUTION))
    size = np.geomspace(first, epoch.end_size, count + 1)
    ago = began - (scale(size) - scale(size[0])) / slope

    log_ratio = np.diff(np.log(size))
    harmonic = np.diff(size) / log_ratio if linear else log_ratio / -np.diff(1 / size)
    return np.stack([ago[:-1], harmonic])
