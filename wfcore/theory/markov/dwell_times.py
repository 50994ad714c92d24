"""The distribution of the time that a Markov chain at equilibrium stays in a set of states.

With the stationary distribution p, a stay in the set A starts in its states with probabilities
φ ∝ p_B Q_BA, where B is the other states, and outlasts a time t with probability φ exp(Q_AA t) 1.
That is a phase-type distribution. The exponential is that of `chains`, with B as one absorbing
state, so it needs no eigenvectors and holds also where time constants coincide.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfcore import _checks as check
from wfcore._checks import Floats, Mask
from wfcore._frozen import Frozen
from wfcore.theory.markov import chains

KINDS = ("open", "shut")

_MAX_ENTRIES = 2**17  # the most matrix entries to hold at a time: 1 MB
_ENDED = 1e4  # multiples of the longest mean stay, after which the survival underflows to 0
_REAL = 1e-6  # the relative imaginary part that is put down to rounding, as of a double root


class DwellTimeLaw(Frozen):
    """The distribution of open or shut times at equilibrium, from `Channel.dwell_time_law`.

    Attributes
    ----------
    kind : str
        "open" or "shut".
    """

    _fields = ("kind", "_entry", "_generator")
    kind: str
    _entry: Floats
    _generator: Floats  # of the states that a period visits, and a last one that ends it

    def __init__(self, kind: str, Q: Floats, stationary: Floats, is_open: Mask) -> None:
        inside = is_open == (check.choice("kind", kind, KINDS) == "open")
        flux = (stationary * ~inside) @ Q * inside
        if not flux.any():
            raise ValueError(
                f"the channel has no {kind} times under these conditions: at equilibrium it never "
                "opens or never shuts"
            )
        visited = flux > 0
        for _ in range(inside.sum()):
            visited = visited | (inside & (Q[visited] > 0).any(axis=0))
        generator = np.pad(Q[np.ix_(visited, visited)], (0, 1))
        generator[:-1, -1] = Q[np.ix_(visited, ~inside)].sum(axis=1)
        self._set(kind=kind, _entry=flux[visited] / flux.sum(), _generator=generator)

    def __repr__(self) -> str:
        return f"<DwellTimeLaw of {self.kind} times, with mean {self.mean():.6g}>"

    def pdf(self, t: ArrayLike) -> Floats:
        """Compute the probability density.

        Parameters
        ----------
        t : float or array
            The lengths of a period.

        Returns
        -------
        array
            The density at each.
        """
        return self._expectation(t, self._generator[:, -1], before=0)

    def cdf(self, t: ArrayLike) -> Floats:
        """Compute the probability that a period is no longer than `t`.

        Parameters
        ----------
        t : float or array
            The lengths of a period.

        Returns
        -------
        array
            The probabilities.
        """
        ended = np.append(np.zeros(len(self._entry)), 1)
        return np.asarray(np.minimum(self._expectation(t, ended, before=0), 1))

    def sf(self, t: ArrayLike) -> Floats:
        """Compute the survival function, 1 − `cdf`, with its relative precision in the tail.

        Parameters
        ----------
        t : float or array
            The lengths of a period.

        Returns
        -------
        array
            The probability that a period is longer than each.
        """
        lasting = np.append(np.ones(len(self._entry)), 0)
        return np.asarray(np.minimum(self._expectation(t, lasting, before=1), 1))

    def mean(self) -> float:
        """Compute the mean length of a period.

        Returns
        -------
        float
            The mean.
        """
        return float(self._entry @ self._time_spent.sum(axis=1))

    @property
    def time_constants(self) -> NDArray[Any]:
        """The time constants of the exponential components, in increasing order.

        There is one for each state that a period can visit. They are real for a reversible
        channel, and may be complex if the states have a cycle that is out of detailed balance.
        """
        # An eigenvalue is accurate beside the largest, so the slow ones come from the inverse.
        rates = np.linalg.eigvals(-self._generator[:-1, :-1])
        slow = np.linalg.eigvals(self._time_spent)
        rates, slow = rates[np.argsort(-np.abs(rates))], slow[np.argsort(np.abs(slow))]
        fast = np.abs(rates) > np.sqrt(np.abs(rates[0]) / np.abs(slow[-1]))
        found = np.sort(np.append(1 / rates[fast], slow[~fast]))
        return found.real if (np.abs(found.imag) <= _REAL * found.real).all() else found

    @cached_property
    def _time_spent(self) -> Floats:
        """The mean time in each state from each start, (−Q_AA)⁻¹, by elimination as in GTH."""
        size = len(self._entry)
        rates, spent = np.maximum(self._generator[:-1], 0), np.eye(size)
        for k in range(size):
            rates[k, k] = 0  # a return to the same state; the exit rate is the sum of the rest
            leaving = rates[k].sum()
            rates[k] /= leaving
            spent[k] /= leaving
            spent += np.outer(rates[:, k], spent[k])
            rates += np.outer(rates[:, k], rates[k])
            rates[:, k] = 0
        return spent

    def _expectation(self, t: ArrayLike, values: Floats, before: float) -> Floats:
        """Return the mean of the states' `values` at each time, or `before` at a negative time."""
        times = check.array("t", t, infinite=True)
        flat = times.ravel().clip(0, _ENDED * self._time_spent.sum(axis=1).max())
        result, size = np.empty(flat.size), max(_MAX_ENTRIES // self._generator.size, 1)
        for k in range(0, flat.size, size):
            matrices = chains.transition_matrix(self._generator * flat[k : k + size, None, None])
            result[k : k + size] = self._entry @ matrices[:, :-1] @ values
        return np.where(times < 0, before, result.reshape(times.shape))
