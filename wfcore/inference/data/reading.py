"""The constructors of `Samples` that read files and tables."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from wfcore.io.counts.block import Counts, joined
from wfcore.io.counts.reader import Reader
from wfcore.io.files import PathLike

T = TypeVar("T")


class ReadableCounts:
    """The base class that gives `Samples` its `read` and `from_frame`."""

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        times: ArrayLike | None = None,
        dates: Any = None,
        ago: bool = False,
        origin: float | None = None,
        generation_time: float = 1,
        pseudo_haploid: bool | Iterable[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Read a table or a VCF file, packed or not. Its content tells the layout.

        Parameters
        ----------
        path : str or path
            A table with the columns `time`, `count`, `size` and perhaps `locus`; one with the
            columns `ID d1 n1 d2 n2 …`; or VCF or BCF, in which the ALT allele is counted.
        times : array
            Those of d1, d2 and so on.
        dates : dict, Series, DataFrame or path
            The date of each sample of a VCF file, by name.
        ago, origin, generation_time
            A date becomes the time (date − origin)/generation_time, with the origin at 0. With
            `ago` it becomes (origin − date)/generation_time, with the origin at the oldest date.
        pseudo_haploid : bool or list of str, optional
            Whether a call such as 1/1 is one read, or the samples in which it is. It must be
            given if there are diploid calls and none is heterozygous.
        encoding, decimal : str, optional
            The code page and the decimal mark, for a table that leaves them in doubt.
        """
        reader = Reader(
            times, dates, ago, origin, generation_time, pseudo_haploid, encoding, decimal
        )
        return _complete(cls, reader, reader.file(path))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        times: ArrayLike | None = None,
        ago: bool = False,
        origin: float | None = None,
        generation_time: float = 1,
        decimal: str | None = None,
    ) -> Self:
        """From a pandas table in one of the layouts of `read`, with the same options."""
        reader = Reader(times, None, ago, origin, generation_time, decimal=decimal)
        return _complete(cls, reader, reader.frame(frame))


def from_counts(cls: Callable[..., T], reader: Reader, part: Counts) -> T:
    """A table that names no locus is one, and has no axis of loci."""
    rows = 0 if part.loci is None and len(part.counts) == 1 else slice(None)
    return cls(
        reader.model_times(part.dates),
        part.counts[rows],
        part.sizes[rows],
        part.loci,
        chromosomes=part.chromosomes,
        positions=part.positions,
    )


def _complete(cls: Callable[..., T], reader: Reader, parts: Iterator[Counts]) -> T:
    data = from_counts(cls, reader, joined(list(parts)))
    vars(data).update(skipped=dict(reader.skipped))
    if reader.skipped:
        warnings.warn(f"skipped {reader.report()}", stacklevel=3)
    return data
