"""`wfcore fit`."""

import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from files import vcf
from matplotlib.image import imread
from scipy.stats import false_discovery_control

import wfcore as wf
from wfcore.cli import main

COUNTS = np.array([[3, 9, 17], [10, 9, 11], [15, 6, 2], [0, 0, 0], [4, 4, 9]])
LOCI = ["=up", "still", "down", "absent", "slow"]
WIDE = "ID d1 n1 d2 n2 d3 n3\n" + "".join(
    f"{name} {a} 20 {b} 20 {c} 20\n" for name, (a, b, c) in zip(LOCI, COUNTS, strict=True)
)
DEMES = """time_units: generations
demes: [{name: a, epochs: [{start_size: 400, end_time: 30}, {start_size: 100, end_time: 0}]}]
"""
FILE = "wide.txt --times 250 150,50 --ago --generation-time 5"


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wide.txt").write_text(WIDE)
    Path("history.yaml").write_text(DEMES)
    Path("calls.vcf").write_text(vcf("1/1 0/0 0/0", "C,G | 0/0 0/0 0/0"))
    Path("dates.tsv").write_text("a\t0\nb\t10\nc\t20\n")


def fit(flags):
    assert main(["fit", *shlex.split(flags)]) == 0


def expect(model, block_size=5, **options):
    data = wf.Samples([0, 20, 40], COUNTS, 20, ["'=up", *LOCI[1:]])
    options = {"bounds": {"selection": (-0.2, 0.2)}, "null": {"selection": 0}} | options
    blocks = [data[k : k + block_size] for k in range(0, len(data), block_size)]
    frames = [wf.fit(model, block, **options).to_frame() for block in blocks]
    whole = pd.concat(frames, ignore_index=True)
    whole.loc[whole.p_value.notna(), "q_value"] = false_discovery_control(whole.p_value.dropna())
    pd.testing.assert_frame_equal(pd.read_csv("fits.csv"), whole)


def test_the_table_holds_the_librarys_numbers_block_by_block(capsys):
    model = "--size 200 --mutation 1e-4 2e-4 --dominance 0.3 --bounds -3e-1 0.4 --confidence 0.9"
    fit(f"{FILE} {model} --out fits.csv --plot scan.png --progress --block-size 2")
    population = {"mutation": (1e-4, 2e-4), "dominance": 0.3}
    expect(
        lambda selection: wf.WrightFisher.from_population(200, selection=selection, **population),
        bounds={"selection": (-0.3, 0.4)},
        confidence=0.9,
        block_size=2,
    )
    printed, bar = capsys.readouterr()
    summary, _, _, *rows = printed[printed.index("loci fitted") :].splitlines()
    assert summary.startswith("loci fitted: 5; at a bound: 1;")
    ranked = pd.read_csv("fits.csv").sort_values(["uninformative", "p_value"]).locus.str.lstrip("'")
    assert [row.split()[0] for row in rows] == ranked.tolist()
    assert "5.00/5.00" in bar
    assert bar.count("\n") == 1  # each bar ends its line
    assert imread("scan.png").std() > 0.02


def test_the_dates_place_the_samples_in_a_demes_history():
    def model(selection):
        large, small = (wf.WrightFisher.from_population(n, selection=selection) for n in (400, 100))
        return wf.Piecewise([(0, large), (20, small)])

    for flags in (
        FILE,
        f"{FILE} --origin 250",
        "wide.txt --times 0 20 40 --demes-start 50",
    ):
        fit(f"{flags} --demes history.yaml --out fits.csv")
        expect(model)
    fit(f"{FILE} --demes history.yaml --out fits.csv --block-size 2")
    expect(model, block_size=2)


