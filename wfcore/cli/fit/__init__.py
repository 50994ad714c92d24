"""`wfcore fit`. It fits the file block by block, and writes each block's rows as it goes."""

import argparse
import math
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import Any

from wfcore.cli import flags
from wfcore.cli.fit import options
from wfcore.cli.fit.digest import Digest
from wfcore.cli.fit.population import model_of_selection
from wfcore.engine.parallel import Workers
from wfcore.engine.progress import Progress, Report
from wfcore.inference.data.reading import from_counts
from wfcore.inference.data.samples import Samples
from wfcore.inference.fitted import Fit
from wfcore.inference.optimizers.parameters import Parameters
from wfcore.inference.optimizers.search import Search, block_size
from wfcore.io.counts.block import in_blocks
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
    options.check(args)
    try:
        with warnings.catch_warnings(record=True) as caught:
            _fit(args)
    except ValueError as error:
        raise ValueError(options.as_flags(str(error))) from None
    for warning in caught:
        warnings.warn(options.as_flags(str(warning.message)), warning.category, stacklevel=1)


def _fit(args: argparse.Namespace) -> None:
    reader = options.reader(args)
    parts = reader.file(args.file)
    first = next(parts)
    model = model_of_selection(args, reader, first.dates)
    parameters = Parameters(
        model, {"selection": args.bounds}, {"selection": 0}, args.x0, args.start
    )
    search = Search(parameters, args.confidence, False, Workers(args.threads))
    digest = Digest(plotted=bool(args.plot))

    def tables(report: Report) -> Iterator[Columns]:
        for block in in_blocks(chain([first], parts), block_size(1, len(first.dates))):
            data = from_counts(Samples, reader, block)
            yield digest.add(Fit(search, data, [search(data, report)]))

    with closing(Progress(math.inf, args.progress, "loci")) as bar:
        blocks = tables(bar.report)
        if args.out:
            blocks = chain([next(blocks)], blocks)  # the first one settles the header
            write_csv(args.out, digest.header, blocks)
        else:
            deque(blocks, maxlen=0)
    search.warn()
    if args.plot:
        flags.save_plot(digest.plot, args.plot)
    print(digest.describe(reader.report()))
