"""What `fit` returns."""

import copy
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore.engine.parallel import Workers
from wfcore.inference.conditioned import conditioned
from wfcore.inference.data.samples import Samples
from wfcore.inference.optimizers.estimates import LEVEL, Estimates, joined, profile
from wfcore.inference.optimizers.parameters import Case
from wfcore.inference.optimizers.search import Found, Search
from wfcore.io.csv import distinct, write_csv
from wfcore.io.files import PathLike
from wfcore.models.base import Model
from wfcore.plots import fits as plots
from wfcore.plots.scans import Scan, plot_scan

_SHOWN = 10  # rows of the table that is printed
_PATHS = 20_000  # behind a posterior band


class Fit:
    """Estimates by locus. For one locus without an axis, or a pooled fit, there is no such axis.

    Attributes
    ----------
    estimate : dict of (loci,) arrays
        NaN where the parameter makes no difference to the likelihood.
    interval : dict of (loci, 2) arrays
        The lowest and the highest value within the bounds that the profile likelihood allows.
    loglikelihood : (loci,) array
        At the estimate.
    statistic, p_value : (loci,) arrays, or None without a `null`
        Twice the log ratio to the null, and its tail chance by χ².
    at_bound : (loci,) bools
        Some estimate lies on a bound.
    uninformative : (loci,) bools
        The counts rule out nothing within the bounds. Or they show one allele only and `x0` is
        "uniform": that assumption then drives the estimate, and the p-value means nothing.
    data : Samples
    """

    def __init__(self, search: Search, data: Samples, parts: list[Found]) -> None:
        self.data, self.confidence = data, search.confidence
        self._surface = parts[0].surface if len(parts) == 1 else None
        self._search = copy.copy(search)
        self._search.workers = Workers(search.workers.threads)  # an executor may be gone by then
        self._estimates = joined([part.estimates for part in parts])
        self._null = np.concatenate([part.null for part in parts])
        self._lone = search.pooled or data.counts.ndim == 1
        top, place, low, high = self._estimates
        ends = np.where(np.isinf(top)[:, None, None], np.nan, np.stack([low, high], axis=-1))
        spans = list(enumerate(search.parameters.ranges.items()))
        self.estimate = {name: self._out(span.at(place[:, k])) for k, (name, span) in spans}
        self.interval = {name: self._out(span.at(ends[:, k])) for k, (name, span) in spans}
        # Where the counts are all but certain, a polynomial may overshoot a chance of 1.
        self.loglikelihood = self._out(np.minimum(np.fmax(top, self._null), 0))
        self.at_bound = self._out(((place == 0) | (place == 1)).any(axis=1))
        unbounded = ((low == 0) & (high == 1)).all(axis=1)
        self.uninformative = self._out(unbounded | np.isinf(top) | self._one_allele())
        self.statistic: Any = None
        self.p_value: Any = None
        if search.parameters.null:
            self.statistic, self.p_value = map(self._out, self._test())

    def _out(self, values: Any) -> Any:
        if not self._lone:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _one_allele(self) -> Mask:
        """A uniform start makes an allele that is never seen look selected against."""
        found, drawn = (np.atleast_2d(n).sum(axis=1) for n in (self.data.counts, self.data.sizes))
        alone: Mask = ((found == 0) | (found == drawn)) & (self._search.parameters.x0 == "uniform")
        return np.atleast_1d(alone.all()) if self._search.pooled else alone

    def _test(self) -> tuple[Floats, Floats]:
        """A null on a bound can be left in one direction only, which makes a mixture of χ² laws."""
        from scipy.special import chdtrc

        ranges, null = self._search.parameters.ranges, self._search.parameters.null
        top, place = self._estimates[:2]
        with np.errstate(invalid="ignore"):
            statistic = 2 * np.maximum(top - self._null, 0)
        statistic[np.isnan(place).all(axis=1) & np.isfinite(top)] = 0
        tail = chdtrc(len(null), statistic)
        if any(value in ranges[name][:2] for name, value in null.items()):
            fewer = chdtrc(len(null) - 1, statistic) if len(null) > 1 else statistic < LEVEL
            tail = (tail + fewer) / 2
        return statistic, tail

    def __len__(self) -> int:
        """The number of rows in the table."""
        return len(self._null)

    def __contains__(self, name: object) -> bool:
        return not self._search.pooled and name in self.data

    def __getitem__(self, locus: Any) -> "Fit":
        """The fit of one locus by name or number, or of several by a slice, a mask or a list."""
        if self._search.pooled:
            raise TypeError("a pooled fit has no loci of its own")
        rows = self.data.rows(locus)
        estimates = Estimates(*(values[rows] for values in self._estimates))
        return Fit(
            self._search, self.data[locus], [Found(estimates, self._null[rows], self._surface)]
        )

    def _case(self) -> Case:
        if len(self) > 1:
            raise ValueError(f"this needs one locus of the {len(self):,}: index the fit first")
        if np.isinf(self._estimates.top[0]):
            raise ValueError("the counts cannot happen within the bounds, so there is no estimate")
        parameters = self._search.parameters
        place = np.nan_to_num(self._estimates.place[0], nan=0.5)
        spans = zip(parameters.ranges.items(), place, strict=True)
        return parameters.case({name: float(span.at(u)) for (name, span), u in spans})

    @property
    def model(self) -> Model:
        """The model at the estimate of one locus, or of a pooled fit.

        A parameter that makes no difference is in the middle of its bounds.
        """
        return self._case().model

    def columns(self) -> tuple[list[str], list[Any]]:
        """The header and the columns of the table."""
        data, pooled = self.data, self._search.pooled
        labels = {"locus": data.loci, "chromosome": data.chromosomes, "position": data.positions}
        columns: list[tuple[str, Any]] = [] if pooled else list(labels.items())
        first = len(columns := [column for column in columns if column[1] is not None])
        for name, values in self.estimate.items():
            low, high = np.reshape(self.interval[name], (-1, 2)).T
            columns += [(name, np.atleast_1d(values)), (f"{name}_low", low), (f"{name}_high", high)]
        last = len(columns)
        for name in ("loglikelihood", "statistic", "p_value", "at_bound", "uninformative"):
            if (values := getattr(self, name)) is not None:
                columns.append((name, np.atleast_1d(values)))
        fixed = [*range(first), *range(last, len(columns)), *range(first, last, 3)]
        return distinct([name for name, _ in columns], fixed), [values for _, values in columns]

    def to_frame(self) -> Any:
        """A pandas table with a row for each locus."""
        return check.optional("pandas", "pandas").DataFrame(dict(zip(*self.columns(), strict=True)))

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_frame`."""
        header, columns = self.columns()
        write_csv(path, header, [columns])

    def __repr__(self) -> str:
        header, columns = self.columns()
        loci, hidden = len(self.data), len(self) - _SHOWN
        title = "Pooled fit" if self._search.pooled else "Fit"
        title += " of one locus" if loci == 1 else f" of {loci:,} loci"
        table = aligned(header, [column[:_SHOWN] for column in columns])
        more = f"\n... {hidden:,} more" if hidden > 0 else ""
        return f"{title}, with {100 * self.confidence:g}% intervals\n{table}{more}"

    def plot(self, ax: Any = None, *, kind: str | None = None, parameter: Any = None) -> Any:
        """Draw the fit, and return the axes.

        Parameters
        ----------
        kind : str, optional
            "scan", along the genome, is the default for several loci. For one, it is the
            "profile" of a lone parameter and the "surface" of the first two. "data" draws the
            counts with the posterior band of the frequency at the estimate.
        parameter : str or pair of str, optional
            The one to profile, the two of the surface, or the one to scan in place of the test.
        """
        ranges = self._search.parameters.ranges
        given = [parameter] if isinstance(parameter, str) else list(parameter or ())
        names = [check.choice("parameter", name, tuple(ranges)) for name in given]
        if kind is None:
            kind = "profile" if len(names or ranges) == 1 else "surface"
            kind = "scan" if len(self) > 1 else kind
        kind = check.choice("kind", kind, ("scan", "profile", "surface", "data"))
        if kind == "scan":
            if self._search.pooled:
                raise ValueError("kind='scan' needs a fit by locus, but this one is pooled")
            name = (names or list(ranges))[0]
            tested = self.p_value is not None and not names
            values = np.atleast_1d(self.p_value if tested else self.estimate[name])
            places = self.data.loci, self.data.chromosomes, self.data.positions
            faint = np.atleast_1d(self.uninformative)
            return plot_scan(Scan(values, None if tested else name, faint, *places), ax)
        case = self._case()
        if kind == "data":
            if len(self.data) > 1:
                raise ValueError("kind='data' needs one locus, but this fit is pooled")
            run = conditioned(
                case.model, self.data, x0=case.x0, start=case.start, paths=_PATHS, rng=0
            )
            return self.data.plot(ax, posterior=run)
        return self._plot_likelihood(ax, names, 1 if kind == "profile" else 2, case)

    def _plot_likelihood(self, ax: Any, names: list[str], needed: int, case: Case) -> Any:
        ranges = self._search.parameters.ranges
        names = list(dict.fromkeys([*names, *ranges]))[:needed]
        if len(names) < needed:
            raise ValueError("kind='surface' needs two free parameters, but there is one")
        self._surface = self._surface or self._search(self.data, lambda _: None).surface
        assert self._surface is not None
        ((axes, values),) = self._surface.finely()
        kept = [list(ranges).index(name) for name in names]
        heights = profile(axes, values, *kept)[0].transpose(np.argsort(np.argsort(kept)))
        shown = [
            plots.Axis(name, ranges[name].at(axes[k]), case.values[name])
            for name, k in zip(names, kept, strict=True)
        ]
        heights = heights - self._estimates.top[0]
        if needed == 2:
            return plots.plot_surface(shown, heights, self.confidence, ax)
        ends = np.ravel(self.interval[names[0]])
        return plots.plot_profile(shown[0], heights, ends, self.confidence, ax)


def aligned(header: list[str], columns: list[Any]) -> str:
    """A table for the screen."""
    cells = [
        [title, *(f"{value:.4g}" if isinstance(value, float) else str(value) for value in column)]
        for title, column in zip(header, columns, strict=True)
    ]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row) for row in zip(*cells, strict=True))
