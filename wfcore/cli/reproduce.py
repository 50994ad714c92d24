"""`wfcore reproduce`: write the paper's tables and figures to a folder."""

import argparse
from typing import Any

from wfcore.cli import flags
from wfcore.io.files import require_writable
from wfcore.studies.paper import reproduce

EXAMPLES = """example:
  wfcore reproduce --out results
"""


def add_to(commands: Any) -> None:
    about = "compute the tables and figures of arXiv:1704.04227"
    command = commands.add_parser("reproduce", help=about, description=about, epilog=EXAMPLES)
    command.set_defaults(run=_reproduce)
    add = command.add_argument
    add("--out", type=flags.file_name, default="results", metavar="DIR", help="(results)")
    flags.add_common(command, seed=1)


def _reproduce(args: argparse.Namespace) -> None:
    if args.out.exists() and not args.out.is_dir():
        raise ValueError(f"--out must name a folder, but {args.out} is a file")
    require_writable(next(p for p in (args.out, *args.out.parents) if p.exists()) / "cost.csv")
    reproduce(args.out, **flags.keywords(args))
