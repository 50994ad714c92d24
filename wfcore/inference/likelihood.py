"""The public likelihood. `wfcore.inference.likelihoods` has the method."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Value
from wfcore.inference.data.observations import Observations, checked_data
from wfcore.inference.data.recording import Recording
from wfcore.inference.likelihoods import kalman
from wfcore.inference.likelihoods.evaluation import LocusBlock, block_size
from wfcore.inference.likelihoods.hmm import Design, build_hmm
from wfcore.inference.likelihoods.priors import Prior, checked_prior
from wfcore.inference.patch import Patch
from wfcore.models.base import Model
from wfcore.models.populations.history import histories


def loglikelihood(
    model: Model | Patch | Sequence[Patch],
    data: Observations | Recording | Sequence[Recording],
    *,
    x0: Prior = "uniform",
    start: float | None = None,
    shared_start: bool = True,
) -> Value:
    """The log probability of the data, binomial coefficients included.

    The allele's frequency is the hidden state of a hidden Markov model, on a grid. Give all loci
    in one call, since they share the transition matrices.

    For a `Recording` the result is the log density of the current, by a Kalman filter that takes
    the channels' counts as normal. The arguments after `data` do not apply.

    Parameters
    ----------
    model : WrightFisher, Piecewise, Patch or list of Patch
        A scalar model, or epochs of one, whose parameters may be arrays. Or a patch for each
        recording.
    data : Samples, Genotypes, Observations, Recording or list of Recording
        One locus or many, or recorded currents.
    x0 : float, "uniform", "stationary" or frozen SciPy distribution
        The frequency at time `start`.
    start : float, optional
        By default the first of ``data.times``. Before it, the allele is absent.
    shared_start : bool
        Whether the replicates of a locus start at one frequency, or each at its own draw of `x0`.

    Returns
    -------
    float or array
        Its shape is that of the loci, then that of the model's arrays. Only data that cannot
        happen give −inf.

    Raises
    ------
    ValueError
        If the noise is too weak beside the drift for the grid to resolve.

    Examples
    --------
    >>> import wfcore as wf
    >>> data = wf.Samples([0, 40, 80], [4, 15, 31], 40)
    >>> wf.loglikelihood(wf.WrightFisher.from_population(1000, selection=[0, 0.1]), data).round(2)
    array([-20.36,  -9.24])
    """
    if isinstance(model, Patch) or kalman.is_recorded(data):
        kalman.refuse_allele_options(x0, start, shared_start)
        return kalman.current_loglikelihood(model, data)
    return _of_frequencies(model, data, x0, start, shared_start)


def _of_frequencies(
    model: Any, data: Any, x0: Prior, start: float | None, shared_start: bool
) -> Value:
    cases, data, x0 = histories(model, "loglikelihood"), checked_data(data), checked_prior(x0)
    origin = float(data.times[0]) if start is None else check.number("start", start)
    design = Design.of(data, shared_start)
    result = np.empty((len(data), len(cases)))
    size = block_size(data)
    for first in range(0, len(data), size):
        rows = slice(first, first + size)
        block = LocusBlock.of(data, rows, design)
        for k, history in enumerate(cases):
            result[rows, k] = block.loglikelihood(build_hmm(history, design, x0, origin))
    shape = data.shape + ((model.paths,) if model.paths else ())
    return result.reshape(shape) if shape else float(result[0, 0])
