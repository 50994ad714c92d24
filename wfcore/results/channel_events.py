"""The transitions of single channels, and the open and shut times between them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore._frozen import Frozen
from wfcore._random import Key
from wfcore.models.base import States
from wfcore.plots.dwell_times import plot_log_histogram
from wfcore.theory.markov.dwell_times import KINDS, DwellTimeLaw


class EventBlock(NamedTuple):
    """The events of consecutive paths, end to end, with the index at which each path stops."""

    times: Floats
    states: NDArray[np.int32]
    stops: Ints

    def by_path(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Cut the times or the states into a read-only view for each path."""
        values, stops = values.view(), self.stops.tolist()
        values.flags.writeable = False
        return [values[a:b] for a, b in zip([0, *stops], stops, strict=False)]


class ChannelEvents(Frozen):
    """Every transition of some single channels, as `single_channel` returns them.

    Attributes
    ----------
    times : tuple of arrays
        For each path, time 0 and then the time of each transition.
    states : tuple of int arrays
        For each path, the state that is entered at each of its `times`, as an index of `names`.
    names : tuple
        The names of the channel's states.
    conductances : (states,) array
        The relative conductance of each state. A state is open if its conductance is above 0.
    t_end : float
        The end of each path.
    rng : int or key
        A value for `rng` that gives the same paths again.
    """

    names: States
    conductances: Floats
    t_end: float
    rng: int | Key
    _blocks: list[EventBlock]

    def __init__(
        self,
        blocks: list[EventBlock],
        t_end: float,
        names: States,
        conductances: Floats,
        rng: int | Key,
    ) -> None:
        self._set(_blocks=blocks, t_end=t_end, names=names, conductances=conductances, rng=rng)

    @cached_property
    def times(self) -> tuple[Floats, ...]:
        """For each path, time 0 and then the time of each transition."""
        return tuple(path for block in self._blocks for path in block.by_path(block.times))

    @cached_property
    def states(self) -> tuple[NDArray[np.int32], ...]:
        """For each path, the state that is entered at each of its `times`."""
        return tuple(path for block in self._blocks for path in block.by_path(block.states))

    def __len__(self) -> int:
        """The number of paths."""
        return sum(len(block.stops) for block in self._blocks)

    def __repr__(self) -> str:
        transitions = sum(len(block.times) for block in self._blocks) - len(self)
        paths = "1 path" if len(self) == 1 else f"{len(self):,} paths"
        return f"<ChannelEvents: {transitions:,} transitions in {paths}, up to time {self.t_end:g}>"

    def _key(self) -> list[object]:
        arrays: list[NDArray[Any]] = [self.conductances, *self.times, *self.states]
        return [self.t_end, self.names, *(values.tobytes() for values in arrays)]

    def __getstate__(self) -> dict[str, object]:
        """Return the state without the views of each path, which would pickle as copies."""
        return {k: v for k, v in super().__getstate__().items() if k not in ("times", "states")}

    def dwell_times(self, kind: str, resolution: float = 0) -> Floats:
        """Measure the complete open or shut periods of all paths.

        A period lasts while the channel moves among open states, or among shut ones. The first and
        the last of each path are cut short, and are left out. That favours short periods unless a
        path holds many.

        Parameters
        ----------
        kind : {"open", "shut"}
            The periods to measure.
        resolution : float
            The dead time. A shorter period is missed, and counts towards the apparent period in
            which it falls. So an apparent opening lasts from the start of an opening that is
            resolved to the start of the next shutting that is.

        Returns
        -------
        array
            The lengths of the periods, path after path and in order of time.
        """
        wanted = (self.conductances > 0) == (check.choice("kind", kind, KINDS) == "open")
        dead_time = check.number("resolution", resolution, least=0)
        return np.concatenate([_periods(b, wanted, dead_time, self.t_end) for b in self._blocks])

    def plot_dwell_times(
        self,
        kind: str,
        ax: Any = None,
        *,
        resolution: float = 0,
        law: DwellTimeLaw | None = None,
        bins_per_decade: int = 10,
    ) -> Any:
        """Draw the histogram of Sigworth and Sine: logarithmic bins, and a square-root ordinate.

        Each exponential component then peaks at its time constant, and the scatter is the same in
        all bins.

        Parameters
        ----------
        kind : {"open", "shut"}
            The periods to count.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        resolution : float
            The dead time, as in `dwell_times`.
        law : DwellTimeLaw, optional
            A result of `Channel.dwell_time_law`, which is drawn as the expected count in a bin.
            With a dead time it is scaled to the periods above that, and is not corrected for
            missed events.
        bins_per_decade : int
            The number of bins in a factor of ten, at most 1,000.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        bins = check.whole("bins_per_decade", bins_per_decade, most=1000)
        if law is not None and not isinstance(law, DwellTimeLaw):
            raise TypeError(f"law must come from Channel.dwell_time_law, got {check.shown(law)}")
        lengths = self.dwell_times(kind, resolution)
        if law is not None and law.kind != kind:
            raise ValueError(f"law must be that of {kind} times, got that of {law.kind} times")
        if not lengths.any():
            raise ValueError(f"there is no complete {kind} period to draw; give a longer t_end")
        return plot_log_histogram(lengths, f"{kind} time", float(resolution), law, bins, ax)


def _periods(block: EventBlock, wanted: Mask, dead_time: float, t_end: float) -> Floats:
    """Return the lengths of the complete apparent periods that are spent in the wanted states."""
    inside = wanted[block.states]
    begins = np.append(True, inside[1:] != inside[:-1])
    begins[block.stops[:-1]] = True
    index = np.flatnonzero(begins)
    start, inside = block.times[index], inside[index]
    path = np.searchsorted(block.stops, index, side="right")

    stop = np.append(np.where(path[1:] == path[:-1], start[1:], t_end), t_end)
    resolved = stop - start >= dead_time
    start, inside, path = start[resolved], inside[resolved], path[resolved]

    # An apparent period is seen to begin where a resolved period follows one of the other kind.
    seen = 1 + np.flatnonzero((inside[1:] != inside[:-1]) & (path[1:] == path[:-1]))
    start, inside, path = start[seen], inside[seen], path[seen]
    return np.asarray(np.diff(start)[inside[:-1] & (path[1:] == path[:-1])])
