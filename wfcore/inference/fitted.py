"""The result of `fit`."""

import copy
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.inference.objectives.base import Objective, Pooled
from wfcore.inference.optimizers.bounds import point_at
from wfcore.inference.optimizers.estimates import FLAT, Estimates
from wfcore.inference.optimizers.search import Optimum, Search
from wfcore.io.csv import distinct, write_csv
from wfcore.io.files import PathLike
from wfcore.io.text_table import aligned
from wfcore.plots import fits as plots
from wfcore.plots.scans import Scan, plot_scan

_PRINTED_ROWS = 10


class Fit:
    """Maximum-likelihood estimates by locus, as `fit` returns them.

    For one locus without an axis, or a pooled fit, the arrays have no axis of loci. Index a fit
    as its data: with a name, a number, a slice, a mask or a list.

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
        The statistic's tail probability by χ².
    at_bound : (loci,) array of bool
        Some estimate lies on a bound.
    uninformative : (loci,) array of bool
        The data rule out nothing within the bounds. Or they show one allele only and `x0` is
        "uniform": that assumption then drives the estimate, and the p-value means nothing.
    data : Samples, Genotypes or Observations
        What was fitted.
    """

    def __init__(self, objective: Objective, search: Search, optimum: Optimum) -> None:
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
        if search.null:
            self.statistic, self.p_value = map(self._shaped, self._likelihood_ratio_test())

    def _shaped(self, values: Any) -> Any:
        """Values by row, without that axis if the data have none."""
        if self._objective.has_rows:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _likelihood_ratio_test(self) -> tuple[Floats, Floats]:
        from scipy.special import chdtrc

        ranges, null = self._search.ranges, self._search.null
        maximum, argmax = self._optimum.estimates[:2]
        with np.errstate(invalid="ignore"):
            statistic = 2 * np.maximum(maximum - self._optimum.under_null, 0)
        statistic[np.isnan(argmax).all(axis=1) & np.isfinite(maximum)] = 0
        tail = chdtrc(len(null), statistic)
        if any(value in ranges[name][:2] for name, value in null.items()):
            # A null on a bound can be left in one direction only, which gives a mixture of χ².
            fewer = chdtrc(len(null) - 1, statistic) if len(null) > 1 else statistic < FLAT
            tail = (tail + fewer) / 2
        return statistic, tail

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
        return Fit(objective, self._search, optimum)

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
        table = aligned(header, [column[:_PRINTED_ROWS] for column in columns])
        hidden = len(self) - _PRINTED_ROWS
        return f"{title}\n{table}" + (f"\n... {hidden:,} more" if hidden > 0 else "")

    def plot(self, ax: Any = None, *, kind: str | None = None, parameter: Any = None) -> Any:
        """Draw the fit with Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        kind : {"scan", "profile", "surface", "data"}, optional
            "scan", along the genome, is the default for several loci. For one, it is the
            "profile" of a lone parameter and the "surface" of the first two. "data" draws the
            samples with the posterior band of the frequency at the estimate.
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
        kind = check.choice("kind", kind, ("scan", "profile", "surface", "data"))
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
