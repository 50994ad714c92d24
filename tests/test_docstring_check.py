"""The check of docstrings in `make lint` finds what is missing, and asks for nothing more."""

import sys

import pytest
from helpers import ROOT

sys.path.append(str(ROOT / "tools"))
from check_docstrings import documented_objects, problems

COMPLETE = """The square of a number.

Parameters
----------
x : float
    The number.

Returns
-------
float
    Its square.
"""


@pytest.mark.parametrize(
    ("docstring", "codes"),
    [
        (COMPLETE, []),
        (None, ["GL08"]),
        ("The square of a number.", ["PR01", "RT01"]),
        (COMPLETE.replace("x : float", "x"), ["PR04"]),
        (COMPLETE.replace("    The number.\n", ""), ["PR07"]),
        (COMPLETE.replace("x : float", "y : float"), ["PR01", "PR02"]),
        (COMPLETE.replace("    Its square.\n", ""), ["RT03"]),
    ],
)
def test_each_omission_is_found(docstring, codes):
    def square(x):
        return x * x

    square.__doc__ = docstring
    assert [problem[:4] for problem in problems(square)] == codes


def test_members_presets_and_the_clamped_channel_are_checked():
    names = {name.split(".")[-1] for name, _ in documented_objects()}
    assert {"simulate", "herg", "from_population", "resting_voltage", "open_probability"} <= names
