"""Time the same workloads in this checkout and in another built one, and print the ratios.

Each checkout runs in a process of its own, on one thread. They take turns, and the times are
processor times, so that other work on the machine matters little.
"""

import argparse
import math
import statistics
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bench import workloads
from bench.timing import environment_of, table

HERE = Path(__file__).parents[1].resolve()

# A quick call is repeated until a turn lasts this many seconds, far above the clock's resolution.
SHORTEST_TURN = 0.08

# These need a new process for each turn. NumPy is imported first, and is not timed.
IMPORTS = {
    "import wfcore": "import wfcore",
    "import simulate": "from wfcore import simulate",
    "import fit": "from wfcore import fit",
}


class Checkout:
    """A process that has imported the wfcore of one checkout, and times workloads on request."""

    def __init__(self, root: Path, stack: ExitStack) -> None:
        self.root = root
        self.environment = environment_of(root)
        command, pipe = [sys.executable, "-P", workloads.__file__], subprocess.PIPE
        self.process = stack.enter_context(
            subprocess.Popen(command, env=self.environment, stdin=pipe, stdout=pipe, text=True)
        )
        if (imported := Path(self.answer()).resolve()) != root:
            sys.exit(f"the wfcore of {imported} was imported in place of that of {root}")

    def answer(self) -> str:
        return self.process.stdout.readline().strip() or sys.exit(f"{self.root} failed: see above")

    def seconds(self, name: str, calls: int = 1) -> float:
        """The mean processor time of so many calls of a workload."""
        if name in IMPORTS:
            clock = "time.process_time()"
            code = f"import time, numpy; began = {clock}; {IMPORTS[name]}; print({clock} - began)"
            command = [sys.executable, "-P", "-c", code]
            return float(subprocess.check_output(command, env=self.environment))
        print(name, calls, file=self.process.stdin, flush=True)
        return float(self.answer())


def compare(name: str, this: Checkout, other: Checkout, rounds: int) -> list[object]:
    """A row of the table: both median times, then the median and the quartiles of their ratio."""
    for checkout in (this, other):  # the first call imports modules and fills caches
        checkout.seconds(name)
    calls = math.ceil(SHORTEST_TURN / min(this.seconds(name), other.seconds(name)))
    times: dict[Checkout, list[float]] = {this: [], other: []}
    for turn in range(rounds):
        for checkout in (this, other) if turn % 2 else (other, this):
            times[checkout].append(checkout.seconds(name, calls))
    ratios = [mine / theirs for mine, theirs in zip(times[this], times[other], strict=True)]
    low, ratio, high = statistics.quantiles(ratios, method="inclusive")
    milliseconds = [1000 * statistics.median(times[checkout]) for checkout in (this, other)]
    return [name, *milliseconds, f"{ratio:.3f}", f"{low:.2f} to {high:.2f}"]


def main(argv: Sequence[str]) -> None:
    names = [*workloads.WORKLOADS, *IMPORTS]
    parser = argparse.ArgumentParser(prog="python -m bench against", description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="a checkout with its kernels built")
    parser.add_argument("--only", nargs="+", metavar="TEXT", help="workloads with this in the name")
    parser.add_argument("--rounds", type=int, default=7, help="turns of each checkout (7)")
    parser.add_argument("--list", action="store_true", help="name the workloads, and stop")
    args = parser.parse_args(argv)
    if args.list:
        return print(*names, sep="\n")
    if args.other is None or not (args.other / "wfcore" / "__init__.py").exists():
        parser.error(f"other must be a checkout of wfcore, got {args.other}")
    if args.rounds < 2:
        parser.error(f"--rounds must be at least 2, got {args.rounds}")
    if unknown := [text for text in args.only or () if not any(text in name for name in names)]:
        parser.error(f"--only {unknown[0]!r} matches no workload; --list names them")
    names = [name for name in names if any(text in name for text in args.only or [""])]

    rows = []
    with ExitStack() as stack:
        this, other = Checkout(HERE, stack), Checkout(args.other.resolve(), stack)
        for name in names:
            rows.append(compare(name, this, other, args.rounds))
            print(f"{name}: {rows[-1][3]}", file=sys.stderr)
    table(
        f"This checkout against {args.other}, in {args.rounds} rounds. Above 1, this one is slower",
        ["Workload", "This, ms", "Other, ms", "Ratio", "Quartiles"],
        rows,
    )
