"""The data of some loci, as every layout gives them."""

from collections.abc import Iterator, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfcore._checks import Floats, Ints, Mask


class Block(NamedTuple):
    """Some loci. All blocks of one input have the same samples, each with a date."""

    dates: Floats
    values: NDArray[Any]  # (loci, samples, 2) for count and size, or (loci, samples, 3) likelihoods
    loci: list[str] | None
    chromosomes: list[str] | None
    positions: Ints | None
    alleles: list[str] | None = None  # those that are counted
    replicates: Sequence[str] | None = None  # of each sample

    def some(self, rows: slice | Mask) -> "Block":
        def select(values: Any) -> Any:
            if isinstance(values, list) and not isinstance(rows, slice):
                return list(compress(values, rows))
            return None if values is None else values[rows]

        return self._replace(**{name: select(getattr(self, name)) for name in _BY_LOCUS})


_BY_LOCUS = ("values", "loci", "chromosomes", "positions", "alleles")


def paired(counts: NDArray[Any], sizes: NDArray[Any]) -> NDArray[Any]:
    """Counts and sizes as the values of a block, in the narrowest signed type."""
    values = np.empty((*sizes.shape, 2), np.min_scalar_type(-1 - int(sizes.max(initial=0))))
    values[..., 0], values[..., 1] = counts, sizes
    return values


def joined(parts: list[Block]) -> Block:
    def join(values: list[Any]) -> Any:
        if isinstance(values[0], np.ndarray):
            return np.concatenate(values)
        return values[0] and list(chain(*values))

    return parts[0]._replace(**{k: join([getattr(part, k) for part in parts]) for k in _BY_LOCUS})


def in_blocks(parts: Iterator[Block], size: int) -> Iterator[Block]:
    """Regroup the loci, `size` at a time. The last block comes only once `parts` has ended."""
    held, count = [], 0
    for part in parts:
        while count + len(part.values) > size:
            held.append(part.some(slice(size - count)))
            part = part.some(slice(size - count, None))
            whole, held, count = joined(held), [], 0
            yield whole
        held.append(part)
        count += len(part.values)
    if held:
        whole, held = joined(held), []
        yield whole
