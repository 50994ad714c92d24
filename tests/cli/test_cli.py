"""The `wfcore` command."""

import csv
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from demographies import OUT_OF_AFRICA
from helpers import increments
from matplotlib.image import imread

import wfcore as wf
from wfcore.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(OUT_OF_AFRICA, "ooa.yaml")
    (tmp_path / "still.yaml").write_text(
        "{time_units: generations, demes: [{name: A, epochs: [{start_size: 50}]}]}"
    )


def simulate(flags):
    assert main(["simulate", *flags.split()]) == 0


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_the_summary_and_the_csv_hold_the_librarys_numbers(capsys):
    simulate("--k1 1 --k2 2 --k3 1 --x0 .2 --paths 1e2 --save-at 0.5 1 --seed 3 --out a.csv")
    run = wf.simulate(wf.WrightFisher(1, 2, 1), x0=0.2, paths=100, save_at=[0.5, 1], rng=3)
    assert [float(row["x"]) for row in rows("a.csv")] == run.x.ravel().tolist()
    assert f"{run.final.mean():.6g}" in capsys.readouterr().out


def test_a_graph_with_given_increments():
    np.save("dW.npy", increments(2, 8, 3))
    simulate("--preset SET_III --scheme sd --dw dW.npy --out a.csv --plot a.png")
    run = wf.simulate(wf.presets.SET_III, scheme="sd", dW=increments(2, 8, 3))
    assert [[float(row[state]) for state in "123"] for row in rows("a.csv")] == run.final.tolist()
    assert imread("a.png").std() > 0.05


@pytest.mark.parametrize("scheme", ["matched", "chain"])
def test_a_demes_history_runs_to_the_present(scheme, capsys):
    forces = "--selection CEU=0.01 CHB=-2e-3 --heterozygote CEU=0 --demes-start 1000"
    options = f"--x0 OOA=0.2 --keep CEU OOA --scheme {scheme} --paths 20 --seed 1"
    simulate(f"--demes ooa.yaml {forces} {options} --out a.csv --plot a.png")
    model = wf.Metapopulation.from_demes(
        "ooa.yaml", start=1000, selection={"CEU": 0.01, "CHB": -2e-3}, heterozygote={"CEU": 0}
    )
    run = wf.simulate(model, x0={"OOA": 0.2}, scheme=scheme, paths=20, rng=1)
    assert list(rows("a.csv")[0]) == ["path", "t", "CEU", "OOA", "clamped"]
    assert [float(row["CEU"]) for row in rows("a.csv")] == run.final[:, 4].tolist()
    assert {(row["t"], row["OOA"]) for row in rows("a.csv")} == {("1000.0", "nan")}
    assert "does not exist then" in capsys.readouterr().out


def test_one_deme_of_a_history_can_stop(capsys):
    simulate("--demes ooa.yaml --deme AMH --demes-start 9000 --x0 0.01 --stop-at 0 1 --paths 50")
    out = capsys.readouterr().out
    assert "at t = 3400" in out
    assert "stopped: " in out


def test_the_end_is_the_last_save_and_a_channel_runs_as_its_chain(capsys):
    simulate("--preset herg --count 9 --step 0 40 --save-at 5 30 --keep O --out a.csv")
    assert "scheme chain" in capsys.readouterr().out
    assert [(row["t"], round(9 * float(row["O"]), 9) % 1) for row in rows("a.csv")] == [
        ("5.0", 0),
        ("30.0", 0),
    ]


def test_a_negative_exponent_and_a_missing_level(capsys):
    simulate("--k1 0 --k2 0 --k3 0 --selection -1e1 --x0 0.5 --stop-at 0.1 none")
    assert (
        "stopped: 100.00% low and 0.00% high, at a mean time of 0.2197" in capsys.readouterr().out
    )


def test_bias_is_one_line(capsys):
    simulate("--preset set-ii --scheme em --paths 100")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("wfcore: warning: scheme 'em' clamped")


def test_the_examples_in_the_help_run(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--help"])
    examples = capsys.readouterr().out.split("examples:\n")[1].splitlines()
    assert len(examples) >= 3
    for example in examples:
        assert main(shlex.split(example)[1:]) == 0
        assert "clamps: 0" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("simulate", "give a model"),
        ("simulate --preset set-iv", "invalid choice"),
        ("simulate --k1 1 --k2 2", "also needs --k3"),
        ("simulate --k1 3 --k2 2 --k3 1", "k1 must be at most k2"),
        ("simulate --preset set-i --k1 1", "--k1 does not go with --preset set-i"),
        ("simulate --preset herg", "also needs --count and --step"),
        ("simulate --preset set-i --paths many", "--paths"),
        ("simulate --preset set-i --paths 1e11", "GB"),
        ("simulate --preset set-i --paths 1e15", "paths must be at most the limit"),
        ("simulate --preset set-i --dt nan", "dt must be finite"),
        ("simulate --preset set-ii --scheme hyb", "use 'matched'"),
        ("simulate --preset set-i --save-at soon", "--save-at must be"),
        ("simulate --preset set-i --out nowhere/a.csv", "--out must name a file"),
        ("simulate --preset set-i --plot a.doc", "the ending of --plot"),
        ("simulate --preset set-i --dw missing.npy", "missing.npy"),
        ("simulate --preset set-i --dw ooa.yaml", "--dw must be numbers saved by numpy.save"),
        ("simulate --size 9 --selection A=1", "--selection takes one number"),
        ("simulate --size 9 --demes-start 5", "--demes-start does not go with --size"),
        ("simulate --k1 1 --k2 1 --k3 1 --heterozygote 1", "--heterozygote does not go with"),
        ("simulate --demes ooa.yaml --size 9", "--size does not go with --demes"),
        ("simulate --demes ooa.yaml --selection 0.1 0.2", "--selection takes one number"),
        ("simulate --demes ooa.yaml --selection 0.1 CEU=0.2", "NAME=NUMBER once for each"),
        ("simulate --demes ooa.yaml --x0 AMH=0.1 AMH=0.2", "NAME=NUMBER once for each"),
        ("simulate --demes ooa.yaml --x0 half", "--x0 must be numbers"),
        ("simulate --demes ooa.yaml --x0 0.1 --keep ceu", "unknown state 'ceu'"),
        ("simulate --demes ooa.yaml --out ooa.yaml", "would be overwritten"),
        ("simulate --demes still.yaml --x0 0.5", "give --demes-start or --t-end"),
        ("simulate --demes missing.yaml", "missing.yaml"),
        ("simulate --preset set-i --out a.parquet", "--out is written as CSV"),
        ("simulate --preset set-i --out -", "must be a name on disk"),
        ("simulate --demes - --x0 0.5", "must be a name on disk"),
        ("reproduce --out ooa.yaml", "must name a folder"),
        ("reproduce --out ooa.yaml/results", "Not a directory"),
        ("reproduce --threads 0", "threads must be at least 1"),
    ],
)
def test_a_mistake_gets_one_line_and_status_two(arguments, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(arguments.split())
    out, err = capsys.readouterr()
    assert (stop.value.code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_version_through_python_m():
    output = subprocess.check_output([sys.executable, "-m", "wfcore", "--version"], text=True)
    assert output == f"wfcore {wf.__version__}\n"
