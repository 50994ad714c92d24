"""The likelihood of counts over time.

The frequency is a hidden Markov chain on the propagator's nodes. A pass multiplies by each
sample's binomial chance and steps to the next, for many loci at once, by matrix products.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore.inference.data.samples import Samples
from wfcore.inference.likelihoods.backward import Chances, Logarithms
from wfcore.inference.likelihoods.hmm import Look, Stage, chain
from wfcore.inference.likelihoods.patterns import Level, Patterns
from wfcore.inference.likelihoods.priors import Prior, checked_prior
from wfcore.models.base import Model
from wfcore.models.populations.history import histories
from wfcore.theory.diffusion.epochs import History
from wfcore.theory.diffusion.grid.banded import flushed_exp
from wfcore.theory.diffusion.grid.cache import MatrixCache

_Move = Callable[[Floats], Floats]

_BLOCK = 2**17  # loci that share work
_CACHED, _HELD = 2**15, 2**22  # the numbers in a chunk of loci, and in a table
_SAFE = 1e-280  # a chance above this has lost nothing to underflow


def loglikelihood(
    model: Model, data: Samples, *, x0: Prior = "uniform", start: float | None = None
) -> Value:
    """The logarithm of the chance of the counts, binomial coefficients included.

    Parameters
    ----------
    model : WrightFisher or a Piecewise of them
    data : Samples
    x0 : float, "uniform", "stationary" or a frozen SciPy law
        The frequency at time `start`.
    start : float, optional
        By default the first of `data.times`. Before it, the allele is absent.

    Returns
    -------
    float or array
        Its shape is that of the loci, then that of the model's arrays. Only counts that cannot
        happen give −inf.

    Examples
    --------
    >>> import wfcore as wf
    >>> data = wf.Samples([0, 40, 80], [4, 15, 31], 40)
    >>> wf.loglikelihood(wf.WrightFisher.from_population(1000, selection=[0, 0.1]), data).round(2)
    array([-20.36,  -9.24])
    """
    cases = histories(model, "loglikelihood")
    if not isinstance(data, Samples):
        raise TypeError(f"data must be a Samples, got {check.shown(data)}")
    counts, sizes = np.atleast_2d(data.counts, data.sizes)
    depth = sizes.max(axis=0)
    result = np.empty((len(counts), len(cases)))
    for rows in _chunks(len(counts), _BLOCK):
        tally = Patterns(counts[rows], sizes[rows])
        for k, history in enumerate(cases):
            likelihood = Likelihood(history, data.times, depth, x0, start, loci=len(counts))
            result[rows, k] = likelihood(tally)
    shape: tuple[int, ...] = data.counts.shape[:-1] + ((model.paths,) if model.paths else ())
    return result.reshape(shape) if shape else float(result[0, 0])


class _Runs(NamedTuple):
    """Values at the nodes, for each distinct run of samples from one end of the series."""

    values: Floats
    of: Ints  # the run of each locus

    def at(self, loci: slice) -> Floats:
        return self.values.take(self.of[loci], axis=0)


class Likelihood:
    """The set-up for one model and one design, to be called with any number of tallies.

    `depth` is the largest sample at each of the increasing `times`. Threads may share it.
    `shared` is as in `Propagator`, and the number of `loci` says how much set-up will pay.
    """

    def __init__(
        self,
        model: Model | History,
        times: Floats,
        depth: ArrayLike,
        x0: Prior = "uniform",
        start: float | None = None,
        shared: MatrixCache | None = None,
        loci: int = 1,
    ) -> None:
        (history,) = [model] if isinstance(model, History) else histories(model, "the likelihood")
        x0 = checked_prior(x0)
        origin = float(times[0]) if start is None else check.number("start", start)
        self.depth = np.broadcast_to(np.asarray(depth, dtype=float), len(times))
        self._log_prior, self._stages = chain(history, times, self.depth, x0, origin, shared, loci)
        steps = [stage.step.shape[1] for stage in self._stages if stage.step]
        self._widest = max([len(self._log_prior), *steps])

    def __call__(self, tally: Patterns) -> Floats:
        """The log-likelihood of each locus."""
        if len(tally.depth) != len(self.depth) or np.any(tally.depth > 2 * self.depth):
            raise ValueError("the tally has other times or deeper samples than were prepared for")
        size = min(max(16, _HELD // 16 // self._widest), max(256, _CACHED // self._widest))
        result = self._in_chances(tally, size)
        unsafe = np.flatnonzero(np.isnan(result))
        for part in _chunks(len(unsafe), size):
            result[unsafe[part]] = self._in_logarithms(tally, unsafe[part])
        return result + tally.best

    def _in_chances(self, tally: Patterns, size: int) -> Floats:
        """The quick pass, `size` loci at a time. It gives NaN where it may have underflowed."""
        chances = Chances(tally, tabled=_HELD // (self._widest * len(self.depth)))
        early, stages, late = self._shared_ends(tally, chances, size)
        result = np.zeros(tally.loci)
        for rows in _chunks(tally.loci, size):
            values, seen = late.at(rows), 0
            for stage in stages[::-1]:
                values = chances.before(stage, rows, values)
                if (seen := seen + 1 + len(stage.within)) > 64:
                    # A long series is unlikely even under the best of models.
                    scale, seen = _safe(values.max(axis=1, keepdims=True)), 0
                    values /= scale
                    result[rows] += np.log(scale[:, 0])
            result[rows] += np.log(_safe(np.einsum("ij,ij->i", values, early.at(rows))))
        return result

    def _shared_ends(
        self, tally: Patterns, chances: Chances, size: int
    ) -> tuple[_Runs, list[Stage], _Runs]:
        """The passes through the beginnings and endings that loci share, and the stages between."""

        def is_shared(level: Level, stage: Stage, sample: int) -> bool:
            plain = not stage.within and stage.end is not None and stage.end.sample == sample
            return plain and len(stages) > 1 and len(level.parent) * self._widest <= _HELD

        def grown(runs: _Runs, level: Level, look: Look | None, move: _Move | None) -> _Runs:
            assert look is not None
            parts = []
            for part in _chunks(len(level.parent), size):
                values = chances.of(look, level.kind[part])
                values *= runs.values.take(level.parent[part], axis=0)
                parts.append(move(values) if move else values)
            return _Runs(np.concatenate(parts), level.of)

        stages, first = list(self._stages), np.zeros(tally.loci, dtype=np.int64)
        early, late = (
            _Runs(flushed_exp(self._log_prior[None]), first),
            _Runs(np.ones((1, 1)), first),
        )
        for k, level in enumerate(tally.endings, 1):
            if not (stages and is_shared(level, stages[-1], len(self.depth) - k)):
                break
            step, look, *_ = stages.pop()
            late = grown(late, level, look, step.backward if step else None)
        if stages and stages[0].step and not stages[0].within:
            early = _Runs(stages[0].step.forward(early.values), first)
            stages[0] = stages[0]._replace(step=None)
        for k, level in enumerate(tally.beginnings):
            if not (stages and is_shared(level, stages[0], k)) or stages[1].within:
                break
            look, step = stages.pop(0).end, stages[0].step
            early = grown(early, level, look, step.forward if step else None)
            stages[0] = stages[0]._replace(step=None)
        return early, stages, late

    def _in_logarithms(self, tally: Patterns, rows: Ints) -> Floats:
        from scipy.special import logsumexp

        logs, values = Logarithms(tally), np.zeros((len(rows), 1))
        for stage in self._stages[::-1]:
            values = logs.before(stage, rows, values)
        with np.errstate(divide="ignore"):
            return np.asarray(logsumexp(values + self._log_prior, axis=1))


def _chunks(count: int, size: int) -> Iterator[slice]:
    return (slice(k, k + size) for k in range(0, count, size))


def _safe(chances: Floats) -> Floats:
    return np.where(chances > _SAFE, chances, np.nan)
