"""A cache of transition matrices.

It serves speed only, and makes a likelihood 2 to 5 times as fast.
"""

import threading
from collections.abc import Callable, Hashable

from wfcore.theory.diffusion.grid.banded import BandedMatrix


class MatrixCache:
    """A cache of about `budget` matrix entries, which drops the oldest matrix first.

    Threads may share one. A pickled copy is empty.
    """

    def __init__(self, budget: int) -> None:
        self._budget, self._entries, self._lock = budget, 0, threading.Lock()
        self._matrices: dict[Hashable, BandedMatrix] = {}

    def __reduce__(self) -> tuple[type["MatrixCache"], tuple[int]]:
        return MatrixCache, (self._budget,)

    def get(self, key: Hashable, build: Callable[[], BandedMatrix]) -> BandedMatrix:
        """The cached matrix, or else the result of `build`, which must depend on `key` alone."""
        if (matrix := self._matrices.get(key)) is not None:
            return matrix
        matrix = build()
        with self._lock:
            if self._matrices.setdefault(key, matrix) is matrix:
                self._entries += matrix.size
            while self._entries > self._budget and len(self._matrices) > 1:
                self._entries -= self._matrices.pop(next(iter(self._matrices))).size
        return matrix
