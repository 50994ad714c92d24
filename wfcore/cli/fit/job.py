"""The work of `wfcore fit`: a first pass over the file, and then the fit of each block of loci."""

import argparse
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np

import wfcore as wf
from wfcore.cli.fit.checkpoint import Block
from wfcore.cli.fit.inputs import read_blocks
from wfcore.cli.fit.population import model_and_origin
from wfcore.cli.fit.significance import null_draws
from wfcore.engine.progress import Progress


class Job:
    """The model, and the loci of a file that was read once, to find any fault before fitting."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._model, self._origin = model_and_origin(args)
        self.loci = self.tested = self._block_size = 0
        for last in read_blocks(args, self._origin, args.block_size):
            self._block_size = max(self._block_size, len(last))
            self.loci += len(last)
            self.tested += int(np.sum(~(last.monomorphic & (args.x0 == "uniform"))))
        self.skipped, self._source = last.skipped, last.source
        self._whole = last if len(last) == self.loci else None

    def describe(self, saved: int) -> str:
        """What was read, and where the fitting starts after so many saved blocks."""
        text = f"{self._source}\n  loci: {self.loci:,}"
        if saved:
            return f"{text}\nresuming after {self._loci_in(saved):,} loci"
        return f"{text}\nno progress was saved: starting anew" if self._args.resume else text

    def fit_blocks(self, skip: int) -> Iterator[Block]:
        """The results of each block but the first `skip`.

        The bar moves once for each block. So a file of one block shows the finer bar of `fit`.
        """
        if self._loci_in(skip) == self.loci:
            return
        if self._whole is not None:
            yield self._results(self._whole, None)
            return
        blocks: Iterable[Any] = read_blocks(self._args, self._origin, self._block_size)
        with closing(Progress(self.loci, self._args.progress, "loci")) as bar:
            bar.report(self._loci_in(skip))
            for number, data in islice(enumerate(blocks), skip, None):
                yield self._results(data, number)
                bar.report(len(data))

    def plot_profile(self) -> Any:
        """Draw the profile likelihood of the only locus, and return the axes."""
        return self._fit(self._whole, progress=False).plot()

    def _loci_in(self, blocks: int) -> int:
        return min(blocks * self._block_size, self.loci)

    def _results(self, data: Any, number: int | None) -> Block:
        """The columns and the warnings of a block. `number` is None for the only one."""
        args = self._args
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("ignore", "the inflation is")  # judged for the whole scan
            fit = self._fit(data, args.progress if number is None else False)
            is_simulated = args.calibrate == "simulation"
            draws = null_draws(args, fit, number, self.tested) if is_simulated else {}
        header, columns = fit.columns()
        notes = {"header": header, "warnings": [str(warning.message) for warning in caught]}
        return dict(zip(header, columns, strict=True)) | notes | draws

    def _fit(self, data: Any, progress: bool | None) -> wf.Fit:
        names = "x0", "start", "shared_start", "confidence", "threads"
        keywords = {name: getattr(self._args, name) for name in names}
        bounds, null = {"selection": self._args.bounds}, {"selection": 0}
        return wf.fit(self._model, data, bounds, null=null, progress=progress, **keywords)
