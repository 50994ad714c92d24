"""The moment-matched step of a membrane, on whole channels.

A step is a Strang splitting: it moves the voltage for h/2, the channels for h at that voltage, and
the voltage again. While the channels hold still the voltage is linear, and is solved exactly.

The channels move along one edge at a time, forwards on even steps and backwards on odd ones,
which together are of second order. `wfcore.schemes.channels.exchange` has the move along an edge.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.membrane.circuit import Circuit
from wfcore.schemes.channels.exchange import exchange, transition_probabilities
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped
from wfcore.schemes.stepping.membranes import default_steps, stiff_channels
from wfcore.schemes.stepping.policy import StepPolicy
from wfcore.theory.diffusion.moments import average_decay

# A run warns if it misses this fraction of its crossings, or if one path misses most of its own.
_MISSED_FRACTION = 0.01
_MISSED_ON_A_PATH = 3  # the fewest that count as most
# The noise of fewer channels than this makes crossings that are rightly no spikes: up to 15% of all
# in `hh_membrane`, and under 0.1% with more channels. Such a run warns only if it misses
# significantly more than the second fraction.
_FEW_CHANNELS, _NOISY_FRACTION = 100, 0.2


class MembraneMatched(Method):
    """The step of a membrane's voltage and its whole channels."""

    compiled = discrete = True
    brownian = False

    def __init__(self, model: Circuit) -> None:
        # Half a block of lanes is as quick for each path, so long runs can use twice the threads.
        steps = model.t_end / model.time_scale
        self.block = 64 * min(math.ceil(2**14 / steps), 16)

    def begin(self, model: Circuit, x: Floats, draws: Draws) -> Floats:
        """Draw the channels from their steady state at the starting voltage."""
        carried = np.zeros((len(x), model.width))
        carried[:, 0], carried[:, model.armed] = x[:, 0], _arming(model, x[:, 0])
        voltages, which = np.unique(x[:, 0], return_inverse=True)
        for gating, left in zip(model.layouts, model.count, strict=True):
            steady = model.steady_occupancy(gating, voltages).T
            onward = steady[::-1].cumsum(axis=0)[::-1]
            for row, p in enumerate(steady / np.where(onward, onward, 1), gating.rows.start):
                carried[:, row] = draws.binomial(left, p[which], row)
                left = left - carried[:, row]
        _count_open(model, carried)
        return carried

    def step(self, model: Circuit, x: Floats, step: Step) -> Stepped:
        x, edges = x.copy(), model.edges
        _move_voltage(model, x, step, 0)
        u, w = transition_probabilities(*model.table.at(x[:, 0]), step.h)
        draws, uniforms = step.draws, np.empty((len(edges), len(x)))
        _kernels.loop.coarse_uniforms(draws.key, draws.step, draws.paths, uniforms)
        for e, uniform in zip(range(len(edges))[:: (-1) ** draws.step], uniforms, strict=True):
            i, j = edges[e, :2]
            x[:, i], x[:, j] = exchange(x[:, i], x[:, j], u[:, e], w[:, e], uniform)
        _count_open(model, x)
        _move_voltage(model, x, step, 1)
        return x, False

    def program(self, model: Circuit, window: Segments) -> tuple[Kernel, Coefficients]:
        current = model.injection.at(window.middle)[:, None]
        return _kernels.loop.MembraneKernel(model), {"injected": current}

    def cost(self, model: Circuit) -> int:
        """A quarter of the true cost: there is one coefficient, and a trace wants long windows."""
        return len(model.edges) // 4 + 1

    def policy(self, model: Circuit) -> StepPolicy:
        return StepPolicy(default_steps=default_steps, biases=(stiff_channels,))

    def count_events(self, records: Floats) -> Counter[str]:
        paths = np.unique(records[:, 0], return_inverse=True)[1]
        crossings, missed = np.bincount(paths), np.bincount(paths, np.isinf(records[:, 1]))
        failed = (missed >= _MISSED_ON_A_PATH) & (2 * missed > crossings)
        return Counter(crossings=len(records), missed=int(missed.sum()), failed=int(failed.sum()))

    def event_biases(self, model: Circuit, counts: Counter[str]) -> Iterator[str]:
        if (model.count < _FEW_CHANNELS).any():
            expected = _NOISY_FRACTION * counts["crossings"]
            biased = counts["missed"] > expected + 3 * math.sqrt(expected)
        else:
            biased = (
                counts["failed"] > 0 or counts["missed"] > _MISSED_FRACTION * counts["crossings"]
            )
        if biased:
            yield (
                f"{counts['missed']} of {counts['crossings']} rises from below {model.dip:g} "
                f"through threshold={model.threshold:g} were not counted as spikes, as the voltage "
                f"had not been below rearm={model.rearm:g}; to count them, give the Membrane "
                f"rearm={model.dip:g}"
            )


def _arming(model: Circuit, voltage: Floats) -> Floats:
    """The least value of the flag `armed` on a path that has been at this voltage."""
    return np.where(voltage < model.rearm, 1.0, 0.5 * (voltage < model.dip))


def _move_voltage(model: Circuit, x: Floats, step: Step, half: int) -> None:
    """Move the voltage through one half of the step, and report its spikes."""
    before, armed = x[:, 0].copy(), x[:, model.armed]
    opened, h = model.conductance * x[:, 1 : model.armed], step.h / 2 / model.capacitance
    inflow = model.injection.at(step.t + step.h / 2) + model.leak[0] * (model.leak[1] - before)
    inflow += (opened * (model.reversal - before[:, None])).sum(axis=1)
    x[:, 0] = after = before + inflow * h * average_decay((model.leak[0] + opened.sum(axis=1)) * h)

    if (spiked := (armed == 1) & (after >= model.threshold)).any():
        rise = np.where(spiked, after - before, np.nan)
        step.events.append((half + (model.threshold - before) / rise) / 2)
    if (missed := (armed == 0.5) & (after >= model.threshold)).any():
        step.events.append(np.where(missed, np.inf, np.nan))
    x[:, model.armed] = np.maximum(armed, _arming(model, after)) * (after < model.threshold)


def _count_open(model: Circuit, x: Floats) -> None:
    """Write each current's open fraction into `x`, from the counts there."""
    for k, gating in enumerate(model.layouts):
        x[:, 1 + k] = x[:, gating.rows.start + gating.open_states].sum(axis=1) / model.count[k]
