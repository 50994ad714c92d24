"""Predict the nodes near the bounds, for rows whose log-likelihood has fallen away before them.

In a scan most loci are nearly neutral, and strong selection costs the most to evaluate. So a
sample of the rows is evaluated at every node of the first grid, and the others at the middle ones.
A row that is already far below its best at the last of those takes the nodes beyond from a linear
regression on the sample. They only steady the polynomials near the peak, and the grid evaluates
them after all if they cast doubt there.
"""

import numpy as np

from wfcore._checks import Floats, Mask

_FAR = 2  # the nodes at each end of the first grid that may be predicted
_MIN_ROWS = 4096  # with fewer, setting up those nodes twice costs more than it saves
_SAMPLE = 1024  # about so many rows are evaluated everywhere
_MIN_FALLEN = 64  # of them must have fallen away, to trust the regression
_MARGIN = 4  # how far a row must have fallen, beyond the ends of its interval


def first_wanted(shape: tuple[int, ...]) -> Mask:
    """The values of a first grid, (rows, nodes, ...), that are evaluated at once."""
    wanted = np.ones(shape, dtype=bool)
    if len(shape) == 2 and shape[0] >= _MIN_ROWS:
        others = np.arange(shape[0]) % (shape[0] // _SAMPLE) > 0
        wanted[others, :_FAR] = wanted[others, -_FAR:] = False
    return wanted


def predict(values: Floats, known: Mask, drop: float) -> Mask:
    """Fill in the unknown values that can be predicted, and say which those are."""
    predicted = np.zeros(values.shape, dtype=bool)
    for side in (slice(None), slice(None, None, -1)):
        _predict_last(values[:, side], known[:, -1], drop, predicted[:, side])
    return predicted


def _predict_last(values: Floats, sample: Mask, drop: float, predicted: Mask) -> None:
    middle = values[:, _FAR:-_FAR]
    finite = np.flatnonzero(np.isfinite(middle).all(axis=1))
    best = middle[finite].max(axis=1, keepdims=True)
    falls = best - middle[finite]
    fallen = falls[:, -1] > np.maximum(drop + _MARGIN, falls[:, -2])
    rows, best, falls = finite[fallen], best[fallen], falls[fallen]
    scale, seen = falls[:, -1:], sample[rows]
    beyond = (best - values[rows, -_FAR:])[seen] / scale[seen]
    # One row of the sample that rises again shows that a second peak is possible.
    if seen.sum() < _MIN_FALLEN or not (np.isfinite(beyond) & (beyond >= 1)).all():
        return
    weights = np.linalg.lstsq((falls / scale)[seen], beyond, rcond=None)[0]
    further = np.maximum(falls @ weights, scale)
    values[rows[~seen], -_FAR:] = (best - further)[~seen]
    predicted[rows[~seen], -_FAR:] = True
