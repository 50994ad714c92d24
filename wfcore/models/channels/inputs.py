"""The inputs of a clamped channel over time. The voltage is the first, and each has a `Protocol`.

Their corners together cut time into epochs, within which every input is constant or a straight
line. This module also reads the arguments of `Channel.clamp`, which may differ from path to path.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore import _limits, _times
from wfcore._checks import Floats, Ints, Mask
from wfcore.models.channels.limits import MAX_INPUTS, MAX_PROTOCOLS, require_at_most
from wfcore.models.channels.protocol import Epochs, Protocol, as_protocols, distinct_rows
from wfcore.models.channels.refinement import RatesAt, refined_protocol

JointRates = Callable[..., tuple[Floats, Floats]]  # of an array for each input

# The names under which a result holds other things, which an input's would hide.
_RESERVED = (
    "voltage",
    "open_fraction",
    "time",
    "path",
    "state",
    "x",
    "final",
    "clamped",
    "hit_time",
)


class Inputs:
    """The protocols of a channel's inputs, on common epochs.

    Attributes
    ----------
    epochs : tuple of Epochs
        The steps and ramps of each input. All have the same starts and spans.
    only_moving : int or None
        The index of the one input that changes after time 0, if no other does.
    """

    def __init__(self, protocols: Sequence[Protocol]) -> None:
        self.protocols = tuple(protocols)
        self.precision = max(protocol.precision for protocol in protocols)
        self.duration = max((p.duration for p in protocols if p.duration), default=None)
        moving = [k for k, protocol in enumerate(protocols) if _moves(protocol)] or [0]
        self.only_moving = moving[0] if len(moving) == 1 else None
        if self.only_moving is None:
            self.epochs = _common_epochs(protocols, self.precision)
        else:  # a fast path, which spares a fit the merging of a long protocol
            own = protocols[self.only_moving]._epochs
            levels = (np.broadcast_to(p._epochs.first[0], own.starts.shape) for p in protocols)
            self.epochs = tuple(
                own if k == self.only_moving else own._replace(first=level, last=level)
                for k, level in enumerate(levels)
            )
        self.starts, self.spans = self.epochs[0][:2]

    @property
    def sloped(self) -> Mask:
        """Whether any input is on a ramp, in each epoch."""
        return np.asarray(np.any([own.first != own.last for own in self.epochs], axis=0))

    def at(self, epochs: Ints, times: Floats) -> list[Floats]:
        """Return each input's values at times in given epochs."""
        return [own.at(epochs, times) for own in self.epochs]

    def covered(self, name: str, times: Floats, precision: float) -> Floats:
        """Return `times`, or raise if one lies past the horizon of an input."""
        return min(self.protocols, key=lambda p: p.horizon).covered(name, times, precision)


def along_one(rates_at: JointRates, index: int, held: Sequence[float]) -> RatesAt:
    """Return the rates as a function of one input, with the others at their values in `held`."""
    return partial(_along_one, rates_at, index, held)


def _along_one(
    rates_at: JointRates, index: int, held: Sequence[float], values: Floats
) -> tuple[Floats, Floats]:
    return rates_at(
        *(values if k == index else np.full_like(values, x) for k, x in enumerate(held))
    )


def refined_inputs(rates_at: JointRates, protocols: Sequence[Protocol]) -> Inputs:
    """Return the inputs, with shorter ramps wherever one follows a function too loosely.

    Each is judged with all the others at their lowest values, and again at their highest.
    """
    refined = list(protocols)
    for k, protocol in enumerate(protocols):
        if protocol._source is not None:
            extremes = (
                tuple(0.0 if j == k else float(pick(p.voltages)) for j, p in enumerate(protocols))
                for pick in (np.min, np.max)
            )
            functions = [along_one(rates_at, k, held) for held in dict.fromkeys(extremes)]
            refined[k] = refined_protocol(partial(_side_by_side, functions), protocol)
    return Inputs(refined)


def _side_by_side(functions: list[RatesAt], values: Floats) -> tuple[Floats, Floats]:
    forward, backward = zip(*(rates_at(values) for rates_at in functions), strict=True)
    return np.hstack(forward), np.hstack(backward)


def _moves(protocol: Protocol) -> bool:
    """Test whether a protocol is anything but one value from time 0 for ever."""
    return len(protocol._epochs.starts) > 1 or protocol.horizon < math.inf