def test_migration_is_left_out_only_on_request(capsys):
    other = ", {name: b, epochs: [{start_size: 9}]}]\nmigrations: [{demes: [a, b], rate: 0.01}]\n"
    Path("open.yaml").write_text(DEMES.removesuffix("]\n") + other)
    with pytest.raises(SystemExit):
        fit(f"{FILE} --demes open.yaml --deme a")
    assert "takes migration from 'b'" in (message := capsys.readouterr().err)
    assert "Give --sizes-only" in message
    with pytest.raises(SystemExit):
        main(shlex.split("simulate --demes open.yaml --deme a --x0 0.5"))
    other = capsys.readouterr().err
    assert "leave it out to simulate all demes" in other
    assert "from_demes" not in message + other
    fit(f"{FILE} --demes open.yaml --deme a --sizes-only --out open.csv")
    fit(f"{FILE} --demes history.yaml --out closed.csv")
    assert Path("open.csv").read_text() == Path("closed.csv").read_text()


@pytest.mark.parametrize("model", ["--size 100", "--demes history.yaml --ago"])
def test_a_vcf_reports_what_it_skipped(model, capsys):
    fit(f"calls.vcf --dates dates.tsv --pseudo-haploid {model} --plot profile.png")
    printed, warned = capsys.readouterr()
    assert "skipped sites with several ALT alleles: 1" in printed
    assert "skipped" not in warned
    assert Path("profile.png").exists()


def test_one_warning_counts_the_impossible_loci_of_all_blocks(capsys):
    fit(f"{FILE} --size 100 --x0 0 --block-size 2")
    (line,) = capsys.readouterr().err.splitlines()
    assert "4 of the loci the counts cannot happen" in line


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FILE, "line 20007: the count is above its size"),
        ("calls.vcf --dates dates.tsv", "line 20006: the file seems cut short"),
    ],
)
def test_a_bad_last_line_is_found_before_any_fitting(flags, message, capsys, monkeypatch):
    Path("wide.txt").write_text(WIDE + "more 3 20 9 20 17 20\n" * 20_000 + "bad 21 20 0 20 0 20\n")
    Path("calls.vcf").write_text(vcf(*["0/1 0/0 1/1"] * 20_001)[:-3])
    Path("fits.csv").write_text("old")
    before = set(Path().iterdir())
    monkeypatch.setattr(wf, "fit", lambda *_, **__: pytest.fail("the fitting has started"))
    with pytest.raises(SystemExit):
        fit(f"{flags} --size 100 --out fits.csv --block-size 5000 --progress")
    assert message in capsys.readouterr().err
    assert Path("fits.csv").read_text() == "old"
    assert set(Path().iterdir()) == before


