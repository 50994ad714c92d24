"""A few periods in place of the many short ones through which a population's size changes.

A period with little noise needs a fine grid, and a growing size comes as hundreds of them. Where
only the noise k3² changes, a group of periods is replaced by one or two with the same total noise:

- Without drift, by one period of the mean noise. That is a change of clock, and is exact.
- By two halves whose noise also has the same mean time. That is the commutator-free Magnus method
  of order 4 (Blanes and Moan, 2006), and it serves any drift.
- Without mutation, by one or two single steps. Each has all its noise at a node of the Gauss rule
  for the weight k3²(t), and follows selection's flow before and after. Two such steps are of order
  4 in selection, so they may be far longer than the steps of Strang splitting.

Groups are formed backwards in time. Each grows while its error, estimated from the moments of its
noise in time, stays below that of a step of the propagator. Nothing assumes a smooth change, and
periods that no rule can replace are kept.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wfcore._checks import Floats, Mask
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.grid.propagator import Accuracy

_MAX_GROUP = 512  # periods, which keeps the work linear in their number
_MAX_CHANGE = 1.2  # rate times length of a group; beyond it, low moments do not tell the error
_MIN_WEIGHT = 0.1  # the least fraction of a group's noise in either of its two parts
_MAX_MATRICES = 3  # about the most step matrices that one period costs, however long it is
_CALL_COST = 40  # the 1/√noise of a step whose nodes cost about as much as the calls that build it
_SHARPEST = 1e30  # stands for an infinite inverse variance
_POWERS = np.arange(1, 6)[:, None]


class Period(NamedTuple):
    """Parameters, and how long they hold.

    With a `centre` the period is a single step, whose noise comes after that fraction of it.
    """

    epoch: Epoch
    length: float
    centre: float | None = None


class _Rule(NamedTuple):
    """A way to replace a group. The arrays have an item for each number of periods in it."""

    is_accurate: Mask
    cost: Floats
    periods: Callable[[int], list[Period]]  # for the item of this index, the latest first


def merge_periods(
    periods: Sequence[Period], accuracy: Accuracy, inverse_variance: float
) -> list[Period]:
    """Fewer periods with the same effect on functions of this inverse variance at their end."""
    merged: list[Period] = []  # the latest first
    for drift, alike in groupby(periods[::-1], lambda period: period.epoch.drift_parameters):
        run = list(alike)
        if len(run) > 1 and any(drift):
            run = list(_merged_run(run, accuracy, inverse_variance))
        elif len(run) > 1:
            noise = math.fsum(period.epoch.noise * period.length for period in run)
            run = [_period(run[0].epoch, noise, math.fsum(period.length for period in run))]
        inverse_variance = _propagated(inverse_variance, run)
        merged += run
    return merged[::-1]


def _merged_run(run: list[Period], accuracy: Accuracy, inverse_variance: float) -> Iterator[Period]:
    """The replacement of periods that have the same drift. Both have the latest first."""
    epoch, done = run[0].epoch, 0
    noise, lengths = np.array([(period.epoch.noise, period.length) for period in run]).T
    times, totals = (np.append(0, np.cumsum(values)) for values in (lengths, noise * lengths))
    memory = np.array([-1, 1]) * min(1 / epoch.drift_rate, times[-1])
    while done < len(run):
        count, group = 1, [run[done]]
        if done + 1 < len(run) and epoch.drift_rate * lengths[done : done + 2].sum() <= _MAX_CHANGE:
            window = slice(done, done + _MAX_GROUP)
            groups = _Groups(epoch, noise[window], lengths[window], accuracy)
            [spread] = np.diff(np.interp(times[done] + memory, times, totals)).tolist()
            count, group = groups.cheapest(inverse_variance, spread) or (count, group)
        yield from group
        inverse_variance, done = _propagated(inverse_variance, group), done + count


def _propagated(inverse_variance: float, periods: list[Period]) -> float:
    """The inverse variance before some periods, which are given with the latest first."""
    for epoch, length, _ in periods:
        inverse_variance = epoch.propagate_inverse_variance(inverse_variance, length)
    return inverse_variance


def _period(like: Epoch, noise: float, length: float, centre: float | None = None) -> Period:
    """A period with the drift of `like`, and this integral of k3²."""
    return Period(like._replace(noise=float(noise / length)), float(length), centre)


def _step_cost(noise: Floats) -> Floats:
    """The cost of a step's matrix. Its nodes are as many as 1/√noise, and its band is constant."""
    return np.asarray(_CALL_COST + noise**-0.5)


