"""`wfcore reproduce`: write the paper's tables and figures to a folder."""

import argparse
from pathlib import Path
from typing import Any

from wfcore.cli import flags
from wfcore.studies.paper import reproduce

EXAMPLES = """example:
  wfcore reproduce --out results
"""


def add_to(commands: Any) -> None:
    about = "compute the tables and figures of arXiv:1704.04227"
    command = commands.add_parser("reproduce", help=about, description=about, epilog=EXAMPLES)
    command.set_defaults(run=_reproduce)
    command.add_argument("--out", type=Path, default="results", metavar="DIR", help="(results)")
    flags.add_common(command, seed=1)


def _reproduce(args: argparse.Namespace) -> None:
    reproduce(args.out, **flags.keywords(args))
