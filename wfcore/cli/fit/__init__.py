"""`wfcore fit`: check the whole file, fit and save each block, and then finish the table.

::

    options        the flags and their checks
    inputs         the files that they name
    population     the model that they describe
    job            the first pass over the file, and the fit of each block
    checkpoint     the blocks' results on disk, from which --resume goes on
    significance   p-values and q-values, from all blocks
    scan_summary   what is printed and plotted
"""

import argparse
import warnings
from collections import deque
from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import Any

from wfcore.cli import flags
from wfcore.cli.fit import options
from wfcore.cli.fit.checkpoint import Block, open_checkpoint, progress_path
from wfcore.cli.fit.job import Job
from wfcore.cli.fit.scan_summary import ScanSummary
from wfcore.cli.fit.significance import Significance, require_tests
from wfcore.io.csv import write_csv
from wfcore.plots.quantiles import plot_qq

EXAMPLES = """examples:
  wfcore fit counts.csv --size 1000 --out fits.csv
  wfcore fit horses.txt --times 20000 13100 3700 2800 1100 500 --ago --generation-time 5 --size 2500
  wfcore fit lct.vcf.gz --dates dates.tsv --ago --generation-time 28.1 --size 5000 --plot scan.png
  wfcore fit pools.sync --times 0 0 20 20 --replicates a b a b --pool-sizes 1000 --size 200
"""


def add_to(commands: Any) -> None:
    about = "estimate selection at each locus from allele counts over time"
    command = commands.add_parser("fit", help=about, description=about, epilog=EXAMPLES)
    command.set_defaults(run=_run)
    options.add_flags(command)


def _run(args: argparse.Namespace) -> None:
    options.check_flags(args)
    # The summary reports these, once for the whole file.
    warnings.filterwarnings("ignore", "skipped |the counts of .* cannot happen")
    path = progress_path(args.out)
    with open_checkpoint(path, options.settings(args) if path else {}, args.resume) as saved:
        job = Job(args)
        require_tests(args, job.tested)
        print(job.describe(len(saved)), flush=True)
        args.warnings.show()
        for block in job.fit_blocks(skip=len(saved)):
            saved.append(block)
        report = _finish(args, job, saved)
    print(report)


def _finish(args: argparse.Namespace, job: Job, blocks: Iterable[Block]) -> str:
    """Write the table and the plots from the results of all blocks, and return the summary."""
    for block in blocks:
        for message in block["warnings"]:
            warnings.warn(message, stacklevel=1)
    tests = Significance.of(args, blocks)
    summary = ScanSummary(bool(args.plot), job.skipped)
    tables = map(summary.add, tests.tables(blocks))
    if args.out:
        first = next(tables)  # settles the header
        write_csv(args.out, summary.header, chain([first], tables))
    else:
        deque(tables, maxlen=0)
    summary.warn()
    if args.plot:
        has_profile = job.loci == 1 and not summary.impossible
        flags.save_plot(job.plot_profile if has_profile else summary.plot, args.plot)
    if args.qq_plot:
        flags.save_plot(partial(plot_qq, tests.p_values, tests.inflation, None), args.qq_plot)
    return summary.describe(tests.description)
