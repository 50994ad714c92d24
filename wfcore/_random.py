"""From a user's `rng` to the key of the counter-based generator, and the draws that it gives."""

import os
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from wfcore import _checks as check
from wfcore import _kernels
from wfcore._checks import Floats, Ints


@dataclass(frozen=True)
class Key:
    """The 64 bits that a run took from a generator. As `rng`, it repeats that run."""

    value: int


def resolve(rng: Any) -> tuple[int, int | Key]:
    """The key, and a value for `rng` that gives the same key again."""
    if isinstance(rng, Key):
        return rng.value, rng
    if rng is None:
        rng = int.from_bytes(os.urandom(8))
    if type(rng) is int and 0 <= rng < 2**64:
        return _first_draw(rng), rng
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "rng must be a non-negative integer, a numpy Generator or another seed of "
            f"numpy.random.default_rng, got {check.shown(rng)}"
        ) from None
    key = int(generator.integers(2**64, dtype=np.uint64))
    return key, int(rng) if isinstance(rng, Integral) else Key(key)


def _first_draw(seed: int) -> int:
    """The first 64 bits of PCG64(seed), whose stream NumPy promises to keep.

    Making NumPy's own generator would take as long as all the rest of a short run.
    """
    a, b, c, d = _kernels.loop.seed_words(seed)
    increment = (c << 65 | d << 1) + 1
    state = increment + (a << 64 | b)
    for _ in range(2):
        state = (state * 0x2360ED051FC65DA44385DF649FCCF645 + increment) % 2**128
    folded, turn = (state >> 64 ^ state) % 2**64, state >> 122
    return (folded >> turn | folded << (64 - turn)) % 2**64


def normals(key: int, paths: Ints, begin: int, end: int, width: int) -> Floats:
    """The normals that the kernel draws for these steps, as (steps, width, paths)."""
    out = np.empty(((end - begin) * width, len(paths)))
    _kernels.loop.normals(key, paths, begin * width, out)
    return out.reshape(end - begin, width, len(paths))


def uniforms(key: int, paths: Ints, step: int) -> Floats:
    """The two uniforms that decide each path's crossing during a step, as (2, paths)."""
    out = np.empty((len(paths), 2))
    _kernels.loop.uniforms(key, paths, step, out)
    return out.T


@dataclass(frozen=True)
class Draws:
    """NumPy generators for a fixed block of paths, each a pure function of key and place."""

    key: int
    place: tuple[int, ...]

    def branch(self, *place: int) -> "Draws":
        return Draws(self.key, self.place + place)

    def generator(self, *place: int) -> "np.random.Generator":
        seed = np.random.SeedSequence(self.key, spawn_key=self.place + place)
        return np.random.Generator(np.random.SFC64(seed))
