"""The `wfcore` command. Each subcommand has a file, with `add_to` and `EXAMPLES`."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from wfcore._version import __version__
from wfcore.cli import fit, reproduce, simulate
from wfcore.cli.messages import WarningLog, in_flags
from wfcore.cli.signals import exit_on_signals
from wfcore.schemes.base import BiasWarning

_COMMANDS = (simulate, fit, reproduce)


class _Parser(argparse.ArgumentParser):
    """An argument parser that takes no abbreviations, and reports an error in one line."""

    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(**options, formatter_class=formatter, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e-3 would count as a flag

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wfcore: error: {in_flags(message)}\n")


def _parser() -> _Parser:
    examples = "".join(command.EXAMPLES.partition("\n")[2] for command in _COMMANDS)
    parser = _Parser(
        prog="wfcore",
        description="Simulate Wright-Fisher diffusions, and fit them to counts over time.",
        epilog=f"examples:\n{examples}",
    )
    parser.add_argument("--version", action="version", version=f"wfcore {__version__}")
    commands = parser.add_subparsers(required=True)
    for command in _COMMANDS:
        command.add_to(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A mistake gets one line and exit status 2."""
    if hasattr(sys.stdout, "reconfigure"):  # for a terminal or a pipe that lacks Greek letters
        sys.stdout.reconfigure(errors="replace")
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        with exit_on_signals(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BiasWarning)
            args.warnings = WarningLog(caught)
            args.run(args)
    except BrokenPipeError:
        return 1
    except (ValueError, TypeError, OSError, EOFError, ModuleNotFoundError) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        return 130
    args.warnings.show()
    return 0
