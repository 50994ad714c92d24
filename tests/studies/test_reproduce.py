"""The paper's experiments, at full size."""

import csv
import json

import numpy as np
from helpers import DATA
from matplotlib.image import imread

from wfcore.cli import main

EXPECTED = json.loads((DATA / "paper_errors.json").read_text())
TOLERANCES = {
    "table_1": (0.08, 1),
    "table_2": (0.08, 1),
    "table_3": (0.15, 0),
    "figure_4": (0.1, 0),
}


def columns(path):
    header, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_the_command_reproduces_the_paper(tmp_path, capsys):
    assert main(["reproduce", "--out", str(tmp_path / "new")]) == 0
    printed = capsys.readouterr().out

    for name, (relative, last_digit) in TOLERANCES.items():
        table = columns(tmp_path / "new" / f"{name}.csv")
        assert list(table)[: 1 + len(EXPECTED[name])] == ["dt", *EXPECTED[name]]
        np.testing.assert_array_equal(table["dt"], 2.0 ** -np.arange(3, 13))
        for scheme, expected in EXPECTED[name].items():
            errors = table[scheme]
            np.testing.assert_allclose(1e6 * errors, expected, rtol=relative, atol=last_digit)
            assert np.all((table[f"{scheme}_low"] < errors) & (errors < table[f"{scheme}_high"]))
            beside = [f"{1e6 * errors[0]:.0f}"] + [str(expected[0])] * (name != "figure_4")
            assert " ".join(beside) in " ".join(printed.split())

    as_printed = columns(tmp_path / "new" / "table_3_printed_formula.csv")
    assert 1e6 * as_printed["biss"][-1] < 0.7 * EXPECTED["table_3"]["biss"][-1]
    for name in ("figure_1", "figure_2", "figure_3", "figure_4", "cost"):
        assert imread(tmp_path / "new" / f"{name}.png").std() > 0.05
