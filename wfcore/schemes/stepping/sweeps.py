"""The step policy of a sweep over a graph, with the warnings for steps too large for its rates.

A step visits the edges `visits` in order, each for the fraction `spans` of its length. The scalar
method's limits must hold along every edge. Splitting the edges apart also errs once a step spans
the fastest time scale. The mean and the covariance of the split step follow linear recursions, so
that error is computed without simulating, and compared with the rate equations.
"""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from wfcore._checks import Floats, Ints, Value
from wfcore._limits import MAX_DENSE_STATES
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.schemes.stepping.policy import PlannedRun, StepPolicy
from wfcore.theory.diffusion.moments import StepMoments, step_moments
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.markov import chains
from wfcore.theory.markov.moment_errors import EdgeMoments, StepRuns, mean_map, moment_errors

_RESOLVED = 0.5  # a step of this fraction of the fastest time scale needs no check
_STIFF = 2  # on a graph, whose check is of every start and so stricter, only a longer one gets it
_TOLERATED = 0.04  # the error beyond which a run warns: absolute on a graph, relative in a channel
_ENTRIES = 2**18  # the matrix entries that a check may hold, which bounds its time and memory


def sweep_policy(scalar: StepPolicy, model: Proportions, visits: Ints, spans: Floats) -> StepPolicy:
    """The policy of a step that visits these edges in order, each for a fraction `spans` of it."""
    clamped = isinstance(model, ClampedChannel)
    stiffness = partial(_channel_step_errors if clamped else _graph_step_errors, visits, spans)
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
    if (
        isinstance(model, ClampedChannel)
        and run.start is not None
        and model.starts_differ(run.start)
    ):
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


def _graph_step_errors(
    visits: Ints, spans: Floats, model: Proportions, run: PlannedRun
) -> Iterator[str]:
    """The warning, if the steps give a graph the wrong mean from some start.

    The stiffest steps are compared with the rate equations, from each state, over 1, 2, 4, … of
    them. A wrong relaxation also gives a wrong spread to paths that start in the steady state.
    """
    segments = run.segments
    rates = model.largest_rate(segments.middle) + 0 * segments.h
    s = np.argmax(rates * segments.h)
    if rates[s] * segments.h[s] <= _STIFF:
        return
    if model.width > MAX_DENSE_STATES:
        yield (
            f"steps of {segments.h[s]:.3g} are long for a graph with rates of up to "
            f"{rates[s]:.3g}, so the result may be biased, and a graph beyond the limit of "
            f"{MAX_DENSE_STATES:,} states is not checked; give a smaller dt"
        )
        return
    time, h, epochs = segments.middle[[s]], segments.h[[s]], model.epoch_at(segments.middle)
    k1, k2 = (k[0, :, 0] for k in model.edge_rates(time)[:2])
    Q = chains.generator(model.edge_ends, k1, k2 - k1)
    stepped = mean_map(_laws(model, time, h, visits, spans))[0]
    true = chains.transition_matrix(Q * h)
    found = []
    for doublings in range(int(np.diff(segments.first)[epochs == epochs[s]].sum()).bit_length()):
        i, j = np.unravel_index(np.abs(stepped - true).argmax(), true.shape)
        found.append((stepped[i, j], true[i, j], h[0] * 2**doublings, i, j))
        stepped, true = (P @ P / (P @ P).sum(axis=1, keepdims=True) for P in (stepped, true))
    wrong, right, lag, i, j = max(found, key=lambda row: abs(row[0] - row[1]))
    if abs(wrong - right) > _TOLERATED and model.states:
        yield (
            f"steps of {h[0]:.3g} are too large for a graph with rates of up to {rates[s]:.3g}, so "
            f"the result is biased: of what starts in {model.states[i]!r}, they put {wrong:.3g} in "
            f"{model.states[j]!r} after a time of {lag:.3g}, not {right:.3g}; give a smaller dt, "
            "or for channels use a Channel with scheme='chain'"
        )


