"""The reader of Demes graphs, the standard format of demographic models.

Demes gives ages: times before the present, in any unit. The tuples here have time in generations,
running forwards, so that the present is 0 and the past is negative. A deme is known by its index.
"""

import math
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore import _times
from wfcore.io.tables.text import TextFile


class SizeEpoch(NamedTuple):
    """An interval in which a deme's size is constant, or changes by one formula."""

    start: float
    end: float
    size: float  # at the start
    growth: float  # log(end size / start size)
    linear: bool  # otherwise the growth is exponential
    selfing: float  # the selfing rate
    cloning: float  # the cloning rate


class Migration(NamedTuple):
    """Continuous migration: the fraction `rate` of the parents of `dest` come from `source`."""

    source: int
    dest: int
    rate: float
    start: float
    end: float


class Admixture(NamedTuple):
    """An admixture pulse or a deme's founding: `dest` becomes a weighted mean of `sources`."""

    time: float
    dest: int
    sources: tuple[int, ...]
    proportions: tuple[float, ...]  # the ancestry proportions, which sum to 1
    is_founding: bool  # otherwise a pulse, which has `dest` among its sources


class Demography(NamedTuple):
    """A whole demographic history."""

    names: tuple[str, ...]
    epochs: tuple[tuple[SizeEpoch, ...], ...]  # of each deme
    migrations: tuple[Migration, ...]
    admixtures: tuple[Admixture, ...]  # in the order in which they act
    events: tuple[float, ...]  # the times at which anything changes, in order, and the present


def read_demography(source: Any) -> Demography:
    """The history in a `demes.Graph`, or in the file at a path."""
    graph = _load_graph(source)
    limits.at_most("graph", len(graph.demes), limits.MAX_DEMES, "demes")
    limits.at_most("graph", len(graph.migrations), limits.MAX_MIGRATIONS, "migrations")
    graph = graph.in_generations()
    index = {deme.name: k for k, deme in enumerate(graph.demes)}
    spans = [*graph.migrations, *(epoch for deme in graph.demes for epoch in deme.epochs)]
    ages = {0, *(pulse.time for pulse in graph.pulses)}
    ages |= {age for span in spans for age in (span.start_time, span.end_time)}
    time = _times_of_ages(sorted(ages, reverse=True))

    epochs = tuple(tuple(_size_epoch(epoch, time) for epoch in deme.epochs) for deme in graph.demes)
    migrations = tuple(
        Migration(index[m.source], index[m.dest], m.rate, time[m.start_time], time[m.end_time])
        for m in graph.migrations
        if m.rate > 0
    )
    admixtures = sorted(_mixings(graph, index, time), key=lambda mixing: mixing.time)
    events = sorted(set(time.values()) - {-math.inf})
    return Demography(tuple(index), epochs, migrations, tuple(admixtures), tuple(events))


def _load_graph(source: Any) -> Any:
    """A `demes.Graph`, from one or from the path of its file."""
    demes = check.optional("demes", "demes")
    if isinstance(source, demes.Graph):
        return source
    if not isinstance(source, str | os.PathLike):
        hint = "".join(f"; call its {f}()" for f in ("to_demes", "resolve") if hasattr(source, f))
        raise TypeError(
            f"graph must be a demes.Graph or the path of one, got {check.shown(source)}{hint}"
        )
    if "\n" in os.fspath(source):
        raise ValueError("graph must be a demes.Graph or a path; for text, use demes.loads")
    if os.path.isfile(source):
        limits.at_most("graph", os.path.getsize(source), limits.MAX_DEMES_FILE, "bytes")
    # A byte of another encoding does no harm in a description, and is refused in a name.
    text = "".join(TextFile(source).lines()).encode(errors="replace").decode()
    try:
        return demes.loads(text)
    except Exception as error:  # the parser and the validator raise many kinds
        raise ValueError(f"graph: {os.fspath(source)} is not a Demes file: {error}") from error


def _times_of_ages(ages: list[float]) -> dict[float, float]:
    """The time of each of the descending ages. Ages equal up to rounding get the same time."""
    times, last = {}, math.inf
    for age in ages:
        last = last if _times.same(age, last) else age
        times[age] = 0.0 - last
    return times


def _size_epoch(epoch: Any, time: dict[float, float]) -> SizeEpoch:
    """A `demes.Epoch` as a tuple, where `time` maps ages to times."""
    check.choice("size_function", epoch.size_function, ("constant", "exponential", "linear"))
    growth = math.log(epoch.end_size / epoch.start_size)
    return SizeEpoch(
        time[epoch.start_time],
        time[epoch.end_time],
        float(epoch.start_size),
        growth if abs(growth) > check.ROUNDING else 0.0,
        epoch.size_function == "linear",
        epoch.selfing_rate,
        epoch.cloning_rate,
    )


def _mixings(graph: Any, index: dict[str, int], time: dict[float, float]) -> Iterator[Admixture]:
    """The graph's pulses and foundings, with those of one instant in the order in which they act.

    A deme is founded after the pulses of that instant, or just before the first that involves it.
    """

    def mixing(age: float, dest: str, sources: list[str], weights: list[float]) -> Admixture:
        parts = {k: p / sum(weights) for k, p in enumerate(weights) if p}
        indices = tuple(index[sources[k]] for k in parts)
        return Admixture(
            time[age], index[dest], indices, tuple(parts.values()), dest not in sources
        )

    foundings = {
        deme.name: mixing(deme.start_time, deme.name, deme.ancestors, deme.proportions)
        for deme in graph.demes
        if deme.ancestors
    }
    for pulse in graph.pulses:
        for name in (*pulse.sources, pulse.dest):
            if name in foundings and foundings[name].time == time[pulse.time]:
                yield foundings.pop(name)
        if arriving := sum(pulse.proportions):
            proportions = [*pulse.proportions, max(1 - arriving, 0)]
            yield mixing(pulse.time, pulse.dest, [*pulse.sources, pulse.dest], proportions)
    yield from foundings.values()