class _Groups:
    """The groups of the last 1, 2, 3, … of some periods, which are given with the latest first.

    Within a group, time runs back from 0 at its end to 1 at its start, and the noise is a
    probability distribution over that time. Errors are relative to the group's noise.
    """

    def __init__(self, epoch: Epoch, noise: Floats, lengths: Floats, accuracy: Accuracy) -> None:
        self.epoch, self.accuracy, self.each = epoch, accuracy, lengths
        self.length, self.noise = np.cumsum(lengths), np.cumsum(noise * lengths)
        # Dominance bends the flow, which adds to its higher derivatives in time.
        rate = epoch.drift_rate + abs(epoch.s2 - 2 * epoch.s1)
        self.drift = rate * self.length
        self.tolerance = accuracy.drift**2 / 24  # the error of Strang splitting
        self.unmerged = self._cost(lengths, noise * lengths).cumsum()

        powers = self.length**_POWERS
        sums = (noise * np.diff(powers, prepend=0) / _POWERS).cumsum(axis=1)
        self.moments = sums[1:] / (self.noise * powers[:-1])  # of orders 1 to 4

    def cheapest(self, inverse_variance: float, spread: float) -> tuple[int, list[Period]] | None:
        """The size and the replacement of the group that saves the most, if any saves work.

        `spread` is the noise so near to the group's end that the drift does not erase it.
        """
        # An error in the order of noise and drift counts by the slope, in the angle, of the log of
        # what follows, or of the law if that is smoother.
        of_law = 1 / max(spread, float(self.noise[0] / max(self.drift[0], 1)))
        slope = math.sqrt(min(inverse_variance, of_law))
        slope = max(slope, self.accuracy.drift / self.accuracy.noise)
        if self.epoch.k2:  # new mutations are rare, where a sample and the law are both sharpest
            rules = [self._halves(max(slope, min(inverse_variance, _SHARPEST), of_law))]
        else:
            rules = [self._halves(slope), self._one_step(slope), self._two_steps(slope)]

        best, saving = None, 1.0
        for is_accurate, cost, periods in rules:
            # A group's smaller groups must pass too, or its moments might agree by accident.
            last = int(np.append(is_accurate[1:], False).argmin())
            ratio = (self.unmerged / cost)[last]
            if last and ratio > saving:
                best, saving = (last + 1, periods(last)), ratio
        return best

    def _cost(self, length: Floats, noise: Floats) -> Floats:
        """The cost of a period that the propagator divides into steps."""
        drift = self.epoch.drift_rate * length
        steps = np.ceil(np.maximum(drift / self.accuracy.drift, noise / self.accuracy.noise))
        return np.asarray(np.minimum(steps, _MAX_MATRICES) * _step_cost(noise / steps))

    def _central_moments(self, c: Floats | float) -> tuple[Floats, Floats, Floats]:
        """The moments of orders 2 to 4 about the time c."""
        m1, m2, m3, m4 = self.moments
        return (
            m2 - c * (2 * m1 - c),
            m3 - c * (3 * m2 - c * (3 * m1 - c)),
            m4 - c * (4 * m3 - c * (6 * m2 - c * (4 * m1 - c))),
        )

    def _halves(self, slope: float) -> _Rule:
        """The Magnus method: two periods of half the length."""
        late = 1.5 - 2 * self.moments[0]  # the fraction of the noise in the later half
        second, third, fourth = self._central_moments(0.5)
        # The mean square of the cumulative noise is to [noise, [noise, drift]] what the second
        # moment is to [drift, [drift, noise]].
        before = np.append(0, self.noise[:-1])
        square = (self.each * (before**2 + before * self.noise + self.noise**2)).cumsum() / 3
        square = square / (self.length * self.noise**2) - (2 * late**2 + late + 1) / 6
        change = self.drift + slope * self.noise
        error = np.abs(third - (1 - 2 * late) / 32) / 6 + change * np.abs(fourth - 1 / 80) / 24
        error = (np.abs(second - 1 / 12) + np.abs(square)) / 2 + change * error
        # Mutation may be the only source of an allele, so its error counts however weak it is.
        error *= change * (change if self.epoch.k2 else self.drift)
        is_accurate = (error <= self.tolerance) & (change <= _MAX_CHANGE)

        def periods(k: int) -> list[Period]:
            weights = late[k], 1 - late[k]
            return [_period(self.epoch, w * self.noise[k], self.length[k] / 2) for w in weights]

        cost = 2 * self._cost(self.length / 2, self.noise / 2)
        return _Rule(is_accurate & (np.abs(late - 0.5) <= 0.5 - _MIN_WEIGHT), cost, periods)

    def _one_step(self, slope: float) -> _Rule:
        """One step, with its noise at the mean time."""
        mean = self.moments[0]
        drift = self.epoch.drift_rate * self.length  # as for any step of Strang splitting
        error = np.maximum((self.moments[1] - mean**2) * drift**2 / 2, self._skew(drift, slope))

        def periods(k: int) -> list[Period]:
            return [_period(self.epoch, self.noise[k], self.length[k], float(1 - mean[k]))]

        is_accurate = (error <= self.tolerance) & (self.noise <= self.accuracy.noise)
        return _Rule(is_accurate & (drift <= _MAX_CHANGE), _step_cost(self.noise), periods)

    def _two_steps(self, slope: float) -> _Rule:
        """Two steps, with their noise at the nodes of the two-point Gauss rule."""
        mean = self.moments[0]
        variance, third, fourth = self._central_moments(mean)
        variance = np.maximum(variance, 1e-12)  # it cancels if the noise is all in one instant
        shift = third / (2 * variance)
        radius = np.sqrt(variance + shift**2)
        late = (1 + shift / radius) / 2  # the weight of the later node
        error = np.abs(fourth - 2 * shift * third - variance**2) * self.drift**4 / 24
        largest = np.maximum(late, 1 - late)
        error += largest * self._skew(self.drift / 2, slope)
        is_accurate = (error <= self.tolerance) & (largest * self.noise <= self.accuracy.noise)

        def periods(k: int) -> list[Period]:
            length, noise = self.length[k], self.noise[k]
            later, earlier = length * (mean[k] + shift[k] + np.array([-1, 1]) * radius[k])
            cut = (later + earlier) / 2  # any time between the nodes gives the same product
            rest = length - cut
            return [
                _period(self.epoch, late[k] * noise, cut, float(1 - later / cut)),
                _period(self.epoch, (1 - late[k]) * noise, rest, float((length - earlier) / rest)),
            ]

        is_accurate &= (largest <= 1 - _MIN_WEIGHT) & (self.drift <= _MAX_CHANGE)
        return _Rule(is_accurate, 2 * _step_cost(self.noise / 2), periods)

    def _skew(self, drift: Floats, slope: float) -> Floats:
        """The error in the third cumulant, from a step with this drift and all the noise."""
        return drift * self.noise * slope / 24
