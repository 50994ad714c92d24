"""ABF files of both versions, which are written here field by field."""

import gzip
import struct
import sys

import numpy as np
import pytest

import wfcore as wf

SWEEPS, SAMPLES = 3, 128
STEP, RAMP, TRAIN = 1, 2, 3
EPOCHS = [(STEP, -40, 20, 30, 5), (RAMP, 50, 0, 11, 0)]  # level and length, each with its increment
RAW = np.random.default_rng(0).integers(-2000, 2000, (SWEEPS, SAMPLES, 2)).astype("<i2")
GAIN = 10 / 32768 / 0.5  # the range over the resolution and the instrument's scale factor
DEFAULTS = {
    "inputs": [("IN 0", "µA"), ("IN 1", "mV")],
    "outputs": [("Cmd 0", "mV", 1), ("Cmd 1", "V", 0)],  # with the source of the waveform
    "epochs": EPOCHS,
    "mode": 5,
    "user_list": 0,
}


def version_1(inputs, outputs, epochs, mode, user_list):
    head = bytearray(6144)

    def put(layout, offset, *values):
        struct.pack_into(f"<{layout}", head, offset, *values)

    put("4sfhihi", 0, b"ABF ", 1.83, mode, RAW.size, 0, SWEEPS)
    put("i", 40, len(head) // 512)
    put("hf", 120, 2, 15)  # the interval is that between samples of any channel
    put("ffi", 244, 10, 10, 32768)
    put("2h", 410, 0, 1)
    put("h", 3360, user_list)
    for k, (name, unit) in enumerate(inputs):
        put("10s", 442 + 10 * k, name.encode())
        put("8s", 602 + 8 * k, unit.encode("cp1252"))
        for offset, gain in (730, 1), (922, 0.5), (1050, 1):
            put("f", offset + 4 * k, gain)
    for k, (name, unit, source) in enumerate(outputs):
        put("10s", 1306 + 10 * k, name.encode())
        put("8s", 1346 + 8 * k, unit.encode())
        put("f", 1394 + 4 * k, -80)
        put("h", 2296 + 2 * k, source > 0)
        put("h", 2300 + 2 * k, source)
    for k, (kind, *values) in enumerate(epochs):
        put("h", 2308 + 2 * k, kind)
        for layout, offset, value in zip("ffii", (2348, 2428, 2508, 2588), values, strict=True):
            put(layout, offset + 4 * k, value)
    return bytes(head) + RAW.tobytes()


def version_2(inputs, outputs, epochs, mode, user_list):
    head = bytearray(512 * 9)

    def put(layout, offset, *values):
        struct.pack_into(f"<{layout}", head, offset, *values)

    def section(entry, block, size, count):
        put("IIq", entry, block, size, count)
        return [512 * block + size * k for k in range(count)]

    words = [word for channel in (*inputs, *outputs) for word in channel[:2]]
    text = b"\0\0" + "\0".join(words).encode("cp1252")
    put("4s4BII", 0, b"ABF2", 0, 0, 0, 2, 512, SWEEPS)
    put(f"{len(text)}s", *section(220, 1, len(text), 1), text)
    [at] = section(76, 2, 512, 1)
    put("hf", at, mode, 30)
    put("ffi", at + 110, 10, 10, 32768)
    for k, at in enumerate(section(92, 3, 128, 2)):
        for offset, gain in (28, 1), (40, 0.5), (48, 1):
            put("f", at + offset, gain)
        put("2i", at + 74, 1 + 2 * k, 2 + 2 * k)
    for k, at in enumerate(section(108, 4, 256, 2)):
        put("f", at + 12, -80)
        put("2i", at + 24, 5 + 2 * k, 6 + 2 * k)
        put("2h", at + 40, outputs[k][2] > 0, outputs[k][2])
    for k, at in enumerate(section(156, 5, 48, len(epochs))):
        put("3h2f2i", at, k, 0, *epochs[k])
    section(124, 6, 32, len(epochs))
    for at in section(316, 7, 8, SWEEPS * (mode != 3)):
        put("i", at + 4, 2 * SAMPLES)
    for at in section(172, 8, 64, user_list):
        put("3h", at, 0, 1, 21)
    put("IIq", 236, 9, 2, RAW.size)
    return bytes(head) + RAW.tobytes()


@pytest.fixture(params=[version_1, version_2])
def read(request, tmp_path):
    def read(columns=None, damage=bytes, **changes):
        (tmp_path / "cell.abf").write_bytes(damage(request.param(**DEFAULTS | changes)))
        return wf.Recording.read(tmp_path / "cell.abf", columns=columns)

    return read


def test_the_samples_the_units_and_the_command(read):
    data = read()
    np.testing.assert_allclose(data.current, RAW[..., 0] * GAIN, rtol=1e-6)
    np.testing.assert_allclose(data.times, 0.03 * np.arange(SAMPLES), rtol=1e-14)
    assert (data.time_unit, data.current_unit, data.voltage_unit) == ("ms", "µA", "mV")
    for k, sweep in enumerate(data):
        level, command = -40 + 20 * k, np.full(SAMPLES, -80.0)
        command[2 : 43 + 5 * k] = [*[level] * (30 + 5 * k), *np.linspace(level, 50, 11)]
        np.testing.assert_array_equal(sweep.voltage, command)
        np.testing.assert_array_equal(sweep.protocol.voltage(data.times), command)
        assert sweep.protocol.holding == -80
    assert data.source.columns == {"current": ["IN 0 (µA)"], "voltage": ["Cmd 0 (mV)"]}
    assert data.source.unused == ["IN 1 (mV)", "Cmd 1 (V)"]


def test_a_recorded_voltage_can_be_named(read):
    data = read({"voltage": "IN 1"})
    np.testing.assert_allclose(data.voltage, RAW[..., 1] * GAIN, rtol=1e-6)


def test_a_gap_free_file_is_one_sweep_at_the_holding_level(read):
    data = read(mode=3)
    assert data.current.shape == (SWEEPS * SAMPLES,)
    assert data.protocol.voltages.tolist() == [-80]


def test_two_currents_or_two_commands_must_be_chosen_from(read):
    two = [("IN 0", "pA"), ("IN 1", "pA")]
    with pytest.raises(ValueError, match="may be the current"):
        read(inputs=two)
    with pytest.warns(UserWarning, match="may be that of another cell"):
        data = read({"current": "IN 1"}, inputs=two)
    np.testing.assert_allclose(data.current, RAW[..., 1] * GAIN, rtol=1e-6)
    light = [("Cmd 0", "mV", 0), ("LED", "V", 1)]
    with pytest.raises(ValueError, match="may be the voltage"):
        read(outputs=light)
    assert read({"voltage": "Cmd 0"}, outputs=light).protocol.voltages.tolist() == [-80]


def test_current_clamp_does_not_pass_in_silence(read):
    outputs = [("Cmd 0", "pA", 1), ("Cmd 1", "V", 0)]
    with pytest.warns(UserWarning, match="current clamp"):
        assert read(outputs=outputs).voltage is None
    with pytest.raises(ValueError, match="must have a recorded current"):
        read(outputs=outputs, inputs=[("IN 0", "mV"), ("IN 1", "mV")])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"outputs": [("Cmd 0", "mV", 2), ("Cmd 1", "V", 0)]}, "stimulus file"),
        ({"user_list": 1}, "user list"),
        ({"epochs": [(TRAIN, 0, 0, 30, 0)]}, "other than steps and ramps"),
        ({"epochs": [(STEP, 0, 0, 100, 20)]}, "do not fit"),
    ],
)
def test_a_command_that_cannot_be_rebuilt_is_left_out(changes, reason, read):
    with pytest.warns(UserWarning, match=reason):
        data = read(**changes)
    assert (data.voltage, data.protocol, data.voltage_unit) == (None, None, None)
    assert read({"ignore": "Cmd 0"}, **changes) == data


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"damage": lambda content: content[:-2]}, "cut short"),
        ({"damage": lambda content: content[:40]}, "cut short"),
        ({"damage": lambda content: content[:12] + b"\x7f" * 8 + content[20:]}, "counts more"),
        ({"damage": gzip.compress}, "compressed ABF file"),
        ({"mode": 1}, "sweeps of different lengths"),
        ({"columns": {"time": 1}}, "cannot name the time"),
        ({"columns": {"current": "Cmd 0"}}, "must have a recorded current"),
    ],
)
def test_what_cannot_be_read_is_refused(given, message, read):
    with pytest.raises(ValueError, match=message):
        read(**given)


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyabf", None)
    with pytest.raises(ModuleNotFoundError, match="pip install pyabf"):
        read()
