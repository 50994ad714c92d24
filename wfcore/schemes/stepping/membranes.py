"""The step policy of a membrane.

The default step is the largest of …, 0.01, 0.02, 0.05, … that follows the voltage (the circuit's
`time_scale`) and keeps the splitting error of each channel's kinetics small. That error is
computed ahead of the run, at the usual voltages, by `wfcore.theory.markov.splitting`.
"""

import math
from collections.abc import Iterator

from wfcore.models.membrane.circuit import Circuit
from wfcore.schemes.stepping.policy import PlannedRun, StepRequest, Steps

_DEFAULT_ERROR = 0.005  # the relative error of a channel's kinetics that the default step allows
_TOLERATED_ERROR = 0.03  # the same error, beyond which a run warns
_MIN_STEPS = 32  # in a run, however short
_MAX_REFINEMENT = 1000  # how far below the voltage's own step stiff channels may push the default


def default_steps(model: Circuit, request: StepRequest) -> Steps:
    """The cuts as they are, and one round step for the whole run."""
    for h in _round_steps(min(model.time_scale, request.cuts[-1] / _MIN_STEPS)):
        if all(channel.error(h) <= _DEFAULT_ERROR for channel in model.splitting_biases.values()):
            break
    return request.cuts, h


def stiff_channels(model: Circuit, run: PlannedRun) -> Iterator[str]:
    """A warning for each current whose channels are too stiff for the run's largest step."""
    h = float(run.segments.h.max())
    for name, channel in model.splitting_biases.items():
        if (error := channel.error(h)) > _TOLERATED_ERROR:
            good = next((s for s in _round_steps(h) if channel.error(s) <= _TOLERATED_ERROR), None)
            remedy = f"give dt={good:g} or less" if good else "give a much smaller dt"
            yield (
                f"the channels of {name!r} are too stiff for a step of {h:g}, which puts "
                f"their kinetics off by up to {error:.0%}, so the result is biased; {remedy}"
            )


def _round_steps(largest: float) -> list[float]:
    """Falling steps such as 0.05, 0.02 and 0.01, which divide the usual sampling intervals."""
    power = math.floor(math.log10(largest))
    steps = (float(f"{digit}e{power - k}") for k in range(5) for digit in (5, 2, 1))
    return [h for h in steps if largest / _MAX_REFINEMENT <= h <= largest]