def _common_epochs(protocols: Sequence[Protocol], precision: float) -> tuple[Epochs, ...]:
    """Cut each protocol at the corners of all. Corners that differ only by rounding are one."""
    starts = np.zeros(1)
    for protocol in protocols:
        starts = np.union1d(starts, _times.snap(protocol._epochs.starts, starts, precision))
    horizon = min(protocol.horizon for protocol in protocols)
    starts = starts[starts < horizon * (1 - precision)]
    stops = np.append(starts[1:], horizon if horizon < math.inf else 2 * starts[-1])

    def cut(own: Epochs) -> Epochs:
        epoch = _times.count_reached(own.starts, starts, precision) - 1
        return Epochs(starts, stops - starts, own.at(epoch, starts), own.at(epoch, stops))

    return tuple(cut(protocol._epochs) for protocol in protocols)


def checked_names(inputs: str | Iterable[str]) -> tuple[str, ...]:
    """Return the names of a channel's inputs beside the voltage."""
    if isinstance(inputs, Mapping | set | frozenset) or not isinstance(inputs, Iterable):
        raise TypeError(
            f"inputs must be a list of names, got {check.shown(inputs)}; their values go to clamp"
        )
    listed = [inputs] if isinstance(inputs, str) else inputs
    names = tuple(_limits.bounded("inputs", listed, MAX_INPUTS, "names"))
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"inputs must be a list of names, got {check.shown(name)} among them")
        if name in _RESERVED:
            use = "is always the first input" if name == "voltage" else "results use"
            raise ValueError(f"inputs may not name {name!r}, which {use}")
    if len(set(names)) < len(names):
        raise ValueError(f"inputs must not have a name twice, got {names}")
    return names


def require_parameters(what: str, rate: Callable[..., Any], names: tuple[str, ...]) -> None:
    """Refuse a rate that cannot take the inputs, or whose parameters seem to mean other things."""
    wanted = f"{what} must take ({', '.join(('voltage', *names))}), in that order"
    if isinstance(rate, np.ufunc) and rate.nin != 1 + len(names):  # it would write to an input
        raise TypeError(f"{wanted}, got {rate.__name__}")
    try:
        signature = inspect.signature(rate)
    except (TypeError, ValueError):  # some compiled functions have none
        return
    try:
        bound = signature.bind(None, *names).arguments
    except TypeError:
        raise TypeError(f"{wanted}, but takes {signature}") from None
    for parameter, name in bound.items():
        has_default = signature.parameters[parameter].default is not inspect.Parameter.empty
        misplaced = parameter in names and not isinstance(name, tuple)
        if parameter != name and (misplaced or (has_default and name is not None)):
            raise TypeError(f"{wanted}, but takes {signature}")


def in_order(given: Mapping[str, Any] | None, names: tuple[str, ...]) -> dict[str, Any]:
    """Return a value for each of a channel's inputs, in order, by the name that errors give it."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"inputs must be a dict by name, got {check.shown(given)}")
    given = given or {}
    if unknown := [name for name in given if name not in names]:
        known = f"the channel's are {names}" if names else "the Channel was made without inputs="
        raise ValueError(f"inputs names the unknown input {unknown[0]!r}; {known}")
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"inputs must give a value for {missing[0]!r}, an input of the channel")
    return {f"inputs[{name!r}]": given[name] for name in names}


def read_protocols(
    given: Mapping[str, Any], holding: Any, duration: float | None
) -> tuple[list[tuple[Protocol, ...]], Ints | None]:
    """Return the distinct sets of protocols, and the index of each path's set if they are by path.

    `given` holds the voltage and then each input, by the name that errors give it. `holding` is the
    voltage's. `duration` serves all that are no `Protocol`, and is by default that of the others.
    """
    entries = [e for v in given.values() for e in (v if isinstance(v, list | tuple) else [v])]
    ready = [entry for entry in entries if isinstance(entry, Protocol)]
    longest = max((protocol.duration for protocol in ready if protocol.duration), default=None)
    if duration is not None and (longest or len(ready) == len(entries)):
        raise ValueError("a Protocol has its own holding and duration; give them to it")
    columns = {
        name: as_protocols(name, value, holding if k == 0 else None, duration, longest)
        for k, (name, value) in enumerate(given.items())
    }
    lengths = {name: None if by is None else len(by) for name, (_, by) in columns.items()}
    if (paths := check.common_length(lengths)) is None:
        return [tuple(protocols[0] for protocols, _ in columns.values())], None
    chosen = [np.zeros(paths, np.int64) if by is None else by for _, by in columns.values()]
    rows, index = distinct_rows(np.column_stack(chosen))
    require_at_most("the number of distinct protocols", len(rows), MAX_PROTOCOLS, "clamp fewer")
    options = [protocols for protocols, _ in columns.values()]
    return [tuple(own[k] for own, k in zip(options, row, strict=True)) for row in rows], index
