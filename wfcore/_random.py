"""Random numbers that do not depend on how the paths are divided among threads or workers.

A run takes one 64-bit key from the user's `rng`. The kernels' counter-based generator, Philox,
makes each draw a pure function of that key, the path and the step. This module gives the NumPy
backend the same draws, and seeds NumPy generators from the key for all other distributions.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.random import SFC64, BitGenerator, Generator, SeedSequence

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints, Value

# The number of consecutive paths that draw from one NumPy generator in a step. Seeded results
# depend on it, so it cannot change.
GENERATOR_BLOCK = 32768
NORMALS = ("float64", "float32")  # the precisions in which normal variates can be made
START = 2**62  # the step number of the draws that are made before the first step


@dataclass(frozen=True)
class Key:
    """The 64 bits that a run took from a generator. Passed as `rng`, a key repeats that run."""

    value: int


Seed = int | np.integer | Sequence[int] | Ints | Generator | BitGenerator | SeedSequence | Key
Precision = str | type[np.floating] | np.dtype[np.floating]


def resolve(rng: Seed | None) -> tuple[int, int | Key]:
    """The key, and a value for `rng` that gives the same key again."""
    if isinstance(rng, Key):
        return rng.value, rng
    if rng is None:
        rng = int.from_bytes(os.urandom(8))
    try:
        source = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be a non-negative integer, a numpy Generator or another seed of "
            f"numpy.random.default_rng, got {check.shown(rng)}"
        ) from None
    if isinstance(rng, Integral):  # fast path: the same bits as below, in a third of the time
        return int(source.bit_generator.random_raw()), int(rng)
    key = int(source.integers(2**64, dtype=np.uint64))
    return key, Key(key)


def checked_normals(normals: object) -> str:
    """The name of the precision of the normal variates, from a name or a NumPy type."""
    if isinstance(normals, type | np.dtype) and normals in (np.float64, np.float32):
        return str(np.dtype(normals))
    return check.choice("normals", normals, NORMALS)


def generator(key: int, *place: int) -> Generator:
    """A NumPy generator that depends only on the key and on `place`, the stream's spawn key."""
    return Generator(SFC64(SeedSequence(key, spawn_key=place)))


def normals(
    key: int, paths: Ints, begin: int, end: int, width: int, single: bool = False
) -> Floats:
    """The normals that the kernel draws for these steps, as (steps, width, paths)."""
    out = np.empty(((end - begin) * width, len(paths)))
    _kernels.loop.normals(key, paths, begin * width, out, single)
    return out.reshape(end - begin, width, len(paths))


class Draws(NamedTuple):
    """The source of one step's random numbers other than its normals, for the given paths."""

    key: int
    paths: Ints
    step: int
    place: tuple[int, ...] = ()

    def uniforms(self, draw: int = 0, attempt: int = 0) -> Floats:
        """Uniform variates in (0, 1), as (2, paths), equal to a kernel's `draw_uniforms`."""
        out = np.empty((2, len(self.paths)))
        _kernels.loop.uniforms((self.key, self.step, draw, attempt), self.paths, out)
        return out

    def binomial(self, trials: Value, probability: Value, draw: int = 0) -> Floats:
        """One binomial variate for each path, equal to a kernel's `draw_binomials`."""
        parameters, out = np.empty((2, len(self.paths))), np.empty(len(self.paths))
        parameters[0], parameters[1] = trials, probability
        _kernels.loop.binomials((self.key, self.step, draw), self.paths, parameters, out)
        return out

    def branch(self, part: int) -> "Draws":
        """The draws of one part of the step, which has NumPy generators of its own."""
        return self._replace(place=(*self.place, part))

    def generator(self, number: int) -> Generator:
        """One of the step's NumPy generators. The paths must lie in one `GENERATOR_BLOCK`."""
        block = int(self.paths[0]) // GENERATOR_BLOCK
        return generator(self.key, 1, block, self.step, *self.place, number)
