"""The `wfcore` command."""

import csv
import shlex
import subprocess
import sys

import numpy as np
import pytest
from helpers import increments
from matplotlib.image import imread

import wfcore as wf
from wfcore.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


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
        ("simulate --preset set-i --paths 1e15", "GB"),
        ("simulate --preset set-i --dt nan", "dt must be finite"),
        ("simulate --preset set-ii --scheme hyb", "use 'matched'"),
        ("simulate --preset set-i --save-at soon", "--save-at must be"),
        ("simulate --preset set-i --out nowhere/a.csv", "--out must name a file"),
        ("simulate --preset set-i --plot a.doc", "the ending of --plot"),
        ("simulate --preset set-i --dw missing.npy", "missing.npy"),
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
