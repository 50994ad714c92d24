"""Maximum likelihood, with profile intervals and a likelihood-ratio test."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing

import numpy as np

from wfcore import _checks as check
from wfcore._random import Seed, resolve
from wfcore.engine.parallel import DaskClient, Workers
from wfcore.engine.progress import Progress
from wfcore.inference.data.observations import Observations
from wfcore.inference.data.recording import Recording
from wfcore.inference.fitted import Fit
from wfcore.inference.likelihoods.priors import Prior
from wfcore.inference.objectives.base import Pooled
from wfcore.inference.objectives.kinds import objective_of
from wfcore.inference.optimizers.bounds import checked_bounds, checked_values, point_at
from wfcore.inference.optimizers.search import Search, warn_of_doubts
from wfcore.inference.patch import Patch
from wfcore.models.base import Model


def fit(
    model: Callable[..., Model | Patch | Sequence[Patch]] | Model,
    data: Observations | Recording | Sequence[Recording],
    bounds: Mapping[str, tuple[float, float]],
    *,
    null: Mapping[str, float] | None = None,
    guess: Mapping[str, float] | None = None,
    rng: Seed | None = None,
    x0: Prior = "uniform",
    start: float | None = None,
    shared_start: bool = True,
    pooled: bool = False,
    confidence: float = 0.95,
    threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate any number of parameters by maximum likelihood, for each locus.

    One or two parameters, or three for many loci, are searched on a grid that covers the bounds.
    Otherwise a local search climbs from several starts. It warns if those disagree, or if the data
    do not determine a parameter.

    Recordings get one fit together, on one thread. It also warns if their residuals are not white,
    or if too few channels are open for the normal law.

    Parameters
    ----------
    model : callable
        It takes the names in `bounds` as numbers, and gives a `WrightFisher` or a scalar
        `Piecewise`. It runs in the calling thread, so a lambda will do with any executor. For a
        recording it gives a `Patch`, and for a list of recordings a list of patches.
    data : Samples, Genotypes, Observations, Recording or list of Recording
        One locus or many, or recorded currents.
    bounds : dict of (low, high)
        The free parameters. The names ``x0`` and ``start`` free those arguments, and reach the
        function only if it has them. If nothing else is free, `model` may be the model itself.
    null : dict, optional
        The values to test against, within the bounds. Parameters that it leaves out stay free.
    guess : dict, optional
        Where the local search starts, within the bounds. Parameters that it leaves out start at
        several seeded values. With a guess, two parameters of a few loci are searched locally too.
        The grid needs none.
    rng : int or numpy.random.Generator, optional
        The seed of the starts. By default it is fixed, so the same call gives the same result.
    x0 : float, "uniform", "stationary" or frozen SciPy distribution
        The frequency at `start`, as in `loglikelihood`.
    start : float, optional
        As in `loglikelihood`.
    shared_start : bool
        Whether the replicates of a locus start at one frequency, or each at its own draw of `x0`.
    pooled : bool
        Fit one value to all loci, as if they were independent.
    confidence : float
        The confidence level of the intervals.
    threads : int, optional
        As in `simulate`. It changes no bit of the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        As in `simulate`. It changes no bit of the result.
    progress : bool, optional
        As in `simulate`.

    Returns
    -------
    Fit
        The estimates, their profile-likelihood intervals, and the test of `null`.

    Examples
    --------
    >>> import wfcore as wf
    >>> data = wf.Samples([0, 40, 80], [4, 15, 31], 40)
    >>> found = wf.fit(lambda s: wf.WrightFisher.from_population(1000, selection=s), data,
    ...                bounds={"s": (-0.2, 0.2)}, null={"s": 0})
    >>> print(f"{found.estimate['s']:.2f}", found.interval["s"].round(2))
    0.08 [0.05 0.12]
    """
    ranges = checked_bounds(bounds)
    null, guess = checked_values("null", null, ranges), checked_values("guess", guess, ranges)
    search = Search(ranges, null, confidence, guess, resolve(0 if rng is None else rng)[0])
    if not isinstance(pooled, bool | np.bool_):
        raise TypeError(f"pooled must be True or False, got {check.shown(pooled)}")
    interior = {name: limits.interior for name, limits in ranges.items()}
    objective = objective_of(model, interior, data, x0, start, shared_start)
    if pooled:
        objective = Pooled(objective)
    # A local search might meet a bound that the model refuses only late, or never.
    middle = {name: float(limits.at(0.5)) for name, limits in ranges.items()} | guess
    for name, limits in ranges.items():
        for bound in (limits.low, limits.high):
            objective.model(middle | {name: bound})
    with closing(Progress(len(objective), progress, objective.unit)) as bar:
        optimum = search.run(objective, Workers(threads, executor), bar.report)
    warn_of_doubts(objective, optimum)
    if len(objective) == 1 and np.isfinite(best := optimum.estimates.argmax[0]).all():
        for message in objective.doubts(point_at(ranges, best)):
            warnings.warn(message, stacklevel=2)
    return Fit(objective, search, optimum)
