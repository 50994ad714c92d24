"""Data on an allele's frequency over time, of any kind: arrays by locus and time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfcore import _checks as check
from wfcore._checks import Floats, Ints, Mask
from wfcore._frozen import Frozen
from wfcore.inference.data.emissions import Emission
from wfcore.inference.data.frequencies import sample_frequencies
from wfcore.inference.data.labels import (
    checked_names,
    checked_replicates,
    refuse_shuffled,
    whole_numbers,
)
from wfcore.plots.figure import as_typed
from wfcore.plots.fits import BAND, plot_frequencies
from wfcore.results.result import Result

Arrays = tuple[NDArray[Any], ...]

_NAMES = ("loci", "chromosomes", "alleles")  # the labels of the loci that are text
_CHUNK = 2**20  # the observations that are worked on at a time, which bounds temporary arrays


class Observations(Frozen):
    """Observations of an allele's frequency over time, with their emission probability.

    `loglikelihood`, `fit` and `conditioned` take any such data. `Samples` and `Genotypes` are the
    usual kinds; use this class with an `Emission` of your own. Index it by locus: with a name, a
    number, a slice, a mask or a list.

    Parameters
    ----------
    times : (times,) array
        In the model's unit, and in any order.
    observed : list of arrays
        The arguments of the emission. Together they broadcast to (times,) or (loci, times).
    emission : Emission
        The probability of one observation, given the frequency at its time.
    loci : list of str, optional
        The names of the loci.
    replicates : list of str, optional
        The names of separate populations with the same parameters. The axis before the times is
        then theirs.
    chromosomes : list of str, optional
        The chromosome of each locus, for tables and plots.
    positions : (loci,) array, optional
        The position of each locus on its chromosome.
    alleles : list of str, optional
        The allele of each locus whose frequency is meant, for tables.

    Attributes
    ----------
    times : (times,) array
        Sorted, with the arrays of `observed` in the same order.
    skipped : dict
        The number of sites that a reader left out, by reason.
    """

    _fields: ClassVar[tuple[str, ...]] = ("times", "observed", "emission", "loci")
    times: Floats
    observed: Arrays
    emission: Emission
    loci: tuple[str, ...] | None
    chromosomes: tuple[str, ...] | None
    positions: Ints | None
    alleles: tuple[str, ...] | None
    replicates: tuple[str, ...] | None
    skipped: Mapping[str, int]

    def __init__(
        self,
        times: ArrayLike,
        observed: Sequence[ArrayLike],
        emission: Emission,
        loci: Iterable[Any] | None = None,
        *,
        replicates: Iterable[Any] | None = None,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
        alleles: Iterable[Any] | None = None,
    ) -> None:
        if not isinstance(emission, Emission):
            raise TypeError(f"emission must be an Emission, got {check.shown(emission)}")
        when = checked_times(times)
        arrays, populations = _checked_arrays(observed), checked_replicates(replicates)
        require_shape("observed", arrays[0].shape, len(when), populations)
        names = {"loci": loci, "chromosomes": chromosomes, "alleles": alleles}
        when, ordered = in_time_order(when, *arrays)
        self._fill(when, ordered, emission, populations, positions, **names)

    def _fill(
        self,
        times: Floats,
        observed: Arrays,
        emission: Emission,
        replicates: tuple[str, ...] | None,
        positions: ArrayLike | None,
        **names: Iterable[Any] | None,
    ) -> None:
        """Take checked arrays in order of time, and check the labels of their loci."""
        self._set_read_only(observed, times=times, emission=emission, replicates=replicates)
        count, where = len(self), None
        if positions is not None:
            where = np.atleast_1d(whole_numbers("positions", positions)).astype(np.int64)
            if where.shape != (count,):
                raise ValueError(
                    f"positions must be one for each of {count} loci, got {where.shape}"
                )
        labels = {name: checked_names(name, names.get(name), count) for name in _NAMES}
        self._set_read_only((), positions=where, skipped={}, **labels)

    def _set_read_only(self, observed: Arrays, **values: object) -> None:
        for value in (*observed, *values.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**values, **({"observed": observed} if observed else {}))

    def _key(self) -> list[object]:
        arrays = (np.asarray(values, float).tobytes() for values in self.observed)
        return [self.times.tobytes(), self.emission, self.loci, self.replicates, *arrays]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result by locus: (loci,), or () for one locus without an axis."""
        return self.observed[0].shape[: -2 if self.replicates else -1]

    @property
    def by_locus(self) -> Arrays:
        """The observed arrays as (loci, replicates, times), with an axis of 1 for any missing."""
        index = (slice(None) if self.shape else None, slice(None) if self.replicates else None)
        return tuple(values[index] for values in self.observed)

    @cached_property
    def copies(self) -> Floats:
        """At each time, the largest `Emission.copies` of any locus and replicate."""
        arrays, largest = self.by_locus, np.zeros(len(self.times))
        size = max(1, _CHUNK // arrays[0][0].size)
        for first in range(0, len(self), size):
            some = [values[first : first + size] for values in arrays]
            copies = np.broadcast_to(self.emission.copies(*some), some[0].shape)
            largest = np.maximum(largest, copies.max(axis=(0, 1)))
        return check.read_only(largest)

    @property
    def monomorphic(self) -> Mask:
        """Whether each locus shows one allele only."""
        return np.zeros(len(self), dtype=bool)

    def __len__(self) -> int:
        """The number of loci."""
        return len(self.by_locus[0])

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._row_by_name

    def __getitem__(self, key: Any) -> Self:
        """One locus by name or number, or several by a slice, a mask or a list."""
        rows = self.rows(key)
        index = key if isinstance(key, slice) else rows[0] if np.ndim(key) == 0 else rows
        part = object.__new__(type(self))
        cached = (
            k for k in vars(self) if isinstance(getattr(type(self), k, None), cached_property)
        )
        part._set(**{k: vars(self)[k] for k in vars(self).keys() - cached})
        names = {name: getattr(self, name) for name in _NAMES}
        part._set_read_only(
            tuple((values if self.shape else values[None])[index] for values in self.observed),
            positions=None if self.positions is None else self.positions[rows],
            skipped={},
            **{name: text and tuple(text[row] for row in rows) for name, text in names.items()},
        )
        return part

    def rows(self, key: Any) -> Ints:
        """The numbers of the loci that an index selects.

        Parameters
        ----------
        key : str, int, slice, mask or list
            The index.

        Returns
        -------
        array
            One or more numbers of loci.
        """
        if isinstance(key, tuple | set | frozenset):
            raise TypeError(
                f"{type(self).__name__} are indexed by locus alone, with a name, a number, a "
                f"slice, a mask or a list, got {check.shown(key)}"
            )
        if not isinstance(key, slice):
            labels, key = getattr(key, "axes", [])[:1], np.atleast_1d(key)
            if key.dtype.kind == "O":  # as older pandas gives its nullable masks and integers
                key = np.array(key.tolist())
            if key.dtype.kind == "b":
                for axis, order in product(labels, (range(len(self)), self.loci or ())):
                    refuse_shuffled("the mask", axis, "the loci", order)
            elif key.dtype.kind in "UO":
                key = [self._row(name) for name in key.tolist()]
            elif key.size == 0:
                key = []
        rows: Ints = np.arange(len(self))[key]
        if rows.size == 0:
            raise IndexError("the index selects no locus")
        return rows

    def plot(self, ax: Any = None, *, posterior: Result | None = None) -> Any:
        """Draw one locus's sample frequencies with their 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        posterior : Result, optional
            A run such as ``conditioned(model, data)``, drawn as a band behind the samples.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        if len(self) > 1:
            raise ValueError(f"plot needs one locus of the {len(self):,}: index the data first")
        bands = []
        if posterior is not None:
            if not isinstance(posterior, Result) or posterior.states != self.replicates:
                wanted = (
                    f"a Result with the states {self.replicates}"
                    if self.replicates
                    else "a scalar Result"
                )
                raise TypeError(f"posterior must be {wanted}, got {check.shown(posterior)}")
            x = np.atleast_3d(posterior.x).transpose(2, 0, 1)
            bands = [(posterior.t, np.quantile(paths, BAND, axis=0)) for paths in x]
        series = zip(*(values[0] for values in self.by_locus), strict=True)
        samples = [sample_frequencies(self.times, self.emission, arrays) for arrays in series]
        ax = plot_frequencies(samples, bands, self.replicates, ax)
        as_typed(ax.set_title(self.loci[0] if self.loci else ""))
        return ax

    @cached_property
    def _row_by_name(self) -> dict[str, int | None]:
        """The row of each name, or None if several rows have it."""
        rows: dict[str, int | None] = {}
        for row, name in enumerate(self.loci or ()):
            rows[name] = None if name in rows else row
        return rows

    def _row(self, name: str) -> int:
        if name not in self._row_by_name:
            known = f"the loci are {check.shown(self.loci)}" if self.loci else "none has a name"
            raise KeyError(f"no locus is named {name!r}: {known}")
        if (row := self._row_by_name[name]) is None:
            raise KeyError(f"several loci are named {name!r}: index by number instead")
        return row


def checked_data(data: object) -> Observations:
    """The `data` argument of a function that takes observations of a frequency."""
    if not isinstance(data, Observations):
        raise TypeError(f"data must be a Samples or other Observations, got {check.shown(data)}")
    return data


def redrawn(data: Observations, frequencies: Floats, rng: np.random.Generator) -> Observations:
    """A copy of data with an axis of loci, whose observations are drawn at these frequencies."""
    drawn = data.emission.draw(frequencies, rng, *data.observed)
    if not isinstance(drawn, list | tuple) or len(drawn) != len(data.observed):
        raise TypeError(
            f"{type(data.emission).__name__}.draw must give a list of {len(data.observed)} arrays, "
            f"one for each of observed, got {check.shown(drawn)}"
        )
    new = data[:]
    new._set_read_only(tuple(np.broadcast_to(values, frequencies.shape) for values in drawn))
    return new


def checked_times(times: ArrayLike) -> Floats:
    """One or more sampling times, in any order."""
    when = np.atleast_1d(check.array("times", times))
    if when.ndim != 1 or when.size == 0:
        raise ValueError(f"times must be a list of one or more times, got shape {when.shape}")
    return when


def in_time_order(times: Floats, *arrays: NDArray[Any]) -> tuple[Floats, Arrays]:
    """A sorted copy of the times, and the arrays with their last axis in that order."""
    order = np.argsort(times, kind="stable")
    if np.array_equal(order, np.arange(len(times))):
        return times.copy(), arrays
    return times[order], tuple(values.take(order, axis=-1) for values in arrays)


def require_shape(
    name: str, shape: tuple[int, ...], times: int, replicates: tuple[str, ...] | None
) -> None:
    """Refuse a shape other than ([loci,] [replicates,] times)."""
    inner = (len(replicates), times) if replicates else (times,)
    if shape[-len(inner) :] != inner or len(shape) > len(inner) + 1 or 0 in shape:
        counted = f"{len(replicates)} replicates and " if replicates else ""
        hint = (
            "; give replicates to name an axis of them" if len(shape) == 3 > len(inner) + 1 else ""
        )
        raise ValueError(
            f"{name} must have shape {inner} or (loci, {', '.join(map(str, inner))}), as there "
            f"are {counted}{times} times, got shape {shape}{hint}"
        )


def _checked_arrays(observed: object) -> Sequence[Floats]:
    if not isinstance(observed, list | tuple) or not observed:
        raise TypeError(f"observed must be a list of arrays, got {check.shown(observed)}")
    arrays = [check.array(f"observed[{k}]", values).copy() for k, values in enumerate(observed)]
    try:
        return np.broadcast_arrays(*arrays)
    except ValueError:
        shapes = [values.shape for values in arrays]
        raise ValueError(f"the arrays of observed must broadcast, got shapes {shapes}") from None
