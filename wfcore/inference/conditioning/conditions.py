"""What paths may be conditioned on. Each condition acts as an emission at some times."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.conditioning.cells import Cells, cells_between, point_cells
from wfcore.inference.data.observations import Observations
from wfcore.inference.likelihoods.hmm import Design
from wfcore.theory.diffusion import hitting
from wfcore.theory.diffusion.epochs import Epoch, History, angle, expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import MAX_TRUNCATION, UnresolvedError

_TAIL = 20  # a truncated step leaves out e^−20 of the probability of the condition
_MAX_WAIT = 1e9  # the mean time to a boundary that can be followed, in the shortest steps
_STEPS_PER_DOUBLING = 48  # while waiting for a boundary, steps double after about so many


class Condition:
    """The base class of conditions. By itself it asks nothing."""

    absorbing: ClassVar[bool] = False  # whether a path ends at the first boundary that it touches

    @property
    def series(self) -> int:
        """The number of replicates, each of which has a path."""
        return 1

    @property
    def joined(self) -> int:
        """The number of replicates that start at one frequency."""
        return 1

    @property
    def sampling_times(self) -> Floats:
        """The times of the observations, if there are any."""
        return np.empty(0)

    def times(self, history: History, wanted: Floats) -> Floats:
        """The times that the chain visits: the `wanted` ones, from the start on, and its own."""
        return wanted

    def copies(self, times: Floats) -> Floats:
        """The inverse variance that the condition adds to h at each time."""
        return np.zeros(len(times))

    def emission(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        """The factor that h gains at time t, at the logits z: (nodes,) or (series, nodes)."""
        return 1.0

    def truncation(self, surprisal: float) -> float:
        """The standard deviations that a step must cover, if P(condition) = e^−surprisal."""
        return min(math.sqrt(2 * (max(surprisal, 0) + _TAIL)), MAX_TRUNCATION)


@dataclass(frozen=True)
class FinalFrequency(Condition):
    """The frequency at the last time is from `low` to `high`, which may be equal."""

    low: float
    high: float

    def copies(self, times: Floats) -> Floats:
        return np.where(times == times[-1], np.inf, 0.0)

    def target(self, epoch: Epoch, grid: Nodes) -> tuple[Nodes, Cells]:
        """The nodes and cells of the last time. They cover only what the condition allows."""
        if self.high - self.low > 1e-9 * min(self.high, 1 - self.low):
            return cells_between(self.low, self.high, epoch, grid)
        x = np.array([self.low])
        return Nodes.at(logit(x)), point_cells(x)


@dataclass(frozen=True)
class Observed(Condition):
    """The observations of one locus."""

    data: Observations
    design: Design

    @property
    def series(self) -> int:
        return len(self.data.replicates) if self.data.replicates else 1

    @property
    def joined(self) -> int:
        return self.design.joined

    @property
    def sampling_times(self) -> Floats:
        return self.data.times

    def times(self, history: History, wanted: Floats) -> Floats:
        sampled = self.data.times[self.data.copies > 0]
        return np.union1d(wanted, sampled[sampled > wanted[0]])

    def copies(self, times: Floats) -> Floats:
        copies = self.data.copies
        return np.array([copies[self.data.times == t].sum() for t in times])

    def emission(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        product: Floats | float = 1.0
        for time in np.flatnonzero(self.data.times == t):
            _, scaled = self.data.emission.scaled(
                *(v[0, :, time, None] for v in self.data.by_locus)
            )
            product = product * scaled(z, slice(None))
        return product

    def truncation(self, surprisal: float) -> float:
        # A long series is unlikely as a whole, but no one step has to make up for that.
        for_series = super().truncation(max(surprisal, len(self.data.times)))
        return min(for_series, 9 + math.sqrt(2 * self.copies(self.data.times).max()))


@dataclass(frozen=True)
class Absorption(Condition):
    """The path reaches one boundary before the other: 1 if `sign` is +1, and 0 if it is −1."""

    sign: int
    certain: bool = False  # whether the steps already lead there, from all but the other boundary
    absorbing = True

    def oriented(self, epoch: Epoch) -> Epoch:
        """The epoch, mirrored if need be so that the boundary is 1."""
        return epoch if self.sign > 0 else epoch.mirrored()

    def times(self, history: History, wanted: Floats) -> Floats:
        """Steps that resolve the hitting time, out to three times its mean. They grow with it."""
        last = self.oriented(history.epochs[-1])
        if not all(epoch.noise for epoch in history.epochs):
            raise UnresolvedError("conditioned needs more noise to reach a boundary: k3 is 0")
        starts = expit(np.linspace(-30, 10, 21))
        wait = float(np.nan_to_num(hitting.mean_time(last, starts, 0.0, 1.0, "high")).max())
        if wait > _MAX_WAIT * _shortest_step(last):
            size = f"reaches {wait:.3g}" if wait < 1e308 else "exceeds 1e308"
            raise UnresolvedError(f"the wait for that end is too long to follow: its mean {size}")
        breaks = [t for t in history.breaks if t > wanted[0]]
        marks = np.union1d(wanted, breaks)
        times, epoch_start = [wanted[0]], wanted[0]
        end = max(max([epoch_start, *breaks]) + 3 * wait, marks[-1])
        for mark in [*marks[1:], math.inf]:
            while (now := times[-1]) < mark and (mark < math.inf or now <= end):
                shortest = _shortest_step(history.at(now))
                doublings = math.log2(1 + (now - epoch_start) / shortest / _STEPS_PER_DOUBLING)
                step = shortest * 2 ** max(0, math.floor(doublings))
                steps = max(1, math.ceil((mark - now) / step - 1e-9)) if mark < math.inf else 0
                if 0 < steps <= _STEPS_PER_DOUBLING:
                    times += np.linspace(now, mark, steps + 1)[1:].tolist()
                else:
                    times.append(now + step)
            epoch_start = mark if mark in breaks else epoch_start
        return np.array(times)

    def emission(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        if not last:
            return 1.0
        if self.certain:
            return np.where(self.sign * z == -np.inf, 0.0, 1.0)
        last_epoch = History((self.oriented(history.epochs[-1]),))
        return np.exp(hitting.log_fixation(last_epoch, self.sign * z))

    def time_within_step(self, epoch: Epoch, h: float, z: Floats, quantiles: Floats) -> Floats:
        """The hitting times of paths from the logits z, given that they are at most h.

        Close to the boundary the paths are a square-root process, whose time of absorption is the
        inverse of a Gamma variable, on a clock that the linear drift bends.
        """
        from scipy.special import gammaincc, gammainccinv

        if h > 1.01 * _shortest_step(epoch):  # by now the rate of absorption changes slowly
            return h * quantiles
        epoch = self.oriented(epoch)
        rate = epoch.s1 - epoch.s2 - epoch.inflow - epoch.outflow or 1e-300
        clock = -math.expm1(-rate * h) / rate
        least = np.minimum(angle(-self.sign * z) ** 2 / (2 * epoch.noise * clock), 600)
        shape = max(1 - epoch.b, 1e-3)
        if shape == 1:
            gamma = least - np.log(quantiles)
        else:
            gamma = gammainccinv(shape, quantiles * gammaincc(shape, least))
        return np.asarray(-np.log1p(-rate * clock * np.minimum(least / gamma, 1)) / rate)


def _shortest_step(epoch: Epoch) -> float:
    """A step within which a path near the boundary is still a square-root process."""
    return 1 / max(25 * epoch.noise, 4 * epoch.drift_rate)
