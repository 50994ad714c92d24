"""The flags of `wfcore fit` and their checks."""

import argparse
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._version import __version__
from wfcore.cli import flags
from wfcore.cli.fit.checkpoint import Settings, digest, progress_path
from wfcore.cli.fit.inputs import input_files
from wfcore.inference.calibration.simulated_null import MIN_DRAWS
from wfcore.io.counts.columns import ROLES
from wfcore.io.counts.vcf.records import LIKELIHOODS
from wfcore.io.tables.cells import calendar_date
from wfcore.io.tables.roles import IGNORE

# The parsed arguments that may change when a scan is resumed, or that are no flags.
_NO_SETTINGS = ("threads", "progress", "resume", "out", "file", "run", "warnings")
_FOR_COUNTS = ("times", "pseudo_haploid", "replicates", "pool_sizes", "error")


def add_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    layouts = (
        "VCF, BCF, PLINK's bed, EIGENSTRAT's geno, sync, or a table with the columns locus time "
        "count size, or ID d1 n1 d2 n2 ..."
    )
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
    add("--resume", action="store_true", help="go on with an interrupted scan to the same --out")
    flags.add_threads(command)
    _add_data_flags(command.add_argument_group("data").add_argument)
    title = "model: fitnesses 1, 1 + dominance s and 1 + s"
    _add_model_flags(command.add_argument_group(title).add_argument)
    _add_test_flags(command.add_argument_group("p-values").add_argument)


def _add_data_flags(add: Any) -> None:
    add("--times", type=_dates, nargs="+", action="extend", help="the dates of d1, d2 ... or pools")
    add(
        "--dates",
        type=flags.file_name,
        metavar="FILE",
        help="a table of the individuals and their dates",
    )
    roles = f"the title of a column, repeatable; ROLE is {', '.join(ROLES)} or {IGNORE}"
    add("--column", type=_column, action="append", default=[], metavar="ROLE=NAME", help=roles)
    add("--ago", action="store_true", help="the times or dates count back from the present")
    origin = "of time 0, a number or as 2020-12-31 (0; with --ago or calendar dates, the oldest)"
    add("--origin", type=_date, metavar="DATE", help=origin)
    add("--generation-time", type=float, default=1.0, help="in the dates' unit, or days (1)")
    add("--pseudo-haploid", action=argparse.BooleanOptionalAction, help="1/1 is one read")
    some = {"dest": "pseudo_haploid", "nargs": "+", "metavar": "NAME"}
    add("--pseudo-haploid-samples", **some, help="the same, for these samples only")
    fields = ["GT", "AD", *LIKELIHOODS]
    add("--field", choices=fields, default="GT", help="of VCF: calls, reads or likelihoods (GT)")
    each = {"nargs": "+", "action": "extend"}
    add("--replicates", **each, metavar="NAME", help="each sample's population, or SAMPLE=NAME")
    pools = "in all pools, in each, or SAMPLE=COPIES; the counts are then reads"
    add("--pool-sizes", **each, metavar="COPIES", help=pools)
    add("--error", type=float, default=0.0, help="the probability of the wrong allele (0)")
    add("--individuals", **each, metavar="NAME", help="the samples to take (all)")
    add("--individuals-file", type=flags.file_name, metavar="FILE", help="the same, one a line")
    add("--min-frequency", type=float, default=0.0, help="skip sites with a rarer allele (0)")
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
    add("--mutation", **pair, default=(0.0, 0.0), metavar=("TOWARDS", "AWAY"), help="(0 0)")
    add("--ploidy", type=int, default=2, help="(2)")
    add("--dominance", type=float, default=0.5, help="(0.5)")
    add("--bounds", **pair, default=(-0.2, 0.2), metavar=("LOW", "HIGH"), help="of s (-0.2 0.2)")
    add("--x0", type=_prior, default="uniform", help="uniform, stationary or a frequency (uniform)")
    add("--start", type=float, help="the time of --x0, in generations (the first sample's)")
    shared = "replicates start at one frequency (yes)"
    add("--shared-start", action=argparse.BooleanOptionalAction, default=True, help=shared)


def _add_test_flags(add: Any) -> None:
    methods = ["simulation", "genomic"]
    add("--calibrate", choices=methods, help="by simulation under the null, or genomic control")
    add("--seed", "--rng", type=int, help="of the simulation (0)")
    add("--draws", type=float, help="loci to simulate (10000 for each locus, up to 200000)")
    add("--qq-plot", type=flags.file_name, metavar="FILE.png", help="draw a QQ plot")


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
    flags.check_outputs(args, *input_files(args).values())
    if args.resume and not progress_path(args.out):
        raise ValueError("--resume needs --out to be a file, beside which the progress is saved")
    _check_data_flags(args)
    _check_test_flags(args)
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


def _check_data_flags(args: argparse.Namespace) -> None:
    check.require("--error", args.error, 0 <= args.error < 0.5, "at least 0 and below 0.5")
    least = args.min_frequency
    check.require("--min-frequency", least, 0 <= least <= 0.5, "from 0 to 0.5")
    if args.individuals and args.individuals_file:
        raise ValueError("give --individuals or --individuals-file, not both")
    if args.field in LIKELIHOODS:
        given = [_flag(name) for name in _FOR_COUNTS if getattr(args, name)]
        given += ["--calibrate simulation"] * (args.calibrate == "simulation")
        if given:
            raise ValueError(
                f"{given[0]} is for counts, but --field {args.field} has genotype likelihoods"
            )


def _check_test_flags(args: argparse.Namespace) -> None:
    if args.calibrate != "simulation" and (args.seed is not None or args.draws is not None):
        raise ValueError("--seed and --draws go with --calibrate simulation")
    if args.seed is not None:
        check.whole("--seed", args.seed, least=0)
    if args.draws is not None:
        args.draws = check.whole("--draws", args.draws, least=MIN_DRAWS)


def settings(args: argparse.Namespace) -> Settings:
    """All that must be the same for a scan to be resumed. Inputs go by content, not by name."""
    files = input_files(args)
    given = {_flag(name): value for name, value in vars(args).items() if name not in _NO_SETTINGS}
    return {
        "versions": {"wfcore": __version__, "NumPy": np.__version__, "SciPy": version("scipy")},
        "inputs": {name: digest(path) for name, path in files.items()},
        "flags": {
            flag: value.name if isinstance(value, Path) else value
            for flag, value in given.items()
            if flag not in files
        },
    }


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
