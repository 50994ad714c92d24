"""The current that an amplifier records from a population of clamped channels.

With N independent channels, the occupancies p, and one channel's current h in each state, a sample
has the mean N p·h and the variance N (p·h² − (p·h)²) + σ², where σ is the recording's own noise.
"""

import copy
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore._limits import require_memory
from wfcore._random import Seed, generator, resolve
from wfcore.engine.simulate import simulate
from wfcore.inference.data.recording import Recording
from wfcore.models.channels.clamped import MAX_CHANNELS, ClampedChannel
from wfcore.models.channels.propagation import in_any_order
from wfcore.models.channels.protocol import Protocol

_BYTES_TO_RECORD = 48  # for each sample of each sweep, besides the states that `simulate` counts


class Patch(Frozen):
    """The current through clamped channels, as a noisy amplifier records it.

    It is the model that `loglikelihood` and `fit` compare with a `Recording`. Units are the
    user's: with conductances in nS and voltages in mV, currents are in pA.

    Parameters
    ----------
    model : ClampedChannel
        The channels, as `Channel.clamp` returns them. Under a family of protocols, each protocol
        gives one sweep.
    unitary : float
        The conductance of one fully open channel.
    reversal : float
        The voltage at which the current is zero.
    noise : float
        The standard deviation of the recording's own noise. A likelihood needs it above 0.
    count : float, optional
        The number of channels, which need not be whole. By default that of the model.
    fluctuations : bool
        Whether the channels add their own noise. Without it, and with white noise, `fit` is least
        squares, and finds only the product of `count` and `unitary`.
    correlation_time : float
        The time τ over which the recording's noise is correlated: samples that are Δt apart have
        the correlation exp(−Δt/τ), which is AR(1) noise. With 0 the noise is white.

    Attributes
    ----------
    model, unitary, reversal, noise, count, fluctuations, correlation_time
        As given, with `count` filled in.

    Examples
    --------
    >>> import wfcore as wf
    >>> gate = wf.Channel([("C", "O", 1.0, 3.0)], count=400, conducting="O")
    >>> patch = wf.Patch(gate.clamp(50), unitary=0.02, noise=2)
    >>> print(patch.mean(0).round(6), patch.variance(0).round(6))
    100.0 79.0
    >>> patch.record([0, 1, 2], 5, rng=1)
    <Recording of 5 sweeps of 3 samples, at times 0 to 2>
    """

    _fields = (
        *("model", "unitary", "reversal", "noise"),
        *("count", "fluctuations", "correlation_time"),
    )
    model: ClampedChannel
    unitary: float
    reversal: float
    noise: float
    count: float
    fluctuations: bool
    correlation_time: float

    def __init__(
        self,
        model: ClampedChannel,
        unitary: float,
        reversal: float = 0.0,
        noise: float = 0.0,
        count: float | None = None,
        fluctuations: bool = True,
        *,
        correlation_time: float = 0.0,
    ) -> None:
        if not isinstance(model, ClampedChannel):
            raise TypeError(
                "model must be channels under a protocol, as Channel.clamp returns them, "
                f"got {type(model).__name__}"
            )
        if not isinstance(fluctuations, bool | np.bool_):
            raise TypeError(f"fluctuations must be True or False, got {check.shown(fluctuations)}")
        self._set(
            model=model,
            unitary=check.number("unitary", unitary, least=0),
            reversal=check.number("reversal", reversal),
            noise=check.number("noise", noise, least=0),
            count=check.number("count", model.count if count is None else count, least=0),
            fluctuations=bool(fluctuations),
            correlation_time=check.number("correlation_time", correlation_time, least=0),
        )

    def mean(self, t: ArrayLike) -> Floats:
        """Compute the mean current.

        Parameters
        ----------
        t : float or array
            The times. At a jump the voltage is the new one.

        Returns
        -------
        array
            The mean, with an axis of protocols for a family, and the axes of `t`.
        """
        return self._for_each_protocol(t, variance=False)

    def variance(self, t: ArrayLike) -> Floats:
        """Compute the variance of a sample, from the channels and from the recording's noise.

        Parameters
        ----------
        t : float or array
            The times.

        Returns
        -------
        array
            The variance, with an axis of protocols for a family, and the axes of `t`.
        """
        return self._for_each_protocol(t, variance=True)

    def record(
        self, times: ArrayLike, sweeps: int | None = None, rng: Seed | None = None
    ) -> Recording:
        """Draw sweeps from the exact Markov chain of the channels, and add the noise.

        Parameters
        ----------
        times : (samples,) array
            The increasing times of the samples.
        sweeps : int, optional
            The number of independent sweeps; by default 1. A family has one for each protocol.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        Recording
            With a current of shape (sweeps, samples), the voltage and the protocol.

        Raises
        ------
        ValueError
            If the channels fluctuate and `count` is not whole.
        """
        samples, precision = check.times("times", times, strictly=True), _times.precision(times)
        sweeps = (self.model.paths or 1) if sweeps is None else check.whole("sweeps", sweeps)
        size = _BYTES_TO_RECORD * sweeps * len(samples)
        require_memory(size, f"sweeps={sweeps} of {len(samples):,} times", "record fewer")
        if self.fluctuations:
            whole = "a whole number to record channels that fluctuate (round it)"
            check.require("count", self.count, self.count.is_integer(), whole)
            check.whole("count", self.count, most=MAX_CHANNELS)
        clamps = clamps_of(self, "times", samples, precision, sweeps)
        random = generator(resolve(rng)[0])
        current = self.noise * _correlated_normals(
            noise_decay(self, samples), random.standard_normal((sweeps, len(samples)))
        )
        voltage = np.empty_like(current)
        for clamp in clamps:
            if self.fluctuations:
                model = copy.copy(clamp.model)
                model._set(count=int(self.count))
                paths = len(clamp.sweeps)
                run = simulate(model, scheme="chain", save_at=times, paths=paths, rng=random)
                occupancy = run.x
            else:
                occupancy = clamp.model.occupancy(times)
            current[clamp.sweeps] += self.count * clamp.unitary * (occupancy @ clamp.conductances)
            voltage[clamp.sweeps] = clamp.voltage
        if self.model.paths is None:
            return Recording(times, current, voltage=voltage[0], protocol=self.model.protocol)
        protocols = [member.protocol for member in self.model.members]
        return Recording(times, current, voltage=voltage, protocol=protocols)

    def _for_each_protocol(self, t: ArrayLike, variance: bool) -> Floats:
        times, paths = check.within("t", t, 0, np.inf), self.model.paths
        result = np.empty((paths or 1, times.size))
        for clamp in clamps_of(self, "t", times.ravel(), _times.precision(t), len(result)):
            row = result[clamp.sweeps[0]]
            for places, occupancy in clamp.occupancies():
                if variance:
                    row[places] = central_moment(occupancy, clamp.conductances, 2)
                else:
                    row[places] = occupancy @ clamp.conductances
            if variance:
                row *= self.fluctuations * self.count * clamp.unitary**2
                row += self.noise**2
            else:
                row *= clamp.unitary
                row *= self.count
            result[clamp.sweeps[1:]] = row
        return result.reshape((paths, *times.shape) if paths else times.shape)


