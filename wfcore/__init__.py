"""Fast simulation of Wright-Fisher diffusions that is right at the boundary."""

from importlib import import_module
from typing import TYPE_CHECKING

from wfcore import _kernels  # noqa: F401  (an unbuilt checkout fails here, and says how to build)
from wfcore._version import __version__

__all__ = [
    "BISS",
    "CEV",
    "CIR",
    "EM",
    "HYB",
    "SD",
    "BiasWarning",
    "Channel",
    "Edge",
    "EdgeSplit",
    "Equation",
    "Exact",
    "Model",
    "MomentMatched",
    "MultiState",
    "PerturbedSD",
    "Piecewise",
    "Protocol",
    "Result",
    "Scheme",
    "SemiDiscrete",
    "Study",
    "Summary",
    "ThreeHalves",
    "WrightFisher",
    "__version__",
    "convergence",
    "presets",
    "show_config",
    "simulate",
    "summarize",
]

if TYPE_CHECKING:
    from wfcore import presets
    from wfcore._config import show_config
    from wfcore.analysis.convergence import convergence
    from wfcore.analysis.study import Study
    from wfcore.engine.result import Result
    from wfcore.engine.simulate import simulate, summarize
    from wfcore.engine.summary import Summary
    from wfcore.models.base import Model
    from wfcore.models.channel import Channel
    from wfcore.models.equations import CEV, CIR, Equation, ThreeHalves
    from wfcore.models.graph import Edge, MultiState
    from wfcore.models.piecewise import Piecewise
    from wfcore.models.protocol import Protocol
    from wfcore.models.scalar import WrightFisher
    from wfcore.schemes.base import BiasWarning, Scheme
    from wfcore.schemes.biss import BISS
    from wfcore.schemes.edge_split import EdgeSplit
    from wfcore.schemes.em import EM
    from wfcore.schemes.exact import Exact
    from wfcore.schemes.hyb import HYB
    from wfcore.schemes.matched import MomentMatched
    from wfcore.schemes.perturbed import PerturbedSD
    from wfcore.schemes.sd import SD
    from wfcore.schemes.semi_discrete import SemiDiscrete
else:
    # Each name loads on first use, so that a program pays only for the parts that it needs.
    _HOMES = {
        "_config": "show_config",
        "analysis.convergence": "convergence",
        "analysis.study": "Study",
        "engine.result": "Result",
        "engine.simulate": "simulate summarize",
        "engine.summary": "Summary",
        "models.base": "Model",
        "models.channel": "Channel",
        "models.equations": "CEV CIR Equation ThreeHalves",
        "models.graph": "Edge MultiState",
        "models.piecewise": "Piecewise",
        "models.protocol": "Protocol",
        "models.scalar": "WrightFisher",
        "schemes.base": "BiasWarning Scheme",
        "schemes.biss": "BISS",
        "schemes.edge_split": "EdgeSplit",
        "schemes.em": "EM",
        "schemes.exact": "Exact",
        "schemes.hyb": "HYB",
        "schemes.matched": "MomentMatched",
        "schemes.perturbed": "PerturbedSD",
        "schemes.sd": "SD",
        "schemes.semi_discrete": "SemiDiscrete",
    }

    def __getattr__(name: str) -> object:
        if name == "presets":
            return import_module("wfcore.presets")
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"wfcore.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'wfcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
