"""The conversion of a scalar model into the `History` tuples that `wfcore.theory` works on."""

from collections.abc import Callable

import numpy as np

from wfcore import _checks as check
from wfcore import _limits as limits
from wfcore._checks import Floats
from wfcore.models.base import Proportions, refuse_overrides
from wfcore.theory.diffusion.epochs import Epoch, History
from wfcore.theory.diffusion.law import rows_by_value

_BYTES_PER_EPOCH = 500  # of one path's history, as Python objects


def require_scalar(model: object, what: str) -> Proportions:
    """`model`, if it is scalar and piecewise constant. `what` names the caller in the error."""
    if not isinstance(model, Proportions) or model.states is not None or model.varies:
        error = ValueError if isinstance(model, Proportions) else TypeError
        raise error(
            f"{what} needs a model that is a WrightFisher or epochs of one, "
            f"got {check.shown(model)}"
        )
    refuse_overrides(model, what)
    return model


def histories(given: object, what: str) -> list[History]:
    """One history for each path of a model with array parameters, and otherwise a single one."""
    model = require_scalar(given, what)
    starts = np.append(0.0, model.breaks)
    limits.require_memory(
        _BYTES_PER_EPOCH * len(starts) * (model.paths or 1),
        f"{what} for the {model.paths or 1:,} values of the model's parameters",
        "give fewer at a time",
    )
    k1, k2, k3, s1, s2 = model.edge_rates(starts)[:5]
    shape = (len(starts), 1, model.paths or 1)
    rates = [np.broadcast_to(rate, shape)[:, 0].T for rate in (k1, k2 - k1, k3 * k3, s1, s2)]
    return [_history(rows, starts.tolist()) for rows in np.stack(rates, axis=-1).tolist()]


def map_histories(
    by_path: list[History],
    paths: int | None,
    function: Callable[..., Floats],
    *arguments: Floats,
    result_shape: tuple[int, ...] = (),
) -> Floats:
    """Broadcast the arguments against the paths, and call `function` for each distinct history.

    `function` takes a history and flat arguments. For each of their elements it returns a value
    of `result_shape`.
    """
    indices: dict[History, int] = {}
    of_path = np.array([indices.setdefault(history, len(indices)) for history in by_path])
    limits.at_most("the model", len(indices), limits.MAX_GRID_CASES, "sets of parameters")
    which, *broadcast = np.broadcast_arrays(of_path if paths else of_path[0], *arguments)
    distinct, flat = list(indices), [argument.ravel() for argument in broadcast]
    result = np.empty((which.size, *result_shape))
    for index, rows in zip(*rows_by_value(which.ravel()), strict=True):
        result[rows] = function(distinct[index], *(argument[rows] for argument in flat))
    return result.reshape(which.shape + result_shape)


def _history(rows: list[list[float]], starts: list[float]) -> History:
    """A history from each epoch's parameters and start, with equal neighbours merged."""
    changes = [k for k in range(len(rows)) if k == 0 or rows[k] != rows[k - 1]]
    return History(tuple(Epoch(*rows[k]) for k in changes), tuple(starts[k] for k in changes[1:]))
