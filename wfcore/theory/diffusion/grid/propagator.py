"""The transition matrix of one epoch over any time, between two sets of nodes.

The time is cut into n equal steps, each short enough for `short_step`. The matrix is the product

    (source → inner) · (inner → inner)^(n−2) · (inner → target),

with the power taken by repeated squaring. The inner grid resolves one step. The source and the
target may be coarser, as a product of steps is smoother than one, or be lone points. All terms are
positive, so a probability of 1e-200 keeps its leading digits.
"""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.grid import short_step
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.nodes import Nodes, lobatto

MAX_TRUNCATION = 38.0  # standard deviations, beyond which a normal density underflows
_MIN_NODES, _MAX_NODES = 32, 2**17  # of any grid
_FEW_STEPS, _MAX_NODES_FOR_MANY = 8, 12_000  # more steps fill the band, so they get fewer nodes
_CACHE_SIZE = 2**24  # the entries of all the matrices that one propagator caches
_STEPS_MERGED = 32  # the most steps that one factor of a long product stands for
_SELF_NORMALIZED = 1e7  # 1/(k3² h max(1, a + b)) beyond which a step conserves mass unaided


class UnresolvedError(ValueError):
    """The error for a question that needs a finer grid than can be held."""


class TooLittleNoiseError(UnresolvedError):
    """The error for too small a k3. Its argument is the cause alone, without the advice."""

    def __str__(self) -> str:
        return f"{self.args[0]}. Use `simulate` or, for a likelihood, a smaller population size"


class Accuracy(NamedTuple):
    """The tolerances that set the steps, the grids and the width of the band."""

    drift: float  # the longest step, times `Epoch.drift_rate`
    noise: float  # the longest step, times k3²
    spacing: float  # of the nodes, in standard deviations of what they integrate
    truncation: float  # of a step's density, in its standard deviations
    floor: float = 0.0  # probabilities below this may be dropped from a product
    max_log_slope: float = 0.0  # of an integrand, in the angle; it widens the band
    merge_periods: bool = True  # whether `merging` may replace periods that differ in noise alone


