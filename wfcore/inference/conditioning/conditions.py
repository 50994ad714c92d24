"""What paths may be conditioned on. Each kind says where it looks at them, and what it favours."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wfcore._checks import Floats
from wfcore.inference.conditioning import cells
from wfcore.inference.conditioning.cells import Cells
from wfcore.inference.data.samples import Samples
from wfcore.theory.diffusion import hitting
from wfcore.theory.diffusion.epochs import Epoch, History, angle, expit, log_expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import MAX_TRUNCATION, UnresolvedError

_LONGEST = 1e9  # a mean wait, in the shortest steps that follow it


class Condition:
    stopped: ClassVar[bool] = False  # whether a path ends at the first boundary that it touches

    @property
    def sampled(self) -> Floats:
        """The sampling times."""
        return np.empty(0)

    def times(self, history: History, wanted: Floats) -> Floats:
        """The times that the chain visits: the `wanted` ones, from the start on, and its own."""
        return wanted

    def depth(self, times: Floats) -> Floats:
        """The inverse_variance that it adds at each."""
        return np.zeros(len(times))

    def log_weights(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        return 0.0

    def reach(self, cost: float) -> float:
        """How many standard deviations a step may go, if the condition has the chance e^−cost."""
        return min(math.sqrt(2 * (max(cost, 0) + 20)), MAX_TRUNCATION)


@dataclass(frozen=True)
class Ending(Condition):
    """The frequency at the last time is from `low` to `high`, which may be equal."""

    low: float
    high: float

    def depth(self, times: Floats) -> Floats:
        return np.where(times == times[-1], np.inf, 0.0)

    def target(self, epoch: Epoch, grid: Nodes) -> tuple[Nodes, Cells]:
        if self.high - self.low > 1e-9 * min(self.high, 1 - self.low):
            return cells.between(self.low, self.high, epoch, grid)
        x = np.array([self.low])
        return Nodes.at(logit(x)), cells.exactly(x)


@dataclass(frozen=True)
class Observed(Condition):
    """The counts of one locus."""

    data: Samples

    @property
    def sampled(self) -> Floats:
        return self.data.times

    def times(self, history: History, wanted: Floats) -> Floats:
        sampled = self.data.times[self.data.sizes.ravel() > 0]
        return np.union1d(wanted, sampled[sampled > wanted[0]])

    def depth(self, times: Floats) -> Floats:
        return np.array([self._sample(t)[1] for t in times], dtype=float)

    def log_weights(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        count, size = self._sample(t)
        terms = ((count, z), (size - count, -z))
        return sum((n * (log_expit(side) - math.log(n / size)) for n, side in terms if n), 0.0)

    def reach(self, cost: float) -> float:
        """A long series is unlikely as a whole, but no one step has to make up for that."""
        cost = max(cost, len(self.data.times))
        return min(super().reach(cost), 9 + math.sqrt(2 * self.data.sizes.max()))

    def _sample(self, t: float) -> tuple[int, int]:
        now = self.data.times == t
        return int(self.data.counts.ravel()[now].sum()), int(self.data.sizes.ravel()[now].sum())


@dataclass(frozen=True)
class Arrival(Condition):
    """The path reaches one boundary before the other: 1 if `sign` is +1, and 0 if it is −1."""

    sign: int
    certain: bool = False  # whether the steps already lead there, from all but the other boundary
    stopped = True

    def seen(self, epoch: Epoch) -> Epoch:
        """The epoch, turned so that the boundary is 1."""
        return epoch if self.sign > 0 else epoch.mirrored()

    def times(self, history: History, wanted: Floats) -> Floats:
        """Steps that resolve the time of arrival. They grow as the wait goes on."""
        last = self.seen(history.epochs[-1])
        if not all(epoch.noise for epoch in history.epochs):
            raise UnresolvedError("conditioned needs more noise to reach a boundary: k3 is 0")
        z = np.linspace(-30, 10, 21)
        wait = float(np.nan_to_num(hitting.mean_time(last, expit(z), 0.0, 1.0, "high")).max())
        if wait > _LONGEST * first_step(last):
            size = f"reaches {wait:.3g}" if wait < 1e308 else "exceeds 1e308"
            raise UnresolvedError(f"the wait for that end is too long to follow: its mean {size}")
        breaks = [t for t in history.breaks if t > wanted[0]]
        marks = np.union1d(wanted, breaks)
        times, begun = [wanted[0]], wanted[0]
        end = max([begun, *breaks]) + 3 * wait
        for mark in [*marks[1:], math.inf]:
            while (now := times[-1]) < mark and (mark < math.inf or now <= max(end, marks[-1])):
                first = first_step(history.at(now))
                step = first * 2 ** max(0, math.floor(math.log2(1 + (now - begun) / first / 48)))
                steps = max(1, math.ceil((mark - now) / step - 1e-9)) if mark < math.inf else 0
                if 0 < steps <= 48:
                    times += np.linspace(now, mark, steps + 1)[1:].tolist()
                else:
                    times.append(now + step)
            begun = mark if mark in breaks else begun
        return np.array(times)

    def log_weights(self, history: History, t: float, last: bool, z: Floats) -> Floats | float:
        if not last:
            return 0.0
        if self.certain:
            return np.where(self.sign * z == -np.inf, -np.inf, 0.0)
        return hitting.log_fixation(History((self.seen(history.epochs[-1]),)), self.sign * z)

    def wait(self, epoch: Epoch, h: float, z: Floats, places: Floats) -> Floats:
        """When paths from z arrived, given that they did within h, at these quantiles.

        Close to the boundary they are a square-root process, whose time of absorption is the
        inverse of a Gamma variable, on a clock that the linear drift bends.
        """
        from scipy.special import gammaincc, gammainccinv

        if h > 1.01 * first_step(epoch):  # by now the rate of arrivals changes slowly
            return h * places
        epoch = self.seen(epoch)
        rate = epoch.s1 - epoch.s2 - epoch.inflow - epoch.outflow or 1e-300
        clock = -math.expm1(-rate * h) / rate
        least = np.minimum(angle(-self.sign * z) ** 2 / (2 * epoch.noise * clock), 600)
        shape = max(1 - epoch.b, 1e-3)
        if shape == 1:
            variable = least - np.log(places)
        else:
            variable = gammainccinv(shape, places * gammaincc(shape, least))
        return np.asarray(-np.log1p(-rate * clock * np.minimum(least / variable, 1)) / rate)


def first_step(epoch: Epoch) -> float:
    return 1 / max(25 * epoch.noise, 4 * epoch.drift_rate)
