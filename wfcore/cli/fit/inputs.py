"""The files that `wfcore fit` reads, as its flags describe them."""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import wfcore as wf
from wfcore.io.counts.filesets import side_files
from wfcore.io.counts.vcf.records import LIKELIHOODS
from wfcore.io.tables.text import TextFile

# The arguments that pass unchanged to the reader of any data.
_COMMON = ("dates", "ago", "generation_time", "encoding", "decimal", "field", "min_frequency")


def input_files(args: argparse.Namespace) -> dict[str, Path]:
    """Every file that is read, by the name that a message gives it."""
    files = {
        "FILE": args.file,
        **{f"the {path.suffix} file": path for path in side_files(args.file)},
        "--dates": args.dates,
        "--demes": args.demes,
        "--individuals-file": args.individuals_file,
    }
    return {name: path for name, path in files.items() if path}


def read_blocks(
    args: argparse.Namespace, origin: float | str | None, block_size: int | None
) -> Iterator[wf.Samples | wf.Genotypes]:
    """Read FILE as the flags say, with time 0 at the date `origin`."""
    columns: dict[str, list[str]] = {}
    for role, title in args.column:
        columns.setdefault(role, []).append(title)
    keywords: dict[str, Any] = {name: getattr(args, name) for name in _COMMON}
    keywords.update(origin=origin, block_size=block_size, columns=columns)
    keywords.update(individuals=_individuals(args))
    if args.field in LIKELIHOODS:
        return wf.Genotypes.read_blocks(args.file, **keywords)
    return wf.Samples.read_blocks(
        args.file,
        times=args.times and list(chain(*args.times)),
        pseudo_haploid=args.pseudo_haploid,
        replicates=_for_each_sample("--replicates", args.replicates, str),
        pool_sizes=_for_each_sample("--pool-sizes", args.pool_sizes, float),
        error=args.error,
        **keywords,
    )


def _individuals(args: argparse.Namespace) -> Any:
    if args.individuals_file is None:
        return args.individuals
    lines = TextFile(args.individuals_file, args.encoding).lines()
    return [name for name in map(str.strip, lines) if name]


def _for_each_sample(flag: str, words: list[str] | None, kind: type) -> Any:
    """A flag's values as a list, or as a dict if each is given as SAMPLE=VALUE."""
    if words is None:
        return None
    parts = [part.rpartition("=") for word in words for part in word.split(",") if part]
    names = [name for name, _, _ in parts]
    if any(names) and not (all(names) and len(set(names)) == len(names)):
        raise ValueError(f"{flag} must be values in order, or SAMPLE=VALUE once for each sample")
    try:
        values = [kind(value) for _, _, value in parts]
    except ValueError:
        raise ValueError(f"{flag} must be numbers, got {' '.join(words)}") from None
    return dict(zip(names, values, strict=True)) if any(names) else values
