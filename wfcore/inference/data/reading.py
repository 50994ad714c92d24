"""The constructors of `Samples` and `Genotypes` that read files and tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from datetime import date
from functools import partial
from itertools import chain
from typing import Any, Self, TypeVar

from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore.io.counts.block import Block, in_blocks, joined
from wfcore.io.counts.reader import CountsReader
from wfcore.io.counts.vcf.records import LIKELIHOODS
from wfcore.io.files import PathLike
from wfcore.io.source import Source
from wfcore.io.tables import limits
from wfcore.theory.diffusion.binomial import checked_error

T = TypeVar("T")

# Two bounds on the memory of a default block, which is large as `fit` has a set-up for each.
_MAX_BLOCK_LOCI = 2**16
_MAX_BLOCK_BYTES = 2**26

# Reading in one piece holds at its peak so many copies of the values, and a locus's labels.
_COPIES, _LABEL_BYTES = 4, 300


class Readable:
    """The base class of data that may have been read from a file."""

    _source: Source | None = None

    @property
    def source(self) -> Source | None:
        """The record of what was read, or None for data that were not read. Print it.

        Its attributes are ``name``, ``layout``, ``columns`` (the titles taken, by role),
        ``unused``, ``samples``, ``span``, ``allele``, ``notes`` and ``skipped``.
        """
        return self._source


class ReadableCounts(Readable):
    """The base class that gives `Samples` its `read`, `read_blocks` and `from_frame`."""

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
        replicates: Sequence[Any] | Mapping[str, Any] | None = None,
        pool_sizes: ArrayLike | Mapping[str, int] | None = None,
        error: float = 0,
        field: str = "GT",
        individuals: Iterable[str] | None = None,
        min_frequency: float = 0,
    ) -> Self:
        """Read allele counts from a table, a sync file or a file of genotypes.

        The layout is recognised from the file's content.

        Parameters
        ----------
        path : str or path-like
            A long table, with the columns ``time``, ``count``, ``size`` and perhaps ``locus``;
            a wide table, with the columns ``ID d1 n1 d2 n2 ...``; PoPoolation's sync; or a file of
            genotypes, such as VCF or BCF. A table may be a workbook, and ``book.xlsx#Counts``
            names one of its sheets. ``alleles`` says which allele was counted.
        times : array_like, optional
            For a wide table, the dates of the columns ``d1``, ``d2`` and so on. For a sync
            file, the date of each pool, unless the header has them.
        dates : dict, pandas.Series, pandas.DataFrame or path-like, optional
            For a file of genotypes, the date of each sample, by name.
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
        replicates : list or dict, optional
            The population of each pool of a sync file, or of each pair of columns in a wide table.
            A long table and `dates` have a ``replicate`` column instead. A dict goes by the
            samples' names.
        pool_sizes : int, list or dict, optional
            The copies in every pool or in each, so two for a diploid. The counts are then reads.
        error : float, default 0
            The probability that a copy or a read shows the other allele.
        field : {"GT", "AD"}, default "GT"
            What is counted in a VCF file: the calls, or the reads.
        individuals : list of str, optional
            The samples to take from a file of genotypes. Only these need dates.
        min_frequency : float, default 0
            Sites are skipped whose rarer allele has a lower frequency, over all samples taken.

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
            times=times,
            dates=dates,
            ago=ago,
            origin=origin,
            generation_time=generation_time,
            pseudo_haploid=pseudo_haploid,
            encoding=encoding,
            decimal=decimal,
            columns=columns,
            replicates=replicates,
            pool_sizes=pool_sizes,
            field=field,
            individuals=individuals,
            min_frequency=min_frequency,
        )
        build = _samples_builder(cls, reader, error)
        data = build(_whole(reader, reader.file(path)))
        reader.warn_of_skipped()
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
        replicates: Sequence[Any] | Mapping[str, Any] | None = None,
        pool_sizes: ArrayLike | Mapping[str, int] | None = None,
        error: float = 0,
        field: str = "GT",
        individuals: Iterable[str] | None = None,
        min_frequency: float = 0,
    ) -> Iterator[Self]:
        """Read a file in blocks of loci, to scan a genome in bounded memory.

        A file is read as the blocks are asked for, so a fault late in the file is raised
        late. A long table is read whole first, as a locus's rows may lie anywhere.

        Parameters
        ----------
        path : str or path-like
            A file in one of the layouts of `read`.
        block_size : int, optional
            The number of loci in each block but the last. The default is 65,536, or fewer if
            their counts would pass 64 MB.
        times : array_like, optional
            For a wide table, the dates of the columns ``d1``, ``d2`` and so on. For a sync
            file, the date of each pool, unless the header has them.
        dates : dict, pandas.Series, pandas.DataFrame or path-like, optional
            For a file of genotypes, the date of each sample, by name.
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
        replicates : list or dict, optional
            The population of each pool of a sync file, or of each pair of columns in a wide table.
            A long table and `dates` have a ``replicate`` column instead. A dict goes by the
            samples' names.
        pool_sizes : int, list or dict, optional
            The copies in every pool or in each, so two for a diploid. The counts are then reads.
        error : float, default 0
            The probability that a copy or a read shows the other allele.
        field : {"GT", "AD"}, default "GT"
            What is counted in a VCF file: the calls, or the reads.
        individuals : list of str, optional
            The samples to take from a file of genotypes. Only these need dates.
        min_frequency : float, default 0
            Sites are skipped whose rarer allele has a lower frequency, over all samples taken.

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
            times=times,
            dates=dates,
            ago=ago,
            origin=origin,
            generation_time=generation_time,
            pseudo_haploid=pseudo_haploid,
            encoding=encoding,
            decimal=decimal,
            columns=columns,
            replicates=replicates,
            pool_sizes=pool_sizes,
            field=field,
            individuals=individuals,
            min_frequency=min_frequency,
        )
        build = _samples_builder(cls, reader, error)
        yield from map(build, _blocks(reader, reader.file(path), size))
        reader.warn_of_skipped()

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
        replicates: Sequence[Any] | None = None,
        pool_sizes: ArrayLike | None = None,
        error: float = 0,
        min_frequency: float = 0,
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
        replicates : list, optional
            For a wide table, the population of each pair of columns.
        pool_sizes : int or list, optional
            The copies in every pool or in each, so two for a diploid. The counts are then reads.
        error : float, default 0
            The probability that a copy or a read shows the other allele.
        min_frequency : float, default 0
            Sites are skipped whose rarer allele has a lower frequency, over all samples taken.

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
            times=times,
            ago=ago,
            origin=origin,
            generation_time=generation_time,
            decimal=decimal,
            columns=columns,
            replicates=replicates,
            pool_sizes=pool_sizes,
            min_frequency=min_frequency,
        )
        return _samples_builder(cls, reader, error)(_whole(reader, reader.frame(frame)))


class ReadableLikelihoods(Readable):
    """The base class that gives `Genotypes` its `read` and `read_blocks`."""

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        field: str | None = None,
        dates: Any = None,
        ago: bool = False,
        origin: float | str | date | None = None,
        generation_time: float = 1,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
        individuals: Iterable[str] | None = None,
        min_frequency: float = 0,
    ) -> Self:
        """Read genotype likelihoods from a VCF or BCF file.

        Parameters
        ----------
        path : str or path-like
            A VCF or BCF file, with haploid or diploid samples.
        field : {"PL", "GL", "GP"}, optional
            The default is the first of these that the first site with any has. GP is a posterior,
            and is divided by the Hardy-Weinberg prior at ``INFO/RAF``, or else ``INFO/AF``.
        dates : dict, pandas.Series, pandas.DataFrame or path-like
            The date of each sample, by name.
        ago : bool, default False
            Whether dates count back from the present, as in `Samples.read`.
        origin : float, str or datetime.date, optional
            The date of time 0. The default is 0 or, with `ago` or calendar dates, the oldest date.
        generation_time : float, default 1
            The length of a generation, in the unit of the dates: days, for calendar dates.
        encoding : str, optional
            The text encoding. The default is UTF-8, or as the file is marked.
        decimal : {".", ","}, optional
            The decimal mark, for dates whose numbers leave it in doubt.
        columns : dict, optional
            The titles of the columns of `dates`, for the roles ``sample``, ``date`` and ``ignore``.
        individuals : list of str, optional
            The samples to take. Only these need dates.
        min_frequency : float, default 0
            Sites are skipped whose rarer allele has a lower maximum-likelihood frequency, over all
            samples taken.

        Returns
        -------
        Genotypes
            The likelihoods of 0, 1 and 2 copies of ALT, scaled so that the largest is 1. Sites
            that were left out are counted in ``skipped``, and ``source`` records what was read.

        Raises
        ------
        ValueError
            If the file is malformed or ambiguous. The message names the line and the cause.
        """
        reader = CountsReader(
            field=field,
            dates=dates,
            ago=ago,
            origin=origin,
            generation_time=generation_time,
            encoding=encoding,
            decimal=decimal,
            columns=columns,
            individuals=individuals,
            min_frequency=min_frequency,
        )
        build = _genotypes_builder(cls, reader)
        data = build(_whole(reader, reader.likelihoods(path)))
        reader.warn_of_skipped()
        return data

    @classmethod
    def read_blocks(
        cls,
        path: PathLike,
        *,
        block_size: int | None = None,
        field: str | None = None,
        dates: Any = None,
        ago: bool = False,
        origin: float | str | date | None = None,
        generation_time: float = 1,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | Sequence[str]] | None = None,
        individuals: Iterable[str] | None = None,
        min_frequency: float = 0,
    ) -> Iterator[Self]:
        """Read genotype likelihoods in blocks of loci, to scan a genome in bounded memory.

        Parameters
        ----------
        path : str or path-like
            A VCF or BCF file, with haploid or diploid samples.
        block_size : int, optional
            The number of loci in each block but the last. The default is 65,536, or fewer if
            their likelihoods would pass 64 MB.
        field : {"PL", "GL", "GP"}, optional
            The default is the first of these that the first site with any has. GP is a posterior,
            and is divided by the Hardy-Weinberg prior at ``INFO/RAF``, or else ``INFO/AF``.
        dates : dict, pandas.Series, pandas.DataFrame or path-like
            The date of each sample, by name.
        ago : bool, default False
            Whether dates count back from the present, as in `Samples.read`.
        origin : float, str or datetime.date, optional
            The date of time 0. The default is 0 or, with `ago` or calendar dates, the oldest date.
        generation_time : float, default 1
            The length of a generation, in the unit of the dates: days, for calendar dates.
        encoding : str, optional
            The text encoding. The default is UTF-8, or as the file is marked.
        decimal : {".", ","}, optional
            The decimal mark, for dates whose numbers leave it in doubt.
        columns : dict, optional
            The titles of the columns of `dates`, for the roles ``sample``, ``date`` and ``ignore``.
        individuals : list of str, optional
            The samples to take. Only these need dates.
        min_frequency : float, default 0
            Sites are skipped whose rarer allele has a lower maximum-likelihood frequency, over all
            samples taken.

        Yields
        ------
        Genotypes
            The next loci of the file. A block's ``skipped`` counts the sites left out so far.

        Raises
        ------
        ValueError
            If the file is malformed or ambiguous. The message names the line and the cause.
        """
        size = None if block_size is None else check.whole("block_size", block_size)
        reader = CountsReader(
            field=field,
            dates=dates,
            ago=ago,
            origin=origin,
            generation_time=generation_time,
            encoding=encoding,
            decimal=decimal,
            columns=columns,
            individuals=individuals,
            min_frequency=min_frequency,
        )
        build = _genotypes_builder(cls, reader)
        yield from map(build, _blocks(reader, reader.likelihoods(path), size))
        reader.warn_of_skipped()


def _locus_bytes(reader: CountsReader, block: Block) -> int:
    return reader.design.cells * int(block.values[0, 0].nbytes)


def _whole(reader: CountsReader, parts: Iterator[Block]) -> Block:
    """All the loci in one block."""
    held, loci, widest = [], 0, 0
    for part in parts:
        loci, widest = loci + len(part.values), max(widest, _locus_bytes(reader, part))
        size, what = loci * (_COPIES * widest + _LABEL_BYTES), "bytes of memory"
        remedy = " for one piece: use read_blocks"
        limits.require(reader.source.name, size, limits.MAX_MEMORY, what, remedy)
        held.append(part)
    return joined(held)


def _blocks(reader: CountsReader, parts: Iterator[Block], size: int | None) -> Iterator[Block]:
    first = next(parts)
    size = size or max(1, min(_MAX_BLOCK_LOCI, _MAX_BLOCK_BYTES // _locus_bytes(reader, first)))
    return in_blocks(chain([first], parts), size)


def _samples_builder(
    cls: Callable[..., T], reader: CountsReader, error: float
) -> Callable[[Block], T]:
    """Check the options of `Samples`, and return the function that makes them of a block."""
    misread = checked_error(error)
    if reader.field in LIKELIHOODS:
        raise ValueError(f"field={reader.field!r} has likelihoods, which Genotypes.read reads")
    check.choice("field", reader.field, ("GT", "AD"))

    def build(block: Block) -> T:
        design = reader.design
        rows = 0 if block.loci is None and len(block.values) == 1 else slice(None)
        counts, sizes = (design.arranged(block.values[rows, :, k]) for k in (0, 1))
        pools = None if reader.pools is None else design.arranged(reader.pools)
        options = {"replicates": design.replicates, "pool_sizes": pools, "error": misread}
        return _labelled(partial(cls, design.times, counts, sizes, **options), reader, block)

    return build


def _genotypes_builder(cls: Callable[..., T], reader: CountsReader) -> Callable[[Block], T]:
    if reader.field is not None:
        check.choice("field", reader.field, LIKELIHOODS)
    return lambda block: _labelled(partial(cls, block.dates, block.values), reader, block)


def _labelled(make: Callable[..., T], reader: CountsReader, block: Block) -> T:
    """The data of a block, with the labels of its loci and the record so far."""
    data = make(
        block.loci, chromosomes=block.chromosomes, positions=block.positions, alleles=block.alleles
    )
    vars(data).update(skipped=dict(reader.source.skipped), _source=deepcopy(reader.source))
    return data
