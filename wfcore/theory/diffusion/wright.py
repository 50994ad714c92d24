"""Wright's stationary density, x^(a−1) (1 − x)^(b−1) exp(`Epoch.log_selection_factor`).

The density is evaluated on a grid that resolves its peak, and normalised numerically.
"""

import math

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit
from wfcore.theory.diffusion.grid.density import Density, panels
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator

_GRIDS = Propagator(Accuracy(drift=1, noise=1, spacing=1, truncation=0))  # only the spacing is used
_FOREVER = 1e6  # a k3² t by which the law has its final width


def _grid(epoch: Epoch, inverse_variance: float) -> Nodes:
    """Nodes half the law's least standard deviation apart, or closer for a narrow function."""
    return _GRIDS.grid(epoch, inverse_variance + 4 / epoch.min_variance(_FOREVER / epoch.noise))


def density(epoch: Epoch) -> Density:
    """The law with its pdf, cdf and quantiles, for a, b > 0."""
    edges, z = panels(epoch, _grid(epoch, 0))
    logs = epoch.a * log_expit(z) + epoch.b * log_expit(-z) + epoch.log_selection_factor(expit(z))
    return Density(edges, logs - logs.max(), (epoch.a, epoch.b))


def log_masses(epoch: Epoch, inverse_variance: float) -> tuple[Nodes, Floats]:
    """Nodes that resolve this inverse variance, and the law's log masses on them, for a, b > 0."""
    from scipy.special import logsumexp

    grid = _grid(epoch, inverse_variance)
    z, result = grid.z[1:-1], np.log(grid.width)
    result[1:-1] += (epoch.a - 0.5) * log_expit(z) + (epoch.b - 0.5) * log_expit(-z)
    for end, exponent in ((0, epoch.a), (-1, epoch.b)):
        peak = (
            2 * exponent * (result[end] - math.log(2))
            + math.lgamma(exponent)
            + math.lgamma(exponent + 1)
        )
        result[end] = peak if exponent < 1 else -np.inf
    result += epoch.log_selection_factor(grid.x)
    return grid, np.asarray(result - logsumexp(result))
