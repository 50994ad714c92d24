import os
import signal

import pytest
from hypothesis import settings

from wfcore import _kernels

# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_report_header():
    return f"instruction sets: {', '.join(_kernels.available)}"


@pytest.fixture(params=_kernels.available)
def isa(request, monkeypatch):
    """Run the test on each instruction set that the machine has.

    It also makes it a kernel test, which tools/kernel_tests.py runs on the other builds.
    """
    monkeypatch.setattr(_kernels, "loop", _kernels.load(request.param))
    return request.param


@pytest.fixture(params=["compiled", "numpy"])
def backend(request):
    return request.param
