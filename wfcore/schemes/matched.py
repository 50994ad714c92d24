"""The moment-matched scheme: a step with the diffusion's exact conditional mean and variance.

`step_moments` gives the two moments in closed form. One normal is then mapped to a law on [0, 1]
that has them: `_rotation` where the variance is small, else `_atom_and_tail`.
"""

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats
from wfcore.models.base import Model, Proportions
from wfcore.models.membrane.circuit import Circuit
from wfcore.models.populations.scalar import WrightFisher
from wfcore.models.populations.structure import Structure
from wfcore.schemes.base import Builtin
from wfcore.schemes.channels.membrane import MembraneMatched
from wfcore.schemes.method import Coefficients, EdgeMethod, Kernel, Method, Step, Stepped
from wfcore.schemes.populations.demes import DemeDiffusion
from wfcore.schemes.stepping.policy import MATCHED_RESOLUTION, StepPolicy
from wfcore.schemes.sweep import EdgeSweep
from wfcore.theory.diffusion.moments import step_moments
from wfcore.theory.diffusion.parameters import Rates

# The variance, in units of (m (1 − m))², up to which a step is a rotation. None exists beyond 2.
_MAX_ROTATION_VARIANCE = 1.5


class MomentMatched(Builtin):
    """The moment-matched scheme, ``"matched"``, which is the default.

    Each step has the neutral diffusion's exact mean and variance, at any step size. It is the
    rotation R of `SD`, with the start c and the angle's scale σ chosen to match them::

        y' = R(c, σ ΔW/(2 √h))

    Next to a boundary, where no rotation has enough variance, the step is an atom on the boundary
    and a Beta(1, n) tail. The scheme takes all parameters and never clamps.

    On a graph it goes edge by edge, as `EdgeSplit` does, and on a `Membrane` it does so with whole
    channels. In a `Metapopulation` it steps each deme between two half steps of migration.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_I, scheme=wf.MomentMatched(), paths=1000, rng=1)
    >>> print(f"{run.final.mean():.2f}")
    0.33
    """

    name = "matched"

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if isinstance(model, Structure):
            return DemeDiffusion(ScalarMatched(), model, one_sweep)
        if isinstance(model, Circuit):
            return MembraneMatched(model)
        if not isinstance(model, Proportions):
            self._refuse(model)
        return EdgeSweep(ScalarMatched(), model, one_sweep) if model.states else ScalarMatched()


class ScalarMatched(EdgeMethod):
    """The moment-matched step of the scalar Wright-Fisher model."""

    def policy(self, model: Model) -> StepPolicy:
        return StepPolicy(MATCHED_RESOLUTION)

    def kernel(self, coefficients: Coefficients) -> Kernel:
        return _kernels.loop.MatchedKernel()

    def coefficients(self, rates: Rates, h: Floats) -> Coefficients:
        return step_moments(rates.k1, rates.k2, rates.k3, h)._asdict()

    def step(self, model: WrightFisher, x: Floats, step: Step) -> Stepped:
        law = step_moments(model.k1, model.k2, model.k3, step.h)
        up, down, v, z = np.broadcast_arrays(
            law.mean(x), law.one_minus_mean(x), law.variance(x), step.dW / np.sqrt(step.h)
        )
        # Work from the nearer boundary, where small numbers keep their precision.
        mirrored = up > down
        m, z = np.minimum(up, down), np.where(mirrored, -z, z)
        wide = v > _MAX_ROTATION_VARIANCE * (m * (1 - m)) ** 2
        narrow = ~wide & (v > 0)

        y = np.array(m)
        y[narrow] = _rotation(m[narrow], v[narrow], z[narrow])
        y[wide] = _atom_and_tail(m[wide], v[wide], z[wide])
        return np.where(mirrored, 1 - y, y), False


def _rotation(m: Floats, v: Floats, z: Floats) -> Floats:
    """R(c, σ z/2), with mean m ≤ ½ and variance v.

    With g = m (1 − m), r = √(g² − v/2) and q = exp(−σ²) = 1 − 2v/(g + r), the start is
    c = 2r/(√q A) and 1 − c = A/(2√q), where A = √q + 1 − 2m.
    """
    g = m * (1 - m)
    r = np.sqrt(g * g - v / 2)
    loss = 2 * v / (g + r)
    root_q = np.sqrt(1 - loss)
    A = root_q + 1 - 2 * m
    angle = np.sqrt(-np.log1p(-loss)) * z / 2
    amplitude = 2 * np.sqrt(r) * np.cos(angle) + A * np.sin(angle)
    return np.asarray(np.minimum(amplitude**2 / (2 * root_q * A), 1))


def _atom_and_tail(m: Floats, v: Floats, z: Floats) -> Floats:
    """Beta(1, n) with probability p, else 0: mean m and variance v."""
    from scipy.special import ndtr

    n = np.maximum(2 * m / (v + m * m) - 2, 1e-300)
    p = m * (1 + n)
    u = ndtr(-np.minimum(z, 37))
    return np.asarray(0 - np.expm1(np.log(u / np.maximum(p, u)) / n))
