"""Parameters that change from epoch to epoch."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.io.demes import read_demography
from wfcore.models.base import Model, Start
from wfcore.models.graph import MultiState
from wfcore.models.populations import descent
from wfcore.models.populations.laws import HistoryLaws
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion.parameters import Rates

Constant = WrightFisher | MultiState


class Piecewise(Frozen, HistoryLaws):
    """Epochs: each model holds from its start to the next, and the last for ever.

    Parameters
    ----------
    epochs : iterable of (start, model)
        The first starts at 0. The models are all scalar, or all graphs with the same states
        and edges.
    duration : float, optional
        The length of the history, and so of a run that is given no `t_end`. `from_demes` sets it.

    Examples
    --------
    >>> large, small = WrightFisher.from_population(10_000), WrightFisher.from_population(100)
    >>> bottleneck = Piecewise([(0, large), (50, small), (70, large)])
    >>> bottleneck.at(60) == small
    True
    """

    _fields = ("epochs", "duration")
    epochs: tuple[tuple[float, Constant], ...]
    duration: float | None

    def __init__(
        self, epochs: Iterable[tuple[float, Constant]], *, duration: float | None = None
    ) -> None:
        try:
            given, models = zip(*epochs, strict=True)
        except (TypeError, ValueError):
            raise ValueError(
                f"epochs must be one or more (start, model) pairs, got {check.shown(epochs)}"
            ) from None
        starts = check.times("the starts of the epochs", given, strictly=True)
        check.require("the start of the first of the epochs", starts[0], starts[0] == 0, "0")
        for start, model in zip(starts, models, strict=True):
            _check_epoch(start, model, models[0])
        self._set(
            epochs=tuple(zip(starts.tolist(), models, strict=True)),
            duration=None if duration is None else check.positive("duration", duration),
            breaks=starts[1:],
            precision=_times.precision(given, duration),
            states=models[0].states,
            edge_ends=models[0].edge_ends,
            paths=check.common_length({f"epoch {k}": m.paths for k, m in enumerate(models)}),
        )

    @classmethod
    def from_demes(
        cls, graph: Any, deme: str, *, start: float | None = None, **population: Any
    ) -> "Piecewise":
        """One population's history from a `demes.Graph` or its file, with time in generations.

        Time 0 is `start` generations ago: by default the deme's origin or, if that is
        infinitely old, its first change. An earlier `start` follows its ancestors. The deme ends
        at time `duration`. The other keywords are those of `WrightFisher.from_population`.
        A line that takes migrants, or has several ancestors, needs `Metapopulation.from_demes`.
        """
        line = descent.closed_line(read_demography(graph), deme, start)
        epochs = [
            (piece.start, descent.population(name, piece, **population))
            for name, epoch in line
            for piece in descent.constant_pieces(epoch)
        ]
        end = line[-1][1].end
        model = cls(epochs, duration=end if end < np.inf else None)
        model._set(smooth=True)
        return model

    @property
    def rewritten(self) -> bool:
        return any(model.rewritten for _, model in self.epochs)

    def default_end(self, last_save: float) -> float:
        return descent.default_end(self, last_save)

    def at(self, t: float) -> Constant:
        return self.epochs[int(self.epoch_at(t))][1]

    def steady_state(self) -> Value:
        """That of the first epoch."""
        return self.at(0).steady_state()

    def edge_rates(self, times: Floats) -> Rates:
        distinct, which = np.unique(self.epoch_at(times), return_inverse=True)
        fields = zip(*(self.epochs[k][1].edge_rates(times) for k in distinct), strict=True)
        return Rates(*(np.concatenate(np.broadcast_arrays(*field))[which] for field in fields))

    def largest_rate(self, times: Floats) -> Value:
        return np.array([model.largest_rate(times) for _, model in self.epochs])[
            self.epoch_at(times)
        ]

    def largest_rates_by_path(self, t_end: float) -> Value:
        end = min(t_end, 1e100)
        shares = np.diff(np.minimum([0, *self.breaks, end], end)) / end
        return sum(
            w * model.largest_rates_by_path(end)
            for w, (_, model) in zip(shares, self.epochs, strict=True)
        )

    def for_paths(self, rows: slice | Ints) -> Self:
        if self.paths is None:
            return self
        epochs = tuple((start, model.for_paths(rows)) for start, model in self.epochs)
        part = type(self)(epochs, duration=self.duration)
        part._set(precision=self.precision, smooth=self.smooth)
        return part

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        return self, self.at(0).checked_start(x0)[1]


def _check_epoch(start: float, model: object, first: Constant) -> None:
    where = f"epochs: the model at time {start:g}"
    if not isinstance(model, Constant):
        raise TypeError(f"{where} must be a WrightFisher or a MultiState, got {check.shown(model)}")
    if model.states != first.states or not np.array_equal(model.edge_ends, first.edge_ends):
        raise ValueError(
            f"{where} must have the states and edges of the first, in the same order; "
            "give zero rates to an edge that is off"
        )
