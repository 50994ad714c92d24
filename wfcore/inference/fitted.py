"""The result of `fit`."""

import copy
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore._random import Seed, resolve
from wfcore.engine.parallel import DaskClient, Workers
from wfcore.engine.progress import Progress
from wfcore.inference.calibration.chi_squared import ChiSquared, likelihood_ratio
from wfcore.inference.calibration.false_discovery import q_values
from wfcore.inference.calibration.simulated_null import (
    MIN_DRAWS,
    SimulatedNull,
    default_draws,
    simulate_null,
)
from wfcore.inference.objectives.base import Objective, Pooled
from wfcore.inference.optimizers.bounds import point_at
from wfcore.inference.optimizers.estimates import Estimates
from wfcore.inference.optimizers.search import Optimum, Search
from wfcore.io.csv import distinct, write_csv
from wfcore.io.files import PathLike
from wfcore.io.text_table import aligned
from wfcore.plots import fits as plots
from wfcore.plots.quantiles import plot_qq
from wfcore.plots.scans import Scan, plot_scan

_PRINTED_ROWS = 10


class Fit:
    """Maximum-likelihood estimates by locus, as `fit` returns them.

    For one locus without an axis, or a pooled fit, the arrays have no axis of loci. Index a fit
    as its data: with a name, a number, a slice, a mask or a list. The loci keep their p-values
    and q-values.

    Attributes
    ----------
    estimate : dict of (loci,) arrays
        NaN where the parameter makes no difference to the likelihood.
    interval : dict of (loci, 2) arrays
        The lowest and the highest value within the bounds that the profile likelihood allows.
    confidence : float
        The confidence level of the intervals.
    loglikelihood : (loci,) array
        At the estimate.
    statistic : (loci,) array or None
        Twice the log-likelihood ratio to the null. It is None without a `null`.
    p_value : (loci,) array or None
        The statistic's tail probability, by χ² unless the fit is `calibrated`. It is NaN for a
        locus that shows one allele only, if `x0` is "uniform".
    q_value : (loci,) array or None
        The least false discovery rate at which the locus is a discovery, by Benjamini and
        Hochberg's procedure on the loci that have a p-value.
    calibration : {"simulation", "genomic"} or None
        The method of `calibrated` that gave the p-values.
    at_bound : (loci,) array of bool
        Some estimate lies on a bound.
    uninformative : (loci,) array of bool
        The data rule out nothing within the bounds. Or they show one allele only and `x0` is
        "uniform": that assumption then drives the estimate, and there is no p-value.
    data : Samples, Genotypes, Observations, Recording or list of Recording
        What was fitted.
    """

    def __init__(self, objective: Objective, search: Search, optimum: Optimum) -> None:
        self._fill(objective, search, optimum)
        if search.null:  # the warning is for the caller of `fit`
            ChiSquared.of(search).warn_of_inflation(self._tested, stacklevel=3)

    def _fill(self, objective: Objective, search: Search, optimum: Optimum) -> None:
        self._objective = copy.copy(objective)  # without what its evaluations prepared
        self._search, self._optimum = search, optimum
        self.data, self.confidence = objective.data, float(search.confidence)
        maximum, argmax, low, high = optimum.estimates
        ends = np.where(np.isinf(maximum)[:, None, None], np.nan, np.stack([low, high], axis=-1))
        ranges = list(enumerate(search.ranges.items()))
        self.estimate = {
            name: self._shaped(limits.at(argmax[:, k])) for k, (name, limits) in ranges
        }
        self.interval = {name: self._shaped(limits.at(ends[:, k])) for k, (name, limits) in ranges}
        # Where the data are all but certain, a polynomial may overshoot a probability of 1.
        best = np.minimum(np.fmax(maximum, optimum.under_null), objective.maximum)
        self.loglikelihood = self._shaped(best)
        self.at_bound = self._shaped(((argmax == 0) | (argmax == 1)).any(axis=1))
        unbounded = ((low == 0) & (high == 1)).all(axis=1) | np.isinf(maximum)
        self.uninformative = self._shaped(unbounded | objective.driven_by_assumption())
        self.statistic: Any = None
        self.p_value: Any = None
        self.q_value: Any = None
        self.calibration: str | None = None
        if search.null:
            self.statistic = self._shaped(likelihood_ratio(optimum))
            self._set_p_values(ChiSquared.of(search).p_values(self._tested))

    def _shaped(self, values: Any) -> Any:
        """Values by row, without that axis if the data have none."""
        if self._objective.has_rows:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _set_p_values(self, p_values: Floats, q: Floats | None = None) -> None:
        self.p_value = self._shaped(p_values)
        self.q_value = self._shaped(q_values(p_values) if q is None else q)

    @property
    def _tested(self) -> Floats:
        """The statistic of each row, or NaN for one that has no test."""
        untested = self._objective.driven_by_assumption()
        return np.where(untested, np.nan, np.atleast_1d(self.statistic))

    @property
    def inflation(self) -> float | None:
        """The median statistic over the median of χ², among the loci that have a p-value.

        It is near 1 if the p-values hold and most loci follow the null. In a calibrated fit it
        is what remains, read from the median p-value. For a null on a bound, where half the
        statistics are 0, the upper quartile takes the median's place. It is None without a `null`.
        """
        if self.p_value is None:
            return None
        if self.calibration:
            return ChiSquared.of(self._search).inflation_of_p_values(np.atleast_1d(self.p_value))
        return ChiSquared.of(self._search).inflation(self._tested)

    def calibrated(
        self,
        method: str,
        *,
        rng: Seed | None = None,
        draws: int | None = None,
        threads: int | None = None,
        executor: Executor | DaskClient | None = None,
        progress: bool | None = None,
    ) -> "Fit":
        """A copy of the fit whose p-values and q-values do not rest on χ² alone.

        Estimates, intervals and statistics stay. An earlier calibration is replaced.

        Parameters
        ----------
        method : {"simulation", "genomic"}
            "simulation" ranks each statistic among those of like loci, simulated under the null.
            It corrects the error of χ², and trusts the model. "genomic" divides the statistics
            by their inflation, if that is above 1. It also corrects a wrong model, and needs 100
            loci or more, most of which follow the null.
        rng : int or numpy.random.Generator, optional
            The seed of the simulation. It gives the same bits on any threads or workers.
        draws : int, optional
            The number of loci to simulate and fit, at least 1,000. By default 10,000 for each
            locus, up to 200,000 in all.
        threads : int, optional
            As in `fit`.
        executor : concurrent.futures.Executor or distributed.Client, optional
            As in `fit`.
        progress : bool, optional
            As in `fit`.

        Returns
        -------
        Fit
            With other values of `p_value`, `q_value` and `inflation`.

        Raises
        ------
        ValueError
            For a fit that is pooled or has no `null`. Simulation also refuses `Genotypes`, and a
            free parameter other than ``x0`` that changes the model under the null.

        Examples
        --------
        Where drift is strong, χ² makes too much of a modest rise:

        >>> import wfcore as wf
        >>> data = wf.Samples([0, 40, 80], [4, 12, 24], 40)
        >>> found = wf.fit(lambda s: wf.WrightFisher.from_population(100, selection=s), data,
        ...                bounds={"s": (-0.3, 0.3)}, null={"s": 0})
        >>> print(f"{found.p_value:.2f} {found.calibrated('simulation', rng=1).p_value:.2f}")
        0.11 0.15
        """
        method = check.choice("method", method, ("simulation", "genomic"))
        self._require_tests("calibrated")
        tested, chi_squared = self._tested, ChiSquared.of(self._search)
        if method == "genomic":
            if rng is not None or draws is not None:
                raise ValueError("rng and draws are for method='simulation', not 'genomic'")
            p_values = chi_squared.genomic_control(tested)
        else:
            if draws is None:
                draws = default_draws(int(np.count_nonzero(~np.isnan(tested))))
            draws, stream = check.whole("draws", draws, least=MIN_DRAWS), (resolve(rng)[0],)
            null = simulated_null_of(self, draws, stream, Workers(threads, executor, progress))
            p_values = null.p_values(tested, covariates_of(self), chi_squared)
        other = copy.copy(self)
        other.calibration = method
        other._set_p_values(p_values)
        return other

    def _require_tests(self, what: str) -> None:
        if self.p_value is None:
            raise ValueError(f"{what} needs p-values: give fit a null")
        if isinstance(self._objective, Pooled):
            raise ValueError(f"{what} needs a fit by locus, but this one is pooled")

    def __len__(self) -> int:
        """The number of rows in the table."""
        return len(self._objective)

    def __contains__(self, name: object) -> bool:
        return name in self._objective.labels().get("locus", ())

    def __getitem__(self, key: Any) -> "Fit":
        """The fit of one locus by name or number, or of several by a slice, a mask or a list."""
        rows, objective = self._objective.subset(key)
        estimates = Estimates(*(values[rows] for values in self._optimum.estimates))
        optimum = self._optimum._replace(
            estimates=estimates, under_null=self._optimum.under_null[rows]
        )
        part = object.__new__(Fit)
        part._fill(objective, self._search, optimum)
        if self.p_value is not None:
            part.calibration = self.calibration
            part._set_p_values(np.atleast_1d(self.p_value)[rows], np.atleast_1d(self.q_value)[rows])
        return part

    def _best_point(self) -> dict[str, float]:
        if len(self) > 1:
            one = self._objective.describe(1)
            raise ValueError(f"this needs {one} of the {len(self):,}: index the fit first")
        maximum, argmax = self._optimum.estimates[:2]
        if np.isinf(maximum[0]):
            raise ValueError("the data cannot happen within the bounds, so there is no estimate")
        return point_at(self._search.ranges, np.nan_to_num(argmax[0], nan=0.5))

    @property
    def model(self) -> Any:
        """The model at the estimate of one locus, or of a pooled fit.

        A parameter that makes no difference is in the middle of its bounds.
        """
        return self._objective.model(self._best_point())

    def columns(self) -> tuple[list[str], list[Any]]:
        """The table of the fit, without pandas.

        Returns
        -------
        header : list of str
            The names of the columns. One that is in use gets the ending ``_2``.
        columns : list of arrays
            Each has a value for every locus.
        """
        columns = list(self._objective.labels().items())
        first = len(columns)
        for name, values in self.estimate.items():
            low, high = np.reshape(self.interval[name], (-1, 2)).T
            columns += [(name, np.atleast_1d(values)), (f"{name}_low", low), (f"{name}_high", high)]
        last = len(columns)
        for name in ("loglikelihood", "statistic", "p_value", "at_bound", "uninformative"):
            if (values := getattr(self, name)) is not None:
                columns.append((name, np.atleast_1d(values)))
        columns += self._objective.annotations().items()
        if self.q_value is not None and not isinstance(self._objective, Pooled):
            columns.append(("q_value", np.atleast_1d(self.q_value)))
        fixed = [*range(first), *range(last, len(columns)), *range(first, last, 3)]
        return distinct([name for name, _ in columns], fixed), [values for _, values in columns]

    def to_frame(self) -> Any:
        """The table of the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each locus.
        """
        return check.optional("pandas", "pandas").DataFrame(dict(zip(*self.columns(), strict=True)))

    def to_csv(self, path: PathLike) -> None:
        """Write the table of the fit, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file. It is compressed if its name ends in ``.gz``.
        """
        header, columns = self.columns()
        write_csv(path, header, [columns])

    def __repr__(self) -> str:
        header, columns = self.columns()
        title = "Pooled fit" if isinstance(self._objective, Pooled) else "Fit"
        title += f" of {self._objective.describe()}, with {100 * self.confidence:g}% intervals"
        if self.calibration:
            how = "simulation" if self.calibration == "simulation" else "genomic control"
            title += f" and p-values by {how}"
        table = aligned(header, [column[:_PRINTED_ROWS] for column in columns])
        hidden = len(self) - _PRINTED_ROWS
        return f"{title}\n{table}" + (f"\n... {hidden:,} more" if hidden > 0 else "")

    def plot(self, ax: Any = None, *, kind: str | None = None, parameter: Any = None) -> Any:
        """Draw the fit with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        kind : {"scan", "qq", "profile", "surface", "data"}, optional
            "scan", along the genome, is the default for several loci. For one, it is the
            "profile" of a lone parameter and the "surface" of the first two. "data" draws the
            samples with the posterior band of the frequency at the estimate. For recordings it is
            the default, and draws the sweeps, the mean, its band and the residuals. "qq" draws
            the p-values against those that the null would give.
        parameter : str or pair of str, optional
            The one to profile, the two of the surface, or the one to scan in place of the test.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ranges = self._search.ranges
        given = [parameter] if isinstance(parameter, str) else list(parameter or ())
        names = [check.choice("parameter", name, tuple(ranges)) for name in given]
        if kind is None:
            kind = "profile" if len(names or ranges) == 1 else "surface"
            kind = "scan" if len(self) > 1 else kind
            kind = "data" if self._objective.plots_data_first and not names else kind
        kind = check.choice("kind", kind, ("scan", "qq", "profile", "surface", "data"))
        if kind == "qq":
            self._require_tests("kind='qq'")
            return plot_qq(np.atleast_1d(self.p_value), self.inflation or 0.0, ax)
        if kind == "scan":
            return self._plot_scan(ax, names)
        if kind == "data":
            return self._objective.plot_data(self._best_point(), ax)
        return self._plot_likelihood(ax, names, 1 if kind == "profile" else 2)

    def _plot_scan(self, ax: Any, names: list[str]) -> Any:
        if isinstance(self._objective, Pooled):
            raise ValueError("kind='scan' needs a fit by locus, but this one is pooled")
        name = None if self.p_value is not None and not names else [*names, *self.estimate][0]
        values = np.atleast_1d(self.estimate[name] if name else self.p_value)
        labels = map(self._objective.labels().get, ("locus", "chromosome", "position"))
        return plot_scan(Scan(values, name, np.atleast_1d(self.uninformative), *labels), ax)

    def _plot_likelihood(self, ax: Any, names: list[str], dimensions: int) -> Any:
        ranges, best = self._search.ranges, self._best_point()
        names = list(dict.fromkeys([*names, *ranges]))[:dimensions]
        if len(names) < dimensions:
            raise ValueError("kind='surface' needs two free parameters, but there is one")
        axes, heights = self._search.profile(self._objective, self._optimum, names)
        shown = [
            plots.ParameterAxis(name, values, best[name])
            for name, values in zip(names, axes, strict=True)
        ]
        if dimensions == 2:
            return plots.plot_surface(shown, heights, self.confidence, ax)
        ends = np.ravel(self.interval[names[0]])
        return plots.plot_profile(shown[0], heights, ends, self.confidence, ax)


def covariates_of(fit: Fit) -> Floats:
    """The covariates of a fit's loci, as `SimulatedNull.p_values` takes them."""
    return fit._objective.covariates(fit._search.null)


def simulated_null_of(
    fit: Fit, draws: int, stream: tuple[int, ...], workers: Workers
) -> SimulatedNull:
    """Draws under the null for the loci of a fit, which may be one block of a scan.

    `stream` is a key from `_random.resolve`, and then any numbers that tell blocks apart.
    """
    rows = np.flatnonzero(~np.isnan(fit._tested))
    with closing(Progress(draws, workers.progress, "fits")) as bar:
        quiet = workers._replace(progress=False)
        return simulate_null(fit._objective, fit._search, rows, draws, stream, quiet, bar.report)
