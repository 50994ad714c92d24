"""Load the build of the kernels that suits this processor."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["available", "isa", "load", "loop"]

_LEVELS = ("baseline", "avx2", "avx512")


def load(name: str) -> ModuleType:
    """The build for one instruction set."""
    return import_module(f"{__name__}.loop_{name}")


def _built(name: str) -> bool:
    return find_spec(f"{__name__}.loop_{name}") is not None


if not _built("baseline"):
    raise ImportError(
        "wfcore's kernels are not built. In the checkout, run `pip install -e .`, which needs a "
        "C compiler, or `make test`, which also makes a virtual environment."
    )

available = tuple(filter(_built, _LEVELS[: load("baseline").processor_level() + 1]))
isa = os.environ.get("WFCORE_ISA", "").lower() or available[-1]
if isa not in available:
    raise ImportError(f"WFCORE_ISA={isa!r} cannot run here; use one of {', '.join(available)}")

if TYPE_CHECKING:
    from wfcore._kernels import loop
else:
    loop = load(isa)
