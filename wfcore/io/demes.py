"""A Demes graph as plain data, in generations. The present is time 0, and the past is negative."""

import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from wfcore import _checks as check
from wfcore import _times
from wfcore.io.counts.text import TextFile


class SizeEpoch(NamedTuple):
    start: float
    end: float
    size: float  # at the start
    growth: float  # the log of the ratio of the last size to the first
    linear: bool  # else the growth is exponential
    selfing: float
    cloning: float


class Migration(NamedTuple):
    source: int
    dest: int
    rate: float
    start: float
    end: float


class Mixing(NamedTuple):
    """At one instant, `dest` becomes a weighted mean of the `sources`: a pulse, or its founding."""

    time: float
    dest: int
    sources: tuple[int, ...]
    shares: tuple[float, ...]
    founds: bool


class Demography(NamedTuple):
    names: tuple[str, ...]
    epochs: tuple[tuple[SizeEpoch, ...], ...]  # of each deme
    migrations: tuple[Migration, ...]
    mixings: tuple[Mixing, ...]  # in the order in which they act
    events: tuple[float, ...]  # the times at which anything changes, in order, and the present


def read_demography(source: Any) -> Demography:
    """From a `demes.Graph`, or the path of its file."""
    graph = _graph(source).in_generations()
    number = {deme.name: k for k, deme in enumerate(graph.demes)}
    spans = [*graph.migrations, *(epoch for deme in graph.demes for epoch in deme.epochs)]
    ages = {0, *(pulse.time for pulse in graph.pulses)}
    ages |= {age for span in spans for age in (span.start_time, span.end_time)}
    time = _merged(sorted(ages, reverse=True))

    epochs = tuple(tuple(_epoch(epoch, time) for epoch in deme.epochs) for deme in graph.demes)
    migrations = tuple(
        Migration(number[m.source], number[m.dest], m.rate, time[m.start_time], time[m.end_time])
        for m in graph.migrations
        if m.rate > 0
    )
    mixings = sorted(_mixings(graph, number.__getitem__, time), key=lambda mixing: mixing.time)
    events = sorted(set(time.values()) - {-math.inf})
    return Demography(tuple(number), epochs, migrations, tuple(mixings), tuple(events))


def _graph(source: Any) -> Any:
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
    # A byte of another encoding does no harm in a description, and is refused in a name.
    text = "".join(TextFile(source).lines()).encode(errors="replace").decode()
    try:
        return demes.loads(text)
    except Exception as error:  # the parser and the validator raise many kinds
        raise ValueError(f"graph: {os.fspath(source)} is not a Demes file: {error}") from error


def _merged(ages: list[float]) -> dict[float, float]:
    """The time of each age. Ages that differ only by rounding get the same one."""
    times, last = {}, math.inf
    for age in ages:
        last = last if _times.same(age, last) else age
        times[age] = 0.0 - last
    return times


def _epoch(epoch: Any, time: dict[float, float]) -> SizeEpoch:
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


def _mixings(
    graph: Any, number: Callable[[str], int], time: dict[float, float]
) -> Iterator[Mixing]:
    """A deme is founded after the pulses of that instant, or just before its own first pulse."""

    def mixing(age: float, dest: str, sources: list[str], shares: list[float]) -> Mixing:
        parts = [(number(s), p / sum(shares)) for s, p in zip(sources, shares, strict=True) if p]
        numbers, weights = zip(*parts, strict=True)
        return Mixing(time[age], number(dest), numbers, weights, founds=dest not in sources)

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
            shares = [*pulse.proportions, max(1 - arriving, 0)]
            yield mixing(pulse.time, pulse.dest, [*pulse.sources, pulse.dest], shares)
    yield from foundings.values()
