"""Matrices that are worth keeping, up to a budget."""

import threading
from collections.abc import Callable, Hashable

from wfcore.theory.diffusion.grid.banded import BandedMatrix


class MatrixCache:
    """It holds about `budget` numbers, and forgets the oldest first.

    Threads may share it. It reaches another process empty.
    """

    def __init__(self, budget: int) -> None:
        self._budget, self._held, self._lock = budget, 0, threading.Lock()
        self._known: dict[Hashable, BandedMatrix] = {}

    def __reduce__(self) -> tuple[type["MatrixCache"], tuple[int]]:
        return MatrixCache, (self._budget,)

    def recall(self, key: Hashable, build: Callable[[], BandedMatrix]) -> BandedMatrix:
        """What `build` gives, which must depend on `key` alone."""
        if (band := self._known.get(key)) is not None:
            return band
        band = build()
        with self._lock:
            if self._known.setdefault(key, band) is band:
                self._held += band.size
            while self._held > self._budget and len(self._known) > 1:
                self._held -= self._known.pop(next(iter(self._known))).size
        return band
