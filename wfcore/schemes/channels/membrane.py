"""The moment-matched step of a membrane, on whole channels.

A step moves the voltage for h/2, the channels for h at that voltage, and the voltage again. While
the channels hold still the voltage is linear, and is solved exactly.

The channels move along one edge at a time, forwards on even steps and backwards on odd ones,
which together are of second order. `wfcore.schemes.channels.exchange` has the move along an edge.
"""

import math
from collections.abc import Iterator

import numpy as np

from wfcore import _kernels
from wfcore._checks import Floats, Value
from wfcore._random import Draws
from wfcore._times import Segments
from wfcore.models.membrane.circuit import Circuit
from wfcore.schemes.channels.exchange import chances, exchange
from wfcore.schemes.method import Coefficients, Kernel, Method, Step, Stepped, StepRequest
from wfcore.theory.diffusion.moments import average_decay

_WANTED, _TOLERATED = 0.005, 0.03  # errors of the channels' kinetics: by default, and in silence
_MOST_REFINEMENT = 1000  # how far below the membrane's own step stiff channels may push the default


class MembraneMatched(Method):
    compiled = True
    brownian = False
    discrete = True

    def __init__(self, model: Circuit) -> None:
        # Half a block of lanes is as quick for each path, so long runs can use twice the threads.
        steps = model.t_end / model.time_scale
        self.block = 64 * min(math.ceil(2**14 / steps), 16)

    def begin(self, model: Circuit, x: Floats, draws: Draws) -> Floats:
        """Draw the channels from their steady state at the starting voltage."""
        carried = np.zeros((len(x), model.width))
        carried[:, 0], carried[:, model.armed] = x[:, 0], x[:, 0] < model.rearm
        voltages, which = np.unique(x[:, 0], return_inverse=True)
        for gating, left in zip(model.gatings, model.count, strict=True):
            shares = model.steady_shares(gating, voltages).T
            onward = shares[::-1].cumsum(axis=0)[::-1]
            for row, chance in enumerate(shares / np.where(onward, onward, 1), gating.rows.start):
                carried[:, row] = draws.binomial(left, chance[which], row)
                left = left - carried[:, row]
        _count_open(model, carried)
        return carried

    def step(self, model: Circuit, x: Floats, step: Step) -> Stepped:
        x, edges = x.copy(), model.edges
        _charge(model, x, step, 0)
        u, w = chances(*model.table.at(x[:, 0]), step.h)
        draws, uniforms = step.draws, np.empty((len(edges), len(x)))
        _kernels.loop.coarse_uniforms(draws.key, draws.step, draws.paths, uniforms)
        for e, uniform in zip(range(len(edges))[:: (-1) ** draws.step], uniforms, strict=True):
            i, j = edges[e, :2]
            x[:, i], x[:, j] = exchange(x[:, i], x[:, j], u[:, e], w[:, e], uniform)
        _count_open(model, x)
        _charge(model, x, step, 1)
        return x, False

    def program(self, model: Circuit, window: Segments) -> tuple[Kernel, Coefficients]:
        current = model.injection.at(window.middle)[:, None]
        return _kernels.loop.MembraneStep(model), {"injected": current}

    def cost(self, model: Circuit) -> int:
        """A quarter of its time, since it has one coefficient and a trace wants long windows."""
        return len(model.edges) // 4 + 1

    def steps(self, model: Circuit, request: StepRequest) -> tuple[Floats, Value]:
        if request.dt is not None:
            return request.cuts, request.dt
        for h in _round_steps(min(model.time_scale, request.cuts[-1] / 32)):
            if all(channel.error(h) <= _WANTED for channel in model.splittings.values()):
                break
        return request.cuts, h

    def biases(self, model: Circuit, segments: Segments, start: Floats | None) -> Iterator[str]:
        h = float(segments.h.max())
        for name, channel in model.splittings.items():
            if (error := channel.error(h)) > _TOLERATED:
                fine = (s for s in _round_steps(h) if channel.error(s) <= _TOLERATED)
                good = next(fine, None)
                remedy = f"give dt={good:g} or less" if good else "give a much smaller dt"
                yield (
                    f"the channels of {name!r} are too stiff for a step of {h:g}, which puts "
                    f"their kinetics off by up to {error:.0%}, so the result is biased; {remedy}"
                )


def _charge(model: Circuit, x: Floats, step: Step, half: int) -> None:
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
    for k, gating in enumerate(model.gatings):
        x[:, 1 + k] = x[:, gating.rows.start + gating.opens].sum(axis=1) / model.count[k]


def _round_steps(largest: float) -> list[float]:
    """Falling steps such as 0.05, 0.02 and 0.01, which divide the usual sampling intervals."""
    power = math.floor(math.log10(largest))
    steps = (float(f"{digit}e{power - k}") for k in range(5) for digit in (5, 2, 1))
    return [h for h in steps if largest / _MOST_REFINEMENT <= h <= largest]
