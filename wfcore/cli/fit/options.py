"""The flags of `wfcore fit`, their checks, and the reading of the file that they describe."""

import argparse
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import wfcore as wf
from wfcore import _checks as check
from wfcore.cli import flags
from wfcore.io.counts.columns import ROLES
from wfcore.io.tables.cells import calendar_date
from wfcore.io.tables.roles import IGNORE


def add_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    layouts = "VCF, BCF, or a table with the columns locus time count size, or ID d1 n1 d2 n2 ..."
    add("file", type=flags.file_name, metavar="FILE", help=layouts)
    add("--confidence", type=float, default=0.95, help="the level of the intervals (0.95)")
    add("--out", type=flags.file_name, metavar="FILE.csv", help="write a row for each locus")
    add(
        "--plot",
        type=flags.file_name,
        metavar="FILE.png",
        help="draw the scan, or one locus's profile",
    )
    add("--block-size", type=float, metavar="LOCI", help="loci fitted at a time (65536 or fewer)")
    flags.add_threads(command)
    _add_data_flags(command.add_argument_group("data").add_argument)
    title = "model: fitnesses 1, 1 + dominance s and 1 + s"
    _add_model_flags(command.add_argument_group(title).add_argument)


def _add_data_flags(add: Any) -> None:
    add("--times", type=_dates, nargs="+", action="extend", help="the dates of d1, d2 and so on")
    add(
        "--dates",
        type=flags.file_name,
        metavar="FILE",
        help="a table of the VCF's samples and their dates",
    )
    roles = f"the title of a column, repeatable; ROLE is {', '.join(ROLES)} or {IGNORE}"
    add("--column", type=_column, action="append", default=[], metavar="ROLE=NAME", help=roles)
    add("--ago", action="store_true", help="the times or dates count back from the present")
    origin = "of time 0, a number or as 2020-12-31 (0; with --ago or calendar dates, the oldest)"
    add("--origin", type=_date, metavar="DATE", help=origin)
    add("--generation-time", type=float, default=1, help="in the dates' unit, or days (1)")
    add("--pseudo-haploid", action=argparse.BooleanOptionalAction, help="1/1 is one read")
    some = {"dest": "pseudo_haploid", "nargs": "+", "metavar": "NAME"}
    add("--pseudo-haploid-samples", **some, help="the same, for these samples only")
    add("--encoding", help="the text encoding of the tables (UTF-8, or as marked)")
    add("--decimal", choices=[".", ","], metavar="MARK", help="(as the numbers show)")


def _add_model_flags(add: Any) -> None:
    pair = {"type": float, "nargs": 2}
    add("--size", type=float, help="the effective number of individuals")
    add(
        "--demes",
        type=flags.file_name,
        metavar="FILE.yaml",
        help="a history of sizes, in place of --size",
    )
    add("--deme", metavar="NAME", help="the one that was sampled (the only one)")
    add("--demes-start", type=float, metavar="AGO", help="time 0 in generations ago (from --ago)")
    add("--sizes-only", action="store_true", help="leave out the history's migration and admixture")
    add("--mutation", **pair, default=(0, 0), metavar=("TOWARDS", "AWAY"), help="(0 0)")
    add("--ploidy", type=int, default=2, help="(2)")
    add("--dominance", type=float, default=0.5, help="(0.5)")
    add("--bounds", **pair, default=(-0.2, 0.2), metavar=("LOW", "HIGH"), help="of s (-0.2 0.2)")
    add("--x0", type=_prior, default="uniform", help="uniform, stationary or a frequency (uniform)")
    add("--start", type=float, help="the time of --x0, in generations (the first sample's)")


def _date(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        if calendar_date(word):
            return word
    hint = "; put FILE before it" if Path(word).is_file() else ""
    raise argparse.ArgumentTypeError(
        f"must be a number or a date such as 2020-12-31, got {word!r}{hint}"
    )


def _dates(word: str) -> list[float | str]:
    return [_date(part) for part in word.split(",") if part]


def _column(word: str) -> tuple[str, str]:
    role, equals, title = word.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"must be ROLE=NAME, such as date=MeanYBP, got {word!r}")
    return role, title


def _prior(word: str) -> str | float:
    try:
        return float(word)
    except ValueError:
        return word


def check_flags(args: argparse.Namespace) -> None:
    """Refuse flags that conflict, and values that the library would report under another name."""
    flags.check_outputs(args, args.file, args.dates, args.demes)
    if (args.size is None) == (args.demes is None):
        raise ValueError("give either --size or --demes")
    if args.size is not None and (args.deme or args.sizes_only or args.demes_start is not None):
        raise ValueError("--deme, --demes-start and --sizes-only go with --demes, not with --size")
    if not args.bounds[0] <= 0 <= args.bounds[1] or args.bounds[0] == args.bounds[1]:
        raise ValueError(f"--bounds must be LOW < HIGH and hold 0, the null; got {args.bounds}")
    check.array("--bounds", args.bounds)
    check.positive("--generation-time", args.generation_time)
    check.require("--confidence", args.confidence, 0 < args.confidence < 1, "between 0 and 1")
    if args.threads is not None:
        check.whole("--threads", args.threads)
    if isinstance(args.origin, float):
        check.number("--origin", args.origin)
    if args.block_size is not None:
        check.whole("--block-size", args.block_size)
    if isinstance(args.x0, str):
        check.choice("--x0", args.x0, ("uniform", "stationary"))


def read_blocks(args: argparse.Namespace, origin: float | str | None) -> Iterator[wf.Samples]:
    """Read FILE as the flags say, with time 0 at the date `origin`."""
    names = "dates", "ago", "generation_time", "pseudo_haploid", "encoding", "decimal", "block_size"
    keywords = {name: getattr(args, name) for name in names}
    times = args.times and list(chain(*args.times))
    columns: dict[str, list[str]] = {}
    for role, title in args.column:
        columns.setdefault(role, []).append(title)
    return wf.Samples.read_blocks(
        args.file, times=times, origin=origin, columns=columns, **keywords
    )
