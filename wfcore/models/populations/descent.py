"""From a Demes history to scalar models, with time 0 at the start of a run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore import _times
from wfcore.io.demes import Demography, SizeEpoch
from wfcore.models.base import Model
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion import growth

_RESOLUTION = 0.01  # the most that the log of the size changes within a constant piece


def checked_origin(history: Demography, start: Any) -> float:
    """The time of the history that lies `start` generations ago."""
    time = -check.positive("start", start)
    return float(_times.snap(time, np.array(history.events), _times.precision(start)))


def default_end(model: Model, last_save: float) -> float:
    if model.smooth and model.duration is None and not last_save:
        raise ValueError(
            "nothing ever changes in this Demes history, so it has no duration; give from_demes "
            "a start, in generations ago, or give the run a t_end"
        )
    return model.duration or max(1.0, last_save)


def since(epoch: SizeEpoch, origin: float, end: float = math.inf) -> SizeEpoch:
    """The part of an epoch between two times of the history, on a clock that starts at `origin`."""
    start, end = max(epoch.start, origin), min(epoch.end, end)
    if epoch.growth and start < end:
        places = (np.array([start, end]) - epoch.start) / (epoch.end - epoch.start)
        first, last = growth.size(epoch.growth, epoch.linear, places).tolist()
        epoch = epoch._replace(size=epoch.size * first, growth=math.log(last / first))
    return epoch._replace(start=start - origin, end=end - origin)


def from_start(history: Demography, start: Any) -> Demography:
    """What is left from `start` generations ago, with that time as 0.

    Where nothing ever happens and there is no `start`, it has no events and lasts for ever.
    """
    origin = history.events[0] if start is None else checked_origin(history, start)
    last = max(life[-1].end for life in history.epochs)
    if last < 0 and origin >= last:
        raise ValueError(f"start must be before the last deme ends, {-last:g} generations ago")
    epochs = tuple(
        tuple(since(epoch, origin) for epoch in life if epoch.end > origin)
        or tuple(since(epoch, origin) for epoch in life[-1:] if epoch.end == origin)
        for life in history.epochs
    )
    if origin == 0:
        return history._replace(
            epochs=tuple((life[0]._replace(end=math.inf),) for life in epochs),
            migrations=tuple(m._replace(start=0.0, end=math.inf) for m in history.migrations),
            events=(),
        )
    return history._replace(
        epochs=epochs,
        migrations=tuple(
            m._replace(start=max(m.start - origin, 0), end=m.end - origin)
            for m in history.migrations
            if m.end > origin
        ),
        mixings=tuple(
            m._replace(time=m.time - origin) for m in history.mixings if m.time >= origin
        ),
        events=tuple(time - origin for time in history.events if time >= origin),
    )


def population(name: str, epoch: SizeEpoch, **keywords: Any) -> WrightFisher:
    """The random-mating population that drifts and is selected as this one does at its start.

    Selfing at rate σ makes two of an individual's k copies identical with the chance
    F = σ/(k − (k − 1) σ). That divides the size by 1 + (k − 1) F, and multiplies the
    homozygote's advantage by as much.
    """
    model = WrightFisher.from_population(epoch.size, **keywords)
    ploidy = keywords.get("ploidy", 2)
    if epoch.cloning and ploidy > 1:
        raise ValueError(
            f"deme {name!r} has a cloning_rate. Clones keep their genotypes, which an allele's "
            "frequency does not tell"
        )
    if not epoch.selfing:
        return model
    F = epoch.selfing / (ploidy - (ploidy - 1) * epoch.selfing)
    gain = 1 + (ploidy - 1) * F
    selfed = {"selection": gain * ploidy * model.s2 / 2}
    if ploidy == 2:
        selfed |= {"dominance": 0.5, "heterozygote": (1 - F) * model.s1 + F * model.s2}
    wanted = f"at least {-1 / gain:g} at the selfing_rate of deme {name!r}"
    check.require("selection", selfed["selection"] / gain, selfed["selection"] >= -1, wanted)
    return WrightFisher.from_population(epoch.size / gain, **keywords | selfed)


def closed_line(history: Demography, name: str, start: Any) -> list[tuple[str, SizeEpoch]]:
    """The epochs of a deme and its ancestors from `start` on, each with its deme's name."""
    deme = history.names.index(check.choice("deme", name, history.names))
    own = history.epochs[deme]
    end = own[-1].end
    if start is None:
        origin = own[0].start if math.isfinite(own[0].start) else own[0].end
    else:
        origin = checked_origin(history, start)
        check.require("start", start, origin < end, f"before deme {name!r} ends, {0 - end:g} ago")
    if origin == end:  # it never changes, so it stands for all time
        _refuse_gene_flow(history, deme, -math.inf, end)
        return [(name, own[-1]._replace(start=0.0, end=math.inf))]

    line: list[tuple[str, SizeEpoch]] = []
    while True:
        epochs, name = history.epochs[deme], history.names[deme]
        _refuse_gene_flow(history, deme, origin, end)
        line[:0] = [(name, since(epoch, origin, end)) for epoch in epochs]
        if epochs[0].start <= origin:
            return [(name, epoch) for name, epoch in line if epoch.start < epoch.end]
        founding = next(m for m in history.mixings if m.founds and m.dest == deme)
        if len(founding.sources) > 1:
            raise _not_closed(history, deme, "its founders", founding.sources)
        deme, end = founding.sources[0], founding.time


def constant_pieces(epoch: SizeEpoch) -> Iterator[SizeEpoch]:
    """Each has the harmonic mean of the size, which gives exactly the same genetic drift."""
    if not epoch.growth:
        yield epoch
        return
    places = growth.even_places(
        epoch.growth, epoch.linear, math.ceil(abs(epoch.growth) / _RESOLUTION)
    )
    sizes = epoch.size * growth.harmonic_mean(epoch.growth, epoch.linear, places[:-1], places[1:])
    times = epoch.start + (epoch.end - epoch.start) * places
    times[-1] = epoch.end
    for start, end, size in zip(times[:-1], times[1:], sizes, strict=True):
        if start < end:
            yield epoch._replace(start=start, end=end, size=float(size), growth=0.0)


def _refuse_gene_flow(history: Demography, deme: int, begin: float, end: float) -> None:
    for flow in history.migrations:
        if flow.dest == deme and flow.start < end and flow.end > begin:
            raise _not_closed(history, deme, "migration", (flow.source,))
    for pulse in history.mixings:
        if pulse.dest == deme and not pulse.founds and begin < pulse.time <= end:
            raise _not_closed(history, deme, "a pulse of migration", pulse.sources)


def _not_closed(history: Demography, deme: int, what: str, sources: tuple[int, ...]) -> ValueError:
    names = " and ".join(repr(history.names[source]) for source in sources if source != deme)
    return ValueError(
        f"deme {history.names[deme]!r} takes {what} from {names}, but Piecewise follows one "
        "closed population; use Metapopulation.from_demes"
    )
