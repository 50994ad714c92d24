"""The means and covariances of a neutral allele in several demes.

With A the matrix of migration and mutation, they obey closed equations:

    μ' = A μ + k1,      C' = A C + C Aᵀ + diag(k3² (μ (1 − μ) − C))

Solving for C itself, and not for the second moments, keeps its digits when drift is weak.
A state is (demes, 1 + demes, paths): μ and then the columns of C, or else μ alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.markov.migration import MigrationGraph

_STIFF = 300  # rate · time for each deme, beyond which an implicit solver is the quicker


class Forces(NamedTuple):
    """What acts in one epoch. The arrays are (demes that exist, 1 or paths)."""

    routes: MigrationGraph
    k1: Floats
    k2: Floats
    drift: Callable[[float], Floats]  # k3², at a time


def mix(state: Floats, dest: int, sources: list[int], shares: Floats) -> None:
    """A pulse or a founding, in place."""
    state[dest] = np.tensordot(shares, state[sources], 1)
    if state.shape[1] > 1:
        state[:, 1 + dest] = np.tensordot(shares, state[:, 1:][:, sources], (0, 1))


def advance(state: Floats, forces: Forces, begin: float, times: Floats) -> Floats:
    """The state at each of the later `times`, to about ten digits."""
    from scipy.integrate import solve_ivp

    demes, result = forces.routes.demes, np.zeros((len(times), *state.shape))
    if len(demes) == 0:
        return result
    second = state.shape[1] > 1
    living = np.ix_(demes, np.append(0, 1 + demes)[: state.shape[1]])
    system = _Equations(forces, state[living].shape, begin)

    drift = max(forces.drift(begin).max(), forces.drift(times[-1]).max()) * second
    pace = 2 * forces.routes.inflow(len(state)).max() + 2 * forces.k2.max() + drift
    stiff = pace * (times[-1] - begin) > _STIFF * max(len(demes), 10)
    solver = {"method": "Radau", "jac": system.jacobian} if stiff else {"method": "DOP853"}
    solution = solve_ivp(
        system.slope,
        (0, times[-1] - begin),
        state[living].ravel(),
        t_eval=times - begin,
        rtol=1e-10 if stiff else 1e-12,
        atol=1e-18,
        **solver,
    )
    if not solution.success:
        raise ArithmeticError(f"the equations of the moments failed: {solution.message}")
    result[:, living[0], living[1]] = solution.y.T.reshape(-1, *system.shape)
    result[:, :, 0] = result[:, :, 0].clip(0, 1)  # the solver's error may overshoot
    return result


class _Equations:
    def __init__(self, forces: Forces, shape: tuple[int, ...], begin: float) -> None:
        from scipy import sparse

        demes, source, dest, rate = forces.routes
        self.forces, self.shape, self.begin = forces, shape, begin
        self.source, self.dest = demes.searchsorted(source), demes.searchsorted(dest)
        self.rates: Any = sparse.csr_array(
            (rate, (self.dest, np.arange(len(rate)))), (len(demes), len(rate))
        )

    def slope(self, t: float, flat: Floats) -> Floats:
        y = flat.reshape(self.shape)
        change = self._moved(y)
        change[:, 0] += self.forces.k1
        if self.shape[1] > 1:
            i = np.arange(len(y))
            change[:, 1:] += self._moved(y[:, 1:].swapaxes(0, 1)).swapaxes(0, 1)
            left = y[:, 0] * (1 - y[:, 0]) - y[i, 1 + i]
            change[i, 1 + i] += self.forces.drift(self.begin + t) * left
        return np.asarray(change.ravel())

    def _moved(self, y: Floats) -> Floats:
        """A y. The differences come first, so that fast migration does not magnify the rounding."""
        rows = y.reshape(len(y), -1)
        moved = (self.rates @ (rows[self.source] - rows[self.dest])).reshape(y.shape)
        return np.asarray(moved - self.forces.k2[:, None] * y)

    def jacobian(self, t: float, flat: Floats) -> Any:
        from scipy import sparse

        demes, columns, paths = self.shape
        unit, i = sparse.identity(demes, format="csr"), np.arange(demes)
        moves = self.rates @ (unit[self.source] - unit[self.dest])
        result: Any = sparse.kron(moves, sparse.identity(columns * paths))
        decay = np.zeros(self.shape) + self.forces.k2[:, None]
        if columns > 1:
            # The solver needs no more than this: it leaves out how the means drive C.
            by_column = sparse.block_diag([[[0.0]], moves])
            result += sparse.kron(sparse.kron(unit, by_column), sparse.identity(paths))
            decay[:, 1:] += self.forces.k2
            decay[i, 1 + i] += self.forces.drift(self.begin + t)
        return (result - sparse.diags(decay.ravel())).tocsc()
