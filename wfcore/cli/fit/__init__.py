"""`wfcore fit`: `Samples.read_blocks`, then `fit` on each block, whose rows are written at once."""

import argparse
import math
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import Any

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


def _run(args: argparse.Namespace) -> None:
    options.check_flags(args)
    # The summary reports these two, with totals for the whole file.
    warnings.filterwarnings("ignore", "skipped |the counts of .* cannot happen")
    summary = ScanSummary(plotted=bool(args.plot))
    with closing(Progress(math.inf, args.progress, "loci")) as bar:
        tables = _fit_blocks(args, summary, bar)
        if args.out:
            tables = chain([next(tables)], tables)  # the first block settles the header
            write_csv(args.out, summary.header, tables)
        else:
            deque(tables, maxlen=0)
    summary.warn()
    if args.plot:
        flags.save_plot(summary.plot, args.plot)
    print(summary.describe())


def _fit_blocks(args: argparse.Namespace, summary: ScanSummary, bar: Progress) -> Iterator[Columns]:
    """Fit each block, add the fit to the summary, and yield its columns.

    The first block, often the only one, shows the bar of `fit`. After that, `bar` counts all loci.
    """
    model, blocks, shift = model_and_blocks(args)
    keywords = {name: getattr(args, name) for name in ("x0", "start", "confidence", "threads")}
    keywords |= {"bounds": {"selection": args.bounds}, "null": {"selection": 0}}
    reported = 0
    for number, block in enumerate(blocks):
        progress = False if number else args.progress
        fit = wf.fit(model, shifted(block, shift), progress=progress, **keywords)
        yield summary.add(fit, block.skipped)
        if number:
            bar.report(summary.loci - reported)
            reported = summary.loci
