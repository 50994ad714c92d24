"""The law of the frequency at the start, as masses on points."""

from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.theory.diffusion import wright
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit, logit
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Propagator

_GAUSS = 0.5 + 0.5 * np.sqrt(0.6) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18
_NAMES = ("uniform", "stationary")


@runtime_checkable
class Law(Protocol):
    """What is used of a frozen SciPy law."""

    def cdf(self, x: Any) -> Any: ...
    def sf(self, x: Any) -> Any: ...
    def ppf(self, q: Any) -> Any: ...
    def isf(self, q: Any) -> Any: ...


Prior = float | Literal["uniform", "stationary"] | Law


def checked_prior(x0: Any) -> Prior:
    if isinstance(x0, str):
        check.choice("x0", x0, _NAMES)
    elif isinstance(x0, Law):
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


def masses(x0: Prior, epoch: Epoch, propagator: Propagator, sharp: float) -> tuple[Nodes, Floats]:
    """Points and their log masses, that integrate functions of the inverse_variance `sharp`."""
    if isinstance(x0, float):
        return Nodes.at(logit(np.array([x0]))), np.zeros(1)
    if x0 == "stationary":
        if not (epoch.a > 0 and epoch.b > 0):
            raise ValueError(
                "x0='stationary' needs noise and mutation both ways (0 < k1 < k2), or else the "
                "allele ends up fixed or lost; give another x0"
            )
        return wright.log_masses(epoch, sharp)
    flat = Epoch(0, 0, 1)
    if isinstance(x0, str):
        # The epoch's own grid shares its steps with later times, if it is all but the same.
        grid = propagator.grid(epoch if 0 < max(epoch.a, epoch.b) < 2e-3 else flat, sharp)
        return grid, np.log(grid.width) + (log_expit(grid.z) + log_expit(-grid.z)) / 2
    return _quantiles(x0, propagator.grid(flat, 4 * sharp).z[1:-1])


def _quantiles(law: Law, z: Floats) -> tuple[Nodes, Floats]:
    """Gauss's rule in log probability, cell by cell: a law may be narrow, singular or jump."""
    ends = np.arange(1.0, 13.0)
    edges = expit(np.concatenate([z[0] - ends, z, z[-1] + ends]))
    points, weights = [], []
    for tail, inverse in ((law.cdf, law.ppf), (law.sf, law.isf)):  # each keeps its own digits
        levels = np.append(tail(edges), 0.5 * np.exp(-np.arange(15.0)))
        logs = np.unique(np.log(levels[(levels > 1e-250) & (levels <= 0.5)]))
        lengths = np.diff(logs)[:, None]
        inner = logs[:-1, None] + lengths * _GAUSS[0]
        points.append(inverse(np.exp(np.append(logs[0] - 1, inner))))
        weights.append(np.append(logs[0], inner + np.log(lengths * _GAUSS[1])))
    x, weight = np.concatenate(points).clip(0, 1), np.concatenate(weights)
    order = np.argsort(x, kind="stable")
    return Nodes.at(logit(x[order])), weight[order]
