"""The arrays that a reader of recordings returns, and their units."""

from typing import NamedTuple

from wfcore import _checks as check
from wfcore._checks import Floats

_PREFIXES = {"": 0, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
_SYMBOLS = {"time": "s", "current": "A", "voltage": "V"}
# The quantity and the power of ten of each unit.
UNITS = {
    prefix + symbol: (quantity, power)
    for quantity, symbol in _SYMBOLS.items()
    for prefix, power in _PREFIXES.items()
}
_SECONDS = {"sec": "s", "second": "s", "msec": "ms", "millisecond": "ms", "microsecond": "µs"}


def standard_unit(text: str) -> str:
    """Return the usual spelling of a unit, as "µA" for "uA". Any other text is unchanged."""
    text = _SECONDS.get(text.casefold().removesuffix("s"), text)
    micro = f"µ{text[1:]}"
    return micro if text[:1] in ("u", "\N{GREEK SMALL LETTER MU}") and micro in UNITS else text


def quantity_of(unit: str | None) -> str | None:
    """Return "time", "current" or "voltage", if the unit is known to measure one of them."""
    return UNITS[unit][0] if unit in UNITS else None


def checked_unit(quantity: str, unit: object) -> str | None:
    """Return the argument that asks for a quantity in a unit, in its usual spelling."""
    if unit is None:
        return None
    known = tuple(name for name in UNITS if quantity_of(name) == quantity)
    spelled = standard_unit(unit) if isinstance(unit, str) else unit
    return check.choice(f"{quantity}_unit", spelled, known)


class Signal(NamedTuple):
    """The values of one quantity, with their unit if the file gives it."""

    values: Floats
    unit: str | None

    def converted(self, unit: str | None, name: str) -> "Signal":
        """Return the signal in a unit. Values without one are taken to be in that unit."""
        if unit is None or self.unit in (None, unit):
            return Signal(self.values, unit or self.unit)
        quantity, power = UNITS[unit]
        if quantity_of(self.unit) != quantity:
            raise ValueError(
                f"{name} has the {quantity} in {self.unit!r}, which cannot be converted to "
                f"{quantity}_unit={unit!r}"
            )
        shift = UNITS[str(self.unit)][1] - power
        return Signal(self.values * 10**shift if shift > 0 else self.values / 10**-shift, unit)


class Sweeps(NamedTuple):
    """The contents of a file of recordings."""

    time: Signal  # (samples,)
    current: Signal  # (sweeps, samples)
    voltage: Signal | None  # (sweeps, samples), or (1, samples) for all sweeps
