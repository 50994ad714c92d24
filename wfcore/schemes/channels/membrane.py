"""The moment-matched step of a membrane, on whole channels.

A step is a Strang splitting: it moves the voltage for h/2, the channels for h at that voltage, and
the voltage again. While the channels hold still the voltage is linear, and is solved exactly.

The channels move along one edge at a time, forwards on even steps and backwards on odd ones,
which together are of second order. `wfcore.schemes.channels.exchange` has the move along an edge.
"""

import math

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
        carried[:, 0], carried[:, model.armed] = x[:, 0], x[:, 0] < model.rearm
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
    x[:, model.armed] = (after < model.rearm) | ((armed == 1) & ~spiked)


def _count_open(model: Circuit, x: Floats) -> None:
    """Write each current's open fraction into `x`, from the counts there."""
    for k, gating in enumerate(model.layouts):
        x[:, 1 + k] = x[:, gating.rows.start + gating.open_states].sum(axis=1) / model.count[k]
