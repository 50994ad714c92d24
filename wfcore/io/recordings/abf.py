"""Axon Binary Format, versions 1 and 2, as pCLAMP writes it, through pyABF.

pyABF reads and scales the samples, and builds the command from the table of epochs. Three things
are taken from the header instead, as pyABF 2.3 has them wrong: the sampling interval, whose inverse
it rounds down to whole hertz; and in version 1, the holding level, for which it takes the first
epoch's, and the units, from which it drops a µ.
"""

import struct
import warnings
from typing import Any, NamedTuple

import numpy as np

from wfcore import _checks as check
from wfcore._checks import Floats
from wfcore._limits import require_memory
from wfcore.io.recordings.sweeps import Signal, Sweeps, quantity_of, standard_unit
from wfcore.io.source import Source, listed
from wfcore.io.tables.roles import Named, Roles
from wfcore.io.tables.text import TextFile

SIGNATURES = (b"ABF ", b"ABF2")

_HEADER = 6144  # bytes in the header of version 1
_EXTENDED = 1.599  # version 1.6, as a float32 holds it; older headers end after 2,048 bytes
_VARIABLE_LENGTH, _EPISODIC = 1, 5  # modes of acquisition; only the second has a waveform
_FROM_EPOCHS = 1  # the source of a waveform that is not a stimulus file
_SAMPLE_BYTES = 40  # that reading a sample takes at its peak


class _Output(NamedTuple):
    """An analog output, with the reason why its command cannot be rebuilt, if there is one."""

    name: str
    unit: str
    holding: float
    has_waveform: bool
    obstacle: str


def read_abf(file: TextFile, named: Named, source: Source) -> Sweeps:
    """Read one channel of current, with its command voltage or a recorded one. Times are in ms."""
    if extra := {"time", "sweep"} & named.keys():
        raise ValueError(f"columns= cannot name the {extra.pop()} of {file.name}, which is ABF")
    pyabf = check.optional("pyabf", "abf")
    with file.path.open("rb") as stream:
        head = stream.read(_HEADER)
    if not head.startswith(SIGNATURES):
        raise ValueError(f"{file.name} holds a compressed ABF file: extract it")
    size = file.path.stat().st_size
    require_memory(_SAMPLE_BYTES * size / 2, file.name, "save fewer sweeps or channels")
    try:
        _require_counts(head, size)
        abf = pyabf.ABF(str(file.path))
        interval, units, outputs = _version_2(abf) if head[3:4] == b"2" else _version_1(abf, head)
        if not 0 < interval < np.inf or abf.data.size == 0:
            raise ValueError("it has no samples, or no sampling interval")
    except Exception as error:  # pyABF has no class of its own
        raise ValueError(
            f"{file.name} is cut short, damaged or a kind of ABF that pyABF cannot read ({error})"
        ) from None
    lengths = set(abf._synchArraySection.lLength) if hasattr(abf, "_synchArraySection") else ()
    if abf.sweepCount > 1 and (abf.nOperationMode == _VARIABLE_LENGTH or len(lengths) > 1):
        raise ValueError(f"{file.name} has sweeps of different lengths, which are not read")
    if abf.data.shape[1] % abf.sweepCount:
        raise ValueError(f"{file.name} is damaged: its samples do not fill {abf.sweepCount} sweeps")

    inputs = len(units)
    units = [standard_unit(unit) for unit in (*units, *(output.unit for output in outputs))]
    names = [*abf.adcNames, *(output.name for output in outputs)]
    titles = [f"{name.strip(chr(0))} ({unit})" for name, unit in zip(names, units, strict=True)]
    roles = Roles(file.name, titles, named)
    current, voltage = _channels(roles, units, outputs)

    def recorded(k: int) -> Signal:
        return Signal(abf.data[k].reshape(abf.sweepCount, -1).astype(float), units[k] or None)

    currents, voltages = recorded(current), None
    if voltage is not None and voltage < inputs:
        voltages = recorded(voltage)
    elif voltage is not None:
        command = _command(pyabf, abf, voltage - inputs, outputs[voltage - inputs])
        if isinstance(command, str):
            warnings.warn(
                f"{file.name}: the command {titles[voltage]!r} is not read, as {command}. Give the "
                "protocol yourself. columns= can name a recorded voltage, or ignore this one",
                stacklevel=3,
            )
            del roles.taken["voltage"]
        else:
            source.note("the voltage is the command, without any that was set on the amplifier")
            voltages = Signal(command, units[voltage] or None)
    roles.record(source)
    source.layout = f"ABF {abf.abfVersion['major']}"
    times = np.arange(currents.values.shape[1]) * interval / 1000
    return Sweeps(Signal(times, "ms"), currents, voltages)


