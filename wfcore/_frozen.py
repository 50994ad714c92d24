"""Immutable objects that are equal when their fields are."""

from functools import cached_property
from typing import ClassVar, NoReturn

import numpy as np

_MAX_SHOWN = 8  # the longest tuple that a repr shows in full


class Frozen:
    """A base class that forbids assignment, and derives repr, equality and hash from `_fields`.

    Unlike those of a frozen dataclass, the fields may hold arrays.
    """

    _fields: ClassVar[tuple[str, ...]] = ()

    def _set(self, **values: object) -> None:
        """Assign attributes while the object is being built."""
        self.__dict__.update(values)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def _key(self) -> list[object]:
        """The values of the fields, in a form that can be compared and hashed."""
        values = [getattr(self, name) for name in self._fields]
        return [v.tobytes() if isinstance(v, np.ndarray) else v for v in values]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((type(self), *self._key()))

    def __getstate__(self) -> dict[str, object]:
        """The attributes to pickle: all but the hash, which differs between processes."""
        return {name: value for name, value in self.__dict__.items() if name != "_hash"}

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2):
            fields = (f"{name}={_brief(getattr(self, name))}" for name in self._fields)
            return f"{type(self).__name__}({', '.join(fields)})"


def are_frozen(*things: object) -> bool:
    """Whether all are immutable objects of this package. A user's subclass may hold anything."""
    return all(isinstance(t, Frozen) and type(t).__module__.startswith("wfcore.") for t in things)


def _brief(value: object) -> str:
    """The repr of a value, without the middle of a long tuple."""
    if isinstance(value, tuple) and len(value) > _MAX_SHOWN:
        return f"({value[0]!r}, ... {len(value) - 2} more ..., {value[-1]!r})"
    return repr(value)
