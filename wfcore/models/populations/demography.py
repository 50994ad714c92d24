"""The translation of a Demes history into scalar models, with time 0 at the start of a run.

`from_start` cuts the whole history for a `Metapopulation`. `closed_lineage` follows one deme and
its ancestors for a `Piecewise`, whose growing epochs `constant_pieces` then subdivides. In both,
`equivalent_population` gives each epoch its `WrightFisher` model.
"""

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

# The most that the log of the size changes within one constant piece of a growing epoch.
_MAX_LOG_GROWTH = 0.01


def _checked_origin(history: Demography, start: Any) -> float:
    """The time of the history that lies `start` generations ago."""
    time = -check.positive("start", start)
    return float(_times.snap(time, np.array(history.events), _times.precision(start)))


def default_end(model: Model, last_save: float) -> float:
    """The end of a run that is given no `t_end`, for a model that may come from Demes."""
    if model.smooth and model.duration is None and not last_save:
        raise ValueError(
            "nothing ever changes in this Demes history, so it has no duration; give from_demes "
            "a start, in generations ago, or give the run a t_end"
        )
    return model.duration or max(1.0, last_save)


def _clipped(epoch: SizeEpoch, origin: float, end: float = math.inf) -> SizeEpoch:
    """The part of an epoch between two times of the history, with `origin` as its time 0."""
    start, end = max(epoch.start, origin), min(epoch.end, end)
    if epoch.growth and start < end:
        fractions = (np.array([start, end]) - epoch.start) / (epoch.end - epoch.start)
        first, last = growth.size(epoch.growth, epoch.linear, fractions).tolist()
        epoch = epoch._replace(size=epoch.size * first, growth=math.log(last / first))
    return epoch._replace(start=start - origin, end=end - origin)


def from_start(history: Demography, start: Any) -> Demography:
    """The history from `start` generations ago onwards, with that time as 0.

    Without `start`, a history in which nothing ever happens has no events and lasts for ever.
    """
    origin = history.events[0] if start is None else _checked_origin(history, start)
    last = max(own[-1].end for own in history.epochs)
    if last < 0 and origin >= last:
        raise ValueError(f"start must be before the last deme ends, {-last:g} generations ago")
    epochs = tuple(
        tuple(_clipped(epoch, origin) for epoch in own if epoch.end > origin)
        or tuple(_clipped(epoch, origin) for epoch in own[-1:] if epoch.end == origin)
        for own in history.epochs
    )
    if origin == 0:  # no event lies before the present
        return history._replace(
            epochs=tuple((own[0]._replace(end=math.inf),) for own in epochs),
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
        admixtures=tuple(
            m._replace(time=m.time - origin) for m in history.admixtures if m.time >= origin
        ),
        events=tuple(time - origin for time in history.events if time >= origin),
    )


def equivalent_population(name: str, epoch: SizeEpoch, **keywords: Any) -> WrightFisher:
    """The random-mating population with the genetic drift and selection of an epoch's start.

    Selfing at the rate σ gives k gene copies the inbreeding coefficient F = σ/(k − (k − 1) σ). That
    divides the effective size by 1 + (k − 1) F, and multiplies the homozygote's advantage by as
    much. `keywords` are those of `WrightFisher.from_population`, and `name` is the deme's.
    """
    model = WrightFisher.from_population(epoch.size, **keywords)
    ploidy = keywords.get("ploidy", 2)
    if epoch.cloning and ploidy > 1:
        raise ValueError(
            f"deme {name!r} has a cloning_rate, which is not supported: clones keep their "
            "genotypes, so the allele's frequency does not determine the population's state"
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


def closed_lineage(history: Demography, name: str, start: Any) -> list[tuple[str, SizeEpoch]]:
    """The epochs of a deme and its ancestors from `start` on, each with its deme's name.

    A lineage that receives migrants, or has more than one ancestor, is refused.
    """
    deme = history.names.index(check.choice("deme", name, history.names))
    own = history.epochs[deme]
    end = own[-1].end
    if start is None:
        origin = own[0].start if math.isfinite(own[0].start) else own[0].end
    else:
        origin = _checked_origin(history, start)
        check.require("start", start, origin < end, f"before deme {name!r} ends, {0 - end:g} ago")
    if origin == end:  # the deme never changes, so its one epoch stands for all time
        _refuse_gene_flow(history, deme, -math.inf, end)
        return [(name, own[-1]._replace(start=0.0, end=math.inf))]

    lineage: list[tuple[str, SizeEpoch]] = []
    while True:
        epochs, name = history.epochs[deme], history.names[deme]
        _refuse_gene_flow(history, deme, origin, end)
        lineage[:0] = [(name, _clipped(epoch, origin, end)) for epoch in epochs]
        if epochs[0].start <= origin:
            return [(name, epoch) for name, epoch in lineage if epoch.start < epoch.end]
        founding = next(m for m in history.admixtures if m.is_founding and m.dest == deme)
        if len(founding.sources) > 1:
            raise _not_closed(history, deme, "its founders", founding.sources)
        deme, end = founding.sources[0], founding.time


def constant_pieces(epoch: SizeEpoch) -> Iterator[SizeEpoch]:
    """An epoch, divided into pieces of constant size.

    Each piece has the harmonic mean of the size, which gives exactly the same genetic drift.
    """
    if not epoch.growth:
        yield epoch
        return
    pieces = math.ceil(abs(epoch.growth) / _MAX_LOG_GROWTH)
    fractions = growth.geometric_positions(epoch.growth, epoch.linear, pieces)
    sizes = epoch.size * growth.harmonic_mean(
        epoch.growth, epoch.linear, fractions[:-1], fractions[1:]
    )
    times = epoch.start + (epoch.end - epoch.start) * fractions
    times[-1] = epoch.end
    for start, end, size in zip(times[:-1], times[1:], sizes, strict=True):
        if start < end:
            yield epoch._replace(start=start, end=end, size=float(size), growth=0.0)


def _refuse_gene_flow(history: Demography, deme: int, begin: float, end: float) -> None:
    """Raise a ValueError if the deme receives migrants between two times."""
    for migration in history.migrations:
        if migration.dest == deme and migration.start < end and migration.end > begin:
            raise _not_closed(history, deme, "migration", (migration.source,))
    for pulse in history.admixtures:
        if pulse.dest == deme and not pulse.is_founding and begin < pulse.time <= end:
            raise _not_closed(history, deme, "a pulse of migration", pulse.sources)


def _not_closed(history: Demography, deme: int, what: str, sources: tuple[int, ...]) -> ValueError:
    """The error for a deme that `Piecewise` cannot follow on its own."""
    names = " and ".join(repr(history.names[source]) for source in sources if source != deme)
    return ValueError(
        f"deme {history.names[deme]!r} takes {what} from {names}, but Piecewise follows one "
        "closed population; use Metapopulation.from_demes"
    )
