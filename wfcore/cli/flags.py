"""The flags and the output files that the subcommands have in common."""

import argparse
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wfcore import _checks as check
from wfcore.engine.request import BACKENDS
from wfcore.io import csv
from wfcore.io.files import atomic_write, require_writable
from wfcore.plots.figure import new_figure


def file_name(word: str) -> Path:
    """The type of an argument that names a file. A dash does not stand for a stream."""
    if word in ("-", ""):
        raise argparse.ArgumentTypeError(
            f"must be a name on disk, got {word!r}: standard input and output are not used"
        )
    return Path(os.path.expanduser(word))


def add_common(command: Any, seed: int | None) -> None:
    """Add the flags of a simulation to a parser, or to a group of its arguments."""
    add = command.add_argument
    about = f"the random seed (default: {seed or 'a new one, which is printed'})"
    add("--seed", "--rng", dest="rng", type=int, default=seed, metavar="SEED", help=about)
    about = "step with the compiled kernels or with NumPy (default: a kernel if there is one)"
    add("--backend", choices=BACKENDS, default="auto", help=about)
    add_threads(command)


def add_threads(command: Any) -> None:
    add = command.add_argument
    add("--threads", type=int, help="the number of threads (default: one for each processor)")
    about = "show a progress bar (default: on a terminal, once a run is long)"
    add("--progress", action=argparse.BooleanOptionalAction, help=about)


def keywords(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The named flags and those of `add_common`, as keyword arguments."""
    return {name: getattr(args, name) for name in (*names, "rng", "threads", "backend", "progress")}


def check_outputs(args: argparse.Namespace, *inputs: Path | None) -> None:
    """Refuse an --out or a plot that could not be written, before any work."""
    named = {"--out": args.out, "--plot": args.plot, "--qq-plot": getattr(args, "qq_plot", None)}
    outputs = {flag: path for flag, path in named.items() if path}
    seen: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} must name a file in a folder that exists, got {path}")
        if path.exists() and any(f and f.exists() and path.samefile(f) for f in inputs):
            raise ValueError(f"{flag} {path} is an input, and would be overwritten")
        require_writable(path)
        if (other := seen.setdefault(path.resolve(), flag)) != flag:
            raise ValueError(f"{other} and {flag} must be two files, got {path} for both")
    for flag, path in outputs.items():
        if flag == "--out":
            csv.separator(path, flag)
        else:
            _check_plot_format(flag, path.suffix.lower())


def _check_plot_format(flag: str, ending: str) -> None:
    """Save a trial figure in memory, as a format may need a program that is missing."""
    figure = new_figure(figsize=(1, 1))
    formats = tuple(f".{name}" for name in figure.canvas.get_supported_filetypes())
    check.choice(f"the ending of {flag}", ending, formats)
    figure.text(0, 0, "x")
    try:
        figure.savefig(io.BytesIO(), format=ending[1:])
    except Exception as error:  # each of Matplotlib's backends has its own classes
        cause = str(error).partition("\n")[0]
        raise ValueError(f"{flag} cannot be saved as {ending} here ({cause}); try .png") from None


def save_plot(plot: Callable[[], Any], path: Path) -> None:
    """Save the figure of the axes that `plot` returns."""
    check.optional("matplotlib", "plot").use("agg")
    with atomic_write(path) as temporary:
        plot().figure.savefig(temporary, dpi=120)
