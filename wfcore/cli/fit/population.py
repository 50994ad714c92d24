"""The model that the flags of `wfcore fit` describe."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.io.counts.reader import Reader
from wfcore.models.base import Model
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher

_SLACK = 1e-6  # generations


def model_of_selection(
    args: argparse.Namespace, reader: Reader, dates: Floats
) -> Callable[..., Model]:
    population = {name: getattr(args, name) for name in ("mutation", "ploidy", "dominance")}
    if args.size is not None:
        constant = partial(WrightFisher.from_population, args.size, **population)
        constant()  # or its errors would be laid to the bounds
        return constant

    graph = _graph(args)
    names = tuple(deme.name for deme in graph.demes)
    deme = check.choice("--deme", args.deme or (names[0] if len(names) == 1 else None), names)
    if (start := args.demes_start) is None:
        if not args.ago:
            raise ValueError("--demes needs --ago or --demes-start, to place the samples in it")
        start = float(reader.model_times(np.append(dates, 0))[-1])
    history = partial(Piecewise.from_demes, graph, deme, start=start, **population)

    times = reader.model_times(dates)
    if (early := -(times.min() if args.start is None else args.start)) > _SLACK:
        raise ValueError(
            f"the history is read from time 0, but the fit starts {early:g} generations before "
            "that: move time 0 back with --origin"
        )
    if (late := times.max() - (history().duration or 0)) > _SLACK:
        raise ValueError(f"deme {deme!r} ends {late:g} generations before the last sample")
    return history


def _graph(args: argparse.Namespace) -> Any:
    demes = check.optional("demes", "demes")
    try:
        graph = demes.load(args.demes)
    except Exception as error:  # those of YAML and of Demes share no class
        raise ValueError(f"--demes {args.demes} cannot be read: {error}") from None
    if args.ago and graph.generation_time not in (1, args.generation_time):
        warnings.warn(
            f"{args.demes} has {graph.generation_time:g} {graph.time_units} to a generation, "
            f"but --generation-time is {args.generation_time:g}",
            stacklevel=1,
        )
    if not args.sizes_only:
        return graph
    closed = graph.asdict() | {"migrations": [], "pulses": []}
    for deme in closed["demes"]:
        if deme["ancestors"]:
            main = deme["ancestors"][np.argmax(deme["proportions"])]
            deme.update(ancestors=[main], proportions=[1])
    return demes.Graph.fromdict(closed)
