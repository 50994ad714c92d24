"""Counts of an allele in samples taken over time."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore._checks import Floats, Ints
from wfcore._frozen import Frozen
from wfcore.inference.data.reading import ReadableCounts
from wfcore.plots.fits import BAND, plot_counts
from wfcore.results.result import Result


class Samples(Frozen, ReadableCounts):
    """At each of `times`, `counts` of `sizes` sampled copies carry the allele.

    Parameters
    ----------
    times : (times,) array
        In the model's unit, and in any order. Samples at equal times are pooled.
    counts : (times,) or (loci, times) array
    sizes : number or array
        Copies, so two for a diploid. It broadcasts to `counts`. A size of 0 is no sample.
    loci : list of str, optional
        The names of the rows.
    chromosomes, positions : (loci,) arrays, optional
        Where the loci lie, for tables and plots.

    Attributes
    ----------
    times : (times,) array
        Increasing.
    counts, sizes : integer arrays of one shape
    loci : tuple of str, or None
    skipped : dict
        The number of sites that `read` left out, by reason.

    Examples
    --------
    >>> data = Samples([50, 0, 50], [[4, 1, 5], [0, 2, 1]], 10, loci=["a", "b"])
    >>> data["a"].times, data["a"].counts, data["a"].sizes
    (array([ 0., 50.]), array([1, 9]), array([10, 20]))
    """

    _fields = ("times", "counts", "sizes", "loci")
    times: Floats
    counts: Ints
    sizes: Ints
    loci: tuple[str, ...] | None
    chromosomes: tuple[str, ...] | None
    positions: Ints | None
    skipped: Mapping[str, int]

    def __init__(
        self,
        times: ArrayLike,
        counts: ArrayLike,
        sizes: ArrayLike,
        loci: Iterable[Any] | None = None,
        *,
        chromosomes: Iterable[Any] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        _require_one_order(
            counts, sizes, times, loci=loci, chromosomes=chromosomes, positions=positions
        )
        when = np.atleast_1d(check.array("times", times))
        if when.ndim != 1 or when.size == 0:
            raise ValueError(f"times must be a list of one or more times, got shape {when.shape}")
        when, found, drawn = _pooled(when, *_counts_and_sizes(counts, sizes, len(when)))
        rows = len(np.atleast_2d(found))
        places = None if positions is None else np.atleast_1d(_whole("positions", positions))
        if places is not None and places.shape != (rows,):
            raise ValueError(f"positions must be one for each of {rows} loci, got {places.shape}")
        self._fill(
            times=when,
            counts=found,
            sizes=drawn,
            loci=_names("loci", loci, rows),
            chromosomes=_names("chromosomes", chromosomes, rows),
            positions=places,
            skipped={},
        )

    def _fill(self, **values: object) -> None:
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**values)

    def __len__(self) -> int:
        """The number of loci."""
        return len(np.atleast_2d(self.counts))

    def __iter__(self) -> Iterator["Samples"]:
        return (self[row] for row in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def __getitem__(self, key: Any) -> "Samples":
        """One locus by name or number, or several by a slice, a mask or a list."""
        rows = self.rows(key)
        key = rows[0] if not isinstance(key, slice) and np.ndim(key) == 0 else rows
        part = object.__new__(Samples)
        part._fill(
            times=self.times,
            counts=np.atleast_2d(self.counts)[key],
            sizes=np.atleast_2d(self.sizes)[key],
            loci=self.loci and tuple(self.loci[row] for row in rows),
            chromosomes=self.chromosomes and tuple(self.chromosomes[row] for row in rows),
            positions=None if self.positions is None else self.positions[rows],
            skipped={},
        )
        return part

    def rows(self, key: Any) -> Ints:
        """The numbers of the loci that an index selects."""
        if isinstance(key, tuple | set | frozenset):
            raise TypeError(
                "Samples are indexed by locus alone, with a name, a number, a slice, a mask or a "
                f"list, got {check.shown(key)}"
            )
        if not isinstance(key, slice):
            labels, key = getattr(key, "axes", [])[:1], np.atleast_1d(key)
            if key.dtype.kind == "b":
                for axis, order in product(labels, (range(len(self)), self.loci or ())):
                    _refuse_shuffled("the mask", axis, "the loci", order)
            elif key.dtype.kind in "UO":
                key = [self._row(name) for name in key.tolist()]
            elif key.size == 0:
                key = []
        rows: Ints = np.arange(len(self))[key]
        if rows.size == 0:
            raise IndexError("the index selects no locus")
        return rows

    def plot(self, ax: Any = None, *, posterior: Result | None = None) -> Any:
        """Draw one locus's frequencies with their 95% intervals, and return the axes.

        `posterior` is a run such as `conditioned(model, data)`, drawn as a band behind them.
        """
        if len(self) > 1:
            raise ValueError(f"plot needs one locus of the {len(self):,}: index the data first")
        band = None
        if posterior is not None:
            if not isinstance(posterior, Result) or posterior.x.ndim != 2:
                raise TypeError(f"posterior must be a scalar Result, got {check.shown(posterior)}")
            band = posterior.t, np.quantile(posterior.x, BAND, axis=0)
        ax = plot_counts(self.times, self.counts.ravel(), self.sizes.ravel(), band, ax)
        ax.set_title(self.loci[0] if self.loci else "", parse_math=False)
        return ax

    @cached_property
    def _rows(self) -> dict[str, int | None]:
        """The row of each name, or None if several rows have it."""
        rows: dict[str, int | None] = {}
        for row, name in enumerate(self.loci or ()):
            rows[name] = None if name in rows else row
        return rows

    def _row(self, name: str) -> int:
        if name not in self._rows:
            known = f"the loci are {check.shown(self.loci)}" if self.loci else "none has a name"
            raise KeyError(f"no locus is named {name!r}: {known}")
        if (row := self._rows[name]) is None:
            raise KeyError(f"several loci are named {name!r}: index by number instead")
        return row


def _require_one_order(counts: object, sizes: object, times: object, **by_locus: object) -> None:
    """Values are paired by their place, which the labels of pandas objects must not belie."""
    axes = getattr(counts, "axes", [])
    for name, value in {"sizes": sizes, "times": times, **by_locus}.items():
        shared = axes[:-1] if name in by_locus else axes
        for own, wanted in zip(getattr(value, "axes", [])[::-1], shared[::-1], strict=False):
            _refuse_shuffled(name, own, "counts", wanted)


def _refuse_shuffled(name: str, labels: Iterable[Any], other: str, wanted: Iterable[Any]) -> None:
    labels, wanted = list(labels), list(wanted)
    if labels != wanted and len(labels) == len(wanted) and set(labels) == set(wanted):
        raise ValueError(
            f"{name} has the labels of {other} in another order, {check.shown(labels)}: reindex "
            "it, or give its .to_numpy() to go by place"
        )


def _whole(name: str, value: object) -> Ints:
    """A copy, as integers of at least 0."""
    if type(value) is np.ndarray and value.dtype.kind == "i":
        values: Any = value  # a genome's counts need no detour through floats
    else:
        values = check.array(name, value)
        check.require(name, values, (values == np.rint(values)) & (values < 2**53), "whole numbers")
    check.require(name, values, values >= 0, "at least 0")
    return np.array(values, dtype=np.int64)


def _counts_and_sizes(counts: object, sizes: object, times: int) -> tuple[Ints, Ints]:
    found, drawn = np.atleast_1d(_whole("counts", counts)), _whole("sizes", sizes)
    if found.ndim > 2 or found.shape[-1] != times or found.size == 0:
        raise ValueError(
            f"counts must have shape ({times},) or (loci, {times}), as there are {times} times, "
            f"got shape {found.shape}"
        )
    try:
        drawn = np.broadcast_to(drawn, found.shape)
    except ValueError:
        raise ValueError(
            f"sizes must broadcast to the shape of counts, {found.shape}, got shape {drawn.shape}"
        ) from None
    check.require("counts", found, found <= drawn, "at most sizes")  # type: ignore[arg-type]
    return found, drawn


def _pooled(times: Floats, counts: Ints, sizes: Ints) -> tuple[Floats, Ints, Ints]:
    """In order of time, with the samples added up whose times differ by rounding at most."""
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    new = np.diff(ordered, prepend=-np.inf) > check.ROUNDING * np.abs(ordered)
    if new.all() and np.array_equal(ordered, times):
        return ordered, counts, sizes
    firsts = np.flatnonzero(new)
    counts, sizes = (np.add.reduceat(part[..., order], firsts, axis=-1) for part in (counts, sizes))
    return ordered[firsts], counts, sizes


def _names(name: str, values: Iterable[Any] | None, rows: int) -> tuple[str, ...] | None:
    if values is None:
        return None
    if not isinstance(values, Iterable) or isinstance(values, set | frozenset):
        raise TypeError(f"{name} must be a list of names, got {check.shown(values)}")
    names = (values,) if isinstance(values, str) else tuple(map(str, values))
    if len(names) != rows:
        raise ValueError(f"{name} must be one name for each of {rows} loci, got {len(names)}")
    return names
