"""An allele's frequency in several demes, which are joined by migration and by ancestry."""

import reprlib
import warnings
import zlib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore import _times
from wfcore._checks import Floats
from wfcore._warnings import BiasWarning
from wfcore.io.demes import read_demography
from wfcore.models.base import Start, refuse_overrides
from wfcore.models.populations import deme_arguments, demography
from wfcore.models.populations.deme_epochs import DemeEpoch
from wfcore.models.populations.fast_migration import fast_migration_warnings
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher
from wfcore.models.populations.structure import Structure
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.markov import deme_moments

_SOLVER_COPIES = 36  # of the moments, that the ODE solver's stages and interpolant hold
_BRIEF = reprlib.Repr()  # keeps the repr of a model with many demes short
_BRIEF.maxdict, _BRIEF.maxother = 8, 200


class Metapopulation(Structure):
    """An allele's frequency in several demes, with migration between them.

    Each deme follows its own scalar model, with its own Brownian motion. Migration adds to the
    drift of deme i the term::

        Σⱼ mᵢⱼ (xⱼ − xᵢ)

    A run's `x` is (paths, times, demes). It is NaN before a deme is founded and after it ends.

    Parameters
    ----------
    demes : dict
        The model of each deme, by name: a `WrightFisher` or a scalar `Piecewise`.
    migration : dict, optional
        The migration rates, by (source, destination). Each is the fraction of the destination's
        parents that come from the source. By default there is no migration.

    Examples
    --------
    >>> small, large = WrightFisher.from_population(100), WrightFisher.from_population(10_000)
    >>> model = Metapopulation({"isle": small, "main": large}, {("main", "isle"): 0.01})
    >>> model.mean({"isle": 0, "main": 0.5}, t=100).round(3)
    array([0.316, 0.5  ])
    """

    _fields = ("states", "_epochs", "migrations", "admixtures", "duration")
    _call: str  # the repr, after the class's name

    def __init__(
        self,
        demes: Mapping[Any, WrightFisher | Piecewise],
        migration: Mapping[tuple[Any, Any], float] | None = None,
    ) -> None:
        epochs = deme_arguments.checked_epochs(demes)
        durations = [model.duration for model in demes.values() if model.duration]
        self._set(
            states=tuple(demes),
            migrations=deme_arguments.checked_migration(migration, tuple(demes)),
            admixtures=(),
            duration=min(durations, default=None),
            precision=max(model.precision for model in demes.values()),
            smooth=any(model.smooth for model in demes.values()),
            _call=f"({_BRIEF.repr(dict(demes))}, migration={_BRIEF.repr(migration)})",
        )
        self._set_epochs(epochs)

    @classmethod
    def from_demes(
        cls,
        graph: Any,
        *,
        start: float | None = None,
        mutation: Any = (0, 0),
        selection: Any = 0,
        dominance: Any = 0.5,
        heterozygote: Any = None,
        ploidy: Any = 2,
    ) -> Self:
        """The model of a whole demographic history in the Demes format.

        Time runs forwards in generations, from `start` generations ago to the present, which is at
        the model's `duration`. Each of the genetic parameters takes one value, one for each path,
        or a dict by deme in which a deme that is left out has the default.

        Parameters
        ----------
        graph : demes.Graph or path-like
            The history, or the path of its file.
        start : float, optional
            How many generations ago time 0 is. By default, the oldest event.
        mutation : (float, float) or dict, optional
            The mutation rates towards the allele and away from it.
        selection : float, array_like or dict, optional
            The selection coefficient of the homozygote.
        dominance : float, array_like or dict, optional
            The dominance coefficient.
        heterozygote : float, array_like or dict, optional
            The selection coefficient of the heterozygote, in place of `dominance`.
        ploidy : int or dict, optional
            The number of gene copies in an individual.

        Returns
        -------
        Metapopulation
            A model with all the demes of the graph, in its order.

        Raises
        ------
        ValueError
            If a deme has a cloning rate at a ploidy above 1, or all demes have ended by `start`.

        See Also
        --------
        WrightFisher.from_population : The meaning of the genetic parameters.
        """
        given = {"mutation": mutation, "selection": selection, "dominance": dominance}
        given |= {"heterozygote": heterozygote, "ploidy": ploidy}
        whole = read_demography(graph)
        history = demography.from_start(whole, start)
        keywords = deme_arguments.keywords_by_deme(given, history.names)

        def epochs_of(k: int) -> Iterator[DemeEpoch]:
            for epoch in history.epochs[k]:
                first = demography.equivalent_population(history.names[k], epoch, **keywords[k])
                yield DemeEpoch(epoch.start, epoch.end, first, epoch.growth, epoch.linear)

        duration = history.events[-1] if history.events else None
        listed = ", ".join(f"{name}={_BRIEF.repr(value)}" for name, value in given.items())
        checksum = zlib.crc32(repr(whole).encode())  # tells one graph from another
        model = cls.__new__(cls)
        model._set(
            states=history.names,
            migrations=history.migrations,
            admixtures=history.admixtures,
            duration=duration,
            smooth=True,
            _call=f".from_demes(<graph {checksum:08x}>, start={duration}, {listed})",
        )
        model._set_epochs(tuple(tuple(epochs_of(k)) for k in range(len(keywords))))
        return model

    def __repr__(self) -> str:
        return type(self).__name__ + self._call

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The drift, which is the coefficient of dt, with migration.

        Parameters
        ----------
        x : ndarray
            The frequencies, with the demes on the last axis.
        t : float, optional
            The time.

        Returns
        -------
        ndarray
            The drift at each state.
        """
        _, source, dest, rate = self.migration_graph(int(self.epoch_at(t)))
        x = np.asarray(x, dtype=float)
        drift = self._rates_at(t).drift(x)
        x = np.broadcast_to(x, drift.shape)
        np.add.at(drift.T, dest, (rate * (x[..., source] - x[..., dest])).T)
        return np.asarray(drift)

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The diffusion coefficient, which multiplies dW.

        Parameters
        ----------
        x : ndarray
            The frequencies, with the demes on the last axis.
        t : float, optional
            The time.

        Returns
        -------
        ndarray
            A diagonal matrix on the last two axes, as each deme has its own Brownian motion.
        """
        noise = self._rates_at(t).k3 * np.sqrt(np.multiply(x, np.subtract(1, x)))
        return np.where(np.eye(self.width, dtype=bool), noise[..., None], 0)

    def _rates_at(self, t: float) -> Rates:
        """The parameters just after `t`, as (demes,) or (paths, demes); NaN for an absent deme."""
        time = np.array([t], dtype=float)
        rows = self.deme_epochs.phases(self.epoch_at(time))
        table = self.deme_epochs.rates(rows, time, time)
        rates = (np.where(rows < 0, np.nan, values[0].T) for values in table)
        return Rates(*(r if self.paths else r[0] for r in rates))

    def mean(self, x0: Start, t: ArrayLike) -> Floats:
        """The mean of x(t) for a neutral allele, from its exact equations.

        Parameters
        ----------
        x0 : float, array_like or dict
            The initial frequencies: one for all demes, an array with the demes on its last axis, or
            a dict by deme in which those left out are 0.
        t : float or array_like
            The time, at least 0. An array broadcasts against the paths.

        Returns
        -------
        ndarray
            The mean frequencies, with the demes on the last axis. A deme that does not exist at `t`
            has NaN.

        Raises
        ------
        ValueError
            If any deme has selection, under which the moments have no closed equations.

        Warns
        -----
        BiasWarning
            If migration is so fast that the diffusion misses what whole generations would move.
        """
        return self._moments(x0, t, second=False)[..., 0]

    def covariance(self, x0: Start, t: ArrayLike) -> Floats:
        """The covariance matrix of x(t) for a neutral allele, from its exact equations.

        Parameters
        ----------
        x0 : float, array_like or dict
            The initial frequencies: one for all demes, an array with the demes on its last axis, or
            a dict by deme in which those left out are 0.
        t : float or array_like
            The time, at least 0. An array broadcasts against the paths.

        Returns
        -------
        ndarray
            The covariances, with the demes on the last two axes. A deme that does not exist at `t`
            has NaN.

        Raises
        ------
        ValueError
            If any deme has selection, under which the moments have no closed equations.

        Warns
        -----
        BiasWarning
            If migration is so fast that the diffusion misses what whole generations would move.
        """
        return self._moments(x0, t, second=True)[..., 1:]

    def _moments(self, x0: Start, t: ArrayLike, second: bool) -> Floats:
        """The moments, integrated from epoch to epoch, as (..., demes, columns).

        The first column is the mean. With `second`, the covariance matrix follows.
        """
        what = "covariance" if second else "mean"
        refuse_overrides(self, what)
        if second:
            most = limits.MAX_COVARIANCE_DEMES
            limits.at_most("the model", self.width, most, "demes for covariance", "use simulate")
        if self.deme_epochs.initial_rates.has_selection:
            raise ValueError("the moments have no closed form under selection; use summarize")
        start = self.after_initial_admixture(self.checked_start(x0)[1])
        paths = check.common_length(
            {"x0": len(start) if start.ndim > 1 else None, "the model's parameters": self.paths}
        )
        time = _times.snap(check.within("t", t, 0, np.inf), self.breaks, _times.precision(t))
        self._require_in_history("t", time)
        if paths and time.shape[-1:] not in ((), (1,), (paths,)) and paths > 1:
            raise ValueError(
                f"t must broadcast against the {paths} paths, got shape {time.shape}; for every "
                "time on every path, give t[:, None]"
            )
        times, which = np.unique(time, return_inverse=True)

        values = self.width * (1 + second * self.width) * (paths or 1)
        limits.require_memory(
            8 * values * (_SOLVER_COPIES + 5 * len(times)),
            f"{what} of {self.width:,} demes at {len(times):,} times",
            "give fewer values of x0 and t at a time",
        )
        for message in fast_migration_warnings(self, start, times):
            warnings.warn(message, BiasWarning, stacklevel=3)

        state = np.zeros((self.width, 1 + second * self.width, paths or 1))
        state[:, 0] = np.nan_to_num(np.atleast_2d(start)).T
        moments = np.empty((len(times), *state.shape))
        for epoch, (begin, end) in enumerate(pairwise([0, *self.breaks, np.inf])):
            moments[times == begin] = state
            if begin >= times.max(initial=0):
                break
            inside = (begin < times) & (times < end)
            stops = np.unique(np.append(times[inside], min(end, times[-1])))
            states = deme_moments.advance(state, self._coefficients(epoch), begin, stops)
            moments[inside], state = states[: inside.sum()], states[-1]
            for mixing in self.admixtures_between(epoch, epoch + 1):
                deme_moments.mix(state, mixing)

        absent = ~self.exists(times)
        moments[absent] = np.nan
        if second:
            moments[:, :, 1:].swapaxes(1, 2)[absent] = np.nan
        return np.asarray(
            moments[which.reshape(time.shape), :, :, np.arange(paths) if paths else 0]
        )

    def _coefficients(self, epoch: int) -> deme_moments.MomentCoefficients:
        """The coefficients of the moment equations in one epoch."""
        graph, table = self.migration_graph(epoch), self.deme_epochs
        rows = table.phases(np.array([epoch]))[:, graph.demes]
        k1, k2, k3 = (values[rows[0]] for values in table.initial_rates[:3])
        growing = table.growth[rows].any()  # if not, a fast path skips the sizes

        def coalescence(t: float) -> Floats:
            return np.asarray(k3**2 / (table.size(rows, np.array([t])).T if growing else 1))

        return deme_moments.MomentCoefficients(graph, k1, k2, coalescence)
