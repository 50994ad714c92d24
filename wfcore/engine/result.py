"""What `simulate` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore.models.clamped import ClampedChannel

_NOT_ARGUMENTS = ("dt_given", "steps", "isa", "version")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The paths of one run.

    Attributes
    ----------
    t : (times,) array
        The save times.
    x : (paths, times) or (paths, times, states) array
        The state at each.
    final : (paths,) or (paths, states) array
        The state at `t_end`, whether or not that is a save time.
    clamped : (paths,) array
        How often each path was clamped.
    info : dict
        The arguments that repeat the run, and its `dt_given`, `steps`, `isa` and `version`.
    """

    t: Floats
    x: Floats
    final: Floats
    clamped: Ints
    info: dict[str, Any]
    _hit_time: Floats | None = None

    def __repr__(self) -> str:
        return (
            f"<Result of {self.info['model']!r}: scheme {self.info['scheme'].name!r}, "
            f"x of shape {self.x.shape}, {self.clamped.sum()} clamps>"
        )

    @cached_property
    def hit_time(self) -> Floats:
        """When each path reached a level of `stop_at`; NaN if it never did."""
        return np.full(len(self.x), np.nan) if self._hit_time is None else self._hit_time

    @property
    def states(self) -> tuple[Hashable, ...] | None:
        """The names along the last axis of `x`; None for a scalar model."""
        states: tuple[Hashable, ...] | None = self.info["model"].states
        return states

    @property
    def open_fraction(self) -> Floats:
        """For a clamped channel, the share that conducts: (paths, times)."""
        return self._channel("open_fraction")._open_share(self.x)

    def current(self, conductance: float, reversal: float) -> Floats:
        """conductance · open fraction · (V − reversal): (paths, times).

        `conductance` is that of all the channels when open: count times a single one's.
        """
        voltage = self._channel("current").protocol.voltage(self.t)
        force = voltage - check.number("reversal", reversal)
        return check.number("conductance", conductance, least=0) * self.open_fraction * force

    def repeat(self, **changes: Any) -> "Result":
        """Run again with the same arguments and seed, but for `changes`.

        A step that the scheme chose is chosen again, to suit the changes.
        """
        from wfcore.engine.simulate import simulate

        arguments = {k: v for k, v in self.info.items() if k not in _NOT_ARGUMENTS}
        if "scheme" in changes:
            del arguments["backend"]
        if not self.info["dt_given"]:
            del arguments["dt"]
        return simulate(**arguments | changes)

    def plot(self, ax: Any = None, *, kind: str | None = None, max_paths: int = 30) -> Any:
        """Draw the run with Matplotlib, and return the axes.

        `kind` is "paths", "histogram" (of the last save, with the exact density if there is one)
        or "triangle" (three states). By default it follows from what was saved.
        """
        from wfcore.analysis.plots import plot_result

        return plot_result(self, ax, kind, check.whole("max_paths", max_paths))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` with the dimensions path, time and, on a graph, state."""
        from wfcore.interop.xarray import dataset

        return dataset(self)

    def _channel(self, what: str) -> ClampedChannel:
        model = self.info["model"]
        if not isinstance(model, ClampedChannel):
            raise AttributeError(f"{what} needs the run of a Channel.clamp(protocol)")
        return model
