"""Every transition of single channels, by Gillespie's direct method.

A channel leaves its state when the integral of the state's exit rate reaches a standard exponential
variate, and takes each exit with a probability in proportion to its rate at that moment. The rates
are linear in time on each piece of `exit_rates`, so the waiting time is the root of a quadratic,
and there is no time step.

Event k of a path takes two uniforms that depend only on the key, the path and k. Event 0 draws the
state at time 0. The compiled kernel is in wfcore/_kernels/gillespie.pyx, and its twin is here.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wfcore import _checks as check
from wfcore import _kernels, _random
from wfcore._checks import Floats, Ints
from wfcore._limits import require_memory
from wfcore.engine.exit_rates import ExitRates, exit_rates
from wfcore.engine.parallel import Workers, processors, run_blocks
from wfcore.engine.progress import Report
from wfcore.models.channels.clamped import ClampedChannel
from wfcore.results.channel_events import ChannelEvents, EventBlock

_EVENT_BYTES = 12  # a time and a state
_PATH_BYTES = 300  # the two arrays of a path in `ChannelEvents`, apart from their contents
_LEAST_ROOM = 2**11  # the least room for events that the kernel is given; above its batch
_HEADROOM = 1.25  # the room that is made, over the events that the progress so far predicts
_MOST_GROWTH = 64  # the largest such prediction, as a multiple of the events so far
_MOST_AT_ONCE = 2**20  # the events between two checks of the limit and of Ctrl-C
_BLOCKS_PER_THREAD = 4  # so that threads finish together although paths differ in length
_KEPT_TABLES = 32  # the protocols of a family whose rates are kept for later paths
_TWIN_BATCH = 256  # the events whose uniforms the twin draws at a time
_REMEDY = "give a shorter t_end or fewer paths"


def single_channel(
    model: ClampedChannel,
    t_end: float | None = None,
    paths: int | None = None,
    rng: _random.Seed | None = None,
    *,
    max_events: int = 10**8,
    threads: int | None = None,
    progress: bool | None = None,
    backend: str = "compiled",
) -> ChannelEvents:
    """Draw every transition of a single channel, with no time step.

    Under steps the paths are exact. Along ramps and functions, each rate is followed to a relative
    error of about 10⁻⁵.

    Parameters
    ----------
    model : ClampedChannel
        A channel under a protocol, from `Channel.clamp`. Each path is one channel, whatever the
        `count`, and starts in a state that is drawn from the model's `steady_state`.
    t_end : float, optional
        The end of each path. By default the protocol's duration.
    paths : int, optional
        The number of independent paths. By default 1, or one for each protocol of a family.
    rng : int or numpy.random.Generator, optional
        The seed. A path depends neither on `threads` nor on the number of paths.
    max_events : int
        The most events of all paths together, at 12 bytes each. The start of a path counts as one.
    threads : int, optional
        The number of threads. By default, one for each processor.
    progress : bool, optional
        Whether to show a progress bar. By default, only for a long run that someone watches.
    backend : {"compiled", "numpy"}
        The compiled kernel, or its slow twin, which gives the same paths up to rounding.

    Returns
    -------
    ChannelEvents
        The `times` and `states` of each path, with the methods `dwell_times` and
        `plot_dwell_times`.

    Raises
    ------
    ValueError
        As soon as the events exceed `max_events` or the memory.

    Examples
    --------
    >>> import wfcore as wf
    >>> gate = wf.Channel([("C", "O", 1, 4)], count=1, conducting="O")
    >>> events = wf.single_channel(gate.clamp(0), t_end=100_000, rng=1)
    >>> print(f"{events.dwell_times('open').mean():.2f}")
    0.25
    """
    if not isinstance(model, ClampedChannel):
        raise TypeError(
            "model must be a channel under a protocol, as Channel.clamp returns it, "
            f"got {check.shown(model)}"
        )
    if t_end is None and model.duration is None:
        raise ValueError("t_end must be given, as the protocol has no duration")
    t_end = check.positive("t_end", model.duration if t_end is None else t_end)
    model.until(t_end, None)
    given = None if paths is None else check.whole("paths", paths)
    paths = check.common_length({"paths": given, "the model": model.paths}) or 1
    limit = _EventLimit(check.whole("max_events", max_events))
    check.require("paths", paths, paths <= limit.most, f"at most max_events={limit.most:,}")
    require_memory(_PATH_BYTES * paths, f"paths={paths:,}", "give fewer paths")
    workers = processors() if threads is None else check.whole("threads", threads)
    compiled = check.choice("backend", backend, ("compiled", "numpy")) == "compiled"
    key, seed = _random.resolve(rng)

    members, lock = model.members, threading.Lock()
    by_id = {id(member): member for member in members}  # a model's hash would read all its rates
    table_of = lru_cache(_KEPT_TABLES)(lambda member: exit_rates(by_id[member], t_end))

    def work(job: _Paths, report: Report) -> EventBlock:
        with lock:  # so that a table is made once, and rate functions are called in turn
            table = table_of(id(members[job.begin if model.paths else 0]))
        return (_run_kernel if compiled else _run_twin)(table, key, job, limit, report)

    changes = [k for k in range(1, len(members)) if members[k] is not members[k - 1]]
    size = paths if workers == 1 else math.ceil(paths / (_BLOCKS_PER_THREAD * workers))
    blocks: list[EventBlock] = []
    job = _Paths(0, paths, changes)
    run_blocks(work, blocks.append, job, size, Workers(workers, None, progress))
    return ChannelEvents(blocks, t_end, model.states, model.conductances, seed)


@dataclass(frozen=True)
class _Paths:
    """The paths `begin` up to `end`, with the paths at which the protocol changes."""

    begin: int
    end: int
    changes: list[int]

    def __len__(self) -> int:
        return self.end - self.begin

    def split(self, size: int) -> Iterator[Self]:
        """Cut the paths into blocks of at most `size`, each under one protocol."""
        cuts = sorted({*range(self.begin, self.end, size), *self.changes})
        for begin, end in zip(cuts, [*cuts[1:], self.end], strict=True):
            yield replace(self, begin=begin, end=end, changes=[])


class _EventLimit:
    """The count of the events that all threads have drawn, which may not pass `most`."""

    def __init__(self, most: int) -> None:
        self.most, self._drawn, self._lock = most, 0, threading.Lock()

    def add(self, events: int) -> None:
        """Count more events, and refuse too many."""
        with self._lock:
            self._drawn += events
        if self._drawn > self.most:
            raise ValueError(
                f"the paths have more than max_events={self.most:,} events, of {_EVENT_BYTES} "
                f"bytes each; {_REMEDY}, or raise max_events"
            )
        require_memory(_EVENT_BYTES * self._drawn, f"{self._drawn:,} events", _REMEDY)


def _run_kernel(
    table: ExitRates, key: int, job: _Paths, limit: _EventLimit, report: Report
) -> EventBlock:
    """Draw a block of paths with the compiled kernel, into arrays that grow as needed."""
    kernel = _kernels.loop.Gillespie(table, key, job.begin, job.end)
    times, states = np.empty(0), np.empty(0, np.int32)
    stops = np.empty(len(job), np.int64)
    while (path := kernel.path) < job.end:
        filled = kernel.filled
        if len(times) < filled + _LEAST_ROOM:
            # Room that is never written takes no memory, and each move costs a copy.
            done = (path - job.begin + kernel.t / table.edges[-1]) / len(job)
            expected = min(_HEADROOM / max(done, 1 / _MOST_GROWTH) * filled, limit.most)
            room = int(expected) + 2 * _LEAST_ROOM
            require_memory(_EVENT_BYTES * room, f"room for {room:,} events", _REMEDY)
            times, states = _moved(times[:filled], room), _moved(states[:filled], room)
        kernel.advance(times[: filled + _MOST_AT_ONCE], states, stops)
        limit.add(kernel.filled - filled)
        report(kernel.path - path)
    for array in times, states:
        array.resize(kernel.filled, refcheck=False)
    return EventBlock(times, states, stops)


def _moved(values: NDArray[Any], room: int) -> NDArray[Any]:
    """Return a longer array that begins with the values."""
    longer = np.empty(room, values.dtype)
    longer[: len(values)] = values
    return longer


def _run_twin(
    table: ExitRates, key: int, job: _Paths, limit: _EventLimit, report: Report
) -> EventBlock:
    """Draw a block of paths with NumPy, one event at a time."""
    events, stops = [], []
    for path in range(job.begin, job.end):
        for event in _events(table, _uniforms(key, path)):
            events.append(event)
            limit.add(1)
            report(0)
        stops.append(len(events))
        report(1)
    times, states = zip(*events, strict=True)
    return EventBlock(np.array(times), np.array(states, np.int32), np.array(stops))


def _uniforms(key: int, path: int) -> Iterator[Floats]:
    """Yield the two uniforms of each event of a path."""
    for first in count(0, _TWIN_BATCH):
        numbers: Ints = np.arange(first, first + _TWIN_BATCH)
        yield from _random.Draws(key, numbers, path).uniforms().T


def _events(table: ExitRates, uniforms: Iterator[Floats]) -> Iterator[tuple[float, int]]:
    """Yield the time and the new state of each event of a path."""
    edges, pieces = table.edges, len(table.constant)
    hazards = table.hazards[:, table.hazards.shape[1] // 2 :]
    t, piece, state = 0.0, 0, int(np.searchsorted(table.start, next(uniforms)[1]))
    yield t, state
    for uniform, choice in uniforms:
        hazard, span = -np.log(uniform), edges[piece + 1] - edges[piece]
        first, final = table.rates[piece, :, state]
        part = (t - edges[piece]) / span
        rate = (1 - part) * first[-1] + part * final[-1]
        left = (rate + final[-1]) / 2 * (edges[piece + 1] - t)
        if hazard >= left:
            passed = np.append(left, hazards[state, piece + 1 : pieces]).cumsum()
            skipped = int(np.searchsorted(passed, hazard, side="right"))
            hazard, piece = hazard - passed[skipped - 1], piece + skipped
            if piece == pieces:
                return
            first, final = table.rates[piece, :, state]
            t, span, part, rate = edges[piece], edges[piece + 1] - edges[piece], 0, first[-1]

        slope = (final[-1] - first[-1]) / span
        reached = np.sqrt(max(rate * rate + 2 * slope * hazard, 0))
        wait = 2 * hazard / (rate + reached) if hazard > 0 else 0
        t, part = min(t + wait, edges[piece + 1]), min(part + wait / span, 1)
        rates = (1 - part) * first + part * final
        state = int(table.targets[state, np.searchsorted(rates, choice * rates[-1])])
        yield t, state
