"""The files that `wfcore fit` reads, as its flags describe them."""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import wfcore as wf


def input_files(args: argparse.Namespace) -> dict[str, Path]:
    """Every file that is read, by the name that a message gives it."""
    files = {"FILE": args.file, "--dates": args.dates, "--demes": args.demes}
    return {name: path for name, path in files.items() if path}


def read_blocks(
    args: argparse.Namespace, origin: float | str | None, block_size: int | None
) -> Iterator[wf.Samples]:
    """Read FILE as the flags say, with time 0 at the date `origin`."""
    names = "dates", "ago", "generation_time", "pseudo_haploid", "encoding", "decimal"
    keywords: dict[str, Any] = {name: getattr(args, name) for name in names}
    times = args.times and list(chain(*args.times))
    columns: dict[str, list[str]] = {}
    for role, title in args.column:
        columns.setdefault(role, []).append(title)
    return wf.Samples.read_blocks(
        args.file, times=times, origin=origin, columns=columns, block_size=block_size, **keywords
    )
