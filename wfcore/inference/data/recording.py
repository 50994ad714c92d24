"""A current recorded under voltage clamp: sweeps that are sampled at the same times."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wfcore import _checks as check
from wfcore import _times
from wfcore._checks import Floats
from wfcore._frozen import Frozen
from wfcore.io.files import PathLike
from wfcore.io.recordings.abf import SIGNATURES, read_abf
from wfcore.io.recordings.sweeps import checked_unit
from wfcore.io.recordings.table import ROLES, read_table
from wfcore.io.source import Source
from wfcore.io.tables.roles import checked_columns
from wfcore.io.tables.workbook import open_file
from wfcore.models.channels.protocol import Protocol


class Recording(Frozen):
    """A current recorded under voltage clamp, in one sweep or several.

    The arrays are read-only copies. Index a recording by sweep: with a number, a slice, a mask or
    a list.

    Parameters
    ----------
    times : (samples,) array
        The increasing times of the samples, from the start of a sweep. None may be negative.
    current : (samples,) or (sweeps, samples) array
        The current. A sample that is NaN, or masked, is left out.
    voltage : (samples,) or (sweeps, samples) array, optional
        The voltage at each sample, for all sweeps or for each. NaN means unknown.
    protocol : Protocol or list of Protocol, optional
        The command voltage, for all sweeps or for each.
    time_unit, current_unit, voltage_unit : str, optional
        The units, such as "ms", "pA" and "mV". These are labels: nothing is converted.

    Attributes
    ----------
    times, current, voltage : array
        As given. `voltage` is None if there is none.
    protocol : Protocol, tuple of Protocol or None
        A tuple only if the sweeps' protocols differ.
    time_unit, current_unit, voltage_unit : str or None
        As given.
    precision : float
        The relative rounding error of the times. Times that differ by less count as equal.
    source : Source or None
        What `read` took from a file, and what it left. Print it.

    Examples
    --------
    >>> data = Recording([0, 1, 2], [[0, 5, 7], [1, np.nan, 8]], current_unit="pA")
    >>> data
    <Recording of 2 sweeps of 3 samples, at times 0 to 2, in pA>
    >>> data[1].current
    array([ 1., nan,  8.])
    """

    _fields = (
        *("times", "current", "voltage", "protocol"),
        *("time_unit", "current_unit", "voltage_unit"),
    )
    times: Floats
    current: Floats
    voltage: Floats | None
    protocol: Protocol | tuple[Protocol, ...] | None
    time_unit: str | None
    current_unit: str | None
    voltage_unit: str | None
    precision: float
    source: Source | None = None

    def __init__(
        self,
        times: ArrayLike,
        current: ArrayLike,
        *,
        voltage: ArrayLike | None = None,
        protocol: Protocol | Sequence[Protocol] | None = None,
        time_unit: str | None = None,
        current_unit: str | None = None,
        voltage_unit: str | None = None,
    ) -> None:
        when = check.times("times", times, strictly=True)
        samples = _checked_sweeps("current", current, len(when))
        voltages = None if voltage is None else _checked_sweeps("voltage", voltage, len(when))
        if voltages is not None and voltages.shape not in (when.shape, samples.shape):
            raise ValueError(
                f"voltage must have the shape of times, {when.shape}, or of current, "
                f"{samples.shape}, got {voltages.shape}"
            )
        units = {"time_unit": time_unit, "current_unit": current_unit, "voltage_unit": voltage_unit}
        for name, unit in units.items():
            if unit is not None and not isinstance(unit, str):
                raise TypeError(f"{name} must be a string or None, got {check.shown(unit)}")
        self._set(
            times=when,
            current=samples,
            voltage=voltages,
            protocol=_checked_protocol(protocol, len(np.atleast_2d(samples))),
            precision=_times.precision(times),
            **units,
        )

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        columns: Mapping[str, Any] | None = None,
        time_unit: str | None = None,
        current_unit: str | None = None,
        voltage_unit: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> "Recording":
        """Read a recording from an ABF file or a table.

        Parameters
        ----------
        path : path
            An ABF file of version 1 or 2, which needs pyABF. Or a table with a header: as text,
            compressed or not, or as a sheet of an .xlsx workbook.
        columns : dict, optional
            The title, or the number from 1, of the column or ABF channel that has a role: "time",
            "current", "voltage", "sweep" or "ignore". In a table, a list of currents or voltages
            has one for each sweep. By default, each role goes to its only candidate.
        time_unit, current_unit, voltage_unit : str, optional
            The units to convert to, such as "s", "nA" and "mV". Values for which the file gives no
            unit are taken to be in these. By default the file's units, and ms for ABF.
        decimal : {".", ","}, optional
            A table's decimal mark, where its cells do not show it.
        encoding : str, optional
            A table's encoding, if that is not Unicode.

        Returns
        -------
        Recording
            The current, as (samples,) if there is one sweep. If the file has a voltage, then
            `protocol` holds each sample of it until the next. ``source`` records what was read.

        Raises
        ------
        ValueError
            If a role has several candidates, or the file is damaged.

        Warns
        -----
        UserWarning
            If the file has a voltage from which no protocol can be made.
        """
        named = checked_columns(columns, ROLES)
        time_unit = checked_unit("time", time_unit)
        current_unit = checked_unit("current", current_unit)
        voltage_unit = checked_unit("voltage", voltage_unit)
        source = Source()
        file = open_file(path, encoding, source)
        source.name = name = file.name
        if file.start.startswith(SIGNATURES) and b"\0" in file.start:
            found = read_abf(file, named, source)
        else:
            found = read_table(file, named, decimal, source)

        times, time_unit = found.time.converted(time_unit, name)
        current, current_unit = found.current.converted(current_unit, name)
        voltage = protocol = None
        if found.voltage is not None:
            voltage, voltage_unit = found.voltage.converted(voltage_unit, name)
            if (np.isnan(voltage) & ~np.isnan(current)).any() or np.isnan(voltage).all(1).any():
                warnings.warn(
                    f"{name} lacks the voltage at some samples, so the recording has no protocol. "
                    "Fill those in, or leave the column out with columns={'ignore': TITLE}",
                    stacklevel=2,
                )
            else:
                protocols = [_held(times, sweep) for sweep in voltage]
                protocol = protocols if len(protocols) > 1 else protocols[0]
        data = cls(
            times,
            current if len(current) > 1 else current[0],
            voltage=voltage if voltage is None or len(voltage) > 1 else voltage[0],
            protocol=protocol,
            time_unit=time_unit,
            current_unit=current_unit,
            voltage_unit=None if voltage is None else voltage_unit,
        )
        sweeps = "1 sweep" if len(data) == 1 else f"each of {len(data):,} sweeps"
        source.samples = f"{len(times):,} in {sweeps}"
        source.span = f"{times[0]:g} to {times[-1]:g} {time_unit or ''}".rstrip()
        if missing := int(np.isnan(current).sum()):
            source.skipped["samples without a current"] = missing
        data._set(source=source)
        return data

    @property
    def by_sweep(self) -> Floats:
        """The current as (sweeps, samples), also if there is one sweep."""
        return np.atleast_2d(self.current)

    def __len__(self) -> int:
        """The number of sweeps."""
        return len(self.by_sweep)

    def __iter__(self) -> Iterator["Recording"]:
        return (self[sweep] for sweep in range(len(self)))

    def __getitem__(self, key: Any) -> "Recording":
        """One sweep by its number, or several by a slice, a mask or a list."""
        if isinstance(key, tuple | str | bool) or key is None:
            raise TypeError(
                "a Recording is indexed by sweep alone, with a number, a slice, a mask or a list, "
                f"got {check.shown(key)}"
            )
        rows = np.arange(len(self))[key]
        if rows.size == 0 or rows.ndim > 1:
            raise IndexError(f"the index must select one or more sweeps, got {check.shown(key)}")
        voltage, protocol = self.voltage, self.protocol
        if isinstance(protocol, tuple):
            protocol = tuple(protocol[row] for row in np.atleast_1d(rows))
        part = Recording(
            self.times,
            self.by_sweep[rows],
            voltage=voltage if voltage is None or voltage.ndim == 1 else voltage[rows],
            protocol=protocol,
            time_unit=self.time_unit,
            current_unit=self.current_unit,
            voltage_unit=self.voltage_unit,
        )
        part._set(precision=self.precision)
        return part

    def __repr__(self) -> str:
        sweeps = "1 sweep" if len(self) == 1 else f"{len(self):,} sweeps"
        span = f"{self.times[0]:g} to {self.times[-1]:g} {self.time_unit or ''}".rstrip()
        unit = f", in {self.current_unit}" if self.current_unit else ""
        return f"<Recording of {sweeps} of {len(self.times):,} samples, at times {span}{unit}>"

    def __setstate__(self, state: dict[str, object]) -> None:
        """Restore the attributes, with the arrays read-only again."""
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**state)


def _held(times: Floats, voltage: Floats) -> Protocol:
    """Return the steps that hold each known voltage until the next, to the last sample's end."""
    # Rounded, so that samples 0.1 apart up to 499.9 last 500.
    duration = float(f"{2 * times[-1] - times[-2]:.15g}") if len(times) > 1 else None
    known = ~np.isnan(voltage)
    times, voltage = times[known], voltage[known]
    changes = np.append(True, voltage[1:] != voltage[:-1])
    return Protocol(times[changes], voltage[changes], duration=duration)


