"""The p-values and q-values of a scan, which need the statistics of all its blocks."""

import argparse
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

import wfcore as wf
from wfcore._checks import Floats
from wfcore._random import resolve
from wfcore.cli.fit.checkpoint import Block
from wfcore.engine.parallel import Workers
from wfcore.inference.calibration.chi_squared import MIN_LOCI, ChiSquared
from wfcore.inference.calibration.false_discovery import q_values
from wfcore.inference.calibration.simulated_null import SimulatedNull, default_draws
from wfcore.inference.fitted import covariates_of, simulated_null_of

_DISCOVERY = 0.05  # the false discovery rate at which the summary counts loci
_FOR_SIMULATION = ("covariates", "null_statistics", "null_covariates")


def require_tests(args: argparse.Namespace, tested: int) -> None:
    """Refuse, before any fitting, the flags that need more loci with a p-value."""
    if args.calibrate == "genomic" and tested < MIN_LOCI:
        raise ValueError(
            f"--calibrate genomic needs at least {MIN_LOCI} loci with a p-value, got {tested}: "
            "give --calibrate simulation"
        )
    if args.qq_plot and not tested:
        raise ValueError("--qq-plot needs p-values, but every locus shows one allele only")


def null_draws(args: argparse.Namespace, fit: wf.Fit, number: int | None, tested: int) -> Block:
    """A block's part of the draws under the null, for a scan in which `tested` loci have a test.

    `number` is that of the block. With None, for the only one, the draws are `Fit.calibrated`'s.
    """
    own = np.count_nonzero(~np.isnan(np.atleast_1d(fit.p_value)))
    draws = math.ceil((args.draws or default_draws(tested)) * own / max(tested, 1))
    stream = (resolve(args.seed or 0)[0], *([] if number is None else [number]))
    workers = Workers(args.threads, None, args.progress if number is None else False)
    null = simulated_null_of(fit, draws, stream, workers)
    return dict(zip(_FOR_SIMULATION, (covariates_of(fit), *null), strict=True))


class Significance(NamedTuple):
    """The tests of all the loci of a scan."""

    p_values: Floats
    q_values: Floats
    inflation: float  # of these p-values
    description: str

    @classmethod
    def of(cls, args: argparse.Namespace, blocks: Iterable[Block]) -> "Significance":
        """Calibrate the p-values as the flags say, and warn if the model seems wrong."""
        names = ("statistic", "p_value", *(_FOR_SIMULATION * (args.calibrate == "simulation")))
        parts = [[block[name] for name in names] for block in blocks]
        statistics, p_values, *simulated = map(np.concatenate, zip(*parts, strict=True))
        statistics[np.isnan(p_values)] = np.nan
        chi_squared = ChiSquared(on_bound=0 in args.bounds)
        inflation = chi_squared.inflation(statistics)
        text = f"inflation: {inflation:.3g}"
        if args.calibrate == "genomic":
            p_values = chi_squared.genomic_control(statistics)
        else:
            chi_squared.warn_of_inflation(statistics)
        if simulated:
            p_values = SimulatedNull(*simulated[1:]).p_values(statistics, simulated[0], chi_squared)
        if args.calibrate:
            inflation = chi_squared.inflation_of_p_values(p_values)
            how = "simulation" if simulated else "genomic control"
            text += f", and {inflation:.3g} after {how}"
        q = q_values(p_values)
        tested, found = np.count_nonzero(~np.isnan(q)), np.count_nonzero(q < _DISCOVERY)
        counts = f"loci with a p-value: {tested:,}; with q < {_DISCOVERY}: {found:,}"
        return cls(p_values, q, inflation, f"{counts}; {text}" if tested else counts)

    def tables(self, blocks: Iterable[Block]) -> Iterator[dict[str, Any]]:
        """The finished columns of each block, by name."""
        end = 0
        for block in blocks:
            rows = slice(end, end := end + len(block["p_value"]))
            table = {name: block[name] for name in block["header"]}
            yield table | {"p_value": self.p_values[rows], "q_value": self.q_values[rows]}
