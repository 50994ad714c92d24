"""`wfcore fit`: read the file once to check it, then `fit` each block and write its rows."""

import argparse
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

import wfcore as wf
from wfcore.cli import flags
from wfcore.cli.fit import options
from wfcore.cli.fit.population import model_and_blocks, shifted
from wfcore.cli.fit.scan_summary import ScanSummary
from wfcore.engine.progress import Progress
from wfcore.io.csv import Columns, write_csv

EXAMPLES = """examples:
  wfcore fit counts.csv --size 1000 --out fits.csv
  wfcore fit horses.txt --times 20000 13100 3700 2800 1100 500 --ago --generation-time 5 --size 2500
  wfcore fit lct.vcf.gz --dates dates.tsv --ago --generation-time 28.1 --size 5000 --plot scan.png
"""


def add_to(commands: Any) -> None:
    about = "estimate selection at each locus from allele counts over time"
    command = commands.add_parser("fit", help=about, description=about, epilog=EXAMPLES)
    command.set_defaults(run=_run)
    options.add_flags(command)


class _Job(NamedTuple):
    """The model as a function of `selection`, and the loci to fit, on the model's time axis."""

    model: Callable[..., wf.Model]
    blocks: Iterable[wf.Samples]
    loci: int


def _run(args: argparse.Namespace) -> None:
    options.check_flags(args)
    # The summary reports these two, with totals for the whole file.
    warnings.filterwarnings("ignore", "skipped |the counts of .* cannot happen")
    summary = ScanSummary(plotted=bool(args.plot))
    job = _first_pass(args, summary)
    with closing(Progress(job.loci, args.progress, "loci")) as bar:
        tables = _fit_blocks(args, job, summary, bar)
        if args.out:
            tables = chain([next(tables)], tables)  # the first block settles the header
            write_csv(args.out, summary.header, tables)
        else:
            deque(tables, maxlen=0)
    summary.warn()
    if args.plot:
        flags.save_plot(summary.plot, args.plot)
    print(summary.describe())


def _first_pass(args: argparse.Namespace, summary: ScanSummary) -> _Job:
    """Read the whole file, so that a fault is found before any fitting, and say what it holds."""
    model, blocks, shift = model_and_blocks(args)
    loci = 0
    for last in blocks:
        loci += len(last)
    summary.skipped = last.skipped
    later = f"; for --demes, the times are moved {shift:g} generations later" if shift else ""
    print(f"{last.source}\n  loci: {loci:,}{later}", flush=True)
    args.warnings.show()
    again = [last] if len(last) == loci else model_and_blocks(args)[1]
    return _Job(model, (shifted(block, shift) for block in again), loci)


def _fit_blocks(
    args: argparse.Namespace, job: _Job, summary: ScanSummary, bar: Progress
) -> Iterator[Columns]:
    """Fit each block, add the fit to the summary, and yield its columns.

    `bar` moves once for each block. So a file of one block shows the finer bar of `fit` instead.
    """
    keywords = {name: getattr(args, name) for name in ("x0", "start", "confidence", "threads")}
    keywords |= {"bounds": {"selection": args.bounds}, "null": {"selection": 0}}
    for block in job.blocks:
        if len(block) == job.loci:
            yield summary.add(wf.fit(job.model, block, progress=args.progress, **keywords))
        else:
            bar.report(0)
            yield summary.add(wf.fit(job.model, block, progress=False, **keywords))
            bar.report(len(block))