def _checked_sweeps(name: str, given: ArrayLike, samples: int) -> Floats:
    """Return a read-only (samples,) or (sweeps, samples) array, with NaN for what is missing."""
    try:
        raw: Any = np.ma.asarray(given)
        if raw.dtype.kind not in "fiuO" or given is None:
            raise TypeError
        values: Floats = np.array(raw.astype(np.float64).filled(np.nan), order="C")
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be an array of numbers, with sweeps of equal length, "
            f"got {check.shown(given)}"
        ) from None
    if values.ndim not in (1, 2) or values.shape[-1] != samples or values.size == 0:
        hint = "; transpose it" if values.ndim == 2 and len(values) == samples else ""
        raise ValueError(
            f"{name} must have shape ({samples},) or (sweeps, {samples}), as there are {samples} "
            f"times, got shape {values.shape}{hint}"
        )
    check.require(name, values, ~np.isinf(values), "finite or NaN")
    values.flags.writeable = False
    return values


def _checked_protocol(given: object, sweeps: int) -> Protocol | tuple[Protocol, ...] | None:
    """Return the protocol of all the sweeps, or one for each if they differ."""
    if isinstance(given, Protocol) and given.paths:
        members, index = given._members
        given = [members[k] for k in index]
    if given is None or isinstance(given, Protocol):
        return given
    if not isinstance(given, list | tuple) or not all(isinstance(p, Protocol) for p in given):
        raise TypeError(f"protocol must be a Protocol or a list of them, got {check.shown(given)}")
    if len(given) != sweeps:
        raise ValueError(
            f"protocol must be one Protocol, or one for each of {sweeps} sweeps, got {len(given)}"
        )
    protocols: tuple[Protocol, ...] = tuple(given)
    return protocols[0] if all(p == protocols[0] for p in protocols[1:]) else protocols
