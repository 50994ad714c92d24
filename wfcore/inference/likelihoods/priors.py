"""The distribution of the first frequency, `x0`, as a quadrature rule."""

from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.theory.diffusion import wright
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Propagator

# The three-point Gauss-Legendre rule on [0, 1].
_GAUSS = 0.5 + 0.5 * np.sqrt(0.6) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_NAMES = ("uniform", "stationary")
_WEAK_MUTATION = 2e-3  # below this a or b, an epoch's own nodes integrate a uniform start as well


@runtime_checkable
class Distribution(Protocol):
    """The methods of a frozen SciPy distribution that a prior needs."""

    def cdf(self, x: Any) -> Any: ...
    def sf(self, x: Any) -> Any: ...
    def ppf(self, q: Any) -> Any: ...
    def isf(self, q: Any) -> Any: ...


Prior = float | Literal["uniform", "stationary"] | Distribution


def checked_prior(x0: Any) -> Prior:
    """The argument `x0` of a likelihood: a frequency, a name or a distribution on [0, 1]."""
    if isinstance(x0, str):
        check.choice("x0", x0, _NAMES)
    elif isinstance(x0, Distribution):
        try:
            outside = np.asarray(x0.cdf(-check.ROUNDING) + x0.sf(1))
        except TypeError:
            raise TypeError("x0 must be a frozen law, such as scipy.stats.beta(2, 5)") from None
        if outside.ndim:
            raise ValueError(f"x0 must be one law, got laws of shape {outside.shape}")
        if not outside <= 1e-9:
            raise ValueError(f"x0 must be a law on [0, 1], got one with {outside:.3g} outside it")
    elif np.ndim(x0) or x0 is None:
        raise TypeError(
            'x0 must be one number, "uniform", "stationary" or a frozen SciPy law, '
            f"got {check.shown(x0)}"
        )
    else:
        x0 = float(check.within("x0", x0))
    prior: Prior = x0
    return prior


def discretize_prior(
    x0: Prior, epoch: Epoch, propagator: Propagator, inverse_variance: float
) -> tuple[Nodes, Floats]:
    """Nodes and their log probabilities, which integrate functions of this inverse variance."""
    if isinstance(x0, float):
        return Nodes.at(logit(np.array([x0]))), np.zeros(1)
    if x0 == "stationary":
        if not (epoch.a > 0 and epoch.b > 0):
            raise ValueError(
                "x0='stationary' needs noise and mutation both ways (0 < k1 < k2), or else the "
                "allele ends up fixed or lost; give another x0"
            )
        return wright.log_masses(epoch, inverse_variance)
    flat = Epoch(0, 0, 1)
    if isinstance(x0, str):
        # On the epoch's own nodes, the first step has the same matrix as later ones.
        grid = propagator.grid(
            epoch if 0 < max(epoch.a, epoch.b) < _WEAK_MUTATION else flat, inverse_variance
        )
        return grid, np.log(grid.width) + (log_expit(grid.z) + log_expit(-grid.z)) / 2
    return _quantiles(x0, propagator.grid(flat, 4 * inverse_variance).z[1:-1])


def _quantiles(distribution: Distribution, z: Floats) -> tuple[Nodes, Floats]:
    """Gauss's rule in log probability between the logits `z`, for any distribution.

    Going by quantiles serves one that is narrow, singular or has atoms.
    """
    ends = np.arange(1.0, 13.0)  # more logits, towards the boundaries
    edges = expit(np.concatenate([z[0] - ends, z, z[-1] + ends]))
    points, weights = [], []
    # Each half comes from its own tail, which keeps its digits.
    tails = (distribution.cdf, distribution.ppf), (distribution.sf, distribution.isf)
    for tail, inverse in tails:
        levels = np.append(tail(edges), 0.5 * np.exp(-np.arange(15.0)))
        logs = np.unique(np.log(levels[(levels > 1e-250) & (levels <= 0.5)]))
        lengths = np.diff(logs)[:, None]
        inner = logs[:-1, None] + lengths * _GAUSS[0]
        points.append(inverse(np.exp(np.append(logs[0] - 1, inner))))
        weights.append(np.append(logs[0], inner + np.log(lengths * _GAUSS[1])))
    x, weight = np.concatenate(points).clip(0, 1), np.concatenate(weights)
    order = np.argsort(x, kind="stable")
    return Nodes.at(logit(x[order])), weight[order]
