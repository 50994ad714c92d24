"""Each build is as wide as it should be, and the widest that the processor can run is in use."""

import os
import platform
import sys
from pathlib import Path

import pytest

from wfcore import _kernels

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64"),
    reason="describes Linux on x86-64 and ARM",
)


def test_the_generator_is_vectorised(isa):
    """Else the emulated builds could pass without having run the code that they are for."""
    lanes = {"baseline": 2, "avx2": 4, "avx512": 8}[os.environ.get("WFCORE_EMULATED", isa)]
    assert _kernels.loop.generator_lanes() == lanes


def test_every_build_that_the_processor_can_run_is_under_test():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {"baseline": "", "avx2": "avx2 fma", "avx512": "avx2 fma avx512f avx512dq avx512vl"}
    assert _kernels.available == tuple(isa for isa in needs if flags >= set(needs[isa].split()))