class Propagator:
    """The builder of transition matrices, which caches them as equal intervals are common.

    With `stopped`, a path stays at the first boundary that it touches. `shared` is a second cache,
    common to the propagators of models that may have an epoch in common.
    """

    def __init__(
        self, accuracy: Accuracy, stopped: bool = False, shared: MatrixCache | None = None
    ) -> None:
        self.accuracy, self.stopped = accuracy, stopped
        self._cache, self._shared = MatrixCache(_CACHE_SIZE), shared

    def grid(self, epoch: Epoch, inverse_variance: float) -> Nodes:
        """The nodes for the densities of `epoch` that resolve this inverse variance."""
        needed = max(_MIN_NODES, math.pi * math.sqrt(inverse_variance) / self.accuracy.spacing)
        if not needed <= _MAX_NODES:
            raise TooLittleNoiseError(
                f"the law is too narrow for the grid, which would need {needed:.3g} nodes and "
                f"has {_MAX_NODES} at most: k3² = {epoch.noise:g} is too little noise for this "
                "drift, time or sample"
            )
        unit = 2 ** math.floor(math.log2(needed)) // 8  # 8 sizes an octave, so that matrices recur
        # A whole power of x is smooth, and the density of stopped paths is smooth altogether.
        a, b = (0.0 if self.stopped and c < 1 else c % 1 for c in (epoch.a, epoch.b))
        return lobatto(math.ceil(needed / unit) * unit, a, b)

    def grid_after(self, epoch: Epoch, t: float, inverse_variance: float) -> Nodes:
        """The nodes for the density after a time t, times a function of this inverse variance."""
        return self.grid(epoch, 1 / epoch.min_variance(t) + inverse_variance)

    def grid_between(self, epoch: Epoch, t: float, inverse_variance: float) -> Nodes:
        """`grid_after` for a period that another follows at once.

        For speed only, a few steps end on their own grid, and so need two matrices and not four.
        """
        grid, count = self.grid_after(epoch, t, inverse_variance), self._count(epoch, t)
        if self.accuracy.merge_periods and 1 < count <= _STEPS_MERGED:
            return max(grid, self._inner_grid(epoch, t, count, inverse_variance), key=len)
        return grid

    def longest_step(self, epoch: Epoch) -> float:
        """The longest time that one short step may cover."""
        return 1 / max(epoch.drift_rate / self.accuracy.drift, epoch.noise / self.accuracy.noise)

    def transition(
        self,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float = math.inf,
    ) -> BandedMatrix:
        """The transition matrix from `source` to `target` over a time t.

        `inverse_variance` bounds that of the functions which the matrix will be applied to.
        """
        t = float(f"{t:.11e}")  # times that differ by rounding get one key
        if t <= self.longest_step(epoch):
            inverse_variance = math.inf  # it only sets the inner grid, and one step has none
        key = (epoch, t, source, target, inverse_variance)
        return self._cached(key, partial(self._build, *key))

    def extend(
        self,
        before: BandedMatrix,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float,
    ) -> BandedMatrix:
        """The product of `before`, which leads to `source`, and the `transition` from there."""
        # For speed only: between two fine grids the transition may be dense, so a few rows go
        # through its factors in turn. That is 2.7 times as fast across a brief bottleneck.
        if 4 * before.shape[0] < len(source) and t > 2 * self.longest_step(epoch):
            return self._build(epoch, t, source, target, inverse_variance, before)
        matrix = self.transition(epoch, t, source, target, inverse_variance)
        return before.matmul(matrix, self.accuracy.floor)

    def single_step(
        self, epoch: Epoch, h: float, source: Nodes, target: Nodes, centre: float
    ) -> BandedMatrix:
        """One step of any length, whose noise comes after the fraction `centre` of it."""
        key = (epoch, h, source, target, centre)
        return self._cached(("step", key), partial(self._step, *key))

    def unnormalized_step(
        self, epoch: Epoch, h: float, starts: Floats, target: Nodes, centre: float = 0.5
    ) -> BandedMatrix:
        """One short step, before its rows are normalised. A subclass may reweight it."""
        tilt = self.accuracy.max_log_slope * math.sqrt(epoch.noise * h)
        truncation = min(self.accuracy.truncation + tilt, MAX_TRUNCATION)
        return short_step.step(epoch, h, starts, target, truncation, self.stopped, centre)

    def _cached(self, key: Hashable, build: Callable[[], BandedMatrix]) -> BandedMatrix:
        """The matrix from either cache, or else from `build`."""
        if self._shared:
            build = partial(self._shared.get, (self.accuracy, self.stopped, key), build)
        return self._cache.get(key, build)

    def _count(self, epoch: Epoch, t: float) -> int:
        """The number of short steps in a time t."""
        return math.ceil(t / self.longest_step(epoch) * (1 - 1e-9))

    def _inner_grid(self, epoch: Epoch, t: float, count: int, inverse_variance: float) -> Nodes:
        """The nodes between the `count` equal steps of a time t."""
        # They integrate a step's density times what follows, which is no narrower than another
        # step, nor than the final function as seen from either end of the time.
        following = max(inverse_variance, epoch.propagate_inverse_variance(inverse_variance, t))
        return self.grid_after(epoch, t / count, min(1 / epoch.min_variance(t / count), following))

    def _build(
        self,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float,
        before: BandedMatrix | None = None,
    ) -> BandedMatrix:
        """The module's product, with `before` as a further factor on the left if it is given."""
        count = self._count(epoch, t)
        if count == 1:
            return self._step(epoch, t, source, target)
        if count > 3 * _STEPS_MERGED:
            # Fewer and longer steps, each of them a product of short ones, fit a coarser grid.
            count = 2 + 2 ** math.ceil(math.log2(count / _STEPS_MERGED))
        h, inner = t / count, self._inner_grid(epoch, t, count, inverse_variance)
        if count > _FEW_STEPS and len(inner) > _MAX_NODES_FOR_MANY:
            raise TooLittleNoiseError(
                f"selection and mutation are {epoch.strength:.3g} times k3², "
                "which is too strong for the grid over so long a time"
            )
        first = (epoch, h, source, inner, inverse_variance)
        result = self.extend(before, *first) if before else self.transition(*first)
        if count > 2:
            step = self.transition(epoch, h, inner, inner, inverse_variance)
            result = self._times_power(result, step, count - 2)
        last = self.transition(epoch, h, inner, target, inverse_variance)
        result = result.matmul(last, self.accuracy.floor)
        return result.normalized() if target.is_quadrature else result

    def _step(
        self, epoch: Epoch, h: float, source: Nodes, target: Nodes, centre: float = 0.5
    ) -> BandedMatrix:
        """One short step, with each row scaled to a mass of 1 on a grid that resolves the step."""
        matrix, inverse_variance = (
            self.unnormalized_step(epoch, h, source.z, target, centre),
            1 / (epoch.noise * h),
        )
        needed = math.pi * math.sqrt(inverse_variance)
        if target.is_quadrature and len(target) * self.accuracy.spacing >= needed:
            return matrix.normalized()
        if inverse_variance > _SELF_NORMALIZED * max(1, epoch.a + epoch.b):
            return matrix
        finer = self.grid(epoch, 2 * inverse_variance)
        return matrix.normalized(by=self.unnormalized_step(epoch, h, source.z, finer, centre))

    def _times_power(self, left: BandedMatrix, step: BandedMatrix, count: int) -> BandedMatrix:
        """left · step^count, by squaring while that is less work than the products it saves."""
        while count:
            if count % 2 == 0 and count > 3 and count * left.shape[0] > 3 * step.shape[0]:
                step, count = self._cache.get(step, partial(self._square, step)), count // 2
            else:
                left, count = left.matmul(step, self.accuracy.floor), count - 1
        return left

    def _square(self, step: BandedMatrix) -> BandedMatrix:
        return step.matmul(step, self.accuracy.floor).normalized()
