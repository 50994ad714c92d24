"""A special case for speed: a cache of what the blocks and windows of one run share."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_MAX_ENTRIES = 256  # bounds the memory; a full cache starts again


class RunCache(dict[Hashable, Any]):
    """Values that threads compute once and share. A pickled copy is empty."""

    def __init__(self) -> None:
        self.lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def get_or_make(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value of `key`, from `make` if the cache does not hold it."""
        with self.lock:
            if key not in self and len(self) >= _MAX_ENTRIES:
                self.clear()
            value: T = self[key] if key in self else self.setdefault(key, make())
        return value