def _require_counts(head: bytes, size: int) -> None:
    """Refuse a header that counts more than the file holds, before pyABF allocates for it."""
    if head[3:4] == b"2":
        sections = list(struct.iter_unpack("<IIq", head[76 : 76 + 18 * 16]))
        counts = [*struct.unpack_from("<I", head, 12), *(count for *_, count in sections)]
        block, width, samples = sections[10]
    else:
        samples, sweeps, block, tags = (_field(head, "i", at)[0] for at in (10, 16, 40, 48))
        counts, width = [samples, sweeps, tags], 2
    if not all(0 <= count <= size for count in counts) or 512 * block + width * samples > size:
        raise ValueError("its header counts more than it holds")


def _field(head: bytes, layout: str, offset: int) -> tuple[Any, ...]:
    return struct.unpack_from(f"<{layout}", head, offset)


def _version_1(abf: Any, head: bytes) -> tuple[float, list[str], list[_Output]]:
    """Return the sampling interval in µs, the units of the inputs, and the outputs."""
    header = abf._headerV1
    if _field(head, "f", 126)[0] not in (0, header.fADCSampleInterval):
        raise ValueError("its sampling rate changes within a sweep")

    def text(offset: int, width: int, k: int) -> str:
        return head[offset + width * k :][:width].decode("cp1252", "replace").strip("\0 ")

    inputs = header.nADCSamplingSeq[: abf.channelCount]
    extended, episodic = header.fFileVersionNumber > _EXTENDED, abf.nOperationMode == _EPISODIC
    if not extended and any(header.nTelegraphEnable[k] == 1 for k in inputs):
        raise ValueError("pyABF would take a sample for a gain, which only a newer header has")
    outputs = []
    for k, holding in enumerate(_field(head, "2f", 1394)):
        obstacles = {"the file is older than version 1.6": episodic and not extended}
        waveform = extended and episodic and header.nWaveformEnable[k] and header.nWaveformSource[k]
        if waveform:
            obstacles = _obstacles(header.nWaveformSource[k], any(_field(head, "4h", 3360)))
        obstacle = next((reason for reason, applies in obstacles.items() if applies), "")
        outputs.append(_Output(text(1306, 10, k), text(1346, 8, k), holding, waveform, obstacle))
    interval = _decimal(header.fADCSampleInterval * abf.channelCount)
    return interval, [text(602, 8, k) for k in inputs], outputs


def _version_2(abf: Any) -> tuple[float, list[str], list[_Output]]:
    """Return the sampling interval in µs, the units of the inputs, and the outputs."""
    dac, protocol, text = abf._dacSection, abf._protocolSection, abf._stringsSection._indexedStrings
    outputs = []
    for k, holding in enumerate(dac.fDACHoldingLevel):
        obstacles = {}
        episodic = abf.nOperationMode == _EPISODIC
        if waveform := episodic and dac.nWaveformEnable[k] and dac.nWaveformSource[k]:
            obstacles = _obstacles(dac.nWaveformSource[k], bool(abf.userListEnable)) | {
                "the outputs alternate between sweeps": protocol.nAlternateDACOutputState,
                "a train of pulses precedes each sweep": dac.nConditEnable[k],
            }
        obstacle = next((reason for reason, applies in obstacles.items() if applies), "")
        name, unit = text[dac.lDACChannelNameIndex[k]], text[dac.lDACChannelUnitsIndex[k]]
        outputs.append(_Output(name, unit, holding, waveform, obstacle))
    return _decimal(protocol.fADCSequenceInterval), abf.adcUnits, outputs


