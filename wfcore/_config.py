"""A report of this installation, for bug reports and benchmarks."""

import platform

import numpy as np

from wfcore import _kernels
from wfcore._version import __version__
from wfcore.engine.parallel import processors


def show_config() -> None:
    """Print the versions, the instruction set in use and the default number of threads.

    The kernels are compiled for several instruction sets, and the report also lists those that
    are available on this processor.

    Notes
    -----
    The environment variable ``WFCORE_ISA``, read at import, overrides the instruction set.
    """
    print(f"wfcore {__version__}, NumPy {np.__version__}, Python {platform.python_version()}")
    print(f"instruction set: {_kernels.isa}")
    print(f"available: {', '.join(_kernels.available)}")
    print(f"threads: {processors()}")
