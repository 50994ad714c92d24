"""A build with bounds checks really has them. `make test-checked` runs this."""

import os
import sys

import numpy as np
import pytest

import wfcore as wf
from wfcore import _kernels
from wfcore.schemes.hyb import ScalarHYB

pytestmark = [
    pytest.mark.skipif(
        os.environ.get("WFCORE_BOUNDSCHECK") != "1", reason="needs the checked build"
    ),
    pytest.mark.usefixtures("isa"),
]


def test_an_access_out_of_bounds_is_caught():
    room = np.empty((2, 9))
    with pytest.raises(IndexError):
        _kernels.loop.uniforms((0, 0, 0, 0), np.arange(9), room[:1])


def test_a_step_that_reads_beyond_its_coefficients_is_caught(monkeypatch):
    """A step cannot raise, so it reports; the suite's settings make such a report a failure."""
    reports = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: reports.append(report.exc_type))
    monkeypatch.setattr(ScalarHYB, "coefficients", lambda *_: {"offset": 0.0, "slope": 1.0})
    wf.simulate(wf.presets.SET_I, scheme=wf.HYB(), dt=1)
    assert reports == [IndexError]
