"""Ready-made models and channels from the literature.

Voltages are in mV, and the channels' rates in 1/ms.

Attributes
----------
SET_I : WrightFisher
    100 two-state channels that open at the rate 1 and close at the rate 2.
SET_II : WrightFisher
    100 two-state channels that open at the rate 7.0064 and close at the rate 0.0204.
SET_III : MultiState
    A cycle of three states.

References
----------
The three parameter sets are from I. S. Stamatiou, *A boundary preserving numerical scheme for the
Wright-Fisher model*, arXiv:1704.04227.
"""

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

SET_I = WrightFisher.from_channel(opening=1.0, closing=2.0, count=100)
SET_II = WrightFisher.from_channel(opening=7.0064, closing=0.0204, count=100)
SET_III = MultiState(
    [Edge(1, 2, 1.2, 2.0, 0.1271), Edge(3, 1, 3.0, 3.4, 0.1798), Edge(2, 3, 2.3, 1.0, 0.1291)],
    states=(1, 2, 3),
)


@dataclass(frozen=True)
class _GatingRate:
    """A voltage-dependent rate, size · shape(u), with u = slope · (V − midpoint)."""

    shape: str
    size: float
    slope: float
    midpoint: float = 0.0

    def __call__(self, voltage: Floats) -> Floats:
        u = self.slope * (voltage - self.midpoint)
        if self.shape == "linear":  # u/(1 − exp(−u)), which is 1 at u = 0
            return self.size / average_decay(u)
        if self.shape == "logistic":
            return np.asarray(self.size / (1 + np.exp(-u)))
        return self.size * np.exp(u)

    def __rmul__(self, gates: int) -> "_GatingRate":
        """The rate at which any one of `gates` identical gates moves."""
        return replace(self, size=gates * self.size)


def hh_potassium(count: int) -> Channel:
    """The Hodgkin-Huxley potassium channel, as a Markov chain of four identical gates.

    Parameters
    ----------
    count : int
        The number of channels.

    Returns
    -------
    Channel
        States n0 to n4, by the number of open gates. State n4 conducts.

    References
    ----------
    Hodgkin and Huxley (1952), for the squid giant axon. Voltages are shifted to rest at −65 mV.

    Examples
    --------
    >>> hh_potassium(100).states
    ('n0', 'n1', 'n2', 'n3', 'n4')
    """
    alpha, beta = _GatingRate("linear", 0.1, 1 / 10, -55), _GatingRate("exp", 0.125, -1 / 80, -65)
    steps = [(f"n{i}", f"n{i + 1}", (4 - i) * alpha, (i + 1) * beta) for i in range(4)]
    return Channel(steps, count=count, conducting="n4")


def hh_sodium(count: int) -> Channel:
    """The Hodgkin-Huxley sodium channel, as a Markov chain of three m gates and one h gate.

    Parameters
    ----------
    count : int
        The number of channels.

    Returns
    -------
    Channel
        States m0h0 to m3h1, by the numbers of open gates. State m3h1 conducts.

    References
    ----------
    Hodgkin and Huxley (1952), for the squid giant axon. Voltages are shifted to rest at −65 mV.

    Examples
    --------
    >>> len(hh_sodium(100).states)
    8
    """
    alpha_m, beta_m = _GatingRate("linear", 1.0, 1 / 10, -40), _GatingRate("exp", 4.0, -1 / 18, -65)
    alpha_h, beta_h = (
        _GatingRate("exp", 0.07, -1 / 20, -65),
        _GatingRate("logistic", 1.0, 1 / 10, -35),
    )
    activation = [
        (f"m{i}h{h}", f"m{i + 1}h{h}", (3 - i) * alpha_m, (i + 1) * beta_m)
        for h in range(2)
        for i in range(3)
    ]
    recovery = [(f"m{i}h0", f"m{i}h1", alpha_h, beta_h) for i in range(4)]
    return Channel(activation + recovery, count=count, conducting="m3h1")


def hh_membrane(area: float = 10.0) -> Membrane:
    """A patch of Hodgkin-Huxley membrane, with sodium and potassium channels and a leak.

    Parameters
    ----------
    area : float, optional
        The area in µm². Each µm² has 60 sodium and 18 potassium channels, and the counts are
        rounded.

    Returns
    -------
    Membrane
        A membrane with the channels "na" and "k". Its currents are in µA/cm².

    Raises
    ------
    ValueError
        If the area is too small to hold one potassium channel.

    References
    ----------
    Hodgkin and Huxley (1952), for the squid giant axon. Voltages are shifted to rest at −65 mV.
    """
    size = check.positive("area", area)
    check.require("area", size, round(18 * size) >= 1, "over 1/36, to hold a K channel")
    sodium, potassium = hh_sodium(round(60 * size)), hh_potassium(round(18 * size))
    return Membrane({"na": (sodium, 120, 50), "k": (potassium, 36, -77)}, leak=(0.3, -54.4))


def herg(count: int) -> Channel:
    """The four-state model of the hERG potassium channel.

    Parameters
    ----------
    count : int
        The number of channels.

    Returns
    -------
    Channel
        States C (closed), O (open), I (inactivated) and IC (both). State O conducts.

    References
    ----------
    Beattie and others (2018), who fitted the rates to a recording under a sine-wave protocol.
    """
    activation = _GatingRate("exp", 2.26e-4, 0.0699), _GatingRate("exp", 3.45e-5, -0.05462)
    inactivation = _GatingRate("exp", 0.0873, 0.00891), _GatingRate("exp", 5.15e-3, -0.03158)
    transitions = [
        ("C", "O", *activation),
        ("IC", "I", *activation),
        ("O", "I", *inactivation),
        ("C", "IC", *inactivation),
    ]
    return Channel(transitions, count=count, conducting="O")
