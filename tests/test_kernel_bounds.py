"""A build with bounds checks really has them. `make test-checked` runs this."""

import os

import numpy as np
import pytest

from wfcore import _kernels


@pytest.mark.skipif(os.environ.get("WFCORE_BOUNDSCHECK") != "1", reason="needs the checked build")
@pytest.mark.usefixtures("isa")
def test_an_access_out_of_bounds_is_caught():
    room = np.empty((9, 2))
    with pytest.raises(IndexError):
        _kernels.loop.uniforms(0, np.arange(9), 0, room[:3])
