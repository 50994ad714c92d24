"""A size that grows by the factor exp(`growth`) over an epoch, exponentially or along a line.

A `place` in the epoch runs from 0 to 1, and sizes are relative to the first.
"""

import numpy as np

from wfcore._checks import Floats, Mask, Value
from wfcore.theory.diffusion.moments import average_decay


def size(growth: Value, linear: bool | Mask, place: Value) -> Floats:
    return np.where(linear, 1 - place + place * np.exp(growth), np.exp(growth * place))


def speed(growth: Value, linear: bool | Mask, place: Value) -> Floats:
    """How fast the log of the size changes, up or down."""
    return np.abs(np.where(linear, np.expm1(growth) / size(growth, linear, place), growth))


def harmonic_mean(growth: Value, linear: bool | Mask, begin: Value, end: Value) -> Floats:
    """The constant size that gives the same genetic drift between two places."""
    first = size(growth, linear, begin)
    change = np.log(size(growth, linear, end) / first)
    return first * np.where(linear, average_decay(-change), 1 / average_decay(change))


def even_places(growth: float, linear: bool, pieces: int) -> Floats:
    """The places between which the size changes by equal factors."""
    even = np.linspace(0, 1, pieces + 1)
    return np.expm1(growth * even) / np.expm1(growth) if linear and growth else even