def _channel_step_errors(
    visits: Ints, spans: Floats, model: ClampedChannel, run: PlannedRun
) -> Iterator[str]:
    """The warning, if the steps give a channel's open fraction the wrong mean or sd.

    These errors fade, so only the saved times and the end count.
    """
    if model.paths:
        notes = (_channel_step_errors(visits, spans, member, run) for member, _ in model._groups())
        yield from islice(chain.from_iterable(notes), 1)
        return
    segments, saved, _ = run
    rates = model.largest_rate(segments.middle)
    if np.max(rates * segments.h) <= _RESOLVED:
        return
    most = max(_ENTRIES // model.width**2, 128)
    marks = _marks(segments.first, most)
    seen = np.append(marks if saved is None else saved[:: -(-len(saved) // most)], marks[-1])
    marks = np.union1d(marks, seen)
    times, p, mean, sd = _open_moments(model, segments, marks, visits, spans)

    true_sd = np.sqrt(p * (1 - p) / model.count)
    # Where next to nothing is open, an error is measured against a fraction of the run's peak.
    for name, values, true, least in (("a mean", mean, p, 0.01), ("an sd", sd, true_sd, 0.1)):
        errors = np.abs(values - true) / np.maximum(true, least * true.max() + 1e-12)
        errors[~np.isin(marks[1:], seen)] = 0
        if errors[k := errors.argmax()] > _TOLERATED:
            yield (
                f"steps of up to {segments.h.max():.3g} are too large for a channel with rates of "
                f"up to {np.max(rates):.3g}, so the result is biased: at t={times[k]:.3g} the open "
                f"fraction has {name} of about {values[k]:.3g}, not {true[k]:.3g}; use "
                "scheme='chain', which is exact and takes no steps"
            )
            return


def _open_moments(
    model: ClampedChannel, segments: Segments, marks: Ints, visits: Ints, spans: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """At the marks: the times, the true open probability, and the steps' own mean and sd."""
    s = np.searchsorted(segments.first[:-1], marks, side="right") - 1
    times, h = segments.start[s] + (marks - segments.first[s]) * segments.h[s], segments.h[s[:-1]]
    laws = _laws(model, times[:-1] + h / 2, h, visits, spans)
    occupancy = model.occupancy(times)
    stretches = StepRuns(np.diff(marks), occupancy[:-1], model.occupancy(times[:-1] + h), laws)
    mean, covariance = moment_errors(stretches, model.count)

    opens = np.array([state in model.conducting for state in model.states], dtype=float)
    p = (occupancy[1:] @ opens).clip(0, 1)
    variance = p * (1 - p) / model.count + opens @ covariance @ opens
    return times[1:], p, p + mean @ opens, np.sqrt(variance.clip(0))


def _laws(model: Proportions, times: Floats, h: Floats, visits: Ints, spans: Floats) -> EdgeMoments:
    """The moments of the scalar step at each visit of an edge."""
    k1, k2, k3 = (rates[..., 0].T[visits] for rates in model.edge_rates(times)[:3])
    fields = zip(*step_moments(k1, k2, k3, spans[:, None] * h), strict=True)
    ends = model.edge_ends[visits]
    return [(i, j, StepMoments(*law)) for (i, j), law in zip(ends, fields, strict=True)]


def _marks(first: Ints, most: int) -> Ints:
    """At most about `most` step numbers to check, ever sparser as a segment's transient decays."""
    offsets = np.unique(np.append(0, 1.25 ** np.arange(np.log(first[-1]) / np.log(1.25) + 1)) // 1)
    heads = first[: -1 : -(-(len(first) - 1) // most)]
    marks = np.add.outer(heads, offsets.astype(np.int64))
    marks = marks[marks < np.append(heads[1:], first[-1])[:, None]]
    return np.append(marks[:: -(-len(marks) // most)], first[-1])
