"""The perturbed semi-discrete scheme of Stamatiou, arXiv:1704.04227."""

from collections.abc import Iterator

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Value
from wfcore.models.base import Model, Proportions
from wfcore.schemes.base import Builtin
from wfcore.schemes.method import Method
from wfcore.schemes.paper import end_drifts
from wfcore.schemes.sd import ScalarSD
from wfcore.schemes.stepping.policy import PlannedRun, StepPolicy, reciprocal


class PerturbedSD(Builtin):
    """The perturbed semi-discrete scheme, ``"perturbed-sd"``.

    With R, α and β as in `SD`::

        y' = R((y (1 + βh) + αh)/(1 + weight (α + β) h), k3 ΔW/2)

    The divisor adds the drift −weight (α + β) y, which stays as h → 0. The scheme therefore solves
    another equation, and warns of that. It needs a scalar model, k3² < 2 k2 and h < −1/β.

    Parameters
    ----------
    weight : float, default 1
        The weight of the perturbation, at least 0. The paper prints the formula with 1, and its
        Table 3 follows from 2.

    References
    ----------
    Stamatiou, `arXiv:1704.04227 <https://arxiv.org/abs/1704.04227>`_.
    """

    name = "perturbed-sd"
    _fields = ("weight",)
    weight: float

    def __init__(self, weight: float = 1) -> None:
        self._set(weight=check.number("weight", weight, least=0))

    def _choose(self, model: Model, one_sweep: bool) -> Method:
        if model.states or not isinstance(model, Proportions):
            self._refuse(model)
        return ScalarPerturbedSD(self.weight)


class ScalarPerturbedSD(ScalarSD):
    """The SD step with the perturbed inner value."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def policy(self, model: Model) -> StepPolicy:
        return super().policy(model)._replace(biases=(self.added_drift,))

    def limit(self, k1: Floats, k2: Floats, k3: Floats) -> Value:
        wanted = "below √(2 k2) for scheme 'perturbed-sd' ('matched' takes any)"
        check.require("k3", k3.squeeze(), (k3 * k3 < 2 * k2).squeeze(), wanted)
        at_zero, at_one = end_drifts(k1, k2, k3)
        # Both bounds are strict: the slope and the divisor must stay positive.
        return (1 - 1e-9) * reciprocal(np.maximum(at_zero - at_one, -self.weight * at_one))

    def offsets(self, k1: Value, k2: Value, k3: Value, h: Value) -> tuple[Floats, Floats]:
        at_zero, at_one = end_drifts(k1, k2, k3)
        divisor = 1 + self.weight * at_one * h
        return at_zero * h / divisor, (self.weight - 1) * at_one * h / divisor

    def added_drift(self, model: Proportions, run: PlannedRun) -> Iterator[str]:
        """The warning that the scheme solves another equation."""
        rates = model.edge_rates(np.append(0, model.breaks))
        added = -self.weight * end_drifts(*rates[:3])[1].ravel()
        largest = added[np.argmax(np.abs(added))]
        if largest != 0:
            yield (
                f"scheme 'perturbed-sd' adds the drift {largest:+.4g}·x, which stays as dt → 0, so "
                "the result is biased; 'matched' solves the model as given"
            )
