"""Several populations, joined by migration and by descent."""

import reprlib
import zlib
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats
from wfcore.io.demes import read_demography
from wfcore.models.base import Start
from wfcore.models.populations import by_deme, descent
from wfcore.models.populations.deme_epochs import Phase
from wfcore.models.populations.piecewise import Piecewise
from wfcore.models.populations.scalar import WrightFisher
from wfcore.models.populations.structure import Structure
from wfcore.theory.diffusion.parameters import Rates
from wfcore.theory.markov import deme_moments

_BRIEF = reprlib.Repr()
_BRIEF.maxdict, _BRIEF.maxother = 8, 200


class Metapopulation(Structure):
    """An allele's frequency in several demes. Deme i gains the drift Σⱼ mᵢⱼ (xⱼ − xᵢ).

    A run's `x` is (paths, times, demes). It is NaN before a deme is founded and after it ends.

    Parameters
    ----------
    demes : dict
        By name, a `WrightFisher` or a scalar `Piecewise`.
    migration : dict, optional
        By (source, destination), the share of the destination's parents that come from the source.

    Examples
    --------
    >>> small, large = WrightFisher.from_population(100), WrightFisher.from_population(10_000)
    >>> model = Metapopulation({"isle": small, "main": large}, {("main", "isle"): 0.01})
    >>> model.mean({"isle": 0, "main": 0.5}, t=100).round(3)
    array([0.316, 0.5  ])
    """

    _fields = ("states", "phases", "migrations", "mixings", "duration")
    _call: str

    def __init__(
        self,
        demes: Mapping[Any, WrightFisher | Piecewise],
        migration: Mapping[tuple[Any, Any], float] | None = None,
    ) -> None:
        phases = by_deme.checked_models(demes)
        durations = [model.duration for model in demes.values() if model.duration]
        self._set(
            states=tuple(demes),
            migrations=by_deme.checked_migration(migration, tuple(demes)),
            mixings=(),
            duration=min(durations, default=None),
            precision=max(model.precision for model in demes.values()),
            smooth=any(model.smooth for model in demes.values()),
            _call=f"({_BRIEF.repr(dict(demes))}, migration={_BRIEF.repr(migration)})",
        )
        self._take(phases)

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
        """A whole history, from a `demes.Graph` or the path of its file.

        Time runs forward in generations, from `start` generations ago (by default the oldest
        event) to the present, which is at `duration`. The other keywords are those of
        `WrightFisher.from_population`. Each takes a value, one per path, or a dict by deme, in
        which a deme that is left out has the default. Cloning is refused.
        """
        given = {"mutation": mutation, "selection": selection, "dominance": dominance}
        given |= {"heterozygote": heterozygote, "ploidy": ploidy}
        whole = read_demography(graph)
        run = descent.from_start(whole, start)
        phases = tuple(
            tuple(
                Phase(e.start, e.end, descent.population(name, e, **keywords), e.growth, e.linear)
                for e in epochs
            )
            for name, epochs, keywords in zip(
                run.names, run.epochs, by_deme.keywords(given, run.names), strict=True
            )
        )
        duration = run.events[-1] if run.events else None
        listed = ", ".join(f"{name}={_BRIEF.repr(value)}" for name, value in given.items())
        mark = zlib.crc32(repr(whole).encode())  # tells one graph from another
        model = cls.__new__(cls)
        model._set(
            states=run.names,
            migrations=run.migrations,
            mixings=run.mixings,
            duration=duration,
            smooth=True,
            _call=f".from_demes(<graph {mark:08x}>, start={duration}, {listed})",
        )
        model._take(phases)
        return model

    def __repr__(self) -> str:
        return type(self).__name__ + self._call

    def drift(self, x: Floats, t: float = 0.0) -> Floats:
        """The coefficient of dt, with the demes on the last axis."""
        _, source, dest, rate = self.routes(int(self.epoch_at(t)))
        x = np.asarray(x, dtype=float)
        drift = self._rates_at(t).drift(x)
        x = np.broadcast_to(x, drift.shape)
        np.add.at(drift.T, dest, (rate * (x[..., source] - x[..., dest])).T)
        return np.asarray(drift)

    def diffusion(self, x: Floats, t: float = 0.0) -> Floats:
        """The coefficient of dW: a diagonal matrix, as each deme has a noise of its own."""
        noise = self._rates_at(t).k3 * np.sqrt(np.multiply(x, np.subtract(1, x)))
        return np.where(np.eye(self.width, dtype=bool), noise[..., None], 0)

    def _rates_at(self, t: float) -> Rates:
        """(demes,) or (paths, demes), and NaN for a deme that does not go on from `t`."""
        time = np.array([t], dtype=float)
        phases = self.deme_epochs.phases(self.epoch_at(time))
        rates = (
            np.where(phases < 0, np.nan, r[0].T) for r in self.deme_epochs.rates(phases, time, time)
        )
        return Rates(*(r if self.paths else r[0] for r in rates))

    def mean(self, x0: Start, t: ArrayLike) -> Floats:
        """E x(t), with the demes on the last axis. Exact, and only without selection."""
        return self._moments(x0, t, second=False)[..., 0]

    def covariance(self, x0: Start, t: ArrayLike) -> Floats:
        """The covariance matrix of x(t), on the last two axes. As exact as `mean`."""
        return self._moments(x0, t, second=True)[..., 1:]

    def _moments(self, x0: Start, t: ArrayLike, second: bool) -> Floats:
        """As `wfcore.theory.markov.deme_moments` holds them, but with the paths and times first."""
        if any(model.has_selection for model in self.deme_epochs.models):
            raise ValueError("the moments have no closed form under selection; use summarize")
        start = self.founded(self.checked_start(x0)[1])
        paths = check.common_length(
            {"x0": len(start) if start.ndim > 1 else None, "the model's parameters": self.paths}
        )
        time = _times.snap(check.within("t", t, 0, np.inf), self.breaks, _times.precision(t))
        self._require_known("t", time)
        if paths and time.shape[-1:] not in ((), (1,), (paths,)) and paths > 1:
            raise ValueError(
                f"t must broadcast against the {paths} paths, got shape {time.shape}; for every "
                "time on every path, give t[:, None]"
            )
        times, which = np.unique(time, return_inverse=True)

        state = np.zeros((self.width, 1 + second * self.width, paths or 1))
        state[:, 0] = np.nan_to_num(np.atleast_2d(start)).T
        found = np.empty((len(times), *state.shape))
        for epoch, (begin, end) in enumerate(pairwise([0, *self.breaks, np.inf])):
            found[times == begin] = state
            if begin >= times.max(initial=0):
                break
            inside = (begin < times) & (times < end)
            stops = np.unique(np.append(times[inside], min(end, times[-1])))
            states = deme_moments.advance(state, self._forces(epoch), begin, stops)
            found[inside], state = states[: inside.sum()], states[-1]
            for mixing in self.mixings_between(epoch, epoch + 1):
                deme_moments.mix(state, mixing.dest, list(mixing.sources), np.array(mixing.shares))

        absent = ~self.exists(times)
        found[absent] = np.nan
        if second:
            found[:, :, 1:].swapaxes(1, 2)[absent] = np.nan
        return np.asarray(found[which.reshape(time.shape), :, :, np.arange(paths) if paths else 0])

    def _forces(self, epoch: int) -> deme_moments.Forces:
        routes, lives = self.routes(epoch), self.deme_epochs
        phases = lives.phases(np.array([epoch]))[:, routes.demes]
        k1, k2, k3 = (values[phases[0]] for values in lives.first_rates[:3])
        growing = lives.growth[phases].any()

        def drift(t: float) -> Floats:
            return np.asarray(k3**2 / (lives.size(phases, np.array([t])).T if growing else 1))

        return deme_moments.Forces(routes, k1, k2, drift)
