"""The parts that the schemes of "the paper", Stamatiou (arXiv:1704.04227), have in common."""

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Value
from wfcore._times import Segments
from wfcore.models.base import Proportions
from wfcore.schemes.base import Builtin
from wfcore.schemes.method import Coefficients, Kernel, Method
from wfcore.schemes.stepping.policy import StepPolicy, reciprocal
from wfcore.theory.markov import chains


def rotate(v: Value, angle: Value) -> Floats:
    """R(v, θ) = sin²(θ + arcsin √v), in the form that keeps relative precision near 0."""
    amplitude = np.sqrt(v) * np.cos(angle) + np.sqrt(1 - v) * np.sin(angle)
    return np.asarray(np.minimum(amplitude**2, 1))


def end_drifts(k1: Value, k2: Value, k3: Value) -> tuple[Floats, Floats]:
    """α and α + β, where α = k1 − k3²/4 and β = k3²/2 − k2.

    α + β y is the drift that is left beside the rotation, so these are its values at 0 and 1.
    """
    quarter = k3 * k3 / 4
    at_zero, at_one = k1 - quarter, quarter - (k2 - k1)
    # A sign that only rounding gave would decide whether a scheme applies.
    at_zero = np.where(np.abs(at_zero) <= 1e-15 * k1, 0.0, at_zero)
    return at_zero, np.where(np.abs(at_one) <= 1e-15 * k2, 0.0, at_one)


class SchemeWithTolerance(Builtin):
    """A scheme whose clamps on a graph keep a distance of `tolerance` from the boundary."""

    _fields = ("tolerance",)
    tolerance: float

    def __init__(self, tolerance: float = 1e-8) -> None:
        value = check.number("tolerance", tolerance)
        check.require("tolerance", value, 1e-15 <= value < 0.5, "at least 1e-15 and below 0.5")
        self._set(tolerance=value)


class GraphMethod(Method):
    """The base of the paper's schemes on a graph, which all take an Euler step of the drift."""

    compiled = True

    def __init__(self, tolerance: float = 0.0) -> None:
        self.tolerance = tolerance

    def kernel(self, ends: Ints) -> Kernel:
        raise NotImplementedError

    def program(self, model: Proportions, window: Segments) -> tuple[Kernel, Coefficients]:
        rates, h = model.edge_rates(window.middle), window.h[:, None, None]
        return self.kernel(model.edge_ends), {
            "forward": rates.k1 * h,
            "backward": (rates.k2 - rates.k1) * h,
            "edge_noise": rates.k3 * np.sqrt(h),
            "tolerance": self.tolerance,
        }

    def policy(self, model: Proportions) -> StepPolicy:
        return StepPolicy(max_step=self.limit)

    def limit(self, model: Proportions, times: Floats) -> Value:
        """The step beyond which the drift's Euler step is unstable on the fastest edge or state."""
        rates = model.edge_rates(times)
        forward, backward = rates.k1[..., 0], (rates.k2 - rates.k1)[..., 0]
        return 2 * reciprocal(chains.largest_rate(model.edge_ends, forward, backward))
