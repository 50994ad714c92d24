"""`wfcore fit` on many loci: calibration across blocks, and resuming."""

import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import wfcore as wf
from wfcore.cli import main

FILE = "wide.txt --times 0 20 40"
SCAN = f"{FILE} --size 200 --block-size 4 --out fits.csv"
PROGRESS = Path("fits.csv.progress")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drift(12)


def write_drift(loci, copies=400):
    """Write neutral loci of whole copies. The first shows one allele only."""
    rng = np.random.default_rng(1)
    x, counts = rng.uniform(0.2, 0.8, loci), []
    x[0] = 0
    for _ in range(3):
        counts.append(rng.binomial(40, x))
        for _ in range(20):
            x = rng.binomial(copies, x) / copies
    rows = (f"é{k} {a} 40 {b} 40 {c} 40\n" for k, (a, b, c) in enumerate(zip(*counts, strict=True)))
    Path("wide.txt").write_text("ID d1 n1 d2 n2 d3 n3\n" + "".join(rows), "utf-8")


def fit(flags):
    assert main(["fit", *shlex.split(flags)]) == 0


def table():
    return pd.read_csv("fits.csv")


def refusal(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        fit(flags)
    return capsys.readouterr().err.splitlines()[-1]


def counted(flags, stop_at=None):
    """Run the command with Ctrl-C at one call of `fit`. Gives its status and the calls."""
    calls, real = [], wf.fit

    def spy(*args, **keywords):
        if len(calls) == stop_at:
            raise KeyboardInterrupt
        calls.append(args)
        return real(*args, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(wf, "fit", spy)
        return main(["fit", *shlex.split(flags)]), len(calls)


def test_q_values_and_genomic_control_span_all_blocks(capsys):
    write_drift(300, copies=100)
    flags = f"{FILE} --size 2000 --bounds -0.5 0.5 --block-size 120 --out fits.csv"
    fit(flags)
    printed, warned = capsys.readouterr()
    plain = table()
    tested = plain.dropna(subset="p_value")
    inflation = tested.statistic.median() / stats.chi2(1).median()
    assert list(plain)[-3:] == ["at_bound", "uninformative", "q_value"]
    assert np.isnan(plain.q_value[0])
    np.testing.assert_allclose(tested.q_value, stats.false_discovery_control(tested.p_value))
    assert f"q < 0.05: {(plain.q_value < 0.05).sum()}; inflation: {inflation:.3g}\n" in printed
    (line,) = warned.splitlines()
    assert f"the inflation is {inflation:.3g}" in line
    assert "--calibrate genomic" in line

    fit(f"{flags} --calibrate genomic --qq-plot qq.png")
    printed, warned = capsys.readouterr()
    controlled = table().dropna(subset="p_value")
    expected = stats.chi2(1).sf(tested.statistic / inflation)
    np.testing.assert_allclose(controlled.p_value, expected)
    np.testing.assert_allclose(controlled.q_value, stats.false_discovery_control(expected))
    assert "and 1 after genomic control" in printed
    assert not warned
    assert imread("qq.png").std() > 0.02


@pytest.mark.parametrize("low", [-0.2, 0])
def test_simulation_gives_the_librarys_p_values_and_blocks_pool_their_draws(low):
    flags = f"{FILE} --size 50 --bounds {low} 0.2 --out fits.csv --calibrate simulation --draws 4e3"
    fit(f"{flags} --seed 3")
    data = wf.Samples.read("wide.txt", times=[0, 20, 40])
    model = lambda selection: wf.WrightFisher.from_population(50, selection=selection)  # noqa: E731
    found = wf.fit(model, data, {"selection": (low, 0.2)}, null={"selection": 0})
    expected = found.calibrated("simulation", rng=3, draws=4000).to_frame()
    pd.testing.assert_frame_equal(table(), expected, rtol=1e-12)
    fit(f"{flags} --block-size 5")
    error = np.sqrt(2 * 0.25 / 4000)  # of a difference between two fractions of the draws, at most
    np.testing.assert_allclose(table().p_value, expected.p_value, atol=4 * error)


@pytest.mark.parametrize("more", ["", "--calibrate simulation --draws 1000"])
def test_a_resumed_scan_fits_only_the_rest_and_gives_the_same_bytes(more, capsys):
    assert counted(f"{SCAN} {more} --resume") == (0, 3)
    assert "no progress was saved" in (whole := capsys.readouterr().out)
    expected = Path("fits.csv").read_bytes()
    Path("fits.csv").unlink()
    assert counted(f"{SCAN} {more}", stop_at=1) == (130, 1)
    assert counted(f"{SCAN} {more} --resume --threads 1", stop_at=1) == (130, 1)
    assert {path.name for path in Path().iterdir()} == {"wide.txt", PROGRESS.name}
    Path("wide.txt").rename("moved.txt")
    same = "--resume --no-progress --generation-time 1 --mutation 0 0"
    assert counted(f"{SCAN.replace('wide', 'moved')} {more} {same}") == (0, 1)
    assert Path("fits.csv").read_bytes() == expected
    assert not PROGRESS.exists()
    printed = capsys.readouterr().out
    assert "resuming after 8 loci" in printed
    assert printed.partition("loci fitted")[2] == whole.partition("loci fitted")[2]


def test_progress_that_is_torn_or_damaged_anywhere_loses_only_the_blocks_from_there_on():
    fit(SCAN)
    expected = Path("fits.csv").read_bytes()
    counted(SCAN, stop_at=2)
    saved = PROGRESS.read_bytes()
    flipped = saved[:-500] + bytes([saved[-500] ^ 1]) + saved[-499:]
    cases = [(saved[:cut], 3) for cut in (0, 9, 29, 35, 100, len(saved) // 3)]
    cases += [(saved[:-1], 2), (flipped, 2), (saved + bytes(99), 1), (saved + b"\xff" * 99, 1)]
    for content, blocks in cases:
        PROGRESS.write_bytes(content)
        assert counted(f"{SCAN} --resume") == (0, blocks)
        assert Path("fits.csv").read_bytes() == expected


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither signals nor these locks")
def test_a_running_scan_is_left_alone_and_a_killed_one_goes_on(capsys):
    write_drift(24)
    flags = f"{SCAN} --block-size 1"
    command = [sys.executable, "-m", "wfcore", "fit", *shlex.split(flags)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            while not (PROGRESS.exists() and PROGRESS.stat().st_size > 8000):
                assert process.poll() is None
                time.sleep(0.002)
            process.send_signal(signal.SIGSTOP)
            assert "another scan with this --out is running" in refusal(flags, capsys)
        finally:
            process.kill()
    assert not Path("fits.csv").exists()
    status, blocks = counted(f"{flags} --resume")
    assert status == 0
    assert 0 < blocks < 24
    resumed = Path("fits.csv").read_bytes()
    fit(flags)
    assert Path("fits.csv").read_bytes() == resumed


def test_progress_from_other_settings_is_refused_by_name_and_kept(capsys, monkeypatch):
    history = "time_units: generations\ndemes: [{name: a, epochs: [{start_size: 200}]}]\n"
    Path("history.yaml").write_text(history)
    flags = f"{FILE} --demes history.yaml --demes-start 50 --block-size 4 --out fits.csv --resume"
    with monkeypatch.context() as patch:
        patch.setattr(np, "__version__", "1.0")
        counted(flags, stop_at=1)
    assert f"saved by NumPy 1.0, not {np.__version__}" in refusal(flags, capsys)
    PROGRESS.write_bytes(PROGRESS.read_bytes().replace(b"format 1", b"format 2"))
    assert "saved in format '2', not 1" in refusal(flags, capsys)
    PROGRESS.unlink()

    counted(flags, stop_at=1)
    saved = PROGRESS.read_bytes()
    for other in ("--block-size 5", "--dominance 0.4", "--calibrate genomic", "--no-shared-start"):
        flag = other.split()[0].replace("no-", "")
        assert f"saved with another {flag}. " in refusal(f"{flags} {other}", capsys)
    Path("history.yaml").write_text(history.replace("200", "300"))
    write_drift(12, copies=401)
    assert "other content in FILE, and with other content in --demes" in refusal(flags, capsys)
    assert PROGRESS.read_bytes() == saved


def test_without_resume_old_progress_is_warned_of_and_kept_until_a_block_is_fitted(capsys):
    counted(SCAN, stop_at=2)
    saved = PROGRESS.read_bytes()
    assert counted(f"{SCAN} --size 100", stop_at=0) == (130, 0)
    assert "stop this one and give --resume" in capsys.readouterr().err
    assert PROGRESS.read_bytes() == saved
    assert counted(f"{SCAN} --size 100", stop_at=1) == (130, 1)
    assert counted(f"{SCAN} --size 100 --resume") == (0, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege on Windows")
def test_the_progress_lies_beside_the_file_that_a_link_points_to():
    Path("link.csv").symlink_to("fits.csv")
    counted(f"{SCAN} --out link.csv", stop_at=1)
    assert counted(f"{SCAN} --resume") == (0, 2)


def test_another_file_under_the_name_of_the_progress_is_not_touched(capsys):
    PROGRESS.write_text("notes")
    assert "but is another file" in refusal(SCAN, capsys)
    assert PROGRESS.read_text() == "notes"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--resume", "--resume needs --out"),
        ("--seed 1", "go with --calibrate simulation"),
        ("--calibrate simulation --seed -1", "--seed must be at least 0"),
        ("--calibrate simulation --draws 10", "--draws must be at least"),
        ("--calibrate genomic --out fits.csv", "at least 100 loci with a p-value, got 11"),
        ("--plot a.png --qq-plot a.png", "--plot and --qq-plot must be two files"),
        ("--qq-plot a.csv", "the ending of --qq-plot"),
    ],
)
def test_a_mistake_is_refused_before_any_fitting(flags, message, capsys, monkeypatch):
    monkeypatch.setattr(wf, "fit", lambda *_, **__: pytest.fail("the fitting has started"))
    assert message in refusal(f"{FILE} --size 200 {flags}", capsys)
    assert [path.name for path in Path().iterdir()] == ["wide.txt"]
