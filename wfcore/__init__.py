"""Fast simulation of Wright-Fisher diffusions that is right at the boundary."""

from wfcore import presets
from wfcore._config import show_config
from wfcore._version import __version__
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
