"""Tables that are safe to open, and that appear whole or not at all."""

import csv
import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wfcore as wf
from wfcore.io.csv import distinct, write_csv


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_numbers_and_ordinary_text_are_written_as_the_csv_module_does(tmp_path):
    columns = [["a", 'b "c"', "d,\né"], np.array([-1e-300, np.nan, 0.1 + 0.2]), np.arange(-1, 2)]
    write_csv(tmp_path / "ours.csv", ["name", -1, "n"], [columns, columns])
    with open(tmp_path / "theirs.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["name", -1, "n"], *2 * list(zip(*columns, strict=True))])
    assert (tmp_path / "ours.csv").read_bytes() == (tmp_path / "theirs.csv").read_bytes()


@pytest.mark.parametrize("text", ["=1+1", "-em", "+a", "@b", " =1", "\t=1", "\r1"])
def test_a_formula_stays_text(text, tmp_path):
    write_csv(tmp_path / "a.csv", [text, "b"], [[[text], np.array([text])]])
    assert read(tmp_path / "a.csv") == [[f"'{text}", "b"], [f"'{text}"] * 2]


def test_a_semicolon_starts_no_cell(tmp_path):
    write_csv(tmp_path / "a.csv", ["a;=1+1"], [])
    assert (tmp_path / "a.csv").read_text() == '"a;=1+1"\n'


def test_a_study_has_distinct_columns_of_text(tmp_path):
    schemes = {"dt": "sd", "a": "sd", "a_low": "biss", "=1+1": "em"}
    options = {"dts": [0.125, 0.0625], "reference_dt": 2**-6, "rng": 1}
    study = wf.convergence(wf.presets.SET_I, schemes, reference="hyb", **options)
    study.to_csv(tmp_path / "a.csv")
    header, row, _ = read(tmp_path / "a.csv")
    table = dict(zip(header, map(float, row), strict=True))
    assert len(table) == 13
    assert table["dt"] == 0.125
    assert table["dt_2"] == study.errors["dt"][0]
    assert table["a_low"] == study.errors["a_low"][0]
    assert table["a_low_2"] == study.intervals["a"][0, 0]
    assert table["'=1+1"] == study.errors["=1+1"][0]


@given(st.lists(st.sampled_from(["a", "a_2", "a_3", "a_2_2", "b"]), min_size=1))
def test_only_repeated_names_change(names):
    result = distinct(names, fixed=[-1])
    assert len(set(result)) == len(names)
    assert result[-1] == names[-1]
    assert all(old == new for old, new in zip(names, result, strict=True) if names.count(old) == 1)


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    def blocks():
        yield [np.arange(50_000)]
        raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    for name in ("a.csv", "b.csv"):
        with pytest.raises(KeyboardInterrupt):
            write_csv(tmp_path / name, ["n"], blocks())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]
    with pytest.raises(FileNotFoundError, match=r"nowhere.a\.csv"):
        write_csv(tmp_path / "nowhere" / "a.csv", ["n"], [])


@pytest.mark.skipif(os.name != "posix", reason="links, modes and pipes")
def test_links_modes_and_pipes_survive(tmp_path):
    file, link, pipe = tmp_path / "file", tmp_path / "link", tmp_path / "pipe"
    file.touch(mode=0o600)
    link.symlink_to(file)
    write_csv(link, ["n"], [[[1]]])
    assert link.is_symlink() and file.read_text() == "n\n1\n"
    assert file.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_csv(pipe, ["n"], [[[1]]])
        assert reader.read() == b"n\r\n1\r\n"


def test_a_name_means_what_it_does_in_reading(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_csv("~/a.csv.gz", ["locus"], [[["sé"]]])
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()) == "locus\r\nsé\r\n".encode()


@pytest.mark.parametrize(
    ("name", "separator"),
    [("a.csv.bz2", ","), ("a.csv.xz", ","), ("A.TSV.GZ", "\t"), ("a.tsv", "\t"), ("a.chr2", ",")],
)
def test_a_file_is_what_its_ending_says(name, separator, tmp_path):
    write_csv(tmp_path / name, ["x", "y"], [[["a\tb,c"], [2]]])
    assert pd.read_csv(tmp_path / name, sep=separator).to_dict("list") == {
        "x": ["a\tb,c"],
        "y": [2],
    }


@pytest.mark.parametrize("name", ["a.xlsx", "a.csv.zip", "a.parquet.gz"])
def test_the_ending_of_another_format_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="path is written as CSV, not as"):
        write_csv(tmp_path / name, ["x"], [[[1]]])
    assert not list(tmp_path.iterdir())
