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
from wfcore.inference.data.labels import checked_names, refuse_shuffled, whole_numbers
from wfcore.plots.fits import BAND, plot_counts
from wfcore.results.result import Result

Arrays = tuple[NDArray[Any], ...]


class Observations(Frozen):
    """Observations of an allele's frequency over time, with their emission probability.

    `loglikelihood`, `fit` and `conditioned` take any such data. `Samples` is the usual kind;
    use this class with an `Emission` of your own. Index it by locus: with a name, a number, a
    slice, a mask or a list.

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
    chromosomes : list of str, optional
        The chromosome of each locus, for tables and plots.
    positions : (loci,) array, optional
        The position of each locus on its chromosome.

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
    skipped: Mapping[str, int]

    def __init__(
        self,
        times: ArrayLike,
        observed: Sequence[ArrayLike],
        emission: Emission,
        loci: Iterable[Any] | None = None,
        *,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        if not isinstance(emission, Emission):
            raise TypeError(f"emission must be an Emission, got {check.shown(emission)}")
        when = checked_times(times)
        order = np.argsort(when, kind="stable")
        arrays = tuple(values[..., order] for values in _checked_arrays(observed, len(when)))
        self._fill(when[order], arrays, emission, loci, chromosomes, positions)

    def _fill(
        self,
        times: Floats,
        observed: Arrays,
        emission: Emission,
        loci: Iterable[Any] | None,
        chromosomes: Iterable[Any] | None,
        positions: ArrayLike | None,
    ) -> None:
        """Take checked arrays in order of time, and check the labels of their loci."""
        self._set_read_only(times=times, observed=observed, emission=emission, skipped={})
        count = len(self)
        where = None if positions is None else np.atleast_1d(whole_numbers("positions", positions))
        if where is not None and where.shape != (count,):
            raise ValueError(f"positions must be one for each of {count} loci, got {where.shape}")
        self._set_read_only(
            loci=checked_names("loci", loci, count),
            chromosomes=checked_names("chromosomes", chromosomes, count),
            positions=where,
        )

    def _set_read_only(self, observed: Arrays = (), **values: object) -> None:
        for value in (*observed, *values.values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**values, **({"observed": observed} if observed else {}))

    def _key(self) -> list[object]:
        arrays = (values.tobytes() for values in self.observed)
        return [self.times.tobytes(), self.emission, self.loci, *arrays]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result by locus: (loci,), or () for one locus without an axis."""
        return self.observed[0].shape[:-1]

    @property
    def by_locus(self) -> Arrays:
        """The observed arrays, always with an axis of loci."""
        return self.observed if self.shape else tuple(values[None] for values in self.observed)

    @property
    def copies(self) -> Floats:
        """At each time, the largest `Emission.copies` of any locus."""
        copies = self.emission.copies(*self.by_locus)
        return np.asarray(np.broadcast_to(copies, self.by_locus[0].shape).max(axis=0), float)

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
        part._set(**{k: v for k, v in vars(self).items() if k not in ("_row_by_name", "_hash")})
        part._set_read_only(
            observed=tuple(values[index] for values in self.by_locus),
            loci=self.loci and tuple(self.loci[row] for row in rows),
            chromosomes=self.chromosomes and tuple(self.chromosomes[row] for row in rows),
            positions=None if self.positions is None else self.positions[rows],
            skipped={},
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
        band = None
        if posterior is not None:
            if not isinstance(posterior, Result) or posterior.x.ndim != 2:
                raise TypeError(f"posterior must be a scalar Result, got {check.shown(posterior)}")
            band = posterior.t, np.quantile(posterior.x, BAND, axis=0)
        ax = plot_counts(*self._frequencies(), band, ax)
        ax.set_title(self.loci[0] if self.loci else "", parse_math=False)
        return ax

    def _frequencies(self) -> tuple[Floats, Any, Any]:
        """The times, counts and sizes that a plot of one locus shows: none, for unknown data."""
        return self.times[:0], np.empty(0), np.empty(0)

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


def checked_times(times: ArrayLike) -> Floats:
    """One or more sampling times, in any order."""
    when = np.atleast_1d(check.array("times", times))
    if when.ndim != 1 or when.size == 0:
        raise ValueError(f"times must be a list of one or more times, got shape {when.shape}")
    return when


def _checked_arrays(observed: object, times: int) -> Sequence[Floats]:
    if not isinstance(observed, list | tuple) or not observed:
        raise TypeError(f"observed must be a list of arrays, got {check.shown(observed)}")
    arrays = [check.array(f"observed[{k}]", values) for k, values in enumerate(observed)]
    try:
        shape = np.broadcast_shapes(*(values.shape for values in arrays))
    except ValueError:
        shape = ()
    if len(shape) not in (1, 2) or shape[-1] != times or 0 in shape:
        raise ValueError(
            f"the arrays of observed must broadcast to ({times},) or (loci, {times}), as there "
            f"are {times} times, got the shapes {[values.shape for values in arrays]}"
        )
    return np.broadcast_arrays(*arrays)
