"""The likelihood of recorded currents, as an objective with one row."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from wfcore._checks import Floats, Ints, Mask
from wfcore.engine.parallel import Workers
from wfcore.inference.data.recording import Recording
from wfcore.inference.likelihoods import kalman
from wfcore.inference.objectives import residuals
from wfcore.inference.objectives.base import Collect, Objective, Point
from wfcore.inference.objectives.model_function import Interior, ModelFunction, describe
from wfcore.inference.patch import Patch
from wfcore.plots.currents import FittedSweeps, plot_currents

_STEP = 3e-4  # relative, of a central difference, which then errs by about 1e-7
_DEPENDENT = 1e-5  # the most that is left of a sum of unit effects that cancel
_INVOLVED = 0.01  # the least weight in that sum of a parameter that is named


class CurrentObjective(Objective):
    """The sum of the log-likelihoods of independent recordings, each under its `Patch`.

    Most of an evaluation is the user's function and the table of its rates, so all of it runs in
    the calling thread.
    """

    has_rows, plots_data_first = False, True

    def __init__(self, function: Any, interior: Interior, data: Any) -> None:
        self.data, self._recordings = data, list(kalman.checked_recordings(data))
        if all(np.isnan(recording.current).all() for recording in self._recordings):
            raise ValueError("data has no sample to fit: the current is NaN throughout")
        self._function, self._interior = ModelFunction(function, interior), interior

    def __len__(self) -> int:
        return 1

    def evaluate(
        self, points: Sequence[Point], wanted: Mask, workers: Workers, collect: Collect
    ) -> None:
        for point, is_wanted in zip(points, wanted[0], strict=True):
            collect(np.array([self._loglikelihood(point)] if is_wanted else []))

    def _loglikelihood(self, point: Point) -> float:
        model = self._function(point)
        try:
            return kalman.current_loglikelihood(model, self._recordings)
        except ValueError as error:
            raise ValueError(f"bounds reach {describe(point)}, where {error}") from error

    def subset(self, key: Any) -> tuple[Ints, Self]:
        raise TypeError(
            "a fit of recordings has no loci, so it cannot be indexed, or calibrated by simulation"
        )

    def model(self, point: Point) -> Any:
        model = self._function(point)
        try:
            pairs = kalman.paired(model, self._recordings)
        except ValueError as error:
            raise ValueError(f"bounds reach {describe(point)}, where {error}") from error
        for pair in pairs:
            kalman.clamps_for(*pair)
        return model

    def describe(self, rows: int | None = None) -> str:
        sweeps, count = sum(map(len, self._recordings)), len(self._recordings)
        words = "1 sweep" if sweeps == 1 else f"{sweeps:,} sweeps"
        return words if count == 1 else f"{words} in {count:,} recordings"

    def doubts(self, point: Point) -> list[str]:
        found = residuals.doubts(self._pairs(point))
        if names := self._confounded(point):
            found.append(
                f"the data do not determine {', '.join(names)} apart: a change of one is undone "
                "by the others. Fix one of them"
            )
        return found

    def _pairs(self, point: Point) -> list[tuple[Patch, Recording]]:
        return kalman.paired(self._function(point), self._recordings)

    def _confounded(self, point: Point) -> list[str]:
        """The parameters along a ridge: those whose effects on the residuals are dependent.

        The search sees a ridge only if it crosses the whole of some parameter's bounds.
        """
        centre, steps, effects = {}, {}, {}
        for name, (low, high) in self._interior.items():
            steps[name] = step = _STEP * min(abs(point[name]) or np.inf, high - low)
            centre[name] = min(max(point[name], low + step), high - step)
        for name, step in steps.items():
            above, below = (
                self._residuals(centre | {name: centre[name] + s}) for s in (step, -step)
            )
            if (size := np.linalg.norm(above - below)) > 0:
                effects[name] = (above - below) / size
        if not effects:
            return []
        columns = np.array(list(effects.values()))
        squares, directions = np.linalg.eigh(columns @ columns.T)
        weights = np.linalg.norm(directions[:, squares < _DEPENDENT**2], axis=1)
        return list(compress(effects, weights > _INVOLVED))

    def _residuals(self, point: Point) -> Floats:
        each = [kalman.filtered(*pair).residuals.ravel() for pair in self._pairs(point)]
        return np.nan_to_num(np.concatenate(each))

    def plot_data(self, point: Point, ax: Any) -> Any:
        drawn = []
        for patch, recording in self._pairs(point):
            t, errors = recording.times, kalman.filtered(patch, recording).residuals
            mean, variance = np.atleast_2d(patch.mean(t), patch.variance(t))
            for clamp in kalman.clamps_for(patch, recording):
                rows, first = clamp.sweeps, clamp.sweeps[0]
                deviation = np.sqrt(variance[first])
                drawn.append(
                    FittedSweeps(t, recording.by_sweep[rows], mean[first], deviation, errors[rows])
                )
        units = [
            {getattr(recording, name) for recording in self._recordings}
            for name in ("time_unit", "current_unit")
        ]
        time_unit, current_unit = (found.pop() if len(found) == 1 else None for found in units)
        return plot_currents(drawn, time_unit, current_unit, ax)
