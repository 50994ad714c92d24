"""The transition of the scalar model over any time, as a matrix between sets of nodes.

It is a product of the short steps of `kernel`, each integrated by the rule of `nodes`. All terms
are positive, so a chance of 1e-200 keeps its leading digits.
"""

import math
from functools import partial
from typing import NamedTuple

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch
from wfcore.theory.diffusion.grid import short_step
from wfcore.theory.diffusion.grid.banded import BandedMatrix
from wfcore.theory.diffusion.grid.cache import MatrixCache
from wfcore.theory.diffusion.grid.nodes import Nodes, lobatto

MOST_NODES = 2**17  # for a few steps, whose matrices stay narrow
_MOST_NODES_FOR_LONG = 12_000  # for many
MAX_TRUNCATION = 38.0  # standard deviations, beyond which a normal density underflows
_MEMORY = 2**24  # the numbers in the matrices that are remembered
_GROUP = 32  # so many steps make one step on a coarser grid


class UnresolvedError(ValueError):
    """The question needs a finer grid than can be held."""


class TooLittleNoiseError(UnresolvedError):
    """Its argument is the cause, so that a caller may give other advice."""

    def __str__(self) -> str:
        return f"{self.args[0]}. Use `simulate` or, for a likelihood, a smaller population size"


class Accuracy(NamedTuple):
    drift: float  # the longest step, times the drift's pace
    noise: float  # the longest step, times k3²
    spacing: float  # of the nodes, in standard deviations of what they integrate
    truncation: float  # of a step, in its standard deviations
    floor: float = 0.0  # chances below this may be dropped
    pull: float = 0.0  # the steepest slope of a log function, in angle; it adds to the reach


class Propagator:
    """Builds transitions, and remembers them, as equal intervals are common.

    With `stopped`, a path stays at the first boundary that it touches. `shared` passes
    transitions between propagators of this class, for models that have an epoch in common.
    """

    def __init__(
        self, accuracy: Accuracy, stopped: bool = False, shared: MatrixCache | None = None
    ) -> None:
        self.accuracy, self.stopped = accuracy, stopped
        self._own, self._shared = MatrixCache(_MEMORY), shared

    def grid(self, epoch: Epoch, inverse_variance: float) -> Nodes:
        """Nodes for the densities of `epoch`, that resolve this inverse variance in angle."""
        needed = max(32, math.pi * math.sqrt(inverse_variance) / self.accuracy.spacing)
        if not needed <= MOST_NODES:
            raise TooLittleNoiseError(
                f"the law is too narrow for the grid, which would need {needed:.3g} nodes and "
                f"has {MOST_NODES} at most: k3² = {epoch.noise:g} is too little noise for this "
                "drift, time or sample"
            )
        rung = 2 ** (math.floor(math.log2(needed)) - 3)  # few sizes, so that matrices recur
        count = math.ceil(needed / rung) * rung
        # A whole power of x is smooth, and a density that is stopped is smooth altogether.
        a, b = (0.0 if self.stopped and c < 1 else c % 1 for c in (epoch.a, epoch.b))
        return lobatto(count, a, b)

    def longest_step(self, epoch: Epoch) -> float:
        return 1 / max(epoch.drift_rate / self.accuracy.drift, epoch.noise / self.accuracy.noise)

    def transition(
        self,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float = math.inf,
    ) -> BandedMatrix:
        """The chances of going from `source` to `target` in a time t.

        `inverse_variance` bounds that of the functions on the target, as in `grid`.
        """
        t = float(f"{t:.11e}")
        if t <= self.longest_step(epoch):
            inverse_variance = math.inf  # it is for the nodes between steps
        question = (epoch, t, source, target, inverse_variance)
        build = partial(self._build, *question)
        if self._shared:
            build = partial(self._shared.recall, (self.accuracy, self.stopped, question), build)
        return self._own.recall(question, build)

    def continued(
        self,
        before: BandedMatrix,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float,
    ) -> BandedMatrix:
        """`before`, which leads to `source`, and then the transition.

        A few rows go through its factors in turn, as between two fine grids it may be dense.
        """
        if 4 * before.shape[0] < len(source) and t > 2 * self.longest_step(epoch):
            return self._build(epoch, t, source, target, inverse_variance, before)
        step = self.transition(epoch, t, source, target, inverse_variance)
        return before.then(step, self.accuracy.floor)

    def _build(
        self,
        epoch: Epoch,
        t: float,
        source: Nodes,
        target: Nodes,
        inverse_variance: float,
        before: BandedMatrix | None = None,
    ) -> BandedMatrix:
        count = math.ceil(t / self.longest_step(epoch) * (1 - 1e-9))
        if count == 1:
            return self._step(epoch, t, source, target)
        if count > 3 * _GROUP:
            count = 2 + 2 ** math.ceil(math.log2(count / _GROUP))
        h = t / count
        own = 1 / epoch.least_variance(h)
        inner = self.grid(
            epoch,
            own
            + min(
                own, max(inverse_variance, epoch.propagate_inverse_variance(inverse_variance, t))
            ),
        )
        if count > 8 and len(inner) > _MOST_NODES_FOR_LONG:
            raise TooLittleNoiseError(
                f"selection and mutation are {epoch.drift_rate / epoch.noise:.3g} times k3², "
                "which is too strong for the grid over so long a time"
            )
        first = (epoch, h, source, inner, inverse_variance)
        result = self.continued(before, *first) if before else self.transition(*first)
        if count > 2:
            step = self.transition(epoch, h, inner, inner, inverse_variance)
            result = self._repeated(result, step, count - 2)
        last = self.transition(epoch, h, inner, target, inverse_variance)
        return self._product(result, last, target.whole)

    def _step(self, epoch: Epoch, h: float, source: Nodes, target: Nodes) -> BandedMatrix:
        """One step, scaled to keep all mass, by a grid that resolves it."""
        band = self.unscaled(epoch, h, source.z, target)
        own = 1 / (epoch.noise * h)
        if target.whole and len(target) * self.accuracy.spacing >= math.pi * math.sqrt(own):
            return band.normalized(band.row_sums())
        if own > 1e7 * max(1, epoch.a + epoch.b):  # so short a step keeps its mass unaided
            return band
        return band.normalized(
            self.unscaled(epoch, h, source.z, self.grid(epoch, 2 * own)).row_sums()
        )

    def unscaled(self, epoch: Epoch, h: float, starts: Floats, target: Nodes) -> BandedMatrix:
        """One step, as `kernel` gives it."""
        reach = self.accuracy.truncation + self.accuracy.pull * math.sqrt(epoch.noise * h)
        return short_step.step(epoch, h, starts, target, min(reach, MAX_TRUNCATION), self.stopped)

    def _repeated(self, result: BandedMatrix, step: BandedMatrix, count: int) -> BandedMatrix:
        """result · step^count: by squaring, while that is less work than the steps it saves."""
        while count:
            squaring = count * result.shape[0] > 3 * step.shape[0] and count > 3
            if count % 2 or not squaring:
                result, count = result.then(step, self.accuracy.floor), count - 1
            else:
                step = self._own.recall(step, partial(self._product, step, step, True))
                count //= 2
        return result

    def _product(self, first: BandedMatrix, second: BandedMatrix, whole: bool) -> BandedMatrix:
        product = first.then(second, self.accuracy.floor)
        return product.normalized(product.row_sums()) if whole else product
