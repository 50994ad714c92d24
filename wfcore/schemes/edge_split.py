"""The scheme that takes any scalar scheme along the edges of a graph. `sweep` has the step."""

from wfcore.models.base import Model, Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.base import Builtin, Scheme
from wfcore.schemes.method import Method
from wfcore.schemes.registry import as_scheme
from wfcore.schemes.sweep import EdgeSweep


class EdgeSplit(Builtin):
    """A scalar scheme, applied to a graph one edge at a time.

    Along an edge xᵢ + xⱼ is constant, and xⱼ/(xᵢ + xⱼ) is a scalar model with k1 = forward,
    k2 = forward + backward and k3 = noise. The states therefore stay on the simplex.

    A step sweeps over the edges and back with half steps, which is Strang splitting and has weak
    order 2. With given increments, and in a convergence study, a step sweeps once.

    Parameters
    ----------
    scheme : Scheme or str
        The scheme to take along each edge, or its name.

    Examples
    --------
    >>> import wfcore as wf
    >>> run = wf.simulate(wf.presets.SET_III, scheme=wf.EdgeSplit("hyb"), paths=1000, rng=1)
    >>> run.final.shape
    (1000, 3)
    """

    _fields = ("scheme",)
    scheme: Scheme

    def __init__(self, scheme: Scheme | str) -> None:
        inner = as_scheme(scheme)
        self._set(scheme=inner, name=f"split-{inner.name}")

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if not (isinstance(model, Proportions) and model.states):
            return self.scheme.method_for(model, one_sweep)
        return EdgeSweep(self.scheme.method_for(WrightFisher(0, 0, 0), one_sweep), model, one_sweep)
