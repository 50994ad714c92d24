"""Finite Markov chains in continuous time: generators, transition matrices and limits.

A distribution m, as a row vector, obeys dm/dt = m Q. Transition matrices come from scaling and
squaring, and stationary distributions from the elimination of Grassmann, Taksar and Heyman (GTH).
Both work on non-negative numbers without subtraction, so rare states keep their relative precision.

A graph is given by `ends`, the (edges, 2) indices of each edge's source and target, and by the
`forward` and `backward` rates, which have the edges on their last axis.
"""

from collections import defaultdict

import numpy as np

from wfcore._checks import Floats, Ints, Mask

_TAYLOR_DEGREE = 10  # at a norm below 1/8, the first term left out is under 3e-18


def generator(ends: Ints, forward: Floats, backward: Floats) -> Floats:
    """The generator Q of a graph, or a stack of them."""
    states = np.arange(ends.max() + 1)
    Q = np.zeros((*forward.shape[:-1], len(states), len(states)))
    Q[..., ends[:, 0], ends[:, 1]] = forward
    Q[..., ends[:, 1], ends[:, 0]] = backward
    Q[..., states, states] = -Q.sum(axis=-1)
    return Q


def incidence(ends: Ints) -> Floats:
    """The (edges, states) incidence matrix: −1 at each edge's source and +1 at its target."""
    identity = np.eye(ends.max() + 1)
    return np.asarray(identity[ends[:, 1]] - identity[ends[:, 0]])


def largest_rate(ends: Ints, forward: Floats, backward: Floats) -> Floats:
    """The largest of the edges' relaxation rates and the states' exit rates."""
    touches, (forward, backward) = incidence(ends), np.broadcast_arrays(forward, backward)
    # NumPy is slow along a short last axis, so the edges and the states come first.
    f, r = (rates.reshape(-1, len(ends)).T.copy() for rates in (forward, backward))
    leaving = (touches.T < 0) @ f + (touches.T > 0) @ r
    largest: Floats = np.maximum((f + r).max(axis=0), leaving.max(axis=0))
    return largest.reshape(forward.shape[:-1])


def transition_matrix(Qt: Floats) -> Floats:
    """The transition matrix exp(Q t), for one matrix Q t or a stack of them.

    SciPy's `expm` takes a stack one matrix at a time and may return small negative entries. Here
    the diagonal is shifted, as in uniformization, so that every Taylor term is non-negative.
    Normalising the rows undoes the shift.
    """
    identity = np.eye(Qt.shape[-1])
    size = -np.diagonal(Qt, axis1=-2, axis2=-1).min(axis=-1)[..., None, None]
    squarings = np.maximum(np.frexp(size)[1] + 3, 0)  # scales the norm to below 1/8
    shifted = np.ldexp(Qt + size * identity, -squarings)
    result = identity + shifted / _TAYLOR_DEGREE
    for k in range(_TAYLOR_DEGREE - 1, 0, -1):
        result = shifted @ result
        result *= 1 / k
        result += identity
    for k in range(squarings.max(initial=0)):
        result /= result.sum(axis=-1, keepdims=True)
        result = np.where(k < squarings, result @ result, result)
    return np.asarray(result / result.sum(axis=-1, keepdims=True))


def grouped_products(groups: Ints, matrices: Floats) -> tuple[Ints, Floats]:
    """The distinct groups, and the ordered product of each group's matrices.

    `groups` is sorted and labels each matrix. Neighbours are multiplied in pairs, which overwrites
    `matrices`.
    """
    while len(groups) > 1 and (follows := groups[1:] == groups[:-1]).any():
        rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
        left = rank % 2 == 0
        paired = np.flatnonzero(left[:-1] & follows)
        matrices[paired] = matrices[paired] @ matrices[paired + 1]
        groups, matrices = groups[left], matrices[left]
    return groups, matrices


def stationary_distribution(Q: Floats, start: Floats | None = None) -> Floats | None:
    """The stationary distribution. Among several, the limit from `start`; without that, None."""
    pi = _limit_distributions(Q[None], start)
    return None if pi is None else pi[0]


def stationary_distributions(Q: Floats, start: Floats | None = None) -> Floats:
    """`stationary_distribution` for each of a stack of generators, with NaN for None."""
    result = np.full(Q.shape[:-1], np.nan)
    by_pattern: dict[bytes, list[int]] = defaultdict(list)
    for k, pattern in enumerate(Q > 0):
        by_pattern[pattern.tobytes()].append(k)
    for rows in by_pattern.values():
        if (pi := _limit_distributions(Q[rows], start)) is not None:
            result[rows] = pi
    return result


def _limit_distributions(Q: Floats, start: Floats | None) -> Floats | None:
    """`stationary_distribution` for a stack of generators with one pattern of zeros."""
    reachable = (Q[0] > 0) | np.eye(Q.shape[1], dtype=bool)
    for _ in range(len(reachable).bit_length()):
        reachable = reachable @ reachable.astype(float) > 0  # NumPy multiplies booleans slowly
    # A state is recurrent if all that it reaches lead back. Its row is then its closed class.
    recurrent = (reachable <= reachable.T).all(axis=1)
    classes = reachable[recurrent & (reachable.argmax(axis=1) == np.arange(len(reachable)))]
    if len(classes) == 1:
        weights = np.ones((1, len(Q)))
    elif start is None:
        return None
    else:
        weights = classes @ np.array([_absorption(q, start, ~recurrent) for q in Q]).T
    result = np.zeros(Q.shape[:-1])
    for members, weight in zip(classes, weights, strict=True):
        result[:, members] = weight[:, None] * _gth(Q[:, members][:, :, members])
    return np.minimum(result, 1, out=result)  # the weight of a class may round past 1


def _absorption(Q: Floats, start: Floats, transient: Mask) -> Floats:
    """The distribution of the first recurrent state that the chain visits from `start`."""
    rates = np.vstack([np.maximum(Q, 0), start])
    for k in np.flatnonzero(transient):
        rates[k, k] = 0
        rates += np.outer(rates[:, k], rates[k] / rates[k].sum())
        rates[:, k] = 0
    return np.asarray(rates[-1])


def _gth(rates: Floats) -> Floats:
    """The stationary distributions of irreducible generators, by GTH. Overwrites `rates`."""
    leaving = np.ones(rates.shape[:-1])
    for k in range(rates.shape[1] - 1, 0, -1):
        leaving[:, k] = rates[:, k, :k].sum(axis=1)
        rates[:, :k, :k] += rates[:, :k, k, None] * (rates[:, k, :k] / leaving[:, k, None])[:, None]
    # Normalise at every state, as the ratio of two probabilities may overflow.
    pi = np.ones(rates.shape[:-1])
    for k in range(1, rates.shape[1]):
        pi[:, k] = (pi[:, :k] * rates[:, :k, k]).sum(axis=1)
        pi[:, :k] *= leaving[:, k, None]
        pi[:, : k + 1] /= pi[:, : k + 1].sum(axis=1, keepdims=True)
    return pi
