"""The rate equations dm/dt = m Q of a graph."""

from collections import defaultdict

import numpy as np

from wfcore._checks import Floats, Ints


def generator(ends: Ints, forward: Floats, backward: Floats) -> Floats:
    """Q, for rates whose last axis runs over the edges."""
    states = np.arange(ends.max() + 1)
    Q = np.zeros((*forward.shape[:-1], len(states), len(states)))
    Q[..., ends[:, 0], ends[:, 1]] = forward
    Q[..., ends[:, 1], ends[:, 0]] = backward
    Q[..., states, states] = -Q.sum(axis=-1)
    return Q


def incidence(ends: Ints) -> Floats:
    """(edges, states): −1 at the source of each edge and +1 at its target."""
    identity = np.eye(ends.max() + 1)
    return np.asarray(identity[ends[:, 1]] - identity[ends[:, 0]])


def largest_rate(ends: Ints, forward: Floats, backward: Floats) -> Floats:
    """The fastest rate at which an edge relaxes or a state empties."""
    touches = incidence(ends)
    leaving = forward @ (touches < 0) + backward @ (touches > 0)
    return np.asarray(np.maximum((forward + backward).max(axis=-1), leaving.max(axis=-1)))


def transition_matrix(Qt: Floats) -> Floats:
    """exp(Q t) for a stack of matrices, as stochastic matrices.

    SciPy's `expm` takes a stack one matrix at a time and may return small negative entries.
    Shifting the diagonal makes every term non-negative, so rare states keep their precision.
    """
    identity = np.eye(Qt.shape[-1])
    size = -np.diagonal(Qt, axis1=-2, axis2=-1).min(axis=-1)[..., None, None]
    squarings = np.maximum(np.frexp(size)[1] + 3, 0)
    shifted = np.ldexp(Qt + size * identity, -squarings)
    result = identity + shifted / 10
    for k in range(9, 0, -1):
        result = shifted @ result
        result *= 1 / k
        result += identity
    for k in range(squarings.max(initial=0)):
        result /= result.sum(axis=-1, keepdims=True)
        result = np.where(k < squarings, result @ result, result)
    return np.asarray(result / result.sum(axis=-1, keepdims=True))


def chained(owners: Ints, flows: Floats) -> tuple[Ints, Floats]:
    """The product, in order, of the matrices of each owner. Equal owners stand together."""
    while len(owners) > 1 and (follows := owners[1:] == owners[:-1]).any():
        rank = np.arange(len(owners)) - np.searchsorted(owners, owners)
        left = rank % 2 == 0
        paired = np.flatnonzero(left[:-1] & follows)
        flows[paired] = flows[paired] @ flows[paired + 1]
        owners, flows = owners[left], flows[left]
    return owners, flows


def equilibrium(Q: Floats, start: Floats | None = None) -> Floats | None:
    """The steady state. If there are several, the one that `start` settles into, or else None."""
    shares = _settled(Q[None], start)
    return None if shares is None else shares[0]


def equilibria(Q: Floats, start: Floats | None = None) -> Floats:
    """`equilibrium` for a stack of matrices, with NaN for None."""
    result = np.full(Q.shape[:-1], np.nan)
    alike: dict[bytes, list[int]] = defaultdict(list)
    for k, pattern in enumerate(Q > 0):
        alike[pattern.tobytes()].append(k)
    for rows in alike.values():
        if (shares := _settled(Q[rows], start)) is not None:
            result[rows] = shares
    return result


def _settled(Q: Floats, start: Floats | None) -> Floats | None:
    """For a stack of matrices that have the same rates at 0."""
    reach = (Q[0] > 0) | np.eye(Q.shape[1], dtype=bool)
    for _ in range(len(reach).bit_length()):
        reach = reach @ reach.astype(float) > 0  # NumPy multiplies booleans slowly
    recurrent = (reach <= reach.T).all(axis=1)
    classes = reach[recurrent & (reach.argmax(axis=1) == np.arange(len(reach)))]
    if len(classes) == 1:
        weights = np.ones((1, len(Q)))
    elif start is None:
        return None
    else:
        weights = classes @ np.array([_drained(q, start, np.flatnonzero(~recurrent)) for q in Q]).T
    result = np.zeros(Q.shape[:-1])
    for members, weight in zip(classes, weights, strict=True):
        result[:, members] = weight[:, None] * _balance(Q[:, members][:, :, members])
    return result


def _drained(Q: Floats, start: Floats, transient: Ints) -> Floats:
    """Where the shares `start` are when they first leave the transient states."""
    rates = np.vstack([np.maximum(Q, 0), start])
    for k in transient:
        rates[k, k] = 0
        rates += np.outer(rates[:, k], rates[k] / rates[k].sum())
        rates[:, k] = 0
    return np.asarray(rates[-1])


def _balance(rates: Floats) -> Floats:
    """States are eliminated as Grassmann, Taksar and Heyman do, which subtracts nothing."""
    leaving = np.ones(rates.shape[:-1])
    for k in range(rates.shape[1] - 1, 0, -1):
        leaving[:, k] = rates[:, k, :k].sum(axis=1)
        rates[:, :k, :k] += rates[:, :k, k, None] * (rates[:, k, :k] / leaving[:, k, None])[:, None]
    # The shares sum to 1 throughout, as the ratio of two may be beyond a float.
    shares = np.ones(rates.shape[:-1])
    for k in range(1, rates.shape[1]):
        shares[:, k] = (shares[:, :k] * rates[:, :k, k]).sum(axis=1)
        shares[:, :k] *= leaving[:, k, None]
        shares[:, : k + 1] /= shares[:, : k + 1].sum(axis=1, keepdims=True)
    return shares