class Clamp(NamedTuple):
    """The sweeps of a patch that have the same protocol, at the times of their samples."""

    model: ClampedChannel
    sweeps: Ints
    times: Floats
    precision: float
    voltage: Floats
    unitary: Floats  # the current through one fully open channel

    @property
    def conductances(self) -> Floats:
        """The relative conductance of each state."""
        return self.model.conductances

    def occupancies(self) -> Iterator[tuple[slice | Ints, Floats]]:
        """Yield places among the times, and the mean occupancies there."""
        model = self.model
        return in_any_order(model.schedule, model.steady_state(), self.times, self.precision)


def clamps_of(patch: Patch, name: str, times: Floats, precision: float, sweeps: int) -> list[Clamp]:
    """Group the sweeps by protocol, and check that each protocol covers the times called `name`."""
    groups: list[tuple[ClampedChannel, Ints]] = [(patch.model, np.arange(sweeps))]
    if (paths := patch.model.paths) is not None:
        if sweeps != paths:
            raise ValueError(
                f"a family of {paths} protocols needs {paths} sweeps, one for each, got {sweeps}; "
                "give repeats of the family as recordings of their own"
            )
        groups = list(patch.model._groups())
    clamps = []
    for model, group in groups:
        coarsest, last = max(precision, model.precision), times.max(initial=0)
        model._rates.inputs.covered(name, np.array(last), coarsest)
        voltage = _voltage(model.protocol, times, coarsest)
        unitary = voltage - patch.reversal
        unitary *= patch.unitary
        clamps.append(Clamp(model, group, times, coarsest, voltage, unitary))
    return clamps


def central_moment(occupancy: Floats, conductances: Floats, order: int) -> Floats:
    """The central moment of one channel's relative conductance, for each row of `occupancy`."""
    deviations = conductances - (occupancy @ conductances)[:, None]
    return np.asarray(np.einsum("ij,ij->i", occupancy, deviations**order))


def noise_decay(patch: Patch, times: Floats) -> Floats:
    """The correlation of the recording's noise with that at the sample before."""
    decay = np.zeros(len(times))
    if patch.correlation_time:
        with np.errstate(over="ignore"):
            decay[1:] = np.exp(-np.diff(times) / patch.correlation_time)
    return decay


def _correlated_normals(decay: Floats, normals: Floats) -> Floats:
    """Turn each row of independent normals into a stationary AR(1) series of variance 1.

    The recurrence x[k] = decay[k] x[k − 1] + e[k] is solved by doubling its reach.
    """
    series, decay, reach = normals * np.sqrt(1 - decay**2), decay.copy(), 1
    while decay.any():
        series[:, reach:] += decay[reach:] * series[:, :-reach]
        decay[reach:] = decay[reach:] * decay[:-reach]
        reach *= 2
    return series


class _Sampled(NamedTuple):
    """The voltage of a protocol at some times."""

    precision: float
    times: Floats
    voltage: Floats


# By the id of a living protocol. All the models of a fit have the same protocol and times, and the
# voltage would cost half a mean.
_LAST_SAMPLED: dict[int, _Sampled] = {}


def _voltage(protocol: Protocol, times: Floats, precision: float) -> Floats:
    """The voltage at the times, which is kept until the protocol gets other times, or is gone."""
    if (last := _LAST_SAMPLED.get(key := id(protocol))) is None:
        weakref.finalize(protocol, _LAST_SAMPLED.pop, key, None)
    if last is None or last.precision != precision or not np.array_equal(last.times, times):
        voltage = protocol.voltage(_times.snap(times, protocol.times, precision))
        last = _LAST_SAMPLED[key] = _Sampled(precision, times.copy(), check.read_only(voltage))
    return last.voltage
