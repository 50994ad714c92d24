"""A model whose parameters are piecewise constant in time."""

from collections.abc import Iterable
from functools import cached_property
from operator import attrgetter
from typing import Any, Self

import numpy as np

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore import _times
from wfcore._checks import Floats, Ints, Value
from wfcore._frozen import Frozen
from wfcore.io.demes import read_demography
from wfcore.models.base import Model, Start, checked_steady_state
from wfcore.models.graph import MultiState
from wfcore.models.populations import demography
from wfcore.models.populations.scalar import WrightFisher
from wfcore.models.populations.scalar_theory import ScalarTheory
from wfcore.theory.diffusion.parameters import Rates

ConstantModel = WrightFisher | MultiState


class Piecewise(Frozen, ScalarTheory):
    """A sequence of epochs, each with a model of constant parameters.

    Each model holds from its start to the next start, and the last holds for ever. The methods
    that give the distribution of x(t) and hitting times need scalar models.

    Parameters
    ----------
    epochs : iterable of (float, WrightFisher or MultiState)
        The start and the model of each epoch, in order. The first starts at 0. The models are
        all scalar, or all graphs with the same states and edges.
    duration : float, optional
        The length of the history, and so of a run that is given no `t_end`. `from_demes` sets
        it.

    Examples
    --------
    >>> large, small = WrightFisher.from_population(10_000), WrightFisher.from_population(100)
    >>> bottleneck = Piecewise([(0, large), (50, small), (70, large)])
    >>> bottleneck.at(60) == small
    True
    """

    _fields = ("epochs", "duration")
    epochs: tuple[tuple[float, ConstantModel], ...]
    duration: float | None

    def __init__(
        self, epochs: Iterable[tuple[float, ConstantModel]], *, duration: float | None = None
    ) -> None:
        if isinstance(epochs, Iterable):
            epochs = limits.bounded("epochs", epochs, limits.MAX_EPOCHS, "epochs")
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
        """The history of one closed population in a Demes graph, with time in generations.

        An epoch of growth becomes many of constant size, with the same genetic drift.

        Parameters
        ----------
        graph : demes.Graph or path-like
            The history, or the path of its file.
        deme : str
            The name of the population.
        start : float, optional
            How many generations ago time 0 is. By default, the deme's origin or, if that is
            infinitely old, its first change. An earlier `start` follows the deme's ancestors.
        **population : dict, optional
            The keyword arguments of `WrightFisher.from_population`, such as `selection`.

        Returns
        -------
        Piecewise
            A model whose `duration` is the time at which the deme ends.

        Raises
        ------
        ValueError
            If the lineage receives migrants or has several ancestors, which needs
            `Metapopulation.from_demes`, or if it has a cloning rate at a ploidy above 1.
        """
        lineage = demography.closed_lineage(read_demography(graph), deme, start)
        epochs = [
            (piece.start, demography.equivalent_population(name, piece, **population))
            for name, epoch in lineage
            for piece in demography.constant_pieces(epoch)
        ]
        end = lineage[-1][1].end
        model = cls(epochs, duration=end if end < np.inf else None)
        model._set(smooth=True)
        return model

    @property
    def overrides_equation(self) -> bool:
        """Whether a subclass overrides `drift` or `diffusion`, here or in any epoch's model.

        Returns
        -------
        bool
            If true, `edge_rates` may not describe the model.
        """
        kinds = {type(model): model for _, model in self.epochs}
        return super().overrides_equation or any(m.overrides_equation for m in kinds.values())

    def default_end(self, last_save: float) -> float:
        """The end of a run that is given no `t_end`.

        Parameters
        ----------
        last_save : float
            The last save time, or 0 if there is none.

        Returns
        -------
        float
            The `duration` if there is one, and otherwise the larger of 1 and `last_save`.

        Raises
        ------
        ValueError
            If the model comes from a Demes history in which nothing changes, and there is no save
            time.
        """
        return demography.default_end(self, last_save)

    def at(self, t: float) -> ConstantModel:
        """The model of the epoch that contains a time.

        Parameters
        ----------
        t : float
            The time. The start of an epoch belongs to that epoch.

        Returns
        -------
        WrightFisher or MultiState
            The model with the parameters that hold at `t`.
        """
        return self.epochs[int(self.epoch_at(t))][1]

    def steady_state(self) -> Value:
        """The steady state of the first epoch's model.

        Returns
        -------
        float or ndarray
            The state at which that model's drift vanishes.

        Raises
        ------
        ValueError
            If that model has no unique steady state.
        """
        return checked_steady_state(self, self.at(0).steady_state())

    def edge_rates(self, times: Floats) -> Rates:
        """The parameters of the scalar diffusion along each edge, as the schemes read them.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        Rates
            Arrays that broadcast to (times, edges, paths). Each time has the parameters of its
            epoch.
        """
        if (table := self._scalar_rates) is not None:
            return Rates(*table[:, self.epoch_at(times), None, None])
        distinct, which = np.unique(self.epoch_at(times), return_inverse=True)
        fields = zip(*(self.epochs[k][1].edge_rates(times) for k in distinct), strict=True)
        return Rates(*(np.concatenate(np.broadcast_arrays(*field))[which] for field in fields))

    @cached_property
    def _scalar_rates(self) -> Floats | None:
        """The (fields of `Rates`, epochs) of plain scalar models without arrays, or else None.

        This is for speed only: growth has hundreds of epochs, too many to ask each for its rates.
        """
        if self.paths or any(type(model) is not WrightFisher for _, model in self.epochs):
            return None
        fields = attrgetter(*Rates._fields)
        return np.array([[value or 0 for value in fields(m)] for _, m in self.epochs], float).T

    def largest_rate(self, times: Floats) -> Value:
        """The largest rate, which sets the default step.

        Parameters
        ----------
        times : ndarray
            The times, as a one-dimensional array.

        Returns
        -------
        ndarray
            For each time, the largest rate of its epoch's model.
        """
        distinct, which = np.unique(self.epoch_at(times), return_inverse=True)
        return np.array([self.epochs[k][1].largest_rate(times) for k in distinct])[which]

    def largest_rates_by_path(self, t_end: float) -> Value:
        """The time average of each path's largest rate over a run.

        Parameters
        ----------
        t_end : float
            The end of the run.

        Returns
        -------
        ndarray
            One rate for each path, or a single one if the paths have the same parameters.
        """
        end = min(t_end, 1e100)  # finite, so that an endless last epoch has the fraction 1
        fractions = np.diff(np.minimum([0, *self.breaks, end], end)) / end
        rates = (model.largest_rates_by_path(end) for _, model in self.epochs)
        return sum(fraction * rate for fraction, rate in zip(fractions, rates, strict=True))

    def for_paths(self, rows: slice | Ints) -> Self:
        """The model of a subset of the paths.

        Parameters
        ----------
        rows : slice or ndarray of int
            The indices of the paths.

        Returns
        -------
        Piecewise
            The model with each array parameter restricted to those paths.
        """
        if self.paths is None:
            return self
        epochs = tuple((start, model.for_paths(rows)) for start, model in self.epochs)
        part = type(self)(epochs, duration=self.duration)
        part._set(precision=self.precision, smooth=self.smooth)
        return part

    def checked_start(self, x0: Start | None) -> tuple[Model, Floats | None]:
        """Validate the initial state of a run.

        Parameters
        ----------
        x0 : float, array_like, dict or None
            The initial state. None stands for the steady state of the first epoch.

        Returns
        -------
        model : Piecewise
            This model.
        start : ndarray
            The state, as (states,) or (paths, states).

        Raises
        ------
        ValueError
            If `x0` has the wrong shape, an unknown name or a value out of range.
        """
        return self, self.at(0).checked_start(x0)[1]


def _check_epoch(start: float, model: object, first: ConstantModel) -> None:
    """Refuse an epoch's model of the wrong type, or with another graph than the first."""
    where = f"epochs: the model at time {start:g}"
    if not isinstance(model, ConstantModel):
        raise TypeError(f"{where} must be a WrightFisher or a MultiState, got {check.shown(model)}")
    if model.states != first.states or not np.array_equal(model.edge_ends, first.edge_ends):
        raise ValueError(
            f"{where} must have the states and edges of the first, in the same order; "
            "give zero rates to an edge that is off"
        )