def test_what_was_read_and_its_warnings_come_before_the_fit(capsys, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    pools = "0/1:180,20 0/1:110,90 0/1:30,170"
    Path("calls.vcf").write_text(vcf(pools, pools, "C,G | 0/0 0/0 0/0", keys="GT:AD"))
    Path("dates.tsv").write_text("id,Pub_year,C14\na,2015,900\nb,2018,500\nc,2022,100\n")
    monkeypatch.setattr(wf, "fit", interrupt)
    flags = "--dates dates.tsv --column date=C14 --column sample=id --ago --block-size 1"
    assert main(shlex.split(f"fit calls.vcf --size 100 {flags}")) == 130
    printed, warned = capsys.readouterr()
    for part in ("date = 'C14'", "'Pub_year'", "900 to 100", "several ALT alleles: 1", "loci: 2"):
        assert part in printed
    (line,) = warned.splitlines()
    assert "contradict GT" in line


def test_calendar_dates_count_from_a_calendar_origin():
    flags = "--origin 2020-12-01 --generation-time 0.5 --size 200 --start 0 --out fits.csv"
    fit(f"wide.txt --times 2020-12-11,2020-12-21 2020-12-31 {flags}")
    expect(lambda selection: wf.WrightFisher.from_population(200, selection=selection), start=-20)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process with no signal")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_draft(name, monkeypatch):
    before, number = set(Path().iterdir()), getattr(signal, name)
    flags = f"{FILE} --size 100 --out fits.csv --block-size 2"
    signal_at_rename = f"""
import pathlib, signal, sys
from wfcore.cli import main
def replace(draft, target):
    assert draft.stat().st_size
    signal.raise_signal(signal.{name})
pathlib.Path.replace = replace
signal.signal(signal.{name}, signal.SIG_DFL)  # as nohup may ignore it
main(sys.argv[1:])
"""
    command = [sys.executable, "-c", signal_at_rename, "fit", *shlex.split(flags)]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 128 + number
    assert set(Path().iterdir()) == before | {Path("fits.csv.progress")}
    with monkeypatch.context() as patch:
        patch.setattr(wf, "fit", lambda *_, **__: pytest.fail("every block was saved"))
        fit(f"{flags} --resume")
    assert set(Path().iterdir()) == before | {Path("fits.csv")}
    expect(lambda selection: wf.WrightFisher.from_population(100, selection=selection), 2)


@pytest.mark.parametrize("command", [f"fit {FILE} --size 100", "simulate --preset set-i"])
def test_a_plot_that_needs_a_missing_program_is_refused_before_any_work(
    command, capsys, monkeypatch
):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SystemExit):
        main(shlex.split(f"{command} --plot x.pgf"))
    printed, message = capsys.readouterr()
    assert "--plot cannot be saved as .pgf" in message
    assert not printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (FILE, "either --size or --demes"),
        (f"{FILE} --size -5", "size must be positive"),
        (f"{FILE} --size 100 --bounds 0.1 0.2", "--bounds must"),
        (f"{FILE} --size 100 --out wide.txt", "is an input"),
        (f"{FILE} --size 100 --out nowhere/a.csv", "--out must name a file"),
        (f"{FILE} --demes wide.txt", "--demes wide.txt cannot be read"),
        (f"{FILE} --demes history.yaml --deme b", "--deme must be one of 'a'"),
        (f"{FILE} --demes history.yaml --demes-start 35", "ends 5 generations before the last"),
        (f"{FILE} --demes history.yaml --start -5", "starts 5 generations before"),
        (f"{FILE} --size 100 --out a.png --plot a.png", "must be two files"),
        (f"{FILE} --size 100 --x0 flat", "--x0 must be"),
        (f"{FILE} --size 100 --block-size 0", "--block-size must be at least 1"),
        (f"{FILE} --size 100 --generation-time 0", "--generation-time must be positive"),
        (f"{FILE} --size 100 --confidence 95", "confidence must be"),
        (f"{FILE} --demes history.yaml --ploidy 0", "error: ploidy must be"),
        ("--times 0 1 2 wide.txt --size 100", "put FILE before it"),
        ("wide.txt --times 0 1 2 --demes history.yaml", "--ago or --demes-start"),
        ("wide.txt --size 100", "(--times) must be 3 times"),
        ("calls.vcf --size 100", "give dates= (--dates)"),
        (
            "calls.vcf --size 100 --dates dates.tsv",
            "(--pseudo-haploid) if each stands for one read",
        ),
        ("- --size 100", "standard input and output are not used"),
        ("calls.vcf --dates - --size 100", "--dates: must be a name on disk"),
        (f"{FILE} --size 100 --out x.xlsx", "--out is written as CSV, not as .xlsx"),
        (f"{FILE} --size 100 --out x.JSON.gz", "not as .json"),
        (f"{FILE} --size 100 --column gene", "must be ROLE=NAME"),
        (f"{FILE} --size 100 --column name=ID", "a role in columns= (--column)"),
        (f"{FILE} --size 100 --origin 01/02/2020", "a date such as 2020-12-31"),
        (f"{FILE} --demes history.yaml --origin 2020-01-02", "is a calendar date, but"),
        ("absent.csv --size 100", "absent.csv"),
    ],
)
def test_a_mistake_gets_one_line(flags, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        fit(flags)
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_bounds_too_wide_for_the_size_get_advice_that_works(capsys):
    with pytest.raises(SystemExit):
        fit(f"{FILE} --size 1e7 --ploidy 1 --threads 1")
    assert "Narrow the bounds" in capsys.readouterr().err
    fit(f"{FILE} --size 1e7 --ploidy 1 --bounds -0.001 0.001")
