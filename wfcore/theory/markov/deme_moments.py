"""The means and covariances of a neutral allele's frequency in several demes.

With A the matrix of migration and mutation, Itô's formula gives closed equations:

    μ' = A μ + k1,      C' = A C + C Aᵀ + diag(k3² (μ (1 − μ) − C))

SciPy's `solve_ivp` integrates them through one epoch. Solving for C itself, and not for the second
moments, avoids cancellation when genetic drift is weak. A `state` is (demes, 1 + demes, paths): μ
and then the columns of C. For the means alone it is (demes, 1, paths).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.io.demes import Admixture
from wfcore.theory.markov.migration import MigrationGraph

# The product of the largest rate and the time, for each deme (counting at least 10), beyond which
# the equations are stiff: an implicit solver is then faster than an explicit one.
_STIFF = 300


class MomentCoefficients(NamedTuple):
    """The coefficients of the equations in one epoch, as (existing demes, 1 or paths)."""

    graph: MigrationGraph
    k1: Floats
    k2: Floats
    coalescence: Callable[[float], Floats]  # k3² as a function of time: 1/(number of gene copies)


def mix(state: Floats, mixing: Admixture) -> None:
    """Apply an admixture pulse or a founding to the moments, in place."""
    dest, sources, proportions = mixing.dest, list(mixing.sources), np.array(mixing.proportions)
    state[dest] = np.tensordot(proportions, state[sources], 1)
    if state.shape[1] > 1:
        state[:, 1 + dest] = np.tensordot(proportions, state[:, 1:][:, sources], (0, 1))


def advance(state: Floats, terms: MomentCoefficients, begin: float, times: Floats) -> Floats:
    """The moments at each of the `times` after `begin`, to about ten digits."""
    from scipy.integrate import solve_ivp

    demes, result = terms.graph.demes, np.zeros((len(times), *state.shape))
    if len(demes) == 0:
        return result
    second = state.shape[1] > 1
    existing = np.ix_(demes, np.append(0, 1 + demes)[: state.shape[1]])
    system = _MomentEquations(terms, state[existing].shape, begin)

    noise = max(terms.coalescence(t).max() for t in (begin, times[-1])) * second
    rate = 2 * terms.graph.inflow(len(state)).max() + 2 * terms.k2.max() + noise
    stiff = rate * (times[-1] - begin) > _STIFF * max(len(demes), 10)
    solver = {"method": "Radau", "jac": system.jacobian} if stiff else {"method": "DOP853"}
    solution = solve_ivp(
        system.derivative,
        (0, times[-1] - begin),
        state[existing].ravel(),
        t_eval=times - begin,
        rtol=1e-10 if stiff else 1e-12,
        atol=1e-18,
        **solver,
    )
    if not solution.success:
        raise ArithmeticError(f"the equations of the moments failed: {solution.message}")
    result[:, existing[0], existing[1]] = solution.y.T.reshape(-1, *system.shape)
    result[:, :, 0] = result[:, :, 0].clip(0, 1)  # the solver's error may overshoot
    return result


class _MomentEquations:
    """The equations of the existing demes on a flattened state, with time counted from `begin`."""

    def __init__(self, terms: MomentCoefficients, shape: tuple[int, ...], begin: float) -> None:
        from scipy import sparse

        demes, source, dest, rate = terms.graph
        self.terms, self.shape, self.begin = terms, shape, begin
        self.source, self.dest = demes.searchsorted(source), demes.searchsorted(dest)
        self.rates: Any = sparse.csr_array(
            (rate, (self.dest, np.arange(len(rate)))), (len(demes), len(rate))
        )

    def derivative(self, t: float, flat: Floats) -> Floats:
        """The right-hand side of the equations."""
        y = flat.reshape(self.shape)
        change = self._linear_drift(y)
        change[:, 0] += self.terms.k1
        if self.shape[1] > 1:
            i = np.arange(len(y))
            change[:, 1:] += self._linear_drift(y[:, 1:].swapaxes(0, 1)).swapaxes(0, 1)
            spread = y[:, 0] * (1 - y[:, 0]) - y[i, 1 + i]
            change[i, 1 + i] += self.terms.coalescence(self.begin + t) * spread
        return np.asarray(change.ravel())

    def _linear_drift(self, y: Floats) -> Floats:
        """The product A y. Differences come first, lest fast migration magnify the rounding."""
        rows = y.reshape(len(y), -1)
        moved = (self.rates @ (rows[self.source] - rows[self.dest])).reshape(y.shape)
        return np.asarray(moved - self.terms.k2[:, None] * y)

    def jacobian(self, t: float, flat: Floats) -> Any:
        """The sparse Jacobian matrix, for the implicit solver."""
        from scipy import sparse

        demes, columns, paths = self.shape
        unit, i = sparse.identity(demes, format="csr"), np.arange(demes)
        moves = self.rates @ (unit[self.source] - unit[self.dest])
        result: Any = sparse.kron(moves, sparse.identity(columns * paths))
        decay = np.zeros(self.shape) + self.terms.k2[:, None]
        if columns > 1:
            # An approximate Jacobian is enough, so the means' effect on C is left out.
            by_column = sparse.block_diag([[[0.0]], moves])
            result += sparse.kron(sparse.kron(unit, by_column), sparse.identity(paths))
            decay[:, 1:] += self.terms.k2
            decay[i, 1 + i] += self.terms.coalescence(self.begin + t)
        return (result - sparse.diags(decay.ravel())).tocsc()
