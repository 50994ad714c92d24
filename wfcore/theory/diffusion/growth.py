"""A size that grows by the factor exp(`growth`) over an epoch, exponentially or linearly.

A position in the epoch runs from 0 to 1, and sizes are relative to the first.
"""

import numpy as np

from wfcore._checks import Floats, Mask, Value
from wfcore.theory.diffusion.moments import average_decay


def size(growth: Value, linear: bool | Mask, position: Value) -> Floats:
    """The size at a position."""
    return np.where(linear, 1 - position + position * np.exp(growth), np.exp(growth * position))


def speed(growth: Value, linear: bool | Mask, position: Value) -> Floats:
    """The absolute rate of change of the log size, per epoch."""
    return np.abs(np.where(linear, np.expm1(growth) / size(growth, linear, position), growth))


def harmonic_mean(growth: Value, linear: bool | Mask, begin: Value, end: Value) -> Floats:
    """The constant size that gives the same genetic drift between two positions."""
    first = size(growth, linear, begin)
    change = np.log(size(growth, linear, end) / first)
    return first * np.where(linear, average_decay(-change), 1 / average_decay(change))


def geometric_positions(growth: float, linear: bool, pieces: int) -> Floats:
    """The positions between which the size changes by equal factors."""
    even = np.linspace(0, 1, pieces + 1)
    return np.expm1(growth * even) / np.expm1(growth) if linear and growth else even
