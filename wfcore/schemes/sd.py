"""The semi-discrete scheme of Stamatiou, arXiv:1704.04227: an Euler step, then a rotation."""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value
from wfcore.models.base import Model, Proportions
from wfcore.models.graph import MultiState
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.clamps import clamp, onto_simplex
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.paper import GraphMethod, SchemeWithTolerance, end_drifts, rotate
from wfcore.schemes.semi_discrete import SPLITS
from wfcore.schemes.stepping.policy import StepPolicy, on_edges, reciprocal
from wfcore.theory.diffusion.parameters import Rates


class SD(SchemeWithTolerance):
    """The semi-discrete scheme, ``"sd"``.

    An Euler step of part of the drift is followed by the exact solution of the rest, which is a
    rotation::

        y' = R(y (1 + βh) + αh, k3 ΔW/2),    R(v, θ) = sin²(θ + arcsin √v)
        α = k1 − k3²/4,                      β = k3²/2 − k2

    The inner value stays in [0, 1] exactly when 0 ≤ αh ≤ 1 and 0 ≤ 1 + (α + β) h ≤ 1, and a larger
    step is refused. If α < 0 or α + β > 0, no step is small enough: the inner value is clamped and
    counted, and the run warns.

    On a graph, each state but the last rotates by the noise of its edges, and a point that leaves
    the simplex is clamped. On `CIR`, `CEV` and `ThreeHalves` the scheme is the general method,
    `SemiDiscrete`, with the usual split.

    Parameters
    ----------
    tolerance : float, default 1e-8
        On a graph, a state that comes within this distance of 1 is clamped.
        It is at least 1e-15 and below 0.5, and a scalar model ignores it.

    References
    ----------
    Stamatiou, `arXiv:1704.04227 <https://arxiv.org/abs/1704.04227>`_.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.SD(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "sd"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if isinstance(model, Proportions):
            return GraphSDMethod(self.tolerance) if model.states else ScalarSD()
        if type(model) not in SPLITS:
            self._refuse(model)
        return SPLITS[type(model)]()


class ScalarSD(EdgeMethod):
    """The SD step of the scalar Wright-Fisher model."""

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(max_step=on_edges(self.limit), lands_on_exit=False)

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        """The largest step that keeps the inner value in [0, 1] or, if none does, is stable."""
        at_zero, at_one = end_drifts(k1, k2, k3)
        inside = reciprocal(np.maximum(at_zero, -at_one))
        stable = 2 * reciprocal(at_zero - at_one)
        return np.where((at_zero >= 0) & (at_one <= 0), inside, stable)

    def offsets(self, k1: Value, k2: Value, k3: Value, h: Value) -> tuple[Floats, Floats]:
        """The inner value's distance from 0 at y = 0, and from 1 at y = 1. It is linear in y."""
        at_zero, at_one = end_drifts(k1, k2, k3)
        return at_zero * h, -at_one * h

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        k1, k2, k3 = rates[:3]
        low, high = self.offsets(k1, k2, k3, h)
        return {
            "offset": low,
            "slope": 1 - low - high,
            "noise": k3 * np.sqrt(h) / 2,
            "offset_from_one": high,
            "low_exit": np.where(k1 == 0, 0.0, -1.0),
            "high_exit": np.where(k1 == k2, 1.0, -1.0),
        }

    def kernel(self, coefficients: Coefficients) -> Kernel:
        """The faster kernel if the inner value stays in [0, 1] and no boundary absorbs."""
        low, slope, _, high, *exits = coefficients.values()
        inside = all(np.min(end) >= 0 and np.max(end) <= 1 for end in (low, low + slope))
        unreached = np.min(high) > 0 and all(np.max(at) < 0 for at in exits)
        return _kernels.loop.SDKernel() if inside and unreached else _kernels.loop.ClampedSDKernel()

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        low, high = self.offsets(model.k1, model.k2, model.k3, step.h)
        slope, angle = 1 - low - high, model.k3 / 2 * step.dW
        if np.all((low > 0) & (high > 0) & (model.k1 < model.k2)):
            inner, clamped = clamp(low + slope * x)
            return rotate(inner, angle), clamped

        # The root of 1 − inner magnifies rounding, so next to 1 work on 1 − x.
        upper = x > 0.5
        inner, clamped = clamp(np.where(upper, high + slope * (1 - x), low + slope * x))
        y = rotate(inner, np.where(upper, -angle, angle))
        # The formula alone would turn a path away from an absorbing boundary.
        absorbed = ((x == 0) & (model.k1 == 0)) | ((x == 1) & (model.k1 == model.k2))
        return np.where(absorbed, x, np.where(upper, 1 - y, y)), clamped & ~absorbed


class GraphSDMethod(GraphMethod):
    """The SD step of a graph. With the drift μ, and sums over the edges (i, j) of noise c:

    Yᵢ' = R(Yᵢ + (μᵢ − G (1 − 2Yᵢ)/4) h, ½ Σ ± c √(Yⱼ/(1 − Yᵢ)) ΔW),    G = Σ c² Yⱼ/(1 − Yᵢ)
    """

    def kernel(self, ends: Ints) -> Kernel:
        return _kernels.loop.GraphSDKernel(ends)

    def step(self, model: MultiState, x: Floats, step: Step) -> Stepped:
        x, at_start = self._leave_vertices(x)
        source, target = model.edge_ends.T
        into, out_of = model.incidence[:, :-1] > 0, model.incidence[:, :-1] < 0
        c, y = model.noises, x[..., :-1]

        G = ((c * c * x[..., source]) @ into + (c * c * x[..., target]) @ out_of) / (1 - y)
        root = np.sqrt(x)
        kick = (c * root[..., source] * step.dW) @ into - (c * root[..., target] * step.dW) @ out_of
        inner, inside = clamp(y + (model.drift(x)[..., :-1] - G * (1 - 2 * y) / 4) * step.h)
        rotated = rotate(inner, kick / (2 * np.sqrt(1 - y)))

        x, outside = onto_simplex(np.concatenate([rotated, x[..., -1:]], axis=-1))
        x, at_end = self._leave_vertices(x)
        return x, np.any(inside, axis=-1) | at_start | outside | at_end

    def _leave_vertices(self, x: Floats) -> Stepped:
        """The states, with any above 1 − ε lowered to that and ε divided among the others."""
        high = x > 1 - self.tolerance
        high[..., -1] = False
        if not high.any():
            return x, False
        clamped = np.asarray(high.any(axis=-1))
        moved = np.where(high, 1 - self.tolerance, self.tolerance / (x.shape[-1] - 1))
        return np.where(clamped[..., None], moved, x), clamped