def _obstacles(waveform_source: int, has_user_list: bool) -> dict[str, bool]:
    """Return the reasons in either version why a waveform may not be that of its epochs."""
    return {
        "it comes from a stimulus file": waveform_source != _FROM_EPOCHS,
        "a user list changes it from sweep to sweep": has_user_list,
    }


def _decimal(value: float) -> float:
    """Return the shortest decimal number that rounds to the same float32."""
    return float(str(np.float32(value)))


def _channels(roles: Roles, units: list[str], outputs: list[_Output]) -> tuple[int, int | None]:
    """Choose the current among the inputs, and the voltage among the outputs, which follow them."""
    inputs = len(units) - len(outputs)
    currents = [k for k in range(inputs) if quantity_of(units[k]) == "current"]
    # The first output usually drives the amplifier, even while another has the waveform.
    driven = [inputs + k for k, output in enumerate(outputs) if k == 0 or output.has_waveform]
    voltages = [k for k in driven if quantity_of(units[k]) == "voltage"]
    for role, candidates in ("current", currents), ("voltage", voltages):
        found = [k for k in candidates if k in roles.spare()]
        if role not in roles.taken and len(found) > 1:
            raise ValueError(
                f"{roles.name}: any of {listed(roles.titles(found))} may be the {role}. Name one, "
                f"as in columns={{{role!r}: {roles.header[found[0]]!r}}}"
            )
        if found:
            roles.taken.setdefault(role, found)
    current, voltage = roles.one("current"), roles.one("voltage")
    if current is None or current >= inputs:
        raise ValueError(
            f"{roles.name} must have a recorded current, and its inputs are "
            f"{listed(roles.header[:inputs])}: name one with columns={{'current': TITLE}}"
        )
    if "voltage" not in roles.named:
        doubt = ""
        if any(quantity_of(units[k]) == "current" for k in driven if k in roles.spare()):
            doubt = "an output commands a current, as in current clamp"
        elif voltage is not None and current in currents[1:]:
            doubt = f"the command {roles.header[voltage]!r} may be that of another cell"
        if doubt:
            warnings.warn(
                f"{roles.name}: {doubt}. Settle that with columns={{'voltage': TITLE}}, among "
                f"{listed(roles.header)}",
                stacklevel=4,
            )
    return current, voltage


def _command(pyabf: Any, abf: Any, index: int, output: _Output) -> Floats | str:
    """Return an output's command as (sweeps, samples), or the reason why it is unknown."""
    if output.obstacle:
        return output.obstacle
    if not np.isfinite(output.holding):
        return "its holding level is not a number"
    if not output.has_waveform:
        return np.full((1, abf.sweepPointCount), output.holding)
    # A new list, as in version 1 pyABF's is also that of the epochs' levels.
    abf.holdingCommand = [output.holding] * (index + 1)
    sweeps = pyabf.waveform.EpochTable(abf, index).epochWaveformsBySweep
    if others := {kind for sweep in sweeps for kind in sweep.types} - {"Step", "Ramp"}:
        return f"it has epochs other than steps and ramps ({', '.join(sorted(others))})"
    if any((np.subtract(sweep.p2s, sweep.p1s) < 0).any() for sweep in sweeps):
        return "its epochs do not fit in a sweep"
    command = np.array([sweep.getWaveform() for sweep in sweeps])
    return command if np.isfinite(command).all() else "a level is not a number"
