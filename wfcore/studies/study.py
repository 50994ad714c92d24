"""The result of a convergence study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wfcore._checks import Floats
from wfcore.io.csv import write_csv
from wfcore.io.files import PathLike
from wfcore.plots.errors import Curve, plot_errors


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The strong errors of some schemes, as `convergence` returns them.

    Each argument is also an attribute. All the dicts but `info` are keyed by scheme name.

    Parameters
    ----------
    dts : (steps,) array
        The step sizes.
    errors : dict of (steps,) arrays
        The L² error against the reference.
    intervals : dict of (steps, 2) arrays
        The confidence interval of the error, from the batches.
    orders : dict of floats
        The least-squares slope of log error against log dt.
    seconds : dict of (steps,) arrays
        The processor time of the scheme's steps on all paths, without drawing the increments.
    clamped : dict of (steps,) arrays
        The clamps on all paths.
    paths : int
        The paths that the errors are taken over.
    dropped : int
        The paths left out because an Euler-Maruyama reference left the domain.
    info : dict
        The other arguments of the study.
    """

    dts: Floats
    errors: dict[str, Floats]
    intervals: dict[str, Floats]
    orders: dict[str, float]
    seconds: dict[str, Floats]
    clamped: dict[str, Floats]
    paths: int
    dropped: int
    info: dict[str, Any]

    def __repr__(self) -> str:
        width = max(12, *(len(name) + 2 for name in self.errors))
        table = [["dt", *self.errors]]
        for k, dt in enumerate(self.dts):
            table.append([f"{dt:.6g}", *(f"{errors[k]:.3e}" for errors in self.errors.values())])
        table.append(["order", *(f"{order:.2f}" for order in self.orders.values())])
        title = f"Study of {self.paths} paths ({self.dropped} dropped)"
        return "\n".join([title, *("".join(cell.rjust(width) for cell in row) for row in table)])

    def to_csv(self, path: PathLike) -> None:
        """Write the errors as a table, with a row for each step size.

        The columns are ``dt``, the errors of each scheme, and then the ends of each scheme's
        interval, ``<name>_low`` and ``<name>_high``.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        ends = [f"{name}_{end}" for name in self.intervals for end in ("low", "high")]
        rows = np.column_stack([self.dts, *self.errors.values(), *self.intervals.values()])
        write_csv(path, ["dt", *self.errors, *ends], [list(rows.T)])

    def plot(self, ax: Any = None, *, against: str = "dt") -> Any:
        """Draw the errors and their intervals on logarithmic axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, new ones.
        against : {"dt", "seconds"}, default "dt"
            The horizontal axis: the step size, or the processor time.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        curves = {
            name: Curve(errors, self.intervals[name], self.seconds[name], self.orders[name])
            for name, errors in self.errors.items()
        }
        return plot_errors(self.dts, curves, ax, against)
