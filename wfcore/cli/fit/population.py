"""The population model that the flags of `wfcore fit` describe, and the date of its time 0."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wfcore as wf
from wfcore import _checks as check
from wfcore.cli.fit.inputs import read_blocks

_TIME_TOLERANCE = 1e-6  # generations by which rounding may put a sample outside the history


def model_and_origin(args: argparse.Namespace) -> tuple[Callable[..., wf.Model], Any]:
    """The model as a function of `selection`, and the `origin` that puts the data on its axis."""
    population = {name: getattr(args, name) for name in ("mutation", "ploidy", "dominance")}
    if args.size is not None:
        constant = partial(wf.WrightFisher.from_population, args.size, **population)
        constant()  # inside `fit`, an error in these flags would be blamed on the bounds
        return constant, args.origin

    graph = _load_graph(args)
    names = tuple(deme.name for deme in graph.demes)
    deme = check.choice("--deme", args.deme or (names[0] if len(names) == 1 else None), names)
    if args.demes_start is None and not args.ago:
        raise ValueError("--demes needs --ago or --demes-start, to place the samples in it")
    # By default time 0 is the oldest date, which only the file knows: count from the present
    # to find it.
    from_present = args.demes_start is None and args.origin is None
    origin = 0 if from_present else args.origin
    first = next(read_blocks(args, origin, block_size=1))
    shift = max(0.0, -float(first.times[0])) if from_present else 0
    if (start := args.demes_start) is None:
        start = shift if from_present else args.origin / args.generation_time

    history = partial(wf.Piecewise.from_demes, deme=deme, start=start, **population)
    model = partial(history, graph=_sizes_only(graph) if args.sizes_only else graph)
    try:
        duration = model().duration or 0
    except ValueError as error:
        history(graph=_sizes_only(graph))  # raises any error that --sizes-only would not settle
        cause = str(error).partition(", but Piecewise")[0]
        raise ValueError(
            f"--demes cannot be fitted as it is: {cause}. Give --sizes-only to leave out "
            "migration and admixture"
        ) from None

    times = first.times + shift
    if (early := -(times[0] if args.start is None else args.start)) > _TIME_TOLERANCE:
        raise ValueError(
            f"the history is read from time 0, but the fit starts {early:g} generations before "
            "that: move time 0 back with --origin"
        )
    if (late := times[-1] - duration) > _TIME_TOLERANCE:
        raise ValueError(f"deme {deme!r} ends {late:g} generations before the last sample")
    return model, None if shift else origin


def _load_graph(args: argparse.Namespace) -> Any:
    demes = check.optional("demes", "demes")
    try:
        graph = demes.load(args.demes)
    except Exception as error:  # the errors of YAML and of Demes have no common class
        raise ValueError(f"--demes {args.demes} cannot be read: {error}") from None
    if args.ago and graph.generation_time not in (1, args.generation_time):
        warnings.warn(
            f"{args.demes} has {graph.generation_time:g} {graph.time_units} to a generation, "
            f"but --generation-time is {args.generation_time:g}",
            stacklevel=1,
        )
    return graph


def _sizes_only(graph: Any) -> Any:
    """A copy of a Demes graph with no migration, and only the main ancestor of each deme."""
    closed = graph.asdict() | {"migrations": [], "pulses": []}
    for deme in closed["demes"]:
        if deme["ancestors"]:
            main = deme["ancestors"][np.argmax(deme["proportions"])]
            deme.update(ancestors=[main], proportions=[1])
    return type(graph).fromdict(closed)
