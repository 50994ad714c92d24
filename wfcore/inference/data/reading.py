"""The constructors of `Samples` that read files and tables."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from datetime import date
from itertools import chain
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore.io.counts.block import Counts, in_blocks, joined
from wfcore.io.counts.reader import CountsReader
from wfcore.io.files import PathLike
from wfcore.io.source import Source
from wfcore.io.tables import limits

T = TypeVar("T")

# Two bounds on the memory of a default block. `fit` takes a block of this size in one piece.
_MAX_BLOCK_LOCI = 2**16
_MAX_BLOCK_SAMPLES = 2**22  # loci × times


class ReadableCounts:
    """The base class that gives `Samples` its `read`, `read_blocks` and `from_frame`."""

    _source: Source | None = None

    @property
    def source(self) -> Source | None:
        """The record of what was read, or None for data that were not read. Print it.

        Its attributes are ``name``, ``layout``, ``columns`` (the titles taken, by role),
        ``unused``, ``samples``, ``span``, ``notes`` and ``skipped``.
        """
        return self._source

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        times: ArrayLike | Sequence[date] | None = None,
        dates: Any = None,
        ago: bool = False,
        origin: float | str | date | None = None,
        generation_time: float = 1,
        pseudo_haploid: bool | Iterable[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Self:
        """Read allele counts from a table or a VCF file, compressed or not.

        The layout is recognised from the file's content.

        Parameters
        ----------
        path : str or path-like
            A long table, with the columns ``time``, ``count``, ``size`` and perhaps ``locus``;
            a wide table, with the columns ``ID d1 n1 d2 n2 ...``; or a VCF or BCF file, in which
            the ALT allele is counted.
        times : array_like, optional
            For a wide table, the dates of the columns ``d1``, ``d2`` and so on.
        dates : dict, pandas.Series, pandas.DataFrame or path-like, optional
            For a VCF file, the date of each sample, by name.
        ago : bool, default False
            Whether dates count back from the present. If so, a date becomes the time
            ``(origin - date) / generation_time``, and otherwise
            ``(date - origin) / generation_time``.
        origin : float, str or datetime.date, optional
            The date of time 0. The default is 0 or, with `ago` or calendar dates, the oldest date.
        generation_time : float, default 1
            The length of a generation, in the unit of the dates: days, for calendar dates.
        pseudo_haploid : bool or list of str, optional
            Whether a call such as 1/1 stands for one read, or the samples in which it does. It
            must be given if there are diploid calls and none is heterozygous.
        encoding : str, optional
            The text encoding of the tables. The default is UTF-8, or as the file is marked.
        decimal : {".", ","}, optional
            The decimal mark, for a table whose numbers leave it in doubt.
        columns : dict, optional
            The title of the column for each of some roles, such as ``{"locus": "gene"}``. The
            roles are ``locus``, ``replicate``, ``time``, ``count``, ``size``, ``chromosome`` and
            ``position``, and in `dates`, ``sample`` and ``date``. ``ignore`` names columns that
            are of no account. ``locus``, ``ignore``, and a wide table's ``count`` and ``size``
            may have a list of titles.

        Returns
        -------
        Samples
            The loci, in the order of the file. A table of one unnamed locus gives no axis of
            loci. Sites that were left out are counted in ``skipped``, with a warning.
            ``source`` records what was taken and left; print it.

        Raises
        ------
        ValueError
            If the file is malformed or ambiguous. The message names the line and the cause.
        """
        reader = CountsReader(
            times, dates, ago, origin, generation_time, pseudo_haploid, encoding, decimal, columns
        )
        data = _samples(cls, reader, _whole(reader, reader.file(path)))
        _warn_of_skipped(reader)
        return data

    @classmethod
    def read_blocks(
        cls,
        path: PathLike,
        *,
        block_size: int | None = None,
        times: ArrayLike | Sequence[date] | None = None,
        dates: Any = None,
        ago: bool = False,
        origin: float | str | date | None = None,
        generation_time: float = 1,
        pseudo_haploid: bool | Iterable[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Iterator[Self]:
        """Read a file in blocks of loci, to scan a genome in bounded memory.

        Wide tables and VCF files are read as the blocks are asked for, so a fault late in the
        file is raised late. A long table is read whole first, as a locus's rows may lie anywhere.

        Parameters
        ----------
        path : str or path-like
            A table or a VCF file, in one of the layouts of `read`.
        block_size : int, optional
            The number of loci in each block but the last. The default is 65,536, or fewer if
            there are more than 64 times: ``min(2**16, 2**22 // times)``.
        times : array_like, optional
            For a wide table, the dates of the columns ``d1``, ``d2`` and so on.
        dates : dict, pandas.Series, pandas.DataFrame or path-like, optional
            For a VCF file, the date of each sample, by name.
        ago : bool, default False
            Whether dates count back from the present, as in `read`.
        origin : float, str or datetime.date, optional
            The date of time 0. The default is 0 or, with `ago` or calendar dates, the oldest date.
        generation_time : float, default 1
            The length of a generation, in the unit of the dates: days, for calendar dates.
        pseudo_haploid : bool or list of str, optional
            Whether a call such as 1/1 stands for one read, or the samples in which it does.
        encoding : str, optional
            The text encoding of the tables. The default is UTF-8, or as the file is marked.
        decimal : {".", ","}, optional
            The decimal mark, for a table whose numbers leave it in doubt.
        columns : dict, optional
            The title of the column for each of some roles, as in `read`.

        Yields
        ------
        Samples
            The next loci of the file. All blocks have the same times. A block's ``skipped``
            counts the sites left out so far, so the last block has the totals. One warning
            reports them at the end.

        Raises
        ------
        ValueError
            If the file is malformed or ambiguous. The message names the line and the cause.
        """
        size = None if block_size is None else check.whole("block_size", block_size)
        reader = CountsReader(
            times, dates, ago, origin, generation_time, pseudo_haploid, encoding, decimal, columns
        )
        parts = reader.file(path)
        first = next(parts)
        size = size or max(1, min(_MAX_BLOCK_LOCI, _MAX_BLOCK_SAMPLES // len(first.dates)))
        for block in in_blocks(chain([first], parts), size):
            yield _samples(cls, reader, block)
        _warn_of_skipped(reader)

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        times: ArrayLike | Sequence[date] | None = None,
        ago: bool = False,
        origin: float | str | date | None = None,
        generation_time: float = 1,
        decimal: str | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
    ) -> Self:
        """Take allele counts from a pandas table.

        Parameters
        ----------
        frame : pandas.DataFrame
            A long or a wide table, with the columns that `read` takes. An index that is named,
            or that holds text, counts as a column.
        times : array_like, optional
            For a wide table, the dates of the columns ``d1``, ``d2`` and so on.
        ago : bool, default False
            Whether dates count back from the present, as in `read`.
        origin : float, str or datetime.date, optional
            The date of time 0. The default is 0 or, with `ago` or calendar dates, the oldest date.
        generation_time : float, default 1
            The length of a generation, in the unit of the dates: days, for calendar dates.
        decimal : {".", ","}, optional
            The decimal mark of numbers that are stored as text.
        columns : dict, optional
            The title of the column for each of some roles, as in `read`.

        Returns
        -------
        Samples
            The loci, in the order of the table. One unnamed locus gives no axis of loci.

        Raises
        ------
        ValueError
            If the table is malformed or ambiguous. The message names the row and the cause.

        Examples
        --------
        >>> import pandas as pd
        >>> import wfcore as wf
        >>> frame = pd.DataFrame({"time": [0, 40], "count": [4, 15], "size": 40})
        >>> wf.Samples.from_frame(frame).counts
        array([ 4, 15])
        """
        reader = CountsReader(
            times, None, ago, origin, generation_time, decimal=decimal, columns=columns
        )
        return _samples(cls, reader, _whole(reader, reader.frame(frame)))


def _whole(reader: CountsReader, parts: Iterator[Counts]) -> Counts:
    """All the loci in one block."""
    held, size = [], 0
    for part in parts:
        size += part.counts.size
        remedy = " for one piece: use read_blocks"
        limits.require(reader.source.name, size, limits.MAX_SAMPLES, "loci × times", remedy)
        held.append(part)
    return joined(held)


def _samples(cls: Callable[..., T], reader: CountsReader, block: Counts) -> T:
    """Build the `Samples` of a block. One unnamed locus gets no axis of loci."""
    rows = 0 if block.loci is None and len(block.counts) == 1 else slice(None)
    data = cls(
        block.dates,
        block.counts[rows],
        block.sizes[rows],
        block.loci,
        chromosomes=block.chromosomes,
        positions=block.positions,
    )
    vars(data).update(skipped=dict(reader.source.skipped), _source=deepcopy(reader.source))
    return data


def _warn_of_skipped(reader: CountsReader) -> None:
    if reader.source.skipped:
        warnings.warn(f"skipped {reader.report()}", stacklevel=3)
