"""Maximum likelihood, with profile intervals and a likelihood-ratio test."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing

from wfcore import _checks as check
from wfcore.engine.parallel import DaskClient, Workers
from wfcore.engine.progress import Progress
from wfcore.inference.data.samples import Samples
from wfcore.inference.fitted import Fit
from wfcore.inference.likelihoods.priors import Prior
from wfcore.inference.optimizers.parameters import Parameters
from wfcore.inference.optimizers.search import Search, block_size
from wfcore.models.base import Model


def fit(
    model: Callable[..., Model] | Model,
    data: Samples,
    bounds: Mapping[str, tuple[float, float]],
    *,
    null: Mapping[str, float] | None = None,
    x0: Prior = "uniform",
    start: float | None = None,
    pooled: bool = False,
    confidence: float = 0.95,
    threads: int | None = None,
    executor: Executor | DaskClient | None = None,
    progress: bool | None = None,
) -> Fit:
    """Estimate one to three parameters from counts over time, for each locus.

    Parameters
    ----------
    model : function
        It takes the names in `bounds` as numbers, and gives a `WrightFisher` or a scalar
        `Piecewise`. It runs in the calling thread, so a lambda will do with any executor.
    data : Samples
    bounds : dict of (low, high)
        The names `x0` and `start` free those arguments, and reach the function only if it has
        them. If nothing else is free, `model` may be the model itself.
    null : dict, optional
        The values to test against, within the bounds. Parameters that it leaves out stay free.
    x0, start
        As in `loglikelihood`.
    pooled : bool
        Fit one value to all loci, as if they were independent.
    confidence : float
        That of the intervals.
    threads, executor, progress
        As in `simulate`. They change no bit of the result.

    Examples
    --------
    >>> import wfcore as wf
    >>> data = wf.Samples([0, 40, 80], [4, 15, 31], 40)
    >>> found = wf.fit(lambda s: wf.WrightFisher.from_population(1000, selection=s), data,
    ...                bounds={"s": (-0.2, 0.2)}, null={"s": 0})
    >>> print(f"{found.estimate['s']:.2f}", found.interval["s"].round(2))
    0.08 [0.05 0.12]
    """
    parameters = Parameters(model, bounds, null, x0, start)
    if not isinstance(data, Samples):
        raise TypeError(f"data must be a Samples, got {check.shown(data)}")
    search = Search(parameters, confidence, pooled, Workers(threads, executor))
    size = len(data) if pooled else block_size(len(bounds), len(data.times))
    with closing(Progress(len(data), progress, "loci")) as bar:
        if len(data) <= size:
            parts = [search(data, bar.report)]
        else:
            parts = [search(data[k : k + size], bar.report) for k in range(0, len(data), size)]
    search.warn()
    return Fit(search, data, parts)
