"""Any scalar scheme, edge by edge."""

from wfcore.models.base import Model, Proportions
from wfcore.models.populations.scalar import WrightFisher
from wfcore.schemes.base import Builtin, Scheme
from wfcore.schemes.method import Method
from wfcore.schemes.registry import as_scheme
from wfcore.schemes.sweep import EdgeSweep


class EdgeSplit(Builtin):
    """Steps a graph one edge at a time with a scalar scheme, given as an object or a name.

    Along an edge xᵢ + xⱼ is constant, and xⱼ/(xᵢ + xⱼ) is a scalar model with k1 = forward,
    k2 = forward + backward and k3 = noise. So the simplex holds by construction.

    A step sweeps there and back with half steps, for weak order 2. With given increments, and
    in a convergence study, it sweeps once.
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
