"""Recordings in tables, as people save them."""

import gzip

import numpy as np
import openpyxl
import pytest

import wfcore as wf

HEADER = "time (ms),voltage (mV),current (nA)"
ROWS = "0.0,-80,0.25\n0.5,-80,-1.5e-3\n1.0,20,1.125\n1.5,20,\n"
CLEAN = f"{HEADER}\n{ROWS}"
EXPECTED = wf.Recording(
    [0, 0.5, 1, 1.5],
    [0.25, -0.0015, 1.125, np.nan],
    voltage=[-80, -80, 20, 20],
    protocol=wf.Protocol([0, 1], [-80, 20], duration=2),
    time_unit="ms",
    current_unit="nA",
    voltage_unit="mV",
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cell.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return wf.Recording.read(path, **options)

    return read


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "title": f"Current over time, cell 5\nTime,12:00\n\n{CLEAN},,\n",
    "capitals": CLEAN.upper(),
    "underscores": f"t_ms,Vm_mV,Im_nA\n{ROWS}",
    "as R names them": f"time..ms.,voltage..mV.,current..nA.\n{ROWS}",
    "units alone": f"x [msec],IN 1 [mV],IN 0 [nA]\n{ROWS}",
    "a row of units": f"Time,Voltage,Current\nms,mV,nA\n{ROWS}",
    "units twice": f"{HEADER}\nms,-,-\n{ROWS}",
    "units in capitals": f"X (MS),IN 1 (MV),IN 0 (NA)\n{ROWS}",
    "spaced units": f"time (ms),Voltage (M V),Current (N A)\n{ROWS}",
    "atf": 'ATF\t1.0\n2\t3\n"Comment="\n"Signals="\t"IN 1"\t"IN 0"\n'
    + '"Time (ms)"\t"Trace #1 (mV)"\t"Trace #1 (nA)"\n'
    + ROWS.replace(",", "\t"),
    "minus signs": CLEAN.replace(",-", ",−"),
    "reversed": "\n".join([HEADER, *ROWS.split()[::-1]]),
    "other columns": "\n".join(
        [f",g (mS),suction (Pa),{HEADER}", *(f"{k},1,2,{r}" for k, r in enumerate(ROWS.split()))]
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it_gives_the_same_recording(name, read):
    assert read(SAVED[name]) == EXPECTED


def test_a_sheet_gives_the_same_recording(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for row in ROWS.split():
        book.active.append([float(cell) if cell else None for cell in row.split(",")])
    book.save(tmp_path / "cell.xlsx")
    assert wf.Recording.read(tmp_path / "cell.xlsx") == EXPECTED


def test_the_source_accounts_for_the_table(read):
    source = read(SAVED["other columns"]).source
    assert source.columns["current"] == ["current (nA)"]
    assert source.unused == ["row names", "g (mS)", "suction (Pa)"]
    assert source.skipped == {"samples without a current": 1}
    assert "sorted by time" in str(read(SAVED["reversed"]).source)


def test_units_are_converted_or_declared(read):
    data = read(CLEAN, time_unit="s", current_unit="pA", voltage_unit="V")
    assert data.current[:3].tolist() == [250, -1.5, 1125]
    assert data.protocol == wf.Protocol([0, 0.001], [-0.08, 0.02], duration=0.002)
    bare = f"time,voltage,current\n{ROWS}"
    assert read(bare).current_unit is None
    assert read(bare, time_unit="ms", current_unit="nA", voltage_unit="mV") == EXPECTED
    for content in "t (us),I (uA)\n0,1", "t (µs),I (µA)\n0,1", b"t (\xb5s),I (\xb5A)\n0,1":
        assert (read(content).time_unit, read(content).current_unit) == ("µs", "µA")
    for title in "current (pA/pF)", "current_pA_pF":
        assert read(f"time,{title}\n0,1").current_unit == "pA/pF"


def test_both_layouts_of_sweeps_agree(read):
    wide = read(
        "Time (s),Trace #1 (pA),Trace #1 (mV),Trace #2 (pA),Trace #2 (mV)\n"
        "0,1,-80,4,-80\n1,2,0,5,40\n2,3,0,,\n"
    )
    long = read("sweep,t (s),V (mV),I (pA)\n10,0,-80,4\n10,1,40,5\n9,0,-80,1\n9,1,0,2\n9,2,0,3\n")
    assert wide == long
    np.testing.assert_array_equal(wide.current, [[1, 2, 3], [4, 5, np.nan]])
    assert wf.presets.herg(1).clamp(wide.protocol).paths == 2
    assert wide[1].protocol == wf.Protocol([0, 1], [-80, 40], duration=3)


def test_numbered_columns_are_paired_by_their_numbers(read):
    data = read("t,sweep 10 (pA),sweep 9 (mV),sweep 9 (pA),sweep 10 (mV)\n0,10,-9,9,-10")
    assert (data.current.tolist(), data.voltage.tolist()) == ([[9], [10]], [[-9], [-10]])


def test_a_sample_that_looks_like_a_comment_is_warned_of(read):
    with pytest.warns(UserWarning, match="rows that start with # look like samples"):
        assert read(CLEAN + "#NV,20,1\n") == EXPECTED


def test_named_columns_settle_a_choice(read):
    content = "t,raw (pA),subtracted (pA),-40,0\n0,1,2,3,4\n"
    with pytest.raises(ValueError, match=r"any of 'raw \(pA\)', 'subtracted \(pA\)' may be the"):
        read(content)
    for columns in {"current": "subtracted"}, {"current": 3}, {"ignore": "raw"}:
        assert read(content, columns=columns).current.tolist() == [2]
    assert read(content, columns={"current": ["-40", "0"]}).current.tolist() == [[3], [4]]


def test_a_gap_in_the_voltage_leaves_no_protocol(read):
    with pytest.warns(UserWarning, match="lacks the voltage"):
        data = read(CLEAN.replace("0.5,-80", "0.5,NA"))
    assert data.protocol is None
    assert np.isnan(data.voltage[1])


def test_a_long_table_is_read_exactly_and_its_lines_are_known(read):
    values = np.random.default_rng(0).normal(size=60_000).tolist()
    content = "time,current\n" + "".join(f"{k},{x!r}\n" for k, x in enumerate(values))
    assert read(content).current.tolist() == values
    with pytest.raises(ValueError, match="line 60002: the time 7 occurs twice"):
        read(content + "7,0\n")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ROWS, {}, "has no header"),
        (ROWS, {"columns": {"time": 1, "current": 3}}, "has no header"),
        (HEADER, {}, "no rows below its header"),
        ("time,signal\n0,1", {}, "no column that is titled as the current"),
        (CLEAN, {"columns": {"current": "Im"}}, "has no column 'Im'"),
        (CLEAN, {"columns": {"locus": 1}}, "a role in columns="),
        (CLEAN, {"time_unit": "mV"}, "time_unit must be one of"),
        ("time,current (pA/pF)\n0,1", {"current_unit": "pA"}, "cannot be converted"),
        (CLEAN + "-1,0,0", {}, "line 6: time .* must be a time of at least 0"),
        (CLEAN + ",0,0", {}, "line 6: time .* must be a time"),
        (CLEAN + "2,0,1e999", {}, "line 6: current .* must be a number"),
        (CLEAN + "2,0,1_0", {}, "line 6: current .* must be a number"),
        ("time;current\n0;1,250", {}, "give decimal="),
        ("t,Im1 (pA),Im2 (pA)\n0,1,2", {}, "may be the current"),
        ("t,trace 1 (pA),trace 2 (nA)\n0,1,2", {}, "one unit for the current"),
        ("sweep,t,I\n1,0,1\n2,1,1", {}, "sampled at different times"),
        ("sweep,t,I\n1,0,1\n,1,1", {}, "line 3: sweep must be given"),
        (f"{HEADER}\nms,mV,pA\n{ROWS}", {}, "line 2: current .* in the unit of its title"),
        ("time,current\n0,NA\n1,", {}, "no values in 'current'"),
        ("t,trace 1 (pA),trace 2 (pA),trace 2 (mV)\n0,1,2,3", {}, r"but voltages of \[2\]"),
        ("t,I,V,Vcmd\n0,1,2,3", {}, "may be the voltage"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_refused(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, **options)
