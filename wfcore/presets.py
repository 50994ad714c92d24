"""Ready models and channels. Voltages are in mV and the channels' rates in 1/ms."""

from dataclasses import dataclass, replace

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore.models.channels.channel import Channel
from wfcore.models.graph import Edge, MultiState
from wfcore.models.membrane.membrane import Membrane
from wfcore.models.populations.scalar import WrightFisher
from wfcore.theory.diffusion.moments import average_decay

__all__ = ["SET_I", "SET_II", "SET_III", "herg", "hh_membrane", "hh_potassium", "hh_sodium"]

# The three parameter sets of Stamatiou, arXiv:1704.04227.
SET_I = WrightFisher.from_channel(opening=1.0, closing=2.0, count=100)
SET_II = WrightFisher.from_channel(opening=7.0064, closing=0.0204, count=100)
SET_III = MultiState(
    [Edge(1, 2, 1.2, 2.0, 0.1271), Edge(3, 1, 3.0, 3.4, 0.1798), Edge(2, 3, 2.3, 1.0, 0.1291)],
    states=(1, 2, 3),
)


@dataclass(frozen=True)
class _Law:
    """A rate as size · shape(u), with u = slope · (V − middle)."""

    shape: str
    size: float
    slope: float
    middle: float = 0.0

    def __call__(self, voltage: Floats) -> Floats:
        u = self.slope * (voltage - self.middle)
        if self.shape == "linear":  # u/(1 − exp(−u)), which is 1 at u = 0
            return self.size / average_decay(u)
        if self.shape == "logistic":
            return np.asarray(self.size / (1 + np.exp(-u)))
        return self.size * np.exp(u)

    def __rmul__(self, gates: int) -> "_Law":
        return replace(self, size=gates * self.size)


def hh_potassium(count: int) -> Channel:
    """The K channel of Hodgkin and Huxley (1952), at rest at −65 mV. State n4 conducts."""
    alpha, beta = _Law("linear", 0.1, 1 / 10, -55), _Law("exp", 0.125, -1 / 80, -65)
    steps = [(f"n{i}", f"n{i + 1}", (4 - i) * alpha, (i + 1) * beta) for i in range(4)]
    return Channel(steps, count=count, conducting="n4")


def hh_sodium(count: int) -> Channel:
    """The Na channel of Hodgkin and Huxley (1952), at rest at −65 mV. State m3h1 conducts."""
    alpha_m, beta_m = _Law("linear", 1.0, 1 / 10, -40), _Law("exp", 4.0, -1 / 18, -65)
    alpha_h, beta_h = _Law("exp", 0.07, -1 / 20, -65), _Law("logistic", 1.0, 1 / 10, -35)
    activation = [
        (f"m{i}h{h}", f"m{i + 1}h{h}", (3 - i) * alpha_m, (i + 1) * beta_m)
        for h in range(2)
        for i in range(3)
    ]
    recovery = [(f"m{i}h0", f"m{i}h1", alpha_h, beta_h) for i in range(4)]
    return Channel(activation + recovery, count=count, conducting="m3h1")


def hh_membrane(area: float = 10.0) -> Membrane:
    """A patch of the squid axon of Hodgkin and Huxley (1952). Currents are in µA/cm².

    Each µm² of `area` has 60 Na and 18 K channels, and the counts are rounded.
    """
    size = check.positive("area", area)
    check.require("area", size, round(18 * size) >= 1, "over 1/36, to hold a K channel")
    sodium, potassium = hh_sodium(round(60 * size)), hh_potassium(round(18 * size))
    return Membrane({"na": (sodium, 120, 50), "k": (potassium, 36, -77)}, leak=(0.3, -54.4))


def herg(count: int) -> Channel:
    """The hERG channel of Beattie and others (2018), with states C, O, IC and I. O conducts."""
    activation = _Law("exp", 2.26e-4, 0.0699), _Law("exp", 3.45e-5, -0.05462)
    inactivation = _Law("exp", 0.0873, 0.00891), _Law("exp", 5.15e-3, -0.03158)
    transitions = [
        ("C", "O", *activation),
        ("IC", "I", *activation),
        ("O", "I", *inactivation),
        ("C", "IC", *inactivation),
    ]
    return Channel(transitions, count=count, conducting="O")
