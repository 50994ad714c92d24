"""Wright's stationary law, x^(a−1) (1 − x)^(b−1) exp((2 s1 x + (s2 − 2 s1) x²)/k3²)."""

import math

import numpy as np

from wfcore._checks import Floats
from wfcore.theory.diffusion.epochs import Epoch, expit, log_expit
from wfcore.theory.diffusion.grid.density import Density, panels
from wfcore.theory.diffusion.grid.nodes import Nodes
from wfcore.theory.diffusion.grid.propagator import Accuracy, Propagator

_GRIDS = Propagator(Accuracy(drift=1, noise=1, spacing=1, truncation=0))  # it takes no step


def _grid(epoch: Epoch, inverse_variance: float) -> Nodes:
    return _GRIDS.grid(epoch, inverse_variance + 4 / epoch.least_variance(1e6 / epoch.noise))


def density(epoch: Epoch) -> Density:
    edges, z = panels(epoch, _grid(epoch, 0))
    logs = epoch.a * log_expit(z) + epoch.b * log_expit(-z) + epoch.potential(expit(z))
    return Density(edges, logs - logs.max(), (epoch.a, epoch.b))


def log_masses(epoch: Epoch, inverse_variance: float) -> tuple[Nodes, Floats]:
    """The law on nodes that integrate functions of this inverse variance, for a, b > 0."""
    from scipy.special import logsumexp

    grid = _grid(epoch, inverse_variance)
    z, result = grid.z[1:-1], np.log(grid.width)
    result[1:-1] += (epoch.a - 0.5) * log_expit(z) + (epoch.b - 0.5) * log_expit(-z)
    for end, c in ((0, epoch.a), (-1, epoch.b)):
        peak = 2 * c * (result[end] - math.log(2)) + math.lgamma(c) + math.lgamma(c + 1)
        result[end] = peak if c < 1 else -np.inf
    result += epoch.potential(grid.x)
    return grid, np.asarray(result - logsumexp(result))
